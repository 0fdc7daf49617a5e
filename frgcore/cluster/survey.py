"""What can be learned of a SLURM site before a job is queued.

Only a sure mistake stops a run. Whatever cannot be found out is a warning, and leaves its limit open.
"""

import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import get_args

from frgcore.cluster import slurm
from frgcore.cluster.partition import Partition, read_partition
from frgcore.cluster.request import MemoryBy, Request
from frgcore.cluster.site import Site

_SMALLEST_JOB = Request(ranks=1, threads=1, memory_mb=100, minutes=1)

# The executor looks at the queue at least this often, so squeue must show an ended job for longer.
_LONGEST_POLL_SECONDS = 180


@dataclass(frozen=True)
class Survey:
    partition: Partition = Partition()
    memory_by: MemoryBy = "node"
    takes_jobs: bool = False  # SLURM said that it would take the smallest job

    def fitted(self, request: Request) -> Request:
        return replace(request, max_mb_per_core=self.partition.max_mb_per_core, memory_by=self.memory_by)


@dataclass(frozen=True)
class Bookkeeping:
    """How long SLURM knows of a job that has ended."""

    accounting: bool  # for ever, through sacct
    seconds_in_queue: int  # MinJobAge; 0 is for ever

    @property
    def forgets_soon(self) -> bool:
        return 0 < self.seconds_in_queue <= _LONGEST_POLL_SECONDS

    def status_command(self, site: Site) -> str:
        """With sacct the executor misses a scancel, so it is only for jobs that squeue would not show."""
        hidden = self.forgets_soon or "clusters" in site.resources
        return "sacct" if self.accounting and hidden else "squeue"


def warn(message: str) -> None:
    print(f"frgcore: warning: {message}", file=sys.stderr)


def survey_of(site: Site) -> Survey:
    """Raises SLURM's refusal of the partition, the account and the like."""
    if site.executor != "slurm":
        return Survey()
    if site.varying:
        warn(f"{site.varying[0]} may differ from job to job, so SLURM's limits are not checked.")
        return Survey()
    try:
        memory_by = _way_to_ask_for_memory(site)
        wanted = site.resources.get("slurm_partition")
        partition = read_partition(wanted, _shown(site, "partition"), _shown(site, "node"))
    except slurm.Unreachable as error:
        warn(f"{error}. SLURM's limits are not checked.")
        return Survey()
    usual: MemoryBy = "node" if partition.counts_memory else "nothing"
    return Survey(partition, memory_by or usual, takes_jobs=memory_by is not None)


def rehearse(site: Site, survey: Survey, requests: Iterable[Request]) -> None:
    """Have SLURM look at the largest job of each shape."""
    if not survey.takes_jobs:
        return
    largest: dict[tuple[int, int], Request] = {}
    for request in requests:
        other = largest.get((request.ranks, request.threads), request)
        memory_mb = max(request.memory_mb, other.memory_mb)
        minutes = site.override("runtime") or max(request.minutes, other.minutes)
        largest[request.ranks, request.threads] = replace(request, memory_mb=memory_mb, minutes=minutes)
    for request in largest.values():
        try:
            if words := slurm.objection(site, request):
                warn(f"SLURM would not take {words}. See ranks, max_memory_mb and max_hours.")
        except slurm.Unreachable as error:
            warn(str(error))


def bookkeeping_of(site: Site) -> Bookkeeping | None:
    """None if SLURM does not tell."""
    try:
        config = slurm.show(site, "config")
    except slurm.Unreachable:
        return None
    storage = re.search(r"AccountingStorageType\s*=\s*(\S+)", config)
    age = re.search(r"MinJobAge\s*=\s*(\d+)", config)
    return Bookkeeping("slurmdbd" in storage[1], int(age[1])) if storage and age else None


def _way_to_ask_for_memory(site: Site) -> MemoryBy | None:
    """The first that SLURM accepts; None if it takes no job just now."""
    objections = []
    for memory_by in get_args(MemoryBy):
        objections.append(slurm.objection(site, replace(_SMALLEST_JOB, memory_by=memory_by)))
        if not objections[-1]:
            return memory_by
    warn(f"SLURM would not take {objections[0]}. The run goes on, as that may pass.")
    return None


def _shown(site: Site, what: str) -> str:
    try:
        return slurm.show(site, what)
    except slurm.Unreachable as error:
        warn(f"{error}. The limits of the {what}s are not checked.")
        return ""
