"""The integral over two propagators, by the cheapest route that is accurate at each frequency.

    S[key] = ∫_p G(iω, p + q)[a, a'] B(p)[b, b'] exp(2πi p·δ)

B(p) = G(−iω, −p) for pairs, and B(p) = G(iω, p)ᵀ for particles and holes.
"""

import logging
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import groupby
from math import inf, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.solvers.continuum.integrands import Edges, Products, Task
from frgcore.solvers.continuum.moments import Numerators
from frgcore.solvers.continuum.rational import (
    RationalIntegrals,
    Rounding,
    has_few_moments,
    rational_green,
)
from frgcore.solvers.continuum.rungs import Depth, Rungs
from frgcore.solvers.continuum.torus import Tori, sum_over_cells
from frgcore.solvers.continuum.uniform import trapezoid_sides
from frgcore.solvers.continuum.zone import ZoneIntegral
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.refinements import needs_large_tables

# Of the tolerance, for what a torus cuts off, by dimension. With fewer axes tables are cheaper, and reach
# deeper, so that their errors add up over more rungs.
_SHARE_OF_TAIL = {0: 0.0, 1: 0.1, 2: 0.5, 3: 1.0}

logger = logging.getLogger("frgcore")

_USUAL_LINES = {2: 500, 3: 25_000}  # by dimension, of the panels; so many even ones cost the same
_SMALL_TABLE = 2**22  # elements
_PESSIMISM = 2  # of the bound on a torus's side, about

# Flops that take as much time, roughly.
_FLOPS_OF_LINE, _LEAST_DEGREE = 8e3, 6  # for each orbital squared; or for the degree plus this, if less
_FLOPS_OF_PRODUCTS = {1: 4e5, 2: 2e7, 3: 3e9}  # by dimension, for each orbital cubed
_FLOPS_OF_KEY, _FLOPS_OF_ELEMENT = 20, 20  # in a cell of a torus: of a product, and of making the table
_FLOPS_OF_CALL = 5e6  # from Python
_SLOW = 1e11  # several seconds for one momentum, of which a search takes hundreds

# Of the tolerance: what rounding may do to the moments; and where the other route would be that slow.
_HARMLESS, _BEARABLE = 0.01, 3.0


def _flops_of_products(propagator: BarePropagator) -> float:
    return _FLOPS_OF_PRODUCTS.get(propagator.dimension, 1.0) * propagator.orbitals**3


class Accuracy(NamedTuple):
    """`tolerance` is for one panel's estimated error in ω S, in units of 1/bandwidth.

    The true error of a whole integral is seldom larger. A torus may cut off `tail` times as much. The check
    of a flow needs no scale below its `end`, and no mesh with more points than the flow's `finest`.
    """

    tolerance: float = 2e-3
    tail: float = 1.0
    end: float = 0.0
    finest: float = inf


class RungGreen:
    """A bare propagator on the rungs, in the forms from which its loops are integrated.

    Loops between several sets of bonds share it. `tolerance` is that of ω S, an inverse energy.
    """

    def __init__(
        self, propagator: BarePropagator, flow: Flow, depth: Depth, accuracy: Accuracy, symmetry: bool = True
    ) -> None:
        bandwidth = propagator.bandwidth or 1.0
        dear = propagator.dimension == 3 and propagator.orbitals > 1
        self.propagator, self.rungs = propagator, Rungs(flow, depth, accuracy.end, dear)
        self.tolerance = accuracy.tolerance / bandwidth
        self.broad_rung = self.rungs.nearest(bandwidth)  # at which no feature is narrow yet
        self.rational = rational_green(propagator)
        allowed = _BEARABLE if _flops_of_products(propagator) > _SLOW else _HARMLESS
        self.rounding = (
            Rounding(self.rational, self.rungs, self.tolerance, allowed) if self.rational else None
        )
        tail = _SHARE_OF_TAIL[propagator.dimension] * accuracy.tail * self.tolerance
        self.tori = Tori(propagator, self.rungs, tail, accuracy.finest, symmetry)


class Way(Enum):
    CLUSTER = auto()  # there is no momentum to integrate over
    EVEN_LINES = auto()  # moments of the `rational` propagator, by the trapezoid rule across the lines
    ADAPTIVE_LINES = auto()  # the same, with panels across the lines
    TORUS = auto()  # a sum over the cells in which G has not decayed
    PRODUCTS = auto()  # panels along all axes, with the matrices inverted at every node


@dataclass(frozen=True, eq=False)
class Route:
    """`flops` are those for one momentum. `sides` count the even lines, or the cells of the torus.

    On a torus, S is the sum over `table` times `factor`.
    """

    way: Way
    frequency: float
    flops: float
    sides: tuple[int, ...] = ()
    table: NDArray | None = None
    factor: float = 1.0


