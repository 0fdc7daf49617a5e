"""The leading instability of a flow, written in the primitive cell and with that cell's whole symmetry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.analysis.bond_basis import BondBasis
from frgcore.analysis.symmetry.fields import actions
from frgcore.analysis.symmetry.mode import Classifier, Mode
from frgcore.basis.mesh import Mesh, is_reciprocal
from frgcore.model.symmetry.phases import time_reversal
from frgcore.standard.cell import primitive_cell
from frgcore.standard.rewriting import Rewriting

_PARTNERS = 1e-3  # the relative difference in weight within one irrep


@dataclass(frozen=True, eq=False)
class Instability:
    """`given` is the flow's own basis; `basis`, `q` and all fields belong to the primitive `cell`."""

    kind: str
    given: BondBasis
    cell: Rewriting
    basis: BondBasis
    q: NDArray
    _leading: NDArray  # the flow's eigenvectors at this q, (n, bonds)

    @classmethod
    def of(cls, given: BondBasis, kind: str, q: NDArray, space: NDArray) -> "Instability":
        """From degenerate eigenvectors (n, given bonds) at the momentum q of the given cell."""
        cell = primitive_cell(given.model)
        bonds = cell.bonds_among(given.bonds)
        basis = BondBasis(cell.model, bonds, Mesh(tuple(2 * bonds.reach + 1)), given.kept_bands)
        momenta = cell.momenta_over(q, kind == "SC") if cell.copies > 1 else q[None]
        # Several momenta fold onto q. The eigenvectors belong to the one that holds most of their weight.
        foldings = [cell.folding(bonds, given.bonds, each, pairing=kind == "SC") for each in momenta]
        parts = np.array([space @ folding.conj() for folding in foldings])
        best = np.linalg.norm(parts, axis=(1, 2)).round(6).argmax()
        return cls(kind, given, cell, basis, momenta[best], parts[best])

    @property
    def pairing(self) -> bool:
        return self.kind == "SC"

    @property
    def written(self) -> Rewriting:
        """From the model as it was written to that of `basis`."""
        first = self.given.rewriting
        return self.cell if first.model is first.given else first

    @property
    def standing(self) -> bool:
        """Whether q and −q are the same momentum."""
        return is_reciprocal(2 * self.q)

    @cached_property
    def actions(self) -> list[sparse.csr_array]:
        """Those of `basis.operations` on fields at q."""
        return actions(self.basis, self.basis.operations, self.q, self.pairing)

    @cached_property
    def little_group(self) -> list[sparse.csr_array]:
        """The `actions` of the operations that keep q."""
        pairs = zip(self.basis.operations, self.actions)
        return [action for operation, action in pairs if is_reciprocal(operation.momentum(self.q) - self.q)]

    @cached_property
    def space(self) -> NDArray:
        """Orthonormal fields (n, bonds), with the partners that a less symmetric mesh or cell split off."""
        images = np.concatenate([(action @ self._leading.T).T for action in self.little_group])
        _, values, vectors = np.linalg.svd(images, full_matrices=False)
        return vectors[values >= (1 - _PARTNERS) * values[0]]

    @cached_property
    def mode(self) -> Mode:
        return Classifier(self.basis, self.kind, self.q)(self.space)

    @cached_property
    def reversal(self) -> NDArray | None:
        """The matrix of time reversal among the orbitals; None if the model breaks it."""
        return time_reversal(self.basis.model)

    def unfolded(self, matrix: NDArray) -> NDArray:
        """A matrix between the given bonds as one between `basis.bonds`, averaged over the little group."""
        folding = self.cell.folding(self.basis.bonds, self.given.bonds, self.q, self.pairing)
        matrix = folding.conj().T @ matrix @ folding
        return np.mean([action @ matrix @ action.conj().T for action in self.little_group], axis=0)
