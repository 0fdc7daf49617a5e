"""Samples of a lattice model: supercells, ribbons, open and periodic clusters, flakes and disorder."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.config.terms import MAX_SITES
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, box, check_size
from frgcore.model.four_legs import FourLegs
from frgcore.model.frame import Frame
from frgcore.model.hoppings import free_model, with_site_energies
from frgcore.model.interactions import PARTS, gather
from frgcore.model.model import Model
from frgcore.model.phonons import Phonons

# For cells of the lattice (m, d) and sites (m,): the sample's cell (m, d') and site (m,), −1 if outside.
Locate = Callable[[NDArray, NDArray], tuple[NDArray, NDArray]]

_ON_THE_EDGE = 1e-9  # a site or cell on the boundary lies inside, however it was rounded
_UNIT_BALL = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}  # its volume, by dimension
_HUGE_RADIUS = 1e30  # whose cube is still finite


def supercell(model: Model, size: Sequence[Any], boundary: str | Sequence[str]) -> Model:
    """Site s of the n-th cell, counted in C order, becomes site n · sites + s."""
    d = model.dimension
    matrix = _matrix(size, d)
    ends = np.array([boundary] * d if isinstance(boundary, str) else boundary)
    if len(ends) != d:
        raise InputError(f"boundary: give one word, or one for each of the {d} lattice vectors")
    _check_sites("supercell", abs(np.linalg.det(matrix)) * model.sites)
    inverse = np.linalg.inv(matrix)

    def outer(cells: NDArray) -> NDArray:
        """The supercell in which each cell lies."""
        return np.floor(cells @ inverse + _ON_THE_EDGE).astype(np.int64)

    low, high = matrix.clip(max=0).sum(axis=0), matrix.clip(min=0).sum(axis=0)
    check_size(np.prod(high - low + 1.0))
    cells = box(low, high)
    inside = ~outer(cells).any(axis=1)
    number = (np.cumsum(inside) - 1).reshape(high - low + 1)

    def locate(cells: NDArray, sites: NDArray) -> tuple[NDArray, NDArray]:
        supercells = outer(cells)
        at_home = cells - supercells @ matrix
        site = number[tuple((at_home - low).T)] * model.sites + sites
        beyond_an_open_end = supercells[:, ends == "open"].any(axis=1)
        return supercells[:, ends == "infinite"], np.where(beyond_an_open_end, -1, site)

    members = cells[inside].repeat(model.sites, axis=0), np.tile(np.arange(model.sites), inside.sum())
    lattice = matrix @ model.lattice
    sample = _cut(model, *members, lattice[ends == "infinite"], locate)
    if "periodic" in ends:
        sample = replace(sample, distances=_shortest_images(sample.positions, lattice[ends == "periodic"]))
    return sample


def _matrix(size: Sequence[Any], d: int) -> NDArray:
    """The supercell's vectors as rows of integers, (d, d)."""
    if not d or len(size) != d or any(np.ndim(row) and len(row) != d for row in size):
        raise InputError(f"supercell: expected one number, or one row, for each of the {d} lattice vectors")
    if np.ndim(size) == 1 and min(size) < 1:
        raise InputError("supercell: the numbers of cells must be positive")
    matrix = np.diag(size) if np.ndim(size) == 1 else np.array(size)
    if abs(np.linalg.det(matrix)) < 0.5:
        raise InputError("supercell: the rows are not linearly independent")
    return matrix


def _check_sites(key: str, count: float) -> None:
    if count > MAX_SITES + 0.5:
        raise InputError(f"{key}: about {count:.0f} sites are more than the limit of {MAX_SITES}")


def _shortest_images(positions: NDArray, periods: NDArray) -> NDArray:
    """The distances (sites, sites) on a torus with these Cartesian `periods`."""
    dual = np.linalg.pinv(periods)
    apart = positions[None] - positions[:, None]
    apart -= np.round(apart @ dual) @ periods
    shortest = np.linalg.norm(apart, axis=-1)
    reach = np.floor(shortest.max() * np.linalg.norm(dual, axis=0) + 0.5)
    for shift in box(-reach, reach) @ periods:
        shortest = np.minimum(shortest, np.linalg.norm(apart + shift, axis=-1))
    return np.minimum(shortest, shortest.T)


