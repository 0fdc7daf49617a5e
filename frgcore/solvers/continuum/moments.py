"""The integral over two propagators G = N / d, from the moments of their denominators.

    M[m] = ∫_p exp(2πi p·m) / (d d′),        S[key] = Σ_r A[r][a, a'] Σ_r′ B[r′][b, b'] M[δ + r + r′]

A[r] and B[r] are the Fourier coefficients of the two numerators. Each index vector runs over a box around 0.
"""

from itertools import pairwise
from math import prod

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.solvers.continuum.scalar_lines import scalars_along_lines
from frgcore.solvers.continuum.uniform import plane_waves

_AT_ONCE = 2**16  # numbers in the largest array for a batch of integrals, about


class Numerators:
    """A key has the flat `elements` of A and B, and the `steps` δ. r goes up to `hops` along each axis."""

    def __init__(self, orbitals: int, elements: NDArray, steps: NDArray, hops: NDArray) -> None:
        reach, matrix = abs(steps).max(axis=0), orbitals**2
        self._moments_at = _sums(reach + hops, hops)  # where δ + r + r′ lies among the moments
        self._halves_at = _sums(reach, hops).T  # where δ + r lies after the sum over r′
        box = Mesh(tuple(2 * reach + 1))
        # Where each key lies in the flat (element of A, δ, element of B).
        self.places = (elements[:, 0] * box.size + box.index(steps + reach)) * matrix + elements[:, 1]
        self._batch = max(1, _AT_ONCE // max(self._moments_at.size, self._halves_at.size * matrix))
        self.flops = 8.0 * matrix * (self._moments_at.size + self._halves_at.size * matrix)

    def __call__(self, moments: NDArray, first: NDArray, second: NDArray) -> NDArray:
        """S[integral, key], from M[integral, flat m], A[integral, r…, n, n] and B[r…, n, n]."""
        terms = len(self._halves_at)
        first, second = first.reshape(len(first), terms, -1), second.reshape(terms, -1)
        out = np.empty((len(first), len(self.places)), complex)
        for start in range(0, len(first), self._batch):
            part = slice(start, start + self._batch)
            halves = moments[part].take(self._moments_at, axis=1) @ second
            whole = first[part].mT @ halves.take(self._halves_at, axis=1).reshape(len(halves), terms, -1)
            out[part] = whole.reshape(len(whole), -1).take(self.places, axis=1)
        return out


def _sums(first: NDArray, second: NDArray) -> NDArray:
    """For two boxes with these half widths: the flat place of each sum in the box that holds all sums."""
    strides = Mesh(tuple(2 * (first + second) + 1)).strides
    left, right = (Mesh(tuple(2 * half + 1)).points @ strides for half in (first, second))
    return left[:, None] + right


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
