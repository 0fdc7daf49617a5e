"""Mulliken's name of an irrep, from the signs of its characters on a few operations.

    A or B     even or odd under the principal rotation; E and T have the dimensions 2 and 3
    1 or 2     even or odd under a secondary twofold axis, or else a vertical mirror
    g or u     even or odd under inversion
    ' or ''    even or odd under the horizontal mirror, where there is no inversion

Every operation is a proper rotation by 2π / fold about an axis, or the negative of one. So inversion is
improper with fold 1, and a mirror is improper with fold 2 and has its normal as the axis.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.model.symmetry.isometries import short_basis

_FOLDS = np.array([6, 4, 3, 2, 1])
_COSINES = np.array([0.5, 0, -0.5, -1, 1])  # of 2π / fold
_THREEFOLD_IN_A_CUBE = 8

# Cosines between two directions, generous for lattices that are typed with few digits.
_SAME_AXIS, _PARALLEL, _NORMAL = 0.9, 0.99, 0.05
_COMPLEX = 0.1  # the imaginary part of a character


class MullikenNames:
    """For a group of integer `rotations` (G, d, d). Operations are referred to by their index."""

    def __init__(self, rotations: NDArray, lattice: NDArray) -> None:
        self._proper, self._folds, self._axes = _as_turns(_in_space(rotations, lattice))
        self._cubic = np.count_nonzero(self._proper & (self._folds == 3)) == _THREEFOLD_IN_A_CUBE
        self._inversion = _first(~self._proper & (self._folds == 1))
        self._principal = self._principal_rotation()
        self._fold = int(self._folds[self._principal])
        on_main_axis = abs(self._axes @ self._axes[self._principal]) > _SAME_AXIS
        self._horizontal = self._horizontal_mirror(on_main_axis)
        self._secondary = self._secondary_operation(on_main_axis, lattice)

    def of(self, characters: NDArray) -> str:
        even = characters.real > 0
        name = self._stem(characters, even)
        if self._inversion is not None:
            name += "g" if even[self._inversion] else "u"
        if self._horizontal is not None:
            name += "'" if even[self._horizontal] else "''"
        return name

    def _stem(self, characters: NDArray, even: NDArray) -> str:
        dimension = round(characters[0].real)
        letter, index = ("A", "1") if even[self._principal] else ("B", "2")
        if dimension == 2 or abs(characters.imag).max() > _COMPLEX:
            return "E" + index if self._fold == 6 else "E"
        if self._cubic:
            letter = "A" if dimension == 1 else "T"
            return letter + index if self._fold == 4 else letter
        if self._secondary is None:
            return letter
        if self._fold == 2 and self._proper[self._secondary]:
            # D2 has three axes on a par. B1, B2 and B3 are even about z, y and x alone.
            if even[self._principal]:
                return "A" if even[self._secondary] else "B1"
            return "B3" if even[self._secondary] else "B2"
        return letter + ("1" if even[self._secondary] else "2")

    def _principal_rotation(self) -> int:
        """The highest fold; among equals a proper one, and then that nearest to z. S4 counts as fourfold."""
        eligible = self._proper | (self._folds == 4)
        rank = np.where(eligible, self._folds + np.where(self._proper, 0.5, 0), 0)
        return int((rank + 0.1 * abs(self._axes[:, 2])).argmax())

    def _horizontal_mirror(self, on_main_axis: NDArray) -> int | None:
        """Only groups with an odd principal axis and no inversion, Cs, C3h and D3h, are named by it."""
        if self._fold % 2 == 0 or self._inversion is not None:
            return None
        mirrors = ~self._proper & (self._folds == 2)
        return _first(mirrors if self._fold == 1 else mirrors & on_main_axis)

    def _secondary_operation(self, on_main_axis: NDArray, lattice: NDArray) -> int | None:
        """The twofold axis, or else the vertical mirror, that holds the shortest lattice vector it can."""
        candidates = (self._folds == 2) & ~on_main_axis
        if self._fold == 1 or not candidates.any():
            return None
        if (candidates & self._proper).any():
            candidates &= self._proper
        for direction in _short_directions(lattice):
            overlap = abs(self._axes @ direction)
            holds = candidates & np.where(self._proper, overlap > _PARALLEL, overlap < _NORMAL)
            if holds.any() and overlap[self._principal] < _PARALLEL:
                return _first(holds)
        return _first(candidates)


def _in_space(rotations: NDArray, lattice: NDArray) -> NDArray:
    """Cartesian matrices, (G, 3, 3). A layer's normal stays; a chain's reversal is the inversion."""
    normals = np.linalg.svd(lattice)[2][len(lattice) :]
    along = lattice.T @ rotations @ np.linalg.pinv(lattice).T
    across = rotations[:, :1, :1] if len(lattice) == 1 else 1
    return along + across * (normals.T @ normals)


def _as_turns(matrices: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Whether each is proper (G,), and the fold (G,) and unit axis (G, 3) of its proper part."""
    proper = np.linalg.det(matrices) > 0
    turns = np.where(proper[:, None, None], matrices, -matrices)
    cosines = (np.trace(turns, axis1=1, axis2=2) - 1) / 2
    folds = _FOLDS[abs(cosines[:, None] - _COSINES).argmin(axis=1)]
    axes = np.linalg.svd(turns - np.eye(3))[2][:, -1]
    return proper, folds, axes


def _short_directions(lattice: NDArray) -> NDArray:
    """Unit vectors along short lattice vectors: the shortest first, and among equals the given ones."""
    short = short_basis(lattice) @ lattice
    following = np.roll(short, 1, axis=0)
    vectors = np.vstack([lattice, short, short + following, short - following])
    lengths = np.linalg.norm(vectors, axis=1)
    vectors = vectors[np.argsort((lengths / lengths.max()).round(2), kind="stable")]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _first(chosen: NDArray) -> int | None:
    return int(chosen.argmax()) if chosen.any() else None
