"""Riders on a grid of momenta, and the way uphill among them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.basis.group import Group
from frgcore.parallel import world
from frgcore.solvers.riders.branches import Branch
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.site_kinds import SiteKinds
from frgcore.solvers.riders.track import Track
from frgcore.solvers.search.search_state import STRENGTH

_MOST_MOVES, _MOST_CLIMBERS = 8, 6
_NEARLY_AS_HIGH = 0.2  # of the growth in an octave
_TIE = 1e-9  # relative difference of heights

# Once a rider has diverged, better ones may pass the threshold by this factor before the scale rises again.
_OVERSHOOT = 3.0

Point = tuple[int, ...]
Height = Callable[[Point], float]  # the strength, or the element on a kind of site


class SearchMesh:
    """The mesh of a group, refined `2**level` times. Each point stands for its star."""

    def __init__(self, group: Group, level: int, steps: NDArray, pairing: bool) -> None:
        self.level, self.sides, self._steps = level, group.mesh.extent * 2**level, steps
        # A density wave at −q is the Hermitian conjugate of that at q.
        self._actions = group.on_points if pairing else np.concatenate([group.on_points, -group.on_points])
        self._around: dict[Point, list[Point]] = {}

    def nearest(self, q: ArrayLike) -> list[Point]:
        """The distinct stars nearest to reduced momenta (count, d)."""
        return self._stars(np.rint(np.reshape(q, (-1, len(self.sides))) * self.sides).astype(np.int64))

    def around(self, point: Point) -> list[Point]:
        if point not in self._around:
            self._around[point] = [each for each in self._stars(point + self._steps) if each != point]
        return self._around[point]

    def is_junction(self, point: Point) -> bool:
        """Whether several lines of symmetry meet here, so that a peak may split along any of them."""
        return len(self.around(point)) <= len(self._steps) / 2

    def is_on_first_mesh(self, point: Point) -> bool:
        return not any(each % 2**self.level for each in point)

    def momentum(self, point: Point) -> tuple[float, ...]:
        return tuple((point / self.sides).tolist())

    def _stars(self, points: NDArray) -> list[Point]:
        images = (points @ self._actions.mT % self.sides).swapaxes(0, 1).tolist()
        return list(dict.fromkeys(tuple(min(star)) for star in images))


@dataclass(frozen=True, eq=False)
class _Reading:
    """What rider `index` of `riders` shows at the scale of the climb."""

    strength: float
    largest: float
    loudness: float
    on_kinds: list[float]
    riders: Riders
    index: int


class Climb:
    """One branch on one grid, at one `scale`. That rises if a rider diverges above it. Collective."""

    def __init__(
        self, track: Track, branch: Branch, kinds: SiteKinds, grid: SearchMesh, scale: float, diverged: bool
    ) -> None:
        self._track, self.branch, self._kinds, self.grid = track, branch, kinds, grid
        self.scale, self.diverged = scale, diverged
        self._readings: dict[Point, _Reading] = {}
        self._rates: dict[Riders, tuple[NDArray, NDArray]] = {}
        self._growths: dict[Point, list[float]] = {}

    def strength(self, point: Point) -> float:
        """The leading eigenvalue of the branch's own part."""
        return self._readings[point].strength

    def largest(self, point: Point) -> float:
        """The element that decides divergence."""
        return self._readings[point].largest

    def loudness(self, point: Point) -> float:
        """The same, as far as it is this branch's: the channels of a charge peak also hold the spin's."""
        return self._readings[point].loudness

    def height(self, which: int) -> Height:
        """`STRENGTH`, or else the element on that kind of site."""
        return self.strength if which == STRENGTH else lambda point: self._readings[point].on_kinds[which]

    def growth(self, point: Point) -> list[float]:
        """The share of the way to a pole that an octave covers, with the loop at Λ, at 2Λ and at 4Λ."""
        if point not in self._growths:
            riders, index = self._readings[point].riders, self._readings[point].index
            whole, loops = (each[index] for each in self._whole_and_loops(riders))
            rates = np.linalg.eigvals(self.branch.matrices(whole)[:, None] @ loops).real.max(axis=(0, 2))
            self._growths[point] = world().gather((log(2) * rates).tolist())[0]
        return self._growths[point]

    def growth_on_kinds(self) -> list[float]:
        """For each kind of site, the most `growth` that one of its bonds alone gives at the points read."""
        shares = []
        for riders in dict.fromkeys(reading.riders for reading in self._readings.values()):
            whole, loops = map(riders.elements, self._whole_and_loops(riders))
            products = self.branch.elements(whole) * loops  # (scale, riders, elements)
            shares.append(log(2) * self._kinds.heights(np.concatenate(products)))
        return world().gather(np.concatenate(shares).max(axis=0).tolist())[0]

    def read(self, points: Iterable[Point]) -> None:
        """Let riders reach these points. Readings of other points last only until the scale rises."""
        points, threshold = list(dict.fromkeys(points)), self._track.flow.diverge_at
        assert threshold
        missing = [point for point in points if point not in self._readings]
        if not missing:
            return
        riders = self._riders(missing)
        if riders.crossing(threshold * (_OVERSHOOT if self.diverged else 1), self.scale):
            if self.diverged or missing != points:
                missing, riders = points, self._riders(points)
            self.scale = riders.crossing(threshold, self.scale) or self.scale
            self.diverged, self._readings, self._rates, self._growths = True, {}, {}, {}
        own = riders.own(self.scale)
        largest, elements = riders.largest(own).max(axis=1), self.branch.elements(riders.elements(own))
        loudness, on_kinds = np.minimum(largest, abs(elements).max(axis=1)), self._kinds.heights(elements)
        table = np.column_stack([self.branch.strengths(own), largest, loudness, on_kinds])
        # Rank 0 decides, so that all ranks go the same way whatever their rounding.
        for index, (point, row) in enumerate(zip(missing, world().gather(table)[0].tolist(), strict=True)):
            self._readings[point] = _Reading(row[0], row[1], row[2], row[3:], riders, index)

    def read_around(self, points: list[Point]) -> None:
        self.read([*points, *(each for point in points for each in self.grid.around(point))])

    def summits(self, points: list[Point], height: Height) -> list[Point]:
        """Where climbing from these points leads, the highest first. Their neighbours have been read."""
        points = list(dict.fromkeys(points))
        for moves in range(_MOST_MOVES + 1):
            self.read_around(points)
            reached = {each for point in points for each in self._uphill(point, height)}
            if reached == set(points) or moves == _MOST_MOVES:
                break
            points = _descending(reached, height)[:_MOST_CLIMBERS]
        return _descending(points, height)

    def ridge(self, summits: list[Point], height: Height, most: int) -> list[Point]:
        """These summits, and others in the region around them that is nearly as high; the highest first.

        A peak that wins lower down may be no more than a shoulder of another for an octave or two. The
        region has `most` points at most.
        """
        explored = list(summits)
        while explored and len(explored) < most:
            best = _descending(explored, height)[0]
            least = height(best) / (1 + _NEARLY_AS_HIGH * max(self.growth(best)[0], 0))
            border = {each for point in explored for each in self.grid.around(point)} - set(explored)
            high = [point for point in _descending(border, height) if height(point) >= least]
            if not high:
                break
            explored += high[: most - len(explored)]
            self.read_around(explored)
        uphill = {point: self._uphill(point, height) for point in explored}
        tops = [
            point for point, higher in uphill.items() if higher == [point] or not set(higher) & set(explored)
        ]
        return _descending(tops, height)

    def drops(self, point: Point, height: Height) -> NDArray:
        """By what share of its height each neighbour of a point is lower."""
        around = np.array([height(each) for each in self.grid.around(point)])
        return (height(point) - around) / (abs(height(point)) or 1)

    def loudest(self) -> Point:
        """The point with the largest element. With several orbitals that need not be the strongest."""
        return max(self._readings, key=self.largest)

    def _uphill(self, point: Point, height: Height) -> list[Point]:
        """The highest neighbour above a point; at a junction, all such; on a summit, the point itself."""
        least = height(point) + _TIE * abs(height(point))
        higher = _descending((each for each in self.grid.around(point) if height(each) > least), height)
        if not higher:
            return [point]
        return higher if self.grid.is_junction(point) else higher[:1]

    def _whole_and_loops(self, riders: Riders) -> tuple[NDArray, NDArray]:
        if riders not in self._rates:
            loops = riders.loops(self.scale, 2 * self.scale, 4 * self.scale)
            self._rates[riders] = riders.whole(self.scale), loops
        return self._rates[riders]

    def _riders(self, points: list[Point]) -> Riders:
        return Riders(self._track, self.branch.channels, np.array([self.grid.momentum(p) for p in points]))


def _descending(points: Iterable[Point], height: Height) -> list[Point]:
    """Ties go to the lower point, whatever the order in which they come."""
    return sorted(points, key=lambda point: (-height(point), point))
