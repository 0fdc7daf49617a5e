"""A model before any flow: its bands, density of states, and Fermi surface or sites."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from frgcore.model.bands.spectrum import density_of_states
from frgcore.model.bands.zone import band_path
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.plot import style
from frgcore.plot.fermi_lines import FermiLines
from frgcore.plot.zone_axes import ZoneAxes, point_name

_ENERGY = r"$\varepsilon - \mu$"
_CROWDED = 0.05  # of the path: a name this near to the last goes to a second row
_STRONG = 0.5  # of the largest hopping: weaker ones are not drawn
_MOST_CELLS = 8  # of a ribbon, to each side
BEFORE: dict[str, Any] = {"color": style.INK, "linewidth": 0.6, "linestyle": (0, (3, 2))}
BEFORE_LABEL = r"without $\Sigma$"
_FERMI_LINE = {"color": style.GREY, "linewidth": 0.6, "linestyle": "--"}


@style.journal()
def draw(models: Mapping[str, Model]) -> Figure:
    """One row of three panels for each titled model, and a fourth for its phonons."""
    figure = style.new_figure(style.DOUBLE, 2.6 * len(models))
    for row, (title, model) in zip(figure.subfigures(len(models), squeeze=False)[:, 0], models.items()):
        widths = (1.5, 0.7, 1.3, 1.2) if model.phonons else (1.5, 0.7, 1.3)
        bands, density, last, *phonons = row.subplots(1, len(widths), width_ratios=widths)
        if phonons:
            draw_phonons(phonons[0], model)
        density.sharey(bands)
        draw_bands(bands, model)
        draw_density_of_states(density, model)
        density.tick_params(labelleft=False)
        if model.dimension > 1:
            draw_fermi_surface(last, model)
        else:
            draw_sites(last, model)
        row.suptitle(f"{style.literal(title)},  $\\mu = {model.mu:.5g}$")
    return figure


def draw_bands(axes: Axes, model: Model) -> None:
    """The bands along the lattice's usual path; the levels of a finite cluster."""
    axes.axhline(0, **_FERMI_LINE)  # type: ignore[arg-type]
    axes.set_ylabel(_ENERGY)
    if not model.dimension:
        axes.plot(model.energies(np.zeros((1, 0)))[0], ".", markersize=3)
        axes.set_xlabel("level")
        return
    along, k = _along_path(axes, model)
    axes.plot(along, model.energies(k), color=style.PALETTE[0], linewidth=1.1 if model.orbitals < 12 else 0.5)


def draw_phonons(axes: Axes, model: Model) -> None:
    """Their bare frequencies, likewise."""
    assert model.phonons
    if model.dimension:
        along, q = _along_path(axes, model)
        axes.plot(along, model.phonons.dispersion(q), color=style.PALETTE[1], linewidth=1.1)
    else:
        axes.plot(model.phonons.dispersion(np.zeros((1, 0)))[0], ".", color=style.PALETTE[1], markersize=3)
        axes.set_xlabel("mode")
    axes.set(ylabel=r"phonon frequency $\omega$", ylim=(0, 1.05 * axes.get_ylim()[1]))


def _along_path(axes: Axes, model: Model) -> tuple[NDArray, NDArray]:
    """Places on the lattice's usual path, whose corners are marked in the axes, and their momenta."""
    names, corners = zip(*band_path(model.lattice))
    steps = np.linalg.norm(np.diff(corners, axis=0) @ np.linalg.pinv(model.lattice).T, axis=1)
    ticks = np.concatenate([[0], np.cumsum(steps)])
    along = np.union1d(np.linspace(0, ticks[-1], 400 if model.orbitals < 100 else 60), ticks)
    k = np.stack([np.interp(along, ticks, component) for component in np.transpose(corners)], axis=1)
    name_path(axes, ticks, list(names))
    return along, k


def draw_bare_bands(axes: Axes, bare: Model) -> None:
    """Behind those that a self-energy has moved."""
    along, k = _along_path(axes, bare)
    lines = axes.plot(along, bare.energies(k), zorder=1, **BEFORE)
    axes.legend(lines[:1], [BEFORE_LABEL], loc="best")


