"""The product of two propagators, integrated along lines through the zone.

    S[line, pair, δ] = 1/2π ∫₀^2π dp A(p)[pair] B(p)[pair] exp(i p δ),      δ = −reach … reach

A line is given by `terms[line, 0 or 1, r, n, n]`, the coefficients of A⁻¹ and B⁻¹ = Σ_r terms[r] exp(i p r),
with r from −hops to hops. At the frequency ω their poles lie about ω/v off the real axis, where the line
crosses a Fermi surface. Panels that shrink geometrically towards each pole cost log(1/ω), not 1/ω.

The kernels call each other. They share a file, since Numba's cache sees changes only in the caller's.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.jit import inlined, kernel

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)

# Gauss's rule converges as far as no pole lies in an ellipse around its panel. These are the ellipses' long
# axes in units of the panel: the one aimed at gives an error of 10⁻⁶, and the other is still accepted.
_AIMED, _ACCEPTED = 1.4, 1.3
_PHASE = 12.0  # the most that the fastest plane wave may turn over a panel, in radians
_NEAR_POLES = 1.5  # how many equally near poles Σ 1/(p − p_j) is taken to count
_FARTHEST = 1.0  # beyond this distance many poles are about as near, and their sums may cancel
_BLOCK = 64  # nodes that are evaluated together, as vectors
_TAYLOR = 9  # terms that give cos x and sin x to rounding for |x| ≤ π/4


def along_lines(terms: NDArray, pairs: NDArray, reach: int) -> NDArray:
    """`pairs` (P, 2) are flat indices of the elements of A and of B. Returns (lines, P, 2 reach + 1)."""
    out = np.zeros((len(terms), len(pairs), 2 * reach + 1), complex)
    if terms.shape[2:] == (3, 1, 1):
        _by_residues(terms, out)
    else:
        _by_panels(terms, pairs, out)
    return out


@inlined
def _series(left: complex, centre: complex, right: complex) -> tuple[complex, complex, complex]:
    """g, u and v in 1 / (left e^−ip + centre + right e^ip) = g (Σ_{T≥0} u^T e^ipT + Σ_{T>0} v^T e^−ipT)."""
    root = np.sqrt(centre * centre - 4 * left * right)
    if (root * centre.conjugate()).real < 0:  # the branch on which both series converge
        root = -root
    factor = -2 / (centre + root)
    return 1 / root, factor * right, factor * left


@kernel
def _by_residues(terms: NDArray, out: NDArray) -> None:
    """One band with hops of one cell along the line: the integral is a sum of geometric series."""
    reach = out.shape[2] // 2
    for line in range(len(terms)):
        g, u, v = _series(terms[line, 0, 0, 0, 0], terms[line, 0, 1, 0, 0], terms[line, 0, 2, 0, 0])
        h, x, y = _series(terms[line, 1, 0, 0, 0], terms[line, 1, 1, 0, 0], terms[line, 1, 2, 0, 0])
        tail_uy, tail_vx = u * y / (1 - u * y), v * x / (1 - v * x)
        for sign, first, second, first_tail, second_tail in (
            (1, v, y, tail_vx, tail_uy),
            (-1, u, x, tail_uy, tail_vx),
        ):
            first_power = second_power = between = g * h
            for delta in range(reach + 1):
                tails = first_power * first_tail + second_power * second_tail
                out[line, 0, reach + sign * delta] = between + tails
                first_power *= first
                second_power *= second
                between = between * second + first_power


@kernel
def _by_panels(terms: NDArray, pairs: NDArray, out: NDArray) -> None:
    n, hops, reach = terms.shape[3], terms.shape[2] // 2, out.shape[2] // 2
    longest = _PHASE / (reach + hops + 2)
    work, pivots = np.empty((4, n, n), np.complex128), np.empty(n, np.int64)
    nodes, weights = np.zeros(_BLOCK), np.zeros(_BLOCK)
    waves, matrices = np.empty((max(reach, hops, 1) + 1, 2, _BLOCK)), np.empty((2, n, 2 * n, 2, _BLOCK))
    for line in range(len(terms)):
        both, start, count = terms[line], 0.0, 0
        poles = _nearest_poles(both, start, work, pivots)
        while start < 2 * np.pi:
            width = min(longest, _widest_panel(poles[0], poles[1]), _widest_panel(poles[2], poles[3]))
            while True:
                end = min(start + width, 2 * np.pi)
                width, ahead = end - start, _nearest_poles(both, end, work, pivots)
                if min(poles[0] + ahead[0], poles[2] + ahead[2]) >= _ACCEPTED * width:
                    break
                width *= 0.6
            for node in range(len(_POINTS)):
                nodes[count] = start + width * (_POINTS[node] + 1) / 2
                weights[count] = width * _WEIGHTS[node] / (4 * np.pi)
                count += 1
            start, poles = end, ahead
            if count == _BLOCK or start >= 2 * np.pi:
                weights[count:] = 0
                _add_nodes(both, nodes, weights, pairs, waves, matrices, out[line])
                count = 0


@inlined
def _widest_panel(distance: float, cosine: float) -> float:
    """The panel from here whose ellipse just touches a pole."""
    return distance * 2 * (_AIMED - cosine) / (_AIMED**2 - 1)


@kernel
def _nearest_poles(both: NDArray, p: float, work: NDArray, pivots: NDArray) -> tuple[float, ...]:
    """For M = A⁻¹ and then B⁻¹: the distance to the nearest zero p_j of det M, and its direction's cosine.

    They follow from Σ_j 1/(p − p_j) = tr(M⁻¹M′) and Σ_j 1/(p − p_j)² = tr((M⁻¹M′)² − M⁻¹M″).
    """
    hops, n = both.shape[1] // 2, both.shape[2]
    turn, found = complex(np.cos(p), np.sin(p)), (0.0, 0.0, 0.0, 0.0)
    for which in range(2):
        for a in range(n):
            for b in range(n):
                value, slope, bend, wave = both[which, hops, a, b], 0j, 0j, 1 + 0j
                for r in range(1, hops + 1):
                    wave *= turn
                    right = both[which, hops + r, a, b] * wave
                    left = both[which, hops - r, a, b] * wave.conjugate()
                    value += right + left
                    slope += 1j * r * (right - left)
                    bend -= r * r * (right + left)
                work[0, a, b], work[1, a, b], work[2, a, b] = value, slope, bend
        _invert_first(work, pivots)
        for a in range(n):
            for b in range(n):
                total = 0j
                for c in range(n):
                    total += work[0, a, c] * work[1, c, b]
                work[3, a, b] = total
        first = second = 0j
        for a in range(n):
            first += work[3, a, a]
            for b in range(n):
                second += work[3, a, b] * work[3, b, a] - work[0, a, b] * work[2, b, a]
        first_size = np.sqrt(first.real**2 + first.imag**2)
        second_size = np.sqrt(np.sqrt(second.real**2 + second.imag**2))
        distance = min(1 / max(first_size / _NEAR_POLES, second_size), _FARTHEST)
        one_dominates = first_size * distance > 0.5
        found = (found[2], found[3], distance, -first.real / first_size if one_dominates else 1.0)
    return found


@inlined
def _reciprocal(value: complex) -> complex:
    return value.conjugate() * (1.0 / (value.real**2 + value.imag**2))


@inlined
def _invert_first(work: NDArray, pivots: NDArray) -> None:
    """work[0] becomes its inverse, by Gauss-Jordan elimination. LAPACK's overhead would dwarf the work."""
    n = work.shape[1]
    if n == 1:
        work[0, 0, 0] = _reciprocal(work[0, 0, 0])
        return
    if n == 2:
        a, b, c, d = work[0, 0, 0], work[0, 0, 1], work[0, 1, 0], work[0, 1, 1]
        scale = _reciprocal(a * d - b * c)
        work[0, 0, 0], work[0, 0, 1], work[0, 1, 0], work[0, 1, 1] = (
            d * scale,
            -b * scale,
            -c * scale,
            a * scale,
        )
        return
    for column in range(n):
        best, largest = column, 0.0
        for row in range(column, n):
            size = work[0, row, column].real ** 2 + work[0, row, column].imag ** 2
            if size > largest:
                best, largest = row, size
        pivots[column] = best
        scale = _reciprocal(work[0, best, column])
        work[0, best, column] = 1
        for x in range(n):
            moved = work[0, best, x] * scale
            work[0, best, x] = work[0, column, x]
            work[0, column, x] = moved
        for row in range(n):
            if row != column:
                factor = work[0, row, column]
                work[0, row, column] = 0
                for x in range(n):
                    work[0, row, x] -= factor * work[0, column, x]
    for column in range(n - 1, -1, -1):
        other = pivots[column]
        for row in range(n):
            work[0, row, column], work[0, row, other] = work[0, row, other], work[0, row, column]


