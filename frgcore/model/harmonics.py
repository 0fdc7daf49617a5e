"""Real s, p and d orbitals: how they turn, and their two-centre integrals.

An orbital is held as a tensor of unit norm: a number for s, the vector p for p·r, and the symmetric,
traceless matrix Q for rᵀ Q r.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from frgcore.model.symmetry.isometries import PAULI

LETTERS = "spd"

_X, _Y, _Z = np.eye(3)
_SHAPES = {
    "s": np.array(1.0),
    "px": _X,
    "py": _Y,
    "pz": _Z,
    "dxy": np.outer(_X, _Y) + np.outer(_Y, _X),
    "dxz": np.outer(_X, _Z) + np.outer(_Z, _X),
    "dyz": np.outer(_Y, _Z) + np.outer(_Z, _Y),
    "dx2-y2": np.diag([1.0, -1.0, 0.0]),
    "dz2": np.diag([-1.0, -1.0, 2.0]),
}
_TENSORS = {name: shape / np.linalg.norm(shape) for name, shape in _SHAPES.items()}


def angular_momentum(character: str) -> int:
    return _TENSORS[character].ndim


def turned(characters: Sequence[str], rotation: NDArray) -> NDArray:
    """D[b, a] = ⟨b| rotation |a⟩ for an orthogonal (3, 3) matrix, as if all orbitals were on one atom."""
    images = {name: _turned(tensor, rotation) for name, tensor in _TENSORS.items()}
    names = list(_TENSORS)
    overlaps = np.array([[_overlap(_TENSORS[b], images[a]) for a in names] for b in names])
    index = [names.index(character) for character in characters]
    return overlaps[np.ix_(index, index)]


def spin_orbit_matrix(characters: Sequence[str]) -> NDArray:
    """L·S among these orbitals of one atom, with ↑ and ↓ for each in turn."""

    def rate(tensor: NDArray, generator: NDArray) -> NDArray:
        """At which a rotation changes the tensor."""
        if tensor.ndim == 2:
            return generator @ tensor - tensor @ generator
        return generator @ tensor if tensor.ndim == 1 else 0 * tensor

    tensors, total = [_TENSORS[name] for name in characters], np.zeros((2 * len(characters),) * 2, complex)
    for axis, sigma in zip(np.eye(3), PAULI[1:]):
        generator = np.cross(axis, np.eye(3)).T
        # A rotation by θ is exp(−iθL).
        momentum = 1j * np.array([[_overlap(b, rate(a, generator)) for a in tensors] for b in tensors])
        total += np.kron(momentum, sigma / 2)
    return total


def _turned(tensor: NDArray, rotation: NDArray) -> NDArray:
    if tensor.ndim == 2:
        return rotation @ tensor @ rotation.T
    return rotation @ tensor if tensor.ndim == 1 else tensor


def _overlap(first: NDArray, second: NDArray) -> float:
    return float(np.vdot(first, second)) if first.ndim == second.ndim else 0.0


def two_centre_factors(first: str, second: str, direction: NDArray) -> dict[str, float]:
    """⟨first, 0| H |second, direction⟩ is the sum of these factors times the integrals of their names.

    Each orbital is split into its parts with |m| = 0, 1 and 2 about the unit vector `direction`, and only
    equal parts overlap. An integral names the lower l first, so the other order gains (−1)^(l + l′).
    """
    a, b = _TENSORS[first], _TENSORS[second]
    (sigma_a, pi_a), (sigma_b, pi_b) = _parts(a, direction), _parts(b, direction)
    sigma, pi = sigma_a * sigma_b, float(pi_a @ pi_b)
    low, high = sorted([a.ndim, b.ndim])
    factors = {"sigma": sigma, "pi": pi, "delta": _overlap(a, b) - sigma - pi}
    sign = (-1) ** (low + high) if a.ndim > b.ndim else 1
    return {
        f"{LETTERS[low]}{LETTERS[high]}_{kind}": sign * factors[kind] for kind in list(factors)[: low + 1]
    }


def _parts(tensor: NDArray, axis: NDArray) -> tuple[float, NDArray]:
    """The amplitude of m = 0, and the two of |m| = 1 as a vector normal to the axis."""
    if tensor.ndim == 0:
        return 1.0, np.zeros(3)
    vector = tensor if tensor.ndim == 1 else tensor @ axis
    along = float(vector @ axis)
    across = vector - along * axis
    return (along, across) if tensor.ndim == 1 else (np.sqrt(3 / 2) * along, np.sqrt(2) * across)
