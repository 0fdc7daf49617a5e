"""One flow's job: launch the flow, say why if it fails, and analyse it while the cores are ours."""

import fcntl
import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from frgcore.config.analysis import Analysis
from frgcore.errors import FlowError
from frgcore.model.cache import FOLDER_VARIABLE
from frgcore.scan.identity import file_digest
from frgcore.scan.request import Request, models_folder
from frgcore.scan.status import last_error
from frgcore.scan.store import FlowFolder
from frgcore.scan.verdicts import analyse

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)


def run_job(folder: FlowFolder, launcher: str, cores: int | None) -> None:
    """Compute the flow unless it is stored, on at most `cores`. Output is expected to go to its log."""
    request = Request.read(folder)
    with folder.log.open("a") as log:
        # The lock tells `frgcore status` a running job from a killed one. Some file systems have none.
        with suppress(OSError):
            fcntl.flock(log, fcntl.LOCK_EX)
        if not folder.flow.exists():
            _compute(folder, request, launcher, cores or request.cores)
    for settings in request.analyses:
        analyse(folder, Analysis.model_validate(settings))


def _compute(folder: FlowFolder, request: Request, launcher: str, cores: int) -> None:
    ranks = min(request.ranks, cores)
    threads = min(request.threads, cores // ranks)
    command = [sys.executable, "-m", "frgcore", "flow", str(folder.point), "-o", str(folder.flow)]
    command += [
        f"--ranks={ranks}",
        f"--threads={threads}",
        f"--checkpoint-interval={request.checkpoint_seconds}",
    ]
    if ranks > 1:
        command = [*_launcher(launcher), "-n", str(ranks), *command]
    _refuse_changed_inputs(folder, request, discard=False)
    print(shlex.join(command), flush=True)
    variables = dict.fromkeys(_THREAD_VARIABLES, str(threads)) | {
        FOLDER_VARIABLE: str(models_folder(folder).absolute())
    }
    status = _supervise(command, os.environ | variables)
    _refuse_changed_inputs(folder, request, discard=True)
    if not folder.flow.exists():
        raise FlowError(last_error(folder.log) or _cause(folder, status))


def _launcher(text: str) -> list[str]:
    """The launcher that came with this Python is preferred: it matches mpi4py, on PATH or not."""
    name, *options = shlex.split(text) or ["mpiexec"]
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    if found is None:
        raise FlowError(f"there is no MPI launcher {name!r}; set launcher in the profile")
    return [found, *options]


def _supervise(command: list[str], environment: dict[str, str]) -> int:
    process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)

    def forward(number: int, _frame: object) -> None:
        # SLURM signals the ranks itself, and srun would answer a signal by killing them outright.
        if Path(command[0]).name != "srun":
            process.send_signal(number)

    previous = {number: signal.signal(number, forward) for number in _STOP_SIGNALS}
    status = process.wait()
    for number, handler in previous.items():
        signal.signal(number, handler)
    return status


def _refuse_changed_inputs(folder: FlowFolder, request: Request, discard: bool) -> None:
    """What was computed from other contents must not be stored under this hash."""
    for name, expected in request.input_files.items():
        if not Path(name).exists() or file_digest(Path(name)) != expected:
            if discard:
                folder.flow.unlink(missing_ok=True)
                folder.checkpoint.unlink(missing_ok=True)
            raise FlowError(f"{name} changed after this job was planned; run snakemake again")


def _cause(folder: FlowFolder, status: int) -> str:
    if status < 0:
        hint = ", perhaps for lack of memory" if -status == signal.SIGKILL else ""
        return f"the flow was killed by {signal.Signals(-status).name}{hint}"
    lines = folder.log.read_text(errors="replace").strip().splitlines() or [""]
    return f"the flow ended with exit status {status}: {lines[-1]}"
