"""Λc against one axis, on a logarithmic scale, with a marker for each order."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from frgcore.plot.coordinate import Coordinate, number_text, unit_text
from frgcore.plot.marks import SIZE, Key, order_mark, state_mark, tendency_mark
from frgcore.plot.points import DrawnPoints
from frgcore.plot.style import GREY, INK, POINTS_PER_INCH, Options

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
TENDENCY_ROOM = 2.0  # the factor in Λ kept free under a point for its tendency
MAX_SERIES = 2 * len(_DASHES)  # in ink, then in grey
NAME_INCHES = 2.6  # the width of a curve's or a scan's name

_ROOMY, _SMALLEST = 30, 2.5  # markers shrink on a curve with more points, down to this size
_FIRST_SIZE, _LAST_SIZE = 1.25, 0.7  # the factors on the markers of several curves
_ABOVE_AXIS = 1.15  # the factor in Λ that keeps a marker inside the frame
_FIRST_STRIP, _STRIP = 0.045, 0.04  # of the panel's height: each curve's row of points without a result


def draw_curves(
    axes: Axes, series: dict[str, DrawnPoints], x: Coordinate, limits: tuple[float, float], key: Key
) -> None:
    """One curve for each entry of `series`. Later ones have smaller markers, so that none hides another."""
    axes.set(yscale="log", ylim=limits)
    several = len(series) > 1
    for number, ((name, points), size) in enumerate(zip(series.items(), _marker_sizes(series))):
        points = points.take(np.argsort(x.place(points.coordinates[x.name]), kind="stable"))
        at, line = x.place(points.coordinates[x.name]), _line(number, several)
        if x.numeric:
            joined = points.state != "filled"  # NaN breaks the line where nothing orders
            axes.plot(at[joined], points.critical_scale[joined], zorder=2, **line)
        if several:
            key.series[name] = Line2D([], [], marker="o", markersize=size, mfc="0.8", mew=0.35, **line)
        height = np.where(
            points.ordered, points.critical_scale, np.fmax(points.floor, _ABOVE_AXIS * limits[0])
        )
        _error_bars(axes, at, points, key)
        draw_markers(axes, at, height, points, size, key)
        _tendencies(axes, at, height, points, size, key)
        if not several and len(points) == 1 and points.ordered[0]:
            text = number_text(points.critical_scale[0]) + unit_text(points.unit)
            axes.annotate(text, (at[0], height[0]), (8, 0), textcoords="offset points", va="center")
        _without_result(axes, at, _FIRST_STRIP + _STRIP * number, points, size, key)
    # Points without a result are placed in axes coordinates, which do not widen the view by themselves.
    axes.update_datalim([(position, limits[0]) for position in x.place(x.values)])


def _marker_sizes(series: dict[str, DrawnPoints]) -> list[float]:
    most = max(np.count_nonzero(points.state != "filled") for points in series.values())
    size = float(np.clip(SIZE * _ROOMY / most, _SMALLEST, SIZE))
    if len(series) == 1:
        return [size]
    return list(size * np.linspace(_FIRST_SIZE, _LAST_SIZE, len(series)))


def _line(number: int, several: bool) -> Options:
    dark = several and number < len(_DASHES)
    return {"color": INK if dark else GREY, "linestyle": _DASHES[number % len(_DASHES)], "linewidth": 0.7}


def _without_result(
    axes: Axes, at: NDArray, height: float, points: DrawnPoints, size: float, key: Key
) -> None:
    """Failed and missing points, at this share of the panel's height."""
    for state in ("failed", "missing"):
        chosen = points.state == state
        if chosen.any():
            strip = np.full(chosen.sum(), height)
            axes.plot(at[chosen], strip, transform=axes.get_xaxis_transform(), **state_mark(state, size))
            key.state(state)


def draw_markers(axes: Axes, x: NDArray, y: NDArray, points: DrawnPoints, size: float, key: Key) -> None:
    """The marker of each computed point, and the frames of those that compete or did not converge."""
    computed = points.state == "computed"
    for label in np.unique(points.label[computed]):
        key.order(label)
        for resolved in (True, False):
            chosen = computed & (points.label == label) & (points.resolved == resolved)
            if chosen.any():
                axes.plot(x[chosen], y[chosen], **order_mark(label, resolved, size))
    if (computed & ~points.resolved).any():
        key.open_marker()
    frames = {
        "competing": points.competing,
        "strong coupling": points.strong_coupling,
        "label not converged": ~points.label_held,
    }
    for state, framed in frames.items():
        chosen = computed & framed
        if chosen.any():
            axes.plot(x[chosen], y[chosen], **state_mark(state, size))
            key.state(state)


def _tendencies(axes: Axes, x: NDArray, y: NDArray, points: DrawnPoints, size: float, key: Key) -> None:
    """Just under the mark for no instability. Their own scales can lie hundreds of decades lower."""
    under = axes.transData + ScaledTranslation(0, -1.3 * size / POINTS_PER_INCH, axes.figure.dpi_scale_trans)
    for symmetry in np.unique(points.tendency_symmetry[points.tendency != ""]):
        chosen = (points.state == "computed") & (points.tendency_symmetry == symmetry)
        label, name = points.tendency_of(symmetry)
        axes.plot(x[chosen], y[chosen], transform=under, **tendency_mark(label, size))
        key.tendency(name, Line2D([], [], **tendency_mark(label)))


def _error_bars(axes: Axes, at: NDArray, points: DrawnPoints, key: Key) -> None:
    """The flow's own estimate as a broad bar, and a convergence check's spread as one with caps."""
    chosen = points.ordered & (points.scale_error > 0)
    if chosen.any():
        low, high = np.clip(points.error_bar, *axes.get_ylim())  # one with no bound spans the panel
        axes.vlines(at[chosen], low[chosen], high[chosen], color=GREY, lw=1.4, zorder=1.8)
        key.entries["estimated error"] = Line2D([], [], ls="none", marker="|", ms=9, mew=1.4, color=GREY)
    chosen = points.ordered & (points.critical_scale > 0) & (points.highest > 0)
    if chosen.any():
        scale = points.critical_scale[chosen]
        spread = np.fmax([scale - points.lowest[chosen], points.highest[chosen] - scale], 0)
        axes.errorbar(
            at[chosen], scale, spread, fmt="none", color=INK, lw=0.7, capsize=2, capthick=0.7, zorder=2
        )
        key.entries["convergence check"] = Line2D([], [], ls="none", marker="|", ms=9, mew=0.7, color=INK)
