"""The grid flow equations. P, C and D are the vertex as each channel's matrix, and L is block-diagonal in k.

    SU(2):          dV = P L_pp P  +  C L_ph C  +  [½ C L_ph C − ½ (2D − C) L_ph (2D − C)]
    antisymmetric:  dV = ½ P L_pp P  +  D L_ph D  −  D L_ph D

The three terms are read as matrices of the channels P, C and D in turn.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.config.method import Grid
from frgcore.model.model import Model
from frgcore.parallel import Rows, world
from frgcore.solvers.arrays import largest
from frgcore.solvers.channels import CHANNELS, C, D, P
from frgcore.solvers.grid.bands import BandFrame
from frgcore.solvers.grid.layout import GridLayout
from frgcore.solvers.grid.loops import GridLoops
from frgcore.solvers.grid.product import Product
from frgcore.solvers.grid.transpose import Lines, Transpose
from frgcore.solvers.grid.vertex import GridVertex
from frgcore.solvers.interaction import truncations
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.resolution import Resolution
from frgcore.solvers.tufrg.vertex import bare_vertex


class _Batch(NamedTuple):
    """Some particle-hole transfers, and the ways from P to their C and D matrices and back."""

    rows: slice  # among this rank's transfers
    reads: dict[int, Transpose]
    writes: dict[int, Transpose]


class GridSolver:
    """The state is the P matrices at this rank's irreducible k1 + k2: [q, (k1, a1, a2), (k3, a3, a4)]."""

    def __init__(self, model: Model, propagator: BarePropagator, method: Grid, flow: Flow) -> None:
        self._model, self._channels = model, method.channels
        self._layout = layout = GridLayout.of(model, propagator, method)
        mesh, q, ranks = layout.storage.mesh, layout.storage.irreducible, world()
        self.warnings = truncations(model, mesh, None)
        self.resolution = Resolution(propagator, mesh, method, layout.lattice if method.symmetry else None)
        self._q, self._dtype = q[ranks.share(len(q))], float if layout.real else complex
        self._frame = None if layout.bands is None else BandFrame.of(propagator, mesh, layout.bands)
        self._grid_loops = GridLoops(propagator, layout, q, ranks.share(len(q)))
        self._loops = propagator.loops(self._sharp, self.resolution.refine_at, flow)
        self._batches, size = _batches(layout)
        self._work = np.empty((2, size, layout.width, layout.width), self._dtype)  # a batch's D and C

    def initial(self) -> Rows:
        mesh = self._layout.storage.mesh
        bare, k, pairs = bare_vertex(self._model, mesh), np.arange(mesh.size), self._model.orbitals**2
        state = np.empty((len(self._q), self._layout.width, self._layout.width), self._dtype)
        for row, q in zip(state, self._q):
            values = bare(k[:, None], mesh.subtract(q, k)[:, None], k).reshape(len(k), len(k), pairs, pairs)
            slab: NDArray = values.swapaxes(1, 2).reshape(len(k) * pairs, -1)
            if self._frame is not None:
                slab = self._frame.to_bands(slab, q, pairing=True)
            row[:] = slab.real if self._layout.real else slab
        return Rows(state, len(self._layout.storage.irreducible))

    def derivative(
        self, scale: float, state: NDArray, out: NDArray, record: bool = False
    ) -> dict[str, float]:
        pp_loops, ph_loops = self._loops(scale)
        rates = dict.fromkeys(CHANNELS, 0.0)
        if "P" in self._channels:
            self._for_slabs(Product.__call__, state, pp_loops, out)
            if record:
                rates["P"] = self._largest(out, self._q, pairing=True)
        else:
            out[:] = 0
        if self._channels != "P":
            for batch in self._batches:
                for channel, slabs, factor in self._particle_hole(state, ph_loops, batch):
                    name = CHANNELS[channel]
                    if name not in self._channels:
                        continue
                    batch.writes[channel](slabs, out, add=True, factor=factor)
                    if record:
                        rate = abs(factor) * self._largest(slabs, self._q[batch.rows], pairing=False)
                        rates[name] = max(rates[name], rate)
        return {name: world().max(rate) for name, rate in rates.items()} if record else {}

    def largest(self, state: NDArray) -> float:
        return world().max(self._largest(state, self._q, pairing=True))

    def parts(self, state: NDArray) -> dict[str, NDArray]:
        return {"V": state}

    def vertex(self, state: Rows) -> GridVertex:
        return GridVertex(self._model, self._layout.storage, self._frame, state)

    def _particle_hole(
        self, state: NDArray, ph_loops: NDArray, batch: _Batch
    ) -> list[tuple[int, NDArray, float]]:
        """The terms C and D of dV at a batch's transfers: (channel, matrices, their factor)."""
        loops = ph_loops[batch.rows]
        direct, crossed = self._work[:, : len(loops)]
        batch.reads[D](state, direct)
        if self._model.spin.antisymmetric:
            self._for_slabs(Product.__call__, direct, loops, direct)
            return [(C, direct, 1.0), (D, direct, -1.0)]
        batch.reads[C](state, crossed)
        self._for_slabs(Product.spin_and_charge, direct, crossed, loops)
        return [(C, crossed, 1.0), (D, direct, 1.0)]

    def _for_slabs(self, work: Callable[..., None], *stacks: NDArray) -> None:
        """Call a method of `Product` on one entry of each stack after the other, spread over the threads."""

        def run(part: slice) -> None:
            product = Product(self._layout.width, self._layout.real)
            for arrays in zip(*(stack[part] for stack in stacks)):
                work(product, *arrays)

        world().each(run, world().split(len(stacks[0]), 2.0 * len(stacks[0]) * self._layout.width**3))

    def _largest(self, slabs: NDArray, q: NDArray, pairing: bool) -> float:
        """In the orbital basis, where it does not depend on the choice of Bloch vectors."""
        if self._frame is None:
            return largest(slabs)
        return max((largest(self._frame.to_orbitals(*pair, pairing)) for pair in zip(slabs, q)), default=0.0)

    def _sharp(self, frequency: float, refine: int) -> NDArray:
        loops = self._grid_loops.sharp(frequency, refine)
        loops[0] *= self._model.spin.pair_factor
        return np.ascontiguousarray(loops.real if self._layout.real else loops)


def _batches(layout: GridLayout) -> tuple[list[_Batch], int]:
    """The batches, and the most slabs in one. C and D are never held whole, which would triple the memory.

    All ranks take part in every batch, even those that have no slab left.
    """
    ranks, lines = world(), Lines(layout.storage, layout.real)
    bounds = ranks.bounds(len(layout.storage.irreducible)).tolist()
    owned = [range(first, last) for first, last in pairwise(bounds)]
    most = len(owned[0])
    size, batches = layout.batch(most), []
    for first in range(0, most, size):
        taken = [rows[first : first + size] for rows in owned]
        reads = {channel: Transpose(lines, P, channel, owned, taken) for channel in (C, D)}
        writes = {channel: Transpose(lines, channel, P, taken, owned) for channel in (C, D)}
        batches.append(_Batch(slice(first, first + len(taken[ranks.rank])), reads, writes))
    return batches, size
