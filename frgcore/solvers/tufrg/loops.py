"""The sharp cutoff's loops in the bond basis.

    L_pp[T][m,m'] = 1/2π Σ_{ω=±Λ} G_aa'(iω, T) G_bb'(−iω, T + R' − R)
    L_ph[T][m,m'] = 1/2π Σ_{ω=±Λ} G_aa'(iω, T) G_b'b(iω, R − R' − T)

The term at −Λ is the Hermitian conjugate of that at +Λ. Only irreducible offsets are folded; averaging over the
group supplies the others.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.basis.offsets import Offsets, periodic_offsets
from frgcore.jit import kernel
from frgcore.model.model import Model
from frgcore.parallel import world
from frgcore.solvers.propagators import OrbitalPropagator, ShiftedMeshes
from frgcore.solvers.tufrg.fold import Fold

_BLOCK = 2**15  # propagator elements transformed in one call


class BondLoops:
    """Loops at the flat transfer momenta q[owned]. Collective: every rank passes the same q."""

    def __init__(
        self,
        model: Model,
        mesh: Mesh,
        bonds: Bonds,
        q: NDArray,
        group: Group | None = None,
        owned: slice = slice(None),  # noqa: B008
    ) -> None:
        group = Group.of(model, mesh).keeping(bonds) if group is None else group
        self._mesh, self._owned, self._orbitals = mesh, owned, model.orbitals
        self._real = not model.hoppings.imag.any()
        self._fold = fold = Fold(mesh, bonds, self._real)
        self._meshes = ShiftedMeshes(model, mesh)
        self._actions = np.concatenate([group.on_points, -group.on_points])
        self._inverts = any(np.array_equal(-action, group.on_points[0]) for action in group.on_points)
        images = group.bond_images(bonds)
        self._key_images = np.ascontiguousarray(fold.key_of[images[:, fold.left], images[:, fold.right]].T)
        q, every = np.asarray(q), np.arange(len(group))
        self._turned = np.ascontiguousarray(group.momenta[:, q].T)
        phases = [group.bond_phases(bonds, pairing, every, q[:, None]) for pairing in (True, False)]
        self._phases = np.ascontiguousarray(np.swapaxes(phases, 2, 3))
        self._refine = 0
        self._blocks: list[tuple[Offsets, list[OrbitalPropagator]]] = []

    def sharp(self, frequency: float, refine: int) -> NDArray:
        """L_pp(q) and L_ph(q), (2, q, M, M)."""
        ranks, fold = world(), self._fold
        self._prepare(refine)
        flops = 8.0 * len(self._key_images) * self._mesh.size * sum(len(block[0]) for block in self._blocks)
        total, *others = ranks.each(
            lambda part: self._sum(part, frequency), ranks.split(len(self._blocks), flops)
        )
        for other in others:
            total += other
        averaged = np.empty((2, len(self._turned), len(fold.left)), complex)
        _average(
            fold.in_momentum_space(total), self._key_images, self._turned, self._phases, fold.left, fold.right,
            averaged,
        )  # fmt: skip
        mine = ranks.sum(averaged)[:, self._owned]
        loops = np.empty((*mine.shape[:2], *fold.key_of.shape), complex)
        _expand(np.ascontiguousarray(mine), fold.key_of, loops)
        return loops

    def _prepare(self, refine: int) -> None:
        if refine == self._refine:
            return
        self._refine, self._blocks = refine, []  # frees the previous mesh first
        offsets = periodic_offsets(self._mesh, refine, self._actions)
        offsets = offsets[world().share(len(offsets))]
        size = max(1, _BLOCK // (self._mesh.size * self._orbitals**2))

        def block(first: int) -> tuple[Offsets, list[OrbitalPropagator]]:
            part = offsets[first : first + size]
            signs = (1,) if self._real else (1, -1)
            return part, [OrbitalPropagator(self._meshes, sign * part.momenta) for sign in signs]

        self._blocks = world().each(block, range(0, len(offsets), size))

    def _sum(self, part: slice, frequency: float) -> NDArray:
        total = self._fold.empty()
        for offsets, propagators in self._blocks[part]:
            g = [self._fold.transform(propagator(frequency)) for propagator in propagators]
            if self._real or self._inverts:  # −s comes from time reversal or from the group
                self._fold.add(total, offsets.momenta, offsets.weights, g[0], g[-1])
            else:
                self._fold.add(total, offsets.momenta, offsets.weights / 2, g[0], g[1])
                self._fold.add(total, -offsets.momenta, offsets.weights / 2, g[1], g[0])
        return total


# out[q, key(m,m')] = 1/|G| Σ_g χ̄_m χ_m' folded[key(gm, gm'), gq]
@kernel
def _average(
    folded: NDArray,
    images: NDArray,
    turned: NDArray,
    phases: NDArray,
    left: NDArray,
    right: NDArray,
    out: NDArray,
) -> None:
    order = images.shape[1]
    for kind in range(2):
        for key in range(len(images)):
            m, n = left[key], right[key]
            for q in range(len(turned)):
                total = 0j
                for g in range(order):
                    phase = phases[kind, q, m, g].conjugate() * phases[kind, q, n, g]
                    total += phase * folded[kind, images[key, g], turned[q, g]]
                out[kind, q, key] = total * (1.0 / order)


# out[m, m'] = (values[key(m,m')] + conj values[key(m',m)]) / 2π
@kernel
def _expand(values: NDArray, key_of: NDArray, out: NDArray) -> None:
    for kind in range(2):
        for q in range(values.shape[1]):
            row = values[kind, q]
            for m in range(len(key_of)):
                for n in range(len(key_of)):
                    out[kind, q, m, n] = (row[key_of[m, n]] + row[key_of[n, m]].conjugate()) * (0.5 / np.pi)
