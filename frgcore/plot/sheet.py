"""One page on one flow: its competing orders, the Fermi surface, the state, the susceptibilities and the gap.

Each panel's function returns its title.
"""

import os
from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from frgcore.analysis.gap import in_momentum_space
from frgcore.flow.dynamic_result import DynamicResult
from frgcore.flow.result import Result
from frgcore.model.model import Model
from frgcore.model.spin import SPINLESS
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.plot import style
from frgcore.plot.caption import details, energy_unit, headline
from frgcore.plot.coordinate import irrep_text, with_unit
from frgcore.plot.lattice_view import LatticeView
from frgcore.plot.model_sheet import draw_bands, draw_bare_bands
from frgcore.plot.sheet_curves import (
    KIND_COLOURS,
    KIND_NAMES,
    draw_flow,
    draw_gap_against_angle,
    draw_quasiparticles,
    draw_susceptibilities,
)
from frgcore.plot.sheet_dynamic import along_path, dynamic_panels
from frgcore.plot.sheet_sites import draw_local, draw_pairs, draw_state
from frgcore.plot.sheet_zone import draw_gap, draw_orbital_weights, draw_over_zone

_ROW_HEIGHT, _HEADLINE_HEIGHT, _LINE_HEIGHT = 2.15, 0.28, 0.15  # inches
_COLUMNS = 3
_NOISE = 1e-12  # of the largest χ⁰ V χ⁰
_LEAST_RANGE = 30  # of the axis of singular values, as a factor
_MOST_MODES, _MOST_IRREPS = 12, 7  # of the gap equation, that fit into their panel


@style.journal()
def draw(result: Result, data: xr.Dataset, outputs: Iterable[str | os.PathLike]) -> None:
    """`data` is the flow's analysis."""
    panels = _panels(result, data)
    # Rows are filled evenly, and χ along the path takes a place that would be left over.
    rows = -(-len(panels) // _COLUMNS)
    is_wide = np.array([panel.func in (draw_susceptibilities, along_path) for panel in panels]) & (
        len(panels) % _COLUMNS > 0
    )
    figure = _page(headline(result, data), details(result, data), rows)
    grid, spare = figure.add_gridspec(rows, 2 * _COLUMNS), rows * _COLUMNS - len(panels) - is_wide.sum()
    waiting, place = list(zip(panels, 2 * (1 + is_wide))), 0
    for index in range(len(panels)):
        row, column = divmod(place, 2 * _COLUMNS)
        panel, width = next((each for each in waiting if column + each[1] <= 2 * _COLUMNS), waiting[0])
        waiting.remove((panel, width))
        column += spare * (row == rows - 1)  # a short last row is centred
        axes = figure.add_subplot(grid[row, column : column + width])
        style.letter(axes, index, panel(axes))
        place += width
    style.save(figure, outputs, {"point": result.point}, dpi=200)


def _panels(result: Result, data: xr.Dataset) -> list[partial[str]]:
    """Only those that have something to show. Each draws into the axes that it is given."""
    model, unit = result.model, energy_unit(result, data)
    if isinstance(result, DynamicResult):
        *first, history = dynamic_panels(result, data)
        pairs = "pairing_eigenvalue" in data and bool((data.pairing_eigenvalue > 0).any())
        return [*first, *[partial(_pairings, data=data)] * pairs, history]
    panels = [partial(draw_flow, result=result, data=data), partial(_normal_state, result=result, unit=unit)]
    if "order_on_bonds" in data or "state_on_bonds" in data:
        panels.append(partial(draw_state, model=model, data=data))
    panels += [partial(_susceptibility, result=result, data=data, kind=kind) for kind in _mapped(model, data)]
    if "chi_leading" in data and model.dimension and result.final_scale > 0:
        panels.append(partial(draw_susceptibilities, result=result, data=data))
    attracts = "gap_on_bonds" in data and (data.get("pairing_eigenvalue", data.gap_eigenvalue) > 0).any()
    if _is_paired_at_rest(data) or attracts:
        panels.append(partial(draw_leading_gap, model=model, data=data))
    if "fermi_gap" in data and model.dimension > 1:
        panels.append(partial(draw_gap_against_angle, model=model, data=data))
    if "pairing_eigenvalue" in data:
        panels += [partial(_pairings, data=data)] * bool((data.pairing_eigenvalue > 0).any())
    elif "gap_singular_value" in data:
        panels.append(partial(_gap_values, model=model, data=data))
    last = draw_quasiparticles if "quasiparticle_energy" in data else _eigenvalues
    return [*panels, partial(last, data=data, unit=unit)]


def _mapped(model: Model, data: xr.Dataset) -> list[str]:
    """The kinds of order whose susceptibility has been computed, and attracts somewhere."""
    if "chi_leading" not in data:
        return []
    if not model.dimension:
        return [kind for kind, name in KIND_NAMES.items() if f"chi_{name}" in data]
    noise = _NOISE * abs(data.chi_leading).max()
    return [kind for kind in KIND_NAMES if (abs(data.chi_leading.sel(order=kind)) > noise).any()]


def _is_paired_at_rest(data: xr.Dataset) -> bool:
    return bool(data.get("state_kind") == "SC" and not data.state_q.any())


def _page(heading: str, lines: list[str], rows: int) -> Figure:
    """A figure with this text on top, and room for the panels below it."""
    height = rows * _ROW_HEIGHT + _HEADLINE_HEIGHT + _LINE_HEIGHT * len(lines)
    figure = style.new_figure(style.DOUBLE, height)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, rows * _ROW_HEIGHT / height))
    figure.text(0.5, 1 - 0.05 / height, heading, ha="center", va="top", fontsize=10)
    for row, line in enumerate(lines, start=1):
        place = 1 - (_HEADLINE_HEIGHT + _LINE_HEIGHT * (row - 0.4)) / height
        figure.text(0.5, place, line, ha="center", fontsize=8)
    return figure