# In the kernels below the last two axes of an array are (real or imaginary part, node).


@kernel
def _add_nodes(
    both: NDArray,
    nodes: NDArray,
    weights: NDArray,
    pairs: NDArray,
    waves: NDArray,
    matrices: NDArray,
    out: NDArray,
) -> None:
    """out[pair, δ] += Σ_node w A B exp(i p δ). `waves` and `matrices` are room to work in."""
    n, reach = both.shape[2], out.shape[1] // 2
    _plane_waves(nodes, waves)
    for which in range(2):
        _fourier_sum(both[which], waves, matrices[which])
        _invert_each(matrices[which])
    re, im = np.empty(_BLOCK), np.empty(_BLOCK)
    for pair in range(len(pairs)):
        a, b = divmod(pairs[pair, 0], n)
        c, d = divmod(pairs[pair, 1], n)
        for x in range(_BLOCK):
            value = weights[x] * _times(
                matrices[0, a, n + b, 0, x],
                matrices[0, a, n + b, 1, x],
                matrices[1, c, n + d, 0, x],
                matrices[1, c, n + d, 1, x],
            )
            re[x], im[x] = value.real, value.imag
        for delta in range(reach + 1):
            rr = ii = ri = ir = 0.0
            for x in range(_BLOCK):
                rr += re[x] * waves[delta, 0, x]
                ii += im[x] * waves[delta, 1, x]
                ri += re[x] * waves[delta, 1, x]
                ir += im[x] * waves[delta, 0, x]
            out[pair, reach + delta] += complex(rr - ii, ir + ri)
            if delta:
                out[pair, reach - delta] += complex(rr + ii, ir - ri)


