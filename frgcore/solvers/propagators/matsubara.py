"""A few frequencies that stand in for a Matsubara sum.

The bare susceptibilities at a temperature T are differences of tanh(ε/2T). So any poles that fit this
function replace the sum over n ≥ 0.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.regulators import Regulator

_RATIO = 2.2  # of neighbouring poles, after the true first two at πT and 3πT
_RATIO_OF_FLOW, _LOWEST_OF_SMOOTH = 1.6, 0.1  # the same for a cutoff; and where a smooth one begins, in Λ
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


def poles_of_flow(propagator: BarePropagator, regulator: Regulator, scale: float) -> tuple[NDArray, NDArray]:
    """Likewise for the loop that a flow from infinity has summed down to this scale.

    The regulator's g(ε/Λ) takes the place of ½ tanh(ε/2T).
    """
    from scipy.optimize import nnls  # slow to import, and no flow needs it

    if not regulator.cuts_frequencies:
        return poles_for(propagator, scale)
    reach = max(_BEYOND_BANDS * propagator.largest_energy / scale, _LEAST_REACH)
    lowest = 1.0 if regulator.single_frequency else _LOWEST_OF_SMOOTH
    y = lowest * _RATIO_OF_FLOW ** np.arange(np.log(_LEAST_REACH * reach / lowest) / np.log(_RATIO_OF_FLOW))
    x = np.geomspace(_FIRST_SAMPLE, reach, _SAMPLES_PER_POLE * len(y))[:, None]
    terms = x * y / (x**2 + y**2) / (np.pi * regulator.step(x))
    return scale * y, scale * y * nnls(terms, np.ones(len(x)), maxiter=100 * len(y))[0]
