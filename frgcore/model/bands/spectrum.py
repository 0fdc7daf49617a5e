"""Band energies over the whole zone, and the number of states below an energy.

States are counted by the linear tetrahedron method, in its forms for segments, triangles and tetrahedra.
"""

from dataclasses import dataclass
from itertools import permutations
from math import factorial

import numpy as np
from numpy.typing import NDArray

from frgcore.model.couplings import box
from frgcore.model.model import Model

_POINTS = {1: 24_000, 2: 180**2, 3: 48**3}  # of the zone's mesh, by dimension
_MAX_ELEMENTS = 2**22  # of H(k) on that mesh
_SIDE_MULTIPLE = 12  # puts Γ, X, M and K on the mesh, and on its every other point too
_SAME_LEVEL = 1e-9  # of the bandwidth
_BINS, _BINS_OF_A_CLUSTER = 241, 61
_MARGIN = 0.01  # of the bandwidth, on both sides of the density of states


def zone_shape(model: Model, share: float = 1.0) -> tuple[int, ...]:
    """An evenly spaced mesh that holds the usual symmetry points. It thins out as the matrices grow.

    `share` scales the number of points.
    """
    if not model.dimension:
        return ()
    points = share * min(_POINTS[model.dimension], _MAX_ELEMENTS / model.orbitals**2)
    lengths = np.linalg.norm(np.linalg.pinv(model.lattice), axis=0)
    sizes = lengths * (points / lengths.prod()) ** (1 / model.dimension)
    return tuple(_SIDE_MULTIPLE * max(1, round(size / _SIDE_MULTIPLE)) for size in sizes)


def extrapolated(fine: float, coarse: float) -> float:
    """Richardson's limit of a value whose error is quadratic in the spacing, which is twice as `coarse`."""
    return fine + (fine - coarse) / 3


def energies_on(model: Model, shape: tuple[int, ...]) -> NDArray:
    """Band energies minus μ at k = index / shape, (*shape, orbitals)."""
    matrices = np.zeros((*shape, model.orbitals, model.orbitals), dtype=complex)
    index = tuple((model.cells % np.array(shape, dtype=int)).T)
    if shape:
        np.add.at(matrices, index, model.hoppings)
        matrices = np.fft.ifftn(matrices, axes=range(len(shape)), norm="forward")
    else:
        matrices = model.hoppings[0]
    return (matrices[..., 0].real if model.orbitals == 1 else np.linalg.eigvalsh(matrices)) - model.mu


@dataclass(frozen=True, eq=False)
class States:
    """The simplices of all bands that reach into a window of energy."""

    corners: NDArray  # (d + 1, simplices), ascending along the first axis
    below: int  # simplices wholly below the window
    total: int

    @classmethod
    def between(cls, energies: NDArray, low: float, high: float) -> "States":
        """For `energies` (*mesh, bands). Each cell of the mesh is cut into d! simplices."""
        d = energies.ndim - 1
        bottom, top = cell_extremes(energies)
        *cell, band = np.nonzero((top >= low) & (bottom <= high))
        values = {}  # at each corner of those cells
        for step in box([0] * d, [1] * d):
            corner = [(index + along) % side for index, along, side in zip(cell, step, energies.shape)]
            values[tuple(step)] = energies[*corner, band]
        # Each order of the axes is one path across the cell, and one simplex.
        paths = [np.tri(d + 1, d, -1, dtype=int)[:, order] for order in permutations(range(d))]
        corners = np.concatenate([[values[tuple(step)] for step in path] for path in paths], axis=1)
        below = factorial(d) * int((top < low).sum())
        return cls(np.sort(corners, axis=0), below, total=factorial(d) * top.size)

    def narrowed(self, low: float, high: float) -> "States":
        under = self.corners[-1] < low
        return States(
            self.corners[:, ~under & (self.corners[0] <= high)], self.below + under.sum(), self.total
        )

    def filling(self, energy: float) -> float:
        """The share of all states at or below `energy`."""
        reached = (self.corners <= energy).sum(axis=0)
        d = len(self.corners) - 1
        count = self.below + (reached == d + 1).sum()
        for n in range(1, d + 1):
            count += _cut_volume(self.corners[:, reached == n] - energy, n).sum()
        return float(count / self.total)


def cell_extremes(energies: NDArray) -> tuple[NDArray, NDArray]:
    """The lowest and highest energy at the corners of each mesh cell."""
    bottom = top = energies
    for axis in range(energies.ndim - 1):
        bottom, top = np.minimum(bottom, np.roll(bottom, -1, axis)), np.maximum(top, np.roll(top, -1, axis))
    return bottom, top


def _cut_volume(e: NDArray, negative: int) -> NDArray:
    """The share of each simplex in which a linear function is negative.

    `e` (d + 1, simplices) holds its values at the corners, ascending, and the first `negative` are ≤ 0.
    It vanishes at the share e_i / (e_i − e_j) of the edge from corner i to corner j.
    """
    if negative == 1:
        return (e[0] / (e[0] - e[1:])).prod(axis=0)
    if negative == len(e) - 1:
        return 1 - (e[-1] / (e[-1] - e[:-1])).prod(axis=0)
    # Two corners of a tetrahedron: a wedge of three tetrahedra, from the cuts along its four edges.
    ac, ad, bc, bd = (e[i] / (e[i] - e[j]) for i in (0, 1) for j in (2, 3))
    return ac * ad + (1 - ad) * ac * bd + (1 - ac) * bc * bd


def filling_of(model: Model) -> float:
    """The share of states below μ, to about 0.001. A level at μ counts as half filled."""
    energies = energies_on(model, zone_shape(model, share=1 if model.dimension == 3 else 0.25))
    noise = _SAME_LEVEL * np.ptp(energies)
    if not model.dimension:
        return float(np.mean([energies < -noise, energies <= noise]))
    fine = _below_zero(energies, noise)
    if model.dimension < 3:
        return fine
    coarse = _below_zero(energies[::2, ::2, ::2], noise)  # meshes in 3D are too small to do without
    return float(np.clip(extrapolated(fine, coarse), 0, 1))


def _below_zero(energies: NDArray, noise: float) -> float:
    states = States.between(energies, -noise, noise)
    return (states.filling(-noise) + states.filling(noise)) / 2


def density_of_states(model: Model) -> tuple[NDArray, NDArray]:
    """The edges of energy bins, and the states per cell and energy in each, every spin counted."""
    energies = energies_on(model, zone_shape(model, share=0.1 if model.dimension == 3 else 0.25))
    margin = _MARGIN * (np.ptp(energies) or 1)
    bins = _BINS if model.dimension else _BINS_OF_A_CLUSTER
    edges = np.linspace(energies.min() - margin, energies.max() + margin, bins + 1)
    if model.dimension:
        states = States.between(energies, edges[0], edges[-1])
        shares = np.diff([states.narrowed(edge, edge).filling(edge) for edge in edges])
    else:
        shares = np.histogram(energies, edges)[0] / len(energies)
    return edges, model.spin.states_per_site * model.sites * shares / np.diff(edges)
