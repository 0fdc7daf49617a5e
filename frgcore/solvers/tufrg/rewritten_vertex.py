"""The vertex of a model whose flow ran in its standard form.

With F the `Rewriting.folding` at each momentum that folds onto the given q, Φ_given(q) = Σ F Φ F†.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.model.hoppings import spin_averaged
from frgcore.model.model import Model
from frgcore.parallel import Rows
from frgcore.solvers.peaks import Peaks
from frgcore.solvers.protocol import CHANNEL_NAMES, Channel, Vertex
from frgcore.solvers.tufrg.spinful_vertex import SpinfulVertex
from frgcore.solvers.tufrg.vertex import BondVertex
from frgcore.standard.rewriting import Rewriting

_DIGITS = 9  # of a momentum in steps of the mesh, so that one on the mesh is exactly there


@dataclass(frozen=True, eq=False)
class RewrittenVertex:
    """It holds and stores only `standard`, and gives what is asked for in the given cell and gauge.

    `rows`, `peaks` and `layout` are those of `standard`. The vertex of a site that was left out is zero.
    """

    kind: ClassVar[str] = "rewritten"
    apart: ClassVar[bool] = True
    kept_bands: ClassVar[float] = 1.0
    stride: ClassVar[int] = 1
    standard: Vertex
    rewriting: Rewriting

    @property
    def rows(self) -> Rows:
        return self.standard.rows

    @property
    def peaks(self) -> Peaks | None:
        return self.standard.peaks

    @cached_property
    def bonds(self) -> Bonds:
        return self.rewriting.given_bonds(self.standard.bonds)

    @cached_property
    def mesh(self) -> Mesh:
        """About as dense as the standard one, and with room for the bonds."""
        rewriting, sides = self.rewriting, self.standard.mesh.extent
        repeats = abs(rewriting.repeat.diagonal())
        if np.count_nonzero(rewriting.repeat) == np.count_nonzero(repeats):
            sides = sides / repeats
        else:
            sides = np.full(len(sides), sides.max() / rewriting.copies ** (1 / len(sides)))
        least = 2 * self.bonds.reach + 1
        return Mesh(tuple(np.maximum(np.ceil(sides.round(_DIGITS)), least).astype(int).tolist()))

    @cached_property
    def given(self) -> BondVertex | SpinfulVertex:
        """The same vertex as an ordinary one of the given model, whole on every rank. Collective."""
        if isinstance(self.standard, SpinfulVertex) and not self.rewriting.turns_spins:
            return SpinfulVertex(self._in_given_cell(self.standard.su2, spin_averaged(self.rewriting.given)))
        return self._in_given_cell(self.standard, self.rewriting.given)

    def __call__(self, k1: NDArray, k2: NDArray, k3: NDArray) -> NDArray:
        return self.given(k1, k2, k3)

    def channel(self, name: Channel, q: NDArray) -> NDArray:
        return self.given.channel(name, q)

    def projected(self, name: Channel, q: NDArray) -> NDArray:
        return self.given.projected(name, q)

    def layout(self) -> dict[str, NDArray]:
        return self.standard.layout()

    def _in_given_cell(self, vertex: Vertex, model: Model) -> BondVertex:
        """`model` is the given one, in the spin structure of this vertex."""
        rewriting, bonds = self.rewriting, self.rewriting.given_bonds(vertex.bonds)
        if rewriting.moves_nothing and isinstance(vertex, BondVertex):
            return replace(vertex, bonds=bonds)
        group = Group.of(model, self.mesh).keeping(bonds)
        momenta = self.mesh.momenta[group.irreducible]
        phi = np.zeros((len(momenta), len(CHANNEL_NAMES), len(bonds), len(bonds)), complex)
        for channel, name in enumerate(CHANNEL_NAMES):
            on_mesh = vertex.channel(name, np.arange(vertex.mesh.size))
            for row, q in enumerate(momenta):
                for own in rewriting.momenta_over(q, pairing=name == "P"):
                    folding = rewriting.folding(vertex.bonds, bonds, own, pairing=name == "P")
                    phi[row, channel] += folding @ _between(vertex.mesh, on_mesh, own) @ folding.conj().T
        return BondVertex(bonds, group, Rows(phi, len(phi), spread=False))


def _between(mesh: Mesh, values: NDArray, q: NDArray) -> NDArray:
    """Values on the mesh, interpolated linearly to a reduced momentum."""
    below, excess = np.divmod((q * mesh.extent).round(_DIGITS), 1)
    corners = np.array(list(product((0, 1), repeat=len(q))))
    weights = np.where(corners, excess, 1 - excess).prod(axis=1)
    used = weights > 0
    return np.tensordot(weights[used], values[mesh.index(below.astype(int) + corners[used])], 1)
