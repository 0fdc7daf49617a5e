"""How well a fine mesh integrates the loops at each scale, and the mesh that `refine: auto` picks.

With z = 1/(iΛ − ε), the loops at q = 0 are −Im⟨z⟩/Λ (particle-particle) and ⟨z²⟩ (particle-hole). Their
change from one mesh to the next two finer ones estimates the error, for any solver:

    error(Λ) = max(|Δ⟨z⟩|, Λ |Δ⟨z²⟩|) / max(−Im⟨z⟩, 1 / bandwidth)

The floor keeps a vanishing density of states from making a harmless error look large.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.basis.offsets import periodic_offsets
from frgcore.config.method import MeshMethod
from frgcore.jit import kernel
from frgcore.parallel import world
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.refinements import finest_refine, next_refine
from frgcore.solvers.propagators.shifted import ShiftedMeshes

RESOLVED = 0.02  # the largest loop error at which a scale counts as resolved

_SCALES = np.exp(np.arange(2.0, -18.5, -0.1))  # in bandwidths, descending

# The averages are taken over a histogram of the energies. Its bins are even in asinh(ε / _LINEAR), that is
# in ln |ε| far from μ, so that one histogram serves every scale.
_LINEAR = 1e-8  # in bandwidths
_BIN_WIDTH = 0.02
_BINS = 1200  # to either side of μ
_BLOCK = 2**16  # elements of H(k) in one call
_BLOCKS_AT_ONCE = 64  # whose histograms are held before they are added


class LoopResolution(Protocol):
    """What an integrator asks about the fine mesh; `Resolution` explains each."""

    def refine_at(self, scale: float) -> int: ...

    def error(self, scale: float) -> float: ...

    def resolved_scale(self, scale: float) -> float: ...

    def limit(self, scale: float) -> float: ...


class Resolution:
    """Collective over the ranks. A finite cluster has no mesh, and so no error."""

    def __init__(
        self, propagator: BarePropagator, mesh: Mesh, method: MeshMethod, group: Group | None = None
    ) -> None:
        self._propagator, self._mesh, self._tolerance = propagator, mesh, method.loop_tolerance
        self._group = propagator.group(mesh, method.symmetry) if group is None else group
        self._finest = finest_refine(propagator.orbitals, mesh, method)
        self._automatic = method.refine == "auto"
        self._probes: dict[int, NDArray] = {}
        self._errors: dict[int, NDArray] = {}
        self._width = (propagator.bandwidth or 1.0) if mesh.shape else 1.0
        self._log_scales = np.log(self._width * _SCALES)

    def refine_at(self, scale: float) -> int:
        """The given refinement; with `auto` the least that meets `loop_tolerance`, or else the finest."""
        refine = 1 if self._automatic else self._finest
        while refine < self._finest and self._error(refine, scale) > self._tolerance:
            refine = next_refine(refine)
        return refine

    def error(self, scale: float) -> float:
        """The largest loop error, at or above this scale, of the mesh in use at it."""
        return self._error(self.refine_at(scale), scale)

    def resolved_scale(self, scale: float) -> float:
        """The lowest scale that is resolved by the mesh in use at `scale`."""
        failed = self._curve(self.refine_at(scale)) > RESOLVED
        if not failed.any():
            return 0.0
        last_resolved = max(failed.argmax() - 1, 0)
        return float(np.exp(self._log_scales[last_resolved]))

    def limit(self, scale: float) -> float:
        """The scale at which a flow that heads for `scale` has to end, because the mesh may grow no more."""
        exhausted = self._automatic and self.refine_at(scale) == self._finest
        return self.resolved_scale(scale) if exhausted else 0.0

    def _error(self, refine: int, scale: float) -> float:
        return float(np.interp(-np.log(scale), -self._log_scales, self._curve(refine)))

    def _curve(self, refine: int) -> NDArray:
        """The error of one refinement at each of `_SCALES`."""
        if not self._mesh.shape:
            return np.zeros(len(_SCALES))
        if refine not in self._errors:
            # The next mesh alone shares much of the error that a van Hove point causes.
            following = next_refine(refine)
            coarse, fine, finer = map(self._probe, (refine, following, next_refine(following)))
            change = np.abs([coarse - fine, coarse - finer]).max(axis=(0, 1))
            errors = change / np.maximum(-finer[0].imag, 1.0)
            # Below its level spacing a mesh acts like an insulator and looks converged again.
            self._errors[refine] = np.maximum.accumulate(errors)
        return self._errors[refine]

    def _probe(self, refine: int) -> NDArray:
        """⟨z⟩ and Λ⟨z²⟩ at every scale, in units of the bandwidth: (2, scales)."""
        if refine not in self._probes:
            self._probes[refine] = _averages(self._histogram(refine))
        return self._probes[refine]

    def _histogram(self, refine: int) -> NDArray:
        """The share of the fine mesh's levels in each bin."""
        ranks, meshes = world(), ShiftedMeshes(self._propagator, self._mesh)
        offsets = periodic_offsets(self._mesh, refine, self._group.on_points)
        offsets = offsets[ranks.share(len(offsets))]
        block = max(1, _BLOCK // (self._mesh.size * self._propagator.orbitals**2))

        def count(first: int) -> NDArray:
            part = offsets[first : first + block]
            energies = meshes.energies(part.momenta).reshape(len(part), -1)
            return _binned(np.arcsinh(energies / (self._width * _LINEAR)) / _BIN_WIDTH + _BINS, part.weights)

        total = np.zeros(2 * _BINS + 1)
        firsts = range(0, len(offsets), block)
        for start in range(0, len(firsts), _BLOCKS_AT_ONCE):
            total += sum(ranks.each(count, firsts[start : start + _BLOCKS_AT_ONCE]))
        return ranks.sum(total) / (self._mesh.size * self._propagator.orbitals)


def _averages(histogram: NDArray) -> NDArray:
    """⟨z⟩ and Λ⟨z²⟩, from z = −(ε + iΛ) r and z² = (ε² − Λ² + 2iΛε) r², with r = 1/(ε² + Λ²)."""
    (filled,) = histogram.nonzero()
    energies = _LINEAR * np.sinh((filled - _BINS) * _BIN_WIDTH)
    r = 1 / (energies**2 + _SCALES[:, None] ** 2)
    powers = np.stack([np.ones(len(filled)), energies, energies**2], axis=1) * histogram[filled, None]
    with_r, with_r2 = (r @ powers).T, ((r * r) @ powers).T  # ⟨ε^p r⟩ and ⟨ε^p r²⟩, [p, scale]
    z = -with_r[1] - 1j * _SCALES * with_r[0]
    z2 = with_r2[2] - _SCALES**2 * with_r2[0] + 2j * _SCALES * with_r2[1]
    return np.stack([z, _SCALES * z2])


# counts[j] = Σ_s weights[s] Σ_i l_j(positions[s, i]), with l the Lagrange parabolas through the three nearest
# bins. So Σ_j counts[j] f(j) is right to third order for any smooth f.
@kernel
def _binned(positions: NDArray, weights: NDArray) -> NDArray:
    counts = np.zeros(2 * _BINS + 1)
    for s in range(len(weights)):
        for position in positions[s]:
            position = min(max(position, 1.0), 2 * _BINS - 1.0)
            nearest = int(position + 0.5)
            x = position - nearest
            counts[nearest - 1] += weights[s] * x * (x - 1) / 2
            counts[nearest] += weights[s] * (1 - x * x)
            counts[nearest + 1] += weights[s] * x * (x + 1) / 2
    return counts
