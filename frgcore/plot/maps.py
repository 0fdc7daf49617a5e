"""A map of orders over two axes. The hue tells the order; lines, or numbers at the points, give Λc."""

import textwrap
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from numpy.typing import NDArray
from scipy import ndimage
from scipy.interpolate import griddata
from scipy.spatial import QhullError

from frgcore.plot.coordinate import Coordinate, number_text, scale_label
from frgcore.plot.curves import draw_markers
from frgcore.plot.lettering import Lettering
from frgcore.plot.marks import SIZE, UNCERTAIN, Key, state_mark
from frgcore.plot.points import DrawnPoints
from frgcore.plot.regions import Regions
from frgcore.plot.style import GREY, INK, POINTS_PER_INCH, Options, literal, look

_PALEST, _STRONGEST = 0.35, 0.9  # the strengths of a colour at the lowest and the highest Λc
_STABLE, _TINT = to_rgb("#f1f1f1"), 0.14  # the ground without an order, and how much of its tendency shows
_HATCH: Options = {"facecolor": "none", "linewidth": 0, "hatch": "/////"}
_UNCERTAIN = 1.0  # a map has no room for bars, so it marks the points whose error is above this
_FEW_POINTS = 64  # so few each get their marker and their number
_RING = 2  # the width of the ring around a marker, over the marker's
_MOST_DOTS = 1500
_MARKER_OF_CELL, _MARKER_OF_DISC = 0.3, 0.2  # a marker's size, as a share of the distance between points
_DISC = 2.8  # in markers
_SMALLEST, _LEGIBLE = 0.5, 2  # sizes of markers, in points
_DOT_SIZE = 1.6
_DOT: Options = {
    "linestyle": "none",
    "marker": ".",
    "markeredgewidth": 0,
    "color": "#444444",
}
_LEVEL: Options = {"color": INK, "linewidth": 0.35, "alpha": 0.7}
_OF_TENDENCY: Options = {"fontstyle": "italic", "color": "#444444"}
_NAME_SIZE, _NUMBER_SIZE, _NAME_WIDTH = 8, 6.5, 14  # in points; and in characters
_LEVELS = ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7))  # in a decade: the first that gives enough lines
_OFF = 1e-9  # in ln Λ: a plateau that lies exactly on a level would fill with lines of rounding
_FEWEST_LEVELS = 4
_NUMBERED = 0.14  # of the panel: a line that spans as much gets its number
_TIGHTEST = 0.9  # the room in which a name still fits, in its half sizes
_NO_RESULT, _TENDENCY = "", "tendency: "


def shade(label: str, scale: NDArray, limits: tuple[float, float]) -> NDArray:
    """An order's colour at these Λc, (..., 3): pale at the lower limit, strong at the upper."""
    if label == "none":
        return np.broadcast_to(_STABLE, (*scale.shape, 3))
    height = np.nan_to_num(np.log(scale / limits[0]) / np.log(limits[1] / limits[0])).clip(0, 1)
    strength = _PALEST + (_STRONGEST - _PALEST) * height
    return 1 - strength[..., None] * (1 - np.array(to_rgb(look(label).colour)))


def _middle_shade(label: str, limits: tuple[float, float]) -> NDArray:
    return shade(label, np.array(np.sqrt(limits[0] * limits[1])), limits)


def draw_map(
    axes: Axes,
    points: DrawnPoints,
    x: Coordinate,
    y: Coordinate,
    limits: tuple[float, float],
    inches: float,
    key: Key,
) -> None:
    """Areas if the points lie on a grid, else one shaded disc each. `inches` is about the panel's side."""
    at = np.array([axis.place(points.coordinates[axis.name]) for axis in (x, y)])
    (columns, column), (rows, row) = (np.unique(positions, return_inverse=True) for positions in at)
    lettering, is_named = Lettering(axes, inches), np.zeros(len(points), dtype=bool)
    has_lines = False
    if len(points) > len(columns) * len(rows) / 2:
        size = _marker_size(_MARKER_OF_CELL, inches, max(len(columns), len(rows)))
        index = np.full((len(rows), len(columns)), -1)
        index[row, column] = np.arange(len(points))
        scale = _interpolated(points, np.stack([column, row], axis=1))
        areas = _Areas(axes, points, index, scale, (y, x), (rows, columns))
        has_lines = len(points) > _FEW_POINTS and x.numeric and y.numeric and min(index.shape) > 1
        if has_lines:  # else each point has its number right below its marker
            lettering.keep_clear(at.T[_warns(points)], _RING * size)
        named = areas.write_names(lettering) if len(points) > _FEW_POINTS else []
        areas.draw(limits, named, key, in_bands=has_lines)
        if has_lines:
            areas.draw_levels(limits, lettering)
        is_named = np.isin(areas.phases, named) | (points.stable & (len(points) > _FEW_POINTS))
    else:
        size = _marker_size(_MARKER_OF_DISC, inches, np.sqrt(len(points)))
        shades = [shade(*each, limits) for each in zip(points.label, points.critical_scale)]
        colours = np.where(points.known[:, None], shades, 1)
        axes.scatter(at[0], at[1], s=(_DISC * size) ** 2, c=colours, linewidths=0)
        axes.margins(0.12)
        axes.autoscale_view()
    _draw_marks(axes, at, points, is_named, size, key)
    if not has_lines:
        below = -size - _NUMBER_SIZE / 2
        for point in np.flatnonzero(points.ordered & (points.critical_scale > 0)):
            text = number_text(points.critical_scale[point], digits=2)
            lettering.write(text, at.T[[point]], _NUMBER_SIZE, rise=below)
        for point in np.flatnonzero((points.tendency != "") & ~is_named):
            wave = points.tendency[point].removesuffix("-wave SC")
            lettering.write(wave, at.T[[point]], _NUMBER_SIZE, rise=below, **_OF_TENDENCY)

    for label in np.unique(points.label[points.known]):
        key.order(label, fill=_middle_shade(label, limits))
    if points.ordered.any():
        sample = Line2D([], [], **_LEVEL) if has_lines else Line2D([], [], linestyle="none")
        key.series[f"{'lines' if has_lines else 'numbers'}: {scale_label(points.unit, short=True)}"] = sample


