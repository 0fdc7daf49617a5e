"""The frequencies on which riders keep their sharp loops, and the sums that make other loops of them."""

from collections.abc import Sequence
from functools import lru_cache
from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.solvers.regulators import REGULATORS, regulator_of
from frgcore.solvers.regulators.sharp import OneSided, Sharp

GAUSS = (0.5 - sqrt(3) / 6, 0.5 + sqrt(3) / 6)  # the two nodes on [0, 1]
_STEPS_KEPT = 1024
_CLOSER = 0.75  # makes up for the larger error of interpolating from one side


class Sums(NamedTuple):
    """Σ_j weights[sum, j] L_sharp(rung j), over ascending `rungs`."""

    rungs: range
    weights: NDArray


class Rungs:
    """The rung j has the frequency ω_j = exp(j spacing).

    A check knows the `end` of its flow. Then the rung 0 lies there, and the sharp cutoff interpolates from
    above. That spares the two lowest rungs, which cost most.
    """

    def __init__(self, flow: Flow, end: float = 0.0) -> None:
        self.end, self._unit = end, end or 1.0
        self.spacing = REGULATORS[flow.regulator].widest_spacing
        if end and REGULATORS[flow.regulator].single_frequency:
            self.spacing *= _CLOSER
        self._sharp = (OneSided if end else Sharp)(flow, self.spacing)
        regulator = regulator_of(flow, self.spacing)
        self._regulator = self._sharp if regulator.single_frequency else regulator
        self.halves = lru_cache(maxsize=_STEPS_KEPT)(self._halves)
        self.growth = lru_cache(maxsize=_STEPS_KEPT)(self._growth)

    def frequency(self, rung: int) -> float:
        return self._unit * exp(rung * self.spacing)

    def nearest(self, frequency: float) -> int:
        return round(log(frequency / self._unit) / self.spacing)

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
        """∫ L dΛ over each half of the step from the upper scale to the lower, by Gauss's rule in ln Λ."""
        length = log(lower / upper) / 2
        scales = upper * np.exp(length * np.add.outer([0, 1], GAUSS).ravel())
        factors = np.eye(2).repeat(len(GAUSS), axis=1) * scales * length / len(GAUSS)
        return _merged([self._regulator(scale / self._unit) for scale in scales], factors)


def _merged(loops: Sequence[tuple[NDArray, NDArray]], factors: NDArray) -> Sums:
    """Σ_i factors[sum, i] loops[i], with each loop given by its rungs and weights."""
    first, last = min(int(rungs[0]) for rungs, _ in loops), max(int(rungs[-1]) for rungs, _ in loops)
    dense = np.zeros((len(loops), last + 1 - first))
    for row, (rungs, weights) in zip(dense, loops):
        row[rungs - first] = weights
    return Sums(range(first, last + 1), factors @ dense)
