"""What symmetries do to a field Σ field[m] exp(i q·X) c†(X, a) c(X + R, b), or c† c† for pairs.

The bonds m = (a, b, R) must fill whole shells. Momenta are reduced.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.analysis.bond_basis import BondBasis
from frgcore.basis.bonds import Bonds
from frgcore.basis.little_group import LittleGroup
from frgcore.model.symmetry.operation import Operation


def actions(
    basis: BondBasis, operations: list[Operation], q: NDArray, pairing: bool
) -> list[sparse.csr_array]:
    """For each operation the matrix that takes a field at q to its image at `operation.momentum(q)`."""
    bonds, found = basis.bonds, []
    at_rest = LittleGroup(basis.model, operations, np.zeros_like(q)).representation(
        bonds, basis.mesh, pairing
    )
    for index, operation in enumerate(operations):
        target, source, values = (each[at_rest.g == index] for each in at_rest[1:])
        waves = np.exp(-2j * np.pi * (operation.shifts[bonds.start[source]] @ operation.momentum(q)))
        found.append(sparse.csr_array((values * waves, (target, source)), (len(bonds),) * 2))
    return found


def adjoint(bonds: Bonds, q: NDArray, fields: NDArray) -> NDArray:
    """The Hermitian conjugates, at −q, of particle-hole fields (..., bonds)."""
    reverse = bonds.find(bonds.end, bonds.start, -bonds.cells)
    return (fields.conj() * np.exp(2j * np.pi * (bonds.cells @ q)))[..., reverse]


def time_reversed(basis: BondBasis, reversal: NDArray, fields: NDArray, pairing: bool) -> NDArray:
    """The images, at −q, of fields (n, bonds). `reversal` is that of `time_reversal`."""
    d = basis.model.dimension
    turn = Operation(np.eye(d, dtype=int), np.eye(3), np.zeros((len(reversal), d), dtype=int), reversal)
    return (actions(basis, [turn], np.zeros(d), pairing)[0] @ fields.conj().T).T


def matrices_at(bonds: Bonds, field: NDArray, k: NDArray) -> NDArray:
    """Σ_R field[(a, b, R)] exp(i k·R) at reduced momenta, (k, a, b)."""
    n = bonds.orbitals
    places = (np.arange(len(bonds)), bonds.start * n + bonds.end)
    terms = sparse.csr_array((field, places), (len(bonds), n * n))
    return (np.exp(2j * np.pi * (k @ bonds.cells.T)) @ terms).reshape(len(k), n, n)
