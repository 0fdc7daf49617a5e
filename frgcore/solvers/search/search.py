"""Finding the peaks of each branch anywhere in the zone, and following them down in Λ.

A peak is about Λ/v wide. So each time the scale is halved, so is the spacing of a grid of momenta, and riders
on that grid climb from the last peaks to the new ones. A peak is left behind once its measured growth shows
that it cannot reach the threshold. When one has reached it, only the spacing shrinks further.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.pinned import pinned_momenta
from frgcore.model.symmetry.invariance import flips_spins_with_time
from frgcore.parallel import world
from frgcore.solvers.continuum.loops import Transfer
from frgcore.solvers.propagators.velocities import neighbour_steps
from frgcore.solvers.riders.branches import Branch, flowing_branches
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.site_kinds import SiteKinds
from frgcore.solvers.riders.track import Track
from frgcore.solvers.search.climb import Climb, Point, SearchMesh
from frgcore.solvers.search.outlook import Outlook
from frgcore.solvers.search.search_state import CONTENDER, NOTHING, STRENGTH, Peak, SearchState
from frgcore.solvers.tufrg.solver import ChannelSolver

logger = logging.getLogger("frgcore")

_WIDTH = 1.5  # the grid's spacing, as an energy, in units of the scale
_FORMED = 0.25  # of `start`, where the vertex is bare and has no peaks
_LONGER_STEPS = 2  # their error is nearly the same at neighbouring momenta
_FOLLOWED, _FOLLOWED_ELEMENTS = 5, 2  # maxima of a branch's strength, and of each of its other heights
_PROMISING = 0.8  # of the highest: from there on, a seed is climbed from and not just watched
_EARLY_LEVELS = 2  # on finer grids the way from a seed is long, and only the highest takes it
_FINEST_LEVEL = 40  # finer grids would be lost in rounding

# The search is more thorough where an octave covers at least these shares of the way to a pole.
_KIND_GROWTH = 0.15  # a kind of site is searched on its own
_RIDGE_GROWTH = 0.25  # ridges are explored on further grids than the first


class Effort(NamedTuple):
    """Peaks are located until Λc has a relative error of `precision`. A ridge gets so many points at most.

    If a branch is the known `winner`, its ridges are spared while its summits' growth does not slow down.
    """

    precision: float
    ridge_points: int
    winner: Branch | None = None


class Search:
    """Collective. The grid of level ℓ is the mesh of `group`, refined 2^ℓ times.

    It asks what diverges above the scale `end`, and follows peaks no lower than `floor`.
    """

    def __init__(self, track: Track, group: Group, end: float, floor: float, effort: Effort) -> None:
        assert track.flow.diverge_at
        model, self._threshold = track.model, track.flow.diverge_at
        self._track = replace(track, step=_LONGER_STEPS * track.step)
        self._group, self._effort = group, effort
        self._end, self._floor = end, max(end, floor)
        self._branches = flowing_branches(model.spin, track.flowing)
        packing = track.crosstalk.packing
        self._kinds = [SiteKinds(model, packing, branch.channels[0]) for branch in self._branches]
        self._steps, self._spacing = neighbour_steps(model, group.mesh)
        self._pinned = pinned_momenta(model.lattice)
        self._reverses_time = flips_spins_with_time(model)

    def scale_of(self, level: int) -> float:
        """The lowest scale whose peaks the grid of a level resolves, but one at which peaks have formed."""
        assert self._track.flow.start
        return min(self._spacing / 2**level / _WIDTH, _FORMED * self._track.flow.start)

    def seeded(self, solver: ChannelSolver, state: NDArray) -> SearchState:
        """Start from the pinned momenta, and from each branch's highest local maxima on the solver's mesh.

        With several orbitals an eigenvalue can be flat over a plateau, at whose rim a peak forms later. The
        largest element shows that place earlier, so its maxima count too.
        """
        momenta, seeds = self._group.mesh.momenta[self._group.irreducible].tolist(), []
        for index, branch in enumerate(self._branches):
            strengths, elements = branch.on_mesh(solver, state), branch.elements_on_mesh(solver, state)
            heights = np.column_stack([abs(elements).max(axis=1), self._kinds[index].heights(elements)])
            loudness, *on_kinds = np.concatenate(world().gather(heights)).T
            maxima = {kind: self._maxima(values, _FOLLOWED_ELEMENTS) for kind, values in enumerate(on_kinds)}
            maxima[STRENGTH] = self._maxima(strengths, _FOLLOWED) + self._maxima(loudness, _FOLLOWED_ELEMENTS)
            for which, rows in maxima.items():
                seeds += [Peak(index, tuple(momenta[row]), strengths[row], summit_of=which) for row in rows]
            seeds += [Peak(index, tuple(q), -np.inf, summit_of=NOTHING) for q in self._pinned.tolist()]
        return SearchState(seeds)

    def _maxima(self, values: NDArray, most: int) -> list[int]:
        """The irreducible momenta at which no neighbour is higher, the highest first."""
        group, mesh = self._group, self._group.mesh
        around = group.star[mesh.index(mesh.points[group.irreducible, None] + self._steps)]
        maxima = np.flatnonzero(values >= values[around].max(axis=1))
        return maxima[np.argsort(-values[maxima], kind="stable")][:most].tolist()

    def run(self, state: SearchState, pause: Callable[[], None], with_cooper: bool = True) -> None:
        """Until no peak is left to follow. Pairing at q = 0 needs no search, but ends it if it diverges."""
        pairing = [branch for branch in self._branches if branch.pairing and with_cooper]
        at_rest = np.zeros((1, self._track.model.dimension))
        cooper = Riders(self._track, pairing[0].channels, at_rest, remember=True) if pairing else None
        while state.followed and state.level < _FINEST_LEVEL:
            pause()
            level, followed = state.level + 1, []
            crossed = cooper.crossing(self._threshold, self._scale(state, level)) if cooper else None
            if crossed:
                state.ceiling = crossed
            # The strongest branch first: if it diverges, the others need not go so far down.
            by_strength = sorted(state.followed, key=lambda peak: -peak.strength)
            for index in dict.fromkeys(peak.branch for peak in by_strength):
                followed += self._advance(state, level, [p for p in by_strength if p.branch == index])
            state.level, state.followed = level, followed
            logger.info("peaks: %d followed at Λ = %.3g", len(followed), self._scale(state, level))
            kept = [
                Transfer(self._branches[peak.branch].pairing, peak.q) for peak in followed + state.finished
            ]
            self._track.loops.keep_only([Transfer(True, tuple(at_rest[0].tolist())), *kept])

    def _scale(self, state: SearchState, level: int) -> float:
        return max(self.scale_of(level), self._floor, state.ceiling)

    def _advance(self, state: SearchState, level: int, peaks: list[Peak]) -> list[Peak]:
        """One level for the peaks of one branch. Returns those to follow, and finishes the others."""
        index, scale = peaks[0].branch, self._scale(state, level)
        branch = self._branches[index]
        grid = SearchMesh(self._group, level, self._steps, branch.pairing)
        climb = Climb(self._track, branch, self._kinds[index], grid, scale, diverged=scale == state.ceiling)
        outlook = Outlook(climb, self._threshold, max(self._end, state.ceiling), self._effort.precision)
        # With time reversal, pairs at rest have the largest loop, so no peak can leave q = 0.
        settled = [(0,) * len(grid.sides)] if branch.pairing and self._reverses_time else []
        starts = [point for point in grid.nearest([peak.q for peak in peaks]) if point not in settled]
        if not starts:
            return []
        climb.read(starts)
        pinned = grid.nearest(self._pinned)
        hopeful = [point for point in starts if outlook.can_diverge(point, on_peak=point in pinned)]
        if (strongest := max(starts, key=climb.strength)) not in hopeful:
            state.finished.append(replace(self._peak(index, climb, strongest), last_scale=climb.scale))
        # A seed's own peak may form only lower down, so it is watched even after its climber has left it.
        seeds = [point for point in hopeful if point in pinned or grid.is_on_first_mesh(point)]
        watched = [self._peak(index, climb, each, NOTHING) for each in seeds if self._goes_on(state, climb)]

        growths = climb.growth_on_kinds() if self._kinds[index] and not settled else []
        kinds = [kind for kind, growth in enumerate(growths) if growth >= _KIND_GROWTH]
        found = self._summits(outlook, kinds, peaks, starts, hopeful)
        if climb.diverged:
            state.ceiling, loudest = climb.scale, self._peak(index, climb, climb.loudest())
            if all(climb.loudest() not in each for each in found.values()) and loudest.share >= CONTENDER:
                state.finished.append(loudest)
        found = {which: [each for each in summits if each not in settled] for which, summits in found.items()}
        return watched + self._sort_summits(state, index, outlook, found)

    def _goes_on(self, state: SearchState, climb: Climb) -> bool:
        """Whether the next level is at a lower scale."""
        return climb.scale > max(self._floor, state.ceiling)

    def _summits(
        self, outlook: Outlook, kinds: list[int], peaks: list[Peak], starts: list[Point], hopeful: list[Point]
    ) -> dict[int, list[Point]]:
        """Those of the element on each of these kinds of site, and of the strength.

        Each height is climbed from its own former `peaks`, and from the `hopeful` starts where it is highest.
        The summits of one height serve the next as further starts. All their neighbours have been read.
        """
        climb, level, found = outlook.climb, outlook.climb.grid.level, {}
        further: list[Point] = []
        for which in [*kinds, STRENGTH]:
            climb.read(starts + further)
            height = climb.height(which)
            former = climb.grid.nearest([peak.q for peak in peaks if peak.summit_of == which])
            split = [point for point in former if level > 1 and point in starts and outlook.has_split(point)]
            least = max(map(height, starts + further)) * (_PROMISING if level <= _EARLY_LEVELS else 1)
            promising = [point for point in hopeful + further if height(point) >= least]
            summits = climb.summits([each for each in former if each in hopeful + split] + promising, height)
            if self._shows_more_along_ridges(climb, summits):
                summits = climb.ridge(summits, height, self._effort.ridge_points)
            found[which] = summits[: _FOLLOWED if which == STRENGTH else _FOLLOWED_ELEMENTS]
            further += found[which]
        climb.read_around(further)
        return found

    def _shows_more_along_ridges(self, climb: Climb, summits: list[Point]) -> bool:
        level = climb.grid.level
        if climb.scale >= 2 * self.scale_of(level):  # the grid is much finer than the peaks are wide
            return False
        if level == 1:
            return True
        growths = [climb.growth(point) for point in summits]
        if climb.branch == self._effort.winner and all(present >= above for present, above, _ in growths):
            return False
        return any(present >= _RIDGE_GROWTH for present, _, _ in growths)

    def _sort_summits(
        self, state: SearchState, index: int, outlook: Outlook, found: dict[int, list[Point]]
    ) -> list[Peak]:
        """Those to follow to the next level. The others are left behind, or are located well enough."""
        climb, followed = outlook.climb, []
        others = [peak.strength for peak in state.followed + state.finished if peak.branch != index]
        leading = max([*map(climb.strength, found[STRENGTH]), *others], default=0.0)
        for which, point in [(which, point) for which, summits in found.items() for point in summits]:
            peak = self._peak(index, climb, point, which)
            if self._goes_on(state, climb):
                if outlook.can_diverge(point):
                    followed.append(peak)
                else:
                    state.finished.append(replace(peak, last_scale=climb.scale))
            elif outlook.is_located(point, leading) if which == STRENGTH else outlook.is_flat(point, which):
                state.finished.append(peak)
                if self._floor > self._end and not state.ceiling:
                    state.cut_short |= outlook.can_diverge(point)
            else:
                followed.append(peak)
        return followed

    def _peak(self, index: int, climb: Climb, point: Point, summit_of: int = STRENGTH) -> Peak:
        element = climb.largest if summit_of in (STRENGTH, NOTHING) else climb.height(summit_of)
        share = element(point) / self._threshold
        return Peak(index, climb.grid.momentum(point), climb.strength(point), share, summit_of=summit_of)
