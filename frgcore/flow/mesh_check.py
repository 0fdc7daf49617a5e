"""After a flow on a fixed mesh: what lies between its momenta, and the error of its scale."""

from collections.abc import Callable
from dataclasses import replace
from math import log

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import Flow
from frgcore.config.method import Tufrg
from frgcore.flow.outcome import Trust
from frgcore.flow.state import State
from frgcore.flow.variants import bond_error, shift
from frgcore.solvers.continuum.integrals import Accuracy, Green
from frgcore.solvers.continuum.loops import PointLoops
from frgcore.solvers.propagators.refinements import finest_points, needs_large_tables
from frgcore.solvers.riders.branches import Branch, flowing_branches
from frgcore.solvers.riders.contest import PINNED_WITHIN, Contest, Leader, same_order
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.riders.track import Track, riders_step
from frgcore.solvers.search.search import Effort, Search
from frgcore.solvers.search.search_state import Peak
from frgcore.solvers.tufrg.solver import ChannelSolver

_MOST_RISE = 0.05  # of Λc, by a momentum off the mesh
_EFFORT = Effort(precision=0.01, ridge_points=8)
_LONGER_TAIL, _LONGER_STEPS = 5, 2  # a check to a few percent needs no more
_ROUGH_TAIL = 100  # gives Λc to about 1%
_RIVAL = 0.1  # of the leading eigenvalue: from there on, a branch could lead at a lower threshold
_BELOW_THE_END = 0.95  # of the flow's last scale: riders seldom have to go lower
_DEEPEST = 0.3  # of Λc: riders at the mesh's own peaks, whose loops are exact, are followed this far


def check_mesh(
    tape: Tape,
    method: Tufrg,
    flow: Flow,
    state: State,
    status: str,
    pause: Callable[[], None],
) -> Trust:
    """Riders on the mesh are compared with riders off it, so that the error of its loops cancels."""
    assert flow.start
    solver = tape.solver
    model, group, scale = solver.model, solver.group, state.scale
    diverged = status == "diverged"
    lowest, accuracy = _lowest_scale_and_accuracy(solver, method, scale, status)
    loops = PointLoops(Green(model, flow, accuracy, method.symmetry), solver.bonds)
    track = Track(model, flow, method.channels, tape.kept, tape.at, loops, _LONGER_STEPS * riders_step(flow))
    trust = Trust(q_checked=not method.skip_q_check)
    branches = flowing_branches(model.spin, method.channels)
    loudest = _highest([branch.largest_on_mesh(solver, state.rows.local) for branch in branches], group)[0]
    strongest = _highest([branch.on_mesh(solver, state.rows.local) for branch in branches], group)
    rivals = [peak for peak in strongest if peak.strength >= _RIVAL * strongest[0].strength]
    on_mesh = Contest(track, [*strongest[:1], *rivals, loudest], cooper=False)
    own_scale = on_mesh.crossing(_DEEPEST * scale) if diverged else None
    if diverged:
        trust.errors = _errors(on_mesh, loudest, tape, scale, own_scale)
    if own_scale:
        trust.contested = on_mesh.flips_with_threshold(own_scale, group)
    if method.skip_q_check or not model.dimension:
        return trust

    end = max(scale if own_scale is None else own_scale, lowest)
    if end >= flow.start:  # the loops fail from the start, so there is no scale at which to search
        return replace(trust, q_checked=False)
    winner = on_mesh.leader(end).branch if end == own_scale else None
    anywhere = _search_between_momenta(track, solver, state, end, winner, pause)
    above = end * (1 + PINNED_WITHIN)
    crossed = anywhere.crossing(above)
    if crossed is None and end == own_scale and anywhere.peaks:
        # A peak with smaller elements may still have the leading eigenvalue.
        crossed = above if max(anywhere.strengths(above)) > max(on_mesh.strengths(end)) else None
    if crossed is None:
        return trust
    crossed = anywhere.prefer_symmetric(crossed)
    leader = anywhere.leader(crossed)
    culprit = anywhere.loudest(crossed) if _lies_on(group.mesh, leader.peak.q) else leader.peak
    if own_scale and _lies_on(group.mesh, culprit.q):  # the flow has tried these momenta itself
        return trust
    if diverged:
        trust.errors["q"] = abs(log(crossed / end))
    if fault := _fault_of_the_mesh(leader, crossed, on_mesh, own_scale, scale, group):
        q = ", ".join(f"{each - 1 if each > 0.5 else each:.3g}" for each in culprit.q)
        trust.q_doubts.append(
            f"method.mesh: the {branches[culprit.branch].name} vertex diverges at q = ({q}) and "
            f"Λ = {crossed:.3g}, {fault}. Use method.mesh: auto."
        )
    return trust


