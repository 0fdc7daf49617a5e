"""How far a point has got, read from its folder alone."""

import fcntl
from pathlib import Path
from typing import Literal, NamedTuple

from frgcore.config.analysis import Analysis
from frgcore.scan.store import FlowFolder

_ERROR = "frgcore: error: "


class Status(NamedTuple):
    state: Literal["done", "running", "failed", "to do"]
    cause: str = ""
    log: Path | None = None


def status_of(folder: FlowFolder, settings: Analysis) -> Status:
    if folder.flow.exists():
        log = folder.analysis_log(settings)
        return Status("failed", last_error(log) or "analysis", log) if log.exists() else Status("done")
    if not folder.log.exists():
        return Status("to do")
    if _locked(folder.log):
        return Status("running", log=folder.log)
    if cause := last_error(folder.log):
        return Status("failed", cause, folder.log)
    if _analysed(folder):
        return Status("to do")
    return Status("failed", "killed without a message: by a time or memory limit, or by hand", folder.log)


def last_error(log: Path) -> str | None:
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
    return next((line.partition(_ERROR)[2] for line in reversed(lines) if _ERROR in line), None)


def _analysed(folder: FlowFolder) -> bool:
    """Whether the flow finished once, and was deleted since."""
    return any(
        path.stat().st_mtime >= folder.log.stat().st_mtime for path in folder.path.glob("analysis-*.nc")
    )


def _locked(log: Path) -> bool:
    with log.open() as handle:
        try:
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError:
            return True
    return False