def _marker_size(share: float, inches: float, points_along_side: float) -> float:
    return float(np.clip(share * POINTS_PER_INCH * inches / points_along_side, _SMALLEST, SIZE))


def _warns(points: DrawnPoints) -> NDArray:
    return points.competing | points.strong_coupling | ~points.label_held


def _draw_marks(
    axes: Axes, at: NDArray, points: DrawnPoints, is_named: NDArray, size: float, key: Key
) -> None:
    """Markers at the places (2, points). In an area that bears its name a dot will do, unless it warns."""
    dotted = (points.state == "computed") & ~_warns(points) & (is_named | (size < _LEGIBLE))
    draw_markers(axes, at[0, ~dotted], at[1, ~dotted], points.take(~dotted), size, key)
    if 0 < dotted.sum() <= _MOST_DOTS:
        axes.plot(*at[:, dotted], zorder=2.5, markersize=_DOT_SIZE, **_DOT)
        key.entries["computed"] = Line2D([], [], **_DOT, markersize=2 * _DOT_SIZE)
    warnings = {
        UNCERTAIN: points.ordered & points.resolved & (points.scale_error > _UNCERTAIN),
        "failed": points.state == "failed",
        "missing": points.state == "missing",
    }
    for state, chosen in warnings.items():
        if chosen.any():
            axes.plot(*at[:, chosen], **state_mark(state, max(size, _LEGIBLE)))
            key.state(state)


