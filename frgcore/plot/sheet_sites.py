"""An order parameter in real space: moments and currents as arrows, all else as colours."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from frgcore.analysis.symmetry.mode import in_phase
from frgcore.basis.bonds import Bonds
from frgcore.model.model import Model
from frgcore.plot import style
from frgcore.plot.field_colours import FieldColours, colour_bar
from frgcore.plot.lattice_view import ARROW, BORDER, VISIBLE, LatticeView

_FAINT_BONDS = 0.3  # of the largest moment: weaker spin bonds would only hide the arrows
_CLOSEST_ZOOM = 0.6  # of the usual frame, on a single pair
_NO_HOPPING = 1e-9  # of the largest
_ORBITAL_RING = 0.2  # its radius, in distances between neighbours


def draw_state(axes: Axes, model: Model, data: xr.Dataset) -> str:
    """Returns the panel's title. Sizes are relative to the largest."""
    if "state_on_bonds" in data:
        kind, momenta, fields = data.state_kind.item(), data.state_q.values, data.state_on_bonds.values
    else:  # an analysis from before states had names
        kind, momenta, fields = data.kind.item(), data.q.values[None], data.order_on_bonds.values[None]
    view = LatticeView.of(axes, model, data)
    fields = fields @ [1, 1j]  # the dataset holds real and imaginary parts
    if kind == "SC":
        return draw_pairs(view, momenta[0], fields[0])
    values = _in_cells(view, momenta, fields)
    return _draw_spins(view, values[..., 1:]) if kind == "SDW" else _draw_charges(view, values[..., 0])


def _in_cells(view: LatticeView, momenta: NDArray, fields: NDArray) -> NDArray:
    """Σ fields[wave] exp(i q·X) + h.c. in the cells X of the view, (cells, bonds, μ).

    Phases count from the hopping's: a real value makes a bond stronger, an imaginary one is a current.
    """
    bonds = view.bonds
    waves = np.exp(2j * np.pi * (view.cells @ momenta.T))
    reverse = bonds.find(bonds.end, bonds.start, -bonds.cells)
    conjugates = (fields[:, reverse] * np.exp(2j * np.pi * (momenta @ bonds.cells.T))[..., None]).conj()
    values = np.tensordot(waves, fields, 1) + np.tensordot(waves.conj(), conjugates, 1)
    return values * np.exp(-1j * np.angle(-_hoppings(view.model, bonds)))[:, None]


def draw_pairs(view: LatticeView, q: NDArray, field: NDArray) -> str:
    """The largest spin component of a field (bonds, μ), by its sign or else by its phase."""
    component = np.linalg.norm(field, axis=0).round(9).argmax()
    values = np.exp(2j * np.pi * (view.cells @ q))[:, None] * in_phase(field[:, component])
    if q.any() or not view.model.dimension:
        places, totals = view.by_atom(values)
        scale = max(abs(totals).max(), abs(values).max())
        colours = FieldColours.of(values / scale)
        view.dots(places, colours(totals / scale))
        view.half_bonds(values / scale, colours(values / scale))
    else:
        colours = _draw_one_pair(view, values[0] / abs(values).max())
    colours.bar(view.axes)
    if q.any():
        return "pairs"
    return f"triplet pair, $d_{'xyz'[component - 1]}$" if component else "singlet pair"


def _draw_one_pair(view: LatticeView, values: NDArray) -> FieldColours:
    """Every cell is alike. So one electron stays at the cross, and discs show its partner's amplitude."""
    start, colours = view.bonds.start, FieldColours.of(values)
    strongest_site = np.bincount(start, abs(values) ** 2).round(9).argmax()
    (leaving,) = np.nonzero(start == strongest_site)
    leaving = leaving[np.argsort(abs(values[leaving]))]  # of an atom's orbitals, the largest lies on top
    home_cell = view.cells.any(axis=1).argmin()
    origin = view.starts[home_cell, leaving[0]]
    least_reach = _CLOSEST_ZOOM * np.ptp(view.axes.get_xlim()) / 2
    reach = max(abs(view.vectors[leaving]).max() + BORDER * view.spacing, least_reach)
    view.axes.set(xlim=origin[0] + [-reach, reach], ylim=origin[1] + [-reach, reach])
    atoms, _ = view.by_atom(np.zeros(view.starts.shape[:2]))
    view.dots(atoms, "0.8", 0.15)
    sizes = 4 * abs(values[leaving])
    view.dots(origin + view.vectors[leaving], colours(values[leaving]), sizes)
    view.axes.plot(*origin, "+", color=style.INK, markersize=4, markeredgewidth=0.7, zorder=4)
    return colours


