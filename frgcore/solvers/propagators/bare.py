"""The one place from which solvers and riders know the bands."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bond_symmetry import BondSymmetries
from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import Flow
from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import time_reversal
from frgcore.model.symmetry.sectors import IDLE, orbital_blocks
from frgcore.solvers.propagators.loop_table import LoopTable


class BarePropagator:
    """G(iω, k) = (iω − H(k) + μ)⁻¹, with H_ab(k) = Σ_R hoppings[R, a, b] exp(2πi k·R) over the `cells` R.

    It does not change as Λ falls, so its loops can be kept. One that does, such as `DressedPropagator`, is
    made anew from this one at each scale, and keeps none.

    `bands` is usually the flow's own model. It may be a copy with other hoppings or another μ, if that has
    all the model's symmetries. Loops are wanted between the orbitals that are `legs`, and are zero elsewhere.
    """

    def __init__(self, bands: Model, idle: NDArray | None = None) -> None:
        self._bands, self.idle = bands, np.zeros(bands.orbitals, bool) if idle is None else idle
        self.legs = np.flatnonzero(~self.idle)
        self.cells, self.hoppings, self.mu = bands.cells, bands.hoppings, bands.mu
        self.lattice, self.dimension, self.orbitals = bands.lattice, bands.dimension, bands.orbitals

    def without(self, idle: NDArray) -> "BarePropagator":
        """The same bands, with only the other orbitals as legs."""
        return BarePropagator(self._bands, idle)

    def hamiltonian(self, k: NDArray) -> NDArray:
        """H(k) − μ at reduced momenta (m, d), shape (m, orbitals, orbitals)."""
        return self._bands.hamiltonian(k)

    def energies(self, k: NDArray) -> NDArray:
        """Its eigenvalues, ascending, shape (m, orbitals)."""
        return self._bands.energies(k)

    @property
    def bandwidth(self) -> float:
        """Zero if all levels coincide."""
        low, high = self._edges
        return high - low

    @property
    def largest_energy(self) -> float:
        """max |ε − μ|"""
        return max(map(abs, self._edges))

    @cached_property
    def _edges(self) -> tuple[float, float]:
        return self._bands.band_edges()

    @property
    def positions(self) -> NDArray:
        """Of the orbitals in units of the lattice vectors, (orbitals, d)."""
        return self._bands.reduced_positions()

    @property
    def blocks(self) -> NDArray:
        """Of each orbital. G vanishes between two of them."""
        return np.where(self.idle, IDLE, orbital_blocks(self._bands))

    def leg_of(self, orbitals: NDArray) -> NDArray:
        """Their places among the legs. An idle one gets that of a neighbour."""
        return np.asarray((np.cumsum(~self.idle) - 1).clip(0)[orbitals])

    def group_on_legs(self, mesh: Mesh, use: bool = True) -> Group:
        """As `group`, with the legs for orbitals."""
        group, legs = self.group(mesh, use), self.legs
        images = self.leg_of(group.images[:, legs])
        return replace(group, images=images, shifts=group.shifts[:, legs], phases=group.phases[:, legs])

    @property
    def has_real_hoppings(self) -> bool:
        return not self.hoppings.imag.any()

    def group(self, mesh: Mesh, use: bool = True) -> Group:
        """The operations that keep G and the mesh."""
        return Group.of(self._bands, mesh, use)

    def time_reversal(self) -> NDArray | None:
        """A real U with U t(R)* Uᵀ = t(R), if there is one."""
        return np.eye(self.orbitals) if self.has_real_hoppings else time_reversal(self._bands)

    def loop_symmetries(self, bonds: Bonds, group: Group, pairing: bool) -> BondSymmetries:
        """What relates the elements of its particle-particle or particle-hole loop between these bonds."""
        return BondSymmetries.of(self._bands, bonds, group, pairing)

    def loops(
        self, sharp: Callable[[float, int], NDArray], refine_at: Callable[[float], int], flow: Flow
    ) -> Callable[[float], NDArray]:
        """The flow's loop at any Λ, from a solver's `sharp(frequency, refine)`. Each of those is kept."""
        return LoopTable(sharp, refine_at, flow)
