"""The flows on coarse meshes, with smoothed loops, that riders take their crosstalk from."""

from collections.abc import Callable
from copy import deepcopy
from functools import lru_cache, partial
from math import exp

from frgcore.basis.bonds import Bonds
from frgcore.config.method import ACCURACY, Tufrg
from frgcore.flow.adaptive import has_diverged, integrate_adaptive
from frgcore.flow.interface import Problem
from frgcore.flow.state import State
from frgcore.flow.trust import Outcome
from frgcore.parallel import Rows
from frgcore.solvers.coarse.loops import NearGreen, needed_reach
from frgcore.solvers.coarse.solver import CoarseSolver
from frgcore.solvers.coarse.tiers import Tier, tiers_of
from frgcore.solvers.continuum.integrals import Accuracy, RungGreen
from frgcore.solvers.continuum.loops import PointLoops
from frgcore.solvers.continuum.rational import has_few_moments
from frgcore.solvers.continuum.rungs import Depth
from frgcore.solvers.leading_pairings import Pairings
from frgcore.solvers.pairing.shell import FermiShell
from frgcore.solvers.pairing.spectrum import bond_spectrum, cooper_spectrum, has_tail
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.riders.final import Ride
from frgcore.solvers.riders.sizes import AtomBlocks
from frgcore.solvers.riders.track import Track, riders_step
from frgcore.solvers.tufrg.bond_choice import Shells
from frgcore.solvers.tufrg.vertex import BondVertex

_STRETCH = 1.0  # in ln Λ: the flow goes on by such stretches, as far as it is asked for
_STRETCHES_KEPT = 4
_LONGEST_STEP = 0.71  # in ln Λ; its loops cost no more at low scales
_LOOSER = 5.0  # its tolerance may be looser than the flow's, since only sums over its momenta are used

# With automatic bonds, whose error is far larger, and in a rough flow, these grow further: the tolerance, up
# to the loosest; the longest step; and that of the riders. A tighter accuracy takes that back in proportion.
_HASTY_TOLERANCE, _LOOSEST, _HASTY_STEP, _HASTY_RIDERS = 20.0, 1e-2, 2.0, 1.5

Keep = Callable[[State, Tape], None]  # is offered a coarse flow for a checkpoint


class CoarseFlows:
    """The `tiers` that a point may try, and what flows on them share: G, and the riders' loops."""

    def __init__(self, problem: Problem[Tufrg]) -> None:
        model, propagator, method = problem.model, problem.propagator, problem.method
        self.problem, self.tiers = problem, tiers_of(model, propagator, method)
        self._on_rungs = RungGreen(
            propagator, problem.flow, Depth.of(model, propagator), Accuracy(), method.symmetry
        )
        self._loops: dict[Bonds, PointLoops] = {}
        self._green: NearGreen | None = None
        self._shell_at = lru_cache(maxsize=1)(partial(FermiShell, model))

    @property
    def have_moments(self) -> bool:
        """Whether the riders' loops have the route whose cost grows only as a power of ln Λ."""
        rational, bonds = self._on_rungs.rational, self.tiers.first.long or self.tiers.first.bonds
        return rational is not None and has_few_moments(rational, 2 * bonds.reach)

    def start(self, tier: Tier, keep: Keep, is_rough: bool = False) -> "CoarseFlow":
        problem, reach = self.problem, needed_reach(self.problem.propagator, tier.mesh, tier.bonds)
        if self._green is None or (2 * reach >= self._green.box.extent).any():
            self._green = NearGreen(problem.propagator, reach, problem.method.symmetry)
        return CoarseFlow(
            problem,
            tier,
            self._green,
            self._loops_of,
            self._shell_at,
            keep,
            tier not in self.tiers.coarser,
            is_rough,
        )

    def start_beside(self, running: "CoarseFlow", tier: Tier, outcome: Outcome) -> "CoarseFlow":
        """A short one that is not saved: it pauses for a checkpoint of the `running` one.

        If the `outcome` of that is regular, this one need only tell whether it diverges.
        """
        return self.start(tier, keep=lambda *_: running.pause(), is_rough=not outcome.diverged)

    def _loops_of(self, bonds: Bonds) -> PointLoops:
        if bonds not in self._loops:
            self._loops[bonds] = PointLoops(self._on_rungs, bonds)
        return self._loops[bonds]


