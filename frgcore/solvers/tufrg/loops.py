"""The sharp cutoff's loops in the bond basis.

    L_pp[T][m,m'] = 1/2π Σ_{ω=±Λ} G_aa'(iω, T) G_bb'(−iω, T + R' − R)
    L_ph[T][m,m'] = 1/2π Σ_{ω=±Λ} G_aa'(iω, T) G_b'b(iω, R − R' − T)

The term at −Λ is the Hermitian conjugate of that at +Λ. Only irreducible offsets are folded; averaging over
the group supplies the others.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.basis.offsets import Offsets, periodic_offsets
from frgcore.parallel import world
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.shifted import OrbitalGreen, ShiftedMeshes
from frgcore.solvers.tufrg.fold import OFFSETS_AT_ONCE
from frgcore.solvers.tufrg.keys import KeyedLoops
from frgcore.solvers.tufrg.orbits import GroupAverage

_BLOCK = 2**17  # propagator elements in a block of offsets, about
_MOST_OFFSETS = 32  # in a block; longer rows of the fold would leave the cache


class BondLoops(KeyedLoops):
    """Loops at the flat transfer momenta q[owned]. Collective."""

    def __init__(
        self,
        propagator: BarePropagator,
        mesh: Mesh,
        bonds: Bonds,
        q: NDArray,
        group: Group | None = None,
        owned: slice = slice(None),  # noqa: B008
    ) -> None:
        group = propagator.group(mesh).keeping(bonds) if group is None else group
        super().__init__(propagator, bonds, group, np.asarray(q)[owned])
        self._mesh, self._orbitals = mesh, propagator.orbitals
        real, reversal = propagator.has_real_hoppings, propagator.time_reversal()
        self._average = GroupAverage(bonds, group, self._labels, self._left, self._right, real, reversal)
        self._fold = self._average.fold
        self._meshes = ShiftedMeshes(propagator, mesh)
        # Without time reversal, the offset −s is folded together with s.
        self._signs = (1, -1) if reversal is None else (1,)
        self._actions = np.concatenate([sign * group.on_points for sign in self._signs])
        self._inverts = any(np.array_equal(-action, group.on_points[0]) for action in group.on_points)
        self._refine = 0
        self._blocks: list[tuple[Offsets, list[OrbitalGreen]]] = []

    def move_to(self, propagator: BarePropagator) -> None:
        """From now on take these bands, which must have all the symmetries and zeros of the first."""
        self._meshes, self._refine = ShiftedMeshes(propagator, self._mesh), 0

    def _in_cells(self, frequency: float, refine: int) -> NDArray:
        ranks, fold = world(), self._fold
        self._prepare(refine)
        flops = 8.0 * len(fold) * self._mesh.size * sum(len(block[0]) for block in self._blocks)
        total, *others = ranks.each(
            lambda part: self._sum(part, frequency), ranks.split(len(self._blocks), flops)
        )
        for other in others:
            total += other
        return ranks.sum(self._average(total))

    def _prepare(self, refine: int) -> None:
        """Set up the propagators on this rank's offsets of a fine mesh, in blocks that stay in cache."""
        if refine == self._refine:
            return
        self._refine, self._blocks = refine, []  # frees the previous mesh first
        offsets = periodic_offsets(self._mesh, refine, self._actions)
        offsets = offsets[world().share(len(offsets))]
        most = min(_MOST_OFFSETS, _BLOCK // (self._mesh.size * self._orbitals**2))
        size = OFFSETS_AT_ONCE * max(1, most // OFFSETS_AT_ONCE)

        def block(first: int) -> tuple[Offsets, list[OrbitalGreen]]:
            part = offsets[first : first + size]
            return part, [OrbitalGreen(self._meshes, sign * part.momenta) for sign in self._signs]

        self._blocks = world().each(block, range(0, len(offsets), size))

    def _sum(self, part: slice, frequency: float) -> NDArray:
        total = self._fold.empty()
        for offsets, greens in self._blocks[part]:
            self._add(total, offsets, [green(frequency) for green in greens])
        return total

    def _add(self, total: NDArray, offsets: Offsets, green: list[NDArray]) -> None:
        """`green` is G(l + s) for one block of offsets and, without time reversal, G(l − s)."""
        both_ways = len(green) == 2 and not self._inverts  # else −s is an offset of its own, or an image of s
        weights = offsets.weights / 2 if both_ways else offsets.weights
        rows = [self._fold.rows(g, sign * offsets.momenta, weights) for sign, g in zip(self._signs, green)]
        self._fold.add(total, rows[0], rows[-1])
        if both_ways:
            self._fold.add(total, rows[1], rows[0])
