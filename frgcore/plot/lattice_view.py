"""Axes that show a piece of the lattice, on which sites and bonds can be marked."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import NDArray

from frgcore.analysis.moments import NEIGHBOURS, bonds_between
from frgcore.basis.bonds import Bonds
from frgcore.model.bands.zone import ZonePlane
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis
from frgcore.plot import style
from frgcore.plot.zone_axes import lattice_constant

_ATOMS_SHOWN = {1: 9, 2: 28}  # about, on a line and in a plane
_REACH = 9  # cells, among which those in view are found
_ASIDE = (0.4, 0.3)  # in lattice constants, from the lowest layer to the highest
VISIBLE = 0.1  # of the largest value
ARROW = 0.7  # the longest, in distances between neighbours
BORDER = 0.6  # around the outermost atoms, in those distances


@dataclass(frozen=True, eq=False)
class LatticeView:
    """Some cells of a model, seen along the normal of the plane in which its zone is drawn."""

    axes: Axes
    model: Model
    bonds: Bonds
    cells: NDArray  # (cells, d)
    starts: NDArray  # (cells, bonds, 2), in lattice constants
    vectors: NDArray  # (bonds, 2)
    spacing: float  # between neighbouring atoms
    marker_size: float  # of an atom, in points squared

    @classmethod
    def of(cls, axes: Axes, model: Model, data: xr.Dataset) -> "LatticeView":
        """Draws the frame and the nearest bonds. Of a 3D lattice one layer of cells is shown."""
        bonds = Bonds(*(data[f"bond_{name}"].values for name in ("start", "end", "cell", "length")))
        projection = _projection(model)
        cells, window = _cells_in_view(model, projection)
        starts = ((cells @ model.lattice)[:, None] + model.positions[bonds.start]) @ projection
        vectors = _vectors(model, bonds) @ projection
        atoms = np.unique(starts.reshape(-1, 2).round(6), axis=0)
        middle = np.zeros(2) if model.dimension else (atoms.min(axis=0) + atoms.max(axis=0)) / 2
        spacing = _spacing(atoms, middle)
        if not model.dimension:  # a cluster is shown whole
            window = abs(atoms - middle).max() + BORDER * spacing
        unit = " / a" if model.dimension else ""
        axes.set(xlabel=f"$x{unit}$", ylabel=f"$y{unit}$", aspect="equal")
        axes.set(xlim=middle[0] + [-window, window], ylim=middle[1] + [-window, window])
        if np.ptp(atoms[:, 1]) == 0:  # a chain
            axes.set(ylabel="", yticks=[])
        size = float(np.clip((16 * spacing / window) ** 2, 2, 36))
        view = cls(axes, model, bonds, cells, starts, vectors, spacing, size)
        view._draw_lattice(projection)
        return view

    def _draw_lattice(self, projection: NDArray) -> None:
        model, bonds = self.model, bonds_between(self.model, np.arange(self.model.sites))
        vectors = _vectors(model, bonds)
        nearest = _drawable(model, bonds) & (bonds.lengths < NEIGHBOURS * bonds.lengths.min(initial=np.inf))
        starts = ((self.cells @ model.lattice)[:, None] + model.positions[bonds.start[nearest]]) @ projection
        lines = list(np.stack([starts, starts + vectors[nearest] @ projection], axis=2).reshape(-1, 2, 2))
        self.axes.add_collection(LineCollection(lines, colors="0.85", lw=0.5, zorder=0), autolim=False)

    @property
    def own(self) -> NDArray:
        """Which bonds join a site to itself."""
        return (self.bonds.start == self.bonds.end) & (self.bonds.lengths == 0)

    @property
    def drawable(self) -> NDArray:
        return _drawable(self.model, self.bonds)

    def by_atom(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """The places of the atoms, and values (cells, bonds, …) summed over their orbitals."""
        own = self.own
        places, atom = np.unique(self.starts[:, own].reshape(-1, 2).round(6), axis=0, return_inverse=True)
        totals = np.zeros((len(places), *values.shape[2:]), values.dtype)
        np.add.at(totals, atom.ravel(), values[:, own].reshape(-1, *values.shape[2:]))
        return places, totals

    def _in_view(self, places: NDArray) -> NDArray:
        """Which places lie far enough within the frame for a whole arrow."""
        low, high = np.transpose([self.axes.get_xlim(), self.axes.get_ylim()])
        return np.minimum(places - low, high - places).min(axis=1) > ARROW * self.spacing / 2

    def dots(self, places: NDArray, colours: NDArray | str, share: float | NDArray = 1.0) -> None:
        """Discs at the places (n, 2), with this share of an atom's area."""
        shown = self._in_view(places)
        sizes = np.broadcast_to(share * self.marker_size, len(places))[shown]
        colours = colours if isinstance(colours, str) else colours[shown]
        x, y = places[shown].T
        self.axes.scatter(x, y, s=sizes, c=colours, edgecolors=style.GREY, linewidths=0.3, zorder=3)

    def half_bonds(self, values: NDArray, colours: NDArray) -> None:
        """The half of each bond at its start, as wide as its value (cells, bonds) is large."""
        shown = self.drawable & (abs(values) > VISIBLE)
        halves = np.stack([self.starts, self.starts + self.vectors / 2], axis=2)[shown]
        sizes = abs(values[shown])
        order, widths = np.argsort(sizes), 0.55 * np.sqrt(self.marker_size) * sizes
        lines = LineCollection(list(halves[order]), colors=colours[shown][order], linewidths=widths[order])
        self.axes.add_collection(lines, autolim=False)

    def arrows(self, places: NDArray, vectors: NDArray, colour: str) -> None:
        """Vectors (n, 2), centred on their places."""
        shape: style.Options = {"headwidth": 3.5, "headlength": 4, "headaxislength": 3.6, "minlength": 0}
        where: style.Options = {
            "angles": "xy",
            "scale_units": "xy",
            "scale": 1,
            "pivot": "middle",
            "units": "inches",
        }
        width = 0.003 * np.sqrt(self.marker_size)
        shown = np.hstack([places, vectors])[self._in_view(places)]
        self.axes.quiver(*shown.T, color=colour, width=width, zorder=4, **shape, **where)


