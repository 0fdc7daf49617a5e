"""The modes of the gap equation λ Δ = V χ⁰ Δ at q = 0, with V the pairing vertex, between bonds.

Its kernel is not Hermitian, so it is decomposed as V χ⁰ = U Σ W†. The left vectors U show the gap's symmetry;
the right ones, W ∝ χ⁰ V U, are weighted towards the Fermi surface.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from frgcore.analysis.bond_basis import BondBasis
from frgcore.analysis.spectrum import DEGENERATE

_SEARCHED = 64  # singular values among which an attractive one is looked for
# Of the largest squared singular value. The Pauli principle leaves a null space, and squaring leaves half of
# the digits.
_NULL = 1e-12
_TINY = 1e-300
_NO_OVERLAP = 1e-3  # the loops keep the symmetry better than this


@dataclass(frozen=True, eq=False)
class Gap:
    """Modes in descending order of their singular values."""

    values: NDArray
    left: NDArray  # (mode, bonds)
    right: NDArray
    eigenvalues: NDArray  # ⟨u|χ⁰ V χ⁰|u⟩ / ⟨u|χ⁰|u⟩: λ if u solves the equation, negative if it is repulsive

    @property
    def first_attractive(self) -> NDArray:
        """The indices of the first attractive mode (if none, of the first mode) and of its partners."""
        return self._partners(int((self.eigenvalues > 0).argmax()))

    def most_like(self, gap: NDArray) -> NDArray:
        """Likewise for the mode most like what the bonds hold of a normalised gap; [−1] if none is like it."""
        overlaps = abs(self.left.conj() @ gap)
        return self._partners(int(overlaps.argmax())) if overlaps.max() > _NO_OVERLAP else np.array([-1])

    def _partners(self, mode: int) -> NDArray:
        equal = abs(self.values - self.values[mode]) <= DEGENERATE * self.values[mode]
        return np.flatnonzero(equal & (np.sign(self.eigenvalues) == np.sign(self.eigenvalues[mode])))


def solve_gap(vertex: NDArray, loop: NDArray) -> Gap:
    """From V and χ⁰, both (M, M). U and Σ² are the eigenvectors and eigenvalues of K K†, with K = V χ⁰."""
    kernel, size = vertex @ loop, len(loop)
    squares, left = eigh(kernel @ kernel.conj().T, subset_by_index=(max(size - _SEARCHED, 0), size - 1))
    kept = np.flatnonzero(squares >= _NULL * squares[-1])[::-1]
    values, left = np.sqrt(squares[kept].clip(0)), left[:, kept]
    right = kernel.conj().T @ left / np.where(values > 0, values, 1)

    weighted = loop @ left
    attractions = (weighted.conj() * (vertex @ weighted)).sum(axis=0).real
    norms = (left.conj() * weighted).sum(axis=0).real
    return Gap(values, left.T, right.T, attractions / norms.clip(_TINY))


def singlet_and_triplet(basis: BondBasis, gaps: NDArray) -> NDArray:
    """Gaps (..., bonds) as (..., site bonds, μ) with Δ = (ψ + d·σ) iσ_y: ψ, d_x, d_y, d_z.

    With SU(2) symmetry the part that is even under exchange is the singlet, and we let d point along z.
    """
    if basis.model.spinful:
        return basis.components("SC", gaps)
    bonds = basis.bonds
    torus = basis.mesh if bonds.fit(basis.mesh) else None
    exchanged = gaps[..., bonds.find(bonds.end, bonds.start, -bonds.cells, torus)]
    return np.stack([gaps + exchanged, 0 * gaps, 0 * gaps, gaps - exchanged], axis=-1) / 2


def in_momentum_space(start: NDArray, end: NDArray, cells: NDArray, field: NDArray, k: NDArray) -> NDArray:
    """Σ_R field[(a, b, R), μ] exp(i k·R) at reduced momenta, (k, μ, a, b)."""
    sites = int(start.max()) + 1
    steps, step = np.unique(cells, axis=0, return_inverse=True)
    terms = np.zeros((len(steps), field.shape[1], sites, sites), dtype=complex)
    terms[step.ravel(), :, start, end] = field
    return np.tensordot(np.exp(2j * np.pi * (k @ steps.T)), terms, 1)
