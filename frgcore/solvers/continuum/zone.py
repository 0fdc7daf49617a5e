"""The product of two propagators, integrated over the zone one axis after another.

    S[pair, δ] = ∫ dᵈp A(p)[pair] B(p)[pair] exp(2πi p·δ)

The last axis is done by the integrand. The others are bisected until Gauss's and Kronrod's rules agree. Each
axis then costs log(1/ω): Kaye, Beck, Barnett, Van Muñoz and Parcollet, arXiv:2211.12959. Where the integrand
is even along an axis, as on a mirror plane, half of it is enough.
"""

from dataclasses import dataclass
from math import prod
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.jit import kernel, uint
from frgcore.solvers.continuum.integrands import Moments, Products

_GAUSS_ORDER = 7
# Of the first axis, and of the second, which inherits none from higher frequencies but must find pockets.
_FEWEST_PANELS = (2, 8)
_NARROWEST = 2.0**-44  # below this a panel's nodes differ by little more than rounding
_MIDDLE = 0.5 - _NARROWEST / 8  # of an axis, less the rounding of an edge
_ROUNDING = 1e-14  # of the largest coefficient
_CHUNK = 2**21  # numbers that one batch of lines may return


def _kronrod_rule(order: int) -> tuple[NDArray, NDArray, NDArray]:
    """On [0, 1]: the 2 order + 1 nodes, their weights, and those less the weights of Gauss's rule."""
    legendre = np.polynomial.legendre
    gauss, gauss_weights = legendre.leggauss(order)
    # The new nodes are the zeros of the polynomial that, times P_order, is orthogonal to all lower ones.
    x, w = legendre.leggauss(2 * order + 2)
    values = legendre.legvander(x, order + 1)
    overlaps = (values[:, :-1] * (w * values[:, order])[:, None]).T @ values
    added = legendre.legroots(np.append(np.linalg.solve(overlaps[:, :-1], -overlaps[:, -1]), 1))
    nodes = np.concatenate([gauss, added])
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * order).T, np.eye(len(nodes))[0])
    return (nodes + 1) / 2, weights, weights - np.append(gauss_weights / 2, np.zeros(order + 1))


_NODES, _WEIGHTS, _ERROR_WEIGHTS = _kronrod_rule(_GAUSS_ORDER)


@dataclass(frozen=True)
class Panels:
    """Pieces of the interval [0, 1] for several integrals at once; `owner` tells which one each serves."""

    owner: NDArray
    start: NDArray
    width: NDArray

    @classmethod
    def between(cls, edges: list[NDArray]) -> Self:
        owner = np.repeat(np.arange(len(edges)), [len(each) - 1 for each in edges])
        starts, ends = [each[:-1] for each in edges], [each[1:] for each in edges]
        return cls(owner, np.concatenate(starts), np.concatenate(ends) - np.concatenate(starts))

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: NDArray | slice) -> "Panels":
        return Panels(self.owner[chosen], self.start[chosen], self.width[chosen])

    def halved(self) -> "Panels":
        starts = np.concatenate([self.start, self.start + self.width / 2])
        return Panels(np.tile(self.owner, 2), starts, np.tile(self.width / 2, 2))


