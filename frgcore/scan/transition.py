"""The transition temperature of a three-dimensional model, from a scan of the dynamic solver over T.

Towards a transition 1/χ falls like ln(T/Tc)^γ, and so does χ⁰/χ = 1 − λ. γ rises from the 1 of mean-field
theory to the 2 of the spherical model, in which χ feeds back on itself as it does here. So Tc lies between
two extrapolations of the lowest two temperatures. Within those, a third temperature gives γ.
"""

from math import exp, inf, nan
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import brentq

from frgcore.config.plot import is_temperature

_EXPONENTS = (1.0, 2.0)
_NEAR = 0.75  # λ at the lowest temperature, below which nothing is extrapolated


class Transition(NamedTuple):
    temperature: float = nan
    error: float = nan


def transition(
    temperatures: NDArray, eigenvalues: NDArray, errors: NDArray, labels: NDArray, diverged: NDArray
) -> Transition:
    """From λ with its error, the fluctuation's label, and whether χ has diverged, at each temperature."""
    ordered = temperatures[diverged].max(initial=0)
    usable = np.flatnonzero(np.isfinite(eigenvalues) & (temperatures > ordered))
    lowest = usable[np.argsort(temperatures[usable])][:3]
    if not len(lowest):
        return Transition()
    lowest = lowest[np.cumprod(labels[lowest] == labels[lowest[0]]).astype(bool)]
    x, y, above = np.log(temperatures[lowest]), 1 - eigenvalues[lowest], temperatures[lowest[0]]
    if len(lowest) < 2 or not y[0] < min(y[1], 1 - _NEAR):
        return Transition((ordered + above) / 2, (above - ordered) / 2) if ordered else Transition()

    def bounded(exponent: float, shift: float = 0.0) -> float:
        return float(np.clip(_zero(x[:2], y[:2] + shift * errors[lowest[:2]], exponent), ordered, above))

    best = bounded(_exponent(x, y))
    ends = [bounded(exponent, shift) for exponent in _EXPONENTS for shift in (-1, 1)]
    return Transition(
        best, max(abs(end - best) for end in ends) if np.isfinite(errors[lowest[:2]]).all() else inf
    )


def _zero(x: NDArray, y: NDArray, exponent: float) -> float:
    """The T at which the line through two points (ln T, y^(1/γ)) vanishes; 0 if it does not fall."""
    first, second = np.nan_to_num(y).clip(0, 1) ** (1 / exponent)
    return exp(x[0] - first * (x[1] - x[0]) / (second - first)) if second > first else 0.0


def _exponent(x: NDArray, y: NDArray) -> float:
    """The γ that puts three points on a line, as far as its bounds allow; with two, the middle."""
    if len(x) < 3:
        return float(np.mean(_EXPONENTS))

    def curvature(exponent: float) -> float:
        return float(np.diff(np.diff(y ** (1 / exponent)) / np.diff(x))[0])

    least, most = _EXPONENTS
    if curvature(least) <= 0:
        return least
    return most if curvature(most) >= 0 else brentq(curvature, least, most)


def with_transitions(dataset: xr.Dataset) -> xr.Dataset:
    """A scan of the dynamic solver gains them if it has three dimensions and an axis of temperatures."""
    axes = [str(name) for name in dataset.label.dims if is_temperature(str(name))]
    if not axes or dataset.sizes["component"] != 3 or "fluctuation_eigenvalue" not in dataset.data_vars:
        return dataset
    names = (axes[0], "fluctuation_eigenvalue", "fluctuation_eigenvalue_error", "fluctuation_label")
    columns = [*(dataset[name] for name in names), dataset.diverged & (dataset.state == "computed")]
    found, error = xr.apply_ufunc(
        transition, *columns, input_core_dims=[axes] * len(columns), output_core_dims=[[], []], vectorize=True
    )
    return dataset.assign(
        transition_temperature=found.drop_attrs().assign_attrs(description="where 1/χ extrapolates to 0"),
        transition_temperature_error=error.drop_attrs().assign_attrs(
            description="its error within the approximation"
        ),
    )
