"""A scan's phase diagram: curves or maps, in as many panels as its axes need."""

import os
from collections.abc import Iterable
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from frgcore.config.plot import Plot
from frgcore.config.published import Value
from frgcore.plot import style
from frgcore.plot.coordinate import Coordinate, fixed_text, scale_label, wrapped
from frgcore.plot.curves import TENDENCY_ROOM, draw_curves
from frgcore.plot.from_model import points_to_draw, van_hove_line
from frgcore.plot.maps import draw_map
from frgcore.plot.marks import Key
from frgcore.plot.observables import draw_observable, quantity_label
from frgcore.plot.panels import Panel, together
from frgcore.plot.points import DrawnPoints, common_unit
from frgcore.plot.published import draw_published, published_values
from frgcore.plot.rankings import PAIRING_LABEL, draw_ranking

MAX_PANELS = 36

# In inches.
_LEFT_LABELS, _BOTTOM_LABELS, _TITLE, _HEADING_LINE = 0.45, 0.3, 0.15, 0.2

_MAP_ASPECT, _CURVE_ASPECT = 0.9, 0.7  # a panel's height over its width
_CURVE_MARGIN = 2.2  # the factor in Λ kept free below the lowest point, and its root above the highest
_LEAST_RANGE = 12  # a little more than a decade, so that a power of ten is labelled
_EMPTY_RANGE = (1e-4, 1.0)
_DASHES = ((0, (4, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)))  # of the lines on a map


def draw(dataset_path: str | os.PathLike, outputs: Iterable[str | os.PathLike], settings: Plot) -> None:
    """Draw a stored phase diagram to each of `outputs`."""
    points, shown = points_to_draw(dataset_path, settings)
    figure = compose(together({points.name: points}, shown), shown)
    style.save(figure, outputs, points.provenance | {"plot": settings.model_dump(mode="json")}, settings.dpi)


@style.journal()
def compose(panels: list[Panel], settings: Plot, figure: Figure | None = None) -> Figure:
    """The panels on one scale of Λc and with one legend, in a new figure or in this empty one."""
    heading = [settings.title] if settings.title else []
    painter = Painter(panels, settings)
    if len(panels) > MAX_PANELS:
        heading.append(f"{MAX_PANELS} of {len(panels)} panels, evenly spaced; the dataset holds them all")
        panels = [panels[round(i)] for i in np.linspace(0, len(panels) - 1, MAX_PANELS)]
    columns = _columns(panels, settings)
    rows, width = ceil(len(panels) / columns), _width(settings, columns)
    side, aspect = (
        (width - _LEFT_LABELS) / columns,
        _MAP_ASPECT if any(p.y for p in panels) else _CURVE_ASPECT,
    )
    figure = figure or style.new_figure(width, width)
    figure.set_size_inches(
        width, rows * (_TITLE + side * aspect) + _BOTTOM_LABELS + _HEADING_LINE * len(heading)
    )
    if heading:
        figure.suptitle("\n".join(wrapped(line, width) for line in heading))
    grid = figure.add_gridspec(rows, columns)
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(grid[divmod(number, columns)])
        left = panels[number - 1] if number % columns else None
        below = panels[number + columns] if number + columns < len(panels) else None
        title = painter.paint(axes, panel, side, left, below)
        if len(panels) > 1:
            style.letter(axes, number, title)
        else:
            axes.set_title(title, loc="left")
    painter.key.draw(figure)
    return figure


