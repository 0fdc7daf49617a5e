"""The search for peaks, with riders as its landscapes."""

import logging
from dataclasses import replace
from functools import cache, partial
from math import log

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.pinned import pinned_momenta
from frgcore.model.symmetry.invariance import flips_spins_with_time
from frgcore.parallel import world
from frgcore.solvers.continuum.loops import Transfer
from frgcore.solvers.policy import Policy
from frgcore.solvers.propagators.velocities import neighbour_steps
from frgcore.solvers.riders.branches import Branch
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.site_kinds import SiteKinds
from frgcore.solvers.riders.track import Track
from frgcore.solvers.search.landscape import FirstMesh, Growth, Heights, Survey, Terrain
from frgcore.solvers.search.search import Goal, Search, SearchState

logger = logging.getLogger("frgcore")


class PeakSearch(Search):
    """From the mesh on which the track was recorded. Collective.

    Pairing at q = 0 needs no search. With `cooper` it rides along, and ends the descent if it diverges.
    """

    def __init__(self, track: Track, goal: Goal, policy: Policy, cooper: bool) -> None:
        self._track = track = replace(track, step=policy.stride * track.step)
        model, group, branches = track.model, track.tape.solver.group, track.branches
        self._kinds = [SiteKinds(model, track.crosstalk.packing, branch.channels[0]) for branch in branches]
        # A density wave at −q is the Hermitian conjugate of that at q. With time reversal, pairs at rest have
        # the largest loop.
        terrains = [
            Terrain(
                partial(_survey, track, branch, kinds),
                is_even=not branch.pairing,
                peaks_at_rest=branch.pairing and flips_spins_with_time(model),
            )
            for branch, kinds in zip(branches, self._kinds)
        ]
        first = FirstMesh(
            group, *neighbour_steps(track.propagator, group.mesh), pinned_momenta(model.lattice)
        )
        super().__init__(terrains, first, goal, policy)
        self._at_rest = (0.0,) * model.dimension
        self._cooper = [
            Riders(track, branch.channels, np.array([self._at_rest]), remember=True)
            for branch in branches
            if branch.pairing and cooper
        ]

    def seeds_from(self, state: NDArray) -> SearchState:
        """From this rank's rows of a state of the recorded flow."""
        solver, heights = self._track.tape.solver, []
        for branch, kinds in zip(self._track.branches, self._kinds):
            elements = branch.elements_on_mesh(solver, state)
            table = np.column_stack([abs(elements).max(axis=1), kinds.heights(elements)])
            table = np.concatenate(world().gather(table))
            heights.append(Heights(branch.on_mesh(solver, state), table[:, 0], table[:, 1:]))
        return self.seeds(heights)

    def step(self, state: SearchState) -> None:
        """The tape must hold `next_scale`."""
        scale, branches = self.next_scale(state), self._track.branches
        for rider in self._cooper:
            state.ceiling = rider.crossing(self._track.flow.diverge_at, scale) or state.ceiling
        super().step(state)
        logger.info("peaks: %d followed at Λ = %.3g", len(state.followed), max(scale, state.ceiling))
        kept = [Transfer(branches[peak.branch].pairing, peak.q) for peak in state.followed + state.finished]
        self._track.loops.keep_only([Transfer(True, self._at_rest), *kept])


def _survey(track: Track, branch: Branch, kinds: SiteKinds, q: NDArray, scale: float, limit: float) -> Survey:
    """A `Landscape`. Its numbers are those of rank 0, so that all ranks go the same way."""
    riders = Riders(track, branch.channels, q)
    crossed = riders.crossing(limit, scale)
    scale = crossed or scale
    own = riders.own(scale)
    largest, elements = riders.largest(own).max(axis=1), branch.elements(riders.elements(own))
    loudness = np.minimum(largest, riders.sizes(elements))
    heights = world().broadcast((branch.strengths(own), largest, loudness, kinds.heights(elements)))

    @cache
    def prospects_and_loops() -> tuple[NDArray, NDArray]:
        loops = riders.loops(scale, 2 * scale, 4 * scale)
        return riders.prospects(scale), loops

    @cache
    def growth(row: int) -> Growth:
        prospects, loops = prospects_and_loops()
        return branch.growth(prospects[:, row], loops[row])

    def growth_on_kinds() -> NDArray:
        if not kinds:
            return np.zeros(0)
        prospects, loops = prospects_and_loops()
        wholes = np.array([branch.elements(riders.elements(each)) for each in prospects])
        products = wholes[:, None] * riders.elements(loops)  # (prospect, scale, riders, elements)
        return world().broadcast(log(2) * kinds.heights(products.reshape(-1, wholes.shape[-1])).max(axis=0))

    return Survey(scale, crossed is not None, *heights, growth, growth_on_kinds)