def flake(model: Model, radius: float, centre: NDArray, min_neighbours: int) -> Model:
    """The sites within `radius` of `centre`, in the order of their cells, without dangling atoms."""
    if not model.dimension:
        raise InputError("flake: the model has no lattice to cut from")
    low, extent = _box_around(model, radius, centre)
    cells = box(low, low + extent - 1)
    places = (cells @ model.lattice)[:, None] + model.positions
    kept = np.linalg.norm(places - centre, axis=-1) <= radius + _ON_THE_EDGE  # (cells, sites)

    def locate(cells: NDArray, sites: NDArray) -> tuple[NDArray, NDArray]:
        number = np.where(kept.ravel(), np.cumsum(kept) - 1, -1).reshape(*extent, -1)
        inside = ((cells >= low) & (cells < low + extent)).all(axis=1)
        in_box = (cells - low) % extent  # wrapped only so that every index is valid
        return cells[:, :0], np.where(inside, number[*in_box.T, sites], -1)

    frame = Frame(model.lattice, model.positions)
    nearest = frame.shell(1)
    nearest = nearest.where(frame.orbital_number[nearest.j] == 0)  # so that each atom counts once
    # Removing a dangling atom may leave its neighbour dangling.
    while kept.any():
        cell, site = np.nonzero(kept)
        member, bond = np.nonzero(site[:, None] == nearest.i)
        _, neighbour = locate(cells[cell[member]] + nearest.cells[bond], nearest.j[bond])
        neighbours = np.bincount(member[neighbour >= 0], minlength=len(site))
        dangling = (neighbours < min_neighbours) & np.isin(site, nearest.i)
        if not dangling.any():
            return _cut(model, cells[cell], site, np.zeros((0, 3)), locate)
        kept[cell[dangling], site[dangling]] = False
    raise InputError("flake: no site is left; raise radius or lower min_neighbours")


def _box_around(model: Model, radius: float, centre: NDArray) -> tuple[NDArray, NDArray]:
    """The lowest cell and the sides of a box of cells that holds every site of a flake."""
    ball = _UNIT_BALL[model.dimension] * min(radius, _HUGE_RADIUS) ** model.dimension
    cell_volume = np.sqrt(np.linalg.det(model.lattice @ model.lattice.T))
    _check_sites("flake", ball * model.sites / cell_volume)
    dual = np.linalg.pinv(model.lattice)
    middle, reach = (centre - model.positions) @ dual, radius * np.linalg.norm(dual, axis=0)
    low = np.floor(middle.min(axis=0) - reach).astype(np.int64)
    high = np.ceil(middle.max(axis=0) + reach).astype(np.int64)
    return low, high - low + 1


