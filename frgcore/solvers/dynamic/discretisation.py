"""One choice of frequencies, mesh and bonds, with the tables that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.model.model import Model
from frgcore.model.symmetry.sectors import orbital_parities
from frgcore.parallel import world
from frgcore.solvers.dynamic.branches import Branches
from frgcore.solvers.dynamic.crosstalk import Crosstalk
from frgcore.solvers.dynamic.frequencies import Frequencies
from frgcore.solvers.dynamic.lines import Lines
from frgcore.solvers.dynamic.torus import ElementSymmetry, Torus

_AT_ONCE = 2**17  # elements of the matrices that are worked on together


class Ladder(NamedTuple):
    """The branches that share a loop, at the transfer of index j. Ladders are solved independently."""

    pairing: bool
    j: int


class Unknowns(NamedTuple):
    """What the equations determine."""

    sigma: NDArray  # as `Torus` describes it
    vertex: list[NDArray]  # for each branch, the kept elements of its reducible part: (frequencies, kept)

    def flat(self) -> NDArray:
        return np.concatenate([each.ravel() for each in (self.sigma, *self.vertex)])

    def shaped(self, flat: NDArray) -> "Unknowns":
        """The inverse of `flat`, for others of the same shapes."""
        arrays = self.sigma, *self.vertex
        parts = np.split(flat, np.cumsum([each.size for each in arrays])[:-1])
        sigma, *vertex = (part.reshape(each.shape) for part, each in zip(parts, arrays))
        return Unknowns(sigma, vertex)


@dataclass(frozen=True, eq=False)
class Discretisation:
    frequencies: Frequencies
    torus: Torus
    bonds: Bonds
    group: Group

    @property
    def model(self) -> Model:
        return self.torus.model

    @cached_property
    def branches(self) -> Branches:
        return Branches.of(self.model.spin)

    @cached_property
    def crosstalk(self) -> Crosstalk:
        return Crosstalk(self.model, self.group, self.bonds, self.bonds)

    @cached_property
    def lines(self) -> Lines:
        return Lines(self.torus, self.bonds, self.group)

    @cached_property
    def between_orbitals(self) -> ElementSymmetry:
        return ElementSymmetry.of_orbitals(self.group)

    @cached_property
    def sectors(self) -> list[NDArray]:
        """Sets of bonds between which conservation laws make every channel and every loop zero."""
        parities = orbital_parities(self.model)
        sectors = parities[self.bonds.start] ^ parities[self.bonds.end]
        return [np.flatnonzero(sectors == each) for each in np.unique(sectors)]

    @cached_property
    def reversed_bonds(self) -> NDArray:
        """The index of (b, a, −R) for each bond (a, b, R)."""
        return self.bonds.find(self.bonds.end, self.bonds.start, -self.bonds.cells, self.torus.mesh)

    @cached_property
    def momenta(self) -> NDArray:
        """The irreducible ones, reduced. The first is 0."""
        return self.torus.mesh.momenta[self.group.irreducible]

    @cached_property
    def own_ladders(self) -> list[Ladder]:
        """This rank's. Each goes to the rank with the least work so far, the dearest first."""
        bins = self.frequencies.bins
        ladders = [Ladder(pairing, j) for pairing in (True, False) for j in range(len(bins))]
        work = {each: len(self.branches.having(each.pairing)) * bins[each.j] ** 3 for each in ladders}
        loads, own = np.zeros(world().size), []
        for ladder in sorted(ladders, key=work.__getitem__, reverse=True):
            rank = loads.argmin()
            loads[rank] += work[ladder]
            if rank == world().rank:
                own.append(ladder)
        return own

    def batches(self, j: int) -> Iterator[slice]:
        """Of the irreducible momenta."""
        step = max(1, _AT_ONCE // (self.frequencies.bins[j] * len(self.bonds)) ** 2)
        return (slice(first, first + step) for first in range(0, len(self.momenta), step))

    def nothing(self) -> Unknowns:
        """No self-energy and no reducible vertex."""
        n, size = self.model.orbitals, self.frequencies.size
        sigma = np.zeros((self.torus.mesh.size, n, n, len(self.torus.lehmann) + 1), complex)
        kept = [len(self.crosstalk.elements(branch)) for branch in range(len(self.branches))]
        return Unknowns(sigma, [np.zeros((size, count), complex) for count in kept])

    def carried_over(self, unknowns: Unknowns, other: "Discretisation") -> Unknowns:
        """A first guess from the solution on an `other` discretisation."""
        found, mesh = self.nothing(), self.torus.mesh
        np.add.at(found.sigma, mesh.index(other.torus.cells), other.torus.unfolded(unknowns.sigma))
        reading, among = self.frequencies.from_other(other.frequencies), self.bonds.among(other.bonds)
        for branch, values in enumerate(unknowns.vertex):
            ours, theirs = self.crosstalk.elements(branch), other.crosstalk.elements(branch)
            cell, row, column = np.unravel_index(ours.kept, ours.symmetry.shape)
            cells = (mesh.points[cell] + mesh.extent // 2) % mesh.extent - mesh.extent // 2
            place = other.torus.mesh.index(cells), among[row], among[column]
            positions, factors = theirs.find(np.ravel_multi_index(place, theirs.symmetry.shape, mode="clip"))
            known = np.minimum(among[row], among[column]) >= 0
            found.vertex[branch][:] = reading @ (values[:, positions] * factors * known)
        return found
