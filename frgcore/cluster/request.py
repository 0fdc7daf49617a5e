"""What a flow or a job asks of the machine, and the same as Snakemake's resources."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Literal

# Estimated seconds below which a single-core flow shares a job with others.
SHORT_SECONDS = 60

# A job asks for so many times the estimate, and for the minutes to start and to compile the kernels.
TIME_FACTOR, START_MINUTES = 3, 5

Shortage = Literal["time", "memory"]

# How a site lets a job ask for memory: for its node, only for each core, or not at all.
MemoryBy = Literal["node", "core", "nothing"]


@dataclass(frozen=True)
class Request:
    """`memory_mb` is that of all ranks. Neither it nor `minutes` is above its maximum, where there is one."""

    ranks: int
    threads: int
    memory_mb: int
    minutes: int
    core_seconds: float = 0.0  # as estimated
    max_memory_mb: int | None = None
    max_minutes: int | None = None
    max_mb_per_core: int | None = None
    memory_by: MemoryBy = "node"

    @property
    def cores(self) -> int:
        return self.ranks * self.threads

    @property
    def short(self) -> bool:
        return self.cores == 1 and self.core_seconds < SHORT_SECONDS

    def raised(self, shortage: Shortage | None) -> "Request":
        """With twice what ran out, up to the limit."""
        if shortage == "memory":
            return replace(self, memory_mb=capped(2 * self.memory_mb, self.max_memory_mb))
        if shortage == "time":
            return replace(self, minutes=capped(2 * self.minutes, self.max_minutes))
        return self

    def resources(self) -> dict[str, int | None]:
        """Under the names that Snakemake's executors know."""
        cores = cores_per_rank(self.threads, ceil(self.memory_mb / self.ranks), self.max_mb_per_core)
        # To SLURM mem_mb is for each node, and it chooses how many nodes several ranks get.
        by_core = self.memory_by == "core" or (self.memory_by == "node" and self.ranks > 1)
        return {
            "tasks": self.ranks,
            "cpus_per_task": cores,
            "mem_mb": 0 if self.memory_by == "nothing" else self.memory_mb,
            "mem_mb_per_cpu": ceil(self.memory_mb / (self.ranks * cores)) if by_core else None,
            "runtime": self.minutes,
        }


def cores_per_rank(threads: int, mb_per_rank: int, max_mb_per_core: int | None) -> int:
    """Where memory comes with cores, a rank may need more of them than it has threads."""
    return max(threads, ceil(mb_per_rank / max_mb_per_core)) if max_mb_per_core else threads


def capped(value: int, limit: int | None) -> int:
    return min(value, limit) if limit else value
