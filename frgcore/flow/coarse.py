"""The flows on coarse meshes, with smoothed loops, that riders take their crosstalk from."""

from collections.abc import Callable
from copy import deepcopy
from math import exp

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.config.method import Tufrg
from frgcore.flow.adaptive import has_diverged, integrate_adaptive
from frgcore.flow.interface import Problem
from frgcore.flow.state import State
from frgcore.parallel import Rows
from frgcore.solvers.coarse.loops import NearGreen, needed_reach
from frgcore.solvers.coarse.solver import CoarseSolver, coarse_meshes
from frgcore.solvers.continuum.integrals import Accuracy, RungGreen
from frgcore.solvers.continuum.loops import PointLoops
from frgcore.solvers.continuum.rungs import Depth
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.riders.track import Track, riders_step
from frgcore.solvers.tufrg.bond_choice import chosen_bonds

_STRETCH = 1.0  # in ln Λ: the flow goes on by such stretches, as far as it is asked for
_STRETCHES_KEPT = 4
_LONGEST_STEP = 0.71  # in ln Λ; its loops cost no more at low scales
_LOOSER = 5.0  # its tolerance may be looser than the flow's, since only sums over its momenta are used

Keep = Callable[[State, Tape], None]  # is offered a coarse flow for a checkpoint


class CoarseFlows:
    """The `meshes` that a point may try, and what flows on them share: bonds, G, and the riders' loops."""

    def __init__(self, problem: Problem[Tufrg]) -> None:
        model, propagator, method = problem.model, problem.propagator, problem.method
        self._problem, self._bonds = problem, chosen_bonds(model, None, method)
        self.meshes = coarse_meshes(model, propagator, self._bonds)
        on_rungs = RungGreen(
            propagator, problem.flow, Depth.of(model, propagator), Accuracy(), method.symmetry
        )
        self._loops = PointLoops(on_rungs, self._bonds)
        self._green: NearGreen | None = None

    def start(self, mesh: Mesh, keep: Keep, longer: bool = True) -> "CoarseFlow":
        """With `longer`, its tape also records what longer bonds would be given."""
        problem, reach = self._problem, needed_reach(self._problem.propagator, mesh, self._bonds)
        if self._green is None or (2 * reach >= self._green.box.extent).any():
            self._green = NearGreen(problem.propagator, reach, problem.method.symmetry)
        return CoarseFlow(problem, mesh, self._bonds, self._green, self._loops, keep, longer)


class CoarseFlow:
    """It runs only as far down as it is told to, and never below `lowest`. Collective.

    Riders read what it has recorded from its `track`. They cannot make it go on.
    """

    def __init__(
        self,
        problem: Problem[Tufrg],
        mesh: Mesh,
        bonds: Bonds,
        green: NearGreen,
        loops: PointLoops,
        keep: Keep,
        longer: bool,
    ) -> None:
        flow, self.mesh, self._keep = problem.flow, mesh, keep
        self.lowest = min(green.lowest, flow.start / 2)
        self._flow = flow.model_copy(
            update={
                "diverge_at": problem.policy.coarse_threshold * flow.diverge_at,
                "tolerance": _LOOSER * flow.tolerance,
                "stop": self.lowest,
            }
        )
        self.solver = CoarseSolver(problem.model, green, problem.method, self._flow, mesh, bonds)
        self.state, self.tape = State(self.solver.initial(), flow.start), Tape(self.solver, longer)
        self.track = Track(flow, self.tape, self.tape.kept, loops, riders_step(flow))
        self._earlier: list[State] = []

    def resume(self, state: State) -> None:
        """From a checkpoint."""
        self.state = state
        self.tape.restore(state.notes["tape"])

    def pause(self) -> None:
        self._keep(self.state, self.tape)

    @property
    def diverged(self) -> bool:
        return has_diverged(self.state, self._flow)

    def reach(self, scale: float) -> None:
        """Flow on until the tape holds this scale. Below `lowest` the crosstalk drifts on to its limit."""
        while not self.tape.holds(scale):
            if self.diverged or self.tape.holds(self.lowest):
                self.tape.close(drifts=not self.diverged)
                return
            self._earlier = [*self._earlier[1 - _STRETCHES_KEPT :], _copy(self.state)]
            until = self.state.scale * exp(-_STRETCH)
            integrate_adaptive(
                self.solver, self._flow, self.state, self.pause, self.tape.record, until, _LONGEST_STEP
            )

    def crossing(self, contest: Contest, down_to: float) -> float | None:
        """As `Contest.crossing`, with this flow one stop ahead of the riders and no further."""
        contest.expect(down_to)
        for stop in contest.track.stops(down_to):
            self.reach(stop)
            if crossed := contest.crossing_above(stop):
                return crossed
        return None

    def state_at(self, scale: float) -> State:
        """The state at a scale that it has reached, or where it ended above that."""
        above = [state for state in (*self._earlier, self.state) if state.scale >= max(scale, self.lowest)]
        state = _copy(above[-1]) if above else State(self.solver.initial(), self._flow.start)
        if state.scale > max(scale, self.state.scale):  # else it is there, or the flow has ended
            flow = self._flow.model_copy(update={"stop": max(scale, self.lowest)})
            integrate_adaptive(self.solver, flow, state, self.pause, longest=_LONGEST_STEP)
        return _copy(state)  # lets go of the integrator's workspace


def _copy(state: State) -> State:
    return State(
        Rows(state.rows.local.copy(), state.rows.total), state.scale, state.step, deepcopy(state.history)
    )
