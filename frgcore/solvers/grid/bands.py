"""The change between the orbital and the band basis, with the Bloch vectors of the coarse mesh."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model


@dataclass(frozen=True, eq=False)
class BandFrame:
    mesh: Mesh
    vectors: NDArray  # u[k, orbital, band]

    @classmethod
    def of(cls, model: Model, mesh: Mesh, bands: NDArray) -> Self:
        return cls(mesh, np.linalg.eigh(model.hamiltonian(mesh.momenta))[1][:, :, bands])

    def pairs(self, first: NDArray, second: NDArray, pairing: bool) -> NDArray:
        """u(k) ⊗ u(k') for two particles, u(k) ⊗ ū(k') for a particle and a hole: (k, ab, band pair)."""
        u, v = self.vectors[first], self.vectors[second]
        both = u[:, :, None, :, None] * (v if pairing else v.conj())[:, None, :, None]
        return both.reshape(len(u), u.shape[1] ** 2, u.shape[2] ** 2)

    def to_orbitals(self, slab: NDArray, q: int, pairing: bool) -> NDArray:
        return _sandwich(self._slab_pairs(q, pairing), slab)

    def to_bands(self, slab: NDArray, q: int, pairing: bool) -> NDArray:
        return _sandwich(self._slab_pairs(q, pairing).conj().swapaxes(1, 2), slab)

    def _slab_pairs(self, q: int, pairing: bool) -> NDArray:
        k = np.arange(self.mesh.size)
        return self.pairs(k, self.mesh.subtract(q, k) if pairing else self.mesh.subtract(k, q), pairing)


def _sandwich(blocks: NDArray, slab: NDArray) -> NDArray:
    """B · slab · B† for the block-diagonal B."""
    for _ in range(2):
        product = blocks @ slab.reshape(len(blocks), blocks.shape[2], -1)
        slab = np.ascontiguousarray(product.reshape(-1, product.shape[2]).conj().T)
    return slab
