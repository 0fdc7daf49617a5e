"""A map of orders over two axes: the hue tells the order, and its strength Λc."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray
from scipy.interpolate import griddata
from scipy.spatial import QhullError

from frgcore.plot.coordinate import CRITICAL_SCALE, Coordinate
from frgcore.plot.curves import draw_markers
from frgcore.plot.marks import NEUTRAL, SIZE, UNCERTAIN, Key, state_mark
from frgcore.plot.points import DrawnPoints
from frgcore.plot.style import GREY, INK, POINTS_PER_INCH, Options, look

_PALEST = 0.22  # the strength of a colour at the lowest Λc
_STABLE = to_rgb("#ececec")
_HATCH: Options = {"facecolor": "none", "linewidth": 0, "hatch": "/////"}
# Thin strokes show little of their colour, so each tendency has a pattern too. None is that of `_HATCH`.
_PATTERNS = {"s-wave SC": "+++++", "p-wave SC": "-----", "d-wave SC": ".....", "f-wave SC": "|||||"}
_OTHER_PATTERN = "ooo"
_UNCERTAIN = 1.0  # a map has no room for bars, so it marks the points whose error is above this
_MOST_VECTOR_CELLS = 5000  # a larger map is stored as pixels
_MARKER_OF_CELL, _MARKER_OF_DISC = 0.3, 0.2  # a marker's size, as a share of the distance between points
_DISC = 2.8  # in markers
_SMALLEST, _LEGIBLE = 0.5, 2  # sizes of markers, in points
_SHADES = 48  # of each ramp in the colour bar


def shade(label: str, scale: NDArray, limits: tuple[float, float]) -> NDArray:
    """An order's colour at these Λc, (..., 3): pale at the lower limit, full at the upper."""
    if label == "none":
        return np.broadcast_to(_STABLE, (*scale.shape, 3))
    height = np.nan_to_num(np.log(scale / limits[0]) / np.log(limits[1] / limits[0])).clip(0, 1)
    return 1 - (_PALEST + (1 - _PALEST) * height)[..., None] * (1 - np.array(to_rgb(look(label).colour)))


def draw_map(
    axes: Axes,
    points: DrawnPoints,
    x: Coordinate,
    y: Coordinate,
    limits: tuple[float, float],
    inches: float,
    key: Key,
) -> None:
    """Cells if the points lie on a grid, else one shaded disc each. `inches` is about the panel's side."""
    at = np.array([axis.place(points.coordinates[axis.name]) for axis in (x, y)])
    (columns, column), (rows, row) = (np.unique(positions, return_inverse=True) for positions in at)
    colours = _colours(points, _interpolated(points, np.stack([column, row], axis=1)), limits)
    fill_a_grid = len(points) > len(columns) * len(rows) / 2
    if fill_a_grid:
        size = _marker_size(_MARKER_OF_CELL, inches, max(len(columns), len(rows)))
        index = np.full((len(rows), len(columns)), -1)
        index[row, column] = np.arange(len(points))
        _draw_cells(_Cells(axes, index, x.edges(columns), y.edges(rows)), points, colours, key)
    else:
        size = _marker_size(_MARKER_OF_DISC, inches, np.sqrt(len(points)))
        axes.scatter(at[0], at[1], s=(_DISC * size) ** 2, c=colours, linewidths=0)
        axes.margins(0.08)
    _draw_marks(axes, at, points, size, key)

    middle = np.array(np.sqrt(limits[0] * limits[1]))
    for label in np.unique(points.label[points.known]):
        key.order(label, fill=shade(label, middle, limits))
    if (points.state == "filled").any():
        small: Options = NEUTRAL | {"markersize": 2.5}
        key.entries["markers: computed points"] = Line2D([], [], **small)


def draw_shading(axes: Axes, labels: list[str], limits: tuple[float, float]) -> None:
    """The colour bar: one ramp for each order."""
    edges = np.geomspace(*limits, _SHADES + 1)
    ramps = np.stack([shade(label, np.sqrt(edges[1:] * edges[:-1]), limits) for label in labels], axis=1)
    axes.pcolormesh(np.arange(len(labels) + 1), edges, ramps, edgecolors="face", linewidth=0.1)
    axes.set(yscale="log", ylim=limits, xticks=[], ylabel=CRITICAL_SCALE)
    axes.yaxis.set_label_position("right")
    axes.tick_params(which="both", left=False, labelleft=False, labelright=True, direction="out")


def _colours(points: DrawnPoints, scale: NDArray, limits: tuple[float, float]) -> NDArray:
    """RGB (points, 3); white without a result."""
    colours = np.ones((len(points), 3))
    for label in np.unique(points.label[points.known]):
        chosen = points.known & (points.label == label)
        colours[chosen] = shade(label, scale[chosen], limits)
    return colours


def _marker_size(share: float, inches: float, points_along_side: float) -> float:
    return float(np.clip(share * POINTS_PER_INCH * inches / points_along_side, _SMALLEST, SIZE))


