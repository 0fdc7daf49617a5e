"""The per-site bond basis: m = (a, b, R) is kept if |R + x_b − x_a| ≤ bond_length."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.errors import InputError
from frgcore.model.model import Model
from frgcore.model.shells import end_of_shell

_SLACK = 1e-9  # so that bond_length 1 keeps a bond of length 1 + rounding
_WHOLE_CELL = 1e-6  # a reach this far short of a whole number of cells takes in that cell

Sites = NDArray | slice  # an index into the sites
_EVERY_SITE = slice(None)


@dataclass(frozen=True, eq=False)
class Bonds:
    """Bond m joins orbital `start[m]` in cell 0 to orbital `end[m]` in cell `cells[m]`. Sorted by start."""

    start: NDArray
    end: NDArray
    cells: NDArray  # (bonds, d)
    lengths: NDArray

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def orbitals(self) -> int:
        return int(self.start.max()) + 1

    @cached_property
    def reach(self) -> NDArray:
        """The largest cell index of any bond, along each lattice vector."""
        return np.abs(self.cells).max(axis=0)

    @cached_property
    def at_home(self) -> NDArray:
        """The bond between two orbitals of one cell, or −1: (orbitals, orbitals)."""
        start, end = np.indices((self.orbitals,) * 2)
        return self.find(start, end, np.zeros((*start.shape, self.cells.shape[1]), np.int64))

    def find(self, start: NDArray, end: NDArray, cells: NDArray, torus: Mesh | None = None) -> NDArray:
        """Indices of the given bonds, −1 where one is not kept. On a `torus`, cells match modulo its size."""
        inside = np.True_
        if torus is None:  # take one on which no two kept bonds coincide
            torus = Mesh(tuple(int(2 * r + 1) for r in self.reach))
            inside = (np.abs(cells) <= self.reach).all(axis=-1)
        own = self._codes(self.start, self.end, self.cells, torus)
        wanted = self._codes(start, end, cells, torus)
        possible = self.orbitals**2 * torus.size
        if possible <= wanted.size:  # a table is quicker than a search
            table = np.full(possible, -1)
            table[own[::-1]] = np.arange(len(own))[::-1]  # backwards, so that the first of equals stays
            return np.where(inside, table[wanted], -1)
        order = np.argsort(own)
        found = order[np.searchsorted(own[order], wanted).clip(max=len(own) - 1)]
        return np.where((own[found] == wanted) & inside, found, -1)

    def among(self, longer: "Bonds") -> NDArray:
        """The index of each of these bonds in a list that includes them."""
        return longer.find(self.start, self.end, self.cells)

    def where(self, chosen: NDArray) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def with_those_of(self, other: "Bonds") -> Self:
        """The other bonds must start on other orbitals."""
        both = (
            np.concatenate([getattr(each, field.name) for each in (self, other)]) for field in fields(self)
        )
        joined = type(self)(*both)
        return joined.where(np.argsort(joined.start, kind="stable"))

    def as_hoppings(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """A value on each bond as cells (R, d) and matrices (R, orbitals, orbitals)."""
        cells, cell = np.unique(self.cells, axis=0, return_inverse=True)
        matrices = np.zeros((len(cells), self.orbitals, self.orbitals), complex)
        matrices[cell.ravel(), self.start, self.end] = values
        return cells, matrices

    def layout(self, prefix: str) -> dict[str, NDArray]:
        """The arrays that a stored file holds."""
        return {f"{prefix}_{field.name}": getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restore(cls, layout: dict[str, NDArray], prefix: str) -> Self:
        return cls(*(layout[f"{prefix}_{field.name}"] for field in fields(cls)))

    def fit(self, mesh: Mesh) -> bool:
        """Whether no two bonds coincide on the mesh's torus."""
        return len(np.unique(self._codes(self.start, self.end, self.cells, mesh))) == len(self)

    def _codes(self, start: NDArray, end: NDArray, cells: NDArray, torus: Mesh) -> NDArray:
        """One integer for each bond, equal for bonds that coincide on the torus."""
        return (start * self.orbitals + end) * torus.size + torus.index(cells)


def bonds_within(model: Model, length: float, sites: Sites = _EVERY_SITE) -> Bonds:
    """Every bond between these sites up to `length`, and the rest of the last shell."""
    cells = _cells_within(model, float(end_of_shell(length)))
    lengths = bond_lengths(model, cells, sites)
    longest = lengths[lengths <= length + _SLACK].max()
    return _listed(model, cells, lengths, lengths <= end_of_shell(longest) + _SLACK, sites)


def next_length(model: Model, bonds: Bonds, sites: Sites = _EVERY_SITE) -> float | None:
    """The length of the first shell between these sites beyond `bonds`; None if a cluster has no more."""
    longest = bonds.lengths.max()
    step = np.linalg.norm(model.lattice, axis=1).min() if model.dimension else 0.0
    lengths = bond_lengths(model, _cells_within(model, longest + 2 * step), sites)
    beyond = lengths[(lengths > longest + _SLACK) & np.isfinite(lengths)]
    return float(beyond.min()) if len(beyond) else None


def _cells_within(model: Model, length: float) -> NDArray:
    """A box of cells that holds the end of every bond up to `length`."""
    to_cells = np.linalg.pinv(model.lattice)
    across = np.ptp(model.positions @ to_cells, axis=0)
    reach = (length * np.linalg.norm(to_cells, axis=0) + across + _WHOLE_CELL).astype(int)
    return Mesh(tuple(2 * reach + 1)).points - reach


def bonds_on(model: Model, mesh: Mesh, length: float | str) -> Bonds:
    """The bonds of a TUFRG flow: up to `length`, or for "all" every pair of sites on the torus once."""
    if isinstance(length, str):
        cells = mesh.points - mesh.extent // 2
        lengths = bond_lengths(model, cells)
        return _listed(model, cells, lengths, np.ones(lengths.shape, dtype=bool))
    # A bond as long as a side of the torus wraps onto an on-site one; refuse before listing any.
    sides = mesh.extent * np.linalg.norm(model.lattice, axis=1)
    bonds = bonds_within(model, length) if (length < sides).all() else None
    if bonds is None or not bonds.fit(mesh):
        raise InputError(
            f"method.bond_length: bonds up to {length:g} are too long for the mesh {list(mesh.shape)}, on "
            "whose torus two of them coincide. Lower bond_length or enlarge the mesh."
        )
    return bonds


def bond_lengths(model: Model, cells: NDArray, sites: Sites = _EVERY_SITE) -> NDArray:
    """The distance from site i in cell 0 to site j in each cell, (cells, sites, sites)."""
    if model.distances is not None:
        distances = model.distances[sites][:, sites]
        return np.broadcast_to(distances, (len(cells), *distances.shape))
    inside = model.positions[None, sites] - model.positions[sites, None]
    return np.linalg.norm((cells @ model.lattice)[:, None, None] + inside, axis=-1)


def _listed(
    model: Model, cells: NDArray, lengths: NDArray, kept: NDArray, sites: Sites = _EVERY_SITE
) -> Bonds:
    """The bonds between all orbitals of the pairs of sites that are `kept`, (cells, sites, sites)."""
    kept = kept.repeat(model.spins, axis=1).repeat(model.spins, axis=2)
    start, end, cell = np.nonzero(kept.transpose(1, 2, 0))
    orbitals = np.arange(model.orbitals).reshape(model.sites, model.spins)[sites].ravel()
    return Bonds(
        orbitals[start], orbitals[end], cells[cell], lengths[cell, start // model.spins, end // model.spins]
    )
