"""The quasiparticles of an ordered state: H(k) = H₀(k) − W(k) − W(k)†, with W the state's field.

The matrix has a *slot* of orbitals for each momentum that the field couples to k: k + Q for a density wave,
and the particle at k and the hole at q − k for pairs. Spin is written out only where the state needs it:

    SU(2) model                      blocks     spin in a slot
    pairs, charge                    one        none; pairs join ↑ and ↓, and the charge block counts twice
    collinear magnet                 ↑ and ↓    none
    any other magnet                 one        2 × 2
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.analysis.states import OrderPattern
from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import is_reciprocal
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import PAULI
from frgcore.standard.cell import shortest_basis

_PARTICLE, _HOLE = range(2)  # the slots of a superconductor
_CHUNK = 2**17  # matrix elements that are handled in one call
_NOISE = 1e-9  # of a normalised field


@dataclass(frozen=True, eq=False)
class Hoppings:
    """H(k) = Σ_R terms[block, R] exp(2πi k·R), at reduced momenta of the model."""

    cells: NDArray  # (R, d)
    terms: NDArray  # (blocks, R, size, size)

    @property
    def size(self) -> int:
        return self.terms.shape[-1]

    def __add__(self, other: "Hoppings") -> "Hoppings":
        """A single block is added to each of the other's."""
        blocks = max(len(self.terms), len(other.terms))
        terms = [np.broadcast_to(each.terms, (blocks, *each.terms.shape[1:])) for each in (self, other)]
        return Hoppings(np.concatenate([self.cells, other.cells]), np.concatenate(terms, axis=1))

    def waves(self, k: NDArray) -> NDArray:
        return np.exp(2j * np.pi * (k @ self.cells.T))

    def __call__(self, k: NDArray) -> NDArray:
        """(blocks, k, size, size)"""
        flat = self.waves(k) @ self.terms.reshape(*self.terms.shape[:2], -1)
        return flat.reshape(len(self.terms), len(k), self.size, self.size)

    def energies(self, k: NDArray) -> NDArray:
        """(k, blocks × size), ascending within each block."""
        levels = [np.linalg.eigvalsh(self(k[part])) for part in chunks(len(k), self.size)]
        return np.concatenate(levels, axis=1).swapaxes(0, 1).reshape(len(k), -1)

    def lowest(self, k: NDArray) -> NDArray:
        """The least energy of an excitation, (k,)."""
        return abs(self.energies(k)).min(axis=1)