class Routes:
    """For so many `keys`, with δ up to `reach`. Without `numerators` there are no moments. Collective."""

    def __init__(self, green: RungGreen, keys: int, reach: NDArray, numerators: Numerators | None) -> None:
        self._green, self._propagator, self._reach, self._numerators = (
            green,
            green.propagator,
            reach,
            numerators,
        )
        self._flops_of_cell = _FLOPS_OF_KEY * keys + _FLOPS_OF_ELEMENT * green.propagator.orbitals**2
        self._large_tables = needs_large_tables(green.propagator.dimension, green.propagator.orbitals)
        self._tries_tori = self._large_tables or (green.propagator.dimension > 1 and not numerators)
        self._chosen: dict[int, Route] = {}

    def of(self, rung: int) -> Route:
        if rung not in self._chosen:
            route = self._choose(rung)
            if route.flops > _SLOW and all(each.flops <= _SLOW for each in self._chosen.values()):
                logger.warning(
                    f"warning: from Λ ≈ {route.frequency:.2g} down, the loops of {self._propagator.orbitals} "
                    "orbitals may take hours. Raise flow.stop, use a smaller cell, or give a method.mesh."
                )
            self._chosen[rung] = route
        return self._chosen[rung]

    def is_cheap(self, rung: int) -> bool:
        """Whether a rung that may not be needed is worth taking along with others."""
        if self._tries_tori:  # the answer could take a table
            return False
        return self.of(rung).way is Way.EVEN_LINES and self.of(rung).flops <= _FLOPS_OF_CALL

    def _choose(self, rung: int) -> Route:
        propagator, frequency = self._propagator, self._green.rungs.frequency(rung)
        if not propagator.dimension:
            return Route(Way.CLUSTER, frequency, _flops_of_products(propagator))
        products = Route(Way.PRODUCTS, frequency, _flops_of_products(propagator))
        # Asking about the rounding can take integrals, so a torus that beats the moments comes first.
        if moments := self._by_moments(frequency):
            if torus := self._instead_of(moments, rung):
                return torus
            if self._green.rounding and self._green.rounding.is_harmless(rung):
                return moments
        return self._instead_of(products, rung) or products

    def _instead_of(self, rival: Route, rung: int) -> Route | None:
        """A torus, if one is cheaper."""
        if not self._tries_tori:
            return None
        return self._repeated(rung, rival) or self._by_torus(rung, rival)

    def _by_moments(self, frequency: float) -> Route | None:
        propagator = self._propagator
        if not self._numerators:
            return None
        sides, usual = (
            trapezoid_sides(propagator, self._reach, frequency)[:-1],
            _USUAL_LINES[propagator.dimension],
        )
        assert self._green.rational
        degree = min(propagator.orbitals, int(self._green.rational.denominator_hops[-1]) + _LEAST_DEGREE)
        flops = self._numerators.flops + _FLOPS_OF_LINE * degree**2 * min(prod(sides), usual)
        if prod(sides) <= usual:
            return Route(Way.EVEN_LINES, frequency, flops, sides)
        # With one orbital the products are moments already.
        return Route(Way.ADAPTIVE_LINES if propagator.orbitals > 1 else Way.PRODUCTS, frequency, flops)

    def _repeated(self, rung: int, rival: Route) -> Route | None:
        """Below the end of its flow, a check takes ω S as constant where a larger table would be needed.

        Only the error bar, and the tail of a smooth cutoff, go that far down.
        """
        if rung >= 0 or not self._green.rungs.end:
            return None
        above = self.of(rung + 1)
        if above.table is None or above.table.size <= _SMALL_TABLE:
            return None
        return replace(
            above, frequency=rival.frequency, factor=above.factor * above.frequency / rival.frequency
        )

    def _by_torus(self, rung: int, rival: Route) -> Route | None:
        tori, propagator = self._green.tori, self._propagator
        most_cells = rival.flops / self._flops_of_cell
        if not self._large_tables:
            most_cells = min(most_cells, _SMALL_TABLE / len(propagator.legs) ** 2)
        # The size follows from the table above. If there is none, a bound tells whether to make it.
        if rung < self._green.broad_rung and self.of(rung + 1).table is None:
            bound = (
                prod(trapezoid_sides(propagator, self._reach, rival.frequency))
                / _PESSIMISM**propagator.dimension
            )
            if tori.cells_for(bound) > most_cells:
                return None
        sides = tori.sides(rung, self._reach)
        if sides is None or prod(sides) > most_cells:
            return None
        flops = self._flops_of_cell * prod(sides)
        return Route(Way.TORUS, rival.frequency, flops, sides, tori.table(rung, sides))


class LoopIntegrals:
    """A key has the flat `elements` (a a', b b') of G and of B, and the `steps` δ."""

    def __init__(self, green: RungGreen, elements: NDArray, steps: NDArray) -> None:
        self._propagator, self._rational = green.propagator, green.rational
        self._elements, self._steps, self._reach = elements, steps, abs(steps).max(axis=0)
        self.keys, self.first_edges, self._moments = len(elements), np.empty(0), None
        if green.propagator.dimension:
            self._set_up_products()
        if green.rational and has_few_moments(green.rational, self._reach):
            self._moments = RationalIntegrals(
                green.propagator.orbitals, green.rational.numerator_hops, elements, steps
            )
        numerators = self._moments.numerators if self._moments else None
        self.routes = Routes(green, len(elements), self._reach, numerators)

    def _set_up_products(self) -> None:
        reach, n, legs = self._reach, self._propagator.orbitals, self._propagator.legs
        elements, matrix = (legs[:, None] * n + legs).ravel()[self._elements], n * n
        codes, pair_of = np.unique(elements[:, 0] * matrix + elements[:, 1], return_inverse=True)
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
        propagator, hamiltonian = self._propagator, self._propagator.hoppings.sum(axis=0)
        green = np.linalg.inv(
            (propagator.mu + 1j * route.frequency) * np.eye(propagator.orbitals) - hamiltonian
        )
        green = green[np.ix_(propagator.legs, propagator.legs)]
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
        propagator, n, frequency = self._propagator, self._propagator.orbitals, route.frequency
        hops = np.abs(propagator.cells).max(axis=0)
        inverse = np.zeros((*(2 * hops + 1), n, n), complex)
        inverse[tuple((hops + propagator.cells).T)] = -propagator.hoppings
        inverse[tuple(hops)] += (propagator.mu + 1j * frequency) * np.eye(n)
        values, edges = self._products(task.factors(inverse[None])[0], task.edges, task.tolerance / frequency)
        return values.take(self._places, axis=1), edges
