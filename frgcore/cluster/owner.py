"""Who holds a run or a flow, and whether they are still there. This takes the place of file locks."""

import json
import os
import socket
import time
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from pathlib import Path

import psutil

from frgcore.cluster import slurm
from frgcore.files import atomic

_FORMAT_VERSION = 1
_CLOCK_SLACK_SECONDS = 2
_QUEUE_KEPT_SECONDS = 2


@dataclass(frozen=True)
class Owner:
    """`started`, in seconds after the host's boot, tells a process from a later one with its number."""

    host: str
    pid: int
    started: float
    user: int
    slurm_job: str | None

    @classmethod
    def of(cls, pid: int) -> "Owner":
        started = _started(psutil.Process(pid))
        return cls(socket.gethostname(), pid, started, os.getuid(), os.environ.get("SLURM_JOB_ID"))

    @classmethod
    def read(cls, path: Path) -> "Owner | None":
        """None if the file is gone, or was left unfinished by a crash."""
        try:
            record = json.loads(path.read_bytes())
            return cls(**{field.name: record[field.name] for field in fields(cls)})
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError):
            return None

    def write(self, path: Path) -> None:
        with atomic(path, durable=False) as partial:
            partial.write_text(self.record())

    def record(self) -> str:
        return json.dumps({"format_version": _FORMAT_VERSION} | asdict(self))

    def is_alive(self) -> bool | None:
        """None if that cannot be told from this host."""
        if self.host == socket.gethostname():
            try:
                process = psutil.Process(self.pid)
                same = abs(_started(process) - self.started) < _CLOCK_SLACK_SECONDS
                return same and process.status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False if self.user == os.getuid() else None  # hosts may hide others' processes
            except psutil.AccessDenied:
                return None
        if self.slurm_job is None:
            return None
        try:
            return self.slurm_job in _live_jobs(self.user, time.monotonic() // _QUEUE_KEPT_SECONDS)
        except slurm.Unreachable:
            return None

    def __str__(self) -> str:
        job = f", in SLURM job {self.slurm_job}" if self.slurm_job else ""
        return f"process {self.pid} on {self.host}{job}"


def _started(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


@lru_cache(maxsize=8)
def _live_jobs(user: int, _moment: float) -> frozenset[str]:
    """`_moment` changes every few seconds, and so lets the cached answer expire."""
    return slurm.live_jobs(user)
