"""The Fermi level that gives a filling, at zero temperature and independent of the flow's mesh."""

import numpy as np
from numpy.typing import NDArray

from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.spectrum import States, cell_extremes, energies_on, zone_shape

_WHOLE = 1e-5  # a filling this close to a whole number of bands fills them, as 0.33333 does one of three


def level_at(model: Model, filling: float) -> float:
    """μ relative to the model's own: mid-gap in an insulator, on the level of a partly filled shell."""
    energies = energies_on(model, zone_shape(model))
    bands, full = filling * model.orbitals, round(filling * model.orbitals)
    whole = abs(filling - full / model.orbitals) < _WHOLE
    if not model.dimension:
        around = np.clip([full - 1, full] if whole else [int(bands)], 0, model.orbitals - 1)
        return float(energies[around].mean())
    if whole and (level := _mid_gap(model, energies, full)) is not None:
        return level
    fine = _counted(energies, filling)
    coarse = _counted(energies[(slice(None, None, 2),) * model.dimension], filling)
    # The error is quadratic in the spacing, except at a flat band or a band edge: so stay in the band.
    band = energies[..., min(int(bands), model.orbitals - 1)]
    return float(np.clip(fine + (fine - coarse) / 3, min(fine, band.min()), max(fine, band.max())))


def _counted(energies: NDArray, filling: float) -> float:
    low, high = (float(np.quantile(edge, filling, method="inverted_cdf")) for edge in cell_extremes(energies))
    states = States.between(energies, low, high)
    resolution = 1e-9 * np.ptp(energies) + 1e-14 * np.abs(energies).max()
    while high - low > resolution:
        middle = (low + high) / 2
        low, high = (middle, high) if states.filling(middle) < filling else (low, middle)
        states = states.narrowed(low - resolution, high + resolution)
    # A level on the mesh is a flat band or a point of symmetry, and exact.
    exact = states.corners[(states.corners >= low - resolution) & (states.corners <= high + resolution)]
    return float(np.median(exact)) if len(exact) else (low + high) / 2


def _mid_gap(model: Model, energies: NDArray, full: int) -> float | None:
    """Halfway between `full` bands and the rest, unless they overlap. Touching bands give their node."""
    sides = [(band, sign) for band, sign in ((full - 1, 1), (full, -1)) if 0 <= band < model.orbitals]
    slack = 1e-7 * np.ptp(energies)
    if len(sides) == 2 and energies[..., full - 1].max() > energies[..., full].min() + slack:
        return None
    edges = [_band_edge(model, energies, band, sign) for band, sign in sides]
    return None if edges[0] > edges[-1] + slack else float(np.mean(edges))


def _band_edge(model: Model, energies: NDArray, band: int, sign: int) -> float:
    """The top (sign 1) or bottom (−1) of a band, by a pattern search from the best mesh point."""
    values = sign * energies[..., band]
    spacing = 1 / np.array(values.shape)
    k, best = np.array(np.unravel_index(values.argmax(), values.shape)) * spacing, values.max()
    steps, noise = box([-1] * model.dimension, [1] * model.dimension), 1e-14 * np.ptp(energies)
    for _ in range(400):
        trial = sign * model.energies(k + steps * spacing)[:, band]
        if trial.max() > best + noise:
            k, best = k + steps[trial.argmax()] * spacing, trial.max()
        elif np.ptp(trial) > 100 * noise and spacing.max() > 1e-13:
            spacing /= 3
        else:
            break
    return float(sign * best)
