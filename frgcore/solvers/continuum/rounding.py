"""Down to which rung the loops of the `rational` propagator keep enough digits.

Its own bound is that of the worst momentum. It is reached where bands are close all along the Fermi surface,
and is far too high where they only cross. So below that bound the effect is measured: the loops at q = 0,
where all such momenta count twice, are computed with and without further errors in the polynomials.
"""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from frgcore.parallel import world
from frgcore.solvers.continuum.rational import ROUNDING, Polynomials, RationalGreen
from frgcore.solvers.continuum.rational_integrals import RationalIntegrals
from frgcore.solvers.continuum.rungs import Rungs
from frgcore.solvers.continuum.task import Task

_HARMLESS = 0.01  # of the tolerance
_FIRST_PANELS = 8


class Rounding:
    """`tolerance` is that of ω S. Collective."""

    def __init__(self, green: RationalGreen, rungs: Rungs, tolerance: float) -> None:
        self._green, self._rungs, self._tolerance = green, rungs, tolerance
        self._edges = dict.fromkeys((True, False), [np.linspace(0, 1, _FIRST_PANELS + 1)])
        self.is_harmless = lru_cache(maxsize=None)(self._is_harmless)

    def _is_harmless(self, rung: int) -> bool:
        frequency = self._rungs.frequency(rung)
        if self._green.is_accurate_at(frequency):
            return True
        if not self.is_harmless(rung + 1):
            return False
        return world().gather(self._effect(frequency) < _HARMLESS * self._tolerance)[0]

    def _effect(self, frequency: float) -> float:
        """On ω S between the orbitals' densities. Each call goes on from the panels of the one before."""
        green, effects = self._green.at(frequency), []
        at_rest, n = np.zeros((1, green.denominator.ndim)), self._green.orbitals
        for pairing, edges in self._edges.items():
            task = Task(at_rest, pairing, edges, self._tolerance)
            plain, self._edges[pairing] = self._integrals.on_adaptive_lines(green, frequency, task)
            disturbed, _ = self._integrals.on_adaptive_lines(
                Polynomials(*map(_disturbed, green)), frequency, task
            )
            effects.append(frequency * np.linalg.norm((disturbed - plain).reshape(n, n)))
        return float(np.max(effects))

    @cached_property
    def _integrals(self) -> RationalIntegrals:
        elements = np.arange(self._green.orbitals**2)
        steps = np.zeros((len(elements), len(self._green.numerator_hops)), int)
        return RationalIntegrals(self._green, np.stack([elements, elements], axis=1), steps)


def _disturbed(coefficients: NDArray) -> NDArray:
    """With errors like those that they have already, and the same ones in every run."""
    noise = np.random.default_rng(0).normal(size=(*coefficients.shape, 2)) @ [1, 1j]
    return coefficients + ROUNDING * np.linalg.norm(coefficients) / np.linalg.norm(noise) * noise
