"""Resolvents and eigenvalues of many small Hermitian matrices, for which LAPACK's overhead dwarfs the work.

Matrices come as h[S, n, n, N]. Those at neighbouring N go through the same steps together, as vectors, in a
work array m[row, column, real or imaginary part, matrix].
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.jit import inlined, kernel, uint

LARGEST = 8  # orbitals, up to which these kernels beat LAPACK

_TOGETHER = 64  # matrices in the work array
_MOST_SWEEPS = 30  # over all elements; Jacobi's method converges quadratically, and needs far fewer
_CONVERGED = 1e-30  # the summed squares off the diagonal, over those on it
_TINY = 1e-300  # keeps a rotation finite where there is nothing to rotate


def as_real(h: NDArray) -> NDArray:
    """Re h + Im h. The first is symmetric and the second antisymmetric, so half the memory holds both."""
    return h.real + h.imag


@kernel
def resolvents(packed: NDArray, frequency: float, out: NDArray) -> None:
    """out = (iω − h)⁻¹, by Gauss-Jordan elimination on `as_real(h)`.

    No pivot is smaller than ω, so none is searched for. Rounding grows by at most |h| / ω.
    """
    n, size = packed.shape[1], packed.shape[3]
    m, factor = np.zeros((n, n, 2, _TOGETHER)), np.empty((2, _TOGETHER))
    for s in range(len(packed)):
        for first in range(0, size, _TOGETHER):
            start, count = uint(first), uint(min(_TOGETHER, size - first))
            for a in range(n):
                for b in range(n):
                    diagonal = frequency if a == b else 0.0
                    for x in range(count):
                        upper, lower = packed[s, a, b, start + x], packed[s, b, a, start + x]
                        m[a, b, 0, x] = -0.5 * (upper + lower)
                        m[a, b, 1, x] = diagonal - 0.5 * (upper - lower)
            for pivot in range(n):
                _eliminate(m, pivot, factor, count)
            for a in range(n):
                for b in range(n):
                    for x in range(count):
                        out[s, a, b, start + x] = complex(m[a, b, 0, x], m[a, b, 1, x])


@inlined
def _eliminate(m: NDArray, pivot: int, factor: NDArray, count: int) -> None:
    """One column is cleared, and takes the inverse's column in its place. With p the pivot and r ≠ p ≠ c:

    m[p,p] → 1 / m[p,p]          m[p,c] → m[p,c] / m[p,p]
    m[r,p] → −m[r,p] / m[p,p]    m[r,c] → m[r,c] − m[r,p] m[p,c] / m[p,p]
    """
    for x in range(count):
        re, im = m[pivot, pivot, 0, x], m[pivot, pivot, 1, x]
        scale = 1.0 / (re * re + im * im)
        factor[0, x], factor[1, x] = re * scale, -im * scale
        m[pivot, pivot, 0, x], m[pivot, pivot, 1, x] = 1.0, 0.0
    for column in range(len(m)):
        row_re, row_im = m[pivot, column, 0], m[pivot, column, 1]
        for x in range(count):
            re, im = row_re[x], row_im[x]
            row_re[x], row_im[x] = (
                re * factor[0, x] - im * factor[1, x],
                re * factor[1, x] + im * factor[0, x],
            )
    for row in range(len(m)):
        if row == pivot:
            continue
        for part in range(2):
            for x in range(count):
                factor[part, x], m[row, pivot, part, x] = m[row, pivot, part, x], 0.0
        for column in range(len(m)):
            for x in range(count):
                m[row, column, 0, x] -= (
                    m[pivot, column, 0, x] * factor[0, x] - m[pivot, column, 1, x] * factor[1, x]
                )
            for x in range(count):
                m[row, column, 1, x] -= (
                    m[pivot, column, 0, x] * factor[1, x] + m[pivot, column, 1, x] * factor[0, x]
                )


@kernel
def eigenvalues(h: NDArray) -> NDArray:
    """Ascending, (S, n, N), by Jacobi's rotations. Only the upper triangle of the work array is used."""
    n, size = h.shape[1], h.shape[3]
    out = np.empty((len(h), n, size))
    m, turn = np.zeros((n, n, 2, _TOGETHER)), np.empty((4, _TOGETHER))
    for s in range(len(h)):
        for first in range(0, size, _TOGETHER):
            start, count = uint(first), uint(min(_TOGETHER, size - first))
            for a in range(n):
                for b in range(a, n):
                    for x in range(count):
                        m[a, b, 0, x], m[a, b, 1, x] = h[s, a, b, start + x].real, h[s, a, b, start + x].imag
            for _ in range(_MOST_SWEEPS):
                if _is_diagonal(m, count):
                    break
                for p in range(n):
                    for q in range(p + 1, n):
                        _rotate(m, p, q, turn, count)
            for a in range(n):  # sort the diagonal without branches
                for b in range(a + 1, n):
                    for x in range(count):
                        one, other = m[a, a, 0, x], m[b, b, 0, x]
                        m[a, a, 0, x], m[b, b, 0, x] = min(one, other), max(one, other)
                for x in range(count):
                    out[s, a, start + x] = m[a, a, 0, x]
    return out


