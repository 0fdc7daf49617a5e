"""The verdicts of a scan's stored flows, analysed on demand, and the points that they lead to."""

import traceback
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context
from typing import Any

from frgcore.config.analysis import Analysis
from frgcore.errors import FrgError
from frgcore.scan.points import Entry, Points
from frgcore.scan.refine import Index
from frgcore.scan.store import FlowFolder, Store

Verdict = dict[str, Any]

# Fewer analyses than this do not repay starting another Python.
ANALYSES_PER_PROCESS = 8


def analyse(folder: FlowFolder, settings: Analysis) -> None:
    """Store the analysis, or the reason that it failed: one point must not stop the others."""
    from frgcore.analysis import analyze
    from frgcore.analysis.verdict import write_order
    from frgcore.flow.result import load

    log = folder.analysis_log(settings)
    try:
        write_order(analyze(load(folder.flow), **settings.model_dump()), folder.analysis(settings))
        log.unlink(missing_ok=True)
    except Exception as error:
        details = "" if isinstance(error, FrgError) else traceback.format_exc()
        log.write_text(f"{details}frgcore: error: analysis: {error}\n", encoding="utf-8")


def order_of(verdict: Verdict | None, entry: Entry) -> str | None:
    """The label that refinement may rely on. With mesh: auto it tells tendencies apart too."""
    if not (verdict and verdict["resolved"]):
        return None
    if entry.point.method.mesh == "auto" and verdict["tendency"]:
        return f"{verdict['tendency']} tendency"
    return verdict["label"]


class Verdicts:
    """With `workers`, stored flows that lack their analysis get it; without, nothing is written."""

    def __init__(self, points: Points, store: Store, workers: int = 0) -> None:
        self.points, self.store, self._workers = points, store, workers
        self._known: dict[str, Verdict | None] = {}

    def of(self, entries: Iterable[Entry]) -> list[Verdict | None]:
        from frgcore.analysis.verdict import read_verdict

        hashes = [entry.hash for entry in entries]
        folders = {hash_: self.store.folder(hash_) for hash_ in hashes if hash_ not in self._known}
        settings = self.points.scan.analysis
        if self._workers:
            self._analyse(
                [f for f in folders.values() if f.flow.exists() and not f.analysis(settings).exists()]
            )
        for hash_, folder in folders.items():
            path = folder.analysis(settings)
            self._known[hash_] = read_verdict(path) if path.exists() and folder.flow.exists() else None
        return [self._known[hash_] for hash_ in hashes]

    def trace(self, steps: int | None = None) -> list[Index]:
        """The scan's points after `steps` of refinement, or as far as the finished flows decide them."""
        points, indices, new = self.points, list(self.points.start), self.points.start
        labels: dict[Index, str | None] = {}
        while new and steps != 0 and points.grid.rounds:
            entries = list(points.entries(new, checks=False))
            verdicts = self.of(entries)
            if None in verdicts:
                break
            labels.update(zip(new, map(order_of, verdicts, entries)))
            new = points.grid.wanted(labels)
            indices += new
            steps = steps and steps - 1
        return indices

    def _analyse(self, folders: list[FlowFolder]) -> None:
        settings = self.points.scan.analysis
        processes = min(self._workers, len(folders) // ANALYSES_PER_PROCESS)
        if processes > 1:
            with ProcessPoolExecutor(processes, mp_context=get_context("spawn")) as pool:
                list(pool.map(analyse, folders, repeat(settings)))
        else:
            for folder in folders:
                analyse(folder, settings)
