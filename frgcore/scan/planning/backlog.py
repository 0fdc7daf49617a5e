"""What the scans of a run still need, and the jobs that are to do it.

A point is open while its folder lacks the flow or an analysis, and is then given to a job. When that job has
ended well, whatever the folder still lacks goes to a further one: a flow that was paused, or an analysis.
A job that fails is Snakemake's to try again, and its points stay with it until its last attempt.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

from frgcore.cluster.request import Request
from frgcore.config.analysis import Analysis
from frgcore.errors import InputError
from frgcore.files import names_in
from frgcore.scan import claim
from frgcore.scan.batch import Batch, JobFolder, Task
from frgcore.scan.planning.packing import joint_request, pack
from frgcore.scan.planning.plan import Plan
from frgcore.scan.points import Entry, Points
from frgcore.scan.status import status_of
from frgcore.scan.verdicts import Verdicts

# Snakemake goes over all its jobs whenever one ends, so it is given no more at once, of each scan.
_MOST_JOBS, _JOBS_PER_PLACE = 500, 2

# So often a job may call a point done whose files do not show here, as when a network file system lags.
_MOST_EMPTY_RECEIPTS = 3


@dataclass
class Need:
    """A flow and its analyses."""

    points: Points  # of the first scan that asked
    entry: Entry
    scans: frozenset[str]  # that hold it
    request: Request | None = None  # of what is lacking now
    computes: bool = True  # or else it only analyses
    alone: bool = False  # in its job, though it may be short
    job: str | None = None
    empty_receipts: int = 0
    weight: float = 0.0  # its estimated seconds, for the time left


@dataclass(frozen=True)
class PlannedJob:
    folder: JobFolder
    request: Request
    needs: list[Need]

    @property
    def name(self) -> str:
        return self.folder.path.name


@dataclass
class _Scan:
    verdicts: Verdicts
    steps: int = 0  # of refinement
    hashes: set[str] = field(default_factory=set)
    deciding: set[str] = field(default_factory=set)  # the open points that the next step waits for
    learned_from: int = 0  # so many finished flows; it learns again when they have doubled
    complete: bool = False  # no step would add a point


class Backlog:
    """Each known hash is `open`, `failed`, or else done. Without `writing` no file is touched."""

    def __init__(self, plan: Plan, run: str, writing: bool) -> None:
        self._plan, self._writing = plan, writing
        self._run, self._numbers = run, count(1)
        self._scans: dict[str, _Scan] = {}
        self._begun = set(names_in(plan.store.flows))  # the others need not be looked for
        self.needs: dict[str, Need] = {}
        self.jobs: dict[str, PlannedJob] = {}  # that have not ended well yet
        self.open: set[str] = set()
        self.failed: dict[str, str] = {}  # → the cause

    def jobs_of_scan(self, name: str) -> list[PlannedJob]:
        """All that can be planned now. Once there are none, the scan `is_complete`, or cannot be."""
        if name not in self._scans:
            self._scans[name] = _Scan(Verdicts(self._plan.scans[name], self._plan.store, self._writing))
        scan = self._scans[name]
        self._learn(scan)
        if not scan.complete and not scan.deciding & (self.open | self.failed.keys()):
            self._extend(scan)
        return self._jobs_for(scan.hashes & self.open)

    def jobs_of_flow(self, points: Points, entry: Entry) -> list[PlannedJob]:
        self._add(points, entry)
        return self._jobs_for({entry.hash} & self.open)

    def is_complete(self, name: str) -> bool:
        scan = self._scans[name]
        return scan.complete and not scan.hashes & (self.open | self.failed.keys())

    def settle(self, job: PlannedJob) -> None:
        """Judge the points of a job that has ended well by the files that it left."""
        del self.jobs[job.name]
        accounts, given_up = job.folder.accounts(), job.folder.given_up()
        states = accounts[-1].states if accounts else {}
        had = job.folder.request_at(len(accounts) + 1, job.request)
        for need in job.needs:
            hash_, state = need.entry.hash, states.get(need.entry.hash)
            need.job = None
            self._begun.add(hash_)
            names_in(self._plan.store.folder(hash_).path)  # so that NFS looks again
            if hash_ in given_up:
                self._give_up(need, given_up[hash_])
                continue
            if state in ("paused", "failed") and need.request:
                more = had.raised("time") if state == "paused" else had
                need.request = replace(need.request, memory_mb=more.memory_mb, minutes=more.minutes)
                need.alone = True
            self._review(need)
            if hash_ in self.open and (state == "done" or not accounts):
                need.empty_receipts += 1
                if need.empty_receipts > _MOST_EMPTY_RECEIPTS:
                    self._give_up(need, "its jobs end well, but their files do not show here")

    def _learn(self, scan: _Scan) -> None:
        """From the flows that have ended since the last time, for those that still wait for a job."""
        points, finished = scan.verdicts.points, len(scan.hashes - self.open)
        if finished <= 2 * scan.learned_from:
            return
        scan.learned_from = finished
        own = [need for need in self.needs.values() if need.points is points]
        self._plan.learn(points, [need.entry for need in own])
        for need in own:
            if need.entry.hash in self.open and need.job is None and need.computes and not need.alone:
                need.request = self._plan.request(points, need.entry)

    def _add(self, points: Points, entry: Entry) -> None:
        known = self.needs.get(entry.hash)
        if known and points.name in known.scans:
            return
        scans = frozenset(name for name, other in self._plan.scans.items() if other.has(entry.hash))
        need = self.needs.setdefault(entry.hash, Need(points, entry, scans))
        need.scans = scans
        if need.job is None and entry.hash not in self.failed:
            self._review(need)

    def _review(self, need: Need) -> None:
        """Open or close a point by what its folder holds now."""
        hash_, folder = need.entry.hash, self._plan.store.folder(need.entry.hash)
        begun = hash_ in self._begun
        held = begun and claim.is_held(folder)  # before the files are looked at: its holder may finish
        stored = begun and folder.has_flow()
        if stored and all(map(folder.has_analysis, self._analyses(need))):
            self.open.discard(hash_)
            return
        computes = not stored and not held
        if need.request is None or computes != need.computes:
            try:
                need.request = self._request(need, stored, held)
            except InputError as error:  # of a point that refinement added
                self._give_up(need, str(error))
                return
            need.computes, need.weight = computes, need.weight or need.request.core_seconds
            # What a kill ended in an earlier run might take a whole batch with it.
            need.alone = computes and begun and status_of(folder, need.points.scan.analysis).was_killed
        self.open.add(hash_)

    def _request(self, need: Need, stored: bool, held: bool) -> Request:
        estimator, folder = self._plan.estimator, self._plan.store.folder(need.entry.hash)
        if stored:
            return estimator.analysis_request(folder.flow.stat().st_size / 2**20)
        of_flow = self._plan.request(need.points, need.entry)
        # A job of an earlier run still works on it. One core waits for that, and then analyses.
        return replace(estimator.analysis_request(0), minutes=of_flow.minutes) if held else of_flow

    def _give_up(self, need: Need, cause: str) -> None:
        self.open.discard(need.entry.hash)
        self.failed[need.entry.hash] = cause

    def _extend(self, scan: _Scan) -> None:
        """Add steps of refinement until one has to wait for its points."""
        points, known = scan.verdicts.points, -1
        while True:
            indices = scan.verdicts.trace(scan.steps)
            for entry in points.entries(indices):
                scan.hashes.add(entry.hash)
                self._add(points, entry)
            deciding = list(points.entries(indices if points.grid.rounds else [], checks=False))
            scan.deciding = {entry.hash for entry in deciding} & (self.open | self.failed.keys())
            if scan.deciding:
                return
            for entry, verdict in zip(deciding, scan.verdicts.of(deciding)):
                if verdict is None:  # its files were damaged within, and are set aside now
                    scan.deciding.add(entry.hash)
                    self._review(self.needs[entry.hash])
            scan.complete = not scan.deciding and (len(indices) == known or not points.grid.rounds)
            if scan.deciding or scan.complete:
                return
            scan.steps, known = scan.steps + 1, len(indices)

    def _jobs_for(self, hashes: set[str]) -> list[PlannedJob]:
        needs = [need for hash_, need in self.needs.items() if hash_ in hashes]  # in the scan's order
        names = dict.fromkeys(need.job for need in needs if need.job)
        room = max(_MOST_JOBS, _JOBS_PER_PLACE * self._plan.site.places) - len(names)
        batches = self._batches(need for need in needs if need.job is None)
        new = [self._new_job(batch) for _, batch in zip(range(room), batches)]
        return [self.jobs[name] for name in names] + new

    def _batches(self, needs: Iterable[Need]) -> Iterator[list[Need]]:
        """Only points of the same scans share a job, so that a killed one holds up no scan without cause."""
        short: dict[tuple, list[Need]] = defaultdict(list)
        for need in needs:
            assert need.request
            if need.request.short and not need.alone:
                short[need.scans, need.computes].append(need)
            else:
                yield [need]
        for group in short.values():
            requests = [need.request for need in group if need.request]
            for indices in pack(requests, self._plan.site, self._seconds_to_come()):
                yield [group[index] for index in indices]

    def _seconds_to_come(self) -> float:
        """Of all scans, also those that Snakemake has not asked for yet."""
        unasked = (request for hash_, request in self._plan.requests.items() if hash_ not in self.needs)
        return sum(each.core_seconds for each in unasked) + sum(self.needs[h].weight for h in self.open)

    def _new_job(self, needs: list[Need]) -> PlannedJob:
        folder = JobFolder.of(self._plan.store, f"{self._run}-{next(self._numbers)}")
        job = PlannedJob(folder, joint_request([need.request for need in needs if need.request]), needs)
        for need in needs:
            need.job = job.name
        if self._writing:
            self._plan.store_crystals()
            tasks = list(map(self._task, needs))
            retries, seconds = self._plan.site.retries, self._plan.config.checkpoint_seconds
            folder.write_batch(Batch(self._run, job.request, retries, seconds, tasks))
        self.jobs[job.name] = job
        return job

    def _task(self, need: Need) -> Task:
        analyses = [settings.model_dump(mode="json") for settings in self._analyses(need)]
        point = need.entry.point.model_dump(mode="json") if need.computes else None
        return Task(need.entry.hash, analyses, point, need.entry.input_files)

    def _analyses(self, need: Need) -> list[Analysis]:
        return list(dict.fromkeys(self._plan.scans[name].scan.analysis for name in sorted(need.scans)))
