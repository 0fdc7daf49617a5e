"""A plan as the rules of workflow/ see it: lists of files, and the records that their jobs read."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from frgcore.config.workflow import DEFAULT_FILE, holds_scans, read_config
from frgcore.errors import FrgError, InputError
from frgcore.scan.identity import digest
from frgcore.scan.plan import Plan
from frgcore.scan.refine import Index
from frgcore.scan.store import Store, read_record, write_record
from frgcore.scan.verdicts import ANALYSES_PER_PROCESS

# Given a step of refinement, raises Snakemake's own exception until that step's job has run.
Checkpoint = Callable[[int], object]


@contextmanager
def without_traceback() -> Iterator[None]:
    """Snakemake wraps every exception in a traceback, but lets an exit through."""
    try:
        yield
    except (FrgError, OSError) as error:
        print(f"frgcore: error: {error}", file=sys.stderr)
        raise SystemExit(2) from None


def load_plan(files: Sequence[Path], overrides: Mapping[str, Any], store: Store) -> Plan:
    """The plan of `files` alone; of the default file if neither they nor `overrides` hold one."""
    if not files and not holds_scans(overrides):
        if not DEFAULT_FILE.exists():
            raise InputError(f"there is no {DEFAULT_FILE} here; `frgcore init DIR` makes a working folder")
        files = [DEFAULT_FILE]
    files = [path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path for path in files]
    return Plan(read_config(files, overrides), files, store)


class Run:
    """File names are given as the rules spell them; a module's prefix is in the plan's store only."""

    def __init__(self, plan: Plan, dry: bool) -> None:
        self.plan, self._dry = plan, dry
        plan.check()
        records = {name: points.record() for name, points in plan.scans.items()}
        self.digests = {name: digest(record) for name, record in records.items()}
        if not dry:
            plan.write_requests()
            for name, record in records.items():
                write_record(plan.store.scan(name) / "scan.json", record)

    def record(self, name: str) -> list[str]:
        """As an input, the record reruns a scan's steps even where .snakemake/ was not kept."""
        return (
            [f"results/scans/{name}/scan.json"] if (self.plan.store.scan(name) / "scan.json").exists() else []
        )

    def indices(self, name: str, checkpoint: Checkpoint, steps: int | None = None) -> list[Index]:
        """The scan's points after `steps` of refinement, or after all."""
        points = self.plan.scans[name]
        indices = points.start
        if not points.grid.rounds:
            return indices
        for step in count(1) if steps is None else range(1, steps + 1):
            checkpoint(step)
            with without_traceback():
                found = read_record(self.plan.store.scan(name) / "steps" / f"{step}.json")["points"]
            if len(found) == len(indices):
                break
            indices = [tuple(index) for index in found]
        return indices

    def flows(self, name: str, indices: list[Index], checks: bool = True) -> list[str]:
        points = self.plan.scans[name]
        with without_traceback():
            hashes = self.plan.require(points, points.entries(indices, checks))
            if not self._dry:
                self.plan.write_requests()
        return [f"results/flows/{hash_}/flow.h5" for hash_ in dict.fromkeys(hashes)]

    def analysis_cores(self, name: str) -> int:
        """More than one only where many stored flows await a new analysis."""
        points = self.plan.scans[name]
        folders = (self.plan.store.folder(entry.hash) for entry in points.entries(points.start))
        waiting = sum(f.flow.exists() and not f.analysis(points.scan.analysis).exists() for f in folders)
        return max(1, waiting // ANALYSES_PER_PROCESS)

    def sheets(self, name: str, indices: list[Index]) -> list[str]:
        points = self.plan.scans[name]
        entries = points.entries(indices if points.scan.sheets else [], checks=False)
        return [f"results/scans/{name}/sheets/{entry.hash}.png" for entry in entries]

    def describe(self, name: str, hash_: str) -> str:
        points = self.plan.scans[name]
        return points.describe(points.index_of(hash_))
