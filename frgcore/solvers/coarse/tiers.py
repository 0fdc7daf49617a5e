"""The ever finer discretisations that `mesh: auto` tries, until the last ones agree.

With automatic bonds, each tier has about twice the bonds of the one before, both in the coarse flow and on
the riders, and a mesh that holds them. With given bonds only the mesh grows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.config.method import ACCURACY, Tufrg
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis
from frgcore.solvers.interaction import hold, reach_in_cells
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.velocities import speeds, symmetric_sides, velocity_tensor
from frgcore.solvers.tufrg.bond_choice import Shells, chosen_bonds

# By dimension: each mesh's side along the fastest axis, and what the other sides divide by.
_SIDES = {1: (48, 96, 192, 384, 768), 2: (12, 18, 24, 36, 48, 72), 3: (6, 8, 12, 16, 24)}
_MULTIPLE = {1: 6, 2: 6, 3: 2}
_BONDS_PER_SIDE = 4  # two bonds end to end must fit into half the torus
_ROUNDING = 1e-6  # of a side

_SEARCHED_BONDS = 36  # of the coarse flow on which the search runs, about
GROWTH = 1.8  # of those from tier to tier. The riders' double
_LONG_SHARE = {1: 2.5, 2: 5.9, 3: 6}  # riders have this many times its bonds, to reach half across its torus
_LEAST_REACH = 3.0  # of the riders there, over the length that joins the cells, however many bonds that makes
_MOST_LONG_BONDS = 2500  # a rider takes a minute and a gigabyte there

# Of points × bonds², to which a coarse flow's time and memory are proportional: the most for a tier beyond
# the searched one, with given bonds; with automatic ones at the default accuracy, by dimension; and at any.
_ELEMENTS_OF_GIVEN = 5e6
_ELEMENTS_BY_DEFAULT = {1: 2e6, 2: 6e6, 3: 1.2e7}
_MOST_ELEMENTS = 6e7
_ELEMENTS_OF_HALVING = 8  # times as many, for half the error: that is the next tier


@dataclass(frozen=True, eq=False)
class Tier:
    """A coarse flow with these `bonds` on this `mesh`, and its riders.

    Those of the search have the same bonds. With automatic bonds, all peaks then ride with `medium` ones, and
    the strong ones with `long` ones. A tier that only serves for comparison has no medium ones.
    """

    mesh: Mesh
    bonds: Bonds
    long: Bonds | None = None
    medium: Bonds | None = None

    def __str__(self) -> str:
        riders = f", and {len(self.long)} on the riders" if self.long else ""
        return f"coarse mesh {list(self.mesh.shape)} with {len(self.bonds)} bonds{riders}"

    @property
    def elements(self) -> int:
        return self.mesh.size * len(self.bonds) ** 2


@dataclass(frozen=True, eq=False)
class Tiers:
    """The search begins on the `first`. The `coarser` ones, in ascending order, are compared with that.

    The `finer` ones follow as long as they are needed, and always the `required` first of them. `limit` tells
    in a sentence why there are no more.
    """

    coarser: list[Tier]
    first: Tier
    finer: list[Tier]
    limit: str
    required: int = 0

    @property
    def all(self) -> list[Tier]:
        return [*self.coarser, self.first, *self.finer]


def tiers_of(model: Model, propagator: BarePropagator, method: Tufrg) -> Tiers:
    meshes = _Meshes(model, propagator)
    if method.bond_length == "auto":
        return _AutomaticBonds(model, method, meshes).tiers()
    bonds = chosen_bonds(model, None, method)
    coarsest, first, *finer = (Tier(mesh, bonds) for mesh in meshes.growing(bonds))
    most = _affordable(model, method) if method.accuracy else _ELEMENTS_OF_GIVEN
    finer = [tier for tier in finer if tier.elements <= most]
    return Tiers([coarsest], first, finer, "With a given bond_length only the mesh grows: leave that key out")


def _affordable(model: Model, method: Tufrg) -> float:
    """The elements that a tier may have at this accuracy."""
    halvings = np.log2(ACCURACY / (method.accuracy or ACCURACY))
    return min(_ELEMENTS_BY_DEFAULT[model.dimension] * _ELEMENTS_OF_HALVING**halvings, _MOST_ELEMENTS)


class _AutomaticBonds:
    """Tiers are counted in doublings of the riders' bonds from the searched one."""

    def __init__(self, model: Model, method: Tufrg, meshes: "_Meshes") -> None:
        self._model, self._method, self._meshes = model, method, meshes
        self._shells = shells = Shells.of(model, method)
        self._budget = chosen_bonds(model, None, method) if method.bond_budget else None
        fewest = shells.within_budget(0)
        self._searched = max(fewest, shells.about(_SEARCHED_BONDS), key=len)
        if self._budget:
            self._searched = min(self._searched, self._budget, key=len)
        reach, wanted = (
            _LEAST_REACH * fewest.lengths.max(),
            _LONG_SHARE[model.dimension] * shells.count(self._searched),
        )
        for bonds in shells:
            if bonds.lengths.max() > reach * (1 + _ROUNDING) or len(bonds) > _MOST_LONG_BONDS:
                break
            wanted = max(wanted, shells.count(bonds))
        self._long_count = min(wanted, _MOST_LONG_BONDS)

    def tiers(self) -> Tiers:
        coarser = self._tier(-1, self._fewer(self._searched))
        coarsest = self._tier(-2, self._fewer(coarser.bonds))
        last = first = self._tier(0, self._searched, coarser.long)
        finer: list[Tier] = []
        for doublings in count(1):
            tier = self._tier(doublings, self._more(last.bonds, doublings), last.long)
            if limit := self._obstacle(tier, last, is_first=not finer and coarser.bonds is first.bonds):
                break
            finer.append(last := tier)
        # Unless the coarse flow has had two sets of bonds, nothing is known of their error.
        required = len(finer) if self._budget else min(len(finer), int(coarser.bonds is first.bonds))
        return Tiers([coarsest, coarser], first, finer, limit, required)

    def _obstacle(self, tier: Tier, last: Tier, is_first: bool) -> str:
        """Why this tier does not follow the last; empty if it does."""
        assert tier.long
        if self._budget:
            return (
                "The coarse flow has all that bond_budget allows: raise it, or leave it out"
                if tier.bonds is last.bonds
                else ""
            )
        if tier.elements > _MOST_ELEMENTS or len(tier.long) >= _MOST_LONG_BONDS:
            return "More bonds would need too much memory, and only bond_budget forces them"
        if tier.elements <= _affordable(self._model, self._method) or is_first:
            return ""
        excess = tier.elements / _ELEMENTS_BY_DEFAULT[self._model.dimension]
        needed = ACCURACY / 2 ** (np.log(excess) / np.log(_ELEMENTS_OF_HALVING))
        return (
            f"More bonds would take about {tier.elements / last.elements:.0f} times as long, and "
            f"accuracy: {np.floor(1000 * needed) / 1000:g} allows them"
        )

    def _tier(self, doublings: int, bonds: Bonds, medium: Bonds | None = None) -> Tier:
        wanted = min(self._long_count * 2.0**doublings, _MOST_LONG_BONDS)
        long = max(bonds, self._shells.about(wanted), key=len)
        if medium is not None:
            medium = max(bonds, medium, key=len)
        return Tier(self._meshes.holding(doublings + 1, bonds, long), bonds, long, medium)

    def _fewer(self, bonds: Bonds) -> Bonds:
        """About half of them, and at least a shell less, as far as they still hold the interaction."""
        shorter = []
        for each in self._shells:
            if len(each) >= len(bonds):
                break
            shorter += [each] if hold(self._model, each) else []
        half = self._shells.count(bonds) / 2
        return min(shorter, key=lambda each: abs(np.log(self._shells.count(each) / half)), default=bonds)

    def _more(self, bonds: Bonds, doublings: int) -> Bonds:
        """At least a shell more, within the budget."""
        wanted = self._shells.about(self._shells.count(self._searched) * GROWTH**doublings)
        more = max(wanted, next(each for each in self._shells if len(each) > len(bonds)), key=len)
        if self._budget is None:
            return more
        return bonds if len(bonds) == len(self._budget) else min(more, self._budget, key=len)


