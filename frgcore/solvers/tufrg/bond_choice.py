"""The bonds that a TUFRG flow keeps, and the longer ones from which its error is estimated."""

from collections.abc import Iterator

import numpy as np

from frgcore.basis.bonds import Bonds, bonds_on, bonds_within, next_length
from frgcore.basis.mesh import Mesh
from frgcore.config.method import BOND_BUDGET, Tufrg
from frgcore.model.model import Model
from frgcore.solvers.interaction import hold, require_held

# The longer bonds are this many times more, within these limits.
_LONGER_FACTOR, _LONGER_FEWEST, _LONGER_MOST = 3, 40, 500
_LONGER_BEYOND_REACH = 1500  # where even one more shell makes this many, there is no estimate
_FEWEST_IN_CORE = 10


def chosen_bonds(model: Model, mesh: Mesh | None, method: Tufrg) -> Bonds:
    """The bonds that the method names; for auto, all whole shells within the budget that fit the mesh.

    Whatever the budget, auto keeps the bonds that join a cell to its neighbours, or unconventional order
    could not arise, and those that hold the bare interaction.
    """
    if method.bond_length == "auto":
        bonds = _within_budget(model, mesh, method.bond_budget or BOND_BUDGET)
    elif mesh is None:
        bonds = bonds_within(model, float(method.bond_length))
    else:
        bonds = bonds_on(model, mesh, method.bond_length)
    require_held(model, bonds)
    return bonds


def _within_budget(model: Model, mesh: Mesh | None, budget: int) -> Bonds:
    shells = _shells(model)
    chosen = next(shells)
    for bonds in shells:
        if mesh is not None and not bonds.fit(mesh):
            break
        if len(bonds) > budget and _joins_cells(model, chosen) and hold(model, chosen):
            break
        chosen = bonds
    return chosen


def longer_bonds(model: Model, kept: Bonds) -> Bonds | None:
    """At least one shell more than `kept`. The same bonds if there are no more, and None if too many."""
    budget = min(max(_LONGER_FACTOR * len(kept), _LONGER_FEWEST), _LONGER_MOST)
    chosen = kept
    for bonds in _shells(model, kept):
        if len(bonds) > budget and len(chosen) > len(kept):
            break
        chosen = bonds
    return chosen if len(chosen) == len(kept) or len(chosen) < _LONGER_BEYOND_REACH else None


def core_bonds(model: Model, kept: Bonds) -> Bonds:
    """The short ones among `kept`, which carry most of each channel's weight."""
    chosen = kept
    for chosen in _shells(model):
        enough = len(chosen) >= _FEWEST_IN_CORE and _joins_cells(model, chosen) and hold(model, chosen)
        if enough or len(chosen) >= len(kept):
            break
    return chosen if len(chosen) < len(kept) else kept


def _shells(model: Model, first: Bonds | None = None) -> Iterator[Bonds]:
    """All bonds up to ever greater lengths."""
    bonds = bonds_within(model, 0.0) if first is None else first
    yield bonds
    while (length := next_length(model, bonds)) is not None:
        bonds = bonds_within(model, length)
        yield bonds


def _joins_cells(model: Model, bonds: Bonds) -> bool:
    """Whether the bonds lead to other cells along a line in 1D, else in a plane; in a cluster, anywhere."""
    if not model.dimension:
        return bool(bonds.lengths.any())
    return bool(np.linalg.matrix_rank(bonds.cells) >= min(model.dimension, 2))
