"""The panels of a dynamic solution's sheet: χ, Σ, the quasiparticles and the way to the solution."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from frgcore.analysis.fluctuation import peak_mesh
from frgcore.flow.dynamic_result import DynamicResult
from frgcore.plot import style
from frgcore.plot.caption import energy_unit, momentum_text
from frgcore.plot.coordinate import with_unit
from frgcore.plot.fermi_lines import FermiLines
from frgcore.plot.field_colours import colour_bar
from frgcore.plot.model_sheet import name_path
from frgcore.plot.sheet_curves import KIND_COLOURS, KIND_NAMES, path_through
from frgcore.plot.sheet_zone import draw_over_zone
from frgcore.plot.zone_axes import ZoneAxes
from frgcore.solvers.dynamic.quasiparticles import damping_of, moved_model, on_bands
from frgcore.solvers.dynamic.response import kinds_of

_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 6, 40  # along an axis; between them, up to the largest band energy
_PIXELS = 120
_WIDE_RANGE = 30  # of χ along the path, from which its axis is logarithmic
_FLAT = 0.02  # relative: the least range of a colour bar
_COLOURS = {name: KIND_COLOURS[kind] for kind, name in KIND_NAMES.items()}


def dynamic_panels(result: DynamicResult, data: xr.Dataset) -> list[partial[str]]:
    """Without a solution there is only the way that has led to its end."""
    model, panels = result.model, []
    if result.converged:
        panels += [along_path, _over_zone] if model.dimension else [_on_sites]
        panels += [_against_transfer, _self_energy]
        if model.dimension == 2 and np.isfinite(result.quasiparticles().weight).any():
            panels += [partial(_on_fermi_surface, name=name) for name in ("weight", "scattering_rate")]
    return [partial(panel, result=result, data=data) for panel in (*panels, _history)]


def along_path(axes: Axes, result: DynamicResult, data: xr.Dataset) -> str:
    solution, peak = result.solution, data.fluctuation_q.values
    along, q, ticks, names = path_through(result.model, peak if np.isfinite(peak).all() else None)
    bare = np.linalg.eigvalsh(result.susceptibility("bare", q))[:, -1]
    curves = {kind: solution.response.leading(kind, q) for kind in kinds_of(solution.model)} | {"bare": bare}
    lines = [
        axes.plot(along, chi, color=_COLOURS.get(kind, style.GREY), label=kind)[0]
        for kind, chi in curves.items()
    ]
    name_path(axes, ticks, names)
    shown = np.concatenate(list(curves.values()))
    if shown[np.isfinite(shown)].max() > _WIDE_RANGE * np.median(shown):
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    axes.set_ylabel(with_unit(r"$\chi$", energy_unit(result, data), inverse=True))
    style.legend_below(axes, lines, columns=len(lines))
    return "static susceptibilities"


def _strongest(result: DynamicResult, data: xr.Dataset) -> str:
    """The kind of the strongest fluctuation, if the sites have a χ of it."""
    kind = KIND_NAMES.get(data.fluctuation_kind.item(), "charge")
    return kind if kind in kinds_of(result.model) else "charge"


def _over_zone(axes: Axes, result: DynamicResult, data: xr.Dataset) -> str:
    kind, mesh = _strongest(result, data), peak_mesh(result.solution)
    chi = result.solution.response.leading(kind, mesh).reshape(mesh.shape)
    draw_over_zone(axes, result.model, np.where(np.isfinite(chi), chi, np.nan), _COLOURS[kind])
    return with_unit(rf"{kind}, $\chi$", energy_unit(result, data), inverse=True)


def _on_sites(axes: Axes, result: DynamicResult, data: xr.Dataset) -> str:
    for kind in kinds_of(result.model):
        chi = data[f"chi_{kind}"].sel(part="real").values.diagonal()
        axes.plot(chi, "o-", color=_COLOURS[kind], markersize=3, label=kind)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(
        xlabel="site",
        ylabel=with_unit(r"$\chi_{ii}$", energy_unit(result, data), inverse=True),
        ylim=(0, None),
    )
    style.legend_below(axes, list(axes.lines))
    return "static susceptibilities"


def _counted(result: DynamicResult) -> NDArray:
    lowest, highest = result.model.band_edges()
    reach = (max(-lowest, highest) + result.model.bare_strength()) / (2 * np.pi * result.final_scale)
    return np.arange(np.clip(round(2 * reach), _FEWEST_FREQUENCIES, _MOST_FREQUENCIES))


def _against_transfer(axes: Axes, result: DynamicResult, data: xr.Dataset) -> str:
    solution, unit, transfers = result.solution, energy_unit(result, data), _counted(result)
    mesh = peak_mesh(solution)
    for kind in kinds_of(solution.model):
        q = mesh.momenta[[solution.response.leading(kind, mesh).round(9).argmax()]]
        chi = np.array([result.susceptibility(kind, q, int(transfer))[0] for transfer in transfers])
        field = np.linalg.eigh(np.nan_to_num(chi[0]))[1][:, -1]
        label = f"{kind}, {momentum_text(result.model, q[0])}" if q.size else kind
        values = (field.conj() @ chi @ field).real
        axes.plot(2 * np.pi * result.final_scale * transfers, values, ".-", color=_COLOURS[kind], label=label)
    axes.set(xlabel=with_unit(r"$\Omega$", unit), ylabel=with_unit(r"Re $\chi$", unit, inverse=True))
    axes.legend(handlelength=1)
    return r"$\chi(\mathrm{i}\Omega)$ at its peak"


def _self_energy(axes: Axes, result: DynamicResult, data: xr.Dataset) -> str:
    """Where the Fermi surface is damped most and least; without one, on the orbitals."""
    solution, unit, n = result.solution, energy_unit(result, data), _counted(result)
    surface = result.quasiparticles() if result.model.dimension else None
    if surface is not None and surface.sizes["point"]:
        damping, where = on_bands(solution, surface.k.values, surface.band.values, n).imag.T, "Fermi surface"
    else:
        local = solution.sigma_between_cells(n)[~solution.torus.cells.any(axis=1)][0]
        damping, where = np.einsum("aan->an", local).imag, "orbitals"
    extremes = {
        "most damped": damping[damping[:, 0].argmin()],
        "least damped": damping[damping[:, 0].argmax()],
    }
    for (label, values), look in zip(extremes.items(), ("o-", "s--")):
        axes.plot(
            solution.torus.lehmann.frequency(n), values, look, markersize=2.5, linewidth=0.8, label=label
        )
    axes.set(
        xlabel=with_unit(r"$\nu$", unit),
        ylabel=with_unit(r"Im $\Sigma$", unit),
        xlim=(0, None),
        ylim=(None, 0),
    )
    axes.legend(handlelength=1.4)
    return rf"$\Sigma(\mathrm{{i}}\nu)$ on the {where}"


def _on_fermi_surface(axes: Axes, result: DynamicResult, data: xr.Dataset, name: str) -> str:
    """Grey where there is no quasiparticle."""
    view = ZoneAxes(axes, result.model, "k", _PIXELS)
    lines = FermiLines.of(view, moved_model(result.solution))
    values = getattr(damping_of(result.solution, lines.k, lines.band), name)
    middle, spread = np.nanmean([np.nanmin(values), np.nanmax(values)]), np.nanmax(values) - np.nanmin(values)
    reach = max(spread, _FLAT * abs(middle)) / 2
    scale = ScalarMappable(Normalize(middle - reach, middle + reach), "viridis")
    lines.draw(
        colors=np.where(np.isnan(values)[:, None], to_rgba(style.GREY), scale.to_rgba(values)), linewidths=1.8
    )
    view.name_points(dots=False)
    colour_bar(axes, scale)
    return (
        "weight $Z$"
        if name == "weight"
        else with_unit(r"scattering rate $\Gamma$", energy_unit(result, data))
    )


def _history(axes: Axes, result: DynamicResult, data: xr.Dataset) -> str:
    columns = result.columns
    steps = 1 + np.arange(len(columns["coupling"]))
    axes.plot(steps, columns["coupling"], color=style.GREY, label="share of the coupling")
    axes.plot(steps, columns["eigenvalue"], ".-", color=style.INK, markersize=2.5, label=r"largest $\lambda$")
    for start in steps[1:][np.diff(columns["solution"]) > 0]:
        axes.axvline(start - 0.5, color=style.GREY, linewidth=0.4, linestyle=":")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set(xlabel="step; a line where settings change", ylim=(0, 1.05))
    axes.legend(
        handles=list(axes.lines)[:2],
        handlelength=1.2,
        loc="best",
        frameon=True,
        framealpha=0.9,
        edgecolor="none",
    )
    return "iteration"
