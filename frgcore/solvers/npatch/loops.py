"""The sharp cutoff's loops, with one line integrated over a patch l and the other wherever momentum puts it.

    L_pp[q, l][ab, a'b'] = 1/2πN Σ_{ω=±Λ} Σ_{k∈l} ū_a u_b u_a' ū_b' G_aa'(iω, k) G_bb'(−iω, q − k)
    L_ph[q, l][ab, a'b'] = 1/2πN Σ_{ω=±Λ} Σ_{k∈l} u_a ū_b ū_a' u_b' G_a'a(iω, k) G_bb'(iω, k + q)

For each offset s of the refinement these are convolutions on the mesh, and so products of Fourier transforms.
Only irreducible patches are integrated.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from frgcore.basis.offsets import Offsets, wigner_seitz_offsets
from frgcore.jit import kernel
from frgcore.model.model import Model
from frgcore.parallel import world
from frgcore.solvers.npatch.patches import Patching
from frgcore.solvers.propagators import OrbitalPropagator, ShiftedMeshes

_BLOCK = 2**15  # propagator elements transformed in one call


class PatchLoops:
    """Loops at q = k_x + k_y (pp) and k_x − k_y (ph), for the patches x of `first` and all y. Collective."""

    def __init__(self, model: Model, patching: Patching, first: NDArray) -> None:
        self._model, self._patching = model, patching
        patches, n = patching.patches, model.orbitals
        self._mesh = mesh = patches.mesh
        self._meshes, self._reversed = ShiftedMeshes(model, mesh), mesh.index(-mesh.points)

        # u_b ū_b' takes few different values, and each needs its own transforms.
        u = patches.part_phases
        ratios = (u[:, :, None] * u[:, None].conj()).reshape(len(u), -1)
        _, kept, classes = np.unique(ratios.round(12) + 0, axis=1, return_index=True, return_inverse=True)
        self._classes = classes.reshape(n, n)
        (parts,) = np.isin(patches.part_patch, patches.irreducible).nonzero()
        values = ratios[parts][:, kept, None] * ratios[parts, None].conj()
        self._windows = np.zeros((len(patches.irreducible), len(kept), n * n, mesh.size), complex)
        where = patches.star[patches.part_patch[parts]], patches.part_point[parts]
        np.add.at(np.moveaxis(self._windows, 3, 1), where, values * patches.part_weights[parts, None, None])

        x, y = patches.centres[first, None], patches.centres
        transfers, self._which = np.unique([mesh.add(x, y), mesh.subtract(x, y)], return_inverse=True)
        self._q = np.stack([transfers, self._reversed[transfers]])  # the ph convolution comes out at −q
        self._refine = 0
        self._blocks: list[tuple[NDArray, list[OrbitalPropagator]]] = []

    def sharp(self, frequency: float, refine: int) -> NDArray:
        """(pp/ph, x, y, l, ab, a'b')"""
        ranks, mesh = world(), self._mesh
        self._prepare(refine)
        flops = 100.0 * self._windows.size * sum(len(weights) for weights, _ in self._blocks)
        total, *others = ranks.each(
            lambda part: self._sum(part, frequency), ranks.split(len(self._blocks), flops)
        )
        for other in others:
            total += other
        cube = ranks.sum(total).reshape(-1, *mesh.shape)
        convolved = fft.ifftn(cube, axes=range(1, cube.ndim), overwrite_x=True).reshape(total.shape)
        loops = np.stack([self._at_all_patches(convolved[kind], kind)[self._which[kind]] for kind in (0, 1)])
        return np.ascontiguousarray(loops.real) if self._patching.real else loops

    def _at_all_patches(self, convolved: NDArray, kind: int) -> NDArray:
        """(q, l, ab, a'b') from the term at +Λ on irreducible patches, [l, a, b, a', b', q]."""
        patches, mesh, q = self._patching.patches, self._mesh, self._q[kind][:, None]
        g, group, n = patches.reducer, patches.group, self._model.orbitals
        by_pair = convolved.reshape(len(convolved), n * n, n * n, -1)
        images = (group.images[:, :, None] * n + group.images[:, None]).reshape(-1, n * n)[g]
        turned = group.momenta[g, q][..., None, None]
        values = by_pair[patches.star[:, None, None], images[:, :, None], images[:, None], turned]
        if n > 1:
            partners = mesh.subtract(q, patches.centres)
            w = patches.bloch_phases
            second = w[g, self._reversed[partners]].conj() if kind else w[g, partners]
            chi = (w[g, patches.centres, :, None] * second[:, :, None]).reshape(*partners.shape, n * n)
            values *= chi.conj()[..., None] * chi[..., None, :]
        values = (values + values.conj().mT) / (2 * np.pi * mesh.size)
        return values.conj() if kind else values

    def _prepare(self, refine: int) -> None:
        if refine == self._refine:
            return
        self._refine, self._blocks = refine, []  # frees the previous mesh first
        model, mesh = self._model, self._mesh
        offsets = wigner_seitz_offsets(model.lattice, mesh, refine, self._patching.lattice.on_points)
        offsets = offsets[world().share(len(offsets))]
        size = max(1, _BLOCK // (mesh.size * model.orbitals**2))
        self._blocks = world().each(
            lambda i: self._block(offsets[i : i + size]), range(0, len(offsets), size)
        )

    def _block(self, offsets: Offsets) -> tuple[NDArray, list[OrbitalPropagator]]:
        u = np.exp(2j * np.pi * self._patching.origins @ offsets.momenta.T)
        weights = np.einsum("gas,gbs,gcs,gds->sabcd", u.conj(), u, u, u.conj()) / len(u)
        weights *= offsets.weights[:, None, None, None, None]
        return weights, [OrbitalPropagator(self._meshes, sign * offsets.momenta) for sign in (1, -1)]

    def _sum(self, part: slice, frequency: float) -> NDArray:
        n = self._model.orbitals
        total = np.zeros((2, len(self._windows), n, n, n, n, self._mesh.size), complex)
        for weights, propagators in self._blocks[part]:
            plus, minus = (propagator(frequency) for propagator in propagators)
            partners = self._transform(np.stack([minus.conj(), plus[..., self._reversed]]))
            for patch, windows in enumerate(self._windows):
                inside = self._transform(plus.reshape(len(plus), 1, n * n, -1) * windows)
                for kind in range(2):
                    _multiply(inside, partners[kind], weights, self._classes, total[kind, patch])
        return total

    def _transform(self, values: NDArray) -> NDArray:
        cube = values.reshape(-1, *self._mesh.shape)
        return fft.fftn(cube, axes=range(1, cube.ndim), overwrite_x=True).reshape(values.shape)


# total[a, b, a', b', T] += Σ_s weights[s, a, b, a', b'] inside[s, class(b, b'), aa', T] partners[s, b', b, T]
@kernel
def _multiply(inside: NDArray, partners: NDArray, weights: NDArray, classes: NDArray, total: NDArray) -> None:
    n = len(classes)
    for a, b, c, d in np.ndindex(n, n, n, n):
        target = total[a, b, c, d]
        for s in range(len(weights)):
            weight, first, second = (
                weights[s, a, b, c, d],
                inside[s, classes[b, d], a * n + c],
                partners[s, d, b],
            )
            for t in range(len(target)):
                target[t] += weight * first[t] * second[t]
