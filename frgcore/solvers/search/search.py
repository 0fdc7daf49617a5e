"""Finding the peaks of each branch anywhere in the zone, and following them down in Λ.

A peak is about Λ/v wide. So each time the scale is halved, so is the spacing of a grid of momenta, and the
search climbs on that grid from the last peaks to the new ones. A peak is left behind once its measured growth
shows that it cannot reach the threshold. When one has reached it, only the spacing shrinks further.
"""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import pairwise
from math import log, log2
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.policy import Policy
from frgcore.solvers.search.climb import Climb, Point, SearchGrid
from frgcore.solvers.search.landscape import FirstMesh, Growth, Heights, Terrain

_TINY = 1e-12  # stands in for zero in a ratio
_STORED_STRENGTH, _STORED_WATCHED = -1, -2  # in a checkpoint, where kinds of site count from 0

Summits = dict[int | None, list[Point]]  # of the element on each kind of site, and under None of the strength


class Role(Enum):
    SUMMIT = auto()  # it was a maximum on the last grid
    WATCHED = auto()  # it was none, but one may form there


@dataclass(frozen=True)
class Peak:
    branch: int  # an index into the search's terrains
    q: tuple[float, ...]
    strength: float = 0.0
    share: float = 0.0  # its largest element over the threshold
    last_scale: float = 0.0  # where it was left behind, or 0
    role: Role = Role.SUMMIT
    kind: int | None = None  # of the site whose element has this summit; None for the strength


@dataclass
class SearchState:
    """All that a search needs to go on."""

    followed: list[Peak]
    finished: list[Peak] = field(default_factory=list)
    level: int = 0
    ceiling: float = 0.0  # something has diverged at or above this scale, unless it is 0
    cut_short: bool = False  # a peak was still growing at the floor

    def finish(self) -> None:
        """Peaks that the finest grid has not located stay where they are."""
        self.followed, self.finished = [], self.followed + self.finished

    def contenders(self, policy: Policy) -> list[Peak]:
        """The strongest of each branch, and all that came near the threshold."""
        found = sorted(self.followed + self.finished, key=lambda peak: -peak.strength)
        strongest = {peak.branch: peak for peak in reversed(found)}.values()
        chosen = [peak for peak in found if peak.share >= policy.contender or peak in strongest]
        # A place that was read at several scales counts once, with its strongest reading.
        weakest_first = {(peak.branch, peak.q): peak for peak in reversed(chosen)}
        return list(reversed(weakest_first.values()))

    def arrays(self) -> dict[str, NDArray]:
        """For a checkpoint."""
        peaks = self.followed + self.finished
        rows = [[p.branch, p.strength, p.share, p.last_scale, *p.q] for p in peaks]
        head = [len(self.followed), self.level, self.ceiling, self.cut_short]
        kinds = [_STORED_STRENGTH if peak.kind is None else peak.kind for peak in peaks]
        summit_of = np.where([peak.role is Role.WATCHED for peak in peaks], _STORED_WATCHED, kinds)
        return {"head": np.array(head), "peaks": np.array(rows), "summit_of": summit_of}

    @classmethod
    def restore(cls, arrays: dict[str, NDArray]) -> "SearchState":
        count, level, ceiling, cut_short = arrays["head"].tolist()
        peaks = []
        for row, summit_of in zip(arrays["peaks"].tolist(), arrays["summit_of"].tolist(), strict=True):
            branch, strength, share, last_scale, *q = row
            role = Role.WATCHED if summit_of == _STORED_WATCHED else Role.SUMMIT
            kind = summit_of if summit_of >= 0 else None
            peaks.append(Peak(int(branch), tuple(q), strength, share, last_scale, role, kind))
        return cls(peaks[: int(count)], peaks[int(count) :], int(level), ceiling, bool(cut_short))


class Goal(NamedTuple):
    """What reaches the `threshold` between the scales `start` and `end`?"""

    threshold: float
    start: float
    end: float
    floor: float = 0.0  # peaks are followed no lower, even if `end` is
    winner: int | None = None  # a branch that is known to diverge at `end`


