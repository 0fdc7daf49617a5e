"""The areas that the phases take on a map, with smooth boundaries, from the phases at the points of a grid.

Each point votes for its phase with a Gaussian weight, and a place belongs to the phase with the most votes.
The weights are raised, and then narrowed, until every point lies in its own phase. So a boundary passes
between the same points as the edges of their cells would.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from contourpy import FillType, contour_generator
from matplotlib.path import Path
from numpy.typing import NDArray
from scipy import ndimage

from frgcore.plot.coordinate import Coordinate

_PIXELS = 300  # along each side, about
_WIDTHS, _WIDTH_OF_NAMES = (0.8, 0.55, 0.35), 0.15  # of a vote, in cells; along an axis that is no number
_MAJORITY = 1.3  # that a point's own phase needs there
_RAISE, _ROUNDS = 1.15, 30  # the factor on the weight of a point that lacks it, at most so often
_SOFTENING = 0.3  # cells, by which the kinks of a linear interpolation are rounded


@dataclass(frozen=True, eq=False)
class Regions:
    """Arrays over the pixels are (rows, columns)."""

    x: NDArray  # of the pixels
    y: NDArray
    cells: tuple[NDArray, NDArray]  # the pixels' places among the grid's rows, and among its columns
    leads: dict[str, NDArray]  # each phase's votes less those of its strongest rival

    @classmethod
    def of(
        cls, phases: NDArray, axes: tuple[Coordinate, Coordinate], places: tuple[NDArray, NDArray]
    ) -> Self:
        """`phases` is (rows, columns). `axes` and `places` are those of the rows, then the columns."""
        names, own = np.unique(phases, return_inverse=True)
        members = own.reshape(phases.shape) == np.arange(len(names))[:, None, None]
        rows, columns = (np.linspace(-0.5, n - 0.5, max(_PIXELS, 2 * n + 1)) for n in phases.shape)
        for width in _WIDTHS:
            widths = [width if axis.numeric else _WIDTH_OF_NAMES for axis in axes]
            if (weights := _weights(members, widths)) is not None:
                break
        votes = _votes(members if weights is None else members * weights, widths, rows, columns)
        votes /= votes.sum(axis=0)
        second, first = np.sort([0 * votes[0], *votes], axis=0)[-2:]
        leads = {
            name: each - np.where(each == first, second, first) for name, each in zip(names.tolist(), votes)
        }
        y, x = (_along(axis, at, cells) for axis, at, cells in zip(axes, places, (rows, columns)))
        return cls(x, y, (rows, columns), leads)

    def mask(self, *phases: str) -> NDArray:
        return np.any([self.leads[phase] >= 0 for phase in phases], axis=0)

    def area(self, *phases: str) -> Path:
        """All that these phases take."""
        return self.above(np.max([self.leads[phase] for phase in phases], axis=0), 0.0)

    def above(self, values: NDArray, level: float) -> Path:
        """Where values over the pixels exceed this level."""
        outlines = contour_generator(self.x, self.y, values, fill_type=FillType.OuterCode)
        points, codes = outlines.filled(level, np.inf)[:2]
        return Path.make_compound_path(*(Path(*each) for each in zip(points, codes)))  # type: ignore[arg-type]

    def lines(self, values: NDArray, level: float) -> list[NDArray]:
        """Where values over the pixels have this level. They may be masked."""
        return [np.asarray(line) for line in contour_generator(self.x, self.y, values).lines(level)]

    def interpolated(self, values: NDArray) -> NDArray:
        """From the grid to the pixels. A NaN takes the nearest number."""
        nearest = ndimage.distance_transform_edt(
            np.isnan(values), return_distances=False, return_indices=True
        )
        places = np.meshgrid(*self.cells, indexing="ij")
        linear = ndimage.map_coordinates(values[tuple(nearest)], places, order=1, mode="nearest")
        return ndimage.gaussian_filter(linear, [_SOFTENING / (cells[1] - cells[0]) for cells in self.cells])


def _votes(weights: NDArray, widths: list[float], rows: NDArray, columns: NDArray) -> NDArray:
    """(phases, rows, columns), at places that count the grid's cells."""
    down, across = (
        np.exp(-((places[:, None] - np.arange(count)) ** 2) / (2 * width**2))
        for places, count, width in zip((rows, columns), weights.shape[1:], widths)
    )
    return np.asarray(down @ weights @ across.T)


def _weights(members: NDArray, widths: list[float]) -> NDArray | None:
    """None if votes this wide cannot keep every point in its phase."""
    weights = np.ones(members.shape[1:])
    for _ in range(_ROUNDS):
        votes = _votes(members * weights, widths, *map(np.arange, weights.shape))
        outvoted = (votes * members).sum(axis=0) < _MAJORITY * (votes * ~members).max(axis=0)
        if not outvoted.any():
            return weights
        weights[outvoted] *= _RAISE
    return None


def _along(axis: Coordinate, places: NDArray, cells: NDArray) -> NDArray:
    """From a count of cells to the axis."""
    edges = axis.edges(places)
    known, counts = np.array([edges[0], *places, edges[-1]]), [-0.5, *range(len(places)), len(places) - 0.5]
    return np.exp(np.interp(cells, counts, np.log(known))) if axis.log else np.interp(cells, counts, known)
