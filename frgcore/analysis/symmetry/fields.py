"""What symmetries do to a field Σ field[m] exp(i q·X) c†(X, a) c(X + R, b), or c† c† for pairs.

The bonds m = (a, b, R) must fill whole shells. Momenta are reduced.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.analysis.bond_basis import BondBasis
from frgcore.basis.bonds import Bonds
from frgcore.basis.little_group import LittleGroup
from frgcore.model.model import Model
from frgcore.model.symmetry.operation import Operation

_SAME_MOMENTUM = 1e-9
_NOISE = 1e-8  # of the largest hopping


def is_reciprocal(q: NDArray) -> bool:
    return bool((abs(q - np.rint(q)) < _SAME_MOMENTUM).all())


def centred(q: NDArray) -> NDArray:
    """Momenta within [0, 1), moved to (−½, ½]."""
    return np.where(q > 0.5, q - 1, q)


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


def time_reversal(model: Model) -> NDArray | None:
    """T with H(−k) = T H(k)* T†, if a spin flip with a phase φ on each site will do."""
    flip = model.spin.flip
    flips, k = np.kron(np.eye(model.sites), flip), generic_momenta(model)
    phases = site_phases(model, model.hamiltonian(-k), flips @ model.hamiltonian(k).conj() @ flips.conj().T)
    if phases is None:
        return None
    reversal = np.kron(np.diag(phases), flip)
    return reversal if model.interaction_keeps(reversal) else None


def generic_momenta(model: Model, count: int = 2) -> NDArray:
    """Some that no symmetry singles out."""
    return np.random.default_rng(0).random((count, model.dimension))


def site_phases(model: Model, wanted: NDArray, given: NDArray) -> NDArray | None:
    """A phase φ for each site with wanted = φ given φ†, if there is one. Both are (k, orbitals, orbitals)."""
    noise = _NOISE * abs(model.hoppings).max()
    if abs(wanted - given).max() <= noise:
        return np.ones(model.sites)
    # wanted_ij φ_j = φ_i given_ij: the phases minimise a quadratic form.
    by_site = (len(given), *(model.sites, model.spins) * 2)
    links = (given.conj() * wanted).reshape(by_site).sum(axis=(0, 2, 4))
    weights = (abs(given) ** 2).reshape(by_site).sum(axis=(0, 2, 3, 4))
    values, vectors = np.linalg.eigh(np.diag(2 * weights) - links - links.conj().T)
    null = vectors[:, values <= max(values[0], _NOISE * values[-1])]
    # Parts between which nothing hops each add a null vector, and a generic sum of them covers all sites.
    generic = 1 + np.random.default_rng(0).random(model.sites)
    phases = np.exp(1j * np.angle(null @ (null.conj().T @ generic)))
    by_orbital = phases.repeat(model.spins)
    return phases if abs(wanted - by_orbital[:, None] * given * by_orbital.conj()).max() <= noise else None


def matrices_at(bonds: Bonds, field: NDArray, k: NDArray) -> NDArray:
    """Σ_R field[(a, b, R)] exp(i k·R) at reduced momenta, (k, a, b)."""
    n = bonds.orbitals
    places = (np.arange(len(bonds)), bonds.start * n + bonds.end)
    terms = sparse.csr_array((field, places), (len(bonds), n * n))
    return (np.exp(2j * np.pi * (k @ bonds.cells.T)) @ terms).reshape(len(k), n, n)
