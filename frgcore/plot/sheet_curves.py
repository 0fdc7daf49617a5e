"""The curves on a point's sheet: the flow of each order, and the quasiparticle bands."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from frgcore.flow.result import Result
from frgcore.plot import style
from frgcore.plot.caption import energy_unit, with_unit
from frgcore.plot.model_sheet import name_path

KIND_NAMES = {"SDW": "spin", "CDW": "charge", "SC": "pairing"}
KIND_COLOURS = {"SDW": style.CHANNELS["C"], "CDW": style.CHANNELS["D"], "SC": style.CHANNELS["P"]}

# The history's columns, each with its kinds and its line.
_EIGENVALUES = {
    "spin_eigenvalue": (["SDW"], "-"),
    "particle_hole_eigenvalue": (["SDW", "CDW"], "-"),
    "charge_eigenvalue": (["CDW"], (0, (1, 1))),
    "pairing_eigenvalue": (["SC"], (0, (4, 1.2))),
}
_DEPTH, _HEADROOM = 1e3, 100  # of the flow's axis, as factors from the largest value
_WINDOW = 4  # of the bands' axis, in gaps
_FAINTEST = 0.12  # the shade of a band that holds nothing of the electron
_SPLIT = 1e-3  # of the gap: the bands of the two spins are drawn apart if they differ by more


class _Curve(NamedTuple):
    values: NDArray  # one for each step of the flow
    colour: str
    line: Any  # a line style
    label: str


def draw_flow(axes: Axes, result: Result, data: xr.Dataset) -> str:
    """Each kind's leading eigenvalue. Of flows that did not record it, each channel's largest element."""
    history, unit = result.columns, energy_unit(result)
    curves, quantity = _eigenvalue_curves(result, data), "leading eigenvalue"
    if not curves:
        curves, quantity = _channel_curves(history), "largest element"
    top = max((np.nanmax(curve.values, initial=0) for curve in curves), default=0)
    for values, colour, line, label in curves:
        if (values > top / _DEPTH).any():
            shown = np.where(values > 0, values, np.nan)
            axes.plot(history["scale"], shown, color=colour, linestyle=line, label=label)
    axes.set(xscale="log", xlabel=with_unit(r"$\Lambda$", unit), ylabel=with_unit(quantity, unit))
    if top > 0:
        axes.set(yscale="log", ylim=(top / _DEPTH, _HEADROOM * top))
        axes.legend(loc="upper right", handlelength=1.4, borderaxespad=0.3)
    if result.resolved_scale > result.final_scale:
        low, high = axes.get_xlim()
        axes.axvspan(low, result.resolved_scale, color=style.GREY, alpha=0.2, linewidth=0)
        axes.text(0.05, 0.05, "unresolved", transform=axes.transAxes, fontsize=8, color=style.INK)
        axes.set_xlim(low, high)
    return "flow"


def _eigenvalue_curves(result: Result, data: xr.Dataset) -> list[_Curve]:
    """The winning kind's curve carries the name of the order."""
    winner, curves = data.kind.item(), []
    for column, (shared_by, line) in _EIGENVALUES.items():
        is_drawn_in_parts = column == "particle_hole_eigenvalue" and "spin_eigenvalue" in result.columns
        if column not in result.columns or is_drawn_in_parts:
            continue
        kinds = [kind for kind in shared_by if kind in result.model.spin.orders]
        if winner in kinds:
            colour, label = KIND_COLOURS[winner], data.get("name", data.label).item()
        else:
            colour, label = KIND_COLOURS[kinds[0]], " or ".join(KIND_NAMES[kind] for kind in kinds)
        curves.append(_Curve(result.columns[column], colour, line, label))
    return curves


def _channel_curves(history: dict[str, NDArray]) -> list[_Curve]:
    recorded = [name for name in style.CHANNELS if f"{name}_max" in history]
    return [_Curve(history[f"{name}_max"], style.CHANNELS[name], "-", f"${name}$") for name in recorded]


def draw_quasiparticles(axes: Axes, data: xr.Dataset, unit: str) -> str:
    """Near μ, over the bands of the normal state. The shade is the weight of an electron of that momentum."""
    along, energies = data.path.values, data.quasiparticle_energy.values
    axes.plot(along, data.normal_energy.values, color=style.GREY, linewidth=0.5, zorder=1)
    gap, weights = data.gap.item(), data.quasiparticle_weight.values
    split = not np.allclose(energies[0], energies[-1], rtol=0, atol=_SPLIT * gap)
    widths = {"↑": 1.5, "↓": 0.9} if split else {"ordered": 1.1}  # ↓ lies on top, and must not hide ↑
    handles = [Line2D([], [], color=style.GREY, linewidth=0.5, label="normal")]
    for block, (label, width) in enumerate(widths.items()):
        axes.add_collection(
            _shaded_bands(along, energies[block], weights[block], style.PALETTE[block], width)
        )
        handles.append(Line2D([], [], color=style.PALETTE[block], label=label))
    name_path(axes, data.path_corner.values, data.path_corner_name.values.tolist())
    reach = 1.05 * abs(energies).max()
    if gap > 0:
        reach = min(reach, _WINDOW * gap)
    axes.axhline(0, color=style.GREY, linewidth=0.5, linestyle="--")
    axes.set(ylim=(-reach, reach), ylabel=with_unit("$E$", unit))
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    style.legend_below(axes, handles)
    return "quasiparticles"


def _shaded_bands(
    along: NDArray, energies: NDArray, weights: NDArray, colour: str, width: float
) -> LineCollection:
    """Bands (path, band) in pieces, each as dark as its weight. The darker ones lie on top."""
    points = np.stack(np.broadcast_arrays(along[:, None], energies), axis=-1)
    segments = np.stack([points[:-1], points[1:]], axis=2).reshape(-1, 2, 2)
    strength = _FAINTEST + (1 - _FAINTEST) * weights[1:].ravel().clip(0, 1)
    colours = 1 - strength[:, None] * (1 - np.array(to_rgb(colour)))
    order = np.argsort(strength)
    return LineCollection(list(segments[order]), colors=colours[order], lw=width, capstyle="round")
