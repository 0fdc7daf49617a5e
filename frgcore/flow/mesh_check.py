"""After a flow on a fixed mesh: what lies between its momenta, and the error of its scale."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.method import Tufrg
from frgcore.flow.interface import Problem
from frgcore.flow.state import State
from frgcore.flow.trust import Doubt, PeakOffMesh, Trust, errors_on_mesh, shift
from frgcore.solvers.continuum.integrals import Accuracy, RungGreen
from frgcore.solvers.continuum.loops import PointLoops
from frgcore.solvers.continuum.rungs import Depth
from frgcore.solvers.propagators.refinements import finest_points, needs_large_tables
from frgcore.solvers.riders.contest import Contest, Leader
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.riders.peak_search import PeakSearch
from frgcore.solvers.riders.track import Track, riders_step
from frgcore.solvers.search.search import Goal, Peak
from frgcore.solvers.tufrg.solver import ChannelSolver

_LONGER_TAIL, _LONGER_STEPS = 5, 2  # a check to a few percent needs no more
_ROUGH_TAIL = 100  # gives Λc to about 1%
_BELOW_THE_END = 0.95  # of the flow's last scale: riders seldom have to go lower


def check_mesh(
    problem: Problem[Tufrg], tape: Tape, state: State, status: str, pause: Callable[[], None]
) -> Trust:
    """Riders on the mesh are compared with riders off it, so that the error of its loops cancels."""
    model, method, flow, policy = problem.model, problem.method, problem.flow, problem.policy
    solver, mesh, scale, diverged = tape.solver, tape.solver.group.mesh, state.scale, status == "diverged"
    lowest, accuracy = _lowest_scale_and_accuracy(solver, method, scale, status)
    green = RungGreen(
        problem.propagator, flow, Depth.of(model, problem.propagator), accuracy, method.symmetry
    )
    track = Track(flow, tape, tape.kept, PointLoops(green, solver.bonds), _LONGER_STEPS * riders_step(flow))

    # Riders at the flow's own peaks, with exact loops, diverge at `own_scale`. They give the error bar.
    values, trust = state.rows.local, Trust(q_checked=not method.skip_q_check)
    loudest = _highest([branch.largest_on_mesh(solver, values) for branch in track.branches], solver.group)[0]
    strongest = _highest([branch.on_mesh(solver, values) for branch in track.branches], solver.group)
    rivals = [peak for peak in strongest if peak.strength >= policy.rival * strongest[0].strength]
    on_mesh = Contest(track, [*strongest[:1], *rivals, loudest], policy, cooper=False)
    own_scale = on_mesh.crossing(policy.depth_with_exact_loops * scale) if diverged else None
    if diverged:
        trust.errors = errors_on_mesh(on_mesh, loudest, scale, own_scale)
    if own_scale:
        trust.contested = on_mesh.flips_with_threshold(own_scale)
    if method.skip_q_check or not model.dimension:
        return trust

    # Does anything between the mesh's momenta diverge before them?
    end = max(own_scale or scale, lowest)
    if end >= flow.start:  # the loops fail from the start, so there is no scale at which to search
        return replace(trust, q_checked=False)
    has_winner = end == own_scale
    anywhere = _search_between_momenta(on_mesh, values, end, has_winner, pause)
    above = end * (1 + policy.pinned_within)
    crossed = anywhere.crossing(above)
    if crossed is None and has_winner and anywhere.peaks:
        # A peak with smaller elements may still have the leading eigenvalue.
        crossed = above if max(anywhere.strengths(above)) > max(on_mesh.strengths(end)) else None
    if crossed is None:
        return trust
    anywhere, crossed = anywhere.preferring_symmetry(crossed)
    leader = anywhere.leader(crossed)
    culprit = anywhere.loudest(crossed) if _lies_on(mesh, leader.peak.q) else leader.peak
    if own_scale and _lies_on(mesh, culprit.q):  # the flow has tried these momenta itself
        return trust
    if diverged:
        trust.errors["q"] = shift(crossed, end)
    trust.doubts = _fault_of_the_mesh(culprit, leader, crossed, on_mesh, own_scale, scale)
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
    finest = finest_points(model.orbitals, solver.group.mesh, method)
    gave_up = status == "mesh limit" or (status != "diverged" and lowest > scale)
    if gave_up and needs_large_tables(model.dimension, model.orbitals):
        lowest = 2 * max(lowest, scale)
        return lowest, Accuracy(tail=_ROUGH_TAIL, end=lowest, finest=finest / 2**model.dimension)
    return lowest, Accuracy(tail=_LONGER_TAIL, end=_BELOW_THE_END * scale, finest=finest)


def _search_between_momenta(
    on_mesh: Contest, values: NDArray, end: float, has_winner: bool, pause: Callable[[], None]
) -> Contest:
    """Among the peaks anywhere in the zone, down to `end`, where one on the mesh may have diverged."""
    track, policy = on_mesh.track, on_mesh.policy
    winner = on_mesh.leader(end).peak.branch if has_winner else None
    goal = Goal(track.flow.diverge_at, track.flow.start, end, winner=winner)
    search = PeakSearch(track, goal, policy.for_a_check(), cooper=False)  # q = 0 is on the mesh
    found = search.seeds_from(values)
    if has_winner:
        found.ceiling = end
    while not search.is_done(found):
        pause()
        search.step(found)
    return on_mesh.variant(track, found.contenders(policy))


def _lies_on(mesh: Mesh, q: tuple[float, ...]) -> bool:
    steps = np.array(q) * mesh.extent
    return bool(np.allclose(steps, np.rint(steps)))


def _fault_of_the_mesh(
    culprit: Peak, leader: Leader, crossed: float, on_mesh: Contest, own_scale: float | None, scale: float
) -> list[Doubt]:
    """What it means that `culprit` diverges at `crossed`, where `leader` leads. None if that changes little.

    The flow ended at `scale`. Riders at its own peaks diverge at `own_scale`, if they do.
    """
    most, mesh = 1 + on_mesh.policy.most_rise, on_mesh.track.tape.solver.group.mesh
    q = [each - 1 if each > 0.5 else each for each in culprit.q]
    doubt = PeakOffMesh(on_mesh.branches[culprit.branch].name, q, crossed, "missed")
    if own_scale is None:  # on the mesh, only the error of the flow's loops can make a difference
        return [doubt] if crossed > most * scale or not _lies_on(mesh, leader.peak.q) else []
    if not on_mesh.same_order(leader, on_mesh.leader(own_scale)):
        return [replace(doubt, effect="other order")]
    if crossed > most * own_scale:
        return [replace(doubt, effect="higher", rise=crossed / own_scale - 1)]
    return []


def _highest(values: list[NDArray], group: Group) -> list[Peak]:
    """For each branch the irreducible momentum with the highest of its values; the highest of all first.

    With several orbitals the element that ends the flow need not be where the leading eigenvalue is.
    """
    momenta = group.mesh.momenta[group.irreducible]
    peaks = [Peak(i, tuple(momenta[each.argmax()].tolist()), each.max()) for i, each in enumerate(values)]
    return sorted(peaks, key=lambda peak: -peak.strength)
