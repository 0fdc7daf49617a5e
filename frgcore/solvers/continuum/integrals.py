"""The integral over two propagators, along each of the `routes`.

    S[key] = ∫_p G(iω, p + q)[a, a'] B(p)[b, b'] exp(2πi p·δ)

B(p) = G(−iω, −p) for pairs, and B(p) = G(iω, p)ᵀ for particles and holes.
"""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.continuum.green import Green
from frgcore.solvers.continuum.integrands import Products
from frgcore.solvers.continuum.rational_integrals import RationalIntegrals, has_few_moments
from frgcore.solvers.continuum.routes import Route, Routes, Way
from frgcore.solvers.continuum.task import Edges, Task
from frgcore.solvers.continuum.torus_sum import sum_over_cells
from frgcore.solvers.continuum.zone import ZoneIntegral


class LoopIntegrals:
    """A key has the flat `elements` (a a', b b') of G and of B, and the `steps` δ."""

    def __init__(self, green: Green, elements: NDArray, steps: NDArray) -> None:
        self._model, self._rational = green.model, green.rational
        self._elements, self._steps, self._reach = elements, steps, abs(steps).max(axis=0)
        self.first_edges, self._moments = np.empty(0), None
        if green.model.dimension:
            self._set_up_products()
        if green.rational and has_few_moments(green.rational, self._reach):
            self._moments = RationalIntegrals(green.rational, elements, steps)
        numerators = self._moments.numerators if self._moments else None
        self.routes = Routes(green, len(elements), self._reach, numerators)

    def _set_up_products(self) -> None:
        reach, matrix = self._reach, self._model.orbitals**2
        codes, pair_of = np.unique(self._elements[:, 0] * matrix + self._elements[:, 1], return_inverse=True)
        self._products = ZoneIntegral(Products(np.stack(np.divmod(codes, matrix), axis=1), reach))
        self.first_edges = self._products.first_edges()
        # Where each key lies in such an integral, whose axes are (δ of the outer axes…, pair, last δ).
        *outer, last = (self._steps + reach).T
        shape = (*(2 * reach[:-1] + 1), len(codes), 2 * reach[-1] + 1)
        self._places = np.ravel_multi_index((*outer, pair_of, last), shape)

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
        return route.factor * values, task.edges_after(route.sides[0])

    def _on_even_lines(self, routes: list[Route], task: Task) -> tuple[NDArray, Edges]:
        assert self._rational and self._moments
        green, sides = [self._rational.at(each.frequency) for each in routes], [each.sides for each in routes]
        return self._moments.on_even_lines(green, sides, task), task.edges_after(sides[-1][0])

    def _on_adaptive_lines(self, route: Route, task: Task) -> tuple[NDArray, Edges]:
        assert self._rational and self._moments
        return self._moments.on_adaptive_lines(self._rational.at(route.frequency), route.frequency, task)

    def _by_products(self, route: Route, task: Task) -> tuple[NDArray, Edges]:
        model, n, frequency = self._model, self._model.orbitals, route.frequency
        hops = np.abs(model.cells).max(axis=0)
        inverse = np.zeros((*(2 * hops + 1), n, n), complex)
        inverse[tuple((hops + model.cells).T)] = -model.hoppings
        inverse[tuple(hops)] += (model.mu + 1j * frequency) * np.eye(n)
        values, edges = self._products(task.factors(inverse[None])[0], task.edges, task.tolerance / frequency)
        return values.take(self._places, axis=1), edges