def name_path(axes: Axes, ticks: NDArray, names: list[str]) -> None:
    """Mark the corners of a path through the zone."""
    for tick in ticks[1:-1]:
        axes.axvline(tick, color=style.GREY, linewidth=0.4)
    labels = [point_name(name) for name in names]
    for n in np.flatnonzero(np.diff(ticks) < _CROWDED * ticks[-1]):
        if not labels[n].startswith("\n"):
            labels[n + 1] = "\n" + labels[n + 1]
    has_long_names = any(len(name) > 2 for name in names)
    axes.set_xticks(ticks, labels, rotation=30 if has_long_names else 0)
    axes.set_xlim(0, ticks[-1])


def draw_density_of_states(axes: Axes, model: Model) -> None:
    """Per cell and of all spins, with the energy on the vertical axis."""
    edges, density = density_of_states(model)
    axes.stairs(density, edges, orientation="horizontal", fill=True, color=style.PALETTE[0], alpha=0.6)
    axes.axhline(0, **_FERMI_LINE)  # type: ignore[arg-type]
    # A flat band would leave nothing else to see.
    axes.set_xlim(0, 1.05 * min(density.max(), 5 * np.quantile(density[density > 0], 0.9)))
    axes.set_xlabel("density of states")


def draw_fermi_surface(axes: Axes, model: Model) -> None:
    """In the first zone, one colour for each band. In 3D, the section through Γ normal to the main axis."""
    view = ZoneAxes(axes, model, "k", 161 if model.orbitals < 20 else 41)
    lines = FermiLines.of(view, model)
    if len(lines):
        rank = np.unique(lines.band, return_inverse=True)[1]
        lines.draw(colors=np.take(style.PALETTE, rank, mode="wrap").tolist(), linewidths=1.0)
        view.name_points()
    else:
        axes.text(0, 0, "no band crosses $\\mu$", ha="center", va="center", color=style.GREY)
    if model.dimension == 3:
        axes.set_title(f"plane {view.where}")


def draw_sites(axes: Axes, model: Model) -> None:
    """A cluster, or some cells of a ribbon, with its strong hoppings."""
    reach = 0
    if model.dimension:  # so many cells that the piece is about as long as it is wide
        width_in_cells = np.ptp(model.positions, axis=0).max() / np.linalg.norm(model.lattice)
        reach = int(np.clip(width_in_cells / 2, 1, _MOST_CELLS))
    shifts = box([-reach] * model.dimension, [reach] * model.dimension) @ model.lattice
    segments = (shifts[:, None, None] + _strong_hoppings(model)).reshape(-1, 2, 3)[..., :2]
    axes.add_collection(LineCollection(list(segments), colors=style.GREY, linewidths=0.5))
    places = (shifts[:, None] + model.positions).reshape(-1, 3)
    axes.plot(places[:, 0], places[:, 1], "o", markersize=np.clip(35 / np.sqrt(len(places)), 0.5, 4))
    axes.set(xlabel="$x$", ylabel="$y$")
    axes.set_aspect("equal", adjustable="datalim")


def _strong_hoppings(model: Model) -> NDArray:
    """Those that start in cell 0, as lines (hoppings, 2 ends, 3)."""
    strength = np.abs(model.hoppings).reshape(-1, *(model.sites, model.spins) * 2).max(axis=(2, 4))
    ends = (model.cells @ model.lattice)[:, None] + model.positions
    within_an_atom = (ends[:, None] == model.positions[:, None]).all(axis=-1)
    strength[within_an_atom] = 0
    cell, i, j = np.nonzero(strength > _STRONG * strength.max())
    lines = np.stack([model.positions[i], ends[cell, j]], axis=1)
    if model.distances is None or not len(lines):
        return lines
    # Bonds that wrap around are left out. If most seem to, the distances are not those of the positions.
    wraps = ~np.isclose(np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1), model.distances[i, j])
    return lines[~wraps] if wraps.mean() <= 0.5 else lines
