"""The symmetry of an order parameter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.bond_basis import BondBasis
from frgcore.basis.form_factors import form_factors
from frgcore.basis.irreps import harmonic_degrees
from frgcore.basis.little_group import LittleGroup

_CLEAR_IRREP = 0.6  # the weight that an irrep must exceed to give a field its name
_TIE = 1e-6  # the relative difference of two entries within which the first is taken


@dataclass(frozen=True, eq=False)
class Mode:
    """The order parameter Σ field[m] exp(i q·X) c†(X, a) c(X + R, b), with c† c† for pairing."""

    kind: str
    q: NDArray
    field: NDArray  # (site bonds, μ), as in `BondBasis.components`; normalised
    irrep: str  # empty if the field belongs to none
    degeneracy: int
    degrees: list[int]  # the angular momenta that symmetry allows; empty if it does not tell


class Classifier:
    """Sorts fields of one kind and momentum by their weights on the symmetrised form factors."""

    def __init__(self, basis: BondBasis, kind: str, q: NDArray) -> None:
        self._basis, self._kind = basis, kind
        self._group = LittleGroup(basis.model, basis.operations, q)
        self._irreps = self._group.irreps
        self._form_factors = form_factors(
            self._group.representation(basis.bonds, basis.mesh, kind == "SC"), self._irreps
        )

    def name(self, field: NDArray) -> str:
        """The irrep of one normalised field."""
        index = self._leading_irrep(self._coefficients(field[None]))
        return "" if index is None else self._irreps[index].name

    def unmixed(self, matrix: NDArray) -> NDArray:
        """A matrix between bonds, without what joins different irreps."""
        basis, irrep = self._form_factors.matrix, self._form_factors.irrep
        blocks = (basis.conj().T @ matrix @ basis) * (irrep[:, None] == irrep)
        return np.asarray(basis @ blocks @ basis.conj().T)

    def __call__(self, space: NDArray) -> Mode:
        """The mode of orthonormal, degenerate fields (n, bonds)."""
        degeneracy, name, degrees = len(space), "", []
        coefficients = self._coefficients(space)
        index = self._leading_irrep(coefficients)
        if index is not None:
            irrep, in_irrep = self._irreps[index], self._form_factors.irrep == index
            space = (self._form_factors.matrix @ np.where(in_irrep[:, None], coefficients.conj(), 0)).T
            # A mesh of lower symmetry than the model splits the partners of an irrep.
            name, degeneracy = irrep.name, max(degeneracy, irrep.dimension)
            if self._basis.model.dimension > 1:
                degrees = harmonic_degrees(irrep, self._group.rotations)
        field = self._basis.components(self._kind, member(space))
        return Mode(self._kind, self._group.q, in_phase(field), name, degeneracy, degrees)

    def _coefficients(self, fields: NDArray) -> NDArray:
        """⟨field|form factor⟩ for fields (n, bonds): (form factors, n)."""
        return self._form_factors.matrix.T @ fields.conj().T

    def _leading_irrep(self, coefficients: NDArray) -> int | None:
        irrep, squares = self._form_factors.irrep, (abs(coefficients) ** 2).sum(axis=1)
        weights = np.bincount(irrep[irrep >= 0], squares[irrep >= 0])  # −1 stands for no irrep
        if weights.max(initial=0) <= _CLEAR_IRREP:
            return None
        return int(weights.round(6).argmax())


def in_phase(field: NDArray) -> NDArray:
    """Normalised, with the first of the largest entries positive."""
    largest = field.flat[_first_of_largest(abs(field))]
    return field * (abs(largest) / largest / np.linalg.norm(field))


def member(space: NDArray) -> NDArray:
    """A vector of the space that does not depend on the basis in which it is given."""
    weights = (abs(space) ** 2).sum(axis=0)
    return space[:, _first_of_largest(weights)].conj() @ space  # the projection of that bond on the space


def _first_of_largest(sizes: NDArray) -> int:
    return int((sizes > (1 - _TIE) * sizes.max()).argmax())
