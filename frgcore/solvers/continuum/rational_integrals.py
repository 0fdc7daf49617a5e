"""The integral over two `rational` propagators: the `moments` of their denominators, then the numerators."""

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.continuum.integrands import Moments
from frgcore.solvers.continuum.moments import Numerators, moments_on_even_lines
from frgcore.solvers.continuum.rational import Polynomials, RationalGreen
from frgcore.solvers.continuum.task import Edges, Task
from frgcore.solvers.continuum.zone import ZoneIntegral

_MOST_MOMENTS = {2: 5_000, 3: 100_000}  # by dimension


def has_few_moments(green: RationalGreen, reach: NDArray) -> bool:
    return bool(np.prod(2 * Moments(reach, green.numerator_hops).orders + 1) <= _MOST_MOMENTS[len(reach)])


class RationalIntegrals:
    """A key has the flat `elements` (a a', b b') of G and of B, and the `steps` δ."""

    def __init__(self, green: RationalGreen, elements: NDArray, steps: NDArray) -> None:
        self._reach, self._orbitals = abs(steps).max(axis=0), green.orbitals
        moments = Moments(self._reach, green.numerator_hops)
        self._zone, self._orders = ZoneIntegral(moments), moments.orders.tolist()
        self.numerators = Numerators(green.orbitals, elements, steps, green.numerator_hops)

    def on_even_lines(self, green: list[Polynomials], sides: list[tuple[int, ...]], task: Task) -> NDArray:
        """S[rung, integral, key], with `sides[rung]` lines along the axes but the last."""
        denominators = task.factors(np.array([each.denominator for each in green])[..., None, None])
        moments = moments_on_even_lines(denominators[..., 0, 0], sides, int(self._reach[-1]), self._orders)
        return self._with_numerators(moments, green, task)

    def on_adaptive_lines(self, green: Polynomials, frequency: float, task: Task) -> tuple[NDArray, Edges]:
        """S[integral, key], and the panels that it needed."""
        *outer, last = (2 * order + 1 for order in self._orders)
        scalars = np.stack([green.denominator, green.trace], axis=-1)[None, ..., None, None]
        values, edges = self._zone(task.factors(scalars)[0], task.edges, task.tolerance / frequency)
        moments = values.reshape(len(task.q), *outer, -1)[..., :last].reshape(1, len(task.q), -1)
        return self._with_numerators(moments, [green], task)[0], edges

    def _with_numerators(self, moments: NDArray, green: list[Polynomials], task: Task) -> NDArray:
        """S[rung, integral, key], from M[rung, integral, flat m]."""
        if self._orbitals == 1:  # its numerator is 1
            return moments.take(self.numerators.places, axis=-1)
        out = []
        for of_rung, polynomials in zip(moments, green):
            numerators = task.factors(polynomials.numerator[None])[0]
            out.append(self.numerators(of_rung, numerators[:, 0], numerators[0, 1]))
        return np.array(out)
