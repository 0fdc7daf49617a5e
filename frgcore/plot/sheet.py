"""One page on one flow: its channels, the Fermi surface, the order, the susceptibilities and the gap."""

import os
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from frgcore.flow.outcome import error_text
from frgcore.flow.result import Result
from frgcore.model.symmetry import find_symmetry
from frgcore.plot import style
from frgcore.plot.model_sheet import draw_bands, draw_fermi_surface
from frgcore.plot.sheet_sites import draw_field
from frgcore.plot.sheet_zone import draw_gap, draw_over_zone

_NAMES = {"SDW": "spin", "CDW": "charge", "SC": "pairing"}
_COLOURS = {"SDW": style.CHANNELS["C"], "CDW": style.CHANNELS["D"], "SC": style.CHANNELS["P"]}


@style.journal()
def draw(result: Result, data: xr.Dataset, outputs: Iterable[str | os.PathLike]) -> None:
    """`data` is the flow's analysis."""
    figure, model = style.new_figure(style.DOUBLE, 6.3), result.model
    axes = figure.subplots(3, 3).ravel()
    titles = [_flow(axes[0], result), "Fermi surface" if model.dimension > 1 else "spectrum"]
    (draw_fermi_surface if model.dimension > 1 else draw_bands)(axes[1], model)
    titles[1] = ", ".join(filter(None, [titles[1], axes[1].get_title().removeprefix("plane ")]))
    axes[1].set_title("")
    titles.append(_order(axes[2], result, data))
    titles += [_susceptibility(each, result, data, kind) for each, kind in zip(axes[3:6], _NAMES)]
    titles += [_gap(axes[6], result, data), _gap_values(axes[7], data), _eigenvalues(axes[8], data)]
    for index, title in enumerate(titles):
        style.letter(axes[index], index, title)
    figure.suptitle(_headline(data))
    style.save(figure, outputs, {"point": result.point}, dpi=200)


def _headline(data: xr.Dataset) -> str:
    if data.diverged:
        parts = [f"{data.label.item()} at $\\Lambda_c$ = {data.critical_scale.item():.3g}"]
        parts[0] += error_text(float(data.get("scale_error", np.nan)))
    else:
        parts = [f"No instability above $\\Lambda$ = {data.final_scale.item():.3g}"]
        if "tendency" in data and data.tendency.item():
            parts.append(
                f"tendency to {data.tendency.item()}, $\\lambda$ = {data.tendency_eigenvalue.item():.2g}"
            )
    if data.kind != "none" and data.q.size:
        parts.append(f"$q$ = ({', '.join(f'{each:.3g}' for each in data.q.values)})")
        parts += [f"irrep {data.irrep.item()}"] * bool(data.irrep.item())
    parts += [f"{data.degeneracy.item()}-fold"] * (data.degeneracy.item() > 1)
    flags = {
        "competing": data.competing,
        "analyses disagree": data.disagreement,
        "q not checked": not data.get("q_checked", False),
        "UNRESOLVED": ~data.resolved,
    }
    raised = ", ".join(name for name, flag in flags.items() if flag)
    return ",  ".join(parts) + (f"  ({raised})" if raised else "")


def _flow(axes: Axes, result: Result) -> str:
    history = result.columns
    axes.plot(
        history["scale"], history["vertex_max"], color=style.GREY, linewidth=2.5, alpha=0.5, label="all"
    )
    for name, colour in style.CHANNELS.items():
        if history.get(f"{name}_max", np.zeros(1)).any():
            axes.plot(history["scale"], history[f"{name}_max"], color=colour, label=f"${name}$")
    axes.set(xscale="log", xlabel=r"$\Lambda$", ylabel="largest element")
    if len(history["scale"]) and (top := history["vertex_max"].max()) > 0:
        axes.set(yscale="log", ylim=(top / 300, 10 * top))
    if result.resolved_scale > result.final_scale:
        low, high = axes.get_xlim()
        axes.axvspan(low, result.resolved_scale, color=style.GREY, alpha=0.2, linewidth=0)
        axes.text(0.05, 0.05, "unresolved", transform=axes.transAxes, fontsize=8, color=style.INK)
        axes.set_xlim(low, high)
    axes.legend(loc="upper right", ncols=2, handlelength=1.0, columnspacing=0.7)
    return "flow"