def _normal_state(axes: Axes, result: Result, unit: str) -> str:
    model, bare = result.model, None if result.bare_model is result.model else result.bare_model
    if model.dimension > 1:
        return draw_orbital_weights(axes, model, bare)
    draw_bands(axes, model)
    if bare:
        draw_bare_bands(axes, bare)
    axes.set_ylabel(with_unit(r"$(\varepsilon - \mu)$", unit))
    return "bands" if model.dimension else "levels"


def _susceptibility(axes: Axes, result: Result, data: xr.Dataset, kind: str) -> str:
    name, model, unit = KIND_NAMES[kind], result.model, energy_unit(result, data)
    if not model.dimension:
        draw_local(axes, model, data, data[f"chi_{name}"].sel(part="real").values.diagonal())
        return with_unit(rf"{name}, $\chi_{{ii}}$", unit, inverse=True)
    values = data.chi_leading.sel(order=kind).values
    draw_over_zone(axes, model, values, KIND_COLOURS[kind], _star(result, data, kind))
    return with_unit(rf"{name}, $\chi^0 V \chi^0$", unit, inverse=True)


def _star(result: Result, data: xr.Dataset, kind: str) -> NDArray | None:
    """The true momenta of the order, on the map of its own kind."""
    if "peak_q" not in data or data.kind != kind:
        return None
    return np.array([operation.momentum(data.q.values) for operation in find_symmetry(result.model)])


def draw_leading_gap(axes: Axes, model: Model, data: xr.Dataset) -> str:
    """That of the superconducting state; else the leading solution of the linear gap equation."""
    if _is_paired_at_rest(data):
        field, bonds, title = data.state_on_bonds[0], "bond", "gap"
    else:
        field, bonds = data.gap_on_bonds, "gap_bond"
        title = f"leading pairing, {irrep_text(data.gap_irrep.item())}".rstrip(", ")
    gap = field.values @ [1, 1j]  # the dataset holds real and imaginary parts
    if model.dimension:
        start, end, cells = (data[f"{bonds}_{name}"].values for name in ("start", "end", "cell"))
        # The gap at k pairs k + q with −k, and a uniform phase on the hoppings gives all pairs a momentum q.
        q = data.peak_pair_q.values[0] if "peak_pair_q" in data else 0
        draw_gap(axes, model, lambda k: in_momentum_space(start, end, cells, gap, k - q))
    else:
        draw_pairs(LatticeView.of(axes, model, data), np.zeros(0), gap)
    return title


