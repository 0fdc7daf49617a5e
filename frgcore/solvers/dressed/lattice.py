"""TUFRG on a lattice, with a static self-energy on its bonds. The cutoff is sharp.

With h = H − μ + Σ, the frequencies above Λ hold the density matrix n = ½ − arctan(h / Λ) / π, and

    dΣ[m]/dΛ = Σ_m' W[m, m'] ∂n[m']/∂Λ,        W = 2D − C at q = 0, or D if the vertex is antisymmetric

C and D are the projections of the whole vertex, so this is exact if all bonds are kept. The loops use h.

Given a filling, μ is such that h holds as many electrons as the bare bands do, both at T = Λ/π. As μ moves it
also changes the n that has been summed already. That adds W_bare ∂n/∂μ μ̇, with the μ̇ that the first term
causes, which is exact in the ladder of a uniform shift, and otherwise in its lowest order.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import CompleteFlow
from frgcore.config.method import Tufrg
from frgcore.model.model import Model
from frgcore.model.moved_bands import with_self_energy
from frgcore.parallel import Rows, world
from frgcore.solvers.channels import C, D
from frgcore.solvers.dressed.band_sums import BandSums
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.resolution import Resolution
from frgcore.solvers.tufrg.loops import BondLoops
from frgcore.solvers.tufrg.solver import ChannelSolver

# Of the mesh on which n is summed: irreducible points, by dimension, and the same times orbitals².
_MOST_POINTS, _MOST_ELEMENTS = {1: 2**11, 2: 2**12, 3: 2**13}, 2**16
_FEWEST_STATES = 1e-9  # per cell and bandwidth: a density of states that fixes μ within a gap
_ROUNDS, _CONVERGED, _ROUGHLY = 300, 1e-12, 1e-4  # of Hartree-Fock theory; the last two in bandwidths
_ESTIMATED_AT = 0.03  # of the bandwidth: the scale of the Hartree-Fock bands that choose the fine meshes


class _Bands(NamedTuple):
    """h at one scale, on the mesh of `sums`. Its μ lies `shift` above the bare one."""

    sums: BandSums
    energies: NDArray  # (k, band), from that μ
    states: NDArray
    shift: float

    def on_bonds(self, values: NDArray) -> NDArray:
        return self.sums.on_bonds(self.states, values)


class MovingBandsSolver(ChannelSolver):
    """Each row of the state has a further column for each bond. That of q = 0 holds Σ − Σ(start) there."""

    def __init__(self, model: Model, method: Tufrg, flow: CompleteFlow, mesh: Mesh, bonds: Bonds) -> None:
        group, bare = Group.of(model, mesh, method.symmetry).keeping(bonds), BarePropagator(model)
        rows = world().share(len(group.irreducible))
        self._moving = BondLoops(bare, mesh, bonds, group.irreducible, group, rows)
        resolution = Resolution(bare, mesh, method, group)
        super().__init__(model, group, method.channels, flow, self._moving, resolution)
        self._holds_rest, self._bandwidth = rows.start == 0 < rows.stop, bare.bandwidth or 1.0

        points = len(group) * min(_MOST_POINTS[model.dimension], _MOST_ELEMENTS / model.orbitals**2)
        self._finest = max(1, int((points / mesh.size) ** (1 / model.dimension)))
        self._sums = cache(lambda refine: BandSums(model, bonds, group, mesh.refined(refine)))
        initial = super().initial().local
        self._bare_closing = self._closing(initial, self.crosstalk(np.inf, initial))
        self._subtracted = self._mean_field() if method.subtract_mean_field else np.zeros(len(bonds))
        self._at_start = self._hartree_fock(flow.start, _CONVERGED)
        scale = min(max(_ESTIMATED_AT * self._bandwidth, flow.stop), flow.start)
        estimate = self._hartree_fock(scale, _ROUGHLY)
        self.resolution = Resolution(
            self._propagator(estimate, self._bands(estimate, scale)), mesh, method, group
        )

    def initial(self) -> Rows:
        rows = super().initial()
        return Rows(np.pad(rows.local, [(0, 0), (0, len(self.bonds))]), rows.total)

    def derivative(
        self, scale: float, state: NDArray, out: NDArray, record: bool = False
    ) -> dict[str, float]:
        sigma, width = self.self_energy(state), self.packing.width
        bands, others = self._bands(sigma, scale), self.crosstalk(scale, state)
        self._moving.move_to(self._propagator(sigma, bands))
        loops = self._sharp(scale, self.resolution.refine_at(scale))
        self._channel_rates(loops, state[:, :width], others, out[:, :width])

        lorentzian = 1 / (np.pi * (bands.energies**2 + scale**2))
        rate = self._closing(state, others) @ bands.on_bonds(bands.energies * lorentzian)
        if self.model.filling is not None:
            rate += self._bare_closing @ bands.on_bonds(scale * lorentzian) * self._drift(bands, rate, scale)
        out[:, width:] = 0
        if self._holds_rest:
            out[0, width:] = rate
        return {}

    def self_energy(self, state: NDArray) -> NDArray:
        """Σ on the bonds, without the mean field that is subtracted. Collective."""
        return self._at_start + self.change_of_self_energy(state)

    def change_of_self_energy(self, rows: NDArray) -> NDArray:
        """What a state, or its derivative, holds of it. Collective."""
        own = rows[0, self.packing.width :] if self._holds_rest else np.zeros(len(self.bonds), complex)
        return world().sum(own.copy())

    def _closing(self, state: NDArray, others: NDArray) -> NDArray:
        """W, (M, M). Collective."""
        closing = np.zeros((len(self.bonds),) * 2, complex)
        if self._holds_rest:
            whole = state[:1, : self.packing.width] + others[:1]
            weights = (
                {C: -1} if self.equations.mirrored else dict(zip((D, C), self.model.spin.closing_factors))
            )
            for channel, weight in weights.items():
                closing += weight * self.packing.channel(whole, self._q[:1], channel)[0]
        return world().sum(closing)

    def _mean_field(self) -> NDArray:
        """The Hartree-Fock term of the bare bands, as cold as the finest mesh allows."""
        sums = self._sums(self._finest)
        energies, states = sums.states(np.zeros(len(self.bonds)))
        return self._bare_closing @ sums.on_bonds(states, expit(-energies / self._temperature(0.0)))

    def _hartree_fock(self, scale: float, tolerance: float) -> NDArray:
        """Σ = W_bare n[Σ], from the frequencies above this scale. No susceptibility exceeds 1/πΛ."""
        mixing = 1 / (1 + np.linalg.norm(self._bare_closing, 2) / (np.pi * scale))
        bonds = self.bonds
        half = ((bonds.start == bonds.end) & ~bonds.cells.any(axis=1)) / 2
        sigma = self._bare_closing @ half - self._subtracted
        for _ in range(_ROUNDS):
            bands = self._bands(sigma, scale)
            density = half - bands.on_bonds(np.arctan(bands.energies / scale) / np.pi)
            excess = world().broadcast(self._bare_closing @ density - self._subtracted - sigma)
            sigma = sigma + mixing * excess
            if abs(excess).max() <= tolerance * self._bandwidth:
                break
        return np.asarray(sigma)

    def _bands(self, sigma: NDArray, scale: float) -> _Bands:
        sums = self._sums(min(self.resolution.refine_at(scale), self._finest))
        energies, states = sums.states(sigma)
        shift = 0.0 if self.model.filling is None else world().broadcast(self._level(sums, energies, scale))
        return _Bands(sums, energies - shift, states, shift)

    def _level(self, sums: BandSums, energies: NDArray, scale: float) -> float:
        """The shift of μ at which the electrons are as many as in the bare bands."""
        temperature, moves = self._temperature(scale), energies - sums.bare_energies
        wanted, mean = sums.trace(expit(-sums.bare_energies / temperature)), moves.mean()

        def excess(shift: float) -> float:
            pull = _FEWEST_STATES * (shift - mean) / self._bandwidth
            return sums.trace(expit((shift - energies) / temperature)) - wanted + pull

        return float(brentq(excess, moves.min() - temperature, moves.max() + temperature))

    def _drift(self, bands: _Bands, rate: NDArray, scale: float) -> float:
        """The dμ/dΛ that keeps that number, if Σ changes at this rate."""
        temperature, sums = self._temperature(scale), bands.sums
        moved, bare = (
            expit(each / temperature) * expit(-each / temperature) / temperature
            for each in (bands.energies, sums.bare_energies)
        )
        lost = np.vdot(bands.on_bonds(moved), rate).real
        if temperature > self._temperature(0.0):
            lost -= sums.trace(bands.energies * moved - sums.bare_energies * bare) / scale
        return float(lost / (sums.trace(moved) + _FEWEST_STATES / self._bandwidth))

    def _temperature(self, scale: float) -> float:
        """Its first Matsubara frequency is Λ, but no less than the spacing of the finest mesh's levels."""
        return max(scale, self._bandwidth / (self._finest * max(self.group.mesh.shape))) / np.pi

    def _propagator(self, sigma: NDArray, bands: _Bands) -> BarePropagator:
        moved = with_self_energy(self.model, *self.bonds.as_hoppings(sigma))
        return BarePropagator(replace(moved, mu=self.model.mu + bands.shift))
