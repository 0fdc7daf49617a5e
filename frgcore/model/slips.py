"""Warnings of what is allowed in a hand-written model, but is more often a slip."""

from collections.abc import Iterable

import numpy as np

from frgcore.config.model import Custom, ModelSpec, TightBinding
from frgcore.model.model import Model
from frgcore.model.shells import atoms_at

_LISTED = 4  # atoms


def likely_slips(model: Model, spec: ModelSpec) -> list[str]:
    """`model` has the section's hoppings."""
    if not isinstance(spec, TightBinding | Custom):
        return []
    messages = _lone_atoms(model)
    if isinstance(spec, TightBinding):
        messages += _same_but_for_case("elements", (entry.element for entry in spec.atoms))
        orbitals = (name for entry in spec.atoms for name in entry.names or ())
        messages += _same_but_for_case("names", orbitals)
    return messages


def _lone_atoms(model: Model) -> list[str]:
    atom = atoms_at(model.positions) if model.distances is None else np.arange(model.sites)
    if not model.dimension and not atom.any():  # a single atom is meant to be alone
        return []
    cell, start, end = np.nonzero(model.site_weights())
    leaves = (atom[start] != atom[end]) | model.cells[cell].any(axis=1)
    first_sites = [int((atom == each).argmax()) for each in np.setdiff1d(atom, atom[start[leaves]])]
    if not first_sites:
        return []
    listed = [model.names[site] if model.names else f"site {site}" for site in first_sites]
    more = f" and {len(listed) - _LISTED} more" if len(listed) > _LISTED else ""
    return [
        f"no hopping leaves the atom of {', '.join(listed[:_LISTED])}{more}. If that is not meant, check its "
        "element, its position and the hoppings."
    ]


def _same_but_for_case(key: str, names: Iterable[str]) -> list[str]:
    spellings: dict[str, set[str]] = {}
    for name in names:
        spellings.setdefault(name.lower(), set()).add(name)
    return [
        f"atoms: the {key} {' and '.join(sorted(each))} differ only in case, and count as different. If they "
        "are one, spell them alike."
        for each in spellings.values()
        if len(each) > 1
    ]