def draw_local(axes: Axes, model: Model, data: xr.Dataset, by_site: NDArray) -> None:
    """A number for each site of a cluster."""
    view = LatticeView.of(axes, model, data)
    places, totals = view.by_atom(by_site[None, view.bonds.start])
    scale = ScalarMappable(Normalize(min(totals.min(), 0), totals.max()), "viridis")
    view.dots(places, scale.to_rgba(totals))
    colour_bar(axes, scale)


def _draw_spins(view: LatticeView, values: NDArray) -> str:
    """`values` is (cells, bonds, xyz). A moment's z is the colour of its atom."""
    if not view.model.spinful and not values[..., :2].any():  # any direction is as good
        values = values[..., [0, 2, 1]]
    places, moments = view.by_atom(values.real)
    main_axis = np.linalg.norm(values[:, view.drawable], axis=(0, 1)).argmax()  # bonds show only this one
    on_bonds = np.where(view.drawable, values[..., main_axis], 0)
    largest = np.linalg.norm(moments, axis=1).max()
    scale = max(largest, abs(on_bonds).max(), VISIBLE * abs(values).max())
    moments, colours = moments / scale, FieldColours(signed=True)
    with_bonds = abs(on_bonds).max() > _FAINT_BONDS * scale
    upright = abs(moments[:, 2]).max() > VISIBLE
    view.dots(places, colours(moments[:, 2]) if upright else "0.8", 1.0 if upright else 0.25)
    view.arrows(places, ARROW * view.spacing * moments[:, :2], style.INK)
    parts = ["moments"] if largest > VISIBLE * scale else []
    if with_bonds:
        parts += [f"spin {part}" for part in _draw_bonds(view, on_bonds / scale)]
    if upright or "spin bonds" in parts:
        colours.bar(view.axes, "$m_z$" if upright else "")
    return " and ".join(parts) or "spins within the atoms"


def _draw_charges(view: LatticeView, values: NDArray) -> str:
    """Where charge moves mostly within the atoms, their orbitals are drawn in a ring."""
    places, charges = view.by_atom(values.real)
    by_orbital, title, share = values[:, view.own].real.ravel(), "charges", 1.0
    if np.linalg.norm(charges) < np.linalg.norm(by_orbital) / 2 and view.model.sites > 1:
        places, charges = (view.starts[:, view.own] + _ring(view)).reshape(-1, 2), by_orbital
        title, share = "charges by orbital", 0.7
    scale, colours = max(abs(charges).max(), abs(values).max()), FieldColours(signed=True)
    view.dots(places, colours(charges / scale), share)
    parts = [title] if abs(charges).max() > VISIBLE * scale else []
    parts += _draw_bonds(view, values / scale)
    if parts != ["currents"]:
        colours.bar(view.axes)
    return " and ".join(parts) or "orbitals mix within the atoms"


def _ring(view: LatticeView) -> NDArray:
    """Offsets (own bonds, 2) that spread each atom's orbitals evenly around it."""
    positions = view.model.positions
    same_atom = np.isclose(positions[:, None], positions).all(axis=-1)
    earlier, orbitals = np.tril(same_atom, -1).sum(axis=1), same_atom.sum(axis=1)
    turn = np.exp(2j * np.pi * earlier / orbitals)[view.bonds.start[view.own]]
    return -_ORBITAL_RING * view.spacing * np.column_stack([turn.real, turn.imag])


def _draw_bonds(view: LatticeView, values: NDArray) -> list[str]:
    """The real part as a colour, and the imaginary part as an arrow. Returns the names of what it drew."""
    parts = []
    if (abs(values.real[:, view.drawable]) > VISIBLE).any():
        view.half_bonds(values.real, FieldColours(signed=True)(values.real))
        parts.append("bonds")
    forward = view.drawable & (values.imag > VISIBLE)  # of a bond and its reverse, the one along the current
    if forward.any():
        vectors = ARROW * values.imag[..., None] * view.vectors
        view.arrows((view.starts + view.vectors / 2)[forward], vectors[forward], style.PALETTE[2])
        parts.append("currents")
    return parts


def _hoppings(model: Model, bonds: Bonds) -> NDArray:
    """On each bond between sites, averaged over spin. It is −1 where there is none, or no length."""
    by_site = np.einsum("risjs->rij", model.hoppings.reshape(-1, *(model.sites, model.spins) * 2))
    cell, bond = np.nonzero((model.cells[:, None] == bonds.cells).all(axis=-1))
    hoppings = np.zeros(len(bonds), complex)
    hoppings[bond] = by_site[cell, bonds.start[bond], bonds.end[bond]]
    return np.where((abs(hoppings) > _NO_HOPPING * abs(by_site).max()) & (bonds.lengths > 0), hoppings, -1)
