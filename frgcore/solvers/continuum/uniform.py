"""The integral of `zone` on a uniform mesh, which is cheaper at high frequencies.

The trapezoid rule errs by exp(−N y), with y the distance of the nearest pole from the real axis.
"""

from math import asinh, ceil

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model

_DIGITS = 10.0  # N y, with a y that is a lower bound


def uniform_sides(model: Model, reach: NDArray, frequency: float) -> tuple[int, ...]:
    """The points that each axis needs for the plane waves up to `reach`."""
    strengths, sides = np.linalg.norm(model.hoppings, ord=2, axis=(1, 2)), []
    for steps, most in zip(np.abs(model.cells).T, reach):
        velocity, hops = steps @ strengths, max(steps.max(), 1)
        # H(p + iy) − H(p) is smaller than velocity · sinh(hops y) / hops, and must make up for iω.
        extra = ceil(_DIGITS * hops / asinh(hops * frequency / velocity)) if velocity else 1
        sides.append(int(most) + extra)
    return tuple(sides)


def on_uniform_mesh(terms: NDArray, pairs: NDArray, reach: NDArray, sides: tuple[int, ...]) -> NDArray:
    """S for one integral, laid out as `ZoneIntegral` does, from its `terms[A or B, r…, n, n]`."""

    def waves(side: int, most: int) -> NDArray:
        return np.exp(2j * np.pi * np.outer(np.arange(side) / side, np.arange(-most, most + 1)))

    for axis, side in enumerate(sides, start=1):
        terms = np.moveaxis(np.tensordot(waves(side, terms.shape[axis] // 2), terms, (1, axis)), 0, axis)
    first, second = np.linalg.inv(terms).reshape(2, *sides, -1)
    planes = []
    for one, other in zip(first, second):  # plane by plane, since there can be many pairs
        plane = one[..., pairs[:, 0]] * other[..., pairs[:, 1]]
        for side, most in zip(sides[1:], reach[1:]):
            plane = np.tensordot(plane, waves(side, most) / side, (0, 0))
        planes.append(plane)
    total = np.tensordot(waves(sides[0], reach[0]) / sides[0], planes, (0, 0))  # (δ₁, pair, δ₂, …)
    return np.moveaxis(total, 1, -2).ravel()
