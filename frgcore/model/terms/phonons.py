"""The phonon terms of a config, as oscillators with the operators to which they couple."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.config.phonons import BondMode, Holstein, LocalMode, ModulatedHopping, Phonon, Spring, Springs
from frgcore.config.terms import OnBonds
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings
from frgcore.model.frame import Pairs
from frgcore.model.hoppings import SPIN_MATRICES, at_key, numbered_hoppings, selected_bonds
from frgcore.model.phonons import Phonons
from frgcore.model.shells import SAME_PLACE, atoms_at
from frgcore.model.terms.total import Total
from frgcore.model.terms.two_site import between_two_sites

_NOISE = 1e-12  # of the largest element of K


class _Entry(NamedTuple):
    """value · c†(start, a) c(end, b), for two cells and two orbitals."""

    start: NDArray
    end: NDArray
    a: int
    b: int
    value: complex


_Operator = list[_Entry]


def add_holstein(total: Total, term: Holstein) -> None:
    frame, atom = total.frame, atoms_at(total.frame.positions)
    sites = np.unique([frame.site(site) for site in term.sites or range(frame.sites)])
    home = np.zeros(frame.dimension, np.int64)
    operators = [_density(total, home, sites[atom[sites] == each], 1.0) for each in np.unique(atom[sites])]
    _add_local(total, term, operators)


def add_bond_mode(total: Total, term: BondMode) -> None:
    weights = {"ssh": (1.0, 0.0, 0.0), "breathing": (0.0, 1.0, -1.0), "buckling": (0.0, 1.0, 1.0)}[term.type]
    bonds = _bonds_of_atoms(total, term, term.type)
    _add_local(total, term, [_on_bond(total, term, bond, *weights) for bond in bonds])


def add_phonon(total: Total, term: Phonon) -> None:
    _add_local(total, term, [_listed(total, term.hoppings)])


def add_springs(total: Total, term: Springs) -> None:
    """The oscillator of a spring is x = √stiffness · s, and K is the Gram matrix of the ∂x/∂(√mass · u)."""
    frame, masses = total.frame, _masses(total, term)
    atom, operators = atoms_at(frame.positions), list[_Operator]()
    ends: list[tuple[int, int, NDArray, NDArray]] = []  # a spring, an atom, its cell, and that derivative
    for n, spring in enumerate(term.springs):
        with at_key(f"springs.{n}"):
            root = np.sqrt(_positive(total, spring.stiffness, "stiffness"))
            for bond in _bonds_of_atoms(total, spring, "a spring"):
                cell, i, j = bond.cells[0], bond.i[0], bond.j[0]
                along = root * _direction(total, cell, i, j)
                ends.append((len(operators), atom[i], 0 * cell, -along / np.sqrt(masses[atom[i]])))
                ends.append((len(operators), atom[j], cell, along / np.sqrt(masses[atom[j]])))
                operators.append(
                    [each._replace(value=each.value / root) for each in _of_spring(total, spring, bond)]
                )
    oscillator, moved, cells, derivatives = map(np.array, zip(*ends))
    first, second = np.nonzero(moved[:, None] == moved)
    products = (derivatives[first] * derivatives[second]).sum(axis=1)
    products[abs(products) < _NOISE * products.max()] = 0
    links = Couplings(frame.dimension, len(operators))
    links.add(cells[first] - cells[second], oscillator[first], oscillator[second], products)
    _add(total, operators, links)


def _add_local(total: Total, term: LocalMode, operators: list[_Operator]) -> None:
    frequency, count = _positive(total, term.frequency, "frequency"), len(operators)
    factor = total.number(term.g) * np.sqrt(2 / frequency)
    links = Couplings(total.frame.dimension, count)
    links.add(np.zeros((count, total.frame.dimension)), range(count), range(count), frequency**2)
    if factor:
        _add(total, [[each._replace(value=factor * each.value) for each in one] for one in operators], links)


def _add(total: Total, operators: list[_Operator], links: Couplings) -> None:
    start, end, a, b, values = map(np.array, zip(*(entry for operator in operators for entry in operator)))
    oscillator = np.arange(len(operators)).repeat([len(operator) for operator in operators])
    cells = np.stack([start, end], axis=1).astype(np.int64)
    total.add_phonons(Phonons(oscillator, cells, np.stack([a, b], axis=1), values + 0j, *links.dense()))


def _positive(total: Total, value: float | str, key: str) -> float:
    if not (number := total.number(value)) > 0:
        raise InputError(f"{key} must be positive, not {number:g}, or the lattice is unstable by itself")
    return number


def _masses(total: Total, term: Springs) -> NDArray:
    atoms = atoms_at(total.frame.positions).max() + 1
    written = term.mass if isinstance(term.mass, tuple) else (term.mass,) * atoms
    if len(written) != atoms:
        raise InputError(f"mass: give one number, or one for each of the {atoms} atoms")
    return np.array([_positive(total, mass, "mass") for mass in written])


def _direction(total: Total, cell: NDArray, i: int, j: int) -> NDArray:
    frame = total.frame
    vector = cell @ frame.lattice + frame.positions[j] - frame.positions[i]
    if (length := np.linalg.norm(vector)) < SAME_PLACE:
        raise InputError("a spring joins two atoms, and these sites share their place")
    return np.asarray(vector / length)


def _bonds_of_atoms(total: Total, term: OnBonds, name: str) -> list[Pairs]:
    """For each bond between two atoms, in one direction, the pairs of sites that the term names on it."""
    pairs, atom = between_two_sites(total, term, name), atoms_at(total.frame.positions)
    if term.shell is None:
        return [pairs.where(np.array([0]))]
    # Within an atom, each pair of orbitals is a bond.
    ends = (pairs.i, pairs.j) if term.shell == 0 else (atom[pairs.i], atom[pairs.j])
    bonds: dict[tuple[int, ...], list[int]] = {}
    for n, (cell, first, second) in enumerate(zip(pairs.cells, *ends)):
        if (first, second, *-cell) <= (second, first, *cell):
            bonds.setdefault((first, second, *cell), []).append(n)
    return [pairs.where(np.array(members)) for members in bonds.values()]


def _on_bond(
    total: Total, term: OnBonds, bond: Pairs, hopping: float, at_start: float, at_end: float
) -> _Operator:
    """A whole shell hops between like orbitals only, as in a model's `hoppings`."""
    cell, number = bond.cells[0], total.frame.orbital_number
    operator = _density(total, 0 * cell, np.unique(bond.i), at_start) if at_start or not hopping else []
    operator += _density(total, cell, np.unique(bond.j), at_end) if at_end or not hopping else []
    if hopping:
        hops = bond.where(number[bond.i] == number[bond.j]) if term.shell and term.j is None else bond
        if not len(hops.i):
            raise InputError("no two orbitals on this bond are alike; name both i and j")
        for i, j in zip(hops.i, hops.j):
            operator += _with_conjugate(total, _Entry(0 * cell, cell, i, j, hopping), None)
    return operator


