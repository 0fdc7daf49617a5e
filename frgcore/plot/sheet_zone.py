"""Functions of momentum on a point's sheet: maps over the zone, and what lies on the Fermi surface."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from frgcore.analysis.fermi_gap import Gap, in_bands, partners_of
from frgcore.model.bands.zone import ZonePlane
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import PAULI, short_basis
from frgcore.plot import style
from frgcore.plot.fermi_lines import FermiLines, fermi_contours
from frgcore.plot.field_colours import FieldColours, colour_bar
from frgcore.plot.model_sheet import BEFORE, BEFORE_LABEL
from frgcore.plot.zone_axes import ZoneAxes

_ORBITAL_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
_PIXELS = 160  # along each side of a map
_SMOOTHING = 0.5  # steps of the mesh
_LONE_PEAK = 15  # over the median, from which a map is logarithmic
_FEW_DECADES = 100  # a logarithmic scale with a smaller range needs more than its powers of ten
_POLARISED = 0.8  # the spin along one axis, from which the sheets are named by it
_TINY = 1e-300


def draw_over_zone(
    axes: Axes, model: Model, values: NDArray, colour: str, star: NDArray | None = None
) -> None:
    """Values on the mesh, smoothed, and crosses at the reduced momenta `star` of the true peak.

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
    # From zero, so that a nearly flat function looks flat. A lone peak would leave all else dark.
    lowest, typical = shown.min(initial=0), np.median(shown)
    norm = Normalize(vmin=lowest)
    if shown.max() > _LONE_PEAK * typical > 0:
        norm = LogNorm(vmin=max(shown.min(), typical / 3), clip=True)
    image = axes.imshow(shown, origin="lower", extent=(-x, x, -y, y), cmap="viridis", norm=norm)
    if star is not None:
        axes.plot(*view.images(star)[0].T, "x", color="#D55E00", markersize=4, markeredgewidth=0.9, zorder=4)
    if model.dimension == 3:  # not clipped: at the top of the zone its section may shrink to a point
        axes.set_xlabel(f"{axes.get_xlabel()}  (at {view.where})")
        view.zone.set_edgecolor("white")
    else:
        image.set_clip_path(view.zone)
    if not view.height:
        view.name_points(dots=False)
    bar = colour_bar(axes, image)
    if isinstance(norm, LogNorm):  # with under two decades, every minor tick would get a label
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
        if shown.max() < _FEW_DECADES * shown.clip(min=typical / 3).min():
            bar.set_ticks(LogLocator(subs=(1, 3)))
            bar.ax.yaxis.set_major_formatter("{x:g}")


