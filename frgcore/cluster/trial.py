"""A tiny job on two nodes that finds out which launcher starts two ranks as one MPI job."""

import json
import os
import signal
import socket
import subprocess
import sys
from dataclasses import dataclass, field

from frgcore.cluster import launcher
from frgcore.cluster.request import Request, capped
from frgcore.cluster.site import Site
from frgcore.cluster.survey import Survey
from frgcore.config.digest import digest
from frgcore.errors import FlowError, InputError

RANKS = 2

_LAUNCHERS = ("srun --mpi=pmi2", "srun --mpi=pmix", "mpiexec")
_MB_PER_RANK, _MINUTES = 600, 5  # the first rank's node also holds Snakemake's processes
_LAUNCH_SECONDS = 60
_LINES_QUOTED = 3
_MARK = "frgcore-trial: "


@dataclass(frozen=True)
class Attempt:
    """One launcher's outcome: its complaint, or else the MPI library and where each rank ran."""

    launcher: str
    complaint: str = ""
    library: str = ""
    places: list[str] = field(default_factory=list)


def request_of_trial(survey: Survey) -> Request:
    partition = survey.partition
    memory_mb = capped(RANKS * _MB_PER_RANK, partition.max_memory_mb(RANKS, 1))
    return survey.fitted(Request(RANKS, 1, memory_mb, capped(_MINUTES, partition.max_minutes)))


def nodes_of_trial(survey: Survey) -> int | None:
    """Two where the partition has them; else it is left to the scheduler."""
    partition = survey.partition
    return RANKS if min(partition.max_nodes, partition.nodes_in_service) >= RANKS else None


def name_of_setup(site: Site) -> str:
    """The trial is made once for each launcher, installation and place in the cluster."""
    return digest([site.launcher, sys.executable, site.executor, site.sbatch_options()], 8)


def try_launcher(given: str) -> Attempt:
    """The job itself. If the site's launcher fails, it tries others, to name the one that works."""
    attempts = []
    for candidate in dict.fromkeys([given, *_LAUNCHERS]):
        attempts.append(_attempt(candidate))
        if not attempts[-1].complaint:
            break
    if attempts[0].complaint:
        raise InputError(_advice(attempts))
    return attempts[0]


def _advice(attempts: list[Attempt]) -> str:
    lines = [f"the launcher `{attempts[0].launcher}` does not start two ranks: {attempts[0].complaint}"]
    if not attempts[-1].complaint:
        return "\n".join([*lines, f"  This works; put it in the profile: launcher: {attempts[-1].launcher}"])
    lines += [f"  nor does `{attempt.launcher}`: {attempt.complaint}" for attempt in attempts[1:]]
    return "\n".join(
        [*lines, "  Build mpi4py with the site's MPI, and set launcher in the profile to match."]
    )


def run_rank() -> None:
    """What each launcher starts."""
    from frgcore.parallel import own_cores, world

    ranks = world()
    if ranks.size != RANKS:
        raise InputError("it starts separate copies, not one MPI job")
    places = ranks.gather(f"{socket.gethostname()}, cores {','.join(map(str, sorted(own_cores())))}")
    if ranks.rank == 0:
        print(_MARK + json.dumps({"library": ranks.library(), "places": places}), flush=True)


def _attempt(candidate: str) -> Attempt:
    try:
        command = [*launcher.launch(candidate, RANKS, 1), sys.executable, "-m", "frgcore", "step", "rank"]
    except FlowError:
        return Attempt(candidate, "there is no such command")
    with subprocess.Popen(
        command,
        env=launcher.environment(1),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            output = process.communicate(timeout=_LAUNCH_SECONDS)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            return Attempt(candidate, f"the ranks did not meet within {_LAUNCH_SECONDS} s")
    if process.returncode == 0 and (found := _marked(output)):
        return Attempt(candidate, **json.loads(found))
    return Attempt(candidate, _quoted(output) or f"exit status {process.returncode}")


def _marked(output: str) -> str | None:
    return next((line.partition(_MARK)[2] for line in output.splitlines() if _MARK in line), None)


def _quoted(output: str) -> str:
    lines = (line.strip().removeprefix("frgcore: error: ") for line in output.splitlines())
    # Each rank says the same, and Open MPI frames its words in dashes.
    distinct = list(dict.fromkeys(line for line in lines if line.strip("-")))
    return "; ".join(distinct[:_LINES_QUOTED])
