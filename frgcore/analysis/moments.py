"""The moments of atoms, and which atoms are neighbours once those without a moment are left out."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from frgcore.analysis.bond_basis import BondBasis
from frgcore.analysis.symmetry.harmonics import atoms_of, on_atom
from frgcore.basis.bonds import Bonds, bonds_within
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.spin import SU2
from frgcore.model.symmetry.isometries import short_basis

_NO_MOMENT = 0.2  # of the largest
# Bonds up to this much longer than the shortest count as equally near. That is wider than a shell, so that
# the atoms of a slightly distorted lattice keep their neighbours.
NEIGHBOURS = 1.1
_WHOLE_CLUSTER = float(np.finfo(float).max) / 2  # longer than any bond, and finite with its shell's width
_PERIOD = 5  # of the torus on which paths are followed; a prime, so that they reach a power of it


def atom_totals(basis: BondBasis, field: NDArray) -> NDArray:
    """The density summed over the orbitals of each atom, held by its first site: (sites, μ)."""
    bonds = basis.site_bonds
    own = on_atom(basis) & (bonds.start == bonds.end)
    totals = np.zeros((basis.model.sites, field.shape[1]), dtype=complex)
    np.add.at(totals, atoms_of(basis)[bonds.start[own]], field[own])
    return totals


def carries_moment(totals: NDArray) -> NDArray:
    sizes = np.linalg.norm(totals, axis=1)
    return sizes > _NO_MOMENT * sizes.max()


def bonds_between(model: Model, atoms: NDArray) -> Bonds:
    """Between these sites, numbered among themselves, far enough to reach across a layer."""
    distances = None if model.distances is None else model.distances[np.ix_(atoms, atoms)]
    alone = replace(model, spin=SU2, positions=model.positions[atoms], distances=distances)
    steps = np.sort(np.linalg.norm(short_basis(model.lattice) @ model.lattice, axis=1))
    reach = NEIGHBOURS * steps[:2].max() if model.dimension else _WHOLE_CLUSTER
    bonds = bonds_within(alone, reach)
    return _chosen(bonds, bonds.lengths > 0)


def connecting_bonds(model: Model, atoms: NDArray) -> Bonds:
    """The shortest `bonds_between` that lead through a whole layer, or along a chain."""
    bonds = bonds_between(model, atoms)
    for length in np.unique(bonds.lengths):
        near = bonds.lengths <= NEIGHBOURS * length
        if reach_of(model, atoms, bonds, near) >= min(model.dimension, 2):
            return _chosen(bonds, near)
    return bonds


def reach_of(model: Model, atoms: NDArray, bonds: Bonds, used: NDArray) -> int:
    """In how many directions the `used` bonds lead on without end: 0 for dimers, 1 for lines."""
    torus, bonds = Mesh((_PERIOD,) * model.dimension), _chosen(bonds, used)
    starts = np.arange(torus.size)[:, None] * len(atoms) + bonds.start
    ends = torus.index(torus.points[:, None] + bonds.cells) * len(atoms) + bonds.end
    graph = sparse.coo_array(
        (np.ones(starts.size), (starts.ravel(), ends.ravel())), (torus.size * len(atoms),) * 2
    )
    piece = connected_components(graph, directed=False)[1].reshape(torus.size, len(atoms))
    # A piece that extends in r directions holds _PERIOD^r copies of each of its atoms.
    copies = (piece == piece[0]).sum(axis=0).min()
    return round(np.log(copies) / np.log(_PERIOD))


def _chosen(bonds: Bonds, kept: NDArray) -> Bonds:
    return Bonds(bonds.start[kept], bonds.end[kept], bonds.cells[kept], bonds.lengths[kept])
