"""The van Hove level: the saddle point of a band whose filling is closest to one half."""

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError
from frgcore.model.bands.spectrum import States, energies_on, zone_shape
from frgcore.model.couplings import box
from frgcore.model.model import Model

_STEP = 2e-5  # of the finite differences, in reduced momentum
_TIE = 0.004  # fillings closer than this count as equal
_FLAT_BAND = 1e-9  # of the largest hopping

# Newton's method starts from each point of a mesh with this side, by dimension.
_SIDES = {2: 24, 3: 12}
_NEWTON_STEPS = 40
_LONGEST_STEP = 1.5  # in spacings of that mesh; what lies further is found from another point
_SHORTEST_STEP = 1e-11  # in reduced momentum
_SINGULAR = 1e-5  # of the largest curvature: no step is taken along a flatter direction

# Shares of the bandwidth, with derivatives by reduced momenta.
_SAME_LEVEL = 1e-8
_NO_SLOPE = 1e-7
_NO_CURVATURE = 1e-4
_KINK = 0.1  # the change of a curvature with the step of the differences


def van_hove_level(model: Model) -> float:
    """Relative to the model's own μ. Of two saddles equally far from half filling, the upper."""
    energies = energies_on(model, zone_shape(model, share=0.1))
    width = np.ptp(energies)
    levels, slopes = _saddles(model, width)
    if not len(levels):
        raise InputError("mu: van_hove: no band of this model has a saddle point; give a number or filling")
    # Each saddle is found many times, and most precisely where the least slope remains.
    order = np.argsort(levels)
    groups = np.split(order, np.flatnonzero(np.diff(levels[order]) > _SAME_LEVEL * width) + 1)
    levels = levels[[group[slopes[group].argmin()] for group in groups]]
    fillings = np.array([States.between(energies, level, level).filling(level) for level in levels])
    from_half = abs(fillings - 0.5)
    return float(levels[from_half <= from_half.min() + _TIE].max())


def _saddles(model: Model, width: float) -> NDArray:
    """Energies and remaining slopes (2, found), by Newton's method for ∇ε = 0 in each dispersive band."""
    shape = np.full(model.dimension, _SIDES[model.dimension])
    mesh = box(np.zeros_like(shape), shape - 1) / shape
    band_widths = np.ptp(model.energies(mesh), axis=0)
    dispersive = np.flatnonzero(band_widths > _FLAT_BAND * np.abs(model.hoppings).max())
    point, band = (index.ravel() for index in np.meshgrid(np.arange(len(mesh)), dispersive))
    k, found = mesh[point], [np.zeros((2, 0))]
    for _ in range(_NEWTON_STEPS):
        if not len(k):
            break
        energy, gradient, hessian = _derivatives(model, k, band, _STEP)
        slope = np.abs(gradient).max(axis=1)
        arrived = slope < _NO_SLOPE * width
        saddle = _is_saddle(model, k[arrived], band[arrived], hessian[arrived], width)
        found.append(np.array([energy, slope])[:, arrived][:, saddle])

        step = -(np.linalg.pinv(hessian, rcond=_SINGULAR, hermitian=True) @ gradient[..., None])[..., 0]
        stays_near = np.abs(step * shape).max(axis=1) < _LONGEST_STEP
        moves = np.abs(step).max(axis=1) > _SHORTEST_STEP
        going = ~arrived & stays_near & moves
        k, band = (k + step)[going], band[going]
    return np.concatenate(found, axis=1)


def _is_saddle(model: Model, k: NDArray, band: NDArray, hessian: NDArray, width: float) -> NDArray:
    """Curvatures of both signs; in 2D a vanishing one also makes the density of states diverge."""
    # Where bands cross, the apparent curvature depends on the step.
    _, _, with_wider_step = _derivatives(model, k, band, 2 * _STEP)
    smooth = np.abs(hessian - with_wider_step).max(axis=(1, 2)) < _KINK * width
    curvatures = np.linalg.eigvalsh(hessian)
    lowest, highest, zero = curvatures[:, 0], curvatures[:, -1], _NO_CURVATURE * width
    if model.dimension == 2:
        return smooth & (lowest < zero) & (highest > -zero)
    return smooth & (lowest < -zero) & (highest > zero)


def _derivatives(model: Model, k: NDArray, band: NDArray, step: float) -> tuple[NDArray, NDArray, NDArray]:
    """ε (m,), ∇ε (m, d) and ∇∇ε (m, d, d) of band[n] at k[n], by central differences."""
    d = model.dimension
    points, shared = np.unique(k, axis=0, return_inverse=True)

    def at(offset: NDArray) -> NDArray:
        return model.energies(points + step * offset)[shared.ravel(), band]

    axes, centre = np.eye(d), at(np.zeros(d))
    ahead, behind = np.array([at(x) for x in axes]), np.array([at(-x) for x in axes])
    hessian = np.zeros((len(k), d, d))
    hessian[:, range(d), range(d)] = (ahead + behind - 2 * centre).T
    for a, b in zip(*np.triu_indices(d, 1)):
        x, y = axes[a], axes[b]
        hessian[:, a, b] = hessian[:, b, a] = (at(x + y) + at(-x - y) - at(x - y) - at(y - x)) / 4
    return centre, (ahead - behind).T / (2 * step), hessian / step**2
