"""The cheapest way to integrate the loops of a rung that is accurate at its frequency."""

import logging
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import prod

from numpy.typing import NDArray

from frgcore.solvers.continuum.green import Green
from frgcore.solvers.continuum.moments import Numerators
from frgcore.solvers.continuum.uniform import trapezoid_sides
from frgcore.solvers.refinements import needs_large_tables

logger = logging.getLogger("frgcore")

_USUAL_LINES = {2: 500, 3: 25_000}  # by dimension, of the panels; so many even ones cost the same
_SMALL_TABLE = 2**22  # elements
_PESSIMISM = 2  # of the bound on a torus's side, about

# Flops that take as much time, roughly.
_FLOPS_OF_LINE = 8e3  # for each orbital squared
_FLOPS_OF_PRODUCTS = {1: 4e5, 2: 2e7, 3: 3e9}  # by dimension, for each orbital cubed
_FLOPS_OF_KEY, _FLOPS_OF_ELEMENT = 20, 20  # in a cell of a torus: of a product, and of making the table
_FLOPS_OF_CALL = 5e6  # from Python
_SLOW = 1e11  # several seconds for one momentum, of which a search takes hundreds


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

    def __init__(self, green: Green, keys: int, reach: NDArray, numerators: Numerators | None) -> None:
        self._green, self._model, self._reach, self._numerators = green, green.model, reach, numerators
        self._flops_of_cell = _FLOPS_OF_KEY * keys + _FLOPS_OF_ELEMENT * green.model.orbitals**2
        self._large_tables = needs_large_tables(green.model)
        self._tries_tori = self._large_tables or (green.model.dimension > 1 and not numerators)
        self._chosen: dict[int, Route] = {}

    def of(self, rung: int) -> Route:
        if rung not in self._chosen:
            route = self._choose(rung)
            if route.flops > _SLOW and all(each.flops <= _SLOW for each in self._chosen.values()):
                logger.warning(
                    f"warning: from Λ ≈ {route.frequency:.2g} down, the loops of {self._model.orbitals} "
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
        model, frequency = self._model, self._green.rungs.frequency(rung)
        if not model.dimension:
            return Route(Way.CLUSTER, frequency, model.orbitals**3)
        products = Route(Way.PRODUCTS, frequency, _FLOPS_OF_PRODUCTS[model.dimension] * model.orbitals**3)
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
        model = self._model
        if not self._numerators:
            return None
        sides, usual = trapezoid_sides(model, self._reach, frequency)[:-1], _USUAL_LINES[model.dimension]
        flops = self._numerators.flops + _FLOPS_OF_LINE * model.orbitals**2 * min(prod(sides), usual)
        if prod(sides) <= usual:
            return Route(Way.EVEN_LINES, frequency, flops, sides)
        # With one orbital the products are moments already.
        return Route(Way.ADAPTIVE_LINES if model.orbitals > 1 else Way.PRODUCTS, frequency, flops)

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
        tori, model = self._green.tori, self._model
        most_cells = rival.flops / self._flops_of_cell
        if not self._large_tables:
            most_cells = min(most_cells, _SMALL_TABLE / model.orbitals**2)
        # The size follows from the table above. If there is none, a bound tells whether to make it.
        if rung < self._green.broad_rung and self.of(rung + 1).table is None:
            bound = prod(trapezoid_sides(model, self._reach, rival.frequency)) / _PESSIMISM**model.dimension
            if tori.cells_for(bound) > most_cells:
                return None
        sides = tori.sides(rung, self._reach)
        if sides is None or prod(sides) > most_cells:
            return None
        flops = self._flops_of_cell * prod(sides)
        return Route(Way.TORUS, rival.frequency, flops, sides, tori.table(rung, sides))
