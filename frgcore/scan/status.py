"""How far a point has got, read from its folder alone."""

import signal
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from frgcore.scan import claim
from frgcore.scan.store import FlowFolder

if TYPE_CHECKING:
    from frgcore.config.analysis import Analysis

ERROR, AGAIN = "frgcore: error: ", "frgcore: queued again after: "
_KILLED_IN_SILENCE = "killed without a message: by a time or memory limit, or by hand"
_WARNINGS_SHOWN = 3


class Status(NamedTuple):
    state: Literal["done", "running", "failed", "to do"]
    cause: str = ""
    log: Path | None = None

    @property
    def was_killed(self) -> bool:
        return self.cause in (_KILLED_IN_SILENCE, killed_by(signal.SIGKILL))


def status_of(folder: FlowFolder, settings: "Analysis") -> Status:
    if folder.has_flow():
        log = folder.analysis_log(settings)
        if not log.exists():
            return Status("done")
        return Status("to do") if _queued_again(log) else Status("failed", last_error(log) or "analysis", log)
    if claim.is_held(folder):
        return Status("running", log=folder.log)
    if folder.flow.exists() or not folder.log.exists() or _queued_again(folder.log):
        return Status("to do")
    if cause := last_error(folder.log):
        return Status("failed", cause, folder.log)
    if _analysed(folder):
        return Status("to do")
    return Status("failed", _KILLED_IN_SILENCE, folder.log)


def last_error(log: Path) -> str | None:
    return next((line.partition(ERROR)[2] for line in reversed(_lines(log)) if ERROR in line), None)


def note_in(log: Path, line: str) -> None:
    """As far as the log can be written."""
    with suppress(OSError), log.open("a", encoding="utf-8") as handle:
        print(line, file=handle)


def killed_by(number: int) -> str:
    hint = ", perhaps for lack of memory" if number == signal.SIGKILL else ""
    return f"the flow was killed by {signal.Signals(number).name}{hint}"


def warnings_of(folders: Iterable[FlowFolder]) -> list[str]:
    """What the flows warned of, such as an interaction cut short: a line for each of the commonest."""
    logs = (folder.log for folder in folders if folder.log.exists())
    counts = Counter(line for log in logs for line in set(_lines(log)) if line.startswith("warning: "))
    lines = [f"  {line} (flows: {count})" for line, count in counts.most_common(_WARNINGS_SHOWN)]
    if len(counts) > _WARNINGS_SHOWN:
        lines.append("  … and other warnings, in the flows' logs")
    return lines


def _lines(log: Path) -> list[str]:
    try:
        with log.open(encoding="utf-8", errors="replace") as handle:
            return handle.read(log.stat().st_size).splitlines()
    except OSError as error:
        return [f"{ERROR}{error}"]


def _queued_again(log: Path) -> bool:
    lines = _lines(log)
    return bool(lines) and lines[-1].startswith(AGAIN)


def _analysed(folder: FlowFolder) -> bool:
    """Whether the flow finished once, and was deleted since."""
    return any(
        path.stat().st_mtime >= folder.log.stat().st_mtime for path in folder.path.glob("analysis-*.nc")
    )
