"""The flow on a coarse mesh, with smoothed loops, that riders take their crosstalk from."""

from collections.abc import Callable
from copy import deepcopy
from math import exp

from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import Flow
from frgcore.config.method import Tufrg
from frgcore.flow.adaptive import integrate_adaptive
from frgcore.flow.state import State
from frgcore.model.model import Model
from frgcore.parallel import Rows, world
from frgcore.solvers.coarse.loops import NearGreen, SmoothedLoops
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.tufrg.solver import ChannelSolver

_STRETCH = 1.0  # in ln Λ: the flow goes on by such stretches, as far as it is asked for
_STRETCHES_KEPT = 4
_LONGEST_STEP = 0.71  # in ln Λ; its loops cost no more at low scales
_OVERSHOOT = 2.0  # of diverge_at: the riders at the true peak are to get there first
_AT_THRESHOLD = 0.999  # the integrator ends within rounding of the threshold, on either side
_LOOSER = 5.0  # its tolerance may be looser than the flow's, since only sums over its momenta are used


class Background:
    """Collective. It runs only as far down as it is asked, and never below `green.lowest`."""

    def __init__(
        self,
        model: Model,
        method: Tufrg,
        flow: Flow,
        mesh: Mesh,
        bonds: Bonds,
        green: NearGreen,
        pause: Callable[[], None],
        longer: bool,
    ) -> None:
        assert flow.start and flow.diverge_at
        self._start, self._pause, self.lowest = flow.start, pause, min(green.lowest, flow.start / 2)
        self._flow = flow.model_copy(
            update={
                "diverge_at": _OVERSHOOT * flow.diverge_at,
                "tolerance": _LOOSER * flow.tolerance,
                "stop": self.lowest,
            }
        )
        group = Group.of(model, mesh, method.symmetry).keeping(bonds)
        loops = SmoothedLoops(model, bonds, group, green, world().share(len(group.irreducible)))
        self.solver = ChannelSolver(model, bonds, group, method.channels, self._flow, loops, loops)
        self.state = State(self.solver.initial(), flow.start)
        self.tape = Tape(self.solver, longer)
        self._earlier: list[State] = []

    @property
    def diverged(self) -> bool:
        assert self._flow.diverge_at
        return (
            self.state.steps > 0
            and self.state.history["vertex_max"][-1] > _AT_THRESHOLD * self._flow.diverge_at
        )

    def values(self, scale: float) -> NDArray:
        """The tape's values. Below `lowest` they drift on to their limit, which is linear in Λ."""
        self.reach(scale)
        return self.tape.at(scale, drift=not self.diverged)

    def reach(self, scale: float) -> None:
        """Flow on until the tape holds this scale."""
        while not self.diverged and (not self.tape.scales or self.tape.scales[-1] > max(scale, self.lowest)):
            self._earlier = [*self._earlier[1 - _STRETCHES_KEPT :], _copy(self.state)]
            until = self.state.scale * exp(-_STRETCH)
            integrate_adaptive(
                self.solver, self._flow, self.state, self._pause, self.tape.record, until, _LONGEST_STEP
            )

    def state_at(self, scale: float) -> State:
        """The state at a scale, or where the flow ended above it."""
        self.reach(scale)
        above = [state for state in (*self._earlier, self.state) if state.scale >= max(scale, self.lowest)]
        state = _copy(above[-1]) if above else State(self.solver.initial(), self._start)
        if state.scale > max(scale, self.state.scale):  # else it is there, or the flow has ended
            flow = self._flow.model_copy(update={"stop": max(scale, self.lowest)})
            integrate_adaptive(self.solver, flow, state, self._pause, longest=_LONGEST_STEP)
        return _copy(state)  # lets go of the integrator's workspace


def _copy(state: State) -> State:
    return State(
        Rows(state.rows.local.copy(), state.rows.total), state.scale, state.step, deepcopy(state.history)
    )
