"""Functions of one fermionic frequency, such as G and Σ, from their values at a few dozen nodes.

Whatever has a spectrum, f(iν) = ∫ dω ρ(ω) / (iν − ω), is to high accuracy a sum over a few fixed poles ±ω_p:
the discrete Lehmann representation (Kaye, Chen and Parcollet, Phys. Rev. B 105, 235115). With the poles in
pairs, its interpolation is a real rational function in closed form.

Throughout the solver a fermionic frequency is its index n, for ν = (2n + 1) πT, and a bosonic one its index
Ω, for 2πT Ω.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray
from scipy.linalg import qr

_ACCURACY = 1e-7  # of ν f(iν), for a spectrum of weight 1
_CANDIDATES = 300  # of poles, and of nodes
_LOWEST_POLE = 0.1  # in T
_SMOOTH_FROM = 4  # times the highest pole: from there on f is a short series in 1 / ν
_FEWEST_TERMS = 200  # of a sum, before the rest is an integral. That leaves 1 / (12 · 200²) of the rest
_TAIL_POINTS = 8


def opposite(n: NDArray) -> NDArray:
    """The index of −ν."""
    return -n - 1


def _smooth_from(highest_pole: float, temperature: float) -> int:
    return int(_SMOOTH_FROM * highest_pole / (2 * np.pi * temperature)) + _TAIL_POINTS


class Lehmann:
    """`nodes` are the `positive` ones, and then their opposites. The `poles` are the ω_p > 0."""

    def __init__(self, temperature: float, poles: NDArray, positive: NDArray) -> None:
        self.temperature, self.poles, self.positive = temperature, poles, positive
        self.nodes = np.concatenate([positive, opposite(positive)])

    @classmethod
    def within(cls, extent: float, temperature: float) -> "Lehmann":
        """For spectra within ±`extent`. Poles and nodes are the pivots of the kernel between many of each."""
        highest = max(extent, np.pi * temperature)
        poles = np.geomspace(_LOWEST_POLE * temperature, highest, _CANDIDATES)
        n = np.unique(np.geomspace(1, _smooth_from(highest, temperature), _CANDIDATES).astype(np.int64)) - 1
        squares = ((2 * n[:, None] + 1) * np.pi * temperature) ** 2
        kernel = squares / (squares + poles**2)
        triangle, best_poles = qr(kernel, mode="r", pivoting=True)
        rank = np.count_nonzero(abs(triangle.diagonal()) > _ACCURACY)
        _, best_nodes = qr(kernel[:, best_poles[:rank]].T, mode="r", pivoting=True)
        return cls(temperature, np.sort(poles[best_poles[:rank]]), np.sort(n[best_nodes[:rank]]))

    def __len__(self) -> int:
        return len(self.nodes)

    def frequency(self, n: NDArray) -> NDArray:
        return (2 * n + 1) * np.pi * self.temperature

    def cardinals(self, n: NDArray) -> NDArray:
        """ℓ_p(n) in f(n) = Σ_p ℓ_p(n) f(nodes[p]), real: (len(n), nodes). n need not be whole.

        The even part of f, and its odd part over ν, are each a polynomial in ν² over Π_p (ν² + ω_p²).
        """
        nu, known = self.frequency(n)[:, None], self.frequency(self.positive)
        even = (known**2 + self.poles**2) / (nu**2 + self.poles**2)
        for p, (node, pole) in enumerate(zip(known, self.poles)):
            others = np.arange(len(known)) != p
            at_others = (known[others] ** 2 - node**2) / (known[others] ** 2 + pole**2)
            even[:, others] *= (nu**2 - node**2) / (nu**2 + pole**2) / at_others
        return np.hstack([even * (1 + nu / known), even * (1 - nu / known)]) / 2

    def sum_from(self, first: int, structure: int = 0) -> tuple[NDArray, NDArray]:
        """Points and weights of Σ_{n ≥ first} of what falls like 1 / n², and is smooth beyond `structure`."""
        smooth_from = _smooth_from(self.poles[-1], self.temperature)
        end = max(_FEWEST_TERMS, smooth_from, _SMOOTH_FROM * max(abs(first), abs(structure)))
        x, weights = leggauss(_TAIL_POINTS)
        x = (x + 1) / 2  # the integral from end − ½ on, in the variable end / (n + ½)
        points = np.concatenate([np.arange(first, end), end / x - 0.5])
        return points, np.concatenate([np.ones(end - first), end * weights / (2 * x**2)])

    @cached_property
    def sum_weights(self) -> NDArray:
        """Of the nodes in T Σ_ν f(iν), with ±ν taken together: (nodes,)."""
        n, weights = self.sum_from(0)
        return self.temperature * weights @ (self.cardinals(n) + self.cardinals(opposite(n)))

    def pair_sums(self, transfer: int) -> NDArray:
        """The weight of f(nodes[p]) g(nodes[p']) in T Σ_n f(n) g(Ω − 1 − n): (nodes, nodes)."""
        n, weights = self.sum_from((transfer + 1) // 2, transfer)
        half = self.temperature * (self.cardinals(n).T * weights) @ self.cardinals(transfer - 1 - n)
        middle = self.cardinals(np.array([transfer // 2] if transfer % 2 else []))
        return half + half.T + self.temperature * middle.T @ middle

    def flipped(self, values: NDArray) -> NDArray:
        """f(−iν) at the nodes, which are the last axis."""
        return np.roll(values, len(self.positive), axis=-1)
