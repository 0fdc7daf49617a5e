"""The Fermi level that gives a filling, at zero temperature and independent of the flow's mesh."""

import numpy as np
from numpy.typing import NDArray

from frgcore.model.bands.spectrum import States, cell_extremes, energies_on, extrapolated, zone_shape
from frgcore.model.couplings import box
from frgcore.model.model import Model

_WHOLE = 1e-5  # a filling this close to a whole number of bands fills them, as 0.33333 does one of three

# Shares of the bandwidth.
_RESOLUTION = 1e-9  # of the Fermi level
_TOUCHING = 1e-7  # bands that overlap by less only touch
_ROUNDING = 1e-14

# The search for a band's edge ends where the band is flat to rounding, or the step in reduced k is this fine.
_FLAT, _FINEST_STEP = 100, 1e-13
_SEARCH_STEPS = 400
_TOP, _BOTTOM = 1, -1


def level_at(model: Model, filling: float) -> float:
    """μ relative to the model's own: mid-gap in an insulator, on the level of a partly filled shell.

    `filling` is the occupied share of all states, from 0 to 1.
    """
    energies = energies_on(model, zone_shape(model))
    partly_filled = min(int(filling * model.orbitals), model.orbitals - 1)
    full = round(filling * model.orbitals)
    fills_whole_bands = abs(filling - full / model.orbitals) < _WHOLE
    if not model.dimension:
        around = [full - 1, full] if fills_whole_bands else [partly_filled]
        return float(energies[np.clip(around, 0, model.orbitals - 1)].mean())
    if fills_whole_bands:
        level = _mid_gap(model, energies, full)
        if level is not None:
            return level
    every_other_point = (slice(None, None, 2),) * model.dimension
    fine, coarse = _bisected(energies, filling), _bisected(energies[every_other_point], filling)
    # The error is quadratic in the spacing, except at a flat band or a band edge: so stay in the band.
    band = energies[..., partly_filled]
    return float(np.clip(extrapolated(fine, coarse), min(fine, band.min()), max(fine, band.max())))


def _bisected(energies: NDArray, filling: float) -> float:
    """The energy below which the tetrahedron method counts `filling`, for energies (*mesh, bands)."""
    # It lies between the levels that result if each cell's states all had its lowest, or highest, energy.
    low, high = (float(np.quantile(edge, filling, method="inverted_cdf")) for edge in cell_extremes(energies))
    states = States.between(energies, low, high)
    resolution = _RESOLUTION * np.ptp(energies) + _ROUNDING * np.abs(energies).max()
    while high - low > resolution:
        middle = (low + high) / 2
        if states.filling(middle) < filling:
            low = middle
        else:
            high = middle
        states = states.narrowed(low - resolution, high + resolution)
    # A level on the mesh is a flat band or a point of symmetry, and exact.
    exact = states.corners[(states.corners >= low - resolution) & (states.corners <= high + resolution)]
    return float(np.median(exact)) if len(exact) else (low + high) / 2


def _mid_gap(model: Model, energies: NDArray, full: int) -> float | None:
    """Halfway between `full` bands and the rest, unless they overlap. Touching bands give their node."""
    if full == 0:
        return _band_edge(model, energies, 0, _BOTTOM)
    if full == model.orbitals:
        return _band_edge(model, energies, full - 1, _TOP)
    slack = _TOUCHING * np.ptp(energies)
    if energies[..., full - 1].max() > energies[..., full].min() + slack:
        return None
    valence = _band_edge(model, energies, full - 1, _TOP)
    conduction = _band_edge(model, energies, full, _BOTTOM)
    if valence > conduction + slack:  # they overlap between the mesh's points
        return None
    return (valence + conduction) / 2


def _band_edge(model: Model, energies: NDArray, band: int, sign: int) -> float:
    """The top or bottom of a band: climb sign × energy from the best mesh point, in ever smaller steps."""
    values = sign * energies[..., band]
    spacing = 1 / np.array(values.shape)
    k = np.array(np.unravel_index(values.argmax(), values.shape)) * spacing
    best, noise = values.max(), _ROUNDING * np.ptp(energies)
    steps = box([-1] * model.dimension, [1] * model.dimension)
    for _ in range(_SEARCH_STEPS):
        trial = sign * model.energies(k + steps * spacing)[:, band]
        if trial.max() > best + noise:
            k, best = k + steps[trial.argmax()] * spacing, trial.max()
        elif np.ptp(trial) > _FLAT * noise and spacing.max() > _FINEST_STEP:
            spacing /= 3
        else:
            break
    return float(sign * best)
