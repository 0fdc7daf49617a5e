"""The process that computes and analyses a job's points in turn, so that the kernels are loaded once."""

import json
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from frgcore.cluster import allocation, launcher
from frgcore.cluster.owner import Owner
from frgcore.cluster.request import Shortage
from frgcore.config.digest import file_digest
from frgcore.errors import TIME_LIMIT, FlowError, FrgError, InputError
from frgcore.files import atomic, set_aside
from frgcore.scan import claim
from frgcore.scan.batch import State, Task
from frgcore.scan.status import AGAIN, ERROR, killed_by, last_error, note_in, status_of
from frgcore.scan.store import FlowFolder, Store, write_record

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_WATCH_SECONDS, _CLAIM_SECONDS = 0.2, 1.0

# How launchers pass on that a rank was killed, as the kernel does for lack of memory.
_STATUS_OF_A_KILL = (-signal.SIGKILL, signal.SIGKILL, 128 + signal.SIGKILL)


@dataclass(frozen=True)
class Order:
    """A task, and the means that the job has for it."""

    task: Task
    launcher: str
    ranks: int
    threads: int
    checkpoint_seconds: float
    seconds_left: float


@dataclass(frozen=True)
class Outcome:
    state: State
    cause: str = ""
    shortage: Shortage | None = None


def serve(store: Store, parent: int) -> None:
    """An order on each line of the input, and its outcome on a line of the output."""
    threading.Thread(target=_stop_with, args=[parent], daemon=True).start()
    signal.signal(signal.SIGINT, lambda *_: None)  # the job answers Ctrl-C by asking for a checkpoint
    from frgcore.flow.to_file import report_on_stderr
    from frgcore.model.cache import FOLDER_VARIABLE

    os.environ[FOLDER_VARIABLE] = str(store.models.absolute())
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a user's model prints is no reply
    report_on_stderr()
    for line in sys.stdin:
        record = json.loads(line)
        order = Order(**record | {"task": Task(**record["task"])})
        outcome = Work(order, store.folder(order.task.hash)).run()
        with suppress(BrokenPipeError):
            print(json.dumps(asdict(outcome)), file=replies, flush=True)