class _Meshes:
    """With sides in proportion to the velocities, and room for the bare interaction."""

    def __init__(self, model: Model, propagator: BarePropagator) -> None:
        self._model, self._sides = model, _SIDES[model.dimension]
        # Along skewed lattice vectors the same distance spans more cells than along short ones.
        self._to_short = np.linalg.inv(short_basis(model.lattice))
        along_short = self._to_short.T @ velocity_tensor(propagator) @ self._to_short
        self._shares = speeds(propagator) / np.sqrt(along_short.diagonal().max())

    def growing(self, bonds: Bonds) -> Iterator[Mesh]:
        """A side that the bonds have raised must grow too, or the comparison of two would not test it."""
        first = np.maximum(self._sides[0] * self._shares, self._least(bonds))
        return (self._at_least(first * side / self._sides[0]) for side in self._sides)

    def holding(self, index: int, bonds: Bonds, long: Bonds) -> Mesh:
        """The mesh with this index among the usual ones, or a larger one.

        A long bond takes its crosstalk from that far away, so no way round the torus may be shorter than two.
        """
        lattice, way = self._model.lattice, 2 * (1 + _ROUNDING) * long.lengths.max()
        usual = self._sides[int(np.clip(index, 0, len(self._sides) - 1))] * self._shares
        mesh = self._at_least(
            np.max([usual, self._least(bonds), way / np.linalg.norm(lattice, axis=1)], axis=0)
        )
        while _shortest_way(lattice * mesh.extent[:, None]) < way:
            mesh = self._at_least(mesh.extent + 1)
        return mesh

    def _least(self, bonds: Bonds) -> NDArray:
        return np.maximum(_BONDS_PER_SIDE * bonds.reach, 2 * reach_in_cells(self._model) + 1)

    def _at_least(self, sides: NDArray) -> Mesh:
        multiple = _MULTIPLE[self._model.dimension]
        return Mesh(symmetric_sides(self._model.lattice, np.ceil(sides / multiple - _ROUNDING) * multiple))


def _shortest_way(torus: NDArray) -> float:
    return float(np.linalg.norm(short_basis(torus) @ torus, axis=1).min())