def _order(axes: Axes, result: Result, data: xr.Dataset) -> str:
    if "order_on_bonds" not in data:
        _blank(axes, "no order")
        return "order"
    field, pauli = _largest_component(data.order_on_bonds)
    draw_field(axes, result.model, data, field, data.q.values)
    if data.kind == "SC":
        return "order: " + ("pairs" if data.q.any() else "triplet" if pauli != "0" else "singlet")
    return "order: " + ("charge" if pauli == "0" else f"spin ${pauli}$")


def _susceptibility(axes: Axes, result: Result, data: xr.Dataset, kind: str) -> str:
    name = _NAMES[kind]
    if "chi_leading" not in data:
        _blank(axes, "not selected")
        return f"{name} susceptibility"
    if result.model.dimension:
        draw_over_zone(
            axes,
            result.model,
            data.chi_leading.sel(order=kind).values,
            _COLOURS[kind],
            _star(result, data, kind),
        )
        return rf"{name}, largest $\chi^0 V \chi^0$"
    local = data[f"chi_{name}"].sel(part="real").values.diagonal()
    own = (data.bond_start == data.bond_end).values
    draw_field(axes, result.model, data, own * local[data.bond_start.values], data.q.values, absolute=True)
    return rf"{name}, local $\chi_{{ii}}$"


def _star(result: Result, data: xr.Dataset, kind: str) -> NDArray | None:
    """The true momenta of the order, on the map of its own kind."""
    if "peak_q" not in data or data.kind != kind:
        return None
    return np.array([operation.momentum(data.q.values) for operation in find_symmetry(result.model)])


def _gap(axes: Axes, result: Result, data: xr.Dataset) -> str:
    if "gap_vector" not in data:
        _blank(axes, "not selected")
        return "gap"
    vector = data.gap_vector.sel(side="left").isel(mode=data.gap_leading_mode.item())
    if not result.model.dimension:
        draw_field(axes, result.model, data, _largest_component(vector)[0], data.q.values)
        return "leading gap"
    draw_gap(axes, result.model, data, vector.values @ [1, 1j])
    return f"leading gap, {data.gap_irrep.item()}".rstrip(", ")


def _gap_values(axes: Axes, data: xr.Dataset) -> str:
    if "gap_singular_value" not in data:
        _blank(axes, "not selected")
        return "gap equation"
    modes, attractive = np.arange(data.sizes["mode"]), data.gap_eigenvalue.values > 0
    for chosen, colour, label in (
        (attractive, _COLOURS["SC"], "attractive"),
        (~attractive, style.GREY, "repulsive"),
    ):
        if chosen.any():
            axes.bar(modes[chosen], data.gap_singular_value.values[chosen], 0.7, color=colour, label=label)
    spins = np.where(data.gap_singlet_weight.sel(side="left") > 0.5, "S", "T")
    axes.set_xticks(
        modes[:12], [f"{irrep}\n{spin}" for irrep, spin in zip(data.gap_mode_irrep.values, spins)][:12]
    )
    axes.set(
        xlabel="irrep; singlet or triplet", ylabel="singular value", xlim=(-0.6, min(len(modes), 12) - 0.4)
    )
    axes.tick_params(top=False, bottom=False)
    if (values := data.gap_singular_value.values).all():
        low, high = values.min() / 3, values.max()
        axes.set(yscale="log", ylim=(low, max(high * (high / low) ** 0.25, 30 * low)))
    axes.legend(loc="upper center", ncols=2, handlelength=0.7, columnspacing=0.6, handletextpad=0.3)
    return "gap equation"


def _eigenvalues(axes: Axes, data: xr.Dataset) -> str:
    """The numbers that decided the kind."""
    name = next(each for each in ("growth_rate", "peak_eigenvalue", "eigenvalue") if each in data)
    tops = [data[name].sel(order=kind).max().item() for kind in _NAMES]
    bars = axes.bar(list(_NAMES.values()), tops, 0.6, color=list(_COLOURS.values()))
    axes.bar_label(
        bars, fmt=lambda top: f"{top:.3g}" if abs(top) < 1e3 else f"{top:.0f}", fontsize=8, padding=2
    )
    axes.set_ylabel("leading eigenvalue" if name != "growth_rate" else r"growth $-d\lambda / d \ln \Lambda$")
    axes.tick_params(top=False, bottom=False)
    axes.margins(y=0.15)
    return "vertex"


def _largest_component(field: xr.DataArray) -> tuple[NDArray, str]:
    values = field.values @ [1, 1j]
    index = np.linalg.norm(values, axis=0).round(9).argmax()
    return values[:, index], str(field.pauli.values[index])


def _blank(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color=style.GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