@inlined
def _is_diagonal(m: NDArray, count: int) -> bool:
    on = off = 0.0
    for a in range(len(m)):
        for x in range(count):
            on += m[a, a, 0, x] ** 2
        for b in range(a + 1, len(m)):
            for x in range(count):
                off += m[a, b, 0, x] ** 2 + m[a, b, 1, x] ** 2
    return off <= _CONVERGED * on


@inlined
def _rotate(m: NDArray, p: int, q: int, turn: NDArray, count: int) -> None:
    """m → U† m U with U = [[c, s], [−s̄, c]] in the rows and columns p < q, which clears m[p, q].

    With d = (m[q,q] − m[p,p]) / 2, the ratio s / (c m[p,q]) is sign(d) / (|d| + √(d² + |m[p,q]|²)).
    `turn` takes c, Re s, Im s, and the shift of the two diagonal elements.
    """
    for x in range(count):
        re, im, half = m[p, q, 0, x], m[p, q, 1, x], 0.5 * (m[q, q, 0, x] - m[p, p, 0, x])
        square = re * re + im * im
        ratio = (1.0 if half >= 0 else -1.0) / (abs(half) + np.sqrt(half * half + square + _TINY))
        shift = ratio * square
        cosine = 1.0 / np.sqrt(1.0 + ratio * shift)
        turn[0, x], turn[1, x], turn[2, x], turn[3, x] = (
            cosine,
            cosine * ratio * re,
            cosine * ratio * im,
            shift,
        )
    for x in range(count):
        m[p, p, 0, x] -= turn[3, x]
    for x in range(count):
        m[q, q, 0, x] += turn[3, x]
    m[p, q] = 0.0
    for k in range(len(m)):
        if k in (p, q):
            continue
        # m[k, p] and m[k, q], which below the diagonal are held as their conjugates.
        one, other = m[min(k, p), max(k, p)], m[min(k, q), max(k, q)]
        one_sign, other_sign = 1.0 if k < p else -1.0, 1.0 if k < q else -1.0
        one_re, one_im, other_re, other_im = one[0], one[1], other[0], other[1]
        for x in range(count):
            c, sr, si = turn[0, x], turn[1, x], turn[2, x]
            ar, ai, br, bi = one_re[x], one_sign * one_im[x], other_re[x], other_sign * other_im[x]
            one_re[x], one_im[x] = c * ar - sr * br - si * bi, one_sign * (c * ai - sr * bi + si * br)
            other_re[x], other_im[x] = c * br + sr * ar - si * ai, other_sign * (c * bi + sr * ai + si * ar)