class Painter:
    """Draws any of these panels, all on one scale of Λc, and gathers their `key`."""

    def __init__(self, panels: list[Panel], settings: Plot) -> None:
        self._settings, self.key, self._unit = settings, Key(), common_unit(_points_of(panels))
        self._names = list(dict.fromkeys(name for panel in panels for name in panel.series))
        self._published = published_values(settings.published, panels) if settings.published else []
        mapped = [points.critical_scale for points in _points_of([panel for panel in panels if panel.y])]
        self._shading = settings.scale_range or _limits(mapped, margin=1)
        self._limits = settings.scale_range or _curve_limits(_points_of(panels), self._published)

    def paint(
        self, axes: Axes, panel: Panel, inches: float, left: Panel | None = None, below: Panel | None = None
    ) -> str:
        """Into axes about so wide, beside these neighbours. Returns the panel's title."""
        settings, first = self._settings, next(iter(panel.series.values()))
        self._dress(axes, panel, left, below)
        if panel.y:
            draw_map(axes, first, panel.x, panel.y, self._shading, inches, self.key)
            self._draw_lines(axes, first, panel.x, panel.y)
        elif panel.quantity:
            draw_observable(axes, panel.quantity, panel.series, panel.x, self._names, self.key)
        elif settings.style == "pairings":
            draw_ranking(axes, first, panel.x, self.key)
        else:
            draw_curves(axes, panel.series, panel.x, self._limits, self.key)
        if settings.published:
            draw_published(axes, settings.published, self._published, panel, self.key)
        fixed = fixed_text(panel.fixed, settings.labels, first.axis_units)
        return ", ".join(filter(None, (panel.heading, fixed)))

    def _dress(self, axes: Axes, panel: Panel, left: Panel | None, below: Panel | None) -> None:
        """Scales, ticks and labels; those that the neighbouring panel would repeat are left out."""
        panel.x.dress(axes.xaxis)
        if not (below and below.x.name == panel.x.name):
            axes.set_xlabel(panel.x.label(self._settings.labels))
        if panel.y:
            panel.y.dress(axes.yaxis)
            if not (left and left.y and left.y.name == panel.y.name):
                axes.set_ylabel(panel.y.label(self._settings.labels))
        elif panel.quantity:
            axes.set_ylabel(quantity_label(panel.quantity, self._unit))
        elif self._settings.style == "pairings":
            axes.set_ylabel(PAIRING_LABEL)
        elif left and not left.y:
            axes.tick_params(which="both", labelleft=False)
        else:
            axes.set_ylabel(scale_label(self._unit))

    def _draw_lines(self, axes: Axes, points: DrawnPoints, x: Coordinate, y: Coordinate) -> None:
        for line, dashes in zip(self._settings.lines, _DASHES):
            if isinstance(line, str):
                name, places = "van Hove line", van_hove_line(points, x, y, self._settings.electrons)
            else:
                name, places = style.literal(line.label), np.transpose(line.points)
            look: style.Options = {"color": "black", "linewidth": 0.9, "linestyle": dashes, "zorder": 2.4}
            (drawn,) = axes.plot(*places, scalex=False, scaley=False, gapcolor="white", **look)
            if name:
                self.key.series[name] = drawn


def _points_of(panels: list[Panel]) -> list[DrawnPoints]:
    return [points for panel in panels for points in panel.series.values()]


def _columns(panels: list[Panel], settings: Plot) -> int:
    """As many as the fastest axis has values, if that makes a regular table."""
    most = 2 if settings.width == "single" else 3 if panels[0].quantity else 4
    for name in reversed(panels[0].fixed):
        count = len({panel.fixed.get(name) for panel in panels})
        if 1 < count <= most and count < len(panels) and len(panels) % count == 0:
            return count
    if len(panels) == 4:
        return 2
    return min(most, len(panels), 3 if len(panels) <= 9 else 4)


def _width(settings: Plot, columns: int) -> float:
    if not isinstance(settings.width, str):
        return settings.width * style.MILLIMETRE
    if settings.width == "single" or (settings.width == "auto" and columns == 1):
        return style.SINGLE
    return style.DOUBLE


def _curve_limits(series: list[DrawnPoints], published: list[Value]) -> tuple[float, float]:
    quoted = [value.critical_scale for value in published if value.critical_scale is not None]
    return _limits([*map(_heights, series), quoted], _CURVE_MARGIN)


def _heights(points: DrawnPoints) -> NDArray:
    """The scales that a panel of curves must show.

    The bar of an unresolved point may be far longer than the rest of the figure, and is cut.
    """
    bars = [end[points.resolved] for end in points.error_bar]
    marks = np.where(points.stable, points.floor, points.critical_scale)
    tendencies = points.floor[points.tendency != ""] / TENDENCY_ROOM
    return np.concatenate([marks, points.lowest, points.highest, *bars, tendencies])


def _limits(scales: list, margin: float) -> tuple[float, float]:
    """A range of at least one decade that holds these scales."""
    values = np.concatenate([[], *scales])
    values = values[np.isfinite(values) & (values > 0)]
    low, high = (values.min() / margin, values.max() * np.sqrt(margin)) if len(values) else _EMPTY_RANGE
    stretch = np.sqrt(max(1, _LEAST_RANGE * low / high))
    return float(low / stretch), float(high * stretch)
