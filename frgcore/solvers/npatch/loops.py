"""The sharp cutoff's loops, with one line integrated over a patch l and the other wherever momentum puts it.

    L_pp[q, l][ab, a'b'] = 1/2πN Σ_{ω=±Λ} Σ_{k∈l} ū_a u_b u_a' ū_b' G_aa'(iω, k) G_bb'(−iω, q − k)
    L_ph[q, l][ab, a'b'] = 1/2πN Σ_{ω=±Λ} Σ_{k∈l} u_a ū_b ū_a' u_b' G_a'a(iω, k) G_bb'(iω, k + q)

For each offset s of the refinement these are convolutions on the mesh, and so products of Fourier transforms.
Only irreducible patches are integrated.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from frgcore.basis.offsets import Offsets, wigner_seitz_offsets
from frgcore.jit import kernel
from frgcore.parallel import world
from frgcore.solvers.grid.layout import pair_images
from frgcore.solvers.npatch.patches import Patches, Patching
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.shifted import OrbitalGreen, ShiftedMeshes

_BLOCK = 2**15  # propagator elements transformed in one call
_FLOPS_OF_TRANSFORM = 100.0  # for each element
_PP, _PH = range(2)


class _Block(NamedTuple):
    """Some of the offsets s."""

    weights: NDArray  # [s, a, b, a', b'], with the phases u that the offset adds
    plus: OrbitalGreen  # at k + s
    minus: OrbitalGreen  # at k − s


class PatchLoops:
    """Loops at q = k_x + k_y (pp) and k_x − k_y (ph), for the patches x of `first` and all y. Collective."""

    def __init__(self, propagator: BarePropagator, patching: Patching, first: NDArray) -> None:
        self._propagator, self._patching = propagator, patching
        patches = patching.patches
        self._mesh = mesh = patches.mesh
        self._meshes, self._reversed = ShiftedMeshes(propagator, mesh), mesh.index(-mesh.points)
        self._windows, self._classes = _windows(patches)

        # Many pairs of patches share a transfer. `_which` finds that of each, (pp/ph, x, y).
        x, y = patches.centres[first, None], patches.centres
        transfers, self._which = np.unique([mesh.add(x, y), mesh.subtract(x, y)], return_inverse=True)
        self._q = np.stack([transfers, self._reversed[transfers]])  # the ph convolution comes out at −q
        self._refine = 0
        self._blocks: list[_Block] = []

    def sharp(self, frequency: float, refine: int) -> NDArray:
        """The loops at Λ = `frequency`, (pp/ph, x, y, l, ab, a'b')."""
        ranks, mesh = world(), self._mesh
        self._prepare(refine)
        flops = _FLOPS_OF_TRANSFORM * self._windows.size * sum(len(block.weights) for block in self._blocks)
        total, *others = ranks.each(
            lambda part: self._sum(part, frequency), ranks.split(len(self._blocks), flops)
        )
        for other in others:
            total += other
        cube = ranks.sum(total).reshape(-1, *mesh.shape)
        convolved = fft.ifftn(cube, axes=range(1, cube.ndim), overwrite_x=True).reshape(total.shape)
        loops = np.stack(
            [self._at_all_patches(convolved[loop], loop)[self._which[loop]] for loop in (_PP, _PH)]
        )
        return np.ascontiguousarray(loops.real) if self._patching.real else loops

    def _at_all_patches(self, convolved: NDArray, loop: int) -> NDArray:
        """L[q, l, ab, a'b'] from its term at +Λ on irreducible patches, [l, a, b, a', b', q].

        L[q, l][m, m'] = χ̄_m χ_m' L[gq, gl][gm, gm'], where g takes l to its irreducible patch.
        """
        patches, n = self._patching.patches, self._propagator.orbitals
        q, g = self._q[loop][:, None], patches.reducer
        by_pair = convolved.reshape(len(convolved), n * n, n * n, -1)
        images, turned = pair_images(patches.group)[g], patches.group.momenta[g, q][..., None, None]
        values = by_pair[patches.star[:, None, None], images[:, :, None], images[:, None], turned]
        if n > 1:  # with one orbital the phases cancel
            chi = self._pair_phases(q, loop)
            values *= chi.conj()[..., None] * chi[..., None, :]
        values = (values + values.conj().mT) / (2 * np.pi * self._mesh.size)  # the adjoint is the term at −Λ
        return values.conj() if loop == _PH else values

    def _pair_phases(self, q: NDArray, loop: int) -> NDArray:
        """χ[q, l, ab]: the group's phase w_a of the line in the patch, times that of the other line."""
        patches = self._patching.patches
        w, g, partners = patches.bloch_phases, patches.reducer, self._mesh.subtract(q, patches.centres)
        other = w[g, self._reversed[partners]].conj() if loop == _PH else w[g, partners]
        chi = w[g, patches.centres, :, None] * other[:, :, None]
        return chi.reshape(*partners.shape, self._propagator.orbitals**2)

    def _prepare(self, refine: int) -> None:
        if refine == self._refine:
            return
        self._refine, self._blocks = refine, []  # frees the previous mesh first
        propagator, mesh = self._propagator, self._mesh
        offsets = wigner_seitz_offsets(propagator.lattice, mesh, refine, self._patching.lattice.on_points)
        offsets = offsets[world().share(len(offsets))]
        size = max(1, _BLOCK // (mesh.size * propagator.orbitals**2))
        self._blocks = world().each(
            lambda i: self._block(offsets[i : i + size]), range(0, len(offsets), size)
        )

    def _block(self, offsets: Offsets) -> _Block:
        u = np.exp(2j * np.pi * self._patching.origins @ offsets.momenta.T)
        weights = np.einsum("gas,gbs,gcs,gds->sabcd", u.conj(), u, u, u.conj()) / len(u)
        weights *= offsets.weights[:, None, None, None, None]
        plus = OrbitalGreen(self._meshes, offsets.momenta)
        return _Block(weights, plus, OrbitalGreen(self._meshes, -offsets.momenta))

    def _sum(self, part: slice, frequency: float) -> NDArray:
        """The transforms of the loops' term at +Λ, over some blocks: (pp/ph, l, a, b, a', b', T)."""
        n = self._propagator.orbitals
        total = np.zeros((2, len(self._windows), n, n, n, n, self._mesh.size), complex)
        for block in self._blocks[part]:
            plus, minus = block.plus(frequency), block.minus(frequency)
            partners = self._transform(np.stack([minus.conj(), plus[..., self._reversed]]))
            for patch, windows in enumerate(self._windows):
                inside = self._transform(plus.reshape(len(plus), 1, n * n, -1) * windows)
                for loop in (_PP, _PH):
                    _multiply(inside, partners[loop], block.weights, self._classes, total[loop, patch])
        return total

    def _transform(self, values: NDArray) -> NDArray:
        cube = values.reshape(-1, *self._mesh.shape)
        return fft.fftn(cube, axes=range(1, cube.ndim), overwrite_x=True).reshape(values.shape)


def _windows(patches: Patches) -> tuple[NDArray, NDArray]:
    """What cuts each irreducible patch l out of the mesh, with the phases of the two lines.

    u_b ū_b' takes few different values, and each needs its own transforms. So pairs (b, b') with the same
    values form a class. Returns the windows [l, class, aa', k], and the class of each pair, (n, n).
    """
    u, n = patches.part_phases, patches.part_phases.shape[1]
    ratios = (u[:, :, None] * u[:, None].conj()).reshape(len(u), -1)
    rounded = ratios.round(12) + 0  # adding 0 turns −0 into 0
    _, examples, classes = np.unique(rounded, axis=1, return_index=True, return_inverse=True)

    (parts,) = np.isin(patches.part_patch, patches.irreducible).nonzero()
    values = ratios[parts][:, examples, None] * ratios[parts, None].conj()
    windows = np.zeros((len(patches.irreducible), len(examples), n * n, patches.mesh.size), complex)
    where = patches.star[patches.part_patch[parts]], patches.part_point[parts]
    np.add.at(np.moveaxis(windows, 3, 1), where, values * patches.part_weights[parts, None, None])
    return windows, classes.reshape(n, n)


# total[a, b, a', b', T] += Σ_s weights[s, a, b, a', b'] inside[s, class(b, b'), aa', T] partners[s, b', b, T]
@kernel
def _multiply(inside: NDArray, partners: NDArray, weights: NDArray, classes: NDArray, total: NDArray) -> None:
    n = len(classes)
    for a, b, c, d in np.ndindex(n, n, n, n):
        target = total[a, b, c, d]
        for s in range(len(weights)):
            weight = weights[s, a, b, c, d]
            first, second = inside[s, classes[b, d], a * n + c], partners[s, d, b]
            for t in range(len(target)):
                target[t] += weight * first[t] * second[t]