class ZoneIntegral:
    """Over all axes of the zone but the last, along which `integrand` integrates itself."""

    def __init__(self, integrand: Products | Moments) -> None:
        self._integrand, self._orders = integrand, integrand.orders.tolist()

    def first_edges(self, axis: int = 0) -> NDArray:
        """Even panels, short enough for the fastest plane wave."""
        return np.linspace(0, 1, 1 + max(_FEWEST_PANELS[axis], self._integrand.reach[axis] // 2))

    def __call__(
        self, terms: NDArray, edges: list[NDArray], tolerance: float, axis: int = 0
    ) -> tuple[NDArray, list[NDArray]]:
        """S[integral, δ of the outer axes…, numbers of a line], flat after the first index, and new edges.

        `terms[integral, A or B, r…, …]` are the integrand's Fourier coefficients. The first axis starts from
        the panels between `edges`, and each panel may err by `tolerance`.
        """
        if axis == len(self._orders) - 1:
            return self._integrand(terms), edges
        inner = self._integrand.width * prod(2 * order + 1 for order in self._orders[axis + 1 : -1])
        total = np.zeros((len(terms), 2 * self._orders[axis] + 1, inner), complex)
        panels, cuts = Panels.between(edges), []
        chunk = max(1, _CHUNK // (len(_NODES) * max(inner, terms[0].size)))
        is_even = _is_even(terms)
        while len(panels := panels[~is_even[panels.owner] | (panels.start < _MIDDLE)]):
            accepted = np.empty(len(panels), dtype=bool)
            for first in range(0, len(panels), chunk):
                part = slice(first, first + chunk)
                accepted[part] = self._add(terms, panels[part], is_even, tolerance, axis, total)
            panels = panels[~accepted].halved()
            cuts.append(panels[len(panels) // 2 :])  # the second halves, which start at the new edges
        total[is_even] += total[is_even, ::-1]
        if axis == 0 and len(cuts) > 1:
            owner = np.concatenate([cut.owner for cut in cuts])
            start = np.concatenate([cut.start for cut in cuts])
            edges = [np.sort(np.append(each, start[owner == index])) for index, each in enumerate(edges)]
        return total.reshape(len(terms), -1), edges

    def _add(
        self, terms: NDArray, panels: Panels, is_even: NDArray, tolerance: float, axis: int, total: NDArray
    ) -> NDArray:
        """Add the panels that have converged to `total`, and tell which those are."""
        nodes = panels.start[:, None] + panels.width[:, None] * _NODES
        fixed = _fix_first_axis(terms.reshape(*terms.shape[:3], -1), panels.owner, nodes)
        fixed = fixed.reshape(nodes.size, 2, *terms.shape[3:])
        edges = [self.first_edges(axis + 1)] * nodes.size if axis + 2 < len(self._orders) else []
        values, _ = self(fixed, edges, tolerance, axis + 1)
        values = values.reshape(*nodes.shape, -1)
        width, watched = self._integrand.width, self._integrand.watched
        accepted = _errors(values, width, watched) * panels.width <= tolerance
        accepted |= panels.width < _NARROWEST
        is_own_image = is_even[panels.owner] & (panels.start + panels.width > 1 - _MIDDLE)
        _add_panels(values, nodes, panels.width / (1 + is_own_image), panels.owner, accepted, total)
        return accepted


def _is_even(terms: NDArray) -> NDArray:
    """For each integral, along the first axis that is left."""
    odd_part, size = (
        abs(each).reshape(len(terms), -1).max(axis=1) for each in (terms - terms[:, :, ::-1], terms)
    )
    return np.asarray(odd_part <= _ROUNDING * size)


# out[panel, node] = Σ_r terms[owner[panel], :, r] exp(2πi r nodes[panel, node])
@kernel
def _fix_first_axis(terms: NDArray, owner: NDArray, nodes: NDArray) -> NDArray:
    hops = terms.shape[2] // 2
    out = np.empty((*nodes.shape, 2, terms.shape[3]), np.complex128)
    for panel in range(len(owner)):
        i = owner[panel]
        for node in range(nodes.shape[1]):
            angle = 2 * np.pi * nodes[panel, node]
            turn = complex(np.cos(angle), np.sin(angle))
            for which in range(2):
                for x in range(terms.shape[3]):
                    value, wave = terms[i, which, hops, x], 1 + 0j
                    for r in range(1, hops + 1):
                        wave *= turn
                        value += terms[i, which, hops + r, x] * wave
                        value += terms[i, which, hops - r, x] * wave.conjugate()
                    out[panel, node, which, x] = value
    return out


# The largest difference of the two rules in each panel, among the last `watched` of every `width` numbers
@kernel
def _errors(values: NDArray, width: int, watched: int) -> NDArray:
    worst, errors = np.zeros(len(values)), np.empty(watched, np.complex128)
    for panel in range(len(values)):
        for first in range(width - watched, values.shape[2], width):
            errors[:] = 0
            for node in range(values.shape[1]):
                for x in range(uint(watched)):
                    errors[x] += _ERROR_WEIGHTS[node] * values[panel, node, uint(first) + x]
            for x in range(watched):
                worst[panel] = max(worst[panel], errors[x].real ** 2 + errors[x].imag ** 2)
    return np.sqrt(worst)


# total[owner, δ] += Σ_node w values[node] exp(2πi δ x_node)
@kernel
def _add_panels(
    values: NDArray, nodes: NDArray, widths: NDArray, owner: NDArray, accepted: NDArray, total: NDArray
) -> None:
    reach, size = total.shape[1] // 2, values.shape[2]
    for panel in range(len(owner)):
        if not accepted[panel]:
            continue
        i = owner[panel]
        for node in range(nodes.shape[1]):
            angle = 2 * np.pi * nodes[panel, node]
            turn, wave = complex(np.cos(angle), np.sin(angle)), complex(_WEIGHTS[node] * widths[panel])
            for x in range(size):
                total[i, reach, x] += wave * values[panel, node, x]
            for delta in range(1, reach + 1):
                wave *= turn
                for x in range(size):
                    total[i, reach + delta, x] += wave * values[panel, node, x]
                    total[i, reach - delta, x] += wave.conjugate() * values[panel, node, x]
