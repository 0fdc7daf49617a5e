"""Finding the peaks of each branch anywhere in the zone, and following them down in Λ.

A peak is about Λ/v wide. So each time the scale is halved, so is the spacing of a grid of momenta, and riders
on that grid climb from the last peaks to the new ones. A peak is left behind once its measured growth shows
that it cannot reach the threshold. When one has reached it, only the spacing shrinks further.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from math import log, log2

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.pinned import pinned_momenta
from frgcore.model.time_reversal import flips_spins_with_time
from frgcore.parallel import world
from frgcore.solvers.continuum.branches import Branch, flowing_branches
from frgcore.solvers.continuum.climb import Climb, Point, SearchMesh
from frgcore.solvers.continuum.loops import Transfer
from frgcore.solvers.continuum.riders import Riders
from frgcore.solvers.continuum.search_state import CONTENDER, NOTHING, STRENGTH, Peak, SearchState
from frgcore.solvers.continuum.site_kinds import SiteKinds
from frgcore.solvers.continuum.track import Track
from frgcore.solvers.continuum.velocities import neighbour_steps
from frgcore.solvers.tufrg.solver import ChannelSolver

logger = logging.getLogger("frgcore")

_WIDTH = 1.5  # the grid's spacing, as an energy, in units of the scale
_FORMED = 0.25  # of `start`, where the vertex is bare and has no peaks
_LONGER_STEPS = 2  # their error is nearly the same at neighbouring momenta
_FOLLOWED, _FOLLOWED_ON_KIND = 5, 2  # maxima of each branch's strength, and of its element on a kind of site
_LEVEL = 0.04  # an element that falls less to the next grid points is within a quarter of that of its top
_PROMISING = 0.8  # of the highest: from there on, a seed is climbed from and not just watched
_EARLY_LEVELS = 2  # on finer grids the way from a seed is long, and only the highest takes it
_SAFETY = 2.0  # on the growth that a peak has left
_DECAY = (0.75, 2.0)  # limits on the ratio of that growth in two octaves: 1/√2 at 2k_F, 2 in a flat band
_COLLAPSE = 0.55  # that ratio, below which growth falls about as fast as Λ or faster
_SEEMING_DECAY = 0.93  # that ratio for a logarithm, seen from half a spacing away
# Shares of the way to a pole in an octave, from which on the search is more thorough.
_KIND_GROWTH = 0.15  # a kind of site is searched on its own
_RIDGE_GROWTH = 0.25  # ridges are explored on further grids than the first
_HOPELESS = 0.9  # of the threshold, or of the leader, for the most that a finer grid could find
_COARSEST_FINAL = 0.007  # spacing, in reciprocal vectors, at which a peak counts as located
_TINY = 1e-12  # stands in for zero in a ratio
_FINEST_LEVEL = 40  # finer grids would be lost in rounding


class Search:
    """Collective. The grid of level ℓ is the mesh of `group`, refined 2^ℓ times.

    It asks what diverges above the scale `end`, follows peaks no lower than `floor`, and locates them until
    Λc has a relative error of `precision`. If a branch is the known `winner`, little depends on
    its further peaks, and its ridges are explored on the first grid only.
    """

    def __init__(
        self,
        track: Track,
        group: Group,
        end: float,
        floor: float,
        precision: float,
        winner: Branch | None = None,
    ) -> None:
        assert track.flow.diverge_at
        model, self._threshold = track.model, track.flow.diverge_at
        self._track = replace(track, step=_LONGER_STEPS * track.step)
        self._group, self._precision, self._winner = group, precision, winner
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
        momenta, seeds = self._group.mesh.momenta[self._group.irreducible], []
        for index, branch in enumerate(self._branches):
            strengths, elements = branch.on_mesh(solver, state), branch.elements(solver, state)
            heights = np.column_stack([abs(elements).max(axis=1), self._kinds[index].heights(elements)])
            loudness, *on_kinds = np.concatenate(world().gather(heights)).T
            rows = dict.fromkeys(
                [*self._maxima(strengths)[:_FOLLOWED], *self._maxima(loudness)[:_FOLLOWED_ON_KIND]]
            )
            maxima = [(STRENGTH, row) for row in rows]
            for kind, values in enumerate(on_kinds):
                maxima += [(kind, row) for row in self._maxima(values)[:_FOLLOWED_ON_KIND]]
            seeds += [
                Peak(index, tuple(momenta[row].tolist()), strengths[row], summit_of=which)
                for which, row in maxima
            ]
            seeds += [Peak(index, tuple(q), -np.inf, summit_of=NOTHING) for q in self._pinned.tolist()]
        return SearchState(seeds)

    def _maxima(self, values: NDArray) -> NDArray:
        """The irreducible momenta at which no neighbour is higher, the highest first."""
        group, mesh = self._group, self._group.mesh
        around = group.star[mesh.index(mesh.points[group.irreducible, None] + self._steps)]
        maxima = np.flatnonzero(values >= values[around].max(axis=1))
        return maxima[np.argsort(-values[maxima], kind="stable")]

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
        # With time reversal, pairs at rest have the largest loop, so no peak can leave q = 0.
        settled = [(0,) * len(grid.sides)] if branch.pairing and self._reverses_time else []
        starts = [point for point in grid.nearest(np.array([p.q for p in peaks])) if point not in settled]
        if not starts:
            return []
        climb.read(starts)
        pinned = grid.nearest(self._pinned)
        hopeful = [each for each in starts if self._can_diverge(climb, each, state.ceiling, each in pinned)]
        if (strongest := max(starts, key=climb.strength)) not in hopeful:
            state.finished.append(self._peak(index, climb, strongest, last_scale=climb.scale))
        # A seed's own peak may form only lower down, so it is watched even after its climber has left it.
        seeds = [point for point in hopeful if point in pinned or not any(x % 2**level for x in point)]
        watched = [
            self._peak(index, climb, point, NOTHING) for point in seeds if self._goes_lower(state, climb)
        ]

        found: dict[int, list[Point]] = {}
        growths = climb.growth_on_kinds(starts) if len(self._kinds[index]) and not settled else []
        for which in [*(kind for kind, growth in enumerate(growths) if growth >= _KIND_GROWTH), STRENGTH]:
            further = [point for summits in found.values() for point in summits]
            climb.read(starts + further)
            former = [peak for peak in peaks if peak.summit_of == which]
            found[which] = self._summits(climb, level, which, former, starts + further, hopeful + further)
        climb.read_around([point for summits in found.values() for point in summits])
        if climb.diverged:
            state.ceiling, loudest = climb.scale, self._peak(index, climb, climb.loudest())
            if all(climb.loudest() not in each for each in found.values()) and loudest.share >= CONTENDER:
                state.finished.append(loudest)
        found = {which: [each for each in summits if each not in settled] for which, summits in found.items()}
        return watched + self._sort_summits(state, index, climb, found)

    def _goes_lower(self, state: SearchState, climb: Climb) -> bool:
        return climb.scale > max(self._floor, state.ceiling)

    def _summits(
        self,
        climb: Climb,
        level: int,
        which: int,
        former: list[Peak],
        starts: list[Point],
        hopeful: list[Point],
    ) -> list[Point]:
        """Those of one height, from its `former` ones and from the highest of the `hopeful` starts."""
        height, grid = climb.height(which), climb.grid
        highest = max(map(height, starts))

        def has_split(point: Point) -> bool:
            """Whether growth has collapsed where a peak was. It may go on right beside it."""
            present, above, _ = climb.growth(point)
            return level > 1 and present < _COLLAPSE * above

        maxima = grid.nearest(np.reshape([peak.q for peak in former], (len(former), len(grid.sides))))
        alive = [point for point in maxima if point in hopeful or (point in starts and has_split(point))]
        least = highest * (_PROMISING if level <= _EARLY_LEVELS else 1)
        summits = climb.summits(alive + [point for point in hopeful if height(point) >= least], height)
        if self._has_ridges(climb, level, summits):
            summits = climb.ridge(summits, height)
        return summits[: _FOLLOWED if which == STRENGTH else _FOLLOWED_ON_KIND]

    def _has_ridges(self, climb: Climb, level: int, summits: list[Point]) -> bool:
        """Whether it is worth looking for other peaks along the ridges of these."""
        if climb.scale >= 2 * self.scale_of(level):  # the grid is much finer than the peaks are wide
            return False
        if level == 1:
            return True
        return climb.branch != self._winner and any(
            climb.growth(each)[0] >= _RIDGE_GROWTH for each in summits
        )

    def _sort_summits(
        self, state: SearchState, index: int, climb: Climb, found: dict[int, list[Point]]
    ) -> list[Peak]:
        """Those to follow to the next level. The others are left behind, or are located well enough."""
        followed, others = [], [peak for peak in state.followed + state.finished if peak.branch != index]
        leading = max(
            [*map(climb.strength, found[STRENGTH]), *(peak.strength for peak in others)], default=0.0
        )
        for which, summits in found.items():
            for point in summits:
                peak = self._peak(index, climb, point, which)
                if self._goes_lower(state, climb):
                    if self._can_diverge(climb, point, state.ceiling):
                        followed.append(peak)
                    else:
                        state.finished.append(replace(peak, last_scale=climb.scale))
                elif (
                    self._located(climb, point, leading)
                    if which == STRENGTH
                    else self._is_level(climb, point, which)
                ):
                    state.finished.append(peak)
                    if self._floor > self._end and not state.ceiling:
                        state.cut_short |= self._can_diverge(climb, point, state.ceiling)
                else:
                    followed.append(peak)
        return followed

    def _is_level(self, climb: Climb, point: Point, kind: int) -> bool:
        """Whether a finer grid could hardly raise Λc near this summit of the element on a kind of site."""
        height = climb.height(kind)
        drop = climb.drops(point, height).max()
        return bool(drop < _LEVEL or height(point) / self._threshold + drop < _HOPELESS)

    def _peak(
        self, index: int, climb: Climb, point: Point, summit_of: int = STRENGTH, last_scale: float = 0.0
    ) -> Peak:
        element = climb.largest if summit_of in (STRENGTH, NOTHING) else climb.height(summit_of)
        share = element(point) / self._threshold
        return Peak(index, climb.grid.momentum(point), climb.strength(point), share, last_scale, summit_of)

    def _can_diverge(self, climb: Climb, point: Point, ceiling: float, on_peak: bool = True) -> bool:
        """Whether the growth in the octaves left, continued from the last ones, can lead to the threshold.

        Beside its peak a logarithm seems to level off. So the last but one octave counts as well, one more is
        allowed for, and a point that has not been climbed from is not believed to level off at all.
        """
        rates = climb.growth(point)  # in the present octave, and in the two above it
        ratio = max(later / earlier if earlier > 0 else np.inf for later, earlier in pairwise(rates))
        ratio = max(ratio, min(ratio / _SEEMING_DECAY, 1.0) if on_peak else 1.0)
        ratio = np.clip(ratio, *_DECAY)
        end = climb.scale if climb.diverged else max(self._end, ceiling)
        octaves = max(log2(climb.scale / end), 0.0)
        left = rates[0] * (1 + (ratio ** np.arange(1, octaves + 1)).sum())
        return bool(_SAFETY * left + climb.loudness(point) / self._threshold >= 1)

    def _located(self, climb: Climb, point: Point, leading: float) -> bool:
        """Whether a finer grid could change neither the verdict, nor Λc beyond the precision.

        The largest element sets Λc, and the `leading` strength the verdict. They may be at different peaks.
        """
        drops = climb.drops(point, climb.strength)
        could_lead = climb.diverged and climb.strength(point) * (1 + drops.max()) >= _HOPELESS * leading
        if not could_lead and climb.loudness(point) / self._threshold + drops.max() < _HOPELESS:
            return True
        # The inverse strength is a parabola in q, whose top lies less than a quarter of its rise above the
        # best grid point.
        rises = drops / (1 - drops).clip(min=_TINY)
        per_efold = max(climb.growth(point)[0] / log(2), _TINY)
        fine_enough = 1 / climb.grid.sides.max() < _COARSEST_FINAL
        return bool(fine_enough and rises.mean() / 4 < self._precision * per_efold)
