"""`name: tight_binding`: hoppings as listed, from the point group, and from Slater-Koster integrals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from frgcore.config.expression import evaluate
from frgcore.config.model import TightBinding, site_names
from frgcore.config.terms import SlaterKoster
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings
from frgcore.model.frame import Frame
from frgcore.model.harmonics import angular_momentum, spin_orbit_matrix, two_centre_factors
from frgcore.model.hoppings import at_key, free_model, listed_couplings, written_frame
from frgcore.model.model import Model
from frgcore.model.symmetric_hoppings import Orbitals, add_symmetric_hoppings


def tight_binding(spec: TightBinding) -> Model:
    frame, orbitals = _sites(spec)
    couplings = listed_couplings(frame, spec.hoppings, spec.spinful, spec.parameters)
    if spec.symmetric_hoppings:
        add_symmetric_hoppings(couplings, frame, orbitals, spec.symmetric_hoppings, spec.parameters)
    for n, term in enumerate(spec.slater_koster):
        with at_key(f"slater_koster.{n}"):
            _add_slater_koster(couplings, frame, orbitals, term, spec.parameters)
    if any(entry.spin_orbit for entry in spec.atoms):
        _add_spin_orbit(couplings, spec)
    return free_model(frame, spec.spinful, couplings)


def _add_spin_orbit(couplings: Couplings, spec: TightBinding) -> None:
    first = 0  # of each atom's orbitals, with spin
    for n, entry in enumerate(spec.atoms):
        strength, matrix = evaluate(entry.spin_orbit, spec.parameters), spin_orbit_matrix(entry.orbitals)
        if strength and not matrix.any():
            raise InputError(
                f"atoms.{n}.spin_orbit: L·S joins none of these orbitals; add some, or remove it"
            )
        rows, columns = np.nonzero(strength * matrix)
        for _ in entry.positions:
            at_home = np.zeros((len(rows), couplings.dimension))
            couplings.add(at_home, first + rows, first + columns, strength * matrix[rows, columns])
            first += len(matrix)


def _sites(spec: TightBinding) -> tuple[Frame, Orbitals]:
    """Plain positions are s orbitals of one element."""
    if not spec.atoms:
        frame = written_frame(spec, spec.positions)
        return frame, Orbitals(np.full(frame.sites, ""), np.full(frame.sites, "s"))
    sites = [
        (place, each.element, orbital)
        for each in spec.atoms
        for place in each.positions
        for orbital in each.orbitals
    ]
    positions, elements, characters = zip(*sites)
    frame = replace(written_frame(spec, positions), names=site_names(spec.atoms))
    return frame, Orbitals(np.array(elements), np.array(characters))


def _add_slater_koster(
    couplings: Couplings,
    frame: Frame,
    orbitals: Orbitals,
    term: SlaterKoster,
    parameters: Mapping[str, float],
) -> None:
    integrals = {name: evaluate(value, parameters) for name, value in term.integrals().items()}
    if frame.distances is not None:
        raise InputError("the integrals need the bonds' directions; remove distances")
    pairs, spins = frame.shell(term.shell), couplings.size // frame.sites
    if term.elements:
        degree = np.array([angular_momentum(character) for character in orbitals.characters])
        first, second = (orbitals.elements == element for element in term.elements)
        forward = first[pairs.i] & second[pairs.j] & (degree[pairs.i] <= degree[pairs.j])
        backward = first[pairs.j] & second[pairs.i] & (degree[pairs.j] <= degree[pairs.i])
        pairs = pairs.where(forward | backward)
    bonds = pairs.cells @ frame.lattice + frame.positions[pairs.j] - frame.positions[pairs.i]
    factors = [
        two_centre_factors(orbitals.characters[i], orbitals.characters[j], bond / length)
        for i, j, bond, length in zip(pairs.i, pairs.j, bonds, pairs.lengths)
    ]
    if unused := integrals.keys() - {name for each in factors for name in each}:
        between = f" from {term.elements[0]} to {term.elements[1]}" if term.elements else ""
        raise InputError(
            f"no bond of shell {term.shell} joins the orbitals of {min(unused)}{between}; shells count "
            "all atoms"
        )
    values = np.array(
        [sum(integrals.get(name, 0) * factor for name, factor in each.items()) for each in factors]
    )
    for spin in range(spins):
        couplings.add(pairs.cells, spins * pairs.i + spin, spins * pairs.j + spin, values)
