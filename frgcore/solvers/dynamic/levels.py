"""Ever finer settings along each axis of the discretisation."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count, islice
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds, bonds_on, bonds_within
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.method import MAX_MESH_POINTS, Dynamic
from frgcore.model.model import Model
from frgcore.solvers.dynamic.discretisation import Discretisation
from frgcore.solvers.dynamic.frequencies import Frequencies
from frgcore.solvers.dynamic.lehmann import Lehmann
from frgcore.solvers.dynamic.torus import Torus
from frgcore.solvers.interaction import hold, require_held, strongest_beyond
from frgcore.solvers.tufrg.bond_choice import Shells

Item = TypeVar("Item")

_SPECTRUM = 4  # times the largest energy: Σ reaches three times as far as the bands
_COARSEST_BINS, _FINER, _MOST_FINENESS = 0.5, 1.5, 12  # the fineness of `Frequencies`, and its steps
_MORE_FREQUENCIES = 1.3  # a level has at least so many times those of the one before
_FEWEST_STEPS = 8  # of a flow

_SIDE_OVER_THERMAL_LENGTH, _SHORTEST_SIDE = 1.8, 4  # of the first mesh; that length is v / πT
_SIDE_OVER_REACH = 3  # of the bonds, so that four legs seldom meet around the torus
_SLOWEST_SHARE = 1 / 4  # of the longest side, for a direction with hardly any hopping
# By dimension. G decays half as fast as a loop, so it needs twice the torus at least.
_REFINE = {0: 1, 1: 3, 2: 3, 3: 2}
_SAME_ANGLE = 1e-6

# A shell can have no effect by symmetry, as the nearest of a half-filled square lattice has none. So the
# first step takes at least two, and every step multiplies the number of bonds.
_FIRST_SHELLS, _FIRST_GROWTH, _GROWTH = 2, 4, 2.4
_PLENTY = 60  # bonds, with which the first step may end after one shell
_STRONG_TERM = 0.2  # of the strongest: the first bonds span such terms,
_MOST_FOR_TERMS = 9  # if they are then at most so many times those within the atoms
_MOST_BONDS = 2000
_ROWS_OF_GAPS = 900  # bins × bonds of the gap equation


class Setting(NamedTuple):
    """The level along each axis."""

    mesh: int = 0
    frequencies: int = 0
    steps: int = 0
    bonds: int = 0


AXES = Setting._fields


class Levels:
    """What the method gives is `fixed`. Its axis still has further levels, which tell its error."""

    def __init__(self, model: Model, method: Dynamic) -> None:
        self.model, self.method = model, method
        lowest, highest = model.band_edges()
        self._fastest_phonon = model.phonons.frequencies.max() if model.phonons else 0.0
        self.scale = float(max(max(-lowest, highest) + model.bare_strength() / 2, self._fastest_phonon))
        self._given_mesh = Mesh(method.sides)
        self.is_finite = not model.dimension or bool(method.sides and method.refine == 1)
        self.refine = _REFINE[model.dimension] if method.refine == "auto" else method.refine
        legs = model.interacting_sites()
        self._shells = Shells(model, legs if legs.any() else ~legs)
        self._frequencies, self._bonds = _Lazy(self._ever_finer()), _Lazy(self._ever_longer())
        self._meshes = _Lazy(self._ever_larger())
        self.fixed = {"mesh": 0} if method.sides else {}
        if method.bond_length != "auto":
            self.fixed["bonds"] = int(len(self._bonds[0]) < len(self._given_bonds))

    def has(self, axis: str, level: int) -> bool:
        if axis == "steps":
            return level == 0 or self.method.loops != "converged"
        lists: dict[str, _Lazy] = {
            "mesh": self._meshes,
            "frequencies": self._frequencies,
            "bonds": self._bonds,
        }
        return lists[axis].has(level)

    def is_exact(self, axis: str, level: int) -> bool:
        """Whether nothing lies beyond it."""
        if axis == "bonds":
            return self.is_finite and self._shells.count(self._bonds[level]) >= self._shells.count(
                self._all_bonds
            )
        return {"mesh": self.is_finite, "steps": self.method.loops == "converged"}.get(axis, False)

    def frequencies(self, setting: Setting) -> Frequencies:
        return self._frequencies[setting.frequencies]

    def bonds(self, setting: Setting) -> Bonds:
        return self._bonds[setting.bonds]

    def steps(self, setting: Setting) -> int:
        return _FEWEST_STEPS * 2**setting.steps

    def mesh(self, setting: Setting) -> Mesh:
        """An automatic one grows where the bonds need room."""
        mesh = self._meshes[setting.mesh]
        if self.method.sides or not self.model.dimension:
            return mesh
        return self._rounded_up(np.maximum(mesh.extent, _SIDE_OVER_REACH * self.bonds(setting).reach))

    def with_room(self, setting: Setting) -> Setting:
        """On the first mesh, from its own on, whose longest side need not grow for the bonds."""
        while max(self.mesh(setting).shape, default=0) > max(self._meshes[setting.mesh].shape, default=0):
            if not self._meshes.has(setting.mesh + 1):
                break
            setting = setting._replace(mesh=setting.mesh + 1)
        return setting

    def group(self, setting: Setting) -> Group:
        return Group.of(self.model, self.mesh(setting), self.method.symmetry).keeping(self.bonds(setting))

    def grid(self, setting: Setting) -> Discretisation:
        torus = Torus(self.model, self.lehmann, self.mesh(setting), self.refine)
        return Discretisation(self.frequencies(setting), torus, self.bonds(setting), self.group(setting))

    def gap_bonds(self, setting: Setting) -> Bonds | None:
        """As many as fit the mesh and can be afforded, and at least the first step's. None on a cluster."""
        if not self.model.dimension:
            return None
        own, budget = self.bonds(setting), _ROWS_OF_GAPS // self._frequencies[0].bins[0]
        longer = self._shells.within_budget(budget, self.mesh(setting))
        return longer if own.among(longer).min() >= 0 else own

    def describe(self, setting: Setting) -> str:
        frequencies, mesh = self.frequencies(setting), self.mesh(setting)
        parts = [f"mesh {'×'.join(map(str, mesh.shape))}"] if mesh.shape else []
        parts += [f"{len(self.bonds(setting))} bonds", f"{len(frequencies.transfers)} transfers"]
        parts.append(f"{frequencies.bins.min()} to {frequencies.bins.max()} bins")
        return ", ".join(
            parts if self.method.loops == "converged" else [*parts, f"{self.steps(setting)} steps"]
        )

    @cached_property
    def lehmann(self) -> Lehmann:
        """Hartree's term can move a level by all the interactions of its electron."""
        model = self.model
        of_others = model.spin.states_per_site * model.interaction.strength.sum(axis=(0, 2)).max(initial=0)
        extent = _SPECTRUM * (self.scale + self._fastest_phonon) + of_others
        return Lehmann.within(extent, self.method.temperature)

    def _ever_finer(self) -> Iterator[Frequencies]:
        fineness, size = _COARSEST_BINS, 0
        while fineness < _MOST_FINENESS:
            found = Frequencies(self.lehmann, self.scale, fineness)
            if found.size >= _MORE_FREQUENCIES * size:
                size = found.size
                yield found
            fineness *= _FINER

    def _ever_larger(self) -> Iterator[Mesh]:
        """Sides of 4, 6, 8, 12, 16, 24, … along the fastest direction."""
        if self.is_finite:
            yield self._given_mesh
            return
        if self.method.sides:
            yield from (self._given_mesh, self._rounded_up(_FINER * self._given_mesh.extent))
            return
        model, last = self.model, Mesh(())
        speeds = np.sqrt(2 * (abs(model.hoppings) ** 2).sum(axis=(1, 2)) @ model.cells**2 / model.orbitals)
        shares = (
            np.sqrt(speeds / speeds.max()).clip(min=_SLOWEST_SHARE) if speeds.any() else np.ones(len(speeds))
        )
        least = max(
            _SIDE_OVER_THERMAL_LENGTH * speeds.max() / (np.pi * self.method.temperature), _SHORTEST_SIDE
        )
        least = max(least, _SIDE_OVER_REACH * self._bonds[0].reach.max())
        for side in (each * 2**doublings for doublings in count() for each in (2, 3)):
            mesh = self._rounded_up(side * shares)
            if mesh.size > MAX_MESH_POINTS and last.shape:
                return
            if side >= least and mesh != last:
                last = mesh
                yield mesh

    def _rounded_up(self, sides: NDArray) -> Mesh:
        """So that it holds the zone's edge, and its corner between two vectors at 60° or 120°."""
        directions = self.model.lattice / np.linalg.norm(self.model.lattice, axis=1, keepdims=True)
        multiples = np.where((abs(abs(directions @ directions.T) - 1 / 2) < _SAME_ANGLE).any(axis=1), 6, 2)
        return Mesh(tuple((multiples * np.ceil(np.round(sides / multiples, 6))).astype(int).tolist()))

    @cached_property
    def _given_bonds(self) -> Bonds:
        length = self.method.bond_length
        if length == "all" or self.method.sides:
            bonds = bonds_on(self.model, self._given_mesh, length)
        else:
            bonds = bonds_within(self.model, float(length))
        require_held(self.model, bonds)
        return bonds if length == "all" else self._shells.between_legs(bonds)

    @cached_property
    def _all_bonds(self) -> Bonds:
        return bonds_on(self.model, self._given_mesh, "all")

    def _ever_longer(self) -> Iterator[Bonds]:
        shells, last = self._shells, self._first_bonds()
        if self.method.bond_length != "auto":
            if len(last) < len(self._given_bonds):
                yield last
            last = self._given_bonds
        yield last
        on_site, fewer = shells.count(next(iter(shells))), last
        for shell, bonds in enumerate(shells):
            if len(bonds) > _MOST_BONDS or (self.method.sides and not bonds.fit(self._given_mesh)):
                break
            fewer = bonds
            is_far = shell >= _FIRST_SHELLS or shells.count(bonds) >= _PLENTY
            if is_far and shells.count(bonds) >= max(_FIRST_GROWTH * on_site, _GROWTH * shells.count(last)):
                last = bonds
                yield bonds
        final = self._all_bonds if self.is_finite and self.model.dimension else fewer
        if len(last) < len(final) <= _MOST_BONDS:
            yield final

    def _first_bonds(self) -> Bonds:
        """The fewest that hold the interaction, and show all channels its strong terms if that is cheap."""
        model, shells, chosen = self.model, self._shells, None
        for bonds in shells:
            if self.method.sides and not bonds.fit(self._given_mesh):
                break
            if chosen and shells.count(bonds) > _MOST_FOR_TERMS * shells.count(next(iter(shells))):
                break
            if hold(model, bonds):
                if strongest_beyond(model, bonds) <= _STRONG_TERM * strongest_beyond(model, None):
                    return bonds
                chosen = chosen or bonds
        if chosen is None:
            require_held(model, bonds_within(model, 0.0))
        assert chosen
        return chosen


class _Lazy(Generic[Item]):
    """A list that is filled as far as it is read."""

    def __init__(self, items: Iterator[Item]) -> None:
        self._items, self._known = items, list[Item]()

    def has(self, index: int) -> bool:
        self._known += islice(self._items, max(index + 1 - len(self._known), 0))
        return index < len(self._known)

    def __getitem__(self, index: int) -> Item:
        self.has(index)
        return self._known[index]
