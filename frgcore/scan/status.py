"""How far a point has got, read from its folder alone."""

import fcntl
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from frgcore.config.analysis import Analysis
from frgcore.scan.store import FlowFolder

_ERROR = "frgcore: error: "
_WARNINGS_SHOWN = 3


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
    return next((line.partition(_ERROR)[2] for line in reversed(_lines(log)) if _ERROR in line), None)


def warnings_of(folders: Iterable[FlowFolder]) -> list[str]:
    """What the flows warned of, such as an interaction cut short: a line for each of the commonest."""
    logs = (folder.log for folder in folders if folder.log.exists())
    counts = Counter(line for log in logs for line in set(_lines(log)) if line.startswith("warning: "))
    lines = [f"  {line} (flows: {count})" for line, count in counts.most_common(_WARNINGS_SHOWN)]
    return lines + ["  … and other warnings, in the flows' logs"] * (len(counts) > _WARNINGS_SHOWN)


def _lines(log: Path) -> list[str]:
    return log.read_text(encoding="utf-8", errors="replace").splitlines()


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
