"""The choices that fix a grid flow's storage: basis, symmetry and number type."""

from dataclasses import dataclass
from itertools import product
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.basis.offsets import is_rectangular
from frgcore.config.method import Grid
from frgcore.errors import InputError
from frgcore.model.model import Model
from frgcore.solvers.propagators.bare import BarePropagator

_MOST_BATCHES = 4  # in one evaluation; the workspace is then about as large as the state
_SMALL_BATCH = 2**20  # elements; slabs that fit into this many are contracted together
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class GridLayout:
    bands: NDArray | None  # None in the orbital basis
    lattice: Group  # every usable operation of the model
    averaged: Group  # those over which the refined loops are averaged
    storage: Group  # those that are used to save work
    real: bool  # whether the vertex stays real, so that it is stored as such

    @classmethod
    def of(cls, model: Model, propagator: BarePropagator, method: Grid) -> Self:
        mesh = Mesh(method.mesh)
        lattice = Group.of(model, mesh)
        if method.basis == "band":
            bands = _kept_bands(model, method)
            trivial = Group.trivial(mesh, len(bands))  # Bloch vectors have no fixed gauge
            return cls(bands, lattice, averaged=trivial, storage=trivial, real=False)

        trivial, kept = Group.trivial(mesh, model.orbitals), _kept_by_loops(model, method, lattice)
        storage = kept if method.symmetry else trivial
        # With symmetry only irreducible offsets are summed, and the average supplies the others.
        needs_average = method.refine != 1 and (method.symmetry or not unshifted(kept).all())
        averaged = kept if needs_average else trivial
        return cls(None, lattice, averaged, storage, _is_real(model, propagator, storage))

    @property
    def width(self) -> int:
        """Rows of one slab, a channel's matrix at one transfer: mesh points × pairs of orbitals or bands."""
        return self.storage.mesh.size * self.storage.images.shape[1] ** 2

    def batch(self, rows: int) -> int:
        """Slabs that a rank with `rows` of them contracts at a time; the workspace is four times that."""
        return max(1, ceil(rows / _MOST_BATCHES), min(rows, _SMALL_BATCH // self.width**2))


def unshifted(group: Group) -> NDArray:
    """The operations that move all orbitals into one cell. Refinement keeps these exactly."""
    return (group.shifts == group.shifts[:, :1]).all(axis=(1, 2))


def pair_images(group: Group) -> NDArray:
    """The flat index of (ga, gb) for each pair of orbitals ab, (G, n²)."""
    n = group.images.shape[1]
    return (group.images[:, :, None] * n + group.images[:, None]).reshape(-1, n * n)


def _kept_bands(model: Model, method: Grid) -> NDArray:
    bands = np.arange(model.orbitals) if method.bands is None else np.array(method.bands)
    if bands.max() >= model.orbitals:
        raise InputError(f"method.bands: the model has bands 0 to {model.orbitals - 1}; choose among them.")
    return bands


def _kept_by_loops(model: Model, method: Grid, lattice: Group) -> Group:
    """The symmetry of the refined loops: all of the lattice's where `GridLoops` restores it by an average."""
    if method.refine != 1 and (is_rectangular(model.lattice) or not _closes(lattice)):
        return lattice.subgroup(unshifted(lattice))
    return lattice


def _closes(group: Group) -> bool:
    """False in a supercell, where two operations may combine to a third and a translation within the cell."""
    operations = list(zip(group.rotations, group.images))
    known = {(rotation.tobytes(), images.tobytes()) for rotation, images in operations}
    for (rotation, images), (first_rotation, first_images) in product(operations, repeat=2):
        if ((rotation @ first_rotation).tobytes(), images[first_images].tobytes()) not in known:
            return False
    return True


def _is_real(model: Model, propagator: BarePropagator, group: Group) -> bool:
    """Whether H(k), the bare vertex and the group's phases are real at every momentum."""
    interaction = model.interaction
    terms = (interaction.density, interaction.exchange, interaction.pair)
    phases = group.bloch_phases(np.arange(len(group))[:, None], np.arange(group.mesh.size))
    return (
        _is_even(propagator.cells, propagator.hoppings)
        and all(_is_even(interaction.cells, term) for term in terms)
        and (not model.four_legs or model.four_legs.is_real_in_momentum_space())
        and (model.orbitals == 1 or bool(np.abs(phases.imag).max() < _ROUNDING))
    )


def _is_even(cells: NDArray, values: NDArray) -> bool:
    """Whether f(−R) = conj f(R)."""
    _, which = np.unique(np.concatenate([cells, -cells]), axis=0, return_inverse=True)
    odd = np.zeros((2 * len(cells), *values.shape[1:]), complex)
    np.add.at(odd, which.ravel(), np.concatenate([values, -values.conj()]))
    return not odd.any()
