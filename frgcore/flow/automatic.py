"""The default method, `mesh: auto`. docs/development.md has its picture, and the glossary its words.

A peak of the vertex is too narrow in q for any mesh, but the channels feed each other only at short
distances. So a flow on a coarse mesh records that crosstalk on a tape. Riders, which each carry one branch at
one q, read the tape and feed nothing back. The first rider to reach the threshold gives Λc. The result keeps
the riders' matrices, and `analysis/order.py` names their leading eigenvector: that is the verdict.
"""

import logging
from dataclasses import replace
from math import exp, log, nan

import numpy as np

from frgcore.basis.mesh import Mesh
from frgcore.config.method import Tufrg
from frgcore.flow.coarse import CoarseFlow, CoarseFlows
from frgcore.flow.interface import Ending, Pause, Problem, warn_of
from frgcore.flow.state import Notes, State
from frgcore.flow.trust import (
    SLOWEST_ORDER,
    USUAL_ORDER,
    Outcome,
    Trust,
    alarms,
    errors_of_automatic,
    mesh_error,
)
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.riders.final import final_peaks
from frgcore.solvers.riders.peak_search import PeakSearch
from frgcore.solvers.search.search import Goal, SearchState

logger = logging.getLogger("frgcore")


def automatic_flow(problem: Problem[Tufrg], pause: Pause, resumed: State | None) -> Ending:
    """Coarse flow, search and contest, on ever finer meshes until two agree; then the error bar."""
    flows = CoarseFlows(problem)
    journal = _Journal(problem, flows.meshes, pause, resumed)
    for mesh in journal.meshes_left():
        # 1. The coarse flow records the crosstalk, as far down as the next steps tell it to.
        coarse = journal.start_or_resume(flows, mesh)
        # 2. The search finds the peaks of each branch, unless those of the last mesh still hold.
        contest = _inherited_peaks(coarse, journal) or _search(coarse, journal)
        # 3. The contest tells at what scale the first of them diverges, and which leads there.
        contest, outcome = _first_to_diverge(coarse, contest, journal.floor)
        # 4. The mesh before this one must agree.
        coarser = journal.last_outcome() or _on_coarsest(flows, coarse, contest, outcome, journal.floor)
        logger.info("coarse mesh %s: %s at Λ = %.6g", list(mesh.shape), outcome.status, outcome.scale)
        agree = _agree(problem, coarser, outcome)
        if mesh is flows.meshes[-1] or (agree and not _may_be_by_accident(problem, flows.meshes, outcome)):
            break
        journal.move_on(coarser, outcome)

    # 5. The error bar comes from variants of the contest, and doubts from signs that any of this has failed.
    judge_bonds = problem.method.bond_length == "auto"  # bonds that the user gives are meant as they are
    trust = errors_of_automatic(contest, coarser, outcome, coarse.crossing, judge_bonds)
    ending = _ending(problem, coarse, contest, outcome, trust)
    trust.doubts = alarms(
        outcome,
        disagreeing=None if agree else coarser,
        coarse_divergence=coarse.state.scale if coarse.diverged else None,
        largest=ending.columns["vertex_max"].max() / problem.flow.diverge_at,
        policy=problem.policy,
    )
    warn_of(ending.warnings)
    return ending


def _search(coarse: CoarseFlow, journal: "_Journal") -> Contest:
    """From the coarse flow's maxima, or from where a checkpoint left off. Returns the peaks' contest."""
    flow, policy = journal.problem.flow, journal.problem.policy
    goal = Goal(flow.diverge_at, flow.start, flow.stop, _floor_of_peaks(journal.problem))
    search = PeakSearch(coarse.track, goal, policy, cooper=True)
    if journal.search is None or not journal.search.followed:
        journal.search = None
        sharpest = max(search.scale_of(policy.seed_level), flow.stop)
        coarse.reach(sharpest)
        journal.search = search.seeds_from(coarse.state_at(sharpest).rows.local)
    while not search.is_done(journal.search):
        coarse.pause()
        coarse.reach(search.next_scale(journal.search))
        search.step(journal.search)
    return Contest(coarse.track, journal.search.contenders(policy), policy, cooper=True)


def _inherited_peaks(coarse: CoarseFlow, journal: "_Journal") -> Contest | None:
    """The contest among those of a finished search, if they were located near this mesh's Λc."""
    search, policy = journal.search, journal.problem.policy
    if search is None or search.followed:
        return None
    peaks = search.contenders(policy)
    contest = Contest(coarse.track, peaks, policy, cooper=True)
    if not journal.last_outcome() or all(peak.last_scale for peak in peaks):
        return contest  # they are this mesh's own, or were all left behind
    located = max(search.ceiling, journal.floor)
    lowest = max(journal.floor, located * exp(-2 * policy.moved))
    return (
        contest if abs(log((coarse.crossing(contest, lowest) or lowest) / located)) <= policy.moved else None
    )


def _floor_of_peaks(problem: Problem) -> float:
    """The lowest scale to which a peak is followed. Pairing at q = 0 always goes down to `stop`."""
    model = problem.model
    is_dear = model.dimension == 3 and model.orbitals > 1
    return problem.policy.floor_in_3d * model.energy_unit() if is_dear else 0.0


