"""Functions of momentum on a point's sheet: maps over the zone, and the gap on the Fermi surface."""

import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.path import Path
from numpy.typing import NDArray

from frgcore.analysis.gap import in_momentum_space
from frgcore.analysis.mode import in_phase
from frgcore.model.couplings import box
from frgcore.model.isometries import PAULI, short_basis
from frgcore.model.model import Model
from frgcore.model.zone import ZonePlane
from frgcore.plot import style
from frgcore.plot.zone_axes import ZoneAxes


def draw_over_zone(
    axes: Axes, model: Model, values: NDArray, colour: str, star: NDArray | None = None
) -> None:
    """Values on the mesh, not interpolated, and crosses at the reduced momenta `star` of the true peak.

    In 3D, the section of the zone that holds the peak.
    """
    if model.dimension == 1:
        steps = np.arange(-(len(values) // 2), len(values) // 2 + 1)
        axes.plot(steps / len(values), values[steps], ".-", color=colour, markersize=3)
        for (q,) in () if star is None else star:
            axes.axvline(q - round(q), color=style.INK, linewidth=0.6, linestyle=":")
        axes.set(xlabel="$q / G$", xlim=(-0.52, 0.52))
        return
    plane, shape = ZonePlane(model.lattice), np.array(values.shape)
    peak = np.array(np.unravel_index(np.nan_to_num(values).argmax(), values.shape)) / shape
    peak = peak if star is None else star[0]
    view = ZoneAxes(axes, model, "q", 240, plane.height_of(peak) if model.dimension == 3 else 0.0)
    # In a basis of short steps, the nearest mesh point is next to the rounded one.
    steps = short_basis(plane.reciprocal / shape[:, None]) / shape
    wanted = plane.reduced(view.grid, view.height)[:, :, None]
    candidates = (np.rint(wanted @ np.linalg.inv(steps)) + box([-1] * len(shape), [1] * len(shape))) @ steps
    best = np.linalg.norm((candidates - wanted) @ plane.reciprocal, axis=-1).round(9).argmin(axis=-1)
    nearest = np.take_along_axis(candidates, best[..., None, None], axis=2)[:, :, 0]
    shown = values[tuple(np.moveaxis(np.rint(nearest * shape).astype(int) % shape, -1, 0))]
    x, y = view.corner
    image = axes.imshow(shown, origin="lower", extent=(-x, x, -y, y), cmap="viridis")
    if star is not None:
        _mark(view, star)
    if model.dimension == 3:  # not clipped: at the top of the zone its section may shrink to a point
        axes.set_xlabel(f"{axes.get_xlabel()}  (at {view.where})")
        view.zone.set_edgecolor("white")
    else:
        image.set_clip_path(view.zone)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))


def _mark(view: ZoneAxes, star: NDArray) -> None:
    """Every image of these momenta that lies in the section's zone."""
    d, plane = star.shape[1], view.plane
    images = (star[:, None] + box([-2] * d, [2] * d)).reshape(-1, d) @ plane.reciprocal
    points = images[abs(images @ plane.normal - view.height) < 1e-6] @ plane.axes.T
    inside = Path(1.001 * plane.outline(view.height)).contains_points(points)
    view.axes.plot(*points[inside].T, "x", color="#D55E00", markersize=4, markeredgewidth=0.9, zorder=4)


def draw_gap(axes: Axes, model: Model, data: xr.Dataset, field: NDArray) -> None:
    """The gap `field` (bond, μ) on the Fermi surface; in 1D, along the bands next to it."""
    if model.dimension == 1:
        k = np.linspace(-0.5, 0.5, 201)[:, None]
        energies = model.energies(k)
        bands = np.argsort(abs(energies).min(axis=0))[:2]
        gaps = _scaled(np.concatenate([_in_band(model, data, field, k, band) for band in bands]))
        for band, gap in zip(bands, gaps.reshape(len(bands), -1)):
            (curve,) = axes.plot(k, gap)
            crossings = np.flatnonzero(np.diff(energies[:, band] > 0))
            axes.plot(k[crossings], gap[crossings], "o", color=curve.get_color())
        axes.set(
            xlabel="$k / G$ (dots: Fermi points)", ylabel=r"$\Delta$", xlim=(-0.5, 0.5), ylim=(-1.1, 1.1)
        )
        return
    view = ZoneAxes(axes, model, "k", 120 if model.orbitals < 20 else 40)
    energies = np.array([model.energies(view.plane.reduced(row)) for row in view.grid])
    segments, parts = [], []
    for band in np.flatnonzero(
        (energies.min(axis=(0, 1)) < -1e-9) & (energies.max(axis=(0, 1)) > 1e-9)
    ).tolist():
        for line in contour_generator(view.grid[..., 0], view.grid[..., 1], energies[..., band]).lines(0):
            points = np.asarray(line)
            segments += list(np.stack([points[:-1], points[1:]], axis=1))
            parts.append(
                _in_band(model, data, field, view.plane.reduced((points[:-1] + points[1:]) / 2), band)
            )
    if not segments:
        axes.text(0, 0, "no Fermi surface", ha="center", va="center", color=style.GREY)
        return
    under = LineCollection(segments, colors=style.GREY, linewidths=2.8, capstyle="round")
    over = LineCollection(segments, cmap="RdBu_r", norm=Normalize(-1, 1), linewidths=2.2, capstyle="round")
    over.set_array(_scaled(np.concatenate(parts)))
    for lines in (under, over):
        axes.add_collection(lines, autolim=False).set_clip_path(view.zone)
    axes.figure.colorbar(over, cax=axes.inset_axes((1.03, 0, 0.04, 1)))


def _in_band(model: Model, data: xr.Dataset, field: NDArray, k: NDArray, band: int) -> NDArray:
    """⟨u|ψ + d·σ|u⟩, which pairs u(k) with its time-reversed partner; only |Δ| where there is none."""
    parts = in_momentum_space(data.bond_start.values, data.bond_end.values, data.bond_cell.values, field, k)
    h, opposite, flip = model.hamiltonian(k), model.hamiltonian(-k), np.eye(model.orbitals)
    delta = parts.sum(axis=1)
    if model.spinful:
        flip = np.kron(np.eye(model.sites), 1j * PAULI[2])
        delta = np.einsum("kmij,mst->kisjt", parts, PAULI).reshape(h.shape)
    energies, states = np.linalg.eigh(h)
    row = (states[..., band].conj()[:, None] @ delta)[:, 0]
    if np.allclose(opposite, flip @ h.conj() @ flip.conj().T):
        # Within a Kramers doublet a triplet has no definite sign.
        partners = abs(energies - energies[:, band, None]) < 1e-9
        elements = (row[:, None] @ states)[:, 0] * partners
        norms = np.linalg.norm(elements, axis=1)
        return (
            elements[:, band] if np.allclose(norms, abs(elements[:, band]), atol=0.1 * norms.max()) else norms
        )
    return abs((row @ flip * np.linalg.eigh(opposite)[1][..., band].conj()).sum(axis=1))


def _scaled(gaps: NDArray) -> NDArray:
    if not gaps.any():
        return gaps.real
    values = in_phase(gaps).real
    return values / values.max()
