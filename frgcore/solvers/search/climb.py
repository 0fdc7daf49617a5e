"""One branch on one grid of momenta, and the way uphill there."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.solvers.policy import Policy
from frgcore.solvers.search.landscape import FirstMesh, Growth, Landscape, Survey

_TIE = 1e-9  # relative difference of heights

Point = tuple[int, ...]
Height = Callable[[Point], float]  # the strength, or the element on a kind of site


class SearchGrid:
    """The first mesh, refined `2**level` times. Each point stands for its star."""

    def __init__(self, first: FirstMesh, level: int, is_even: bool) -> None:
        self.level, self.sides, self._steps = level, first.group.mesh.extent * 2**level, first.steps
        actions = first.group.on_points
        self._actions = np.concatenate([actions, -actions]) if is_even else actions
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


class _Reading(NamedTuple):
    survey: Survey
    row: int


class Climb:
    """The points of a grid that have been visited, all at one `scale`.

    `visit`, `ascend` and `explore_ridges` change it: if a new point has `diverged`, the scale rises to where
    it did, and all other points are forgotten. The other methods only answer, and only for visited points.
    """

    def __init__(
        self,
        landscape: Landscape,
        grid: SearchGrid,
        scale: float,
        diverged: bool,
        threshold: float,
        policy: Policy,
    ) -> None:
        self._landscape, self.grid, self._threshold, self._policy = landscape, grid, threshold, policy
        self.scale, self.diverged = scale, diverged
        self.summits: list[Point] = []  # of the last ascent, the highest first
        self._readings: dict[Point, _Reading] = {}

    def visit(self, points: Iterable[Point]) -> None:
        points = list(dict.fromkeys(points))
        new = [point for point in points if point not in self._readings]
        if not new:
            return
        limit = self._threshold * (self._policy.overshoot if self.diverged else 1)
        survey = self._survey(new, limit)
        if survey.diverged:
            if self.diverged or new != points:
                new, survey = points, self._survey(points, self._threshold)
            self.scale, self.diverged, self._readings = survey.scale, True, {}
        self._readings |= {point: _Reading(survey, row) for row, point in enumerate(new)}

    def visit_around(self, points: list[Point]) -> None:
        self.visit([*points, *(each for point in points for each in self.grid.around(point))])

    def ascend(self, points: list[Point], height: Height) -> None:
        """Go uphill from these points to the `summits`, and visit their neighbours."""
        points, policy = list(dict.fromkeys(points)), self._policy
        for moves in range(policy.most_moves + 1):
            self.visit_around(points)
            reached = {each for point in points for each in self._uphill(point, height)}
            if reached == set(points) or moves == policy.most_moves:
                break
            points = _descending(reached, height)[: policy.most_climbers]
        self.summits = _descending(points, height)

    def explore_ridges(self, height: Height) -> None:
        """Add the `summits` in the region around the known ones that is nearly as high.

        A peak that wins lower down may be no more than a shoulder of another for an octave or two.
        """
        explored, policy = list(self.summits), self._policy
        while explored and len(explored) < policy.ridge_points:
            best = _descending(explored, height)[0]
            least = height(best) / (1 + policy.ridge_depth * max(self.growth(best).present, 0))
            border = {each for point in explored for each in self.grid.around(point)} - set(explored)
            high = [point for point in _descending(border, height) if height(point) >= least]
            if not high:
                break
            explored += high[: policy.ridge_points - len(explored)]
            self.visit_around(explored)
        uphill = {point: self._uphill(point, height) for point in explored}
        tops = [
            point for point, higher in uphill.items() if higher == [point] or not set(higher) & set(explored)
        ]
        self.summits = _descending(tops, height)

    def strength(self, point: Point) -> float:
        survey, row = self._readings[point]
        return survey.strength.item(row)

    def largest(self, point: Point) -> float:
        survey, row = self._readings[point]
        return survey.largest.item(row)

    def loudness(self, point: Point) -> float:
        survey, row = self._readings[point]
        return survey.loudness.item(row)

    def height(self, kind: int | None) -> Height:
        """The element on a kind of site; for None, the strength."""

        def on_kind(point: Point) -> float:
            survey, row = self._readings[point]
            return float(survey.on_kinds[row, kind])

        return self.strength if kind is None else on_kind

    def growth(self, point: Point) -> Growth:
        survey, row = self._readings[point]
        return survey.growth(row)

    def growth_on_kinds(self) -> NDArray:
        """For each kind of site, the most at any point."""
        surveys = dict.fromkeys(reading.survey for reading in self._readings.values())
        return np.max([survey.growth_on_kinds() for survey in surveys], axis=0)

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

    def _survey(self, points: list[Point], limit: float) -> Survey:
        return self._landscape(np.array([self.grid.momentum(point) for point in points]), self.scale, limit)


def _descending(points: Iterable[Point], height: Height) -> list[Point]:
    """Ties go to the lower point, whatever the order in which they come."""
    return sorted(points, key=lambda point: (-height(point), point))
