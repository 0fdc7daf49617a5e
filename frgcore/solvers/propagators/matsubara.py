"""A few frequencies that stand in for a Matsubara sum.

The bare susceptibilities at a temperature T are differences of tanh(ε/2T). So any poles that fit this
function replace the sum over n ≥ 0.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.propagators.bare import BarePropagator

_RATIO = 2.2  # of neighbouring poles, after the true first two at πT and 3πT
_LEAST_REACH = 10.0  # of the fit, in ε/T
_FIRST_SAMPLE, _SAMPLES_PER_POLE = 0.03, 40  # in ε/T; below it both sides are linear in ε
_BEYOND_BANDS = 1.1  # the band edges are found on a mesh, and may lie a little further out


def poles(temperature: float, energy: float) -> tuple[NDArray, NDArray]:
    """ω_j and w_j with tanh(ε/2T) = 2/π Σ_j w_j ε / (ε² + ω_j²) for |ε| up to `energy`."""
    reach = max(energy / temperature, _LEAST_REACH)
    powers = np.arange(np.log(reach / 2) / np.log(_RATIO))
    y = np.append(np.pi, 3 * np.pi * _RATIO**powers)  # ω_j / T
    x = np.geomspace(_FIRST_SAMPLE, reach, _SAMPLES_PER_POLE * len(y))[:, None]  # ε / T
    terms = 2 / np.pi * x / (x**2 + y**2) / np.tanh(x / 2)  # so that the relative error is fitted
    weights = np.linalg.lstsq(terms, np.ones(len(x)))[0]
    return temperature * y, temperature * weights


def poles_for(propagator: BarePropagator, temperature: float) -> tuple[NDArray, NDArray]:
    """`poles` that cover the propagator's bands."""
    return poles(temperature, _BEYOND_BANDS * propagator.largest_energy)
