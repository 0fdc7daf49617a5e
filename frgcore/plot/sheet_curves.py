"""The curves on a point's sheet: the flow, the susceptibilities, the gap and the quasiparticle bands."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from frgcore.analysis.fermi_gap import as_dataset
from frgcore.flow.observables import response_of
from frgcore.flow.result import Result
from frgcore.model.bands.zone import band_path
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import lattice_rotations
from frgcore.plot import style
from frgcore.plot.caption import energy_unit, momentum_name
from frgcore.plot.coordinate import number_text, unit_text, with_unit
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
_DEPTH, _MARGIN = 300, 1.3  # of the flow's axis, as factors
_WINDOW = 4  # of the bands' axis, in gaps
_SHOWN_SHARE = 0.7  # of the panel, for the parts of the path that have bands in that window
_FAINTEST = 0.25  # the shade of a band that holds nothing of the electron
_PATH_POINTS = 120  # of χ
_ON_PATH = 0.01  # of the path's length: a peak that is so near gets more points
_AROUND_PEAK = np.array([-8, -4, -1.5, 0, 1.5, 4, 8]) * 1e-3  # their places, likewise
_COLDEST = 1e-4  # of the threshold. Unless a wave orders, χ is drawn no lower: it costs more and is the same
_ALIKE = 0.01  # the relative difference of χ in two directions that is not drawn
_NARROW = 100  # a flow over less than this ratio of Λ gets ticks between the powers of ten
_WIDE_RANGE = 20  # of χ's peak over its median, from which the axis is logarithmic
_AT_A_POINT = 0.04  # reciprocal vectors: a sheet's centre that is so near a named point gets its name
_SPLIT = 1e-3  # of the gap: the bands of the two spins are drawn apart if they differ by more


class _Curve(NamedTuple):
    values: NDArray  # one for each step of the flow
    colour: str
    line: Any  # a line style
    label: str


def draw_flow(axes: Axes, result: Result, data: xr.Dataset) -> str:
    """Each kind's leading eigenvalue. Of flows that did not record it, each channel's largest element."""
    history, unit = result.columns, energy_unit(result, data)
    curves, quantity = _eigenvalue_curves(result, data), "leading eigenvalue"
    if not curves:
        curves, quantity = _channel_curves(history), "largest element"
    top = max((np.nanmax(curve.values, initial=0) for curve in curves), default=0)
    for values, colour, line, label in curves:
        if (values > top / _DEPTH).any():
            shown = np.where(values > 0, values, np.nan)
            axes.plot(history["scale"], shown, color=colour, linestyle=line, label=label)
    axes.set(xscale="log", xlabel=with_unit(r"$\Lambda$", unit), ylabel=with_unit(quantity, unit))
    axes.xaxis.set_minor_formatter(NullFormatter())
    if len(history["scale"]) and history["scale"][0] < _NARROW * history["scale"][-1]:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
    if top > 0:
        lowest = min(np.nanmin(line.get_ydata()) for line in axes.lines)
        axes.set(yscale="log", ylim=(max(lowest, top / _DEPTH) / _MARGIN, _MARGIN * top))
        axes.margins(x=0.03)
        style.legend_below(axes, list(axes.lines))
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
            colour, label = KIND_COLOURS[winner], data.get("name", data.label).item().partition(",")[0]
        else:
            colour, label = KIND_COLOURS[kinds[0]], " or ".join(KIND_NAMES[kind] for kind in kinds)
        curves.append(_Curve(result.columns[column], colour, line, label))
    return curves


def _channel_curves(history: dict[str, NDArray]) -> list[_Curve]:
    recorded = [name for name in style.CHANNELS if f"{name}_max" in history]
    return [_Curve(history[f"{name}_max"], style.CHANNELS[name], "-", f"${name}$") for name in recorded]


def draw_quasiparticles(axes: Axes, data: xr.Dataset, unit: str) -> str:
    """Near μ, over the bands of the normal state. The shade is the weight of an electron of that momentum."""
    energies, gap, weights = (
        data.quasiparticle_energy.values,
        data.gap.item(),
        data.quasiparticle_weight.values,
    )
    reach = min(1.05 * abs(energies).max(), _WINDOW * gap or np.inf)
    along, is_stretched = _stretched(data.path.values, energies, reach)
    axes.plot(along, data.normal_energy.values, color=style.GREY, linewidth=0.5, zorder=1)
    split = not np.allclose(energies[0], energies[-1], rtol=0, atol=_SPLIT * gap)
    widths = {"↑": 1.5, "↓": 0.9} if split else {"ordered": 1.1}  # ↓ lies on top, and must not hide ↑
    handles = [Line2D([], [], color=style.GREY, linewidth=0.5, label="normal")]
    for block, (label, width) in enumerate(widths.items()):
        axes.add_collection(
            _shaded_bands(along, energies[block], weights[block], style.PALETTE[block], width)
        )
        handles.append(Line2D([], [], color=style.PALETTE[block], label=label))
    corners = np.interp(data.path_corner.values, data.path.values, along)
    name_path(axes, corners, data.path_corner_name.values.tolist())
    if is_stretched:
        axes.set_xlabel(r"path, stretched near $\mu$")
    axes.axhline(0, color=style.GREY, linewidth=0.5, linestyle="--")
    axes.set(ylim=(-reach, reach), ylabel=with_unit("$E$", unit))
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    style.legend_below(axes, handles)
    return "quasiparticles"


def _stretched(along: NDArray, energies: NDArray, reach: float) -> tuple[NDArray, bool]:
    """New places on the path, and whether they differ: a small gap lies on a tiny part of it."""
    is_shown = abs(energies).min(axis=(0, 2)) < reach
    steps, shown = np.diff(along), is_shown[1:] & is_shown[:-1]
    if not 0 < steps[shown].sum() < _SHOWN_SHARE / 2:
        return along, False
    factors = np.where(shown, _SHOWN_SHARE / steps[shown].sum(), (1 - _SHOWN_SHARE) / steps[~shown].sum())
    return np.append(0, np.cumsum(factors * steps)), True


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


def draw_susceptibilities(axes: Axes, result: Result, data: xr.Dataset) -> str:
    """The largest eigenvalue of χ between the sites along the zone's path, through the order's momentum."""
    model, unit, scale = result.model, energy_unit(result, data), result.final_scale
    if data.kind.item() not in ("SDW", "CDW"):
        scale = max(scale, _COLDEST * result.point["flow"]["diverge_at"])
    along, q, ticks, names = path_through(
        model, data.q.values if data.kind.item() in ("SDW", "CDW") else None
    )
    response = response_of(result.point, model, result.vertex, scale)
    curves: dict[str, tuple[NDArray, str, Any]] = {
        "bare": (response("CDW", q, dressed=False)[:, 0, 0], style.GREY, "-")
    }
    if "SDW" in model.spin.orders:
        spin = np.einsum("qmmij->mqij", response("SDW", q))[1:]
        tops = [_largest(each) for each in spin]
        # Directions in which it is the same share a curve.
        alike = dict.fromkeys(
            "".join(n for n, b in zip("xyz", tops) if np.allclose(a, b, _ALIKE, equal_nan=True)) for a in tops
        )
        for directions, line in zip(alike, ("-", (0, (4, 1.2)), (0, (1, 1)))):
            label = "spin" if len(alike) == 1 else f"spin, ${', '.join(directions)}$"
            curves[label] = spin["xyz".index(directions[0])], KIND_COLOURS["SDW"], line
    curves["charge"] = response("CDW", q)[:, 0, 0], KIND_COLOURS["CDW"], "-"
    for label, (chi, colour, line) in curves.items():
        axes.plot(along, _largest(chi), color=colour, linestyle=line, label=label)
    name_path(axes, ticks, names)
    shown = np.concatenate([line.get_ydata() for line in axes.lines if line.get_label() in curves])
    if np.nanmax(shown) > _WIDE_RANGE * np.nanmedian(shown) > 0:
        axes.set_yscale("log")
        if np.nanmin(shown) <= 0:  # a curve that changes sign would stretch the axis
            axes.set_ylim(bottom=np.nanmedian(shown) / _WIDE_RANGE**2)
    else:
        axes.set_ylim(bottom=min(0, np.nanmin(shown)))
    axes.set_ylabel(with_unit(r"$\chi$", unit, inverse=True))
    style.legend_below(axes, [line for line in axes.lines if line.get_label() in curves], columns=len(curves))
    return f"susceptibilities at $T$ = {number_text(scale, 2)}{unit_text(unit)}".replace("$$", "")


def _largest(chi: NDArray) -> NDArray:
    """The largest eigenvalue of each matrix; NaN where that is."""
    return np.where(np.isnan(chi).any(axis=(1, 2)), np.nan, np.linalg.eigvalsh(np.nan_to_num(chi))[:, -1])


def path_through(model: Model, peak: NDArray | None) -> tuple[NDArray, NDArray, NDArray, list[str]]:
    """Places on the usual path with their momenta, and its corners with their names.

    The points crowd around the images of a peak, which may be far narrower than their usual distance.
    """
    names, corners = zip(*band_path(model.lattice))
    reciprocal = np.linalg.pinv(model.lattice).T
    steps = np.diff(corners, axis=0) @ reciprocal
    lengths = np.linalg.norm(steps, axis=1)
    ticks = np.cumsum([0, *lengths])
    along = [*ticks, *np.linspace(0, ticks[-1], _PATH_POINTS)]
    if peak is not None:
        star = peak @ np.array(lattice_rotations(model.lattice))
        images = (star[:, None] + box([-1] * len(peak), [1] * len(peak))).reshape(-1, len(peak))
        for tick, corner, step, length in zip(ticks, corners, steps, lengths):
            offsets = (images - corner) @ reciprocal
            feet = (offsets @ step / length).clip(0, length)
            misses = np.linalg.norm(offsets - feet[:, None] * step / length, axis=1)
            for foot in np.unique(feet[misses < _ON_PATH * ticks[-1]].round(9)):
                along += list(tick + (foot + ticks[-1] * _AROUND_PEAK).clip(0, length))
    places = np.unique(np.round(along, 12))
    q = np.column_stack([np.interp(places, ticks, each) for each in np.transpose(corners)])
    return places, q, ticks, list(names)


def draw_gap_against_angle(axes: Axes, model: Model, data: xr.Dataset) -> str:
    """One curve for each sheet; of a chiral gap, its size. The longest sheets come first."""
    surface = as_dataset(data)
    has_sign = bool(surface.has_sign) and not np.iscomplexobj(surface.gap.values)
    angles, gaps = surface.angle.values / np.pi, surface.gap.values if has_sign else abs(surface.gap.values)
    sheets = [surface.sheet.values == sheet for sheet in np.unique(surface.sheet)]
    handles = []
    for number, own in enumerate(sorted(sheets, key=lambda own: -own.sum())[: len(style.PALETTE)]):
        colour = style.PALETTE[number]
        centre = np.average(surface.k.values[own], axis=0, weights=surface.density_of_states.values[own])
        name = momentum_name(model, centre, _AT_A_POINT)
        label = f"{number + 1}: {name}" if name else f"{number + 1}"
        axes.plot(angles[own], gaps[own], ".", color=colour, markersize=1.8)
        handles.append(Line2D([], [], color=colour, label=label))
    axes.axhline(0, color=style.GREY, linewidth=0.5)
    axes.set(xlim=(0, 2), xlabel=r"angle / $\pi$", ylim=(min(-0.05, 1.1 * gaps.min()), 1.1))
    axes.set_ylabel(r"$\Delta / \Delta_\mathrm{max}$" if has_sign else r"$|\Delta| / \Delta_\mathrm{max}$")
    if len(sheets) > 1:
        style.legend_below(axes, handles)
    return "gap around each sheet"
