"""A field on sites and bonds, drawn in real space."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from frgcore.analysis.mode import in_phase
from frgcore.model.couplings import box
from frgcore.model.isometries import short_basis
from frgcore.model.model import Model
from frgcore.model.zone import ZonePlane
from frgcore.plot import style


def draw_field(
    axes: Axes, model: Model, data: xr.Dataset, field: NDArray, q: NDArray, absolute: bool = False
) -> None:
    """Re field[m] exp(i q·X): dots for sites, and for each bond the half at its start.

    Unless `absolute`, the largest value is scaled to 1. Of a 3D lattice one layer of cells is shown.
    """
    cells = _patch(model)
    start, end = data.bond_start.values, data.bond_end.values
    vectors = data.bond_cell.values @ model.lattice + model.positions[end] - model.positions[start]
    lengths = data.bond_length.values
    values = (np.exp(2j * np.pi * cells @ q)[:, None] * (field if absolute else in_phase(field))).real
    origins = (cells @ model.lattice)[:, None] + model.positions[start]
    if model.dimension > 1:  # seen along the normal of the plane in which the zone is drawn
        plane = ZonePlane(model.lattice)
        view = np.vstack([plane.axes, plane.normal]).T
        origins, vectors = origins @ view, vectors @ view

    own = (start == end) & (lengths == 0)
    places, atom = np.unique(origins[:, own].reshape(-1, 3).round(6), axis=0, return_inverse=True)
    totals = np.bincount(atom.ravel(), values[:, own].ravel())
    colours: dict = {"cmap": "viridis"}
    if not absolute:
        scale = max(abs(totals).max(), abs(values).max())
        totals, values, colours = totals / scale, values / scale, {"cmap": "RdBu_r", "norm": Normalize(-1, 1)}
        wraps = ~np.isclose(np.linalg.norm(vectors, axis=1), lengths)
        drawn = (lengths > 0) & ~(wraps & (wraps.mean() < 0.5)) & (abs(values) > 0.1)
        halves = np.stack([origins, origins + vectors / 2], axis=2)[drawn][..., :2]
        order = np.argsort(abs(values[drawn]))
        widths = abs(values[drawn][order]) * np.clip(14 / np.sqrt(len(places)), 0.6, 2.5)
        axes.add_collection(
            LineCollection(list(halves[order]), array=values[drawn][order], lw=widths, **colours)
        )
    size = np.clip(1200 / len(places), 2, 30)
    dots = axes.scatter(
        places[:, 0], places[:, 1], size, totals, edgecolors=style.GREY, linewidths=0.3, zorder=3, **colours
    )
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    axes.set(xlabel="$x$", ylabel="$y$")
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")


def _patch(model: Model) -> NDArray:
    """The cells of a round patch with a few dozen atoms."""
    d = min(model.dimension, 2)
    if not d:
        return np.zeros((1, 0))
    atoms = len(np.unique(model.positions.round(6), axis=0))
    cells = box([-6] * model.dimension, [6] * model.dimension) @ short_basis(model.lattice)
    if model.dimension == 3:
        heights = abs(cells @ model.lattice @ ZonePlane(model.lattice).normal)
        cells = cells[heights < 1e-3 * heights.max()]
    distances = np.linalg.norm(cells @ model.lattice, axis=1)
    return cells[distances <= 1.01 * np.sort(distances)[min((36 if d == 2 else 60) // atoms, len(cells) - 1)]]
