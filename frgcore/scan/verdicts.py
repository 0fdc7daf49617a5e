"""The verdicts of a scan's stored flows, analysed on demand, and the points that they lead to."""

import traceback
from collections.abc import Iterable
from typing import Any

from frgcore.config.analysis import Analysis
from frgcore.errors import DamagedFile, FrgError
from frgcore.files import set_aside
from frgcore.scan.points import Entry, Points
from frgcore.scan.refine import Index
from frgcore.scan.store import FlowFolder, Store

Verdict = dict[str, Any]


def analyse(folder: FlowFolder, settings: Analysis) -> None:
    """Store the analysis, or the reason that it failed: one point must not stop the others."""
    from frgcore.analysis import analyze
    from frgcore.analysis.verdict import write_order
    from frgcore.flow.loading import load

    log = folder.analysis_log(settings)
    try:
        result = load(folder.flow)
        if folder.analysis(settings).exists() and not folder.has_analysis(settings):
            set_aside(folder.analysis(settings))
        write_order(analyze(result, **settings.model_dump()), folder.analysis(settings))
        log.unlink(missing_ok=True)
    except DamagedFile as error:
        aside = set_aside(folder.flow)
        folder.log.write_text(f"frgcore: error: {error} It is set aside as {aside.name}.\n", encoding="utf-8")
    except Exception as error:
        details = "" if isinstance(error, FrgError) else traceback.format_exc()
        log.write_text(f"{details}frgcore: error: analysis: {error}\n", encoding="utf-8")


def order_of(verdict: Verdict | None, entry: Entry) -> str | None:
    """The label that refinement may rely on. With mesh: auto it tells tendencies apart, by their symmetry."""
    if not (verdict and verdict["resolved"]):
        return None
    if entry.point.method.name == "tufrg" and not entry.point.method.sides and verdict["tendency"]:
        return f"{verdict['tendency_symmetry'] or verdict['tendency']} tendency"
    return verdict["label"]


class Verdicts:
    """With `analysing`, stored flows that lack their analysis get it; without, nothing is written."""

    def __init__(self, points: Points, store: Store, analysing: bool = False) -> None:
        self.points, self.store, self._analysing = points, store, analysing
        self._known: dict[str, Verdict] = {}

    def of(self, entries: Iterable[Entry]) -> list[Verdict | None]:
        hashes = [entry.hash for entry in entries]
        folders = {hash_: self.store.folder(hash_) for hash_ in hashes if hash_ not in self._known}
        stored = {hash_: folder for hash_, folder in folders.items() if folder.has_flow()}
        self._read(stored)
        if self._analysing:
            unread = {hash_: folder for hash_, folder in stored.items() if hash_ not in self._known}
            for folder in unread.values():
                analyse(folder, self.points.scan.analysis)
            self._read(unread)
        return [self._known.get(hash_) for hash_ in hashes]

    def trace(self, steps: int | None = None) -> list[Index]:
        """The scan's points after `steps` of refinement, or as far as the finished flows decide them."""
        points = self.points
        indices, new = list(points.start), points.start
        labels: dict[Index, str | None] = {}
        while new and steps != 0 and points.grid.rounds:
            entries = list(points.entries(new, checks=False))
            verdicts = self.of(entries)
            if None in verdicts:
                break
            labels.update(zip(new, map(order_of, verdicts, entries)))
            new = points.grid.wanted(labels)
            indices += new
            if steps is not None:
                steps -= 1
        return indices

    def _read(self, folders: dict[str, FlowFolder]) -> None:
        for hash_, folder in folders.items():
            path = folder.analysis(self.points.scan.analysis)
            if path.exists():
                from frgcore.analysis.verdict import read_verdict  # only now: it is slow to import

                try:
                    self._known[hash_] = read_verdict(path)
                except DamagedFile:
                    if self._analysing:
                        set_aside(path)