def _first_to_diverge(coarse: CoarseFlow, contest: Contest, floor: float) -> tuple[Contest, Outcome]:
    """Also returns the contest as it stands once its leader has moved to a more symmetric momentum."""
    crossed = coarse.crossing(contest, floor)
    if crossed is None:
        return contest, Outcome.regular(coarse.mesh, floor, contest.track.flow)
    coarse.reach((1 - contest.policy.same_scale) * crossed)
    contest, scale = contest.preferring_symmetry(crossed)
    return contest, Outcome(coarse.mesh, "diverged", scale, contest.leader(scale))


def _on_coarsest(
    flows: CoarseFlows, coarse: CoarseFlow, contest: Contest, outcome: Outcome, floor: float
) -> Outcome:
    """Where the same peaks diverge with the crosstalk of the first mesh, which is too coarse to search on."""
    coarsest = flows.start(flows.meshes[0], keep=lambda *_: coarse.pause(), longer=False)
    variant = contest.variant(coarsest.track, contest.peaks)
    lowest = max(floor, contest.policy.depth_of_second_flow * outcome.scale)
    if crossed := coarsest.crossing(variant, lowest):
        return Outcome(coarsest.mesh, "diverged", crossed, variant.leader(crossed))
    return Outcome.regular(coarsest.mesh, lowest, contest.track.flow)


def _agree(problem: Problem[Tufrg], coarser: Outcome, finer: Outcome) -> bool:
    """Whether the error that the finer mesh leaves in ln Λc is small enough."""
    policy = problem.policy
    depth = log(problem.model.energy_unit() / finer.scale) / policy.sensitive
    if depth <= 1:
        return mesh_error(coarser, finer, USUAL_ORDER) <= policy.mesh_tolerance
    # With automatic bonds their error is the larger by far down here, and a finer mesh would be wasted.
    order = USUAL_ORDER if problem.method.bond_length == "auto" else SLOWEST_ORDER
    return mesh_error(coarser, finer, order) <= policy.mesh_tolerance * depth**2


def _may_be_by_accident(problem: Problem, meshes: list[Mesh], outcome: Outcome) -> bool:
    """Whether the first two meshes agree on a peak that is too sharp for either."""
    is_sharp = outcome.scale < problem.policy.sharp * problem.model.energy_unit()
    return outcome.mesh is meshes[1] and outcome.diverged and is_sharp


def _ending(problem: Problem, coarse: CoarseFlow, contest: Contest, outcome: Outcome, trust: Trust) -> Ending:
    """The riders' matrices and history, and the coarse flow's vertex for the maps over the zone."""
    scale, solver = outcome.scale, coarse.solver
    peaks, columns = final_peaks(contest, scale, problem.policy.resting * problem.model.energy_unit())
    return Ending(
        vertex=replace(solver.vertex(coarse.state_at(scale).rows), peaks=peaks),
        columns=columns,
        status=outcome.status,
        critical_scale=scale if outcome.diverged else nan,
        final_scale=scale,
        resolved_scale=scale if outcome.status == "mesh limit" else 0.0,
        warnings=solver.warnings,
        trust=trust,
    )


class _Journal:
    """What one mesh hands to the next: the `search`, and the outcomes so far.

    With the present coarse flow and its tape, that is what a checkpoint holds.
    """

    def __init__(self, problem: Problem, meshes: list[Mesh], pause: Pause, resumed: State | None) -> None:
        self.problem, self._meshes, self._pause = problem, meshes, pause
        self.search: SearchState | None = None
        self._outcomes: list[Outcome] = []  # on the meshes before the present one, once there are two
        self._resumed: State | None = None
        if resumed and resumed.notes:
            self._resumed = resumed
            self._restore(resumed.notes)
        elif resumed:
            logger.warning("warning: the checkpoint holds no tape, and the flow starts afresh.")

    def _restore(self, notes: Notes) -> None:
        if "search" in notes:
            self.search = SearchState.restore(notes["search"])
        scales = notes["meshes"]["scales"].tolist()
        floors = (self.problem.flow.stop, _floor_of_peaks(self.problem))
        if len(scales) > 1:
            self._outcomes = [
                Outcome.regular(mesh, scale, self.problem.flow)
                if scale in floors
                else Outcome(mesh, "diverged", scale)
                for mesh, scale in zip(self._meshes, scales)
            ]

    @property
    def floor(self) -> float:
        """The lowest scale down to which all that can diverge is known."""
        cut_short = self.search and self.search.cut_short
        return _floor_of_peaks(self.problem) if cut_short else self.problem.flow.stop

    def meshes_left(self) -> list[Mesh]:
        """The first mesh only serves to compare the second with."""
        return self._meshes[max(1, len(self._outcomes)) :]

    def last_outcome(self) -> Outcome | None:
        return self._outcomes[-1] if self._outcomes else None

    def move_on(self, coarser: Outcome, outcome: Outcome) -> None:
        self._outcomes = [*self._outcomes[:-1], coarser, outcome]

    def start_or_resume(self, flows: CoarseFlows, mesh: Mesh) -> CoarseFlow:
        coarse = flows.start(mesh, self._keep)
        if self._resumed:
            coarse.resume(self._resumed)
            self._resumed = None
        return coarse

    def _keep(self, state: State, tape: Tape) -> None:
        def notes() -> Notes:
            search = {"search": self.search.arrays()} if self.search else {}
            scales = np.array([outcome.scale for outcome in self._outcomes])
            return search | {"tape": tape.arrays(), "meshes": {"scales": scales}}

        self._pause(state, notes, (len(self._outcomes), state.steps, self.search.level if self.search else 0))