def _pairings(axes: Axes, data: xr.Dataset) -> str:
    """The eigenvalues of the most attractive irreps."""
    values = data.pairing_eigenvalue[data.pairing_eigenvalue > 0][:_MOST_IRREPS]
    places = np.arange(len(values))
    axes.bar(places, values.values, 0.7, color=KIND_COLOURS["SC"])
    axes.set_xticks(places, [irrep_text(irrep) for irrep in values.pairing_irrep.values])
    axes.set(
        xlabel="irrep",
        ylabel=r"pairing eigenvalue $\lambda$",
        xlim=(-0.6, min(data.sizes["pairing_irrep"], _MOST_IRREPS) - 0.4),
    )
    axes.tick_params(top=False, bottom=False)
    _logarithmic(axes, values.values)
    return "gap equation"


def _gap_values(axes: Axes, model: Model, data: xr.Dataset) -> str:
    """A cluster has no irreps to rank, and shows the singular values instead."""
    modes, attractive = np.arange(data.sizes["mode"]), data.gap_eigenvalue.values > 0
    for chosen, colour, label in (
        (attractive, KIND_COLOURS["SC"], "attractive"),
        (~attractive, style.GREY, "repulsive"),
    ):
        if chosen.any():
            axes.bar(modes[chosen], data.gap_singular_value.values[chosen], 0.7, color=colour, label=label)
    labels, meaning = [irrep_text(irrep) for irrep in data.gap_mode_irrep.values], "irrep"
    if model.spin != SPINLESS:
        spins = np.where(data.gap_singlet_weight.sel(side="left") > 0.5, "S", "T")
        labels = [f"{irrep}\n{spin}" for irrep, spin in zip(labels, spins)]
        meaning += "; singlet or triplet"
    axes.set_xticks(modes[:_MOST_MODES], labels[:_MOST_MODES])
    axes.set(xlabel=meaning, ylabel="singular value", xlim=(-0.6, min(len(modes), _MOST_MODES) - 0.4))
    axes.tick_params(top=False, bottom=False)
    if data.gap_singular_value.values.all():
        _logarithmic(axes, data.gap_singular_value.values)
    axes.legend(loc="upper center", ncols=2, handlelength=0.7, columnspacing=0.6, handletextpad=0.3)
    return "gap equation"


def _logarithmic(axes: Axes, values: NDArray) -> None:
    """A vertical axis for bars of these heights, with room for the legend above them."""
    low, high = values.min() / 3, values.max()
    axes.set(yscale="log", ylim=(low, max(high * (high / low) ** 0.25, _LEAST_RANGE * low)))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if high < _LEAST_RANGE * low:  # too few decades to label
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter("{x:g}")


def _eigenvalues(axes: Axes, data: xr.Dataset, unit: str) -> str:
    """The numbers that decided the kind."""
    name = next(each for each in ("growth_rate", "peak_eigenvalue", "eigenvalue") if each in data)
    kinds = [kind for kind in KIND_NAMES if data.eigenvalue.sel(order=kind).notnull().any()]
    tops = [data[name].sel(order=kind).max().item() for kind in kinds]
    names, colours = [KIND_NAMES[kind] for kind in kinds], [KIND_COLOURS[kind] for kind in kinds]
    bars = axes.bar(names, tops, 0.6, color=colours)
    axes.bar_label(
        bars, fmt=lambda top: f"{top:.3g}" if abs(top) < 1e3 else f"{top:.0f}", fontsize=8, padding=2
    )
    quantity = r"growth $-d\lambda / d \ln \Lambda$" if name == "growth_rate" else "leading eigenvalue"
    axes.set_ylabel(with_unit(quantity, unit))
    axes.tick_params(top=False, bottom=False)
    axes.margins(y=0.15)
    return "final vertex"
