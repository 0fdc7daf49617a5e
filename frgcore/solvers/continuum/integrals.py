"""The integral over two propagators, along each of the `routes`.

    S[key] = ∫_p G(iω, p + q)[a, a'] B(p)[b, b'] exp(2πi p·δ)

B(p) = G(−iω, −p) for pairs, and B(p) = G(iω, p)ᵀ for particles and holes.
"""

from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.continuum.green import Green
from frgcore.solvers.continuum.integrands import Moments, Products
from frgcore.solvers.continuum.moments import Numerators, moments_on_even_lines
from frgcore.solvers.continuum.routes import Route, Routes, Way
from frgcore.solvers.continuum.torus_sum import sum_over_cells
from frgcore.solvers.continuum.zone import ZoneIntegral

_MOST_MOMENTS = {2: 5_000, 3: 100_000}  # by dimension
_LINES_OF_PANEL = 60  # of the last even rule, for each panel from which the adaptive one starts

Edges = list[NDArray]


class Task(NamedTuple):
    """Integrals at the reduced `q` (integrals, d), which start from the panels between `edges`.

    `tolerance` is that of ω S in one panel.
    """

    q: NDArray
    pairing: bool
    edges: Edges
    tolerance: float


class LoopIntegrals:
    """A key has the flat `elements` (a a', b b') of G and of B, and the `steps` δ."""

    def __init__(self, green: Green, elements: NDArray, steps: NDArray) -> None:
        self._model, self._rational, self._elements, self._steps = (
            green.model,
            green.rational,
            elements,
            steps,
        )
        self._reach, self.first_edges = abs(steps).max(axis=0), np.empty(0)
        self._numerators: Numerators | None = None
        if green.model.dimension:
            self._set_up_products()
            self._set_up_moments()
        self.routes = Routes(green, len(elements), self._reach, self._numerators)

    def _set_up_products(self) -> None:
        reach, matrix = self._reach, self._model.orbitals**2
        codes, pair_of = np.unique(self._elements[:, 0] * matrix + self._elements[:, 1], return_inverse=True)
        self._products = ZoneIntegral(Products(np.stack(np.divmod(codes, matrix), axis=1), reach))
        self.first_edges = self._products.first_edges()
        # Where each key lies in such an integral, whose axes are (δ of the outer axes…, pair, last δ).
        *outer, last = (self._steps + reach).T
        shape = (*(2 * reach[:-1] + 1), len(codes), 2 * reach[-1] + 1)
        self._places = np.ravel_multi_index((*outer, pair_of, last), shape)

    def _set_up_moments(self) -> None:
        if not self._rational:
            return
        hops = self._rational.numerator_hops
        moments = Moments(self._reach, hops)
        if np.prod(2 * moments.orders + 1) <= _MOST_MOMENTS[self._model.dimension]:
            self._moments, self._orders = ZoneIntegral(moments), moments.orders.tolist()
            self._numerators = Numerators(self._model.orbitals, self._elements, self._steps, hops)

    def __call__(self, routes: list[Route], task: Task) -> tuple[NDArray, Edges]:
        """S[route, integral, key] along routes that fall in frequency, and the panels of the last."""
        one_by_one = {
            Way.CLUSTER: self._on_a_cluster,
            Way.ADAPTIVE_LINES: self._on_adaptive_lines,
            Way.TORUS: self._on_a_torus,
            Way.PRODUCTS: self._by_products,
        }
        parts = []
        for way, alike in groupby(routes, key=lambda route: route.way):
            if way is Way.EVEN_LINES:  # these are so quick that a call for each would take longer
                values, edges = self._on_even_lines(list(alike), task)
                parts += list(values)
                task = task._replace(edges=edges)
                continue
            for route in alike:
                values, edges = one_by_one[way](route, task)
                parts.append(values)
                task = task._replace(edges=edges)
        return np.array(parts), task.edges

    def _on_a_cluster(self, route: Route, task: Task) -> tuple[NDArray, Edges]:
        model, hamiltonian = self._model, self._model.hoppings.sum(axis=0)
        green = np.linalg.inv((model.mu + 1j * route.frequency) * np.eye(model.orbitals) - hamiltonian)
        second = green.conj().T if task.pairing else green.T
        products = green.ravel()[self._elements[:, 0]] * second.ravel()[self._elements[:, 1]]
        return np.tile(products, (len(task.q), 1)), task.edges

    def _on_a_torus(self, route: Route, task: Task) -> tuple[NDArray, Edges]:
        assert route.table is not None
        values = sum_over_cells(route.table, self._elements, self._steps, task.q, task.pairing)
        return route.factor * values, _to_go_on(task.edges, route.sides[0])

    def _on_even_lines(self, routes: list[Route], task: Task) -> tuple[NDArray, Edges]:
        assert self._rational
        coefficients = np.array([self._rational.at(route.frequency).denominator for route in routes])
        denominators = _both(coefficients[..., None, None], task)[..., 0, 0]
        sides = [route.sides for route in routes]
        moments = moments_on_even_lines(denominators, sides, int(self._reach[-1]), self._orders)
        return self._with_numerators(moments, routes, task), _to_go_on(task.edges, sides[-1][0])

    def _on_adaptive_lines(self, route: Route, task: Task) -> tuple[NDArray, Edges]:
        assert self._rational
        *outer, last = (2 * order + 1 for order in self._orders)
        polynomials = self._rational.at(route.frequency)
        scalars = np.stack([polynomials.denominator, polynomials.trace], axis=-1)[None, ..., None, None]
        values, edges = self._moments(_both(scalars, task)[0], task.edges, task.tolerance / route.frequency)
        moments = values.reshape(len(task.q), *outer, -1)[..., :last].reshape(1, len(task.q), -1)
        return self._with_numerators(moments, [route], task)[0], edges

    def _with_numerators(self, moments: NDArray, routes: list[Route], task: Task) -> NDArray:
        """S[rung, integral, key], from M[rung, integral, flat m]."""
        assert self._rational and self._numerators
        if self._model.orbitals == 1:  # its numerator is 1
            return moments.take(self._places, axis=-1)
        out = []
        for of_rung, route in zip(moments, routes):
            numerators = _both(self._rational.at(route.frequency).numerator[None], task)[0]
            out.append(self._numerators(of_rung, numerators[:, 0], numerators[0, 1]))
        return np.array(out)

    def _by_products(self, route: Route, task: Task) -> tuple[NDArray, Edges]:
        model, n, frequency = self._model, self._model.orbitals, route.frequency
        hops = np.abs(model.cells).max(axis=0)
        inverse = np.zeros((*(2 * hops + 1), n, n), complex)
        inverse[tuple((hops + model.cells).T)] = -model.hoppings
        inverse[tuple(hops)] += (model.mu + 1j * frequency) * np.eye(n)
        values, edges = self._products(_both(inverse[None], task)[0], task.edges, task.tolerance / frequency)
        return values.take(self._places, axis=1), edges