def _spacing(atoms: NDArray, middle: NDArray) -> float:
    """The distance on the page from the atom nearest to the middle to its neighbour; 1 for a single atom."""
    central = atoms[np.linalg.norm(atoms - middle, axis=1).argmin()]
    distances, extent = np.linalg.norm(atoms - central, axis=1), np.ptp(atoms)
    return distances[distances > 0].min(initial=extent if extent > 0 else 1)


def _vectors(model: Model, bonds: Bonds) -> NDArray:
    return bonds.cells @ model.lattice + model.positions[bonds.end] - model.positions[bonds.start]


def _drawable(model: Model, bonds: Bonds) -> NDArray:
    """Which bonds have a length, and do not wrap around a periodic cluster."""
    wraps = ~np.isclose(np.linalg.norm(_vectors(model, bonds), axis=1), bonds.lengths)
    if wraps.sum() >= len(wraps) / 2:  # then the lengths are not those of the positions at all
        return bonds.lengths > 0
    return (bonds.lengths > 0) & ~wraps


def _projection(model: Model) -> NDArray:
    """The projection (3, 2) on the page. Atoms that would hide each other are seen from slightly aside."""
    plane = ZonePlane(model.lattice).axes if model.dimension > 1 else np.eye(2, 3)
    projection, normal = plane.T / lattice_constant(model.lattice), np.cross(*plane)
    atoms = len(np.unique(model.positions.round(6), axis=0))
    seen = len(np.unique((model.positions @ projection).round(6), axis=0))
    if seen < atoms:
        return projection + np.outer(normal, _ASIDE) / np.ptp(model.positions @ normal)
    return projection


def _cells_in_view(model: Model, projection: NDArray) -> tuple[NDArray, float]:
    """The cells that fill a square with a few dozen atoms, and half its side; 0 for a cluster."""
    d = model.dimension
    if not d:
        return np.zeros((1, 0)), 0.0
    cells = box([-_REACH] * d, [_REACH] * d) @ short_basis(model.lattice)
    if d == 3:
        heights = abs(cells @ model.lattice @ ZonePlane(model.lattice).normal)
        cells = cells[heights < 1e-3 * heights.max()]
    atoms = np.unique((model.positions @ projection).round(6), axis=0)
    distances = abs(cells @ model.lattice @ projection).max(axis=1)
    # The cells within half of the reach tell how much room one takes.
    half, page_dimension = _REACH / 2, min(d, 2)
    wanted_cells = _ATOMS_SHOWN[page_dimension] / len(atoms)
    window = half * (wanted_cells / (distances < half).sum()) ** (1 / page_dimension)
    window = max(window, abs(atoms).max() + 0.5)
    return cells[distances <= window + abs(atoms).max() + 1], float(window)
