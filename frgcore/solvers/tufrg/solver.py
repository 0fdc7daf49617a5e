"""TUFRG: project the whole vertex on each channel, and join it by the loops."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import Flow
from frgcore.config.method import Tufrg
from frgcore.model.model import Model
from frgcore.parallel import Rows, world
from frgcore.solvers.arrays import largest
from frgcore.solvers.channels import CHANNELS, bare_channels, truncations
from frgcore.solvers.loop_table import LoopTable
from frgcore.solvers.resolution import LoopResolution, Resolution
from frgcore.solvers.tufrg.bond_choice import chosen_bonds
from frgcore.solvers.tufrg.contraction import Contraction
from frgcore.solvers.tufrg.fft_projection import FourierProjection
from frgcore.solvers.tufrg.loops import BondLoops
from frgcore.solvers.tufrg.projection import Projection
from frgcore.solvers.tufrg.vertex import BondVertex


class ChannelSolver:
    """The state is Φ[q, channel, m, m'] at this rank's irreducible q.

    `sharp(frequency, refine)` gives L_pp and L_ph at those q, as (2, q, M, M).
    """

    def __init__(
        self,
        model: Model,
        bonds: Bonds,
        group: Group,
        channels: str,
        flow: Flow,
        sharp: Callable[[float, int], NDArray],
        resolution: LoopResolution,
        projection: type[Projection | FourierProjection] = Projection,
    ) -> None:
        self.model, self.bonds, self.group, self.resolution = model, bonds, group, resolution
        self.equations = Contraction(model.spinful, channels)
        self.warnings = truncations(model, group.mesh, bonds)
        self._real = not group.mesh.shape and not model.hoppings.imag.any()
        self._sharp_loops, self._loops = sharp, LoopTable(self._sharp, resolution, flow)

        bare = self.initial()
        self.projection = projection(bonds, group, self.equations.projected, bare, bare.local.dtype)
        self._projected = np.empty_like(bare.local)
        self._half = np.empty_like(bare.local[:, 0])

    def initial(self) -> Rows:
        q = self.group.irreducible
        phi = bare_channels(self.model, self.bonds, self.group.mesh, q[world().share(len(q))])
        return Rows(np.ascontiguousarray(phi.real) if self._real else phi, len(q))

    def derivative(
        self, scale: float, state: NDArray, out: NDArray, record: bool = False
    ) -> dict[str, float]:
        ranks, loops = world(), self._loops(scale)
        self.projection(state, self._projected)
        parts = ranks.split(len(state), 48.0 * len(state) * len(self.bonds) ** 3)
        with ranks.blas_threads() if len(state) == 1 and len(self.bonds) > 128 else nullcontext():
            ranks.each(lambda part: self._contract(part, loops[:, part], out[part]), parts)
        return {}

    def largest(self, state: NDArray) -> float:
        return world().max(largest(state))

    def channel_maxima(self, state: NDArray) -> dict[str, float]:
        return {name: self.largest(np.ascontiguousarray(state[:, i])) for i, name in enumerate(CHANNELS)}

    def vertex(self, state: Rows) -> BondVertex:
        return BondVertex(self.bonds, self.group, state)

    def _sharp(self, frequency: float, refine: int) -> NDArray:
        loops = self._sharp_loops(frequency, refine)
        if self.model.spinful:
            loops[0] *= 0.5
        return np.ascontiguousarray(loops.real) if self._real else loops

    def _contract(self, part: slice, loops: NDArray, out: NDArray) -> None:
        self.equations(self._projected[part], loops, self._half[part], out)


class TufrgSolver(ChannelSolver):
    """On the mesh that the method gives, or on a finite cluster."""

    def __init__(self, model: Model, method: Tufrg, flow: Flow) -> None:
        mesh = Mesh(method.sides)
        bonds = chosen_bonds(model, mesh, method)
        group = Group.of(model, mesh, method.symmetry).keeping(bonds)
        q = group.irreducible
        loops = BondLoops(model, mesh, bonds, q, group, world().share(len(q)))
        resolution = Resolution(model, mesh, method, group)
        super().__init__(model, bonds, group, method.channels, flow, loops.sharp, resolution)
