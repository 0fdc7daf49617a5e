"""The patches: every mesh point belongs to its nearest centre, or in equal parts to several.

Within a patch the vertex is taken to be constant when Bloch phases refer to the sites' positions x_a, since
only that choice keeps the point group. In the stored gauge, where they refer to the cell, a leg at a
distance d from its centre thus carries u_a = exp(i d·x_a) if it creates and ū_a if it annihilates. Leg 4
makes up for d.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.basis.stars import Stars
from frgcore.config.method import Grid, NPatch
from frgcore.model.model import Model
from frgcore.solvers.arrays import expand_ranges
from frgcore.solvers.grid.layout import GridLayout
from frgcore.solvers.npatch.selection import Zone, choose_centres
from frgcore.solvers.propagators.bare import BarePropagator

_EQUALLY_NEAR = 1e-9  # in steps of the mesh
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Patches(Stars):
    """A mesh point has one *part* in each patch that it belongs to: mostly one, and several on a border.

    Part e says that mesh point `part_point[e]` lies in patch `part_patch[e]`. Parts are sorted by point.
    """

    group: Group  # the operations that are used to save work
    centres: NDArray  # flat mesh indices
    part_point: NDArray
    part_patch: NDArray
    part_phases: NDArray  # u[e, a]

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def mesh(self) -> Mesh:
        return self.group.mesh

    @cached_property
    def part_bounds(self) -> NDArray:
        """Mesh point k has the parts part_bounds[k] … part_bounds[k + 1] − 1."""
        return np.searchsorted(self.part_point, np.arange(self.mesh.size + 1))

    @cached_property
    def part_weights(self) -> NDArray:
        """The share of its mesh point that each part is."""
        return 1 / np.diff(self.part_bounds)[self.part_point]

    @cached_property
    def images(self) -> NDArray:
        """The patch g·p, (G, patches)."""
        return np.searchsorted(self.centres, self.group.momenta[:, self.centres])

    @property
    def _action(self) -> NDArray:
        return self.images

    @cached_property
    def fourth(self) -> NDArray:
        """The mesh point k1 + k2 − k3 of three centres, [p1, p2, p3]."""
        sums, which = np.unique(self.mesh.add(self.centres[:, None], self.centres), return_inverse=True)
        return self.mesh.subtract(sums[:, None], self.centres).astype(np.int32)[which]

    @cached_property
    def bloch_phases(self) -> NDArray:
        """The group's w[g, k, a]."""
        return self.group.bloch_phases(np.arange(len(self.group))[:, None], np.arange(self.mesh.size))

    def parts(self, k: NDArray) -> tuple[NDArray, NDArray]:
        """Every pair (i, part) in which the part is one of mesh point k[i]."""
        return expand_ranges(self.part_bounds[k], np.diff(self.part_bounds)[k])

    def layout(self) -> dict[str, NDArray]:
        group = {name: array for name, array in self.group.layout().items() if name != "transfer_momenta"}
        own = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return group | own | {"first_patches": self.irreducible}

    @classmethod
    def restore(cls, layout: dict[str, NDArray]) -> Self:
        return cls(Group.restore(layout), *(layout[field.name] for field in fields(cls)[1:]))


@dataclass(frozen=True, eq=False)
class Patching:
    """The patches of a flow, and what its loops need to know beyond them."""

    patches: Patches
    lattice: Group  # every usable operation of the model
    origins: NDArray  # x[choice, a, d] for the phases within a mesh cell, averaged over the choices
    real: bool

    @classmethod
    def of(cls, model: Model, propagator: BarePropagator, method: NPatch) -> Self:
        zone, centres = choose_centres(model, propagator, method)
        mesh, refine = zone.mesh, method.refine if method.whole_mesh else 1
        layout = GridLayout.of(
            model, propagator, Grid(mesh=mesh.shape, refine=refine, symmetry=method.symmetry)
        )
        positions = _symmetric_positions(model, layout.lattice)
        if method.whole_mesh:  # a mesh of patches refines its cells as the grid does
            origins = _turned_back(layout.averaged, layout.averaged.shifts)
        else:
            origins = positions[None]
        patches = _divide(zone, centres, layout.storage, positions)
        has_no_phases = bool(np.abs(patches.part_phases - 1).max() < _ROUNDING)
        return cls(patches, layout.lattice, origins, real=layout.real and has_no_phases)


def _divide(zone: Zone, centres: NDArray, group: Group, positions: NDArray) -> Patches:
    """Give each mesh point to its nearest centres. `positions` (orbitals, d) are the x_a of the phases."""
    mesh = zone.mesh
    tree, copies = zone.tree(mesh.points[centres])
    places = mesh.points @ zone.steps
    distances = tree.query(places)[0]
    nearest = tree.query_ball_point(places, distances + _EQUALLY_NEAR, return_sorted=True)
    part_point = np.repeat(np.arange(mesh.size), [len(found) for found in nearest])
    part_copy = np.concatenate(nearest)
    steps = mesh.points[part_point] - copies[part_copy]
    phases = np.exp(2j * np.pi * steps / mesh.extent @ positions.T)
    return Patches(group, centres, part_point, part_copy % len(centres), phases)


def _symmetric_positions(model: Model, group: Group) -> NDArray:
    """The orbitals' reduced positions from their centre, rid of the rounding in the input."""
    positions = model.reduced_positions()
    averaged = _turned_back(group, positions[group.images] + group.shifts).mean(axis=0)
    return averaged - averaged.mean(axis=0)


def _turned_back(group: Group, vectors: NDArray) -> NDArray:
    """Reduced vectors (G, orbitals, d), each under the inverse of its operation's rotation."""
    return vectors @ np.linalg.inv(group.rotations).mT
