"""Hoppings that each stand for all that the crystal's symmetry makes of them.

H = Σ_μ T_μ σ_μ, where σ_0 is the identity and the other three turn as an axial vector. The listed elements
of the T_μ keep their values, and H is the smallest symmetric Hamiltonian that has them.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.config.expression import evaluate_complex
from frgcore.config.terms import SymmetricHopping
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings
from frgcore.model.frame import Frame
from frgcore.model.harmonics import turned
from frgcore.model.hoppings import SPIN_MATRICES, at_key, free_model, numbered_hoppings
from frgcore.model.symmetry.isometries import embeddings, lattice_rotations, nearest_unitary, site_maps

_SPINS = list(SPIN_MATRICES)  # by μ
_ZERO = 1e-3  # of an overlap between orbitals, generous for lattices written as 0.866
_SAME_VALUE = 1e-3  # of the largest listed hopping, likewise


class Orbitals(NamedTuple):
    """For each site, the element of its atom and the character of its orbital."""

    elements: NDArray
    characters: NDArray


class _Element(NamedTuple):
    """T_μ from site i in cell 0 to site j in `cell`."""

    cell: tuple[int, ...]
    i: int
    j: int
    spin: int

    def reversed(self) -> "_Element":
        return _Element(tuple(-x for x in self.cell), self.j, self.i, self.spin)


@dataclass(frozen=True, eq=False)
class _Symmetry:
    """Site a of cell R goes to Σ_b orbitals[b, a] · (site b of cell rotation·R + shifts[a, b])."""

    rotation: NDArray
    shifts: NDArray
    orbitals: NDArray
    spins: NDArray  # (4, 4), on the σ_μ

    def images(self, element: _Element) -> Iterator[tuple[_Element, float]]:
        columns = self.orbitals[:, element.i], self.orbitals[:, element.j], self.spins[:, element.spin]
        for i, j, spin in product(*(np.flatnonzero(abs(column) > _ZERO).tolist() for column in columns)):
            cell = self.rotation @ element.cell + self.shifts[element.j, j] - self.shifts[element.i, i]
            yield _Element(tuple(cell.tolist()), i, j, spin), columns[0][i] * columns[1][j] * columns[2][spin]


def add_symmetric_hoppings(
    couplings: Couplings,
    frame: Frame,
    orbitals: Orbitals,
    terms: Sequence[SymmetricHopping],
    parameters: Mapping[str, float],
) -> None:
    with at_key("symmetric_hoppings"):
        group = list(_symmetries(frame, orbitals))
    listed, spins = [], couplings.size // frame.sites
    numbered = numbered_hoppings("symmetric_hoppings", frame, terms, parameters)
    for n, term in numbered:
        with at_key(f"symmetric_hoppings.{n}"):
            bond = frame.select(term)
        listed.append(
            _Element(tuple(bond.cells[0].tolist()), int(bond.i[0]), int(bond.j[0]), _SPINS.index(term.spin))
        )
    values = np.array([evaluate_complex(term.t, parameters) for _, term in numbered])
    # T is Hermitian: its real part is even under reversing a bond, and its imaginary part odd.
    for unit, parity, wanted in ((1, 1, values.real), (1j, -1, values.imag)):
        stars = [_star(element, group, parity) for element in listed]
        for star, weight in zip(stars, _weights(stars, listed, wanted, [n for n, _ in numbered])):
            for (cell, i, j, spin), share in star.items():
                matrix = SPIN_MATRICES[_SPINS[spin]][:spins, :spins]
                rows, columns = np.nonzero(matrix)
                amplitudes = unit * weight * share * matrix[rows, columns]
                couplings.add([cell] * len(rows), spins * i + rows, spins * j + columns, amplitudes)


def _symmetries(frame: Frame, orbitals: Orbitals) -> Iterator[_Symmetry]:
    """The motions of space that take each atom onto one of its element, and its orbitals onto that one's."""
    atom = frame.shell(0)
    atom = atom.where(~atom.on_site)
    if (orbitals.characters[atom.i] == orbitals.characters[atom.j]).any():
        raise InputError("the orbitals of an atom need different characters; give them under atoms")
    geometry = free_model(frame, False, Couplings(frame.dimension, frame.sites))
    same_element = orbitals.elements[:, None] == orbitals.elements
    for rotation in lattice_rotations(frame.lattice):
        for linear in embeddings(geometry, rotation):
            cartesian = nearest_unitary(linear)
            spins = np.eye(4)
            spins[1:, 1:] = cartesian * np.linalg.det(cartesian)
            for lands, shifts in site_maps(geometry, linear, same_element):
                unitary = turned(orbitals.characters.tolist(), cartesian) * lands.T
                if np.allclose(unitary.T @ unitary, np.eye(frame.sites), atol=_ZERO):
                    yield _Symmetry(rotation, shifts, unitary, spins)


def _star(element: _Element, group: list[_Symmetry], parity: int) -> dict[_Element, float]:
    """The mean of one element's images, and of their reversals."""
    star: dict[_Element, float] = defaultdict(float)
    for symmetry in group:
        for image, factor in symmetry.images(element):
            star[image] += factor / (2 * len(group))
            star[image.reversed()] += parity * factor / (2 * len(group))
    largest_possible = 1 / len(star)
    return star if abs(star[element]) > _ZERO * largest_possible else {}


def _weights(
    stars: list[dict[_Element, float]], listed: list[_Element], wanted: NDArray, entries: list[int]
) -> NDArray:
    """The multiples of the stars whose sum has the `wanted` values at the listed elements.

    `entries` are their numbers in the config.
    """
    weights = np.zeros(0)
    overlaps = np.array([[star.get(element, 0.0) for star in stars] for element in listed])
    # The entries are taken in one by one, so that the first which cannot be met is named.
    for count in range(1, len(listed) + 1):
        matrix, values = overlaps[:count, :count], wanted[:count]
        weights = np.linalg.lstsq(matrix, values, rcond=_ZERO**2)[0]
        if abs(matrix @ weights - values).max() > _SAME_VALUE * abs(values).max():
            raise _contradiction(count - 1, overlaps, entries)
    return weights


def _contradiction(element: int, overlaps: NDArray, entries: list[int]) -> InputError:
    related = np.flatnonzero(abs(overlaps[element, :element]) > _ZERO**2)
    if len(related):
        other = entries[related[0]]
        cause = f"the point group relates it to entry {other}, whose value it contradicts. Remove one"
    else:
        cause = "the point group forbids this hopping. Check R, i and j"
    return InputError(
        f"symmetric_hoppings.{entries[element]}: {cause}, give unlike atoms different elements, or list it "
        "under hoppings"
    )