@inlined
def _times(re: float, im: float, other_re: float, other_im: float) -> complex:
    return complex(re * other_re - im * other_im, re * other_im + im * other_re)


@inlined
def _plane_waves(nodes: NDArray, waves: NDArray) -> None:
    """waves[r] = exp(i p r), from a series for exp(i p / 8); the library's cosine does not vectorise."""
    for x in range(_BLOCK):
        angle, cos, sin = nodes[x] / 8, 1.0, 1.0
        for order in range(2 * _TAYLOR, 0, -2):
            cos = 1 - cos * angle * angle / (order * (order - 1))
            sin = 1 - sin * angle * angle / (order * (order + 1))
        sin *= angle
        for _ in range(3):
            cos, sin = cos * cos - sin * sin, 2 * cos * sin
        waves[0, 0, x], waves[0, 1, x], waves[1, 0, x], waves[1, 1, x] = 1.0, 0.0, cos, sin
    for r in range(2, len(waves)):
        for x in range(_BLOCK):
            wave = _times(waves[r - 1, 0, x], waves[r - 1, 1, x], waves[1, 0, x], waves[1, 1, x])
            waves[r, 0, x], waves[r, 1, x] = wave.real, wave.imag


@inlined
def _fourier_sum(terms: NDArray, waves: NDArray, out: NDArray) -> None:
    """The left half of `out` (n, 2n) becomes Σ_r terms[r] exp(i p r)."""
    hops, n = len(terms) // 2, terms.shape[1]
    for a in range(n):
        for b in range(n):
            centre = terms[hops, a, b]
            for x in range(_BLOCK):
                out[a, b, 0, x], out[a, b, 1, x] = centre.real, centre.imag
            for r in range(1, hops + 1):
                even = terms[hops + r, a, b] + terms[hops - r, a, b]
                odd = 1j * (terms[hops + r, a, b] - terms[hops - r, a, b])
                for x in range(_BLOCK):
                    out[a, b, 0, x] += even.real * waves[r, 0, x] + odd.real * waves[r, 1, x]
                    out[a, b, 1, x] += even.imag * waves[r, 0, x] + odd.imag * waves[r, 1, x]


