"""TUFRG: project the whole vertex on each channel, and join it by the loops."""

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
from frgcore.solvers.channels import CHANNELS, C, P
from frgcore.solvers.interaction import bare_at, truncations
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.resolution import LoopResolution, Resolution
from frgcore.solvers.tufrg.bond_choice import chosen_bonds
from frgcore.solvers.tufrg.contraction import Contraction
from frgcore.solvers.tufrg.keys import KeyedLoops
from frgcore.solvers.tufrg.loops import BondLoops
from frgcore.solvers.tufrg.mesh_projection import MeshProjection
from frgcore.solvers.tufrg.packing import Packing
from frgcore.solvers.tufrg.retardation import Retardation
from frgcore.solvers.tufrg.vertex import BondVertex

_ALL = slice(None)
_BATCH = 2**15  # elements of the matrices that are multiplied in one call, so that they stay in cache
_FLOPS_OF_PACKING = 300  # as much time as an element's way into a block and back takes
_THREADED_PRODUCT = 128  # bonds from which BLAS gains by sharing one product among threads


class ChannelSolver:
    """The state has a row for each of this rank's irreducible q, with the channels as `packing` holds them.

    `loops` are those at the same momenta, and bring the bonds and the propagator.
    """

    def __init__(
        self,
        model: Model,
        group: Group,
        channels: str,
        flow: Flow,
        loops: KeyedLoops,
        resolution: LoopResolution,
    ) -> None:
        self.model, self.group, self.resolution = model, group, resolution
        self.propagator, self.bonds = loops.propagator, loops.bonds
        self.equations = Contraction(model.spin, channels)
        self.warnings = truncations(model, group.mesh, self.bonds)
        self.packing = packing = Packing(model, self.bonds, group, self.equations.mirrored)
        self.projection = MeshProjection(packing, self.equations.projected, self.equations.mirrored)
        self._q = group.mesh.momenta[group.irreducible[world().share(len(group.irreducible))]]
        self.retardation = Retardation(model, packing, self._q) if model.phonons else None
        pairs, holes = packing.blocks[P].gauge(self._q), packing.blocks[C].gauge(self._q)
        self._gauges = (pairs, holes, holes)
        self._loop_elements = loops.at_columns([packing.blocks[channel].columns for channel in (P, C)])
        self._loops = self.propagator.loops(self._sharp, resolution.refine_at, flow)

    def initial(self) -> Rows:
        packed = np.empty((len(self._q), self.packing.width), complex)
        for rows in self._batches(slice(0, len(packed))):
            packed[rows] = self.packing.packed(bare_at(self.model, self.bonds, self._q[rows]))
        return Rows(packed, len(self.group.irreducible))

    def derivative(
        self, scale: float, state: NDArray, out: NDArray, record: bool = False
    ) -> dict[str, float]:
        self._channel_rates(self._loops(scale), state, self.crosstalk(scale, state), out)
        return {}

    def _channel_rates(self, flat_loops: NDArray, state: NDArray, others: NDArray, out: NDArray) -> None:
        ranks, loops = world(), self._loop_blocks(flat_loops)

        def contract(part: slice) -> None:
            for rows in self._batches(part):
                self._contract(rows, state[rows] + others[rows], loops, out[rows])

        parts = ranks.split(
            len(state), len(state) * len(self.bonds) ** 2 * (3.0 * len(self.bonds) + _FLOPS_OF_PACKING)
        )
        is_one_product = len(state) == 1 and len(self.bonds) > _THREADED_PRODUCT
        with ranks.blas_threads() if is_one_product else nullcontext():
            ranks.each(contract, parts)

    def crosstalk(self, scale: float, state: NDArray) -> NDArray:
        """What the other two channels add to each, packed like the state. It is valid until the next call."""
        return self.projection(self.retardation.added(state, scale) if self.retardation else state)

    def largest(self, state: NDArray) -> float:
        return world().max(largest(state))

    def parts(self, state: NDArray) -> dict[str, NDArray]:
        return {name: state[:, span] for name, span in zip(CHANNELS, self.packing.spans)}

    def blocks(self, state: NDArray, channel: int, rows: slice | list[int] = _ALL) -> NDArray:
        """One channel at this rank's momenta, or some of them: (q, block, B, B)."""
        elements = state[rows, self.packing.spans[channel]]
        return self.packing.blocks[channel].from_elements(elements, self._gauges[channel][rows])

    def vertex(self, state: Rows) -> BondVertex:
        phi = self.packing.matrices(state.local, self._q)
        if not self.group.mesh.shape and self.model.is_real:
            phi = np.ascontiguousarray(phi.real)
        return BondVertex(self.bonds, self.group, Rows(phi, state.total))

    def _sharp(self, frequency: float, refine: int) -> NDArray:
        """The blocks of L_pp and then of L_ph, as one vector of real numbers."""
        loops = zip(self.packing.blocks, self._loop_elements(frequency, refine), self._gauges)
        return np.concatenate([each.from_elements(*rest).ravel().view(float) for each, *rest in loops])

    def _loop_blocks(self, vector: NDArray) -> list[NDArray]:
        """Undoes the flattening of `_sharp`, with an entry for each channel."""
        pairs, holes = self.packing.blocks[P], self.packing.blocks[C]
        middle = len(self._q) * np.prod(pairs.shape) * pairs.dtype.itemsize // vector.itemsize
        hole_loops = vector[middle:].view(holes.dtype).reshape(-1, *holes.shape)
        return [vector[:middle].view(pairs.dtype).reshape(-1, *pairs.shape), hole_loops, hole_loops]

    def _batches(self, part: slice) -> list[slice]:
        step = max(1, _BATCH // len(self.bonds) ** 2)
        return [slice(first, min(first + step, part.stop)) for first in range(part.start, part.stop, step)]

    def _contract(self, rows: slice, whole: NDArray, loops: list[NDArray], out: NDArray) -> None:
        """dΦ/dΛ at some momenta, from the packed projections `whole` of the vertex."""

        def sandwich(channel: int, elements: NDArray) -> NDArray:
            blocks, gauge = self.packing.blocks[channel], self._gauges[channel][rows]
            matrices = blocks.from_elements(elements, gauge)
            return blocks.elements(matrices @ (loops[channel][rows] @ matrices), gauge)

        spans = [self.packing.spans[channel] for channel in self.packing.held]
        self.equations([whole[:, span] for span in spans], sandwich, [out[:, span] for span in spans])


class TufrgSolver(ChannelSolver):
    """On the mesh that the method gives, or on a finite cluster. Without `bonds`, it gives those too."""

    def __init__(
        self, model: Model, propagator: BarePropagator, method: Tufrg, flow: Flow, bonds: Bonds | None = None
    ) -> None:
        mesh = Mesh(method.sides)
        bonds = bonds or chosen_bonds(model, mesh, method)
        group = Group.of(model, mesh, method.symmetry).keeping(bonds)
        q = group.irreducible
        loops = BondLoops(propagator, mesh, bonds, q, group, world().share(len(q)))
        resolution = Resolution(propagator, mesh, method, group)
        super().__init__(model, group, method.channels, flow, loops, resolution)
