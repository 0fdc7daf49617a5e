"""A plan as the rules of workflow/ see it: lists of files, and the records that their jobs read.

A dataset's inputs are the receipts of the jobs that its scan waits for. The rule of those jobs is a
checkpoint, so Snakemake asks again whenever one has ended, and learns of the jobs that follow from it.
"""

import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from frgcore.cluster.site import VARIES, Site
from frgcore.cluster.survey import rehearse
from frgcore.config.digest import digest
from frgcore.errors import InputError
from frgcore.files import is_whole_hdf5, names_in
from frgcore.scan import lock
from frgcore.scan.batch import job_folders
from frgcore.scan.planning.backlog import Backlog, PlannedJob
from frgcore.scan.planning.plan import Plan
from frgcore.scan.points import Entry
from frgcore.scan.progress import failures
from frgcore.scan.status import status_of
from frgcore.scan.store import write_record
from frgcore.scan.verdicts import Verdicts
from frgcore.version import ANALYSES, NUMERICS

_FAILURES_SHOWN = 10
_POINTS_LISTED, _LEAST_OF_A_JOB = 400, 3  # in a dry run


def receipt_of(job: str) -> str:
    return f"results/jobs/{job}/receipt.json"


class Run:
    """File names are given as the rules spell them; a module's prefix is in the plan's store only.

    Nothing is written outside `writing`, so that a dry run or a summary cannot disturb a run under way.
    `has_ended` tells whether Snakemake has seen a job end well.
    """

    def __init__(self, plan: Plan, has_ended: Callable[[str], bool]) -> None:
        self.plan, self._has_ended = plan, has_ended
        self.name = time.strftime("%Y%m%d%H%M%S") + uuid.uuid4().hex[:4]
        self.backlog = Backlog(plan, self.name, writing=False)
        self._records = {name: points.record() for name, points in plan.scans.items()}
        self.digests = {name: digest(record) for name, record in self._records.items()}
        self._verdicts = {name: Verdicts(points, plan.store) for name, points in plan.scans.items()}
        self._finished: dict[str, bool] = {}
        self._flows: set[str] = set()  # that were named as targets, and not stored then

    def check(self, site: Site) -> None:
        self.plan.aim_at(site)
        self.plan.check()
        rehearse(site, self.plan.survey, self.plan.requests.values())

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the store, and bring the records up to date on which the rules depend."""
        store = self.plan.store
        with lock.locked(store, self.name):
            self.backlog = Backlog(self.plan, self.name, writing=True)
            given = {"config": self.plan.data, "files": list(map(str, self.plan.files))}
            write_record(store.runs / self.name / lock.CONFIG, given)
            for path, settings in self._settings().items():
                write_record(store.root / path, settings)
            for name in self.plan.scans:
                dataset = store.scan(name) / "phase_diagram.nc"
                if not self.is_finished(name) or (dataset.exists() and not is_whole_hdf5(dataset)):
                    write_record(store.scan(name) / "last_flows.json", {"run": self.name})
            yield
            for job in self.backlog.jobs.values():
                if names_in(job.folder.path) == [job.folder.batch.name]:  # it never began
                    shutil.rmtree(job.folder.path, ignore_errors=True)

    def record(self, *paths: str) -> list[str]:
        """As inputs, records rerun a rule for changed settings even where .snakemake/ was not kept."""
        return [f"results/{path}" for path in paths if (self.plan.store.root / path).exists()]

    def dataset_inputs(self, name: str) -> list[str]:
        return self.record(f"scans/{name}/scan.json", f"scans/{name}/last_flows.json") + self.awaited(name)

    def awaited(self, name: str) -> list[str]:
        """The receipts that a scan waits for; a file that cannot be made if no job can finish it."""
        if self.is_finished(name):
            return []
        self._settle()
        if jobs := self.backlog.jobs_of_scan(name):
            return [receipt_of(job.name) for job in jobs]
        self._finished[name] = self.backlog.is_complete(name)
        return [] if self._finished[name] else [f"results/runs/{self.name}/unfinished/{name}"]

    def sheets(self, name: str) -> list[str]:
        """Of the points that are done, and the receipts after which there will be more."""
        if not self.plan.scans[name].scan.sheets:
            return []
        awaited, store = self.awaited(name), self.plan.store
        hashes = (entry.hash for entry in self.known_entries(name) if not entry.check)
        unfinished = self.backlog.open | self.backlog.failed.keys()
        done = (h for h in hashes if h not in unfinished and store.folder(h).has_flow())
        return awaited + [f"results/scans/{name}/sheets/{hash_}.png" for hash_ in done]

    def order_flow(self, hash_: str) -> list[str] | None:
        """The receipts that a flow named as a target waits for; None if it is no new point."""
        points = next((points for points in self.plan.scans.values() if points.has(hash_)), None)
        if points is None or (hash_ not in self._flows and self.plan.store.folder(hash_).has_flow()):
            return None
        self._flows.add(hash_)
        self._settle()
        entry = next(each for each in points.entries([points.index_of(hash_)]) if each.hash == hash_)
        return [receipt_of(job.name) for job in self.backlog.jobs_of_flow(points, entry)]

    def past_jobs(self) -> list[str]:
        """The receipts of the jobs that worked on the config's points, for their run times in a report."""
        hashes = {entry.hash for name in self.plan.scans for entry in self.known_entries(name)}
        found = []
        for folder in job_folders(self.plan.store):
            with suppress(InputError):
                if folder.receipt.exists() and any(task.hash in hashes for task in folder.read_batch().tasks):
                    found.append(receipt_of(folder.path.name))
        return found

    def known_entries(self, name: str) -> Iterator[Entry]:
        return self.plan.scans[name].entries(self._verdicts[name].trace())

    def describe(self, name: str, hash_: str) -> str:
        points = self.plan.scans[name]
        return points.describe(points.index_of(hash_))

    def outlook(self) -> Iterator[str]:
        """For a dry run: the first round's jobs, with their points."""
        jobs, needs = self.backlog.jobs.values(), self.backlog.needs
        for job in jobs:
            yield from self._lines_of(job, max(_POINTS_LISTED // len(jobs), _LEAST_OF_A_JOB))
        new = sum(not self.plan.store.folder(hash_).has_flow() for hash_ in self.backlog.open)
        yield f"Flows to compute: {new}. `frgcore plan` gives their cost."
        if later := sum(needs[hash_].job is None for hash_ in self.backlog.open):
            yield f"The jobs of {later} points are planned as these end."

    def report(self, failed: bool, silent: bool) -> None:
        """The summaries of the scans that are finished, and the points that failed."""
        for name in self.plan.scans:
            path = self.plan.store.scan(name) / "summary.txt"
            if path.exists() and self.is_finished(name) and not silent:
                print(path.read_text(encoding="utf-8").strip(), file=sys.stderr)
        if not failed or not self.backlog.needs:
            return
        lines = [*self._failures_without_a_log(), *failures(self.plan)]
        if lines:
            more = [f"… and {len(lines) - _FAILURES_SHOWN} more"] if len(lines) > _FAILURES_SHOWN else []
            advice = "`frgcore status` names every failed point, and `frgcore draw` draws what is finished."
            print(*lines[:_FAILURES_SHOWN], *more, advice, sep="\n", file=sys.stderr)
        elif self.backlog.open:
            advice = "If a job failed, .snakemake/log/ tells more. The same command goes on from here."
            print(f"Some points are left to do. {advice}", file=sys.stderr)

    def is_finished(self, name: str) -> bool:
        if name not in self._finished:
            points, store = self.plan.scans[name], self.plan.store
            entries = list(self.known_entries(name))
            folders = (store.folder(entry.hash) for entry in entries)
            finished = all(each.has_flow() and each.has_analysis(points.scan.analysis) for each in folders)
            if finished and points.grid.rounds:  # a verdict that cannot be read may hide further points
                finished = None not in self._verdicts[name].of(entries)
            self._finished[name] = finished
        return self._finished[name]

    def _failures_without_a_log(self) -> Iterator[str]:
        for hash_, cause in self.backlog.failed.items():
            points, entry = self.backlog.needs[hash_].points, self.backlog.needs[hash_].entry
            if status_of(self.plan.store.folder(hash_), points.scan.analysis).state != "failed":
                yield f"{points.name}: {points.describe(entry.index, entry.check)} failed: {cause}"

    def _settle(self) -> None:
        for job in list(self.backlog.jobs.values()):
            if job.folder.receipt.exists() and self._has_ended(job.name):
                self.backlog.settle(job)

    def _lines_of(self, job: PlannedJob, listed: int) -> Iterator[str]:
        request, site = job.request, self.plan.site
        sizes = {"tasks": f"{request.ranks}", "mem_mb": f"{site.override('mem_mb') or request.memory_mb} MB"}
        sizes["runtime"] = f"{site.override('runtime') or request.minutes} minutes"
        sizes |= {key: "as set" for key, value in site.overrides.items() if value == VARIES}
        yield (
            f"Job {job.name}: points {len(job.needs)}, ranks {sizes['tasks']}, threads {request.threads}, "
            f"memory {sizes['mem_mb']}, time {sizes['runtime']}"
        )
        for need in job.needs[:listed]:
            point = need.points.describe(need.entry.index, need.entry.check)
            yield f"  {need.entry.hash}  {need.points.name}: {point}" + (
                "" if need.computes else " (analysis)"
            )
        if len(job.needs) > listed:
            yield f"  … and {len(job.needs) - listed} more"

    def _settings(self) -> dict[str, dict[str, Any]]:
        config, found = self.plan.config, {}
        for name, scan in config.scans.items():
            found[f"scans/{name}/scan.json"] = self._records[name]
            found[f"scans/{name}/plot.json"] = {"plot": scan.plot.model_dump(mode="json")}
            if scan.sheets:
                of_sheets = {
                    "analysis": scan.analysis.model_dump(mode="json"),
                    "unit": self.plan.scans[name].unit,
                }
                found[f"scans/{name}/analysis.json"] = of_sheets | {"analyses": ANALYSES}
        for name, overlay in config.overlays.items():
            found[f"overlays/settings/{name}.json"] = {"plot": overlay.model_dump(mode="json")}
        if config.publication:
            for name, entry in config.publication.model_dump(mode="json").items():
                found[f"publication/settings/{name}.json"] = {"entry": entry, "numerics": NUMERICS}
        return found
