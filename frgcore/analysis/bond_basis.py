"""The bonds on which an order parameter lives, and its parts in spin."""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import spin_basis
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.standard.rewriting import Rewriting

# Which of the components μ of `BondBasis.components` each kind of order has.
OWN_COMPONENTS = {"SDW": slice(1, 4), "CDW": slice(0, 1), "SC": slice(0, 4)}
MOSTLY = 0.5  # the share of a field's weight that decides what it is


class BondBasis:
    """`bonds` join orbitals and `site_bonds` join sites. They are the same for an SU(2) model.

    A *field* has a number for each bond: the amplitude of c† c between its ends, or of c† c† for pairs.
    `mesh` is the torus on which bonds may wrap, and `kept_bands` the share of the bands that the flow kept.
    """

    def __init__(self, model: Model, bonds: Bonds, mesh: Mesh, kept_bands: float = 1.0) -> None:
        self.model, self.bonds, self.site_bonds, self.mesh = model, bonds, bonds, mesh
        self.kept_bands, self.operations = kept_bands, find_symmetry(model)
        self.rewriting = Rewriting.none(model)  # from the model as it was written, if this is another form
        if model.spinful:
            self.site_bonds, self.by_spin = without_spin(bonds)

    @property
    def site_threshold(self) -> float:
        """The weight within the atoms from which an order counts as one on the sites.

        Dropping bands spreads an on-site order over the bonds, and leaves the kept share on the sites.
        """
        return MOSTLY * self.kept_bands

    @property
    def vectors(self) -> NDArray:
        """From the start to the end of each of the `site_bonds`."""
        bonds, positions = self.site_bonds, self.model.positions
        return bonds.cells @ self.model.lattice + positions[bonds.end] - positions[bonds.start]

    def written_bonds(self) -> Bonds:
        """The `site_bonds` in the model as it was written."""
        return self.rewriting.given_bonds(self.site_bonds)

    def written_field(self, kind: str, q: NDArray, field: NDArray) -> NDArray:
        """A field (..., site bonds, μ) with this momentum and all four μ, on the `written_bonds`."""
        rewriting, bonds, pairing = self.rewriting, self.written_bonds(), kind == "SC"
        if rewriting.moves_nothing:
            return field
        field = rewriting.folding(self.site_bonds, bonds, q, pairing).toarray() @ field
        if not rewriting.turns_spins:
            return field
        turns = spin_basis(kind).conj() @ rewriting.spin_turns(bonds.start, bonds.end, pairing)
        return np.einsum("bmn,...bn->...bm", turns @ spin_basis(kind).T, field)

    def written_momentum(self, kind: str, q: NDArray) -> NDArray:
        return self.rewriting.given_momentum(q, pairing=kind == "SC")

    def components(self, kind: str, fields: NDArray) -> NDArray:
        """Fields (..., bonds) as (..., site bonds, μ): charge or singlet, then x, y, z. SU(2) has one μ."""
        if not self.model.spinful:
            return fields[..., None]
        by_spin = fields[..., self.by_spin.reshape(-1, 4)]
        return by_spin @ spin_basis(kind).conj().T

    def belongs(self, kind: str, fields: NDArray) -> NDArray:
        """Whether each normalised field (..., bonds) is of this kind."""
        if kind == "SC" or not self.model.spinful:
            return np.ones(fields.shape[:-1], dtype=bool)
        charge = (abs(self.components(kind, fields)[..., 0]) ** 2).sum(axis=-1)
        is_charge = charge > MOSTLY
        return is_charge if kind == "CDW" else ~is_charge


def without_spin(bonds: Bonds) -> tuple[Bonds, NDArray]:
    """The bonds between sites, and for each the indices of its four spinful ones, [bond, s, s']."""
    up = (bonds.start % 2 == 0) & (bonds.end % 2 == 0)
    start, end, cells = bonds.start[up], bonds.end[up], bonds.cells[up]
    indices = [[bonds.find(start + s, end + t, cells) for t in (0, 1)] for s in (0, 1)]
    return Bonds(start // 2, end // 2, cells, bonds.lengths[up]), np.transpose(indices, (2, 0, 1))