class Search:
    """Start from `seeds`, and call `step` until `is_done`."""

    def __init__(self, terrains: list[Terrain], first: FirstMesh, goal: Goal, policy: Policy) -> None:
        self._terrains, self._first, self._goal, self._policy = terrains, first, goal, policy
        self._floor = max(goal.end, goal.floor)

    def scale_of(self, level: int) -> float:
        """The lowest scale whose peaks the grid of a level resolves, but one at which peaks have formed."""
        policy = self._policy
        return min(self._first.spacing / 2**level / policy.width, policy.formed * self._goal.start)

    def next_scale(self, state: SearchState) -> float:
        """The next step asks the landscapes for no lower one."""
        return max(self.scale_of(state.level + 1), self._floor, state.ceiling)

    def is_done(self, state: SearchState) -> bool:
        return not state.followed or state.level >= self._policy.finest_level

    def seeds(self, branches: list[Heights]) -> SearchState:
        """The pinned momenta, and each branch's highest local maxima on the first mesh.

        With several orbitals an eigenvalue can be flat over a plateau, at whose rim a peak forms later. The
        largest element shows that place earlier, so its maxima count too.
        """
        group, policy, seeds = self._first.group, self._policy, []
        momenta = [tuple(q) for q in group.mesh.momenta[group.irreducible].tolist()]
        for branch, (strength, loudness, on_kinds) in enumerate(branches):
            maxima: dict[int | None, list[int]] = {
                kind: self._maxima(values)[: policy.followed_elements]
                for kind, values in enumerate(on_kinds.T)
            }
            maxima[None] = self._maxima(strength)[: policy.followed]
            maxima[None] += self._maxima(loudness)[: policy.followed_elements]
            for kind, rows in maxima.items():
                seeds += [Peak(branch, momenta[row], strength[row], kind=kind) for row in rows]
            seeds += [Peak(branch, tuple(q), -np.inf, role=Role.WATCHED) for q in self._first.pinned.tolist()]
        return SearchState(seeds)

    def seeds_at(self, peaks: list[Peak], scale: float) -> SearchState:
        """Peaks that are known nearly at this scale. They are climbed again from an octave above it."""
        level = 0
        while self.scale_of(level + 2) >= 2 * scale:
            level += 1
        return SearchState([replace(peak, last_scale=0.0, role=Role.SUMMIT) for peak in peaks], level=level)

    def _maxima(self, values: NDArray) -> list[int]:
        """The irreducible momenta at which no neighbour is higher, the highest first."""
        group = self._first.group
        around = group.star[group.mesh.index(group.mesh.points[group.irreducible, None] + self._first.steps)]
        maxima = np.flatnonzero(values >= values[around].max(axis=1))
        return maxima[np.argsort(-values[maxima], kind="stable")].tolist()

    def step(self, state: SearchState) -> None:
        """Take every followed peak to the next level."""
        # The strongest branch first: if it diverges, the others need not go so far down.
        by_strength = sorted(state.followed, key=lambda peak: -peak.strength)
        followed: list[Peak] = []
        for branch in dict.fromkeys(peak.branch for peak in by_strength):
            self._step_of(state, [peak for peak in by_strength if peak.branch == branch], followed)
        state.level, state.followed = state.level + 1, followed

    def _step_of(self, state: SearchState, peaks: list[Peak], followed: list[Peak]) -> None:
        """For the peaks of one branch. What becomes of them is added to `followed`, or is finished."""
        branch, policy, threshold = peaks[0].branch, self._policy, self._goal.threshold
        terrain, scale = self._terrains[branch], self.next_scale(state)
        grid = SearchGrid(self._first, state.level + 1, terrain.is_even)
        settled = [(0,) * len(grid.sides)] if terrain.peaks_at_rest else []
        starts = [point for point in grid.nearest([peak.q for peak in peaks]) if point not in settled]
        if not starts:
            return
        climb = Climb(terrain.landscape, grid, scale, scale == state.ceiling, threshold, policy)
        climb.visit(starts)
        outlook = Outlook(climb, threshold, max(self._goal.end, state.ceiling), policy)
        pinned = grid.nearest(self._first.pinned)
        hopeful = [point for point in starts if outlook.can_diverge(point, on_peak=point in pinned)]

        if (strongest := max(starts, key=climb.strength)) not in hopeful:
            state.finished.append(replace(self._peak(branch, climb, strongest), last_scale=climb.scale))
        if self._goes_lower(state, climb):
            for point in self._worth_watching(grid, hopeful, pinned):
                followed.append(replace(self._peak(branch, climb, point), role=Role.WATCHED))

        kinds = [] if settled else np.flatnonzero(climb.growth_on_kinds() >= policy.kind_growth).tolist()
        summits = self._climb(outlook, kinds, peaks, starts, hopeful)
        if climb.diverged:
            state.ceiling = climb.scale
            state.finished += self._loudest_beside(branch, climb, summits)
        summits = {kind: [each for each in found if each not in settled] for kind, found in summits.items()}
        self._sort_out(state, branch, outlook, summits, followed)

    def _goes_lower(self, state: SearchState, climb: Climb) -> bool:
        """Whether the next level is at a lower scale."""
        return climb.scale > max(self._floor, state.ceiling)

    def _worth_watching(self, grid: SearchGrid, hopeful: list[Point], pinned: list[Point]) -> list[Point]:
        """A seed's own peak may form only lower down, so it is watched even after the climb has left it."""
        return [point for point in hopeful if point in pinned or grid.is_on_first_mesh(point)]

    def _loudest_beside(self, branch: int, climb: Climb, summits: Summits) -> list[Peak]:
        """The point with the largest element sets Λc, even if it is no summit."""
        point = climb.loudest()
        peak, is_summit = self._peak(branch, climb, point), any(point in each for each in summits.values())
        return [peak] if peak.share >= self._policy.contender and not is_summit else []

    def _climb(
        self,
        outlook: "Outlook",
        kinds: list[int],
        peaks: list[Peak],
        starts: list[Point],
        hopeful: list[Point],
    ) -> Summits:
        """To the summits of the element on each of these kinds of site, and then to those of the strength.

        Each height is climbed from its own former `peaks`, and from the `hopeful` starts where it is highest.
        The summits of one height serve the next as further starts. In the end their neighbours are visited.
        """
        climb, policy, level = outlook.climb, self._policy, outlook.climb.grid.level
        summits: Summits = {}
        further: list[Point] = []
        for kind in [*kinds, None]:
            climb.visit(starts + further)
            height = climb.height(kind)
            former = climb.grid.nearest([p.q for p in peaks if p.role is Role.SUMMIT and p.kind == kind])
            split = [point for point in former if level > 1 and point in starts and outlook.has_split(point)]
            share = policy.promising if level <= policy.early_levels else 1
            least = share * max(map(height, starts + further))
            promising = [point for point in hopeful + further if height(point) >= least]
            climb.ascend([point for point in former if point in hopeful + split] + promising, height)
            if self._may_have_shoulders(peaks[0].branch, climb):
                climb.explore_ridges(height)
            summits[kind] = climb.summits[: policy.followed if kind is None else policy.followed_elements]
            further += summits[kind]
        climb.visit_around(further)
        return summits

    def _may_have_shoulders(self, branch: int, climb: Climb) -> bool:
        """Whether the ridges around the climb's summits are worth exploring."""
        level = climb.grid.level
        if climb.scale >= 2 * self.scale_of(level):  # the grid is much finer than the peaks are wide
            return False
        if level == 1:
            return True
        growths = [climb.growth(point) for point in climb.summits]
        if branch == self._goal.winner and all(growth.present >= growth.above for growth in growths):
            return False  # its summits have not begun to split
        return any(growth.present >= self._policy.ridge_growth for growth in growths)

    def _sort_out(
        self, state: SearchState, branch: int, outlook: "Outlook", summits: Summits, followed: list[Peak]
    ) -> None:
        """A summit is followed unless it cannot diverge, or has reached the last scale and is located."""
        climb = outlook.climb
        others = [peak.strength for peak in state.followed + state.finished if peak.branch != branch]
        leading = max([*map(climb.strength, summits[None]), *others], default=0.0)
        for kind, point in [(kind, point) for kind, found in summits.items() for point in found]:
            peak = self._peak(branch, climb, point, kind)
            if self._goes_lower(state, climb):
                if outlook.can_diverge(point):
                    followed.append(peak)
                else:
                    state.finished.append(replace(peak, last_scale=climb.scale))
            elif outlook.is_located(point, leading) if kind is None else outlook.is_flat(point, kind):
                state.finished.append(peak)
                if self._floor > self._goal.end and not state.ceiling:
                    state.cut_short |= outlook.can_diverge(point)
            else:
                followed.append(peak)

    def _peak(self, branch: int, climb: Climb, point: Point, kind: int | None = None) -> Peak:
        element = climb.largest(point) if kind is None else climb.height(kind)(point)
        q, share = climb.grid.momentum(point), element / self._goal.threshold
        return Peak(branch, q, climb.strength(point), share, kind=kind)


