"""The dressed propagators of a cluster, their loops and the occupation matrix.

    G = θ (iω − H + μ − θΣ)⁻¹        S = −∂G/∂Λ at fixed Σ

    L_pp(Ω)[m,m'] = ∫ dω/2π S_aa'(iω) G_bb'(iΩ − iω) + G_aa'(iΩ − iω) S_bb'(iω)
    L_ph(Ω)[m,m'] = ∫ dω/2π S_aa'(iω) G_b'b(iω − iΩ) + G_aa'(iω + iΩ) S_b'b(iω)

With the sharp cutoff, S = δ(|ω| − Λ) (iω − H + μ − Σ)⁻¹ and θ(0) = ½.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.solvers.dressed.frequencies import Cutoff, FrequencyGrid

_STEP, _REACH = 0.1, 28  # of the trapezoid sum in ln ω for the occupation, to either side of the bandwidth


class DressedPropagator:
    """At one scale. `hamiltonian` is H − μ, (n, n), and `self_energy` is on the whole grid, (ν, n, n)."""

    def __init__(
        self, hamiltonian: NDArray, self_energy: NDArray, grid: FrequencyGrid, cutoff: Cutoff, scale: float
    ) -> None:
        self._hamiltonian, self._self_energy, self._grid = hamiltonian, self_energy, grid
        self._cutoff, self._scale = cutoff, scale
        self.nodes, self._weights = cutoff.nodes(scale)

    @cached_property
    def single_scale(self) -> NDArray:
        """S at the `nodes`, times their weights: (ω, n, n).

        With g = G / θ it is −∂θ/∂Λ g G₀⁻¹ g, and the weights hold −∂θ/∂Λ.
        """
        g = self._unscaled(self.nodes)
        if not self._cutoff.sharp:
            g = g @ _inverse_bare(self._hamiltonian, self.nodes) @ g
        return self._weights[:, None, None] * g

    def loops(self, bonds: Bonds, transfers: NDArray) -> NDArray:
        """L_pp and L_ph at these frequencies, (2, Ω, M, M)."""
        shifted = transfers[:, None] - self.nodes
        g = self._cutoff(shifted, self._scale)[..., None, None] * self._unscaled(shifted)  # at Ω − ω
        # Each line joins the starts a, a' of the two bonds, or their ends b, b'.
        starts, ends = (..., bonds.start[:, None], bonds.start), (..., bonds.end[:, None], bonds.end)
        s_start, s_end = self.single_scale[starts], self.single_scale[ends]
        g_start, g_end = g[starts], g[ends]

        def joined(s_end: NDArray, g_end: NDArray) -> NDArray:
            return np.einsum("wmn,qwmn->qmn", s_start, g_end) + np.einsum("qwmn,wmn->qmn", g_start, s_end)

        # G_b'b(iω) = conj G_bb'(−iω) gives the particle-hole loop the form of the other.
        return np.stack([joined(s_end, g_end), joined(s_end.conj(), g_end.conj())])

    def _unscaled(self, frequencies: NDArray) -> NDArray:
        """G / θ"""
        sigma = self._grid.interpolate(self._self_energy, frequencies)
        if self._cutoff.sharp:  # the frequencies inside the cutoff are not needed, and may be poles
            frequencies = np.copysign(np.maximum(np.abs(frequencies), self._scale), frequencies)
        else:
            sigma *= self._cutoff(frequencies, self._scale)[..., None, None]
            frequencies = np.where(frequencies == 0, self._scale, frequencies)  # likewise, as θ(0) = 0
        return np.linalg.inv(_inverse_bare(self._hamiltonian, frequencies) - sigma)


def occupation(hamiltonian: NDArray, self_energy: NDArray, grid: FrequencyGrid) -> NDArray:
    """⟨c†_a c_b⟩ = ½ δ_ab + ∫ dω/2π G_ba(iω), without a cutoff."""
    largest = np.abs(hamiltonian + self_energy[0]).max()
    unit = largest if largest > 0 else 1.0
    frequencies = unit * np.exp(np.arange(-_REACH, _REACH, _STEP))
    g = np.linalg.inv(_inverse_bare(hamiltonian, frequencies) - grid.interpolate(self_energy, frequencies))
    positive = np.tensordot(frequencies, g, 1) * _STEP / (2 * np.pi)  # ω < 0 gives its adjoint
    return np.eye(len(positive)) / 2 + positive.T + positive.conj()


def _inverse_bare(hamiltonian: NDArray, frequencies: NDArray) -> NDArray:
    return 1j * frequencies[..., None, None] * np.eye(len(hamiltonian)) - hamiltonian
