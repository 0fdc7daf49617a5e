"""Products of two real-space propagators, summed onto the coarse torus.

The fine mesh is a set of shifted coarse meshes, and G^s(R) is the Fourier transform over one of them. Summing
G(T) G(∓T ∓ δ) over all fine T that fall on one cell of the coarse torus equals a sum over the offsets s:

    pp[T, key] = Σ_s w_s G^s_aa'(T) conj G^−s_b'b(−X)        key = (a, b, a', b', δ = R' − R)
    ph[T, key] = Σ_s w_s G^s_aa'(T)      G^s_b'b(−X)         X = T + δ

So no array grows with the fine mesh, symmetry thins the offsets, and ranks share them. Each element of G is a
*row* of numbers over s, and each sum a dot product of two rows. Sums are kept by X and not by T, since all
keys with the same b and b' then share their second factor, which is loaded once for several of them.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel, uint
from frgcore.model.symmetry.operation import images_and_phases

OFFSETS_AT_ONCE = 4  # that fill a cache line; a row holds a multiple of them
_KEYS_AT_ONCE = 4  # whose sums `_multiply` keeps in registers


class Fold:
    """For the keys of the bonds `left` and `right`. If the hoppings are `real`, so are the sums.

    `reversal` is the real U of time reversal, if there is one. Then G^−s(−X)ᵀ = Uᵀ G^s(X) U.
    """

    def __init__(
        self, mesh: Mesh, bonds: Bonds, left: NDArray, right: NDArray, real: bool, reversal: NDArray | None
    ) -> None:
        self._mesh, self._real, n = mesh, real, bonds.orbitals
        self.steps = bonds.cells[right] - bonds.cells[left]  # δ

        # Rows exist for a box of cells around the origin that holds every −X, X and X − δ.
        half = mesh.extent // 2 + np.abs(self.steps).max(axis=0)
        box = Mesh(tuple(2 * half + 1))
        self._axes = [np.arange(-each, each + 1) for each in half]
        self._sources = mesh.index(box.points - half)
        cells = (mesh.points + mesh.extent // 2) % mesh.extent - mesh.extent // 2
        self._cells, opposite = box.index(half + cells), box.index(half - cells)

        first = (bonds.start[left] * n + bonds.start[right]) * box.size - self.steps @ box.strides
        elements, element_of = np.unique(bonds.end[left] * n + bonds.end[right], return_inverse=True)
        self.slots, self._bounds = _in_groups(element_of)  # each key's place in a total
        self._first_rows = np.zeros(self._bounds[-1], np.int64)
        self._first_rows[self.slots] = first

        b, b_prime = np.divmod(elements, n)
        self._hole_rows = opposite[:, None] + (b_prime * n + b) * box.size  # (X, bb')
        self._pair_rows, self._pair_signs = self._hole_rows, np.ones(len(elements))
        if reversal is not None:
            partner, sign = images_and_phases(reversal)
            self._pair_rows = self._cells[:, None] + (partner[b] * n + partner[b_prime]) * box.size
            self._pair_signs = sign[b] * sign[b_prime]

    def __len__(self) -> int:
        return len(self.slots)

    def empty(self) -> NDArray:
        """A total (X, slot, re/im, pp/ph)."""
        return np.zeros((self._mesh.size, len(self._first_rows), 1 if self._real else 2, 2))

    def rows(self, g: NDArray, offsets: NDArray, weights: NDArray) -> NDArray:
        """N √w_s G^s_ab(X) as real numbers, (ab and X, s and re/im), from G(l + s), which is overwritten."""
        twists = np.sqrt(weights, dtype=complex)[None]  # √w exp(−i s·X), one axis after another
        for s, axis in zip(offsets.T, self._axes):
            twists = (twists[:, None] * np.exp(-2j * np.pi * axis[:, None] * s)).reshape(-1, len(g))
        transformed = self.transform(g).reshape(len(g), -1, self._mesh.size)
        length = len(g) + -len(g) % OFFSETS_AT_ONCE
        rows = np.empty((transformed.shape[1], len(self._sources), length), complex)
        rows[..., len(g) :] = 0
        _untwist(transformed, self._sources, twists, rows)
        return rows.reshape(-1, length).view(float)

    def transform(self, g: NDArray) -> NDArray:
        """N·exp(i s·R) G^s(R) from G(l + s), in place: (S, n, n, N)."""
        cube = g.reshape(-1, *self._mesh.shape)
        for axis in range(1, cube.ndim):
            np.fft.fft(cube, axis=axis, out=cube)
        return g

    def add(self, total: NDArray, plus: NDArray, minus: NDArray) -> None:
        """`plus` and `minus` are the `rows` at s and at −s. With time reversal both are those at s."""
        second = self._pair_rows, self._pair_signs, self._hole_rows
        _multiply(plus, minus, self._cells, self._first_rows, self._bounds, *second, total)


def _in_groups(group_of: NDArray) -> tuple[NDArray, NDArray]:
    """A slot for each key, with each group together and filled up to `_KEYS_AT_ONCE`; the groups' bounds."""
    counts = np.bincount(group_of)
    spare = -counts % _KEYS_AT_ONCE
    rank = np.argsort(np.argsort(group_of, kind="stable"))
    return rank + (np.cumsum(spare) - spare)[group_of], np.append(0, np.cumsum(counts + spare))


