"""The point group as it acts on pairs at rest, and a basis of each irrep."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.basis.bonds import Bonds
from frgcore.basis.form_factors import form_factors
from frgcore.basis.irreps import Irrep, irreps_of
from frgcore.basis.little_group import LittleGroup
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.symmetry.operation import Operation
from frgcore.model.symmetry.point_group import find_symmetry

_GENERIC = np.array([0.137, 0.291, 0.419])  # a reduced momentum that no symmetry singles out
_CLOSED = 1e-6  # how well the unitaries must multiply like their rotations
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class PairSymmetry:
    """The two members of a complex-conjugate pair of irreps share a name, and count as one."""

    model: Model
    operations: list[Operation]
    irreps: list[Irrep]

    @classmethod
    def of(cls, model: Model) -> Self:
        """None is used if a product of operations can differ from the third by an internal symmetry."""
        operations = find_symmetry(model)
        found = cls(model, operations, irreps_of(np.array([op.rotation for op in operations]), model.lattice))
        return found if found.irreps and found._is_closed() else cls.unused(model)

    @classmethod
    def unused(cls, model: Model) -> Self:
        return cls(model, find_symmetry(model)[:1], [Irrep("", np.ones(1))])

    def __len__(self) -> int:
        return len(self.operations)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(irrep.name for irrep in self.irreps))

    @cached_property
    def products(self) -> NDArray:
        """The index of g h, (G, G)."""
        rotations = [operation.rotation for operation in self.operations]
        index = {rotation.tobytes(): g for g, rotation in enumerate(rotations)}
        return np.array([[index[(left @ right).tobytes()] for right in rotations] for left in rotations])

    def on_bonds(self, bonds: Bonds, torus: Mesh) -> dict[str, sparse.csc_array] | None:
        """Orthonormal fields of each irrep, as columns. None if the group does not keep these bonds.

        Bonds that fit on the `torus` may wrap around it.
        """
        group = LittleGroup(self.model, self.operations, np.zeros(self.model.dimension))
        factors = form_factors(group.representation(bonds, torus, pairing=True), self.irreps)
        if factors.irrep.min() < 0:
            return None
        matrix = factors.matrix.real if abs(factors.matrix.imag).max() < _ROUNDING else factors.matrix
        name_of = np.array([irrep.name for irrep in self.irreps])[factors.irrep]
        return {name: matrix[:, np.flatnonzero(name_of == name)] for name in self.names}

    def on_images(self, name: str) -> NDArray:
        """Orthonormal combinations Σ_g c_g |g·state⟩ that belong to an irrep: (G, combinations).

        They span the range of the projector P[g, h] = d/|G| χ̄(g h⁻¹).
        """
        weights = np.sum(
            [each.dimension * each.characters.real for each in self.irreps if each.name == name], 0
        )
        inverse = self.products.argmin(axis=1)  # the identity has the index 0
        values, vectors = np.linalg.eigh(weights[self.products[:, inverse]] / len(self))
        return vectors[:, values > 0.5]

    def _is_closed(self) -> bool:
        """Whether W_gh† W_g W_h is a phase at k, and the opposite one at −k."""
        k = np.outer([1, -1], _GENERIC[: self.model.dimension])
        matrices = np.array([operation.matrix(k) for operation in self.operations])  # (G, ±, n, n)
        images = np.array([operation.momentum(k) for operation in self.operations])
        for operation, products in zip(self.operations, self.products):
            overlaps = (matrices[products].conj() * (operation.matrix(images) @ matrices)).sum(axis=(2, 3))
            if abs(overlaps.prod(axis=1) / self.model.orbitals**2 - 1).max() > _CLOSED:
                return False
        return True
