"""Errors of Λc, from how far it moves in variants of a flow that riders can replay."""

from math import log

import numpy as np

from frgcore.parallel import world
from frgcore.solvers.riders.branches import Branch
from frgcore.solvers.riders.contest import Contest

# Riders see longer bonds in their own channel only. Those in the other channels, and still longer ones, make
# the whole shift up to about this many times larger. Pairing depends mostly on its own bonds.
# Calibrated by benchmarks/error_bars.py.
_BOND_FACTOR, _BOND_FACTOR_OF_PAIRS = 4.0, 2.0

_DEEPEST = 1e-3  # of Λc: how far down a variant of the flow is followed
_ORTHOGONAL = 1e-4  # a squared overlap that only another irrep gives


def shift(variant: Contest, scale: float) -> float:
    """|Δ ln Λc| between a variant of a flow and the flow itself, which diverged at `scale`."""
    lowest = _DEEPEST * scale
    return abs(log((variant.crossing(lowest) or lowest) / scale))


def bond_error(longer: Contest, scale: float, branch: Branch) -> float:
    """`branch` is the one that diverged in the flow itself."""
    return (_BOND_FACTOR_OF_PAIRS if branch.pairing else _BOND_FACTOR) * shift(longer, scale)


def changes_the_order(longer: Contest, flow: Contest, scale: float) -> bool:
    """Whether longer bonds let another branch diverge first, or another irrep at the same momentum.

    A density wave that they keep from diverging is gone, while pairing has only moved to a lower scale.
    """
    ours, crossed = flow.leader(scale), longer.crossing(_DEEPEST * scale)
    if crossed is None:
        return not ours.branch.pairing
    theirs = longer.leader(crossed)
    if ours.branch != theirs.branch or ours.peak.q != theirs.peak.q:
        return ours.branch != theirs.branch
    kept = flow.track.crosstalk.bonds
    shared = longer.track.crosstalk.bonds.find(kept.start, kept.end, kept.cells)
    overlap = np.linalg.norm(ours.vectors.conj().T @ theirs.vectors[shared], ord=2) ** 2
    return world().gather(bool(overlap < _ORTHOGONAL))[0]
