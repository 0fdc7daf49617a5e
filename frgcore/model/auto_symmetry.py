"""`symmetrize: auto`: the largest point group that the hoppings obey to within their noise."""

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError
from frgcore.model.isometries import lattice_rotations
from frgcore.model.model import Model
from frgcore.model.symmetrize import (
    approximate_group,
    largest_change,
    with_interaction_averaged,
    with_symmetric_geometry,
    with_symmetric_hoppings,
    without_interaction,
    without_offset,
)
from frgcore.model.symmetry import operations_among

# Of the largest hopping, as are the next two: from a file's rounding up to a poor Wannierisation.
_TOLERANCES = (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
_WORTH_A_WARNING = 2e-3
_EXACT = 1e-13
_BANDS_MOVE = 10  # times as far as a single hopping, at most
_MOMENTA = 8
_ROUNDED_LATTICE = 3e-4  # a larger strain is the crystal's own


def with_crystal_symmetry(model: Model) -> Model:
    """Symmetrised with the smallest tolerance that reaches the largest group."""
    if not model.dimension:
        raise InputError("symmetrize needs a lattice; a finite cluster's symmetry is not used")
    bare = without_interaction(model)
    unit, most = model.largest_hopping(), len(lattice_rotations(model.lattice))
    order, used = len(approximate_group(bare, _EXACT * unit)), _TOLERANCES[0] * unit
    best = (_placed(bare, _EXACT * unit) if order > 1 else None) or bare
    centred = without_offset(bare)[0]
    rotations = np.array(lattice_rotations(model.lattice))[1:]
    band_changes = _band_changes(centred, rotations)
    for tolerance in unit * np.array(_TOLERANCES):
        # The search is slow where it fails, and bands tell quickly where it would.
        hopeful = list(rotations[band_changes <= _BANDS_MOVE * tolerance])
        if order > len(hopeful) or not unit:
            continue
        within_reach = 1 + len(operations_among(centred, hopeful, tolerance / abs(centred.hoppings).max()))
        trial = _symmetric(bare, tolerance) if within_reach > order else None
        if trial and (found := len(approximate_group(trial, _EXACT * unit))) > order:
            best, order, used = trial, found, tolerance
    change = largest_change(best, bare)
    message = f"symmetrize: auto finds {order} of the lattice's {most} operations"
    if change:
        message += f", and moves hoppings by up to {change:.2g}"
    if change > _WORTH_A_WARNING * unit:
        best = best.warned(
            f"{message}. If that is a real distortion, give a smaller tolerance, or symmetrize: false."
        )
    else:
        best = best.noted(message)
    return with_interaction_averaged(best, model.interaction, used)


def _band_changes(model: Model, rotations: NDArray) -> NDArray:
    """For each rotation, the largest change of a band's energy at a few momenta."""
    k = np.random.default_rng(0).random((_MOMENTA, model.dimension))
    bands = model.energies(k)
    return np.array([abs(model.energies(k @ rotation) - bands).max() for rotation in rotations])


def _placed(model: Model, tolerance: float) -> Model | None:
    """With a symmetric lattice and positions, unless that takes more than rounding explains."""
    placed = with_symmetric_geometry(model, tolerance)
    strain = abs((placed.lattice - model.lattice) @ np.linalg.pinv(model.lattice)).max()
    return placed if strain <= _ROUNDED_LATTICE else None


def _symmetric(model: Model, tolerance: float) -> Model | None:
    placed = _placed(model, tolerance)
    try:
        return with_symmetric_hoppings(placed, tolerance) if placed else None
    except InputError:
        return None
