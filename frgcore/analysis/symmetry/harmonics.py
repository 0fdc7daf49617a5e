"""The angular momentum of a field on bonds, as a function of the bond's direction."""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.bond_basis import BondBasis
from frgcore.model.shells import SAME_PLACE, shell_numbers

MAX_DEGREE = 4

_STRAIGHT = 1e-3  # the relative difference between a bond's length and that of its vector, unless it wraps
_NEW_HARMONIC = 1e-2  # the least singular value of one; less comes from positions that were rounded


def atoms_of(basis: BondBasis) -> NDArray:
    """For each site the first one at the same position."""
    bonds, first = basis.site_bonds, np.arange(basis.model.sites)
    inside = on_atom(basis)
    np.minimum.at(first, bonds.start[inside], bonds.end[inside])
    return first


def on_atom(basis: BondBasis) -> NDArray:
    """Which site bonds have no length."""
    return basis.site_bonds.lengths < SAME_PLACE


def angular_weights(basis: BondBasis, field: NDArray) -> NDArray:
    """The weight of a field (site bonds, μ) on the harmonics l = 0…4 of each shell of neighbours.

    A shell cannot tell some l apart (four bonds make g look like s); the lowest gets the weight.
    """
    bonds, atoms = basis.site_bonds, atoms_of(basis)
    lengths, spans = np.where(on_atom(basis), 0, bonds.lengths), np.linalg.norm(basis.vectors, axis=1)
    shell = shell_numbers(lengths)
    between_atoms = shell > 0
    directions = np.zeros_like(basis.vectors)
    directed = between_atoms & (spans > 0)
    directions[directed] = basis.vectors[directed] / spans[directed, None]

    # A bond that wraps round a periodic cluster does not point from site to site.
    usable = ~between_atoms | np.isclose(spans, lengths, rtol=_STRAIGHT)
    if not usable[between_atoms].any():
        usable[:] = True

    # Bonds of one shell that join the same orbitals of their atoms differ only in their direction.
    orbital_in_atom = np.tril(atoms[:, None] == atoms, -1).sum(axis=1)
    keys = np.column_stack([shell, orbital_in_atom[bonds.start], orbital_in_atom[bonds.end]])
    groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    weights = np.zeros(MAX_DEGREE + 1)
    for group in np.unique(groups[usable]):
        members = usable & (groups == group)
        weights += np.diff(_weights_up_to_degree(directions[members], field[members]), prepend=0)
    return weights


def _weights_up_to_degree(directions: NDArray, field: NDArray) -> NDArray:
    """For l = 0…4, the weight of a field (bonds, μ) in the span of the polynomials up to that degree."""
    monomials, span = np.ones((len(directions), 1)), np.empty((len(directions), 0))
    weights = np.zeros(MAX_DEGREE + 1)
    for degree in range(MAX_DEGREE + 1):
        left, values, _ = np.linalg.svd(np.hstack([span, monomials]), full_matrices=False)
        span = left[:, values > _NEW_HARMONIC]
        weights[degree] = (abs(span.T @ field) ** 2).sum()
        monomials = (monomials[:, :, None] * directions[:, None]).reshape(len(directions), -1)
    return weights
