"""Errors of Λc, from how far it moves in variants of a flow that riders can replay."""

from math import log

from frgcore.solvers.continuum.contest import Contest

# Riders see longer bonds in their own channel only. Those in the other channels, and still longer ones, make
# the whole shift up to about this many times larger. Calibrated by benchmarks/error_bars.py.
_BOND_FACTOR = 4.0

_DEEPEST = 1e-3  # of Λc: how far down a variant of the flow is followed


def shift(variant: Contest, scale: float) -> float:
    """|Δ ln Λc| between a variant of a flow and the flow itself, which diverged at `scale`."""
    lowest = _DEEPEST * scale
    return abs(log((variant.crossing(lowest) or lowest) / scale))


def bond_error(longer: Contest, scale: float) -> float:
    return _BOND_FACTOR * shift(longer, scale)
