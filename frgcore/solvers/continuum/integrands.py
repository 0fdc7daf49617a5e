"""Which integrals over two propagators are asked for, and what `zone` integrates to get them.

An integrand takes the Fourier coefficients on lines, and does the integral along them. A line gives `width`
numbers, of which the last `watched` tell the error. They are wanted with the plane waves up to `orders` along
each axis, and the integrand itself oscillates up to `reach`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.jit import kernel
from frgcore.parallel import world
from frgcore.solvers.continuum.lines import along_lines
from frgcore.solvers.continuum.scalar_lines import scalars_along_lines

_FLOPS_OF_TERM = 4e4  # as much time as a line takes, for each Fourier coefficient
_NODES_OF_PANEL = 60  # of the last even rule, for each panel from which the adaptive one starts

Edges = list[NDArray]


class Task(NamedTuple):
    """Integrals at the reduced `q` (integrals, d), which start from the panels between `edges`.

    `tolerance` is that of ω S in one panel.
    """

    q: NDArray
    pairing: bool
    edges: Edges
    tolerance: float

    def factors(self, coefficients: NDArray) -> NDArray:
        """From the coefficients (rung, r…, matrix) of a part of G(iω, p), those of G(iω, p + q) and of B(p).

        Returns (rung, integral, G or B, r…, matrix).
        """
        q, shape = self.q, coefficients.shape[1:]
        box = shape[: q.shape[1]]
        waves = np.exp(q @ _exponents(box)).reshape(len(q), *box, *(1,) * (len(shape) - len(box)))
        out = np.empty((len(coefficients), len(q), 2, *shape), complex)
        out[:, :, 0] = waves * coefficients[:, None]
        out[:, :, 1] = (coefficients.conj().mT if self.pairing else coefficients.mT)[:, None]
        return out

    def edges_after(self, side: int) -> Edges:
        """The panels from which lower frequencies start, after an even rule with this many nodes."""
        even = np.linspace(0, 1, side // _NODES_OF_PANEL + 1)
        return [even if len(even) > len(each) else each for each in self.edges]


@lru_cache(maxsize=16)
def _exponents(box: tuple[int, ...]) -> NDArray:
    """2πi r for a box around 0, (d, r)."""
    return 2j * np.pi * (np.indices(box).reshape(len(box), -1) - np.array(box)[:, None] // 2)


class Products:
    """A[pair] B[pair] exp(i p δ), as (pair, δ), from terms[line, A⁻¹ or B⁻¹, r, n, n]."""

    def __init__(self, pairs: NDArray, reach: NDArray) -> None:
        self._pairs, self.reach, self.orders = pairs, reach, reach
        self.width = self.watched = len(pairs) * (2 * int(reach[-1]) + 1)

    def __call__(self, terms: NDArray) -> NDArray:
        reach = int(self.reach[-1])
        if terms.shape[-1] > 1:
            return along_lines(terms, self._pairs, reach).reshape(len(terms), -1)
        out = np.zeros((len(terms), self.width), complex)
        scalars_along_lines(terms.reshape(*terms.shape[:3], 1), reach, reach, out)
        return out


class Moments:
    """exp(i p m) / (d d′), from terms[line, A or B, r, denominator or trace, 1, 1].

    The moments' own errors mean nothing, since they cancel against the numerators' zeros. So
    tr A tr B exp(i p δ) follows them and is watched: it has every pair of bands with the full weight.
    """

    def __init__(self, reach: NDArray, numerator_hops: NDArray) -> None:
        self.reach, self.orders, self._hops = reach, reach + 2 * numerator_hops, int(numerator_hops[-1])
        self.watched = 2 * int(reach[-1]) + 1
        self.width = 2 * int(self.orders[-1]) + 1 + self.watched

    def __call__(self, terms: NDArray) -> NDArray:
        terms, out = terms.reshape(*terms.shape[:3], -1), np.zeros((len(terms), self.width), complex)

        def integrate(lines: slice) -> None:
            scalars_along_lines(terms[lines], int(self.reach[-1]), int(self.orders[-1]), out[lines])
            _add_traces(terms[lines], min(self._hops, terms.shape[2] // 2), self.watched, out[lines])

        # Several momenta have taken the threads already; this is for a lone one.
        world().each(integrate, world().split(len(terms), _FLOPS_OF_TERM * len(terms) * terms.shape[2]))
        return out


# The last numbers of a line become Σ_rs trace_A[r] trace_B[s] moments[δ + r + s].
@kernel
def _add_traces(terms: NDArray, hops: int, watched: int, out: NDArray) -> None:
    moments, first = out.shape[1] - watched, terms.shape[2] // 2 - hops
    product = np.empty(4 * hops + 1, np.complex128)
    lowest = (moments - watched) // 2 - 2 * hops
    for line in range(len(terms)):
        product[:] = 0
        for r in range(2 * hops + 1):
            for s in range(2 * hops + 1):
                product[r + s] += terms[line, 0, first + r, 1] * terms[line, 1, first + s, 1]
        for delta in range(watched):
            total = 0j
            for r in range(len(product)):
                total += product[r] * out[line, lowest + delta + r]
            out[line, moments + delta] = total
