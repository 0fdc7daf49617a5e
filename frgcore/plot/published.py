"""Published values over a panel: half-filled markers, joined by a thin line for each source."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from frgcore.config.published import Value, read_published
from frgcore.errors import InputError
from frgcore.plot.coordinate import wrapped
from frgcore.plot.curves import NAME_INCHES
from frgcore.plot.marks import NEUTRAL, Key, order_mark
from frgcore.plot.panels import Panel
from frgcore.plot.style import LOOKS, Options

_LINES = ("#CC79A7", "#56B4E9", "#E69F00", "#009E73")
_SPELLINGS = {name.casefold(): name for name in LOOKS}
_HALVES = ("left", "bottom", "right", "top")
_SIZE = 4.2  # of the markers, in points

_Placed = list[tuple[tuple[float, float], Value]]  # rows of the table, each with its place in a panel


def published_values(path: str, panels: list[Panel]) -> list[Value]:
    """The table's rows, of which at least one must fall into a panel."""
    axis_names: dict[str, Any] = {}
    for panel in panels:
        for points in panel.series.values():
            axis_names |= dict.fromkeys(points.coordinates)
    values = read_published(path, axis_names)
    if not any(_position(value, panel, path) for value in values for panel in panels):
        panel = panels[0]
        height = panel.y.name if panel.y else panel.quantity or "critical_scale"
        raise InputError(
            f"{path}: no row falls into this figure, which needs the columns {panel.x.name} and "
            f"{height}, and the scan's own values in the others"
        )
    return values


def draw_published(axes: Axes, path: str, values: list[Value], panel: Panel, key: Key) -> None:
    """Each source has its own colour of line, and its own half of the markers."""
    joined = not panel.y and panel.x.numeric
    for number, source in enumerate(dict.fromkeys(value.source for value in values)):
        placed = _placed([value for value in values if value.source == source], panel, path)
        if not placed:
            continue
        line: Options = {"color": _LINES[number % len(_LINES)], "linewidth": 0.8}
        half: Options = {
            "fillstyle": _HALVES[number % len(_HALVES)],
            "markerfacecoloralt": "white",
            "zorder": 3.5,
        }
        if joined:
            for curve in _curves(placed, panel.x.name):
                axes.plot(*np.transpose(sorted(curve)), zorder=1.8, **line)
        for label in dict.fromkeys(value.label for _, value in placed):
            spots = np.transpose([at for at, value in placed if value.label == label])
            axes.plot(*spots, **_mark(label, key) | half)
        sample: Options = line | _mark(None, key) | half | {"linestyle": "-" if joined else "none"}
        key.series[wrapped(source, NAME_INCHES)] = Line2D([], [], **sample)


def _placed(values: list[Value], panel: Panel, path: str) -> _Placed:
    positions = [_position(value, panel, path) for value in values]
    return [(at, value) for at, value in zip(positions, values) if at is not None]


def _curves(placed: _Placed, x: str) -> list[list[tuple[float, float]]]:
    """The places, grouped by their other coordinates: a panel may hold a curve for each value of those."""
    curves: dict[tuple, list] = {}
    for at, value in placed:
        others = tuple(given for name, given in value.coordinates.items() if name != x)
        curves.setdefault(others, []).append(at)
    return list(curves.values())


def _mark(label: str | None, key: Key) -> Options:
    if label is None:
        return NEUTRAL | {"markersize": _SIZE}
    label = _SPELLINGS.get(label.casefold(), label)
    if not key.lists(label):
        key.order(label)
    return order_mark(label, size=_SIZE)


def _position(value: Value, panel: Panel, path: str) -> tuple[float, float] | None:
    """Where a row lies in a panel, if it belongs there."""
    given = value.coordinates
    if value.scan is not None and all(points.name != value.scan for points in panel.series.values()):
        return None
    if not all(_same(given[name], fixed) for name, fixed in panel.fixed.items() if name in given):
        return None
    at = []
    for axis in filter(None, (panel.x, panel.y)):
        if axis.name not in given:
            return None
        if axis.numeric and not isinstance(given[axis.name], int | float):
            raise InputError(f"{path}: {axis.name} is {given[axis.name]!r}; give a number")
        at.append(float(axis.place([given[axis.name]])[0]))
    if panel.quantity:
        height = value.quantities.get(panel.quantity, math.nan)
        at.append(1 - height if panel.quantity == "fluctuation_eigenvalue" else height)
    elif not panel.y:
        if value.critical_scale is None or value.critical_scale == 0:  # the axis is logarithmic
            return None
        at.append(value.critical_scale)
    return (at[0], at[1]) if np.isfinite(at).all() else None


def _same(given: Any, fixed: Any) -> bool:
    numbers = isinstance(given, int | float) and isinstance(fixed, int | float)
    return math.isclose(given, fixed, rel_tol=1e-6, abs_tol=1e-12) if numbers else str(given) == str(fixed)
