"""The bonds that a TUFRG flow keeps, and the longer ones from which its error is estimated.

An orbital without interaction is never a leg of the vertex. So `mesh: auto` and automatic bonds leave it out,
which is exact.
"""

from collections.abc import Iterator
from math import log

import numpy as np
from numpy.typing import NDArray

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
    """The bonds that the method names; for auto, all whole shells within the budget that fit the mesh."""
    if method.bond_length == "auto":
        bonds = Shells.of(model, method).within_budget(method.bond_budget or BOND_BUDGET, mesh)
    elif mesh is None:
        bonds = Shells.of(model, method).between_legs(bonds_within(model, float(method.bond_length)))
    else:
        bonds = bonds_on(model, mesh, method.bond_length)
    require_held(model, bonds)
    return bonds


class Shells:
    """All bonds up to ever greater lengths, between the sites that are `legs` of the vertex.

    Every other site has its own bond only, on which its susceptibilities are given. That does not count.
    """

    def __init__(self, model: Model, legs: NDArray) -> None:
        self._model, self._legs, self._is_leg = model, legs, legs.repeat(model.spins)
        self._known = [self.between_legs(bonds_within(model, 0.0))]

    @classmethod
    def of(cls, model: Model, method: Tufrg) -> "Shells":
        legs = model.interacting_sites()
        leaves_out = method.has_automatic_bonds or (method.mesh == "auto" and model.leaves_out_zeros)
        is_dressed_cluster = method.self_energy and not model.dimension
        return cls(
            model, legs if leaves_out and legs.any() and not is_dressed_cluster else np.ones_like(legs)
        )

    def __iter__(self) -> Iterator[Bonds]:
        index = 0
        while index < len(self._known) or self._add_one():
            yield self._known[index]
            index += 1

    def count(self, bonds: Bonds) -> int:
        return int(self._is_leg[bonds.start].sum())

    def within_budget(self, budget: int, mesh: Mesh | None = None) -> Bonds:
        """The most that also fit the mesh. Whatever the budget, they are `enough`."""
        chosen = self._known[0]
        for bonds in self:
            if (mesh is not None and not bonds.fit(mesh)) or (
                self.count(bonds) > budget and self.enough(chosen)
            ):
                break
            chosen = bonds
        return chosen

    def about(self, count: float) -> Bonds:
        """Those whose number is nearest to this, by their ratio."""
        fewer = self._known[0]
        for bonds in self:
            if self.count(bonds) >= count:
                return min(fewer, bonds, key=lambda each: abs(log(self.count(each) / count)))
            fewer = bonds
        return fewer

    def longer(self, kept: Bonds) -> Bonds | None:
        """At least one shell more than `kept`. The same bonds if there are no more, and None if too many."""
        budget = min(max(_LONGER_FACTOR * self.count(kept), _LONGER_FEWEST), _LONGER_MOST)
        chosen = kept
        for bonds in (each for each in self if len(each) > len(kept)):
            if self.count(bonds) > budget and len(chosen) > len(kept):
                break
            chosen = bonds
        return chosen if len(chosen) == len(kept) or len(chosen) < _LONGER_BEYOND_REACH else None

    def core(self, kept: Bonds) -> Bonds:
        """The short ones among `kept`, which carry most of each channel's weight."""
        for bonds in self:
            if len(bonds) >= len(kept):
                break
            if self.count(bonds) >= _FEWEST_IN_CORE and self.enough(bonds):
                return bonds
        return kept

    def enough(self, bonds: Bonds) -> bool:
        """Whether they hold the bare interaction, and join the cells, as unconventional order needs.

        They must lead to other cells along a line in 1D, else in a plane; in a cluster, to any other atom.
        """
        dimension = self._model.dimension
        if not dimension:
            return bool(bonds.lengths.any()) and hold(self._model, bonds)
        return np.linalg.matrix_rank(bonds.cells) >= min(dimension, 2) and hold(self._model, bonds)

    def _add_one(self) -> bool:
        """False if a cluster has no more."""
        length = next_length(self._model, self._known[-1], self._legs)
        if length is not None:
            own = self._known[0].where(~self._is_leg[self._known[0].start])
            self._known.append(bonds_within(self._model, length, self._legs).with_those_of(own))
        return length is not None

    def between_legs(self, bonds: Bonds) -> Bonds:
        spins = self._model.spins
        is_own = (bonds.start // spins == bonds.end // spins) & ~bonds.cells.any(axis=1)
        return bonds.where((self._is_leg[bonds.start] & self._is_leg[bonds.end]) | is_own)
