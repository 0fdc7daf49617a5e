"""What one flow's job needs: written beside its point, so that the job reads no config."""

from dataclasses import asdict, dataclass
from math import ceil
from pathlib import Path
from typing import Any

from frgcore.scan.store import FlowFolder, read_record, write_record

# Estimated seconds below which a single-core flow shares a cluster job with others.
_SHORT_SECONDS = 60


def models_folder(folder: FlowFolder) -> Path:
    """results/models/, where the plan leaves the crystals that it read from files."""
    return folder.path.parent.with_name("models")


@dataclass
class Request:
    """`memory_mb` (all ranks) and `minutes` are those of the first attempt; each retry doubles them."""

    ranks: int
    threads: int
    core_seconds: float
    memory_mb: int
    minutes: int
    max_memory_mb: int
    max_minutes: int | None
    checkpoint_seconds: float
    input_files: dict[str, str]
    analyses: list[dict[str, Any]]

    @property
    def cores(self) -> int:
        return self.ranks * self.threads

    @property
    def short(self) -> bool:
        return self.cores == 1 and self.core_seconds < _SHORT_SECONDS

    def memory_at(self, attempt: int) -> int:
        return min(self.memory_mb * 2 ** (attempt - 1), self.max_memory_mb)

    def memory_per_core_at(self, attempt: int) -> int:
        return ceil(self.memory_at(attempt) / self.cores)

    def minutes_at(self, attempt: int) -> int:
        minutes = self.minutes * 2 ** (attempt - 1)
        return min(minutes, self.max_minutes or minutes)

    def write(self, folder: FlowFolder) -> None:
        write_record(folder.request, asdict(self))

    @classmethod
    def read(cls, folder: FlowFolder) -> "Request":
        return cls(**read_record(folder.request))
