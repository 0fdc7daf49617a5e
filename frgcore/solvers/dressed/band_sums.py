"""Functions of the one-particle Hamiltonian, summed over the zone and read on bonds.

    f(h)[m] = 1/N Σ_k f(h(k))_ab exp(−2πi k·R),        m = (a, b, R)

With the Fermi function this is ⟨c†(R, b) c(0, a)⟩, and with f(ε) = ε the hopping t_ab(R).
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model


class BandSums:
    """On the irreducible momenta of a `mesh`, for h = H − μ + Σ with a symmetric Σ on the bonds."""

    def __init__(self, model: Model, bonds: Bonds, group: Group, mesh: Mesh) -> None:
        stars = replace(group, mesh=mesh)
        k, self.weights = mesh.momenta[stars.irreducible], np.bincount(stars.star) / mesh.size
        self._bare, self._pairs = model.hamiltonian(k), bonds.start * model.orbitals + bonds.end
        self.bare_energies = np.linalg.eigvalsh(self._bare)
        cells, self._cell_of = np.unique(bonds.cells, axis=0, return_inverse=True)
        self._waves = np.exp(2j * np.pi * (k @ cells.T))
        every = np.arange(len(group))
        self._images, self._phases = (
            group.bond_images(bonds),
            group.bond_phases(bonds, False, every, 0 * every),
        )

    def states(self, sigma: NDArray) -> tuple[NDArray, NDArray]:
        """The energies (k, band) and the states (k, orbital, band) of h, for Σ (bonds,)."""
        by_cell = np.zeros((self._waves.shape[1], self._bare[0].size), complex)
        by_cell[self._cell_of.ravel(), self._pairs] = sigma
        h = self._bare + (self._waves @ by_cell).reshape(self._bare.shape)
        return (h[:, 0].real, np.ones_like(h)) if h.shape[1] == 1 else np.linalg.eigh(h)

    def on_bonds(self, states: NDArray, values: NDArray) -> NDArray:
        """f(h) on the bonds, from f at each energy (k, band)."""
        matrices = (states * (self.weights[:, None] * values)[:, None]) @ states.conj().mT
        wedge = (self._waves.conj().T @ matrices.reshape(len(states), -1))[self._cell_of.ravel(), self._pairs]
        return np.asarray((self._phases.conj() * wedge[self._images]).mean(axis=0))

    def trace(self, values: NDArray) -> float:
        """tr f(h) of a cell, from the same."""
        return float(self.weights @ values.sum(axis=1))