def _lowest_scale_and_accuracy(
    solver: ChannelSolver, method: Tufrg, scale: float, status: str
) -> tuple[float, Accuracy]:
    """The lowest scale at which to search, and how well, for a flow that ended at `scale`.

    Where the loops fail, the flow is unresolved already, and its crosstalk is not to be trusted. If it has
    found no order either, the search can only add a second reason. With large tables it then spares the last
    octave, which would take longer than the flow.
    """
    model, lowest = solver.model, solver.resolution.resolved_scale(scale)
    finest = finest_points(model, solver.group.mesh, method)
    gave_up = status == "mesh limit" or (status != "diverged" and lowest > scale)
    if gave_up and needs_large_tables(model):
        lowest = 2 * max(lowest, scale)
        return lowest, Accuracy(tail=_ROUGH_TAIL, end=lowest, finest=finest / 2**model.dimension)
    return lowest, Accuracy(tail=_LONGER_TAIL, end=_BELOW_THE_END * scale, finest=finest)


def _search_between_momenta(
    track: Track,
    solver: ChannelSolver,
    state: State,
    end: float,
    winner: Branch | None,
    pause: Callable[[], None],
) -> Contest:
    """Among the peaks anywhere in the zone, down to `end`, where a `winner` may have diverged on the mesh."""
    search = Search(track, solver.group, end, end, _EFFORT._replace(winner=winner))
    found = search.seeded(solver, state.rows.local)
    if winner:
        found.ceiling = end
    search.run(found, pause, with_cooper=False)  # q = 0 is on the mesh
    return Contest(track, found.peaks(), cooper=False)


def _lies_on(mesh: Mesh, q: tuple[float, ...]) -> bool:
    steps = np.array(q) * mesh.extent
    return bool(np.allclose(steps, np.rint(steps)))


def _fault_of_the_mesh(
    leader: Leader, crossed: float, on_mesh: Contest, own_scale: float | None, scale: float, group: Group
) -> str:
    """What it means that `leader`, off the mesh, diverges at `crossed`. Empty if that changes too little.

    The flow ended at `scale`. Riders at its own peaks diverge at `own_scale`, if they do.
    """
    if own_scale is None:  # on the mesh, only the error of the flow's loops can make a difference
        missed = crossed > (1 + _MOST_RISE) * scale or not _lies_on(group.mesh, leader.peak.q)
        return "which this flow misses" if missed else ""
    if not same_order(leader, on_mesh.leader(own_scale), on_mesh.track, group):
        return "in another order than on the mesh"
    if crossed > (1 + _MOST_RISE) * own_scale:
        return f"{crossed / own_scale - 1:.0%} higher than on the mesh"
    return ""


def _highest(values: list[NDArray], group: Group) -> list[Peak]:
    """For each branch the irreducible momentum with the highest of its values; the highest of all first.

    With several orbitals the element that ends the flow need not be where the leading eigenvalue is.
    """
    momenta = group.mesh.momenta[group.irreducible]
    peaks = [Peak(i, tuple(momenta[each.argmax()].tolist()), each.max()) for i, each in enumerate(values)]
    return sorted(peaks, key=lambda peak: -peak.strength)


def _errors(
    on_mesh: Contest, loudest: Peak, tape: Tape, scale: float, own_scale: float | None
) -> dict[str, float]:
    """The parts of the error of ln Λc: from the loops, from the mesh of the crosstalk, and from the bonds."""
    if own_scale is None:  # with exact loops, this order does not diverge anywhere near
        return {"loops": -log(_DEEPEST)}
    track, leader = on_mesh.track, on_mesh.leader(own_scale)
    peaks = [leader.peak, loudest]
    errors = {"loops": abs(log(own_scale / scale)), "bonds": np.nan}
    if tape.aliased is not None:
        errors["mesh"] = shift(
            Contest(replace(track, crosstalk=tape.aliased), peaks, cooper=False), own_scale
        )
    if tape.longer is not None:
        longer = replace(track, crosstalk=tape.longer, loops=PointLoops(track.loops.green, tape.longer.bonds))
        errors["bonds"] = bond_error(Contest(longer, peaks, cooper=False), own_scale, leader.branch)
    return errors
