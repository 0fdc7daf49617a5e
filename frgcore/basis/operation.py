"""A symmetry operation of a model."""

from dataclasses import dataclass

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Operation:
    """c†(R, a) → Σ_b unitary[b, a] c†(rotation·R + shifts[a], b), which leaves H and the interaction alone.

    With k' = rotation⁻ᵀ·k and W = unitary · diag(exp(−2πi k'·shifts)), H(k') = W H(k) W†.
    """

    rotation: NDArray  # (d, d) integers, acting on cell indices
    cartesian: NDArray  # (3, 3) orthogonal matrix of the same operation
    shifts: NDArray  # (orbitals, d) integers
    unitary: NDArray  # (orbitals, orbitals), spin rotation included
