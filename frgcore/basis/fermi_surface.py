"""Points on the Fermi surface: where a band crosses μ on an edge of a mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from frgcore.basis.mesh import Mesh
from frgcore.model.bands.spectrum import zone_shape
from frgcore.model.couplings import box
from frgcore.model.model import Model

# In steps of the mesh. Off every line of symmetry, along which Fermi surfaces like to run.
_OFFSET = np.array([0.31, 0.17, 0.43])
_NEAR = 4  # steps to each side, of the small mesh around a point
_FLAT = 1e-9  # of the bandwidth: a band that changes less along an edge does not cross μ there


@dataclass(frozen=True, eq=False)
class FermiSurface:
    """Each array has one entry for each point."""

    mesh: Mesh
    k: NDArray  # (points, d), reduced
    band: NDArray
    weight: NDArray  # its share of the density of states
    corner: NDArray  # (points, d): the mesh point at which its edge starts
    axis: NDArray  # along which that edge runs

    @classmethod
    def of(cls, model: Model, share: float, steps: int) -> "FermiSurface":
        """On a mesh with this share of the usual points, after `steps` towards the exact crossings."""
        mesh, d = Mesh(zone_shape(model, share)), model.dimension
        offset = _OFFSET[:d]
        energies = model.energies((mesh.points + offset) / mesh.extent).reshape(*mesh.shape, -1)
        changes = np.array([np.roll(energies, -1, axis) - energies for axis in range(d)])
        changes_sign = (energies > 0) != (energies + changes > 0)
        crossed = changes_sign & (abs(changes) > _FLAT * np.ptp(energies))  # [axis, *mesh, band]
        axis, *place, band = np.nonzero(crossed)
        corner = np.transpose(place)
        first = (corner + offset) / mesh.extent
        k = crossings(model, first, first + np.eye(d)[axis] / mesh.extent, band, steps)
        # Edges are crossed in proportion to Σ|∂ε|, and states lie in proportion to 1/|∇ε|.
        weight = 1 / abs(changes).sum(axis=0)[(*place, band)]
        return cls(mesh, k, band, weight / weight.sum(), corner, axis)

    def __len__(self) -> int:
        return len(self.k)

    @cached_property
    def sheet(self) -> NDArray:
        """The connected piece of each point. Two of one band are joined if their edges share a cell."""
        d = len(self.mesh.shape)
        # An edge borders the cells whose corners lie one step back along any of the other axes.
        steps = box([-1] * d, [0] * d)
        point, step = np.nonzero(steps.T[self.axis] == 0)
        cell = self.band[point] * self.mesh.size + self.mesh.index(self.corner[point] + steps[step])
        touches = sparse.csr_array((np.ones(len(point)), (point, cell)))
        return connected_components(touches @ touches.T, directed=False)[1]


def crossings_near(model: Model, centre: NDArray, band: int, reach: NDArray, steps: int) -> NDArray:
    """Points (n, d) of one band's Fermi surface, on a small mesh within `reach` of a momentum."""
    d, step = model.dimension, reach / _NEAR
    corners = centre + step * (box([-_NEAR] * d, [_NEAR] * d) - _OFFSET[:d])
    first, second = np.tile(corners, (d, 1)), (corners + np.diag(step)[:, None]).reshape(-1, d)
    crossed = model.energies(first)[:, band] * model.energies(second)[:, band] < 0
    return crossings(model, first[crossed], second[crossed], np.full(crossed.sum(), band), steps)


def crossings(model: Model, first: NDArray, second: NDArray, band: NDArray, steps: int) -> NDArray:
    """Where each band vanishes between two momenta (points, d) at which it has opposite signs.

    Regula falsi, in which an end that stays has its value halved.
    """
    points = np.arange(len(band))
    old, new = (model.energies(k)[points, band, None] for k in (first, second))
    for _ in range(steps):
        share = np.divide(new, new - old, out=np.zeros_like(new), where=new != old).clip(0, 1)
        k = second + (first - second) * share
        value = model.energies(k)[points, band, None]
        turned = value * new < 0
        first, old = np.where(turned, second, first), np.where(turned, new, old / 2)
        second, new = k, value
    return second
