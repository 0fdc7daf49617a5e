"""The name that physicists give an order parameter. docs/orders.md states these rules in words."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.harmonics import angular_weights, atoms_of, on_atom
from frgcore.analysis.kinds import OWN_COMPONENTS, Kinds
from frgcore.analysis.mode import Mode
from frgcore.basis.bonds import bonds_within
from frgcore.basis.pinned import is_pinned
from frgcore.model.isometries import short_basis

_WAVES = "spdfghiklm"
_SMALL_CELL = 4  # atoms; a larger cell may hold a whole density wave


def label_of(kinds: Kinds, mode: Mode) -> str:
    if mode.kind == "SC":
        return "PDW" if mode.q.any() else f"{_WAVES[_angular_momentum(kinds, mode)]}-wave SC"
    field = mode.field[:, OWN_COMPONENTS[mode.kind]] if kinds.model.spinful else mode.field
    field = field / np.linalg.norm(field)
    return (_magnetic if mode.kind == "SDW" else _charge)(kinds, mode.q, field)


def _angular_momentum(kinds: Kinds, mode: Mode) -> int:
    """The irrep decides as far as it can. With spin-orbit coupling it does not give a triplet's l."""
    if kinds.model.spinful and _weight(mode.field[:, 1:]) > 0.5:
        return int(angular_weights(kinds, mode.field[:, 1:])[:4].argmax())
    allowed = [degree for degree in mode.degrees if degree < 4] or mode.degrees[:1] or [0, 1, 2, 3]
    if len(allowed) == 1:
        return allowed[0]
    return allowed[angular_weights(kinds, mode.field[:, :1])[allowed].argmax()]


def _magnetic(kinds: Kinds, q: NDArray, field: NDArray) -> str:
    if _weight(field[on_atom(kinds)]) < kinds.site_threshold:
        return "spin bond order"
    moments = _atom_totals(kinds, field)
    if q.any():
        if not is_pinned(kinds.model.lattice, q):
            return "incommensurate SDW"
        return "AFM" if _weight(moments) > 0.1 and _alignment(kinds, q, moments) < -0.75 else "SDW"
    if _weight(moments) < 0.1:
        return "SDW"
    if _uniform(moments):
        return "FM"
    small = kinds.model.dimension and len(set(atoms_of(kinds))) <= _SMALL_CELL
    return "AFM" if small or _alignment(kinds, q, moments) < -0.4 else "SDW"


def _charge(kinds: Kinds, q: NDArray, field: NDArray) -> str:
    inside = on_atom(kinds)
    if _weight(field[inside]) >= kinds.site_threshold:
        charges = _atom_totals(kinds, field)
        if _weight(charges) < 0.25 * _weight(field[inside]):
            return "orbital order"
        return "phase separation" if not q.any() and _uniform(charges) else "CDW"
    if q.any():
        return "bond order"
    field = field * ~inside[:, None]
    weights = angular_weights(kinds, field) / _weight(field)
    if weights[0] > 0.5:
        return "phase separation"
    return "Pomeranchuk" if weights[2] + weights[4] > 0.5 else "bond order"


def _weight(field: NDArray) -> float:
    return float((abs(field) ** 2).sum())


def _atom_totals(kinds: Kinds, field: NDArray) -> NDArray:
    """The density summed over the orbitals of each atom, held by its first site: (sites, μ)."""
    bonds = kinds.site_bonds
    own = on_atom(kinds) & (bonds.start == bonds.end)
    totals = np.zeros((kinds.model.sites, field.shape[1]), dtype=complex)
    np.add.at(totals, atoms_of(kinds)[bonds.start[own]], field[own])
    return totals


def _uniform(totals: NDArray) -> bool:
    return bool(np.linalg.norm(totals.sum(axis=0)) > 0.5 * np.linalg.norm(totals, axis=1).sum())


def _alignment(kinds: Kinds, q: NDArray, moments: NDArray) -> float:
    """The mean cosine between the moments of nearest atoms: −1 for Néel order."""
    model, atoms = kinds.model, atoms_of(kinds)
    bonds = kinds.site_bonds
    if on_atom(kinds).all():  # the flow kept no neighbours
        steps = np.linalg.norm(short_basis(model.lattice) @ model.lattice, axis=1)
        bonds = bonds_within(replace(model, spinful=False), steps.min() if len(steps) else np.inf)
    first = (atoms[bonds.start] == bonds.start) & (atoms[bonds.end] == bonds.end) & (bonds.lengths > 0)
    if not first.any():
        return 0.0
    nearest = first & (bonds.lengths < 1.1 * bonds.lengths[first].min())
    here = moments[bonds.start[nearest]]
    there = moments[bonds.end[nearest]] * np.exp(2j * np.pi * (bonds.cells[nearest] @ q))[:, None]
    sizes = np.linalg.norm(here, axis=1) @ np.linalg.norm(there, axis=1)
    # Moments that have no neighbours to speak of are not antiparallel to them.
    return float(np.vdot(here, there).real / max(sizes, 0.2 * _weight(here), 1e-300))