@dataclass(frozen=True)
class Outlook:
    """What lower scales, down to `end`, and finer grids can still bring at the points of a climb."""

    climb: Climb
    threshold: float
    end: float
    policy: Policy

    def can_diverge(self, point: Point, on_peak: bool = True) -> bool:
        climb = self.climb
        octaves = 0.0 if climb.diverged else max(log2(climb.scale / self.end), 0.0)
        share = climb.loudness(point) / self.threshold
        return can_reach_threshold(share, climb.growth(point), octaves, self.policy, on_peak)

    def has_split(self, point: Point) -> bool:
        """Whether growth has collapsed where a peak was. It may go on right beside it."""
        growth = self.climb.growth(point)
        return growth.present < self.policy.collapse * growth.above

    def is_located(self, point: Point, leading: float) -> bool:
        """Whether a finer grid could change neither the verdict, nor Λc, near this summit of the strength.

        The largest element sets Λc, and the `leading` strength the verdict. They may be at different peaks.
        """
        climb, policy = self.climb, self.policy
        drops = climb.drops(point, climb.strength)
        could_lead = climb.diverged and climb.strength(point) * (1 + drops.max()) >= policy.hopeless * leading
        if not could_lead and climb.loudness(point) / self.threshold + drops.max() < policy.hopeless:
            return True
        # The inverse strength is a parabola in q, whose top lies less than a quarter of its rise above the
        # best grid point.
        rises = drops / (1 - drops).clip(min=_TINY)
        per_efold = max(climb.growth(point).present / log(2), _TINY)
        fine_enough = 1 / climb.grid.sides.max() < policy.coarsest_final
        return bool(fine_enough and rises.mean() / 4 < policy.precision * per_efold)

    def is_flat(self, point: Point, kind: int) -> bool:
        """Whether a finer grid could hardly raise Λc near this summit of the element on a kind of site."""
        height = self.climb.height(kind)
        drop = self.climb.drops(point, height).max()
        return bool(drop < self.policy.flat or height(point) / self.threshold + drop < self.policy.hopeless)


def can_reach_threshold(share: float, growth: Growth, octaves: float, policy: Policy, on_peak: bool) -> bool:
    """From this share of it, if the growth in the octaves left is continued as a geometric series.

    Beside its peak a logarithm seems to level off. So the last but one octave counts as well, one more is
    allowed for, and a point that has not been climbed from is not believed to level off at all.
    """
    ratio = max(later / earlier if earlier > 0 else np.inf for later, earlier in pairwise(growth))
    ratio = max(ratio, min(ratio / policy.seeming_decay, 1.0) if on_peak else 1.0)
    ratio = np.clip(ratio, policy.fastest_decay, policy.fastest_rise)
    left = growth.present * (1 + (ratio ** np.arange(1, octaves + 1)).sum())
    return bool(policy.safety * left + share >= 1)
