"""The vertex of a spinful model whose flow ran with SU(2) symmetry.

With V the SU(2) vertex, the antisymmetric one is V(1,2,3,4) δ(σ1,σ3) δ(σ2,σ4) − V(1,2,4,3) δ(σ1,σ4) δ(σ2,σ3).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.model.hoppings import spin_averaged
from frgcore.model.model import Model
from frgcore.parallel import Rows
from frgcore.solvers.channels import CHANNELS, LEGS
from frgcore.solvers.peaks import Peaks
from frgcore.solvers.protocol import Channel
from frgcore.solvers.tufrg.vertex import BondVertex

# δ(σ1,σ3) δ(σ2,σ4), and the same with legs 3 and 4 exchanged: [σ1, σ2, σ3, σ4].
_DIRECT = np.einsum("ac,bd->abcd", np.eye(2), np.eye(2))
_CROSSED = _DIRECT.swapaxes(2, 3)


@dataclass(frozen=True, eq=False)
class SpinfulVertex:
    """It holds and stores only `su2`, which is 16 times smaller, and adds the spins to what is asked for.

    `rows` and `peaks` are those of `su2`.
    """

    kind: ClassVar[str] = "su2_bonds"
    apart: ClassVar[bool] = True
    kept_bands: ClassVar[float] = 1.0
    stride: ClassVar[int] = 1
    su2: BondVertex

    @property
    def mesh(self) -> Mesh:
        return self.su2.mesh

    @property
    def rows(self) -> Rows:
        return self.su2.rows

    @property
    def peaks(self) -> Peaks | None:
        return self.su2.peaks

    @cached_property
    def bonds(self) -> Bonds:
        plain, (bond, start_spin, end_spin) = self.su2.bonds, self._parts_of_bonds
        start, end = 2 * plain.start[bond] + start_spin, 2 * plain.end[bond] + end_spin
        return Bonds(start, end, plain.cells[bond], plain.lengths[bond])

    def __call__(self, k1: NDArray, k2: NDArray, k3: NDArray) -> NDArray:
        shape, (k1, k2, k3, k4) = self.mesh.four_legs(k1, k2, k3)
        direct, crossed = self.su2(k1, k2, k3), self.su2(k1, k2, k4).swapaxes(-2, -1)
        whole = np.kron(direct, _DIRECT) - np.kron(crossed, _CROSSED)
        return whole.reshape(*shape, *whole.shape[1:])

    def channel(self, name: Channel, q: NDArray) -> NDArray:
        return self._with_spins(name, self.su2.channel, np.asarray(q))

    def projected(self, name: Channel, q: NDArray) -> NDArray:
        return self._with_spins(name, self.su2.projected, np.asarray(q))

    def layout(self) -> dict[str, NDArray]:
        return self.su2.layout()

    @classmethod
    def restore(cls, model: Model, layout: dict[str, NDArray], rows: Rows) -> Self:
        return cls(BondVertex.restore(spin_averaged(model), layout, rows))

    @cached_property
    def _parts_of_bonds(self) -> NDArray:
        """The SU(2) bond and the spins at its start and end, (3, bonds), in a spinful flow's order."""
        plain = self.su2.bonds
        bond, start_spin, end_spin = parts = np.indices((len(plain), 2, 2)).reshape(3, -1)
        return parts[:, np.lexsort((bond, end_spin, plain.end[bond], start_spin, plain.start[bond]))]

    def _with_spins(
        self, name: Channel, source: Callable[[Channel, NDArray], NDArray], q: NDArray
    ) -> NDArray:
        """Exchanging legs 3 and 4 turns C and D into each other, and in P it reverses the column's bond."""
        direct = source(name, q)
        crossed = self._columns_reversed(direct, q) if name == "P" else source("D" if name == "C" else "C", q)
        bond, start_spin, end_spin = self._parts_of_bonds

        def spread(matrices: NDArray, spins: NDArray) -> NDArray:
            by_bonds = spins.transpose(LEGS[CHANNELS.index(name)])
            factors = by_bonds[start_spin[:, None], end_spin[:, None], start_spin, end_spin]
            return matrices[:, bond[:, None], bond] * factors

        return spread(direct, _DIRECT) - spread(crossed, _CROSSED)

    def _columns_reversed(self, pairs: NDArray, q: NDArray) -> NDArray:
        """P(q)[m, −m'] exp(−i q·R_m'): the reversed bond starts in the cell in which m' ends."""
        plain = self.su2.bonds
        reverse = plain.find(plain.end, plain.start, -plain.cells)
        return pairs[:, :, reverse] * self.mesh.waves(q, plain.cells).conj()[:, None]