@dataclass(frozen=True, eq=False)
class _Members:
    """Site n of a sample is the lattice's site sites[n] in the cell cells[n]. `locate` is the inverse."""

    cells: NDArray
    sites: NDArray
    dimension: int  # of the sample
    locate: Locate

    def couplings(self, offsets: NDArray, matrices: NDArray, spins: int) -> Couplings:
        """The lattice's M[R, a, b], with R in `offsets`, from every member to wherever it leads."""
        couplings = Couplings(self.dimension, len(self.sites) * spins)
        for a in range(matrices.shape[1]):
            offset, b = np.nonzero(matrices[:, a])
            starts = np.flatnonzero(self.sites == a // spins)
            # Every entry of this row, from every member on the row's site.
            start = np.tile(starts, len(offset))
            offset, b = offset.repeat(len(starts)), b.repeat(len(starts))
            cells, end = self.locate(self.cells[start] + offsets[offset], b // spins)
            entries = (cells, start * spins + a % spins, end * spins + b % spins, matrices[offset, a, b])
            couplings.add(*(part[end >= 0] for part in entries))
        return couplings

    def four_legs(self, terms: FourLegs, spins: int) -> FourLegs:
        """Each element, once for every member on which its first leg can lie."""
        start, element = np.nonzero(self.sites[:, None] == terms.orbitals[:, 0] // spins)
        copies = FourLegs(
            terms.cells[element] + self.cells[start, None], terms.orbitals[element], terms.values[element]
        )

        def move(cells: NDArray, orbitals: NDArray) -> tuple[NDArray, NDArray]:
            new_cells, site = self.locate(cells, orbitals // spins)
            return new_cells, np.where(site >= 0, site * spins + orbitals % spins, -1)

        return copies.moved(move)

    def phonons(self, bulk: Phonons, spins: int) -> Phonons | None:
        """Each oscillator, once for every member on which it can start, unless it leads outside."""
        first = np.unique(bulk.oscillator, return_index=True)[1]
        anchor_cells, anchor_sites = bulk.cells[first, 0], bulk.orbitals[first, 0] // spins
        member, original = np.nonzero(self.sites[:, None] == anchor_sites)  # of each copy
        homes = self.cells[member] - anchor_cells[original]

        copy, entry = np.nonzero(original[:, None] == bulk.oscillator)
        legs = [
            self.locate(homes[copy] + bulk.cells[entry, n], bulk.orbitals[entry, n] // spins) for n in (0, 1)
        ]
        cells, sites = (np.stack(part, axis=1) for part in zip(*legs))
        is_kept = np.bincount(copy, (sites < 0).any(axis=1), minlength=len(member)) == 0
        inside = is_kept[copy]
        if not bulk.values[entry[inside]].any():
            return None
        number = np.full((len(self.sites), bulk.count), -1)  # by the member and the original
        number[member[is_kept], original[is_kept]] = np.arange(is_kept.sum())
        own = number[member, original]

        offset, row, column = np.nonzero(bulk.links)
        start, link = np.nonzero(is_kept[:, None] & (original[:, None] == row))
        offset, row, column = offset[link], row[link], column[link]
        ends, site = self.locate(
            homes[start] + bulk.link_cells[offset] + anchor_cells[column], anchor_sites[column]
        )
        partner = np.where(site >= 0, number[site, column], -1)
        links = Couplings(self.dimension, int(is_kept.sum()))
        links.add(
            *(each[partner >= 0] for each in (ends, own[start], partner, bulk.links[offset, row, column]))
        )
        orbitals = sites * spins + bulk.orbitals[entry] % spins
        return Phonons(own[copy], cells, orbitals, bulk.values[entry], *links.dense()).where(inside)


def _cut(model: Model, cells: NDArray, sites: NDArray, lattice: NDArray, locate: Locate) -> Model:
    """The model on the given sites of the given cells. Terms that lead outside are left out."""
    members, terms = _Members(cells, sites, len(lattice), locate), model.interaction
    frame = Frame(lattice, cells @ model.lattice + model.positions[sites])
    sample = free_model(frame, model.spinful, members.couplings(model.cells, model.hoppings, model.spins))
    parts = {name: members.couplings(terms.cells, getattr(terms, name), spins=1) for name in PARTS}
    if model.four_legs:
        sample = replace(sample, four_legs=members.four_legs(model.four_legs, model.spins) or None)
    return replace(
        sample,
        spin=model.spin,
        interaction=gather(parts),
        mu=model.mu,
        warnings=model.warnings,
        notes=model.notes,
        phonons=model.phonons and members.phonons(model.phonons, model.spins),
    )


def with_disorder(model: Model, width: float, seed: int) -> Model:
    """Add to each atom an energy that is uniform in ± width / 2."""
    # Python promises this generator's sequence for every release, so that a seed's hash stays true.
    generator = random.Random(seed)
    draws = np.array([generator.random() - 0.5 for _ in range(model.sites)])
    atom = Frame(model.lattice, model.positions, model.distances).shell(0)
    first = np.arange(model.sites)  # for each site, the first of its atom
    np.minimum.at(first, atom.i, atom.j)
    return with_site_energies(model, width * draws[first])
