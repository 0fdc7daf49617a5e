"""The integral over two propagators G = N / d, from the moments of their denominators.

    M[m] = ∫_p exp(2πi p·m) / (d d′),        S[key] = Σ_r A[r][a, a'] Σ_r′ B[r′][b, b'] M[δ + r + r′]

A[r] and B[r] are the Fourier coefficients of the two numerators. Each index vector runs over a box around 0.
The moments' Fourier transform is a set of weights w on a mesh of as many points, which is exact for this sum:

    S[key] = Σ_p w(p) A(p)[a, a'] B(p)[b, b'] exp(2πi p·δ)
"""

from itertools import pairwise
from math import prod

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel, uint
from frgcore.solvers.continuum.scalar_lines import scalars_along_lines
from frgcore.solvers.continuum.uniform import plane_waves

_AT_ONCE = 2**16  # numbers in the largest array for a batch of integrals, about


class Numerators:
    """A key has the flat `elements` of A and B, and the `steps` δ. r goes up to `hops` along each axis."""

    def __init__(self, elements: NDArray, steps: NDArray, hops: NDArray) -> None:
        reach = abs(steps).max(axis=0)
        sides = (2 * (reach + 2 * hops) + 1).tolist()
        self._to_weights = [plane_waves(side, side // 2).conj().T / side for side in sides]
        self._to_points = [plane_waves(side, most).T for side, most in zip(sides, hops.tolist())]
        self._to_steps = [plane_waves(side, most) for side, most in zip(sides, reach.tolist())]
        self._used = [np.unique(each) for each in elements.T]
        among_used = np.column_stack([np.searchsorted(*each) for each in zip(self._used, elements.T)])
        self._pairs, pair_of = np.unique(among_used, axis=0, return_inverse=True)
        # Where each key lies in the flat (δ, pair of elements).
        self.places = Mesh(tuple(2 * reach + 1)).index(steps + reach) * len(self._pairs) + pair_of.ravel()
        self._batch = max(1, _AT_ONCE // (prod(sides) * len(self._pairs)))
        self.flops = (
            8.0 * prod(sides) * (len(self._pairs) * (2 * reach[0] + 2) + len(self._used[0]) * sides[0])
        )

    def __call__(self, moments: NDArray, first: NDArray, second: NDArray) -> NDArray:
        """S[integral, key], from M[integral, flat m], A[integral, r…, n, n] and B[r…, n, n]."""
        first, second = (
            each.reshape(len(each), -1, each.shape[-1] ** 2).take(used, axis=2)
            for each, used in zip((first, second[None]), self._used)
        )
        out, (of_second,) = (
            np.empty((len(first), len(self.places)), complex),
            _along_axes(self._to_points, second),
        )
        for start in range(0, len(first), self._batch):
            part = slice(start, start + self._batch)
            weights = _along_axes(self._to_weights, moments[part, :, None])
            products = _products(weights * _along_axes(self._to_points, first[part]), of_second, self._pairs)
            out[part] = (
                _along_axes(self._to_steps, products).reshape(len(products), -1).take(self.places, axis=1)
            )
        return out


def _along_axes(matrices: list[NDArray], values: NDArray) -> NDArray:
    """A matrix acts on each axis of the flat box in (count, box, elements)."""
    count = done = len(values)
    elements = values.shape[2]
    for matrix in matrices:
        values = matrix @ values.reshape(done, matrix.shape[1], -1)
        done *= len(matrix)
    return values.reshape(count, -1, elements)


# out[i, p, pair] = first[i, p, pairs[pair, 0]] · second[p, pairs[pair, 1]]
@kernel
def _products(first: NDArray, second: NDArray, pairs: NDArray) -> NDArray:
    out = np.empty((*first.shape[:2], len(pairs)), np.complex128)
    for i in range(len(first)):
        for p in range(len(second)):
            for pair in range(len(pairs)):
                out[i, p, pair] = first[i, p, uint(pairs[pair, 0])] * second[p, uint(pairs[pair, 1])]
    return out


def moments_on_even_lines(
    terms: NDArray, sides: list[tuple[int, ...]], reach: int, orders: list[int]
) -> NDArray:
    """M[rung, integral, flat m] up to `orders`: exact along the last axis, by the trapezoid rule across it.

    `terms[rung, integral, d or d′, r…]` are the denominators' coefficients. The other axes have `sides[rung]`
    points, and the integrand oscillates up to `reach` along the last.
    """
    terms, counts = np.moveaxis(terms, 2, -2), np.array([prod(each) for each in sides])
    width, results = 2 * orders[-1] + 1, []
    batch = max(1, _AT_ONCE // (counts.sum() * width))
    for start in range(0, terms.shape[1], batch):
        part = terms[:, start : start + batch]
        lines = np.concatenate([_on_lines(*each) for each in zip(part, sides)])
        moments = np.zeros((len(lines), width), complex)
        scalars_along_lines(lines, reach, orders[-1], moments)
        bounds = [0, *(part.shape[1] * counts.cumsum()).tolist()]
        results.append([_across(moments[a:b], each, orders) for (a, b), each in zip(pairwise(bounds), sides)])
    return np.concatenate(results, axis=1) / counts[:, None, None]


def _on_lines(terms: NDArray, sides: tuple[int, ...]) -> NDArray:
    """From (integral, outer r…, d or d′, last r) to (integral and line, d or d′, last r, 1)."""
    done = len(terms)
    for side, size in zip(sides, terms.shape[1:]):  # each r in turn gives way to the points of its axis
        terms = plane_waves(side, size // 2).T @ terms.reshape(done, size, -1)
        done *= side
    return terms.reshape(done, 2, -1, 1)


def _across(moments: NDArray, sides: tuple[int, ...], orders: list[int]) -> NDArray:
    """The sum over the lines: from (integral and line, last m) to (integral, flat m)."""
    count = done = len(moments) // prod(sides)
    for side, order in zip(sides, orders):
        moments = plane_waves(side, order) @ moments.reshape(done, side, -1)
        done *= 2 * order + 1
    return moments.reshape(count, -1)
