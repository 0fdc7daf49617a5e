"""A few frequencies that stand in for a Matsubara sum.

The bare susceptibilities at a temperature T are differences of tanh(ε/2T). So any poles that fit this
function replace the sum over n ≥ 0.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model


def poles(temperature: float, energy: float) -> tuple[NDArray, NDArray]:
    """ω_j and w_j with tanh(ε/2T) = 2/π Σ_j w_j ε / (ε² + ω_j²) for |ε| up to `energy`."""
    reach = max(energy / temperature, 10.0)
    frequencies = np.append(np.pi, 3 * np.pi * 2.2 ** np.arange(np.log(reach / 2) / np.log(2.2)))
    x = np.geomspace(0.03, reach, 40 * len(frequencies))[:, None]
    terms = 2 / np.pi * x / (x**2 + frequencies**2) / np.tanh(x / 2)
    return temperature * frequencies, temperature * np.linalg.lstsq(terms, np.ones(len(x)))[0]


def poles_for(model: Model, temperature: float) -> tuple[NDArray, NDArray]:
    """`poles` that cover the model's bands."""
    return poles(temperature, 1.1 * np.abs(model.band_edges()).max())