class CoarseFlow:
    """It runs only as far down as it is told to, and never below `lowest`. Collective.

    Riders read what it has recorded: with its own bonds from its `track`, and with the tier's longer ones
    from `medium` and `long`. They cannot make it go on. Only a flow that `may_be_last` needs an error bar.
    """

    def __init__(
        self,
        problem: Problem[Tufrg],
        tier: Tier,
        green: NearGreen,
        loops_of: Callable[[Bonds], PointLoops],
        shell_at: Callable[[float], FermiShell],
        keep: Keep,
        may_be_last: bool,
        is_rough: bool,
    ) -> None:
        model, flow, self.tier, self._keep = problem.model, problem.flow, tier, keep
        self._shell_at, self._vertices, self._pairings = (
            shell_at,
            dict[float, BondVertex](),
            dict[float, Pairings | None](),
        )
        self.lowest = min(green.lowest, flow.start / 2)
        haste = min((problem.method.accuracy or ACCURACY) / ACCURACY, 1.0) if tier.long or is_rough else 0.0
        tolerance, self._longest = _LOOSER * flow.tolerance, _LONGEST_STEP * _HASTY_STEP**haste
        self._flow = flow.model_copy(
            update={
                "diverge_at": problem.policy.coarse_threshold * flow.diverge_at,
                "tolerance": max(tolerance, min(tolerance * _HASTY_TOLERANCE**haste, _LOOSEST)),
                "stop": self.lowest,
            }
        )
        self.solver = CoarseSolver(model, green, problem.method, self._flow, tier)
        self.state, self._earlier = State(self.solver.initial(), flow.start), list[State]()
        long_bonds = [bonds for bonds in (tier.long, tier.medium) if bonds]
        shells = Shells.of(model, problem.method) if may_be_last and not long_bonds else None
        self.tape = Tape(self.solver, long_bonds, shells)
        self.track, *longer = (
            Track(
                flow,
                self.tape,
                crosstalk,
                loops_of(crosstalk.bonds),
                riders_step(flow) * _HASTY_RIDERS**haste,
                any_basis=bool(tier.long) and AtomBlocks.are_needed(model),
            )
            for crosstalk in (self.tape.kept, *self.tape.reaching)
        )
        self.long, self.medium = (longer[0], longer[-1]) if longer else (self.track, self.track)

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
                self.solver, self._flow, self.state, self.pause, self.tape.record, until, self._longest
            )

    def crossing(self, contest: Contest, down_to: float) -> float | None:
        """As `Contest.crossing`, with this flow one stop ahead of the riders and no further."""
        contest.expect(down_to)
        for stop in contest.track.stops(down_to):
            self.pause()  # long riders take their time
            self.reach(stop)
            if crossed := contest.crossing_above(stop):
                return crossed
        return None

    def outcome(self, contest: Contest, down_to: float) -> Outcome:
        if crossed := self.crossing(contest, down_to):
            return Outcome(self.tier.mesh, "diverged", crossed, contest.leader(crossed))
        return Outcome.regular(self.tier.mesh, down_to, self.track.flow)

    def vertex_at(self, scale: float) -> BondVertex:
        if scale not in self._vertices:
            self._vertices = {scale: self.solver.vertex(self.state_at(scale).rows)}
        return self._vertices[scale]

    def pairings(self, contest: Contest, scale: float) -> Pairings | None:
        """The gap equation on the bonds of a contest's pairs at rest, if it has those, and beyond them."""
        if scale not in self._pairings:
            cooper = next(filter(contest.is_cooper, contest.peaks), None)
            self._pairings[scale] = self._solve_gap(Ride(contest.rider(cooper), scale)) if cooper else None
        return self._pairings[scale]

    def _solve_gap(self, ride: Ride) -> Pairings:
        model, bonds, scale = self.solver.model, ride.rider.track.crosstalk.bonds, ride.last
        whole, density = ride.between(bonds, ride.rider.whole(scale))[0], ride.density(bonds, scale)
        if not has_tail(self.solver.propagator, self.solver.equations.channels, self._flow.start):
            return bond_spectrum(model, bonds, whole, density, self.tier.mesh)
        shell = self._shell_at(scale)
        return cooper_spectrum(shell, self.vertex_at(scale), bonds, whole, density, smoothed=True)

    def state_at(self, scale: float) -> State:
        """The state at a scale that it has reached, or where it ended above that."""
        above = [state for state in (*self._earlier, self.state) if state.scale >= max(scale, self.lowest)]
        state = _copy(above[-1]) if above else State(self.solver.initial(), self._flow.start)
        if state.scale > max(scale, self.state.scale):  # else it is there, or the flow has ended
            flow = self._flow.model_copy(update={"stop": max(scale, self.lowest)})
            integrate_adaptive(self.solver, flow, state, self.pause, longest=self._longest)
        return _copy(state)  # lets go of the integrator's workspace


def _copy(state: State) -> State:
    return State(
        Rows(state.rows.local.copy(), state.rows.total), state.scale, state.step, deepcopy(state.history)
    )