class _Areas:
    """The phases of points on a grid. `index` has each cell's point or −1, (rows, columns)."""

    def __init__(
        self,
        axes: Axes,
        points: DrawnPoints,
        index: NDArray,
        scale: NDArray,
        coordinates: tuple[Coordinate, Coordinate],
        places: tuple[NDArray, NDArray],
    ) -> None:
        def regions(values: NDArray) -> Regions:
            return Regions.of(np.where(index >= 0, values[index], _NO_RESULT), coordinates, places)

        self._axes, self._points = axes, points
        tendencies = np.char.add(_TENDENCY, points.tendency_symmetry)
        self.phases = np.where(
            points.tendency != "", tendencies, np.where(points.known, points.label, _NO_RESULT)
        )
        self._regions = regions(self.phases)
        self._orders = np.unique(self.phases[points.ordered]).tolist()
        doubts = np.where(points.ordered, "order", "none")
        self._unresolved = regions(np.where(points.known & ~points.resolved, doubts, _NO_RESULT))
        known = np.where((index >= 0) & (scale[index] > 0), scale[index], np.nan)
        self._scale = (
            None if np.isnan(known).all() else np.exp(self._regions.interpolated(np.log(known)) + _OFF)
        )
        axes.set(xlim=self._regions.x[[0, -1]], ylim=self._regions.y[[0, -1]])
        axes.tick_params(which="both", direction="out", top=False, right=False)

    def draw(self, limits: tuple[float, float], named: list[str], key: Key, in_bands: bool) -> None:
        """The legend lists the tendencies that are not `named`. Few points do not bear `in_bands` of Λc."""
        regions, axes = self._regions, self._axes
        for phase in sorted(regions.leads.keys() - {_NO_RESULT}):
            if phase in self._orders and in_bands:
                self._shade(phase, limits)
                continue
            colour = tuple(_middle_shade(phase, limits) if phase in self._orders else self._tint(phase))
            axes.add_artist(PathPatch(regions.area(phase), facecolor=colour, linewidth=0, zorder=0.5))
            if phase.startswith(_TENDENCY) and phase not in named:
                key.tendency(self._tendency(phase)[1], Patch(facecolor=colour, edgecolor=GREY, linewidth=0.4))
        if any(phase.startswith(_TENDENCY) for phase in named):
            key.series["italics: pairing tendency"] = Line2D([], [], linestyle="none")
        # An order that may be invented is the louder warning.
        for doubt, grey in (("none", "#bbbbbb"), ("order", "#555555")):
            if doubt in self._unresolved.leads:
                axes.add_artist(PathPatch(self._unresolved.area(doubt), edgecolor=grey, zorder=1.5, **_HATCH))
                key.entries["unresolved"] = Patch(edgecolor=grey, **_HATCH)
        for phase, lead in regions.leads.items():
            line: Options = {"colors": INK, "linewidths": 0.8, "zorder": 2.2}
            if phase not in self._orders:
                line = {"colors": GREY, "linewidths": 0.4, "zorder": 2}
            axes.add_collection(LineCollection(regions.lines(lead, 0), **line), autolim=False)

    def draw_levels(self, limits: tuple[float, float], lettering: Lettering) -> None:
        """Lines of equal Λc, each with its number."""
        if self._scale is None:
            return
        scale = np.ma.masked_where(~self._regions.mask(*self._orders), np.log(self._scale))
        for level in _levels(limits)[::-1]:
            lines = sorted(self._regions.lines(scale, np.log(level)), key=len, reverse=True)
            self._axes.add_collection(LineCollection(lines, zorder=1.8, **_LEVEL), autolim=False)
            text = number_text(level, digits=2)
            for line in lines:
                if np.ptp(lettering.share(line), axis=0).max() > _NUMBERED:
                    from_the_middle = abs(np.arange(len(line)) - len(line) / 2).argsort()
                    lettering.write(text, line[from_the_middle], _NUMBER_SIZE)

    def write_names(self, lettering: Lettering) -> list[str]:
        """In the roomiest place of each piece of an area, if they fit there. Returns the phases named."""
        regions, named = self._regions, []
        for phase in sorted(regions.leads.keys() - {_NO_RESULT, "none"}):
            is_order = phase in self._orders
            text = literal(textwrap.fill(phase, _NAME_WIDTH)) if is_order else self._tendency(phase, "")[1]
            size = _NAME_SIZE if is_order else _NAME_SIZE - 1
            # Distances count in the text's half sizes, so that it fits where they are 1 or more.
            pixel = 1 / np.array(regions.leads[phase].shape) / lettering.half_size(text, size)[::-1]
            room = ndimage.distance_transform_edt(np.pad(regions.mask(phase), 1), pixel)[1:-1, 1:-1]
            font: Options = {"fontweight": "bold"} if is_order else _OF_TENDENCY
            pieces, count = ndimage.label(room > 0)
            for row, column in ndimage.maximum_position(room, pieces, range(1, count + 1)):
                place = np.array([[regions.x[column], regions.y[row]]])
                if room[row, column] >= _TIGHTEST and lettering.write(text, place, size, **font):
                    named.append(phase)
        return named

    def _shade(self, order: str, limits: tuple[float, float]) -> None:
        """In bands between the lines of equal Λc."""
        regions, edges = self._regions, np.array([limits[0], *_levels(limits), limits[1]])
        colours = shade(order, np.sqrt(edges[1:] * edges[:-1]), limits)
        area = PathPatch(regions.area(order), facecolor=colours[0], linewidth=0, zorder=0.5)
        self._axes.add_artist(area)
        if self._scale is None:
            return
        for level, colour in zip(edges[1:-1], colours[1:]):
            above = PathPatch(regions.above(self._scale, level), facecolor=colour, linewidth=0, zorder=0.6)
            self._axes.add_artist(above)
            above.set_clip_path(area)

    def _tendency(self, phase: str, ending: str = "-wave SC") -> tuple[str, str]:
        return self._points.tendency_of(phase.removeprefix(_TENDENCY), ending)

    def _tint(self, phase: str) -> NDArray:
        colour = to_rgb(look(self._tendency(phase)[0]).colour) if phase.startswith(_TENDENCY) else _STABLE
        return np.asarray((1 - _TINT) * np.array(_STABLE) + _TINT * np.array(colour))


def _levels(limits: tuple[float, float]) -> NDArray:
    """Round values of Λc between the limits, ascending."""
    decades = 10.0 ** np.arange(np.floor(np.log10(limits[0])), np.log10(limits[1]))
    for steps in _LEVELS:
        levels = np.outer(decades, steps).ravel()
        levels = levels[(levels > limits[0]) & (levels < limits[1])]
        if len(levels) >= _FEWEST_LEVELS:
            break
    return levels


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
