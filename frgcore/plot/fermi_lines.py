"""Where the bands lie at μ in the plane of a zone's panel, as pieces of line that can be coloured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.collections import LineCollection
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.model.bands.spectrum import energies_on, zone_shape
from frgcore.model.model import Model
from frgcore.plot.zone_axes import ZoneAxes

_NOISE = 1e-9  # of the bandwidth
_TOUCHING = 2e-5  # of the bandwidth; μ is known no better where it was found from a filling
_MESH_SHARE = 0.25  # of the usual number of momenta, among which touching bands are looked for
_FLAT_SHARE = 0.25  # of the zone: a band that lies at μ in more is flat
_FLAT_DOTS = 12  # along each side of the zone
_DOT = 1e-4  # the length of the piece that stands for a point, relative to the zone


@dataclass(frozen=True, eq=False)
class FermiLines:
    """A band that touches μ without crossing it, as those of graphene and the Lieb lattice do, gives dots."""

    view: ZoneAxes
    segments: NDArray  # (pieces, 2 ends, 2), in the plane
    band: NDArray
    flat: bool  # whether a band lies at μ throughout

    @classmethod
    def of(cls, view: ZoneAxes, model: Model) -> "FermiLines":
        lines, of_lines = fermi_contours(view, model)
        segments = [np.stack([points[:-1], points[1:]], axis=1) for points in lines]
        bands = [np.full(len(points) - 1, band) for points, band in zip(lines, of_lines)]
        dots, dot_bands, flat = _touching(view, model, np.isin(np.arange(model.orbitals), of_lines))
        segments.append(dots[:, None] + _DOT * view.corner * [[0], [1]])
        pieces, owners = np.concatenate(segments), np.concatenate([*bands, dot_bands])
        inside = view.holds(pieces.mean(axis=1))
        return cls(view, pieces[inside], owners[inside], flat)

    def __len__(self) -> int:
        return len(self.band)

    @property
    def k(self) -> NDArray:
        """The reduced momentum of each piece."""
        return self.view.plane.reduced(self.segments.mean(axis=1))

    @property
    def title(self) -> str:
        return r"flat band at $\mu$" if self.flat else "Fermi surface"

    def draw(self, **options: Any) -> None:
        lines = LineCollection(list(self.segments), capstyle="round", zorder=3.2, **options)
        self.view.axes.add_collection(lines, autolim=False)


def fermi_contours(view: ZoneAxes, model: Model) -> tuple[list[NDArray], list[int]]:
    """Whole lines (points, 2) in the plane, also beyond the zone, and the band of each."""
    energies = np.array([model.energies(view.plane.reduced(row)) for row in view.grid])
    noise, (x, y) = _NOISE * np.ptp(energies), np.moveaxis(view.grid, -1, 0)
    crossing = (energies.min(axis=(0, 1)) < -noise) & (energies.max(axis=(0, 1)) > noise)
    lines, bands = [], []
    for band in np.flatnonzero(crossing).tolist():
        for line in contour_generator(x, y, energies[..., band] - noise).lines(0):
            lines.append(np.asarray(line))
            bands.append(band)
    return lines, bands


def _touching(view: ZoneAxes, model: Model, crossing: NDArray) -> tuple[NDArray, NDArray, bool]:
    """The points in the plane, and their bands. They are looked for on a mesh with the points of symmetry."""
    mesh = Mesh(zone_shape(model, _MESH_SHARE))
    energies = energies_on(model, mesh.shape).reshape(mesh.size, -1)
    at_mu = abs(energies) <= _TOUCHING * np.ptp(energies)
    flat = at_mu.mean(axis=0) > _FLAT_SHARE
    sparse = ~(mesh.points % (mesh.extent // _FLAT_DOTS)).any(axis=1)
    # A flat band gets a sparse grid of dots, and one that crosses μ has its lines already.
    point, band = np.nonzero(at_mu & np.where(flat, sparse[:, None], ~crossing))
    places, source = view.images(mesh.momenta[point])
    return places, band[source], bool(flat.any())
