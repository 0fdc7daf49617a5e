"""The van Hove level: the saddle point of a band whose filling is closest to one half."""

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.spectrum import States, energies_on, zone_shape

_STEP = 2e-5  # of the finite differences, in reduced momentum
_TIE = 0.004  # fillings closer than this count as equal


def van_hove_level(model: Model) -> float:
    """Relative to the model's own μ. Of two saddles equally far from half filling, the upper."""
    energies = energies_on(model, zone_shape(model, share=0.1))
    width = np.ptp(energies)
    levels, slopes = _saddles(model, width)
    if not len(levels):
        raise InputError("mu: van_hove: no band of this model has a saddle point; give a number or filling")
    order = np.argsort(levels)
    groups = np.split(order, np.flatnonzero(np.diff(levels[order]) > 1e-8 * width) + 1)
    levels = levels[[group[slopes[group].argmin()] for group in groups]]
    away = np.array([abs(States.between(energies, e, e).filling(e) - 0.5) for e in levels])
    return float(levels[away <= away.min() + _TIE].max())


def _saddles(model: Model, width: float) -> NDArray:
    """Energies and remaining slopes, by Newton's method from every mesh point of each dispersive band."""
    shape = np.array([24 if model.dimension == 2 else 12] * model.dimension)
    mesh = box(0 * shape, shape - 1) / shape
    dispersive = np.flatnonzero(np.ptp(model.energies(mesh), axis=0) > 1e-9 * np.abs(model.hoppings).max())
    point, band = (index.ravel() for index in np.meshgrid(np.arange(len(mesh)), dispersive))
    k, found = mesh[point], [np.zeros((2, 0))]
    for _ in range(40):
        if not len(k):
            break
        energy, gradient, hessian = _derivatives(model, k, band, _STEP)
        slope = np.abs(gradient).max(axis=1)
        flat = slope < 1e-7 * width
        saddle = _is_saddle(model, k[flat], band[flat], hessian[flat], width)
        found.append(np.array([energy, slope])[:, flat][:, saddle])
        step = -(np.linalg.pinv(hessian, rcond=1e-5, hermitian=True) @ gradient[..., None])[..., 0]
        going = ~flat & (np.abs(step * shape).max(axis=1) < 1.5) & (np.abs(step).max(axis=1) > 1e-11)
        k, band = (k + step)[going], band[going]
    return np.concatenate(found, axis=1)


def _is_saddle(model: Model, k: NDArray, band: NDArray, hessian: NDArray, width: float) -> NDArray:
    """Curvatures of both signs; in 2D a vanishing one also makes the density of states diverge."""
    # Where bands cross, the apparent curvature depends on the step.
    smooth = np.abs(hessian - _derivatives(model, k, band, 2 * _STEP)[2]).max(axis=(1, 2)) < 0.1 * width
    curvatures = np.linalg.eigvalsh(hessian)
    margin = (1 if model.dimension == 2 else -1) * 1e-4 * width
    return smooth & (curvatures[:, 0] < margin) & (curvatures[:, -1] > -margin)


def _derivatives(model: Model, k: NDArray, band: NDArray, step: float) -> tuple[NDArray, NDArray, NDArray]:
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
