"""Momenta that the lattice's symmetry fixes, so that they cannot drift with the parameters: Γ, M, K, …"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.model.symmetry.isometries import lattice_rotations

_DENOMINATOR = 12  # every pinned momentum is a multiple of 1/12, and every rotation's order divides it
_SAME_MOMENTUM = 1e-9  # reduced
_DIGITS = 12  # of a foot, so that ½ is exactly that


def kept_by(rotations: NDArray, q: NDArray) -> NDArray:
    """Whether each rotation keeps each reduced momentum, (..., rotations)."""
    moves = np.einsum("...i,gij->...gj", q, rotations) - q[..., None, :]
    return np.asarray((abs(moves - np.rint(moves)) < _SAME_MOMENTUM).all(axis=-1))


def is_pinned(lattice: NDArray, q: NDArray) -> NDArray:
    """For reduced momenta (..., d): whether the rotations that keep q leave it no direction to move in."""
    rotations = np.array(lattice_rotations(lattice))
    keeps = kept_by(rotations, q)
    # The sum over a group projects on the directions that it leaves alone.
    return np.asarray(~np.tensordot(keeps.astype(int), rotations, 1).any(axis=(-1, -2)))


def pinned_momenta(lattice: NDArray) -> NDArray:
    """All of them, reduced and in [0, 1): (count, d)."""
    momenta = Mesh((_DENOMINATOR,) * len(lattice)).momenta
    return momenta[is_pinned(lattice, momenta)]


def more_symmetric(lattice: NDArray, q: NDArray, distance: float) -> list[NDArray]:
    """The feet of q on the mirrors and axes within a reduced distance, the most symmetric first."""
    rotations = np.array(lattice_rotations(lattice))
    own, feet = kept_by(rotations, q), {}
    for rotation in rotations[~own]:
        shift, orbit = np.rint(q @ rotation - q), [q]
        for _ in range(_DENOMINATOR - 1):
            orbit.append(orbit[-1] @ rotation - shift)
        foot = np.mean(orbit, axis=0)
        keeps = kept_by(rotations, foot)
        if abs(foot - q).max() < distance and keeps[own].all() and keeps.sum() > own.sum():
            feet[-keeps.sum(), keeps.tobytes()] = foot.round(_DIGITS) % 1
    return [feet[key] for key in sorted(feet)]
