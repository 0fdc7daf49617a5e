"""Every regulator's loop is a weighted sum of sharp ones, so a solver needs to know only those.

    L(Λ) = Σ_j w_j(Λ) L_sharp(ω_j),        ω_j = exp(j h)

L_sharp(ω) is the loop of the sharp cutoff at Λ = ω: the product of two bare propagators at ±ω.

Loops do not depend on the vertex, and are analytic in ln ω within |Im ln ω| < π/2. So they are computed at
these fixed frequencies, the *rungs* j, and kept. A few rungs around Λ serve every scale.

For a smooth cutoff G → θ(ω, Λ) G, the weight is the trapezoid rule's: w_j = −h ω_j ∂θ²/∂Λ.
"""

from abc import ABC, abstractmethod
from math import floor, log

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow

_SPARE_RUNGS = 4  # so that a step which is tried again finds its loops


class Regulator(ABC):
    """A subclass says which rungs take part (`_rungs_for`), with which `_weights`, and gives its `step`.

    The `spacing` h follows the flow's tolerance unless it is given. The channels that `mesh: auto` follows
    off the mesh need less accuracy, and give `widest_spacing`.
    """

    single_frequency = False  # whether L(Λ) is L_sharp(Λ) itself
    cuts_frequencies = True  # whether it is a factor θ_Λ(ω) on G₀, so that χ only grows as Λ falls
    has_self_energy = False  # whether `dressed/frequencies.py` knows its θ
    widest_spacing = 0.6  # that still gives Λc to a part in a thousand

    def __init__(self, flow: Flow, spacing: float | None = None) -> None:
        self.spacing, self._offsets = self._rungs_for(flow, spacing)
        self.direct = self.single_frequency and flow.integrator == "euler"  # exact, with no rungs
        self.capacity = 1 if self.direct else len(self._offsets) + _SPARE_RUNGS  # sharp loops to keep

    def __call__(self, scale: float) -> tuple[NDArray, NDArray]:
        """The rungs j, ascending, and their dimensionless weights w_j."""
        position = log(scale) / self.spacing
        rungs = floor(position) + self._offsets
        return rungs, self._weights(np.exp(rungs * self.spacing) / scale, position - floor(position))

    def lowest_rung(self, scale: float) -> int:
        return floor(log(scale) / self.spacing) + int(self._offsets[0])

    def mesh_scale(self, frequency: float, scale: float) -> float:
        """The scale that the fine mesh of a rung must resolve."""
        return frequency

    @staticmethod
    @abstractmethod
    def step(x: NDArray) -> NDArray:
        """g(x) at x = ε / Λ, which tends to ½ sign ε as Λ → 0.

        The flow down to Λ has summed χ = (g(ε) − g(ε')) / (ε − ε') between two levels.
        """

    @abstractmethod
    def _rungs_for(self, flow: Flow, spacing: float | None) -> tuple[float, NDArray]:
        """The spacing h, which is the given one if there is one, and the rungs that take part.

        Those are ascending integers, with 0 for the last rung below Λ.
        """

    @abstractmethod
    def _weights(self, ratios: NDArray, fraction: float) -> NDArray:
        """The w_j of those rungs, from their ω_j / Λ. Λ lies this `fraction` of h above the rung 0."""
