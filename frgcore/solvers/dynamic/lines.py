"""The two things that lines do to a channel: they form its loop, and they close it to a self-energy.

For bonds m = (a, b, R) and m' = (a', b', R') both need a line from b to b', over T + s with s = R' − R.
Against that direction, a line is the conjugate: G_b'b(−T − s, −ν) = conj G_bb'(T + s, ν).
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.jit import kernel
from frgcore.solvers.dynamic.frequencies import LoopTerms
from frgcore.solvers.dynamic.torus import Torus, to_momenta, wedge_to_cells

_AT_ONCE = 2**18  # complex numbers: what stays in the cache between two steps


class Lines:
    def __init__(self, torus: Torus, bonds: Bonds, group: Group) -> None:
        self._torus, self._group, self._bonds = torus, group, len(bonds)
        fine = torus.fine
        m, m_prime = np.indices((len(bonds),) * 2).reshape(2, -1)
        shifts, shift = np.unique(fine.index(bonds.cells[m_prime] - bonds.cells[m]), return_inverse=True)
        self._shifted = np.array([fine.index(fine.points + fine.points[s]) for s in shifts], np.int32)
        # Of each pair of bonds: a, a', b, b' and the row of `_shifted`. Many pairs have the same loop.
        self._legs = np.column_stack(
            [bonds.start[m], bonds.start[m_prime], bonds.end[m], bonds.end[m_prime], shift]
        )
        self._distinct, self._which = np.unique(self._legs, axis=0, return_inverse=True)
        self._folded = torus.mesh.index(fine.points)

    def loop(self, green: NDArray, terms: LoopTerms, pairing: bool) -> NDArray:
        """L(q)[m, m'] in each bin, at the irreducible momenta: (q, bins, M, M).

        L_pp[T] = T Σ_n G_aa'(T, n) G_bb'(T + s, Ω − 1 − n)
        L_ph[T] = T Σ_n G_aa'(T, n) G_b'b(−T − s, n − Ω)
        """
        mesh = self._torus.mesh
        return self._by_bonds(
            to_momenta(mesh, self._summed(green, terms, pairing, self._folded))[self._group.irreducible]
        )

    def loop_at_rest(self, green: NDArray, terms: LoopTerms) -> NDArray:
        """L_pp at q = 0 alone, which needs far less memory."""
        return self._by_bonds(self._summed(green, terms, True, 0 * self._folded))

    def _summed(self, green: NDArray, terms: LoopTerms, pairing: bool, folded: NDArray) -> NDArray:
        """Each cell of the fine torus is added to the one that `folded` names: (cells, pairs, bins)."""
        bins = terms.bin[-1] + 1
        first, second = (_times(green, factors) for factors in terms[:2])
        if not pairing:
            np.conjugate(second, out=second)
        found = np.zeros((folded.max() + 1, len(self._distinct), bins), complex)
        _fold(
            first,
            second,
            self._distinct,
            self._shifted,
            folded,
            np.searchsorted(terms.bin, np.arange(bins + 1)),
            found,
        )
        return found

    def _by_bonds(self, loops: NDArray) -> NDArray:
        return np.ascontiguousarray(loops.mT[..., self._which]).reshape(
            len(loops), -1, self._bonds, self._bonds
        )

    def closed(self, vertex: NDArray, line: NDArray, weights: NDArray, pairing: bool) -> NDArray:
        """Σ_aa'[T](f) = Σ X[T][m, m'](bin) g_bb'(T + s, p) weights[(bin, p), f], still to be symmetrised.

        g is the `line` (fine cells, n, n, p), conjugated in the pairing channel. The `vertex` X is given at
        the irreducible momenta, (q, bins, M, M). Returns (cells, n, n, f).
        """
        torus, n = self._torus, line.shape[1]
        in_cells = wedge_to_cells(self._group, vertex.reshape(*vertex.shape[:2], -1).mT)
        line = line.conj() if pairing else line
        home, place = torus.mesh.index(torus.cells), torus.fine.index(torus.cells)
        found = np.empty((len(home), n, n, weights.shape[1]), complex)
        step = max(1, _AT_ONCE // (n * n * len(weights)))
        for first in range(0, len(home), step):
            part = slice(first, first + step)
            products = np.zeros((len(home[part]), n, n, vertex.shape[1], line.shape[-1]), complex)
            _close(in_cells, line, self._legs, self._shifted, home[part], place[part], products.view(float))
            found[part] = _times(products.reshape(-1, n, n, len(weights)), weights)
        sigma = np.zeros((torus.mesh.size, *found.shape[1:]), complex)
        np.add.at(sigma, home, found * torus.weights[..., None])
        return sigma


def _times(values: NDArray, matrix: NDArray) -> NDArray:
    """values @ matrix, as one product."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


@kernel
def _fold(
    first: NDArray,
    second: NDArray,
    legs: NDArray,
    shifted: NDArray,
    folded: NDArray,
    ends: NDArray,
    out: NDArray,
) -> None:
    """out[T on the mesh, pair, bin] += Σ_{k in the bin} first[T, a, a', k] second[T + s, b, b', k]"""
    for cell in range(len(first)):
        for pair in range(len(legs)):
            a, a_prime, b, b_prime, shift = legs[pair]
            left, right = first[cell, a, a_prime], second[shifted[shift, cell], b, b_prime]
            for which in range(len(ends) - 1):
                total = 0j
                for k in range(ends[which], ends[which + 1]):
                    total += left[k] * right[k]
                out[folded[cell], pair, which] += total


@kernel
def _close(
    vertex: NDArray,
    line: NDArray,
    legs: NDArray,
    shifted: NDArray,
    home: NDArray,
    place: NDArray,
    out: NDArray,
) -> None:
    """out[T, a, a', bin, p] += vertex[T on the mesh, pair, bin] line[T + s, b, b', p]

    The axis p of `out` is seen as real numbers, in which the inner loop vectorises.
    """
    plain, times_i = np.empty(out.shape[-1]), np.empty(out.shape[-1])
    for cell in range(len(home)):
        for pair in range(len(legs)):
            a, a_prime, b, b_prime, shift = legs[pair]
            for p, value in enumerate(line[shifted[shift, place[cell]], b, b_prime]):
                plain[2 * p], plain[2 * p + 1], times_i[2 * p], times_i[2 * p + 1] = (
                    value.real,
                    value.imag,
                    -value.imag,
                    value.real,
                )
            for which in range(vertex.shape[2]):
                factor, target = vertex[home[cell], pair, which], out[cell, a, a_prime, which]
                for k in range(len(target)):
                    target[k] += factor.real * plain[k] + factor.imag * times_i[k]
