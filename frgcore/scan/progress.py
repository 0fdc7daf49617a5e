"""A plan's progress and cost, as lines of text."""

from collections import Counter
from collections.abc import Iterable, Iterator

from frgcore.scan.planning.plan import Plan
from frgcore.scan.points import Entry, Points
from frgcore.scan.status import Status, status_of, warnings_of
from frgcore.scan.verdicts import Verdicts

_STATES = ("done", "running", "failed", "to do")


def statuses(plan: Plan, points: Points) -> list[tuple[Entry, Status]]:
    """Of a refined scan, the flows known so far."""
    entries = points.entries(Verdicts(points, plan.store).trace())
    return [(entry, status_of(plan.store.folder(entry.hash), points.scan.analysis)) for entry in entries]


def failures(plan: Plan) -> Iterator[str]:
    for points in plan.scans.values():
        for entry, status in statuses(plan, points):
            if status.state == "failed":
                point = points.describe(entry.index, entry.check)
                yield f"{points.name}: {point} failed: {status.cause}\n  log: {status.log}"


def status_lines(plan: Plan) -> Iterator[str]:
    for points in plan.scans.values():
        found = statuses(plan, points)
        counts: Counter[str] = Counter(status.state for _, status in found)
        line = f"{points.name}: {len(found)} flows, " + ", ".join(f"{counts[s]} {s}" for s in _STATES)
        verdicts = Verdicts(points, plan.store).of(entry for entry, _ in found)
        yield f"{line}; {sum(not verdict['resolved'] for verdict in verdicts if verdict)} unresolved"
        yield from warnings_of(plan.store.folder(entry.hash) for entry, _ in found)


def plan_lines(plan: Plan, listed: int | None) -> Iterator[str]:
    """Each scan with up to `listed` of its points, then the total, in which shared flows count once."""
    everything: set[str] = set()
    for points in plan.scans.values():
        found = statuses(plan, points)
        hashes = set(plan.require(points, (entry for entry, _ in found)))
        everything |= hashes
        yield f"{points.name}: {sum(not entry.check for entry, _ in found)} points; {_cost(plan, hashes)}"
        for entry, status in found[:listed]:
            request = plan.requests.get(entry.hash)
            cost = (
                f"  ({request.memory_mb} MB, {request.core_seconds / 3600:.2g} core-hours)" if request else ""
            )
            yield f"  {entry.hash}  {status.state:<7}  {points.describe(entry.index, entry.check)}{cost}"
        if listed is not None and len(found) > listed:
            yield f"  … and {len(found) - listed} more (--all lists them)"
        if points.grid.rounds:
            yield f"  refinement adds points as these finish; the finest grid has {len(points.grid.level(1))}"
    yield f"total: {_cost(plan, everything)}"


def _cost(plan: Plan, hashes: Iterable[str]) -> str:
    found = [plan.requests.get(hash_) for hash_ in hashes]
    requests = [request for request in found if request]
    text = f"{len(found)} flows, {len(found) - len(requests)} done, {len(requests)} to do"
    if not requests:
        return text
    hours = sum(request.core_seconds for request in requests) / 3600
    return (
        f"{text}, about {hours:.2g} core-hours, memory up to {max(r.memory_mb for r in requests)} MB a flow"
    )