def chunks(points: int, size: int) -> Iterator[slice]:
    """Ranges of momenta whose matrices of this size may be held at once."""
    step = max(1, _CHUNK // size**2)
    return (slice(first, first + step) for first in range(0, points, step))


class Quasiparticles:
    """The matrices for any field (waves, axes, bonds) that has the momenta and the spin axes of `pattern`."""

    def __init__(self, model: Model, bonds: Bonds, kind: str, pattern: OrderPattern) -> None:
        self.model, self.pairing, self._shape = model, kind == "SC", pattern.fields.shape
        self._spins = _spin_matrices(pattern)
        self.slot_size = model.orbitals * self._spins.shape[-1]
        # The slots' momenta, counted from k: (slots, d).
        if self.pairing:
            self.shifts = np.array([np.zeros(model.dimension), -pattern.momenta[0]])
        else:
            self.shifts = _generated(pattern.momenta)
        self.folds = 1 if self.pairing else len(self.shifts)  # of the state's zone into the model's
        self.zone = self._zone()
        self.normal = self._normal()
        self._cells, cell = np.unique(bonds.cells, axis=0, return_inverse=True)
        self._coupling = self._couple(bonds, cell.ravel(), [self._links(q) for q in pattern.momenta])
        # A standing wave is its own conjugate, and W + W† would count it twice.
        self._share = 0.5 if not self.pairing and is_reciprocal(2 * pattern.momenta) else 1.0

    @property
    def multiplicity(self) -> float:
        """How often each block counts in the energy: spin may be left out, and pairs double the states."""
        blocks, _, spins, _ = self._spins.shape
        return self.model.spin.degeneracy / (blocks * spins * (2 if self.pairing else 1))

    def normal_energies(self, k: NDArray) -> NDArray:
        """Of the electrons that the slots stand for, (k, slots × bands)."""
        momenta = [k + shift for shift in self.shifts]
        if self.pairing:
            momenta[_HOLE] = -momenta[_HOLE]
        return np.hstack([self.model.energies(each) for each in momenta])

    def over_whole_zone(self, points: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
        """A rule for the unit cube as one for the model's zone: the momenta of the columns of W."""
        shifts = [self.shifts[_HOLE]] if self.pairing else self.shifts
        k = np.concatenate([points @ self.zone + shift for shift in shifts])
        return k, np.tile(weights / self.folds, self.folds)

    def field(self, fields: NDArray) -> Hoppings:
        """−W − W†"""
        size = self.normal.size
        terms = -self._share * (self._coupling @ fields.ravel()).reshape(-1, len(self._cells), size, size)
        return Hoppings(
            np.concatenate([self._cells, -self._cells]), np.concatenate([terms, terms.conj().mT], axis=1)
        )

    def expectations(self, k: NDArray, weights: NDArray, density: NDArray) -> NDArray:
        """Of the conjugate of each term of the field, for one spin. `density` is (blocks, k, size, size)."""
        waves = weights * np.exp(-2j * np.pi * (self._cells @ k.T))
        by_cell = waves @ density.reshape(*density.shape[:2], -1)
        blocks, _, spins, _ = self._spins.shape
        return (self._coupling.T @ by_cell.ravel().conj()).conj().reshape(self._shape) / (blocks * spins)

    def _links(self, q: NDArray) -> list[tuple[int, int]]:
        """The slots (row, column) of W that a wave of this momentum fills."""
        if self.pairing:
            return [(_PARTICLE, _HOLE)]
        return [(self._slot(q + shift), slot) for slot, shift in enumerate(self.shifts)]

    def _slot(self, q: NDArray) -> int:
        return next(slot for slot, shift in enumerate(self.shifts) if is_reciprocal(shift - q))

    def _zone(self) -> NDArray:
        """The vectors (d, d) that span the state's zone, in reduced momenta of the model."""
        d = self.model.dimension
        if self.folds == 1:
            return np.eye(d)
        return shortest_basis((self.shifts[:, None] + box([-1] * d, [1] * d)).reshape(-1, d))

    def _normal(self) -> Hoppings:
        """H₀: H(k + shift) − μ in each slot, and −conj (H(−k − shift) − μ) in that of a hole."""
        model, slots = self.model, len(self.shifts)
        cells = np.concatenate([model.cells, np.zeros((1, model.dimension), int)])
        hoppings = np.concatenate([model.hoppings, -model.mu * np.eye(model.orbitals)[None]])
        terms = np.zeros((len(cells), slots, self.slot_size, slots, self.slot_size), complex)
        for slot, shift in enumerate(self.shifts):
            own = -hoppings.conj() if self.pairing and slot == _HOLE else hoppings
            own = own * np.exp(2j * np.pi * (cells @ shift))[:, None, None]
            terms[:, slot, :, slot] = np.kron(own, np.eye(self._spins.shape[-1]))
        return Hoppings(cells, terms.reshape(1, len(cells), slots * self.slot_size, -1))

    def _couple(self, bonds: Bonds, cell: NDArray, links: list[list[tuple[int, int]]]) -> sparse.csr_array:
        """The matrix from a flat field to the flat terms (blocks, cells, size, size) of W."""
        blocks, _, spins, _ = self._spins.shape
        shape = (blocks, len(self._cells), self.normal.size, self.normal.size)
        rows, columns, values = [], [], []
        for wave, (block, axis, s, t) in product(range(len(links)), np.argwhere(self._spins)):
            for left, right in links[wave]:
                start = left * self.slot_size + bonds.start * spins + s
                end = right * self.slot_size + bonds.end * spins + t
                phases = np.exp(2j * np.pi * (bonds.cells @ self.shifts[right]))
                rows.append(np.ravel_multi_index((block, cell, start, end), shape))
                columns.append(np.ravel_multi_index((wave, axis, np.arange(len(bonds))), self._shape))
                values.append(self._spins[block, axis, s, t] * phases)
        places = (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array((np.concatenate(values), places), (np.prod(shape), np.prod(self._shape)))


def _spin_matrices(pattern: OrderPattern) -> NDArray:
    """What each axis of the field is multiplied by, (blocks, axes, spins, spins)."""
    if pattern.fields.shape[1] == 1:
        return np.ones((1, 1, 1, 1))
    if abs(pattern.fields[:, :2]).max() < _NOISE:  # along z: + for the block ↑, and − for ↓
        return np.array([[0, 0, 1], [0, 0, -1]])[:, :, None, None]
    return PAULI[None, 1:]


def _generated(momenta: NDArray) -> NDArray:
    """All sums of these commensurate momenta, within [0, 1). Zero is first."""
    found = [0 * momenta[0]]
    for known in found:  # the list grows meanwhile
        for q in momenta:
            if not any(is_reciprocal(known + q - other) for other in found):
                found.append((known + q) % 1)
    return np.array(found)