@inlined
def _invert_each(m: NDArray) -> None:
    """The right half of `m` (n, 2n) becomes the inverse of the left half. Each node picks its own pivots."""
    n = len(m)
    if n == 2:
        for x in range(_BLOCK):
            a, b = complex(m[0, 0, 0, x], m[0, 0, 1, x]), complex(m[0, 1, 0, x], m[0, 1, 1, x])
            c, d = complex(m[1, 0, 0, x], m[1, 0, 1, x]), complex(m[1, 1, 0, x], m[1, 1, 1, x])
            scale = _reciprocal(a * d - b * c)
            a, b, c, d = d * scale, -b * scale, -c * scale, a * scale
            m[0, 2, 0, x], m[0, 2, 1, x], m[0, 3, 0, x], m[0, 3, 1, x] = a.real, a.imag, b.real, b.imag
            m[1, 2, 0, x], m[1, 2, 1, x], m[1, 3, 0, x], m[1, 3, 1, x] = c.real, c.imag, d.real, d.imag
        return
    re, im = np.empty(_BLOCK), np.empty(_BLOCK)
    for row in range(n):
        for column in range(n):
            for x in range(_BLOCK):
                m[row, n + column, 0, x], m[row, n + column, 1, x] = 1.0 if row == column else 0.0, 0.0
    for pivot in range(n):
        for row in range(pivot + 1, n):
            for x in range(_BLOCK):
                re[x] = m[row, pivot, 0, x] ** 2 + m[row, pivot, 1, x] ** 2
                im[x] = m[pivot, pivot, 0, x] ** 2 + m[pivot, pivot, 1, x] ** 2
            for column in range(pivot, 2 * n):
                for part in range(2):
                    for x in range(_BLOCK):
                        upper, lower, swap = m[pivot, column, part, x], m[row, column, part, x], re[x] > im[x]
                        m[pivot, column, part, x] = lower if swap else upper
                        m[row, column, part, x] = upper if swap else lower
        for x in range(_BLOCK):
            scale = _reciprocal(complex(m[pivot, pivot, 0, x], m[pivot, pivot, 1, x]))
            re[x], im[x] = scale.real, scale.imag
        for column in range(pivot + 1, 2 * n):
            for x in range(_BLOCK):
                value = _times(m[pivot, column, 0, x], m[pivot, column, 1, x], re[x], im[x])
                m[pivot, column, 0, x], m[pivot, column, 1, x] = value.real, value.imag
        for row in range(n):
            if row == pivot:
                continue
            for x in range(_BLOCK):
                re[x], im[x] = m[row, pivot, 0, x], m[row, pivot, 1, x]
            for column in range(pivot + 1, 2 * n):
                for x in range(_BLOCK):
                    value = _times(m[pivot, column, 0, x], m[pivot, column, 1, x], re[x], im[x])
                    m[row, column, 0, x] -= value.real
                    m[row, column, 1, x] -= value.imag
