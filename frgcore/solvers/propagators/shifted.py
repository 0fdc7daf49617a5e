"""G(iω, l + s) = (iω − H + μ)⁻¹ on shifted copies of the coarse mesh.

A fine mesh is the N coarse points l, shifted by each of its offsets s. Arrays are (S, n, n, N) for a block of
S offsets and n orbitals. Offsets are reduced momenta, (S, d).
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel
from frgcore.solvers.propagators import small_matrices
from frgcore.solvers.propagators.bare import BarePropagator


class ShiftedMeshes:
    """H(l + s) − μ for blocks of offsets s, as one product with the plane waves of the coarse mesh."""

    def __init__(self, propagator: BarePropagator, mesh: Mesh) -> None:
        self._propagator, self.orbitals, self.legs = propagator, propagator.orbitals, propagator.legs
        self._waves = np.ascontiguousarray(mesh.waves(np.arange(mesh.size), propagator.cells).T)

    def hamiltonians(self, offsets: NDArray) -> NDArray:
        """(S, n, n, N)"""
        propagator, n = self._propagator, self._propagator.orbitals
        phases = np.exp(2j * np.pi * offsets @ propagator.cells.T)
        shifted = phases[:, None] * propagator.hoppings.reshape(-1, n * n).T
        h = (shifted.reshape(-1, len(propagator.cells)) @ self._waves).reshape(len(offsets), n * n, -1)
        h[:, :: n + 1] -= propagator.mu  # the diagonal
        return h.reshape(len(offsets), n, n, -1)

    def energies(self, offsets: NDArray) -> NDArray:
        """Ascending, (S, n, N)."""
        h = self.hamiltonians(offsets)
        if h.shape[1] == 1:
            return h[:, 0].real
        if h.shape[1] == 2:  # LAPACK's overhead would dwarf the work
            centre, half = (h[:, 0, 0] + h[:, 1, 1]).real / 2, (h[:, 0, 0] - h[:, 1, 1]).real / 2
            gap = np.sqrt(half**2 + h[:, 0, 1].real ** 2 + h[:, 0, 1].imag ** 2)
            return np.stack([centre - gap, centre + gap], axis=1)
        if h.shape[1] <= small_matrices.LARGEST:
            return small_matrices.eigenvalues(h)
        return np.linalg.eigvalsh(h.transpose(0, 3, 1, 2)).transpose(0, 2, 1)


class OrbitalGreen:
    """G_ab between the legs, for one block of offsets. What does not depend on ω is worked out once.

    The fastest way depends on the number of orbitals: closed forms for one and two, elimination for a few,
    and else the sum over eigenstates, G = Σ |u⟩⟨u| / (iω − ε).
    """

    def __init__(self, meshes: ShiftedMeshes, offsets: NDArray) -> None:
        h = meshes.hamiltonians(offsets)
        self._shape, self._legs = h.shape, meshes.legs
        if h.shape[1] == 1:
            self._packed = np.ascontiguousarray(h.real)
        elif h.shape[1] == 2:
            self._packed = np.stack(
                [h[:, 0, 0].real, h[:, 1, 1].real, h[:, 0, 1].real, h[:, 0, 1].imag], axis=1
            )
        elif h.shape[1] <= small_matrices.LARGEST:
            self._packed = small_matrices.as_real(h)
        else:
            self._energies, states = np.linalg.eigh(h.transpose(0, 3, 1, 2))
            self._states = states[:, :, self._legs]

    def __call__(self, frequency: float) -> NDArray:
        """(S, legs, legs, N)"""
        if self._shape[1] > small_matrices.LARGEST:
            weighted = self._states / (1j * frequency - self._energies[..., None, :])
            return np.ascontiguousarray((weighted @ self._states.conj().mT).transpose(0, 2, 3, 1))
        out = np.empty(self._shape, complex)
        if self._shape[1] == 1:
            _invert_numbers(self._packed.ravel(), frequency, out.ravel().view(float))
        elif self._shape[1] == 2:
            _invert_pairs(self._packed, frequency, out)
        else:
            small_matrices.resolvents(self._packed, frequency, out)
        return out if len(self._legs) == self._shape[1] else out[:, self._legs[:, None], self._legs]


def resolvents(h: NDArray, frequency: float, legs: NDArray) -> NDArray:
    """(iω − h)⁻¹ between the `legs`, for matrices (count, n, n). One frequency does not repay eigenstates."""
    if h.shape[-1] > small_matrices.LARGEST:
        unit = np.eye(h.shape[-1])
        return np.linalg.solve(1j * frequency * unit - h, unit[None, :, legs])[:, legs]
    packed = np.ascontiguousarray(small_matrices.as_real(h).transpose(1, 2, 0))[None]
    out = np.empty(packed.shape, complex)
    small_matrices.resolvents(packed, frequency, out)
    return np.ascontiguousarray(out[0, legs[:, None], legs].transpose(2, 0, 1))


class BandGreen:
    """δ_bb' / (iω − ε_b) for the kept bands."""

    def __init__(self, meshes: ShiftedMeshes, offsets: NDArray, bands: NDArray) -> None:
        self._energies = meshes.energies(offsets)[:, bands]

    def __call__(self, frequency: float) -> NDArray:
        identity = np.eye(self._energies.shape[1])[..., None]
        return identity / (1j * frequency - self._energies[:, None])


# G = 1 / (iω − ε) = −(ε + iω) / (ε² + ω²), with its real and imaginary parts in turn
@kernel
def _invert_numbers(energies: NDArray, frequency: float, out: NDArray) -> None:
    for i in range(len(energies)):
        scale = -1.0 / (energies[i] ** 2 + frequency**2)
        out[2 * i] = scale * energies[i]
        out[2 * i + 1] = scale * frequency


# G = [[iω − h11, h01], [h̄01, iω − h00]] / det, from h[s, :, k] = h00, h11, Re h01, Im h01
@kernel
def _invert_pairs(h: NDArray, frequency: float, out: NDArray) -> None:
    for s in range(len(h)):
        for k in range(h.shape[2]):
            first, second = complex(-h[s, 0, k], frequency), complex(-h[s, 1, k], frequency)
            hop = complex(h[s, 2, k], h[s, 3, k])
            det = first * second - (hop.real**2 + hop.imag**2)
            inverse = det.conjugate() * (1.0 / (det.real**2 + det.imag**2))
            out[s, 0, 0, k] = second * inverse
            out[s, 0, 1, k] = hop * inverse
            out[s, 1, 0, k] = hop.conjugate() * inverse
            out[s, 1, 1, k] = first * inverse
