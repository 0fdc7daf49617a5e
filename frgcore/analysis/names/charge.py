"""Charge orders, by their parity under time reversal and by what they do to rotations."""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.instability import Instability
from frgcore.analysis.symmetry.fields import adjoint, time_reversed

_CLEAR_PARITY = 0.6  # four fifths of the weight
_NET_CURRENT = 0.5  # the weight on the total current from which nothing circulates
_INDEPENDENT = 1e-6  # of the largest: a weaker direction of the current is not one, as across a layer
_D_WAVE = 2  # the angular momentum of a nematic


def charge_name(instability: Instability, label: str) -> str | None:
    if label not in ("bond order", "Pomeranchuk", "CDW") or instability.reversal is None:
        return None
    parity, at_rest = _parity(instability, instability.reversal), not instability.q.any()
    if parity < -_CLEAR_PARITY and label != "CDW":
        flows_through = at_rest and _weight_on_current(instability) > _NET_CURRENT
        return None if flows_through else "loop current"
    if parity < _CLEAR_PARITY:
        return None
    if at_rest and instability.mode.degrees[:1] == [_D_WAVE]:
        return "nematic"
    return "charge bond order" if label == "bond order" else None


def _parity(instability: Instability, reversal: NDArray) -> float:
    """+1 if the hoppings change in size, −1 if in phase. Time reversal leads to −q, and the adjoint back."""
    space, basis = instability.space, instability.basis
    images = adjoint(basis.bonds, -instability.q, time_reversed(basis, reversal, space, pairing=False))
    return float(np.vdot(space, images).real / len(space))


def _weight_on_current(instability: Instability) -> float:
    """The share of the order that lies in the span of the current operators i t d."""
    model, bonds = instability.basis.model, instability.basis.bonds
    cell, bond = np.nonzero((model.cells[:, None] == bonds.cells).all(axis=-1))
    start, end = bonds.start[bond], bonds.end[bond]
    vectors = model.positions[end // model.spins] - model.positions[start // model.spins]
    vectors = vectors + bonds.cells[bond] @ model.lattice
    currents = model.hoppings[cell, start, end, None] * vectors
    along = currents @ np.linalg.lstsq(currents, instability.space[:, bond].T, rcond=_INDEPENDENT)[0]
    return float((abs(along) ** 2).sum() / len(instability.space))
