"""The TUFRG flow equations, with P, C and D the projections of the whole vertex.

SU(2):    dΦ_P = P L_pp P      dΦ_C = C L_ph C     dΦ_D = ½ C L_ph C − ½ (2D − C) L_ph (2D − C)
spinful:  dΦ_P = ½ P L_pp P    dΦ_C = C L_ph C     dΦ_D = −D L_ph D
"""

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
from frgcore.solvers.tufrg.loops import BondLoops
from frgcore.solvers.tufrg.projection import Projection
from frgcore.solvers.tufrg.vertex import BondVertex


class TufrgSolver:
    """The state is Φ[q, channel, m, m'] at this rank's irreducible q."""

    def __init__(self, model: Model, method: Tufrg, flow: Flow) -> None:
        self._model, self._channels = model, method.channels
        mesh = Mesh(method.mesh)
        self._bonds = bonds = bonds_on(model, mesh, method.bond_length)
        self._group = group = Group.of(model, mesh, method.symmetry).keeping(bonds)
        self.warnings = truncations(model, mesh, bonds)
        self.resolution = Resolution(model, mesh, method, group)
        self._real = not mesh.shape and not model.hoppings.imag.any()
        # Antisymmetry keeps Φ_C = −Φ_D, unless only one of them flows.
        self._mirrored = model.spinful and "C" in method.channels and "D" in method.channels

        bare = self.initial()
        self._bond_loops = BondLoops(model, mesh, bonds, group.irreducible, group, bare.owned)
        self._loops = LoopTable(self._sharp, self.resolution, flow)
        self._project = Projection(
            bonds, group, (P, C) if self._mirrored else (P, C, D), bare, bare.local.dtype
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
        projected, half = self._projected[part], self._half[part]

        def sandwich(channel: int) -> None:
            np.matmul(loops[min(channel, 1)], projected[:, channel], out=half)
            np.matmul(projected[:, channel], half, out=out[:, channel])

        if "P" in self._channels:
            sandwich(P)
        if self._channels != "P":
            sandwich(C)
        if self._mirrored:
            np.negative(out[:, C], out=out[:, D])
        elif "D" in self._channels and self._model.spinful:
            sandwich(D)
            out[:, D] *= -1
        elif "D" in self._channels:
            projected[:, D] *= 2
            projected[:, D] -= projected[:, C]
            sandwich(D)
            out[:, D] -= out[:, C]
            out[:, D] *= -0.5
        for channel, name in enumerate(CHANNELS):
            if name not in self._channels:
                out[:, channel] = 0
