"""A loop's real-space element depends on its two bonds only through a key: (a, b, a', b', R' − R).

Its term S at the frequency +Λ is computed for one key of each orbit, and L = (S + S†) / 2π.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from operator import iadd

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.columns import ColumnOrbits, Expansion
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.model.symmetry.sectors import IDLE
from frgcore.solvers.propagators.bare import BarePropagator


def key_labels(bonds: Bonds, blocks: NDArray) -> NDArray:
    """The number of each pair of bonds' key, (M, M). Those that are zero share the last."""
    n, steps = bonds.orbitals, Mesh(tuple(4 * bonds.reach + 1))
    pair = bonds.start * n + bonds.end
    codes = (pair[:, None] * n * n + pair) * steps.size + steps.index(bonds.cells - bonds.cells[:, None])
    codes[~are_joined(bonds, blocks, *np.ogrid[: len(bonds), : len(bonds)])] = codes.max() + 1
    return np.unique(codes, return_inverse=True)[1].reshape(codes.shape)


def are_joined(bonds: Bonds, blocks: NDArray, left: NDArray, right: NDArray) -> NDArray:
    """Whether the loop between these bonds can be other than zero, given each orbital's block."""
    start, end = blocks[bonds.start], blocks[bonds.end]
    return np.asarray(
        (start[left] == start[right]) & (end[left] == end[right]) & (np.minimum(start, end) != IDLE)[left]
    )


class KeyedLoops(ABC):
    """L_pp and L_ph at flat momenta `q` of the group's mesh. `_left` and `_right` have the kept keys."""

    def __init__(self, propagator: BarePropagator, bonds: Bonds, group: Group, q: NDArray) -> None:
        self.propagator, self.bonds = propagator, bonds
        self._group, self._q, self._labels = group, q, key_labels(bonds, propagator.blocks)
        symmetries = [propagator.loop_symmetries(bonds, group, pairing) for pairing in (True, False)]
        self._orbits = [ColumnOrbits(each.where(~each.flips_frequency), self._labels) for each in symmetries]
        self._left, self._right = self._orbits[0].left, self._orbits[0].right  # the same for both loops
        self._zero = np.flatnonzero(~are_joined(bonds, propagator.blocks, self._left, self._right))

    @abstractmethod
    def _in_cells(self, frequency: float, refine: int) -> NDArray:
        """S[pp or ph, kept key, T], summed onto the mesh's torus. Collective."""

    def sharp(self, frequency: float, refine: int = 0) -> NDArray:
        """L_pp(q) and L_ph(q), (2, q, M, M). Collective."""
        return self.summed([(frequency, 1.0, refine)])

    def summed(self, terms: Iterable[tuple[float, float, int]]) -> NDArray:
        """Σ weight · `sharp`(frequency, refine), over terms (frequency, weight, refine)."""
        cells = reduce(
            iadd, (weight * self._in_cells(frequency, refine) for frequency, weight, refine in terms)
        )
        size, kept = len(self.bonds), self._in_momenta(cells)
        loops = np.empty((2, len(self._q), size, size), complex)
        for expand, values, half in zip(self._to_all, kept, loops):
            expand.write(values, half.reshape(len(half), size * size), np.arange(size * size))
            for matrix in half:
                matrix += matrix.conj().T
        return loops

    def at_columns(self, columns: Sequence[ColumnOrbits]) -> Callable[[float, int], list[NDArray]]:
        """As `sharp`, but for the kept columns of L_pp and of L_ph only: (q, columns) for each."""
        straight = [self._expansion(kind, each.left, each.right) for kind, each in enumerate(columns)]
        mirrored = [self._expansion(kind, each.right, each.left) for kind, each in enumerate(columns)]

        def sharp(frequency: float, refine: int) -> list[NDArray]:
            kept = self._in_momenta(self._in_cells(frequency, refine))
            return [straight[kind](kept[kind]) + mirrored[kind](kept[kind]).conj() for kind in range(2)]

        return sharp

    @cached_property
    def _to_all(self) -> list[Expansion]:
        return [self._expansion(kind, *np.indices(self._labels.shape).reshape(2, -1)) for kind in range(2)]

    def _expansion(self, kind: int, left: NDArray, right: NDArray) -> Expansion:
        mesh, orbits = self._group.mesh, self._orbits[kind]
        rows = orbits.symmetries.momentum_images(mesh, self._q)
        return Expansion(orbits.relation(left, right), mesh.momenta[self._q], rows)

    def _in_momenta(self, cells: NDArray) -> NDArray:
        """S(q) / 2π at all momenta, (pp or ph, N, kept key). It overwrites `cells`."""
        cells[:, self._zero] = 0
        cube = cells.reshape(-1, *self._group.mesh.shape)
        for axis in range(1, cube.ndim):
            np.fft.ifft(cube, axis=axis, out=cube, norm="forward")
        return np.multiply(cells.mT, 0.5 / np.pi, order="C")