def _stop_with(parent: int) -> None:
    """A worker whose job is killed writes its checkpoint and ends."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os.kill(os.getpid(), signal.SIGTERM)


class Work:
    """One order: compute the flow, say why if it fails, and analyse it while the cores are ours."""

    def __init__(self, order: Order, folder: FlowFolder) -> None:
        self._order, self._task, self._folder = order, order.task, folder
        self._deadline = time.monotonic() + order.seconds_left
        self._shortage: Shortage | None = None

    def run(self) -> Outcome:
        try:
            while self._task.point is None and claim.is_held(self._folder):
                if time.monotonic() > self._deadline:
                    return Outcome("left")
                time.sleep(_CLAIM_SECONDS)
            with claim.held(self._folder) as ours:
                return self._work() if ours else Outcome("left")
        except OSError as error:  # of the point's folder or its log
            return Outcome("failed", str(error))

    def _work(self) -> Outcome:
        folder = self._folder
        if folder.has_flow():
            return self._analyse(afresh=False)
        if self._task.point is None:
            return Outcome("left")
        stage, began = self._stage(), time.monotonic()
        with _output_into(folder.log), warnings.catch_warnings():  # so that each flow warns anew
            cause = self._compute_or_explain()
        if folder.has_flow():
            if not stage:
                self._note_time(time.monotonic() - began)
            return self._analyse(afresh=True)
        if TIME_LIMIT not in cause:
            return Outcome("failed", cause, self._shortage)
        if self._stage() != stage:
            note_in(folder.log, AGAIN + "the job's time was up")
            return Outcome("paused")
        cause = "it got no further in the job's time; raise max_hours, resources.minutes or ranks"
        note_in(folder.log, ERROR + cause)
        return Outcome("failed", cause, "time")

    def _note_time(self, seconds: float) -> None:
        """It only improves later estimates, and so need not succeed."""
        cores = self._order.ranks * self._order.threads
        with suppress(OSError):
            write_record(self._folder.timing, {"core_seconds": round(cores * seconds, 3)})

    def _analyse(self, afresh: bool) -> Outcome:
        from frgcore.config.analysis import Analysis
        from frgcore.scan.verdicts import analyse

        if self._task.point is not None and self._order.ranks > 1 and allocation.node_count() > 1:
            return Outcome("left")
        causes = []
        for settings in map(Analysis.model_validate, self._task.analyses):
            if afresh or not self._folder.has_analysis(settings):
                analyse(self._folder, settings)
                if not afresh and not self._folder.has_flow():  # it was damaged, and is set aside now
                    return Outcome("left")
                causes.append(status_of(self._folder, settings).cause)
        if not self._folder.has_flow():
            causes.append(last_error(self._folder.log) or "the flow is gone")
        return Outcome("failed", max(causes)) if any(causes) else Outcome("done")

    def _stage(self) -> str:
        """How far the flow's checkpoint has got; empty if it has none that can be read."""
        from frgcore.flow.storage import checkpoint_stage

        with suppress(InputError):
            return checkpoint_stage(self._folder.checkpoint) if self._folder.checkpoint.exists() else ""
        return ""

    def _compute_or_explain(self) -> str:
        """Returns the cause of a failure, which is in the log too if that can be written."""
        try:
            self._compute()
        except Exception as error:
            cause = str(error) or type(error).__name__
            with suppress(OSError):
                if not isinstance(error, FrgError | OSError | MemoryError):
                    traceback.print_exc()
                if cause != last_error(self._folder.log):
                    print(ERROR + cause, file=sys.stderr)
            return cause
        return ""

    def _compute(self) -> None:
        folder = self._folder
        if folder.flow.exists():
            print(f"{folder.flow.name} was cut off, and is set aside as {set_aside(folder.flow).name}")
        with atomic(folder.point, durable=False) as partial:
            partial.write_text(json.dumps(self._task.point, indent=1) + "\n")
        self._refuse_changed_inputs(discard=False)
        try:
            if self._order.ranks * self._order.threads == 1:
                self._flow_here()
            else:
                self._flow_on_ranks()
        finally:
            self._refuse_changed_inputs(discard=True)

    def _flow_here(self) -> None:
        from frgcore.flow.checkpoint import Checkpoint
        from frgcore.flow.to_file import flow_to_file

        seconds_left = self._deadline - time.monotonic()
        checkpoint = Checkpoint(self._folder.checkpoint, self._order.checkpoint_seconds, seconds_left)
        with checkpoint.listening():
            flow_to_file(self._folder.point, self._folder.flow, 1, checkpoint)

    def _flow_on_ranks(self) -> None:
        folder, order = self._folder, self._order
        command = [
            *launcher.launch(order.launcher, order.ranks, order.threads),
            *(sys.executable, "-m", "frgcore", "flow", str(folder.point), "-o", str(folder.flow)),
            f"--ranks={order.ranks}",
            f"--threads={order.threads}",
            f"--checkpoint-interval={order.checkpoint_seconds}",
            f"--time-limit={self._deadline - time.monotonic():.0f}",
        ]
        print(shlex.join(command), flush=True)
        status = self._supervise(command)
        if folder.has_flow():
            return
        if cause := last_error(folder.log):
            raise FlowError(cause)
        if status in _STATUS_OF_A_KILL:
            self._shortage = "memory"
        last_line = folder.log.read_text(errors="replace").strip().splitlines()[-1]
        raise FlowError(killed_by(-status) if status < 0 else f"exit status {status}: {last_line}")

    def _supervise(self, command: list[str]) -> int:
        environment = launcher.environment(self._order.threads)
        process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)

        def forward(number: int, _frame: object) -> None:
            # SLURM signals the ranks itself, and srun would answer a signal by killing them outright.
            if not launcher.is_srun(command):
                process.send_signal(number)

        previous = {number: signal.signal(number, forward) for number in _STOP_SIGNALS}
        Owner.of(process.pid).write(self._folder.claim)  # the ranks may outlive this worker
        status = process.wait()
        Owner.of(os.getpid()).write(self._folder.claim)
        for number, handler in previous.items():
            signal.signal(number, handler)
        return status

    def _refuse_changed_inputs(self, discard: bool) -> None:
        """What was computed from other contents must not be stored under this hash."""
        if changed := self._changed_input():
            if discard:
                self._folder.flow.unlink(missing_ok=True)
                self._folder.checkpoint.unlink(missing_ok=True)
            raise FlowError(f"{changed} changed after this job was planned; run snakemake again")

    def _changed_input(self) -> str:
        for name, expected in self._task.input_files.items():
            if not Path(name).exists() or file_digest(Path(name)) != expected:
                return name
        assert self._task.point
        if (model := self._task.point["model"])["name"] != "python":
            return ""
        from frgcore.config.point import parse_point
        from frgcore.scan.identity import point_hash

        is_same = point_hash(parse_point(self._task.point)) == self._task.hash
        return "" if is_same else f"what {model['file']} imports or reads"


@contextmanager
def _output_into(log: Path) -> Iterator[None]:
    """All that this process, its libraries and its children print."""
    streams = (sys.stdout, sys.stderr)
    before = [os.dup(stream.fileno()) for stream in streams]
    with log.open("w") as handle:
        for stream in streams:
            stream.flush()
            os.dup2(handle.fileno(), stream.fileno())
    try:
        yield
    finally:
        for stream, original in zip(streams, before):
            with suppress(OSError):  # the disk may be full
                stream.flush()
            os.dup2(original, stream.fileno())
            os.close(original)
