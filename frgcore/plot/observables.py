"""What the dynamic solver has measured, against one axis: a panel for each quantity."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from frgcore.config.plot import is_temperature
from frgcore.plot.coordinate import Coordinate, irrep_text, with_unit
from frgcore.plot.marks import Key, order_mark, state_mark
from frgcore.plot.points import DrawnPoints
from frgcore.plot.style import GREY, INK, PALETTE, Options

_NAMES = {
    "chi_spin_max": r"spin, largest $\chi$",
    "chi_charge_max": r"charge, largest $\chi$",
    "chi_pairing_max": r"on-site pairs, largest $\chi$",
    "fluctuation_eigenvalue": r"leading $\chi^0 / \chi$",
    "pairing_eigenvalue": r"pairing eigenvalue $\lambda$",
    "quasiparticle_weight": "quasiparticle weight $Z$",
    "scattering_rate": r"scattering rate $\Gamma$",
    "double_occupancy": "double occupancy",
    "energy": "energy of a cell",
    "filling": r"filling $\nu$",
}
_ENERGIES = ("scattering_rate", "energy")
_MARKERS = "osD^v<>ph*"
_SIZE = 3.0  # of a marker, in points
_WIDE_RANGE = 8  # of χ, from which its axis is logarithmic
_FIRST_STRIP, _STRIP = 0.95, 0.06  # of the panel's height: each curve's row of points without a number
_SHOWN_IRREPS = 3


def quantity_label(quantity: str, unit: str) -> str:
    if quantity.startswith("chi"):
        return with_unit(_NAMES[quantity], unit, inverse=True)
    return with_unit(_NAMES[quantity], unit if quantity in _ENERGIES else "")


def draw_observable(
    axes: Axes, quantity: str, series: dict[str, DrawnPoints], x: Coordinate, names: list[str], key: Key
) -> None:
    """`names` are those of the figure's curves. Points that have no number are marked along the top."""
    for number, (name, points) in enumerate(series.items()):
        points = points.take(np.flatnonzero(points.state != "filled"))
        points = points.take(np.argsort(x.place(points.coordinates[x.name]), kind="stable"))
        at, (values, errors) = x.place(points.coordinates[x.name]), points.observable(quantity)
        look = _look(names.index(name), x, INK if len(names) == 1 else None)
        look["marker"] = "o"  # the other shapes stand for orders
        if quantity == "pairing_eigenvalue" and len(series) == 1:
            _by_irrep(axes, at, points, errors, x)
        elif quantity == "fluctuation_eigenvalue":
            _fluctuations(axes, at, 1 - values, errors, points, look, key)
            _transition(axes, points, x, look["color"], key)
        else:
            _curve(axes, at, values, errors, points.resolved, look)
        if len(names) > 1:
            key.series[name] = Line2D([], [], **look)
        if (~points.resolved & np.isfinite(values)).any():
            key.open_marker()
        _without_number(axes, at, _FIRST_STRIP - _STRIP * number, points, look["color"], key)
    _scale(axes, quantity, np.concatenate([points.observable(quantity)[0] for points in series.values()]))
    axes.update_datalim([(position, 0) for position in x.place(x.values)], updatey=False)
    axes.autoscale_view(scaley=False)


def _look(number: int, x: Coordinate, colour: str | None = None) -> Options:
    marker, line = _MARKERS[number % len(_MARKERS)], "-" if x.numeric else "none"
    colour = colour or PALETTE[number % len(PALETTE)]
    return {"color": colour, "marker": marker, "markersize": _SIZE, "linestyle": line, "linewidth": 0.8}


def _curve(
    axes: Axes, at: NDArray, values: NDArray, errors: NDArray, resolved: NDArray, look: Options
) -> None:
    axes.errorbar(at, values, np.where(np.isfinite(errors), errors, np.nan), elinewidth=0.7, **look)
    hollow: Options = look | {"linestyle": "none", "markerfacecolor": "white", "zorder": 3}
    axes.plot(at[~resolved], values[~resolved], **hollow)


def _by_irrep(axes: Axes, at: NDArray, points: DrawnPoints, errors: NDArray, x: Coordinate) -> None:
    highest = np.nan_to_num(points.pairings).max(axis=0, initial=0)
    shown = [n for n in np.argsort(-highest)[:_SHOWN_IRREPS] if highest[n] > 0]
    for n in shown:
        _curve(axes, at, points.pairings[:, n], errors, points.resolved, _look(n, x))
    handles = [Line2D([], [], label=irrep_text(points.irreps[n]), **_look(n, x)) for n in shown]
    if any(points.irreps[n] for n in shown):
        axes.legend(handles=handles, handlelength=1.2)


def _fluctuations(
    axes: Axes, at: NDArray, values: NDArray, errors: NDArray, points: DrawnPoints, look: Options, key: Key
) -> None:
    """Each has the marker of its order. A frame tells strong coupling."""
    _curve(axes, at, values, errors, points.resolved, look | {"marker": "none"})
    has_number = np.isfinite(values)
    for label in np.unique(points.fluctuation[has_number]):
        key.order(label)
        for resolved in (True, False):
            chosen = has_number & (points.fluctuation == label) & (points.resolved == resolved)
            axes.plot(at[chosen], values[chosen], **order_mark(label, resolved))
    if (framed := has_number & points.strong_coupling).any():
        axes.plot(at[framed], values[framed], **state_mark("strong coupling"))
        key.state("strong coupling")


def _transition(axes: Axes, points: DrawnPoints, x: Coordinate, colour: str, key: Key) -> None:
    temperature, error = (each[0] for each in points.observable("transition_temperature"))
    if is_temperature(x.name) and np.isfinite(temperature):
        look: Options = {"color": colour, "marker": "*", "markersize": 7, "linestyle": "none"}
        axes.errorbar(
            temperature, 0, xerr=np.nan_to_num(error, posinf=0), clip_on=False, capsize=2, zorder=4, **look
        )
        key.entries[r"$T_\mathrm{c}$"] = Line2D([], [], **{**look, "color": GREY})


def _without_number(
    axes: Axes, at: NDArray, height: float, points: DrawnPoints, colour: str, key: Key
) -> None:
    unsolved = (points.state == "computed") & ~points.ordered & np.isnan(points.observable("energy")[0])
    marks: dict[str, tuple[NDArray, Options]] = {
        "ordered": (
            points.ordered,
            {"marker": "_", "markersize": 7, "markeredgewidth": 2.5, "color": colour},
        ),
        "no solution": (unsolved, {"marker": "x", "markersize": 4, "color": colour}),
        **{state: (points.state == state, state_mark(state)) for state in ("failed", "missing")},
    }
    for name, (chosen, look) in marks.items():
        if chosen.any():
            look = look | {"linestyle": "none"}
            axes.plot(at[chosen], [height] * chosen.sum(), transform=axes.get_xaxis_transform(), **look)
            key.entries[name] = Line2D([], [], **{**look, "color": GREY})


def _scale(axes: Axes, quantity: str, values: NDArray) -> None:
    values = values[np.isfinite(values)]
    if quantity.startswith("chi") and len(values) and values.max() > _WIDE_RANGE * values.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter()
        )
    elif quantity in ("fluctuation_eigenvalue", "pairing_eigenvalue", "scattering_rate"):
        axes.set_ylim(bottom=0)
