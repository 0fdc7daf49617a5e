"""How fast the bands are along each axis, and what follows from that for a mesh.

A propagator decays like exp(−ω |R| / v). So distances are measured in the metric of the velocities:

    C = Σ_R,ab |t_ab(R)|² r rᵀ / n,      r = R + x_b − x_a in cells,      |R|² = Rᵀ C⁻¹ R
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.model.symmetry.isometries import lattice_rotations, short_basis
from frgcore.solvers.propagators.bare import BarePropagator

_ISOTROPIC_SHARE = 0.02  # keeps C invertible where nothing hops along some direction
_NEIGHBOURS = 2.6  # in squared spacings: a square's diagonal counts, a cube's does not


def _tensors_of_orbitals(propagator: BarePropagator) -> NDArray:
    """Each orbital's own C, (orbitals, d, d)."""
    sites = propagator.positions
    steps = propagator.cells[:, None, None] + sites - sites[:, None]
    return np.einsum("rab,rabi,rabj->aij", abs(propagator.hoppings) ** 2, steps, steps)


def velocity_tensor(propagator: BarePropagator) -> NDArray:
    """C, (d, d), in (energy × cells)²."""
    tensor = _tensors_of_orbitals(propagator).mean(axis=0)
    isotropic = np.linalg.inv(propagator.lattice @ propagator.lattice.T)
    return tensor + _ISOTROPIC_SHARE * (tensor.trace() or 1.0) * isotropic / isotropic.trace()


def speeds(propagator: BarePropagator) -> NDArray:
    """The typical velocity along each axis, in energy × cells."""
    return np.sqrt(velocity_tensor(propagator).diagonal())


def neighbour_steps(propagator: BarePropagator, mesh: Mesh) -> tuple[NDArray, float]:
    """The steps to a mesh point's neighbours, and the mesh's spacing as an energy of the fastest orbital.

    A square mesh has 8 steps, a hexagonal one 6 and a cubic one 18, however skewed its lattice vectors are.
    """
    vectors = 2 * np.pi * np.linalg.cholesky(velocity_tensor(propagator)) / mesh.extent[:, None]
    basis = short_basis(vectors)
    lengths = np.linalg.norm(basis @ vectors, axis=1)
    weights = Mesh((3,) * propagator.dimension).points - 1
    squares = ((weights @ (basis @ vectors / lengths[:, None])) ** 2).sum(axis=1)
    shortest = 2 * np.pi * basis / mesh.extent
    fastest = np.sqrt(np.einsum("si,aij,sj->as", shortest, _tensors_of_orbitals(propagator), shortest).max())
    return weights[weights.any(axis=1) & (squares < _NEIGHBOURS)] @ basis, float(max(*lengths, fastest))


def symmetric_sides(lattice: NDArray, sides: NDArray) -> tuple[int, ...]:
    """Sides raised so that axes which a rotation mixes have the same: the mesh then has every symmetry."""
    mixed = np.array(lattice_rotations(lattice)).any(axis=0)
    mixed = np.linalg.matrix_power(mixed | mixed.T, len(lattice))
    return tuple(int(sides[row].max()) for row in mixed)
