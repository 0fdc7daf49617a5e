"""The sharp cutoff's loops between coarse momenta, averaged over the offsets s of the refinement.

    L_pp[q, k][ab, a'b'] = 1/2πN Σ_{ω=±Λ} ⟨G_aa'(iω, k + s) G_bb'(−iω, q − k − s)⟩
    L_ph[q, k][ab, a'b'] = 1/2πN Σ_{ω=±Λ} ⟨G_aa'(iω, k + s) G_b'b(iω, k − q + s)⟩

The average is one matrix product over s. In a cell of several sites it breaks the point group slightly; on
non-rectangular lattices an average over the group restores it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.offsets import wigner_seitz_offsets
from frgcore.jit import kernel
from frgcore.parallel import world
from frgcore.solvers.grid.layout import GridLayout, unshifted
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.shifted import BandGreen, OrbitalGreen, ShiftedMeshes

_BLOCK = 128  # offsets in one product

_Green = Callable[[float], NDArray]  # from ω to G[s, a, a', k]


class _Block(NamedTuple):
    """Some of the offsets s."""

    weights: NDArray
    plus: _Green  # at k + s
    minus: _Green  # at k − s


class GridLoops:
    """Loops at the flat transfer momenta q[owned]. Collective."""

    def __init__(self, propagator: BarePropagator, layout: GridLayout, q: NDArray, owned: slice) -> None:
        self._propagator, self._layout, self._owned = propagator, layout, owned
        self._mesh = mesh = layout.storage.mesh
        self._meshes = ShiftedMeshes(propagator, mesh)
        self._orbitals = layout.storage.images.shape[1]  # or the kept bands
        self._group = group = layout.averaged
        # Offsets that these operations join are summed once.
        if len(group) > 1:
            self._actions = layout.storage.on_points[unshifted(layout.storage)]
        else:
            self._actions = group.on_points
        k = np.arange(mesh.size)
        # The momentum k' of the second line, (pp/ph, q, k).
        self._partners = np.stack([mesh.subtract(q[:, None], k), mesh.subtract(k, q[:, None])])
        self._phases = group.bloch_phases(np.arange(len(group))[:, None], k)
        self._refine = 0
        self._blocks: list[_Block] = []

    def sharp(self, frequency: float, refine: int) -> NDArray:
        """The loops at Λ = `frequency`, (pp/ph, q, k, ab, a'b')."""
        self._prepare(refine)
        group, pairs = self._group, self._orbitals**2
        loops = np.zeros((*self._partners.shape, pairs, pairs), complex)
        _average(self._products(frequency), self._partners, group.momenta, group.images, self._phases, loops)
        at_plus = world().sum(loops)[:, self._owned]
        # G(−iω) = G(iω)†, so the term at −Λ is the adjoint of that at +Λ.
        return (at_plus + at_plus.conj().swapaxes(-1, -2)) / (2 * np.pi * self._mesh.size * len(group))

    def _products(self, frequency: float) -> NDArray:
        """The two lines at any k and k', summed over this rank's offsets: (pp/ph, a, a', k, b', b, k')."""
        size, n = self._mesh.size, self._orbitals
        width = n * n * size

        def summed(part: slice) -> NDArray:
            total = np.zeros((2, width, width), complex)
            for block in self._blocks[part]:
                plus = block.plus(frequency).reshape(-1, width)
                minus = block.minus(frequency).reshape(-1, width)
                weighted = plus.T * block.weights
                total[0] += weighted @ minus.conj()
                total[1] += weighted @ plus
            return total

        parts = world().split(len(self._blocks), flops=16.0 * _BLOCK * len(self._blocks) * width**2)
        total, *others = world().each(summed, parts)
        for other in others:
            total += other
        return total.reshape(2, n, n, size, n, n, size)

    def _prepare(self, refine: int) -> None:
        """Set up the propagators at this rank's offsets, unless they are those of the last call."""
        if refine == self._refine:
            return
        self._refine, self._blocks = refine, []
        cell = self._layout.lattice.on_points
        offsets = wigner_seitz_offsets(self._propagator.lattice, self._mesh, refine, cell, self._actions)
        offsets = offsets[world().share(len(offsets))]
        for first in range(0, len(offsets), _BLOCK):
            part = offsets[first : first + _BLOCK]
            plus, minus = self._green(part.momenta), self._green(-part.momenta)
            self._blocks.append(_Block(part.weights, plus, minus))

    def _green(self, offsets: NDArray) -> _Green:
        if self._layout.bands is None:
            return OrbitalGreen(self._meshes, offsets)
        return BandGreen(self._meshes, offsets, self._layout.bands)


# out[q, k][ab, a'b'] = Σ_g χ̄_ab χ_a'b' products[ga, ga', gk, gb', gb, gk'], with k' the partner of k.
# χ_ab = w_a(k) w_b(k') for pp and w_a(k) w̄_b(k') for ph, with the phases w of `Group`. a' is c, and b' is d.
@kernel
def _average(
    products: NDArray, partners: NDArray, momenta: NDArray, images: NDArray, phases: NDArray, out: NDArray
) -> None:
    n = images.shape[1]
    chi = np.empty(n * n, np.complex128)
    for loop in range(2):
        for q in range(partners.shape[1]):
            for k in range(partners.shape[2]):
                partner = partners[loop, q, k]
                for g in range(len(images)):
                    first, second = momenta[g, k], momenta[g, partner]
                    for a in range(n):
                        for b in range(n):
                            other = phases[g, partner, b]
                            chi[a * n + b] = phases[g, k, a] * (other.conjugate() if loop == 1 else other)
                    for a in range(n):
                        for b in range(n):
                            for c in range(n):
                                for d in range(n):
                                    value = products[
                                        loop,
                                        images[g, a],
                                        images[g, c],
                                        first,
                                        images[g, d],
                                        images[g, b],
                                        second,
                                    ]
                                    phase = chi[a * n + b].conjugate() * chi[c * n + d]
                                    out[loop, q, k, a * n + b, c * n + d] += phase * value
