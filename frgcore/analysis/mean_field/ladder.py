"""The part of the bare susceptibility that the flow has already summed.

Between two levels it is χ(ε, ε') = (g(ε) − g(ε')) / (ε − ε'), with g = g_final − g_start. Each g_Λ holds the
frequencies that the regulator lets through, and tends to ½ sign ε as Λ → 0. For pairs, ε' is that of a hole.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.instability import Instability
from frgcore.analysis.mean_field.hamiltonian import chunks
from frgcore.basis.columns import distinct_cells
from frgcore.solvers.regulators import REGULATORS

_DEGENERATE = 1e-4  # the relative distance of two levels within which χ is taken as a derivative


@dataclass(frozen=True)
class SummedLadder:
    """Of a flow with this regulator from Λ = `start` to `final`."""

    regulator: str
    start: float
    final: float

    def __call__(self, energies: NDArray) -> NDArray:
        """χ between all pairs of levels (..., n), as (..., n, n)."""
        return self._between(energies[..., :, None], energies[..., None, :])

    def between_bonds(self, instability: Instability, k: NDArray, weights: NDArray) -> NDArray:
        """χ at the instability's q, (bonds, bonds), from a rule for the whole zone.

            χ[m, m'] = Σ_k Σ_nn' conj(A_m) χ(ε_n(k + q), ε_n'(k)) A_m'
            A_m = conj(u_n(k + q)[start]) u_n'(k)[end] exp(2πi k·R)

        The sum over k is done once for each difference of two bonds' cells R.
        """
        model, bonds, q = instability.basis.model, instability.basis.bonds, instability.q
        (starts, ends), pair_of = np.unique([bonds.start, bonds.end], axis=1, return_inverse=True)
        jumps, jump_of = distinct_cells(np.concatenate(bonds.cells - bonds.cells[:, None]))
        sums = np.zeros((len(jumps), len(starts) ** 2), complex)
        for part in chunks(len(k), max(len(starts), model.orbitals**2, isqrt(len(jumps)))):
            left_energies, left = np.linalg.eigh(model.hamiltonian(k[part] + q))
            if instability.pairing:
                right_energies, right = np.linalg.eigh(-model.hamiltonian(-k[part]).conj())
            else:
                right_energies, right = np.linalg.eigh(model.hamiltonian(k[part]))
            levels = self._between(left_energies[:, :, None], right_energies[:, None])
            overlaps = left[:, starts, :, None].conj() * right[:, ends, None]
            overlaps = overlaps.reshape(len(left), len(starts), -1)
            local = overlaps.conj() * levels.reshape(len(left), 1, -1) @ overlaps.mT
            waves = weights[part] * np.exp(2j * np.pi * (jumps @ k[part].T))
            sums += waves @ local.reshape(len(left), -1)
        pair_of = pair_of.ravel()
        return sums[jump_of.reshape(len(bonds), -1), pair_of[:, None] * len(starts) + pair_of]

    def _between(self, first: NDArray, second: NDArray) -> NDArray:
        middle = (first + second) / 2
        half = np.maximum(abs(first - second) / 2, _DEGENERATE * np.hypot(middle, self.final))
        return (self._step(middle + half) - self._step(middle - half)) / (2 * half)

    def _step(self, energies: NDArray) -> NDArray:
        step = REGULATORS[self.regulator].step
        return step(energies / self.final) - step(energies / self.start)


def within_ladder(vertex: NDArray, summed: NDArray) -> NDArray:
    """X, without the repulsion that no ladder gives. Both it and χ, `summed`, are (bonds, bonds).

    However repulsive Γ is, the eigenvalues x of χX stay above −1. The other channels can push them lower,
    and Γ would then have passed through a pole and become a huge attraction. Such an x is replaced by 1/x,
    which is continuous at the pole, and leaves out what lies far beyond it.
    """
    values, vectors = np.linalg.eigh(summed)
    root = vectors * np.sqrt(values.clip(min=0)) @ vectors.conj().T
    x, modes = np.linalg.eigh(root @ vertex @ root)
    beyond = x < -1
    x, fields = x[beyond], vertex @ root @ modes[:, beyond]
    return vertex + fields * ((1 / x - x) / x**2) @ fields.conj().T
