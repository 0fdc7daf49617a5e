"""The change between the orbital and the band basis, with the Bloch vectors of the coarse mesh."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.solvers.propagators.bare import BarePropagator


@dataclass(frozen=True, eq=False)
class BandFrame:
    """The kept bands at each mesh point. A slab is a channel's matrix at one transfer q; see `transpose`."""

    mesh: Mesh
    vectors: NDArray  # u[k, orbital, band]

    @classmethod
    def of(cls, propagator: BarePropagator, mesh: Mesh, bands: NDArray) -> Self:
        return cls(mesh, np.linalg.eigh(propagator.hamiltonian(mesh.momenta))[1][:, :, bands])

    def pairs(self, first: NDArray, second: NDArray, pairing: bool) -> NDArray:
        """u(k) ⊗ u(k') for two particles, u(k) ⊗ ū(k') for a particle and a hole: (k, ab, band pair)."""
        u, partner = self.vectors[first], self.vectors[second]
        if not pairing:
            partner = partner.conj()
        points, orbitals, bands = u.shape
        both = u[:, :, None, :, None] * partner[:, None, :, None]
        return both.reshape(points, orbitals**2, bands**2)

    def to_orbitals(self, slab: NDArray, q: int, pairing: bool) -> NDArray:
        return _sandwich(self._slab_pairs(q, pairing), slab)

    def to_bands(self, slab: NDArray, q: int, pairing: bool) -> NDArray:
        return _sandwich(self._slab_pairs(q, pairing).conj().swapaxes(1, 2), slab)

    def _slab_pairs(self, q: int, pairing: bool) -> NDArray:
        k = np.arange(self.mesh.size)
        partners = self.mesh.subtract(q, k) if pairing else self.mesh.subtract(k, q)
        return self.pairs(k, partners, pairing)


def _sandwich(blocks: NDArray, slab: NDArray) -> NDArray:
    """B · slab · B† = (B (B slab)†)†, for the block-diagonal B with these blocks (k, rows, columns)."""

    def adjoint_of_product(matrix: NDArray) -> NDArray:
        product = blocks @ matrix.reshape(len(blocks), blocks.shape[2], -1)
        return np.ascontiguousarray(product.reshape(-1, product.shape[2]).conj().T)

    return adjoint_of_product(adjoint_of_product(slab))
