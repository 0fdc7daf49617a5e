"""Regular meshes. One shape describes both the momenta and the real-space torus."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray

_SAME_MOMENTUM = 1e-9  # reduced


def is_reciprocal(q: NDArray) -> bool:
    return bool((abs(q - np.rint(q)) < _SAME_MOMENTUM).all())


def centred(q: NDArray) -> NDArray:
    """Momenta within [0, 1), moved to (−½, ½]."""
    return np.where(q > 0.5, q - 1, q)


@dataclass(frozen=True)
class Mesh:
    """Point (i1, i2, …) is k = Σ (i_d / n_d) G_d, or the cell Σ i_d a_d. Flat indices run in C order."""

    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)

    @cached_property
    def extent(self) -> NDArray:
        return np.array(self.shape, dtype=np.int64)

    @cached_property
    def points(self) -> NDArray:
        """Integer coordinates, (size, d)."""
        return np.indices(self.shape, dtype=np.int64).reshape(len(self.shape), self.size).T

    @cached_property
    def momenta(self) -> NDArray:
        """Reduced momenta in [0, 1), (size, d)."""
        return self.points / self.extent

    @cached_property
    def strides(self) -> NDArray:
        return np.array([prod(self.shape[d + 1 :]) for d in range(len(self.shape))], dtype=np.int64)

    def index(self, points: NDArray) -> NDArray:
        """Flat indices of integer coordinates (..., d), wrapped."""
        return (points % self.extent) @ self.strides

    def add(self, first: NDArray | int, second: NDArray | int) -> NDArray:
        return self.index(self.points[first] + self.points[second])

    def subtract(self, first: NDArray | int, second: NDArray | int) -> NDArray:
        return self.index(self.points[first] - self.points[second])

    def four_legs(self, k1: NDArray, k2: NDArray, k3: NDArray) -> tuple[tuple[int, ...], list[NDArray]]:
        """The common shape of three index arrays, and the flat k1, k2, k3 and k4 = k1 + k2 − k3."""
        legs = np.broadcast_arrays(k1, k2, k3)
        k1, k2, k3 = (np.arange(self.size)[leg.ravel()] for leg in legs)
        return legs[0].shape, [k1, k2, k3, self.subtract(self.add(k1, k2), k3)]

    def waves(self, k: NDArray | int, cells: NDArray) -> NDArray:
        """exp(i k·R) for flat momenta (...) and cells (m, d), shape (..., m)."""
        return np.exp(2j * np.pi * (self.momenta[k] @ cells.T))

    def actions(self, rotations: NDArray) -> NDArray:
        """How rotations of the cells (G, d, d) act on the integer coordinates of momenta."""
        return np.rint(self.extent[:, None] * np.linalg.inv(rotations).mT / self.extent).astype(np.int64)

    def refined(self, refine: int) -> "Mesh":
        return Mesh(tuple(n * refine for n in self.shape))