def _to_go_on(edges: Edges, side: int) -> Edges:
    """The panels from which lower frequencies start, after an even rule with this many nodes."""
    even = np.linspace(0, 1, side // _LINES_OF_PANEL + 1)
    return [even if len(even) > len(each) else each for each in edges]


def _both(coefficients: NDArray, task: Task) -> NDArray:
    """From the Fourier coefficients (rung, r…, matrix) of a part of G(iω, p), those of G(iω, p + q) and B(p).

    Returns (rung, integral, G or B, r…, matrix).
    """
    q, shape = task.q, coefficients.shape[1:]
    box = shape[: q.shape[1]]
    waves = np.exp(q @ _exponents(box)).reshape(len(q), *box, *(1,) * (len(shape) - len(box)))
    out = np.empty((len(coefficients), len(q), 2, *shape), complex)
    out[:, :, 0] = waves * coefficients[:, None]
    out[:, :, 1] = (coefficients.conj().mT if task.pairing else coefficients.mT)[:, None]
    return out


@lru_cache(maxsize=16)
def _exponents(box: tuple[int, ...]) -> NDArray:
    """2πi r for a box around 0, (d, r)."""
    return 2j * np.pi * (np.indices(box).reshape(len(box), -1) - np.array(box)[:, None] // 2)
