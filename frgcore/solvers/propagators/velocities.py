"""How fast the bands are along each axis, and the meshes that follow from it.

A propagator decays like exp(−ω |R| / v). So distances are measured in the metric of the velocities:

    C = Σ_R,ab |t_ab(R)|² r rᵀ / n,      r = R + x_b − x_a in cells,      |R|² = Rᵀ C⁻¹ R
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import lattice_rotations, short_basis
from frgcore.solvers.bare import reach_in_cells

_ISOTROPIC_SHARE = 0.02  # keeps C invertible where nothing hops along some direction

# The meshes that mesh: auto tries, by their side along the fastest axis, and what the other sides divide by.
_SIDES = {1: (48, 96, 192, 384, 768), 2: (12, 18, 24, 36, 48, 72), 3: (6, 8, 12, 16, 24)}
_MULTIPLE = {1: 6, 2: 6, 3: 2}
_BONDS_PER_SIDE = 4  # two bonds end to end must fit into half the torus
_NEIGHBOURS = 2.6  # in squared spacings: a square's diagonal counts, a cube's does not
_MOST_ELEMENTS = 5e6  # points × bonds², for any mesh after the second


def site_cells(model: Model) -> NDArray:
    """The position of each orbital in units of the lattice vectors, (orbitals, d)."""
    return (model.positions @ np.linalg.pinv(model.lattice)).repeat(model.spins, axis=0)


def _tensors_of_orbitals(model: Model) -> NDArray:
    """Each orbital's own C, (orbitals, d, d)."""
    sites = site_cells(model)
    steps = model.cells[:, None, None] + sites - sites[:, None]
    return np.einsum("rab,rabi,rabj->aij", abs(model.hoppings) ** 2, steps, steps)


def velocity_tensor(model: Model) -> NDArray:
    """C, (d, d), in (energy × cells)²."""
    tensor = _tensors_of_orbitals(model).mean(axis=0)
    isotropic = np.linalg.inv(model.lattice @ model.lattice.T)
    return tensor + _ISOTROPIC_SHARE * (tensor.trace() or 1.0) * isotropic / isotropic.trace()


def speeds(model: Model) -> NDArray:
    """The typical velocity along each axis, in energy × cells."""
    return np.sqrt(velocity_tensor(model).diagonal())


def neighbour_steps(model: Model, mesh: Mesh) -> tuple[NDArray, float]:
    """The steps to a mesh point's neighbours, and the mesh's spacing as an energy of the fastest orbital.

    A square mesh has 8 steps, a hexagonal one 6 and a cubic one 18, however skewed its lattice vectors are.
    """
    vectors = 2 * np.pi * np.linalg.cholesky(velocity_tensor(model)) / mesh.extent[:, None]
    basis = short_basis(vectors)
    lengths = np.linalg.norm(basis @ vectors, axis=1)
    weights = Mesh((3,) * model.dimension).points - 1
    squares = ((weights @ (basis @ vectors / lengths[:, None])) ** 2).sum(axis=1)
    shortest = 2 * np.pi * basis / mesh.extent
    fastest = np.sqrt(np.einsum("si,aij,sj->as", shortest, _tensors_of_orbitals(model), shortest).max())
    return weights[weights.any(axis=1) & (squares < _NEIGHBOURS)] @ basis, float(max(*lengths, fastest))


def symmetric_sides(model: Model, sides: NDArray) -> tuple[int, ...]:
    """Sides raised so that axes which a rotation mixes have the same: the mesh then has every symmetry."""
    mixed = np.array(lattice_rotations(model.lattice)).any(axis=0)
    mixed = np.linalg.matrix_power(mixed | mixed.T, model.dimension)
    return tuple(int(sides[row].max()) for row in mixed)


def background_meshes(model: Model, bonds: Bonds) -> list[Mesh]:
    """Ever finer meshes, at least two, that hold the bonds and the bare interaction."""
    # Along skewed lattice vectors the same distance spans more cells than along short ones.
    d, to_short = model.dimension, np.linalg.inv(short_basis(model.lattice))
    shares = speeds(model) / np.sqrt((to_short.T @ velocity_tensor(model) @ to_short).diagonal().max())
    sides = _SIDES[d]
    least = np.maximum(_BONDS_PER_SIDE * bonds.reach, 2 * reach_in_cells(model) + 1)
    # A side that the bonds have raised must grow too, or the comparison of two meshes would not test it.
    first = np.maximum(sides[0] * shares, least)
    wanted = [np.ceil(first * side / sides[0] / _MULTIPLE[d] - 1e-6) * _MULTIPLE[d] for side in sides]
    meshes = [Mesh(symmetric_sides(model, each)) for each in wanted]
    return meshes[:2] + [mesh for mesh in meshes[2:] if mesh.size * len(bonds) ** 2 <= _MOST_ELEMENTS]
