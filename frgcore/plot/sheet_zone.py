"""Functions of momentum on a point's sheet: maps over the zone, and what lies on the Fermi surface."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from frgcore.analysis.symmetry.mode import in_phase
from frgcore.model.bands.zone import ZonePlane
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import PAULI, short_basis
from frgcore.model.symmetry.phases import time_reversal
from frgcore.plot import style
from frgcore.plot.fermi_lines import FermiLines
from frgcore.plot.field_colours import FieldColours, colour_bar
from frgcore.plot.zone_axes import ZoneAxes

Gap = Callable[[NDArray], NDArray]  # from reduced momenta to (k, μ, site, site)

_ORBITAL_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
_SAME_LEVEL = 1e-9
_PIXELS = 240  # along each side of a map
_OWN_PARTNER = 0.1  # of the largest gap: a gap has a sign if no more than this pairs with another level


def draw_over_zone(
    axes: Axes, model: Model, values: NDArray, colour: str, star: NDArray | None = None
) -> None:
    """Values on the mesh, not interpolated, and crosses at the reduced momenta `star` of the true peak.

    In 3D, the section of the zone that holds the peak.
    """
    if model.dimension == 1:
        _draw_over_line(axes, values, colour, star)
        return
    height = 0.0
    if model.dimension == 3:
        on_mesh = np.array(np.unravel_index(np.nan_to_num(values).argmax(), values.shape)) / values.shape
        height = ZonePlane(model.lattice).height_of(on_mesh if star is None else star[0])
    view = ZoneAxes(axes, model, "q", _PIXELS, height)
    shown = _at_pixels(view, values)
    x, y = view.corner
    # From zero, so that a nearly flat function looks flat.
    lowest = np.nanmin(shown, initial=0)
    image = axes.imshow(shown, origin="lower", extent=(-x, x, -y, y), cmap="viridis", vmin=lowest)
    if star is not None:
        axes.plot(*view.images(star)[0].T, "x", color="#D55E00", markersize=4, markeredgewidth=0.9, zorder=4)
    if model.dimension == 3:  # not clipped: at the top of the zone its section may shrink to a point
        axes.set_xlabel(f"{axes.get_xlabel()}  (at {view.where})")
        view.zone.set_edgecolor("white")
    else:
        image.set_clip_path(view.zone)
    if not view.height:
        view.name_points(dots=False)  # they would hide a peak
    colour_bar(axes, image)


def _draw_over_line(axes: Axes, values: NDArray, colour: str, star: NDArray | None) -> None:
    steps = np.arange(-(len(values) // 2), len(values) // 2 + 1)
    axes.plot(2 * steps / len(values), values[steps], ".-", color=colour, markersize=3)
    if star is not None:
        for (q,) in star:
            axes.axvline(2 * (q - round(q)), color=style.INK, linewidth=0.6, linestyle=":")
    axes.set(xlabel=r"$q a / \pi$", xlim=(-1.04, 1.04))


def _at_pixels(view: ZoneAxes, values: NDArray) -> NDArray:
    """The value at the mesh point that is nearest to each pixel, (pixels, pixels)."""
    plane, shape = view.plane, np.array(values.shape)
    # In a basis of short steps, the nearest mesh point is next to the rounded one.
    steps = short_basis(plane.reciprocal / shape[:, None]) / shape
    wanted = plane.reduced(view.grid, view.height)[:, :, None]
    candidates = (np.rint(wanted @ np.linalg.inv(steps)) + box([-1] * len(shape), [1] * len(shape))) @ steps
    best = np.linalg.norm((candidates - wanted) @ plane.reciprocal, axis=-1).round(9).argmin(axis=-1)
    nearest = np.take_along_axis(candidates, best[..., None, None], axis=2)[:, :, 0]
    indices = np.rint(nearest * shape).astype(int) % shape
    return values[tuple(np.moveaxis(indices, -1, 0))]


def draw_orbital_weights(axes: Axes, model: Model) -> str:
    """The Fermi surface, with the colours of a few orbitals mixed by their weights. Returns a title."""
    lines = _fermi_lines(axes, model)
    if len(lines) and 1 < model.sites <= len(_ORBITAL_COLOURS):
        energies, states = np.linalg.eigh(model.hamiltonian(lines.k))
        partners = _partners(energies, lines.band)
        weights = np.einsum("kan,kn->ka", abs(states) ** 2, partners / partners.sum(axis=1, keepdims=True))
        by_site = weights.reshape(len(lines), model.sites, -1).sum(axis=2)
        # Sites with equal weights everywhere, such as the two layers of a bilayer, share a colour.
        groups = sorted({tuple(np.flatnonzero(abs(by_site.T - own).max(axis=1) < 1e-6)) for own in by_site.T})
        by_group = np.transpose([by_site[:, group].sum(axis=1) for group in groups])
        colours = [to_rgb(colour) for colour in _ORBITAL_COLOURS[: len(groups)]]
        lines.draw(colors=(by_group @ colours).clip(0, 1), linewidths=2.0)
        of_sites = model.names or [f"site {site}" for site in range(model.sites)]
        names = [", ".join(of_sites[site] for site in group) for group in groups]
        handles = [Line2D([], [], color=c, lw=2, label=style.literal(n)) for c, n in zip(colours, names)]
        style.legend_below(axes, handles)
    elif len(lines):
        lines.draw(colors=style.PALETTE[0], linewidths=1.4)
    return lines.title + (f", {lines.view.where}" if model.dimension == 3 else "")


def draw_gap(axes: Axes, model: Model, gap: Gap) -> None:
    """The gap on the Fermi surface; in 1D, along the bands next to it."""
    if model.dimension == 1:
        _draw_gap_of_chain(axes, model, gap)
        return
    lines = _fermi_lines(axes, model)
    if len(lines):
        gaps, has_sign = _in_bands(model, gap, lines.k, lines.band)
        colours = FieldColours.of(gaps)
        widths = np.full(len(gaps), 2.2) if colours.signed else 0.4 + 2.4 * abs(gaps)
        lines.draw(colors=style.GREY, linewidths=widths + 0.6)
        lines.draw(colors=colours(gaps), linewidths=widths)
        colours.bar(axes, r"$\Delta$" if has_sign else r"$|\Delta|$")


def _fermi_lines(axes: Axes, model: Model) -> FermiLines:
    lines = FermiLines.of(ZoneAxes(axes, model, "k", 160 if model.orbitals < 20 else 40), model)
    if len(lines):
        lines.view.name_points()
    else:
        where = "in this plane" if model.dimension == 3 else ""
        axes.text(0, 0, f"no states at $\\mu$\n{where}".strip(), ha="center", va="center", color=style.GREY)
    return lines


def _draw_gap_of_chain(axes: Axes, model: Model, gap: Gap) -> None:
    k = np.linspace(-0.5, 0.5, 201)[:, None]
    energies = model.energies(k)
    bands = np.argsort(abs(energies).min(axis=0))[:2]
    gaps, has_sign = _in_bands(model, gap, np.tile(k, (len(bands), 1)), bands.repeat(len(k)))
    for band, along in zip(bands, gaps.real.reshape(len(bands), -1)):
        (curve,) = axes.plot(2 * k, along)
        crossings = np.flatnonzero(np.diff(energies[:, band] > 0))
        axes.plot(2 * k[crossings], along[crossings], "o", color=curve.get_color())
    axes.set(xlabel=r"$k a / \pi$ (dots: Fermi points)", xlim=(-1, 1), ylim=(-1.1, 1.1))
    axes.set_ylabel(r"$\Delta / \Delta_\mathrm{max}$" if has_sign else r"$|\Delta| / \Delta_\mathrm{max}$")


def _in_bands(model: Model, gap: Gap, k: NDArray, band: NDArray) -> tuple[NDArray, bool]:
    """⟨u|Δ T†|u⟩, which pairs u(k) with its time-reversed partner, relative to the largest.

    And whether it has a sign: without time reversal, or for a triplet within a Kramers doublet, it is |Δ|.
    """
    parts = gap(k)
    points = np.arange(len(k))
    if model.spinful:  # Δ = (ψ + d·σ) iσ_y
        by_spin = np.einsum("kmij,mst->kisjt", parts, PAULI @ (1j * PAULI[2]))
        delta = by_spin.reshape(len(k), model.orbitals, model.orbitals)
    else:
        delta = parts.sum(axis=1)
    energies, states = np.linalg.eigh(model.hamiltonian(k))
    row = states[points, :, band].conj()[:, None] @ delta
    reversal = time_reversal(model)
    if reversal is None:
        gaps, has_sign = np.linalg.norm(row[:, 0], axis=1), False
    else:
        elements = (row @ reversal.conj().T @ states)[:, 0] * _partners(energies, band)
        sizes, own = np.linalg.norm(elements, axis=1), elements[points, band]
        has_sign = np.allclose(sizes, abs(own), atol=_OWN_PARTNER * sizes.max())
        gaps = own if has_sign else sizes
    if gaps.any():
        gaps = in_phase(gaps)
        gaps = gaps / abs(gaps).max()
    return gaps, has_sign


def _partners(energies: NDArray, band: NDArray) -> NDArray:
    """Which levels (k, n) are degenerate with each momentum's own band."""
    return abs(energies - energies[np.arange(len(band)), band, None]) < _SAME_LEVEL
