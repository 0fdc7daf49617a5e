"""The family of an order parameter. docs/orders.md states these rules in words."""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.bond_basis import MOSTLY, OWN_COMPONENTS, BondBasis
from frgcore.analysis.moments import NEIGHBOURS, atom_totals, bonds_between, carries_moment
from frgcore.analysis.symmetry.harmonics import angular_weights, atoms_of, on_atom
from frgcore.analysis.symmetry.mode import Mode
from frgcore.basis.pinned import is_pinned

_WAVES = "spdfghiklm"  # by angular momentum l
_S, _D, _G = 0, 2, 4
_S_TO_F = [0, 1, 2, 3]

# Weights are shares of the normalised field's Σ |field|².
_NET_MOMENTS = 0.1  # the least weight of the atoms' moments; with less, an atom's orbitals cancel each other
_NET_CHARGES = 0.25  # likewise for their charges, as a share of the weight within the atoms
_UNIFORM = 0.5  # |Σ m| / Σ |m| above which the atoms act together

# The mean cosine between neighbouring moments below which a magnet is an antiferromagnet.
_ANTIPARALLEL = -0.75  # at q ≠ 0: between Néel order at −1 and 120° order at −½
_ANTIPARALLEL_IN_CELL = -0.4  # at q = 0, in a cluster or a large cell
_SMALL_CELL = 4  # atoms; a larger cell may hold a whole density wave
_WEAK_NEIGHBOURS = 0.2  # of an atom's own moment: smaller ones next to it count only in part
_TINY = 1e-300


def label_of(basis: BondBasis, mode: Mode) -> str:
    if mode.kind == "SC":
        return "PDW" if mode.q.any() else f"{_WAVES[_angular_momentum(basis, mode)]}-wave SC"
    field = mode.field[:, OWN_COMPONENTS[mode.kind]] if basis.model.spinful else mode.field
    field = field / np.linalg.norm(field)
    on_sites = _weight(field[on_atom(basis)]) >= basis.site_threshold
    if mode.kind == "SDW":
        return _moments_on_sites(basis, mode.q, field) if on_sites else "spin bond order"
    if on_sites:
        return _charges_on_sites(basis, mode.q, field)
    return _charges_on_bonds(basis, mode.q, field)


def _angular_momentum(basis: BondBasis, mode: Mode) -> int:
    """The irrep decides as far as it can. With spin-orbit coupling it does not give a triplet's l."""
    singlet, triplet = mode.field[:, :1], mode.field[:, 1:]
    if basis.model.spinful and _weight(triplet) > MOSTLY:
        return int(angular_weights(basis, triplet)[_S_TO_F].argmax())
    allowed = [degree for degree in mode.degrees if degree in _S_TO_F]
    if not mode.degrees:  # symmetry does not tell
        allowed = _S_TO_F
    elif len(allowed) <= 1:
        return mode.degrees[0]
    return allowed[angular_weights(basis, singlet)[allowed].argmax()]


def _moments_on_sites(basis: BondBasis, q: NDArray, field: NDArray) -> str:
    """`field` is (site bonds, μ) and normalised, here and below."""
    moments = atom_totals(basis, field)
    if q.any() and not is_pinned(basis.model.lattice, q):
        return "incommensurate SDW"
    if _weight(moments) < _NET_MOMENTS:
        return "SDW"
    if q.any():
        magnetic = np.flatnonzero(carries_moment(moments))
        return "AFM" if _alignment(basis, q, moments, magnetic) < _ANTIPARALLEL else "SDW"
    if _uniform(moments):
        return "FM"
    atoms = np.unique(atoms_of(basis))
    if basis.model.dimension > 0 and len(atoms) <= _SMALL_CELL:
        return "AFM"
    return "AFM" if _alignment(basis, q, moments, atoms) < _ANTIPARALLEL_IN_CELL else "SDW"


def _charges_on_sites(basis: BondBasis, q: NDArray, field: NDArray) -> str:
    charges = atom_totals(basis, field)
    if _weight(charges) < _NET_CHARGES * _weight(field[on_atom(basis)]):
        return "orbital order"
    return "phase separation" if not q.any() and _uniform(charges) else "CDW"


def _charges_on_bonds(basis: BondBasis, q: NDArray, field: NDArray) -> str:
    if q.any():
        return "bond order"
    between_atoms = np.where(on_atom(basis)[:, None], 0, field)
    weights = angular_weights(basis, between_atoms) / _weight(between_atoms)
    if weights[_S] > MOSTLY:
        return "phase separation"
    return "Pomeranchuk" if weights[_D] + weights[_G] > MOSTLY else "bond order"


def _weight(field: NDArray) -> float:
    return float((abs(field) ** 2).sum())


def _uniform(totals: NDArray) -> bool:
    return bool(np.linalg.norm(totals.sum(axis=0)) > _UNIFORM * np.linalg.norm(totals, axis=1).sum())


def _alignment(basis: BondBasis, q: NDArray, moments: NDArray, atoms: NDArray) -> float:
    """The mean cosine between the moments of the nearest of these atoms: −1 for Néel order."""
    bonds = bonds_between(basis.model, atoms)
    if not len(bonds):
        return 0.0
    nearest = bonds.lengths < NEIGHBOURS * bonds.lengths.min()
    here = moments[atoms[bonds.start[nearest]]]
    there = moments[atoms[bonds.end[nearest]]] * np.exp(2j * np.pi * (bonds.cells[nearest] @ q))[:, None]
    sizes = np.linalg.norm(here, axis=1) @ np.linalg.norm(there, axis=1)
    # Moments that have no neighbours to speak of are not antiparallel to them.
    return float(np.vdot(here, there).real / max(sizes, _WEAK_NEIGHBOURS * _weight(here), _TINY))
