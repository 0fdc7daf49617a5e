"""The operations that leave a momentum alone, and their action on fields of bonds with that momentum."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.form_factors import Representation
from frgcore.basis.irreps import Irrep, irreps_of
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.symmetry.operation import Operation

_SAME_MOMENTUM = 1e-9  # reduced
_SAME_POINT = 5e-3  # in cells; generous, as users write 0.333


class LittleGroup:
    """Irreps at q ≠ 0 depend on the origin: we take the most symmetric point, a site if one will do."""

    def __init__(self, model: Model, operations: list[Operation], q: NDArray) -> None:
        self.model, self.q = model, q
        self.operations = [each for each in operations if _integer(each.momentum(q) - q, _SAME_MOMENTUM)]
        self.rotations = np.array([operation.rotation for operation in self.operations])
        self._whole = operations

    @cached_property
    def irreps(self) -> list[Irrep]:
        return irreps_of(self.rotations, self.model.lattice)

    def representation(self, bonds: Bonds, mesh: Mesh, pairing: bool) -> Representation:
        """The action on v in Σ v_m exp(i q·X) c†(X, a) c(X + R, b), or c† c† if `pairing`."""
        shifts = np.array([operation.shifts for operation in self.operations])
        images, amplitudes = self._orbital_images()
        ends = amplitudes[:, bonds.end, None]
        # (g, bond, i, j): of the bond from the i-th image of its start to the j-th image of its end.
        values = amplitudes[:, bonds.start, :, None] * (ends if pairing else ends.conj())

        g, source, i, j = np.nonzero(values)
        start, end = bonds.start[source], bonds.end[source]
        turned = np.einsum("nij,nj->ni", self.rotations[g], bonds.cells[source])
        cells = turned + shifts[g, end] - shifts[g, start]
        target = bonds.find(images[g, start, i], images[g, end, j], cells, mesh if bonds.fit(mesh) else None)
        waves = np.exp(2j * np.pi * ((self._moves[g] - shifts[g, start]) @ (self.q - np.rint(self.q))))
        kept = target >= 0
        return Representation(g[kept], target[kept], source[kept], (values[g, source, i, j] * waves)[kept])

    def _orbital_images(self) -> tuple[NDArray, NDArray]:
        """Operation g takes orbital a to Σ_i amplitudes[g, a, i] · orbital images[g, a, i]."""
        columns = np.array([operation.unitary.T for operation in self.operations])
        most = np.count_nonzero(columns, axis=2).max()
        images = np.argsort(columns == 0, axis=2, kind="stable")[..., :most]  # zeros sort last
        return images, np.take_along_axis(columns, images, axis=2)

    @cached_property
    def _moves(self) -> NDArray:
        """How far each operation moves the origin, in cells: a whole number unless it is a screw or glide."""
        if not self.q.any():
            return np.zeros((len(self.operations), len(self.q)))
        sites = self.model.positions @ np.linalg.pinv(self.model.lattice)
        fixed = (self._fixed_point(group, sites) for group in (self._whole, self.operations))
        origin = next((point for point in fixed if point is not None), sites[0])
        moves = np.array([self._move(operation, sites, origin) for operation in self.operations])
        return np.where(_integer(moves)[:, None], np.rint(moves), moves)

    def _fixed_point(self, operations: list[Operation], sites: NDArray) -> NDArray | None:
        """A point that all `operations` keep up to a lattice vector. It and the `sites` are reduced."""

        def fixed(points: NDArray) -> NDArray:
            for operation in operations:
                points = points[_integer(self._move(operation, sites, points))]
            return points

        points = fixed(sites)
        if not len(points):  # averaging g·x ≡ x over the group shows that x lies on this finite grid
            centre = np.mean([self._move(operation, sites, 0 * self.q) for operation in operations], axis=0)
            points = fixed(centre + Mesh((len(operations),) * len(self.q)).momenta)
        return points[0] if len(points) else None

    def _move(self, operation: Operation, sites: NDArray, points: NDArray) -> NDArray:
        """g·x − x for reduced `points`. Where site 0 goes tells the operation's translation."""
        image = sites[abs(operation.unitary[:, 0]).argmax() // self.model.spins] + operation.shifts[0]
        return (points - sites[0]) @ operation.rotation.T + image - points


def _integer(vectors: NDArray, slack: float = _SAME_POINT) -> NDArray:
    return (abs(vectors - np.rint(vectors)) < slack).all(axis=-1)
