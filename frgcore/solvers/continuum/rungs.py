"""The frequencies on which loops at any q are kept, and the sums that make a flow's loops of them.

Riders step in the depth u = asinh(E / Λ). Far above the bands, the summed loops and the crosstalk grow like
1 / Λ, and far below like ln Λ. Both are nearly linear in u, so that equal steps in u have similar errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import asinh, exp, hypot, log, sinh, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.model.model import Model
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.regulators import REGULATORS, regulator_of
from frgcore.solvers.regulators.sharp import OneSided, Sharp

GAUSS = (0.5 - sqrt(3) / 6, 0.5 + sqrt(3) / 6)  # the two nodes on [0, 1]
_STEPS_KEPT = 1024
_CLOSER = 0.75  # makes up for the larger error of interpolating from one side


@dataclass(frozen=True)
class Depth:
    """`energy` is E, in the model's unit."""

    energy: float

    @classmethod
    def of(cls, model: Model, propagator: BarePropagator) -> "Depth":
        """An interaction that is stronger than the bands are wide is screened far above them.

        A phonon that is faster than that sets in far above them.
        """
        fastest = model.phonons.frequencies.max() if model.phonons else 0.0
        return cls(hypot(propagator.largest_energy, _interaction_of_a_site(model), fastest) or 1.0)

    def at(self, scale: float) -> float:
        return asinh(self.energy / scale)

    def scale_at(self, depth: float) -> float:
        return self.energy / sinh(depth)

    def between(self, upper: float, lower: float, share: float) -> float:
        """The scale at this share of the way from the upper scale to the lower."""
        return self.scale_at((1 - share) * self.at(upper) + share * self.at(lower))

    def slope(self, scale: float) -> float:
        """dΛ / du"""
        return -scale * hypot(1, scale / self.energy)


def _interaction_of_a_site(model: Model) -> float:
    """The summed magnitudes of the terms in which a site takes part, for the site with the most."""
    largest = model.interaction.strength.sum(axis=(0, 2)).max()
    if terms := model.outline:
        largest += np.bincount(terms.orbitals[:, 0], abs(terms.values)).max()
    return float(largest)


class Sums(NamedTuple):
    """Σ_j weights[sum, j] L_sharp(rung j), over ascending `rungs`."""

    rungs: range
    weights: NDArray


class Rungs:
    """The rung j has the frequency ω_j = exp(j spacing). With the `end` of a checked flow, ω_0 = end.

    The lowest rungs cost most. So for a check, and where rungs are `dear`, the sharp cutoff interpolates from
    above alone.
    """

    def __init__(self, flow: Flow, depth: Depth, end: float = 0.0, dear: bool = False) -> None:
        self.depth = depth
        self.end, self._unit, self.spacing = end, end or 1.0, REGULATORS[flow.regulator].widest_spacing
        one_sided = bool(end or dear) and REGULATORS[flow.regulator].single_frequency
        if one_sided:
            self.spacing *= _CLOSER
        self._stops_at_each = one_sided and dear
        self._sharp = (OneSided if one_sided else Sharp)(flow, self.spacing)
        regulator = regulator_of(flow, self.spacing)
        self._regulator = self._sharp if regulator.single_frequency else regulator
        self.halves = lru_cache(maxsize=_STEPS_KEPT)(self._halves)
        self.growth = lru_cache(maxsize=_STEPS_KEPT)(self._growth)

    def frequency(self, rung: int) -> float:
        return self._unit * exp(rung * self.spacing)

    def nearest(self, frequency: float) -> int:
        return round(log(frequency / self._unit) / self.spacing)

    def stops(self, upper: float, lower: float) -> list[float]:
        """Scales at which riders should end a step, lest a trial step ask for a rung that they never need."""
        rungs = range(self.nearest(lower), self.nearest(upper)) if self._stops_at_each else range(0)
        return [self.end, *(self.frequency(rung) for rung in rungs)]

    def lowest_for(self, scale: float) -> int:
        """Of those that the regulator's loop needs at this scale."""
        return self._regulator.lowest_rung(scale / self._unit)

    def sharp(self, frequencies: NDArray, weights: NDArray) -> Sums:
        """Σ_i weights[i] L_sharp(frequencies[i]), whatever the flow's regulator."""
        return _merged([self._sharp(each / self._unit) for each in frequencies], weights[None])

    def _growth(self, *scales: float) -> Sums:
        """Λ L(Λ) at each scale, by which the bare susceptibility changes with ln Λ.

        With the temperature χ falls beside a peak that is still forming, which says nothing of the peak's
        future. The sharp cutoff stands in there.
        """
        regulator = self._regulator if self._regulator.cuts_frequencies else self._sharp
        return _merged([regulator(scale / self._unit) for scale in scales], np.diag(scales))

    def _halves(self, upper: float, lower: float) -> Sums:
        """∫ L dΛ over each half of the step from the upper scale to the lower, by Gauss's rule in depth."""
        depth = self.depth
        scales = [depth.between(upper, lower, (half + node) / 2) for half in (0, 1) for node in GAUSS]
        weight = (depth.at(lower) - depth.at(upper)) / len(scales)
        factors = np.eye(2).repeat(len(GAUSS), axis=1) * [weight * depth.slope(scale) for scale in scales]
        return _merged([self._regulator(scale / self._unit) for scale in scales], factors)


def _merged(loops: Sequence[tuple[NDArray, NDArray]], factors: NDArray) -> Sums:
    """Σ_i factors[sum, i] loops[i], with each loop given by its rungs and weights."""
    first, last = min(int(rungs[0]) for rungs, _ in loops), max(int(rungs[-1]) for rungs, _ in loops)
    dense = np.zeros((len(loops), last + 1 - first))
    for row, (rungs, weights) in zip(dense, loops):
        row[rungs - first] = weights
    return Sums(range(first, last + 1), factors @ dense)
