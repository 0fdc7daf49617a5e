"""TUFRG: project the whole vertex on each channel, and join it by the loops."""

from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import bonds_on
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import Flow
from frgcore.config.method import Tufrg
from frgcore.model.model import Model
from frgcore.parallel import Rows, world
from frgcore.solvers.arrays import largest
from frgcore.solvers.channels import CHANNELS, C, D, P, bare_channels, truncations
from frgcore.solvers.loop_table import LoopTable
from frgcore.solvers.resolution import Resolution
from frgcore.solvers.tufrg.contraction import Contraction
from frgcore.solvers.tufrg.loops import BondLoops
from frgcore.solvers.tufrg.projection import Projection
from frgcore.solvers.tufrg.vertex import BondVertex


class TufrgSolver:
    """The state is Φ[q, channel, m, m'] at this rank's irreducible q."""

    def __init__(self, model: Model, method: Tufrg, flow: Flow) -> None:
        self._model, self._equations = model, Contraction(model.spinful, method.channels)
        mesh = Mesh(method.mesh)
        self._bonds = bonds = bonds_on(model, mesh, method.bond_length)
        self._group = group = Group.of(model, mesh, method.symmetry).keeping(bonds)
        self.warnings = truncations(model, mesh, bonds)
        self.resolution = Resolution(model, mesh, method, group)
        self._real = not mesh.shape and not model.hoppings.imag.any()

        bare = self.initial()
        self._bond_loops = BondLoops(model, mesh, bonds, group.irreducible, group, bare.owned)
        self._loops = LoopTable(self._sharp, self.resolution, flow)
        self._project = Projection(
            bonds, group, (P, C) if self._equations.mirrored else (P, C, D), bare, bare.local.dtype
        )
        self._projected = np.empty_like(bare.local)
        self._half = np.empty_like(bare.local[:, 0])

    def initial(self) -> Rows:
        q = self._group.irreducible
        phi = bare_channels(self._model, self._bonds, self._group.mesh, q[world().share(len(q))])
        return Rows(np.ascontiguousarray(phi.real) if self._real else phi, len(q))

    def derivative(
        self, scale: float, state: NDArray, out: NDArray, record: bool = False
    ) -> dict[str, float]:
        ranks, loops = world(), self._loops(scale)
        self._project(state, self._projected)
        parts = ranks.split(len(state), 48.0 * len(state) * len(self._bonds) ** 3)
        with ranks.blas_threads() if len(state) == 1 and len(self._bonds) > 128 else nullcontext():
            ranks.each(lambda part: self._contract(part, loops[:, part], out[part]), parts)
        return {}

    def largest(self, state: NDArray) -> float:
        return world().max(largest(state))

    def channel_maxima(self, state: NDArray) -> dict[str, float]:
        return {name: self.largest(np.ascontiguousarray(state[:, i])) for i, name in enumerate(CHANNELS)}

    def vertex(self, state: Rows) -> BondVertex:
        return BondVertex(self._bonds, self._group, state)

    def _sharp(self, frequency: float, refine: int) -> NDArray:
        loops = self._bond_loops.sharp(frequency, refine)
        if self._model.spinful:
            loops[0] *= 0.5
        return np.ascontiguousarray(loops.real) if self._real else loops

    def _contract(self, part: slice, loops: NDArray, out: NDArray) -> None:
        self._equations(self._projected[part], loops, self._half[part], out)
