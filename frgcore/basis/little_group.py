"""The operations that leave a momentum alone, and their action on fields of bonds with that momentum."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.basis.bonds import Bonds
from frgcore.basis.irreps import Irrep, irreps_of
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.operation import Operation


class LittleGroup:
    """Irreps at q ≠ 0 depend on the origin: we take the most symmetric point, a site if one will do."""

    def __init__(self, model: Model, operations: list[Operation], q: NDArray) -> None:
        self.model, self.q = model, q
        self.operations = [each for each in operations if _integer(each.momentum(q) - q, 1e-9)]
        self.rotations = np.array([operation.rotation for operation in self.operations])
        self._whole = operations

    @cached_property
    def irreps(self) -> list[Irrep]:
        return irreps_of(self.rotations, self.model.lattice)

    def representation(self, bonds: Bonds, mesh: Mesh, pairing: bool) -> list[sparse.csr_array]:
        """D(g) on the coefficients v of Σ v_m exp(i q·X) c†(X, a) c(X + R, b), or c† c† if `pairing`."""
        matrices, q = [], self.q - np.rint(self.q)
        for operation, move in zip(self.operations, self._moves):
            columns = sparse.csr_array(operation.unitary.T)
            starts, ends = columns[bonds.start].tocoo(), columns[bonds.end]
            both = ends[starts.row].tocoo()  # an entry for each bond and pair of image orbitals
            source = starts.row[both.row]
            shifts = operation.shifts[bonds.start[source]]
            cells = bonds.cells[source] @ operation.rotation.T + operation.shifts[bonds.end[source]] - shifts
            target = bonds.find(starts.col[both.row], both.col, cells, mesh if bonds.fit(mesh) else None)
            values = starts.data[both.row] * (both.data if pairing else both.data.conj())
            values = values * np.exp(2j * np.pi * ((move - shifts) @ q))
            kept = target >= 0
            matrices.append(sparse.csr_array((values[kept], (target[kept], source[kept])), (len(bonds),) * 2))
        return matrices

    @cached_property
    def _moves(self) -> NDArray:
        """How far each operation moves the origin, in cells: a whole number unless it is a screw or glide."""
        if not self.q.any():
            return np.zeros((len(self.operations), len(self.q)))
        sites = self.model.positions @ np.linalg.pinv(self.model.lattice)
        fixed = [self._fixed_points(group, sites) for group in (self._whole, self.operations)]
        origin = np.vstack([*fixed, sites])[0]
        moves = np.array([self._move(operation, sites, origin) for operation in self.operations])
        return np.where(_integer(moves)[:, None], np.rint(moves), moves)

    def _fixed_points(self, operations: list[Operation], sites: NDArray) -> NDArray:
        # Averaging g·x ≡ x over the group shows that x lies on this finite grid.
        count, zero = len(operations), np.zeros(len(self.q))
        centre = np.mean([self._move(operation, sites, zero) for operation in operations], axis=0)
        points = np.vstack([sites, centre + Mesh((count,) * len(zero)).momenta])
        for operation in operations:
            points = points[_integer(self._move(operation, sites, points))]
        return points

    def _move(self, operation: Operation, sites: NDArray, points: NDArray) -> NDArray:
        image = sites[abs(operation.unitary[:, 0]).argmax() // self.model.spins] + operation.shifts[0]
        return (points - sites[0]) @ operation.rotation.T + image - points


def _integer(vectors: NDArray, slack: float = 5e-3) -> NDArray:
    return (abs(vectors - np.rint(vectors)) < slack).all(axis=-1)
