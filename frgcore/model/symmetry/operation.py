"""A symmetry operation of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


def images_and_phases(unitary: NDArray) -> tuple[NDArray, NDArray]:
    """For a matrix that takes each orbital to a single one: c†_a → phases[a] c†_images[a]."""
    return abs(unitary).argmax(axis=0), unitary.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Operation:
    """c†(R, a) → Σ_b unitary[b, a] c†(rotation·R + shifts[a], b), which leaves H and the interaction alone.

    With k' = rotation⁻ᵀ·k and W = unitary · diag(exp(−2πi k'·shifts)), H(k') = W H(k) W†.
    """

    rotation: NDArray  # (d, d) integers, acting on cell indices
    cartesian: NDArray  # (3, 3) orthogonal matrix of the same operation
    shifts: NDArray  # (orbitals, d) integers
    unitary: NDArray  # (orbitals, orbitals), spin rotation included

    @property
    def monomial(self) -> bool:
        """Whether each orbital goes to a single one."""
        return np.count_nonzero(self.unitary) == len(self.unitary)

    @cached_property
    def _inverse(self) -> NDArray:
        return np.rint(np.linalg.inv(self.rotation))

    def momentum(self, k: NDArray) -> NDArray:
        """k' for reduced momenta (..., d)."""
        return k @ self._inverse

    def matrix(self, k: NDArray) -> NDArray:
        """W for reduced momenta (..., d), shape (..., orbitals, orbitals)."""
        return self.unitary * np.exp(-2j * np.pi * (self.momentum(k) @ self.shifts.T))[..., None, :]