def _draw_over_line(axes: Axes, values: NDArray, colour: str, star: NDArray | None) -> None:
    steps = np.arange(-(len(values) // 2), len(values) // 2 + 1)
    axes.plot(2 * steps / len(values), values[steps], ".-", color=colour, markersize=3)
    if star is not None:
        for (q,) in star:
            axes.axvline(2 * (q - round(q)), color=style.INK, linewidth=0.6, linestyle=":")
    axes.set(xlabel=r"$q a / \pi$", xlim=(-1.04, 1.04))


def _at_pixels(view: ZoneAxes, values: NDArray) -> NDArray:
    """A smooth function through the cells' values, (pixels, pixels). It keeps the lattice's symmetry.

    It is their mean with Gaussian weights, and so has no extremes of its own.
    """
    plane, shape = view.plane, np.array(values.shape)
    steps = short_basis(plane.reciprocal / shape[:, None]) / shape
    width = _SMOOTHING * np.linalg.norm(steps @ plane.reciprocal, axis=1)[:2].max()
    wanted = plane.reduced(view.grid, view.height)[:, :, None]
    reach = 2 if len(shape) == 2 else 1
    around = box([-reach] * len(shape), [reach] * len(shape))
    candidates = (np.rint(wanted @ np.linalg.inv(steps)) + around) @ steps
    near = values[tuple(np.moveaxis(np.rint(candidates * shape).astype(int) % shape, -1, 0))]
    weights = np.exp(-(((candidates - wanted) @ plane.reciprocal) ** 2).sum(axis=-1) / (2 * width**2))
    weights = np.where(np.isnan(near), 0, weights)
    return np.asarray((weights * np.nan_to_num(near)).sum(axis=-1) / weights.sum(axis=-1).clip(min=_TINY))


def _spin_split(model: Model, lines: FermiLines) -> tuple[NDArray, list[str]] | None:
    """For each piece 0 or 1, and the names of the two; None unless spin splits the sheets."""
    if not (model.spinful and len(lines)):
        return None
    energies, states = np.linalg.eigh(model.hamiltonian(lines.k))
    if (partners_of(energies, lines.band).sum(axis=1) > 1).mean() > 0.5:
        return None
    own = states[np.arange(len(lines)), :, lines.band].reshape(len(lines), -1, 2)
    spins = np.einsum("kas,mst,kat->km", own.conj(), PAULI[1:], own).real
    axis = np.linalg.svd(spins, full_matrices=False)[2][0]
    along = spins @ axis * np.sign(axis[abs(axis).argmax()])
    if np.median(abs(along)) > _POLARISED:
        return (along < 0).astype(int), ["↑", "↓"]
    return lines.band % 2, ["lower band", "upper band"]


def draw_orbital_weights(axes: Axes, model: Model, bare: Model | None = None) -> str:
    """The Fermi surface, with the colours of a few orbitals mixed by their weights. Returns a title.

    Sheets that the spin splits get two colours in place of those. That of the `bare` bands, which a
    self-energy has moved, is dashed.
    """
    lines, handles = _fermi_lines(axes, model), []
    if split := _spin_split(model, lines):
        lines.draw(colors=np.array(_ORBITAL_COLOURS)[split[0]], linewidths=1.2)
        handles = [Line2D([], [], color=c, label=n) for c, n in zip(_ORBITAL_COLOURS, split[1])]
    elif len(lines) and 1 < model.sites <= len(_ORBITAL_COLOURS):
        energies, states = np.linalg.eigh(model.hamiltonian(lines.k))
        partners = partners_of(energies, lines.band)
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
    elif len(lines):
        lines.draw(colors=style.PALETTE[0], linewidths=1.4)
    if bare:
        for line in fermi_contours(lines.view, bare)[0]:
            axes.plot(*line.T, zorder=3.3, scalex=False, scaley=False, **BEFORE)[0].set_clip_path(
                lines.view.zone
            )
        handles.append(Line2D([], [], label=BEFORE_LABEL, **BEFORE))
    if handles:
        style.legend_below(axes, handles)
    return lines.title + (f", {lines.view.where}" if model.dimension == 3 else "")


def draw_gap(axes: Axes, model: Model, gap: Gap) -> None:
    """The gap on the Fermi surface; in 1D, along the bands next to it."""
    if model.dimension == 1:
        _draw_gap_of_chain(axes, model, gap)
        return
    lines = _fermi_lines(axes, model)
    if len(lines):
        gaps, has_sign = in_bands(model, gap, lines.k, lines.band)
        colours = FieldColours.of(gaps)
        widths = np.full(len(gaps), 2.2) if colours.signed else 0.4 + 2.4 * abs(gaps)
        lines.draw(colors=style.GREY, linewidths=widths + 0.6)
        lines.draw(colors=colours(gaps), linewidths=widths)
        colours.bar(axes, r"$\Delta$" if has_sign else r"$|\Delta|$")


def _fermi_lines(axes: Axes, model: Model) -> FermiLines:
    lines = FermiLines.of(ZoneAxes(axes, model, "k", 160 if model.orbitals < 20 else 40), model)
    if len(lines):
        lines.view.name_points(avoiding=lines.segments.mean(axis=1))
    else:
        where = "in this plane" if model.dimension == 3 else ""
        axes.text(0, 0, f"no states at $\\mu$\n{where}".strip(), ha="center", va="center", color=style.GREY)
    return lines


def _draw_gap_of_chain(axes: Axes, model: Model, gap: Gap) -> None:
    k = np.linspace(-0.5, 0.5, 201)[:, None]
    energies = model.energies(k)
    bands = np.argsort(abs(energies).min(axis=0))[:2]
    gaps, has_sign = in_bands(model, gap, np.tile(k, (len(bands), 1)), bands.repeat(len(k)))
    for band, along in zip(bands, gaps.real.reshape(len(bands), -1)):
        (curve,) = axes.plot(2 * k, along)
        crossings = np.flatnonzero(np.diff(energies[:, band] > 0))
        axes.plot(2 * k[crossings], along[crossings], "o", color=curve.get_color())
    axes.set(xlabel=r"$k a / \pi$ (dots: Fermi points)", xlim=(-1, 1), ylim=(-1.1, 1.1))
    axes.set_ylabel(r"$\Delta / \Delta_\mathrm{max}$" if has_sign else r"$|\Delta| / \Delta_\mathrm{max}$")
