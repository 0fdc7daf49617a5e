"""Errors of Λc, from how far it moves in variants of a flow that riders can replay."""

from math import log

from frgcore.solvers.continuum.branches import Branch
from frgcore.solvers.continuum.contest import Contest

# Riders see longer bonds in their own channel only. Those in the other channels, and still longer ones, make
# the whole shift up to about this many times larger. Pairing depends mostly on its own bonds.
# Calibrated by benchmarks/error_bars.py.
_BOND_FACTOR, _BOND_FACTOR_OF_PAIRS = 4.0, 2.0

_DEEPEST = 1e-3  # of Λc: how far down a variant of the flow is followed


def shift(variant: Contest, scale: float) -> float:
    """|Δ ln Λc| between a variant of a flow and the flow itself, which diverged at `scale`."""
    lowest = _DEEPEST * scale
    return abs(log((variant.crossing(lowest) or lowest) / scale))


def bond_error(longer: Contest, scale: float, branch: Branch) -> float:
    """`branch` is the one that diverged in the flow itself."""
    return (_BOND_FACTOR_OF_PAIRS if branch.pairing else _BOND_FACTOR) * shift(longer, scale)
