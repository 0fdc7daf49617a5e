"""`symmetrize: auto`: the largest point group that the hoppings obey to within their noise."""

import numpy as np
from numpy.typing import NDArray

from frgcore.config.terms import Kanamori
from frgcore.errors import InputError
from frgcore.model.frame import Frame
from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import EXACT
from frgcore.model.symmetry.isometries import lattice_rotations
from frgcore.model.symmetry.point_group import operations_among
from frgcore.model.symmetry.symmetrize import (
    approximate_group,
    largest_change,
    with_interaction_averaged,
    with_symmetric_geometry,
    with_symmetric_hoppings,
    without_interaction,
    without_offset,
)
from frgcore.model.terms import with_terms

# Of the largest hopping, as is the next: from a file's rounding up to a poor Wannierisation.
_TOLERANCES = (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
_WORTH_A_WARNING = 2e-3
_HEADROOM = 3  # at a tolerance that barely holds the noise, averaging is slow and may fail
_BANDS_MOVE = 10  # times as far as a single hopping, at most
_MOMENTA = 8
_ROUNDED_LATTICE = 3e-4  # a larger strain is the crystal's own


def with_crystal_symmetry(model: Model) -> Model:
    """Symmetrised with a small tolerance that reaches the largest group."""
    if not model.dimension:
        raise InputError("symmetrize needs a lattice; a finite cluster's symmetry is not used")
    bare = _with_any_kanamori(without_interaction(model))
    unit = model.largest_hopping()
    best, order, tolerance = _most_symmetric(bare, unit)
    best = _reported(best, order, largest_change(best, bare), unit)
    return with_interaction_averaged(without_interaction(best), model.interaction, tolerance)


def _most_symmetric(model: Model, unit: float) -> tuple[Model, int, float]:
    """The best symmetrised model, the order of its group, and the tolerance that led to it."""
    best, used = model, _TOLERANCES[0] * unit
    order = len(approximate_group(model, EXACT * unit))
    if order > 1:
        best = _placed(model, EXACT * unit) or model
    for hoped_for, tolerance in _attempts(model):
        if hoped_for <= order:
            continue
        trial = _symmetric(model, tolerance)
        if trial is None:
            continue
        found = len(approximate_group(trial, EXACT * unit))
        if found > order:
            best, order, used = trial, found, tolerance
    return best, order, used


def _reported(model: Model, order: int, change: float, unit: float) -> Model:
    most = len(lattice_rotations(model.lattice))
    message = f"symmetrize: auto finds {order} of the lattice's {most} operations"
    if change:
        message += f", and moves hoppings by up to {change:.2g}"
    if change > _WORTH_A_WARNING * unit:
        return model.warned(
            f"{message}. If that is a real distortion, give a smaller tolerance, or symmetrize: false."
        )
    return model.noted(message)


def _attempts(model: Model) -> list[tuple[int, float]]:
    """Pairs of the number of operations that hold roughly, and a tolerance to try: the most first."""
    centred, _ = without_offset(model)
    unit = model.largest_hopping()
    if not unit:
        return []
    rotations = np.array(lattice_rotations(model.lattice))[1:]
    changes = _band_changes(centred, rotations)
    attempts, order = [], 1
    for share in _TOLERANCES:
        # The search is slow where it fails, and the bands tell quickly where it would.
        hopeful = list(rotations[changes <= _BANDS_MOVE * share * unit])
        if len(hopeful) >= order:
            order = 1 + len(operations_among(centred, hopeful, share * unit / abs(centred.hoppings).max()))
        attempts.append((order, min(_HEADROOM * share, _TOLERANCES[-1]) * unit))
    return sorted(set(attempts), key=lambda attempt: (-attempt[0], attempt[1]))


def _with_any_kanamori(model: Model) -> Model:
    """So that the group which is imposed is also that of the atoms' interaction, whatever its size."""
    if Frame(model.lattice, model.positions).shell(0).on_site.all():
        return model
    return with_terms(model, [Kanamori(type="kanamori", U=1.0, J=0.2)])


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