# rows[ab, X, s] = twists[X, s] g[s, ab, sources[X]]
@kernel
def _untwist(g: NDArray, sources: NDArray, twists: NDArray, rows: NDArray) -> None:
    for element in range(len(rows)):
        for first in range(0, len(g), OFFSETS_AT_ONCE):  # more at once would evict each other from the cache
            start, end = uint(first), uint(min(first + OFFSETS_AT_ONCE, len(g)))
            for x in range(len(sources)):
                source = uint(sources[x])
                for s in range(start, end):
                    rows[element, x, s] = twists[x, s] * g[s, element, source]


# total[X, slot] += Σ_s plus[cells[X] + first_rows[slot]] · (conj minus[pair row], plus[hole row])
@kernel
def _multiply(
    plus: NDArray,
    minus: NDArray,
    cells: NDArray,
    first_rows: NDArray,
    bounds: NDArray,
    pair_rows: NDArray,
    pair_signs: NDArray,
    hole_rows: NDArray,
    total: NDArray,
) -> None:
    length = uint(plus.shape[1])
    second = np.empty((2, 2, plus.shape[1]))  # [re/im, pp/ph]: a first factor times these gives that part
    for x in range(len(cells)):
        for element in range(len(pair_signs)):
            pair, hole, sign = uint(pair_rows[x, element]), uint(hole_rows[x, element]), pair_signs[element]
            for s in range(plus.shape[1] // 2):
                re, im = 2 * s, 2 * s + 1
                second[0, 0, re], second[0, 0, im] = sign * minus[pair, re], sign * minus[pair, im]
                second[0, 1, re], second[0, 1, im] = plus[hole, re], -plus[hole, im]
            if total.shape[2] == 2:
                for s in range(plus.shape[1] // 2):
                    re, im = 2 * s, 2 * s + 1
                    second[1, 0, re], second[1, 0, im] = -sign * minus[pair, im], sign * minus[pair, re]
                    second[1, 1, re], second[1, 1, im] = plus[hole, im], plus[hole, re]
            for slot in range(bounds[element], bounds[element + 1], _KEYS_AT_ONCE):
                slot0, slot1, slot2, slot3 = uint(slot), uint(slot + 1), uint(slot + 2), uint(slot + 3)
                row0, row1 = uint(cells[x] + first_rows[slot0]), uint(cells[x] + first_rows[slot1])
                row2, row3 = uint(cells[x] + first_rows[slot2]), uint(cells[x] + first_rows[slot3])
                for part in range(total.shape[2]):
                    pp0 = pp1 = pp2 = pp3 = ph0 = ph1 = ph2 = ph3 = 0.0
                    for i in range(length):
                        pp, ph = second[part, 0, i], second[part, 1, i]
                        pp0, ph0 = pp0 + plus[row0, i] * pp, ph0 + plus[row0, i] * ph
                        pp1, ph1 = pp1 + plus[row1, i] * pp, ph1 + plus[row1, i] * ph
                        pp2, ph2 = pp2 + plus[row2, i] * pp, ph2 + plus[row2, i] * ph
                        pp3, ph3 = pp3 + plus[row3, i] * pp, ph3 + plus[row3, i] * ph
                    for each, pp, ph in (
                        (slot0, pp0, ph0),
                        (slot1, pp1, ph1),
                        (slot2, pp2, ph2),
                        (slot3, pp3, ph3),
                    ):
                        total[x, each, part, 0] += pp
                        total[x, each, part, 1] += ph
