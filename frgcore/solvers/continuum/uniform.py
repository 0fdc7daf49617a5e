"""The trapezoid rule over the zone, which is cheap at high frequencies.

It errs by exp(−side y), with y the distance of the nearest pole from the real axis.
"""

from functools import lru_cache
from math import asinh, ceil

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.propagators.bare import BarePropagator

_DIGITS = 9.0  # N y, with a y that is a lower bound
_SAME_POSITION = 1e-9  # in cells


def trapezoid_sides(propagator: BarePropagator, reach: NDArray, frequency: float) -> tuple[int, ...]:
    """The points that each axis needs for the plane waves up to `reach`."""
    strengths, sites, sides = (
        np.linalg.norm(propagator.hoppings, ord=2, axis=(1, 2)),
        propagator.positions,
        [],
    )
    for cells, positions, most in zip(propagator.cells.T, sites.T, reach):
        side = _side(abs(cells) @ strengths, max(abs(cells).max(), 1), frequency)
        if np.ptp(positions) > _SAME_POSITION:  # in a large cell, a hop to the next one is a short way
            ways = abs(cells[:, None, None] + positions - positions[:, None]) * (propagator.hoppings != 0)
            velocity = float(np.linalg.norm((ways * abs(propagator.hoppings)).sum(axis=0), ord=2))
            side = min(side, _side(velocity, ways.max(), frequency) + 2 * ceil(np.ptp(positions)))
        sides.append(int(most) + side)
    return tuple(sides)


def _side(velocity: float, longest_hop: float, frequency: float) -> int:
    """H(p + iy) − H(p) is smaller than velocity · sinh(hop y) / hop, and must make up for iω."""
    return ceil(_DIGITS * longest_hop / asinh(longest_hop * frequency / velocity)) if velocity else 1


@lru_cache(maxsize=256)
def plane_waves(side: int, most: int) -> NDArray:
    """exp(2πi δ p), (δ, point)."""
    return np.exp(2j * np.pi / side * np.arange(-most, most + 1)[:, None] * np.arange(side))