def _of_spring(total: Total, spring: Spring, bond: Pairs) -> _Operator:
    """dH/ds"""
    g, deformation = total.number(spring.g), total.number(spring.deformation)
    return _on_bond(total, spring, bond, g, deformation, deformation) + _listed(total, spring.hoppings)


def _listed(total: Total, hoppings: Sequence[ModulatedHopping]) -> _Operator:
    operator = []
    for n, term in numbered_hoppings("hoppings", total.frame, hoppings, total.parameters):
        with at_key(f"hoppings.{n}"):
            start = np.array(total.frame.cell(hoppings[n].cell), np.int64)
            pairs, values = selected_bonds(total.frame, term, total.parameters)
            if term.shell is None:
                pairs, values = pairs.where(np.array([0])), values[:1]
            # The pairs of a shell, and a site with itself, are their own conjugates.
            values = values / 2 if term.shell is not None or pairs.on_site.all() else values
            for cell, i, j, value in zip(pairs.cells, pairs.i, pairs.j, values):
                operator += _with_conjugate(total, _Entry(start, start + cell, i, j, value), term.spin)
    return operator


def _density(total: Total, cell: NDArray, sites: NDArray, weight: float) -> _Operator:
    orbitals = (total.spins * sites[:, None] + np.arange(total.spins)).ravel()
    return [_Entry(cell, cell, orbital, orbital, weight) for orbital in orbitals]


def _with_conjugate(total: Total, between_sites: _Entry, spin: str | None) -> _Operator:
    """value · c†_i σ c_j + h.c., with σ a Pauli matrix or 1."""
    if spin and total.spins == 1:
        raise InputError("this term depends on spin, so it needs spinful: true")
    start, end, i, j, value = between_sites
    matrix, operator = value * SPIN_MATRICES[spin][: total.spins, : total.spins], []
    for row, column in zip(*np.nonzero(SPIN_MATRICES[spin][: total.spins, : total.spins])):
        a, b = total.spins * i + row, total.spins * j + column
        operator += [_Entry(start, end, a, b, matrix[row, column])]
        operator += [_Entry(end, start, b, a, np.conj(matrix[row, column]))]
    return operator
