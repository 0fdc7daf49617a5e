"""Errors of Λc, from how far it moves in variants of a flow that riders can replay."""

from math import log

from frgcore.solvers.continuum.contest import Contest

# Bonds beyond the longer ones, and the longer bonds of the other channels, add about this much again.
# Calibrated by benchmarks/error_bars.py.
_BOND_FACTOR = 1.0

_DEEPEST = 1e-3  # of Λc: how far down a variant of the flow is followed


def shift(variant: Contest, scale: float) -> float:
    """|Δ ln Λc| between a variant of a flow and the flow itself, which diverged at `scale`."""
    lowest = _DEEPEST * scale
    return abs(log((variant.crossing(lowest) or lowest) / scale))


def bond_error(longer: Contest, scale: float) -> float:
    return _BOND_FACTOR * shift(longer, scale)