def _draw_marks(axes: Axes, at: NDArray, points: DrawnPoints, size: float, key: Key) -> None:
    """Markers at the places (2, points). On a dense map only warnings stay, so that the shading shows."""
    crowded = size < _LEGIBLE and not (points.state == "filled").any()
    framed = points.competing | points.strong_coupling | ~points.label_held
    marked = framed if crowded else np.ones(len(points), dtype=bool)
    draw_markers(axes, at[0, marked], at[1, marked], points.take(marked), size, key)
    warnings = {
        UNCERTAIN: points.ordered & points.resolved & (points.scale_error > _UNCERTAIN),
        "failed": points.state == "failed",
        "missing": points.state == "missing",
    }
    for state, chosen in warnings.items():
        if chosen.any():
            axes.plot(*at[:, chosen], **state_mark(state, max(size, _LEGIBLE)))
            key.state(state)


@dataclass(frozen=True, eq=False)
class _Cells:
    """The grid of a map. Its methods take arrays with one entry for each point."""

    axes: Axes
    index: NDArray  # of each cell's point, (rows, columns); −1 if it has none
    x: NDArray  # the borders of the columns
    y: NDArray

    def where(self, chosen: NDArray) -> NDArray:
        return (self.index >= 0) & chosen[self.index]

    def fill(self, colours: NDArray) -> None:
        image = np.where(self.index[..., None] >= 0, colours[self.index], 1)
        as_pixels = self.index.size > _MOST_VECTOR_CELLS
        self.axes.pcolormesh(self.x, self.y, image, edgecolors="face", linewidth=0.1, rasterized=as_pixels)

    def hatch(self, chosen: NDArray, **options: Any) -> None:
        row, column = np.nonzero(self.where(chosen))
        if len(row):
            right, up = np.array([[0, 1, 1, 0], [0, 0, 1, 1]])  # the four corners
            corners = np.stack([self.x[column[:, None] + right], self.y[row[:, None] + up]], axis=-1)
            self.axes.add_artist(
                PathPatch(Path.make_compound_path_from_polys(corners), zorder=1.5, **options)
            )

    def borders(self, labels: NDArray, among: NDArray, **options: Any) -> None:
        """Lines between neighbours that are both `among` those chosen, and differ in their labels."""
        label, known, x, y = labels[self.index], self.where(among), self.x, self.y
        across = np.argwhere((label[:, 1:] != label[:, :-1]) & known[:, 1:] & known[:, :-1])
        along = np.argwhere((label[1:] != label[:-1]) & known[1:] & known[:-1])
        lines = [[(x[j + 1], y[i]), (x[j + 1], y[i + 1])] for i, j in across]
        lines += [[(x[j], y[i + 1]), (x[j + 1], y[i + 1])] for i, j in along]
        collection = LineCollection(lines, capstyle="projecting", zorder=2, **options)
        self.axes.add_collection(collection, autolim=False)


def _draw_cells(cells: _Cells, points: DrawnPoints, colours: NDArray, key: Key) -> None:
    """Colour the cells, hatch the unresolved ones, and draw the borders between different orders."""
    cells.fill(colours)
    cells.axes.tick_params(which="both", direction="out", top=False, right=False)
    for label in np.unique(points.tendency[points.tendency != ""]):
        pattern = _HATCH | {"edgecolor": look(label).colour, "hatch": _PATTERNS.get(label, _OTHER_PATTERN)}
        cells.hatch(points.tendency == label, **pattern)
        swatch: Options = pattern | {"facecolor": _STABLE}
        key.tendency(label, Patch(**swatch))
    # An order that may be invented is the louder warning.
    for outcome, colour in ((points.stable, "#bbbbbb"), (points.ordered, "#555555")):
        unresolved = outcome & ~points.resolved
        if cells.where(unresolved).any():
            cells.hatch(unresolved, edgecolor=colour, **_HATCH)
            key.entries["unresolved"] = Patch(edgecolor=colour, **_HATCH)

    cells.borders(points.label, points.known, colors=INK, linewidths=0.7)
    if (points.tendency != "").any():
        cells.borders(points.tendency, points.stable, colors=GREY, linewidths=0.5)


def _interpolated(points: DrawnPoints, slots: NDArray) -> NDArray:
    """Λc, with that of filled points interpolated in ln Λ between computed points of the same order."""
    scale = points.critical_scale.copy()
    for label in np.unique(points.label[points.ordered]):
        same = points.ordered & (points.label == label)
        given, wanted = same & (scale > 0), same & np.isnan(scale)
        if given.any() and wanted.any():
            table = slots[given], np.log(scale[given]), slots[wanted]
            guess = griddata(*table, method="nearest")
            with suppress(QhullError):  # the computed points lie on one line
                linear = griddata(*table, method="linear")
                guess = np.where(np.isnan(linear), guess, linear)
            scale[wanted] = np.exp(guess)
    return scale
