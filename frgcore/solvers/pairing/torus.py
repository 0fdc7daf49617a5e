"""The two particle-hole channels of a flow on a mesh, between a few short bonds, as functions of distance."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.model.couplings import box
from frgcore.parallel import Rows, world
from frgcore.solvers.channels import C, D
from frgcore.solvers.coarse.loops import WINDOW_FLAT, WINDOW_ZERO
from frgcore.solvers.pairing.far_loops import SINGLE, FarLoops
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.velocities import speeds, velocity_tensor
from frgcore.solvers.protocol import Channel
from frgcore.solvers.tufrg.elements import shared_elements
from frgcore.solvers.tufrg.projection import Gather
from frgcore.solvers.tufrg.vertex import BondVertex

_TIE = 1e-9  # of two distances
_NAMES: tuple[Channel, ...] = ("C", "D")


class TorusChannels:
    """Arrays [..., cell, m, m'] run over the `cells` T and the `carriers`, the `kept` bonds of the loops.

    An element of the torus stands for the T at which its two bonds are closest, and ties share it. So the sum
    over the cells with exp(i q·T) interpolates between the mesh's momenta, with all the lattice's symmetry.
    """

    def __init__(self, propagator: BarePropagator, vertex: BondVertex, loops: FarLoops) -> None:
        self._vertex, self._loops, self._mesh = vertex, loops, vertex.mesh
        self.kept = np.flatnonzero(loops.bonds.among(vertex.bonds) >= 0)
        self.carriers = loops.bonds.where(self.kept)
        self._index = self.carriers.among(vertex.bonds)
        self._offset_of = loops.offset_of[self.kept[:, None], self.kept]
        side = (self._mesh.extent / speeds(propagator)).min()
        self._metric = np.linalg.cholesky(np.linalg.inv(velocity_tensor(propagator))) / side

        reach = self._mesh.extent + np.ceil(abs(loops.offsets).max(axis=0)).astype(int)
        cells = box(-reach, reach)
        places, distances = self._mesh.index(cells), self._distances(cells)
        least = np.full((self._mesh.size, len(self._loops.offsets)), np.inf)
        np.minimum.at(least, places, distances)
        is_closest, ties = distances <= least[places] + _TIE, np.zeros_like(least)
        np.add.at(ties, places, is_closest)
        used = is_closest.any(axis=1)
        self.cells, self._places = cells[used], places[used]
        self._shares = (is_closest / ties[places])[used][:, self._offset_of]

    def whole(self) -> NDArray:
        """X = Φ + what the other two channels add, for C and D. Collective."""
        vertex, size = self._vertex, len(self._vertex.bonds)
        carrier_of = np.full(size, -1)
        carrier_of[self._index] = np.arange(len(self._index))
        wanted = np.outer(carrier_of >= 0, carrier_of >= 0)
        written, read = shared_elements(vertex.bonds, vertex.bonds, {C: wanted, D: wanted}, self._mesh)
        phi = np.ascontiguousarray(vertex.rows.local, dtype=complex)
        gather = Gather(read, vertex.bonds, vertex.group, vertex.rows, phi.dtype)
        whole = self._own.copy()
        where = self._mesh.index(written.cells), carrier_of[written.left], carrier_of[written.right]
        np.add.at(whole, (written.channel - C, *where), gather.phases * gather(phi)[gather.orbit])
        return self._unwrapped(whole)

    def own(self) -> NDArray:
        """Φ_C and Φ_D, faded."""
        return self._faded(self._own)

    def is_beyond(self, bonds: Bonds) -> NDArray:
        """Which elements of these channels a pairing matrix between the bonds lacks.

        With m = (a, b, R) and m' = (a', b', R'), their two pairs are (a, b', T + R') and (b, a', T − R).
        """
        carriers, cells = self.carriers, self.cells[:, None, None]
        created = bonds.find(carriers.start[:, None], carriers.end, cells + carriers.cells)
        annihilated = bonds.find(carriers.end[:, None], carriers.start, cells - carriers.cells[:, None])
        return (created < 0) | (annihilated < 0)

    def bubble(self, weights: NDArray, smoothed: bool) -> NDArray:
        """The term at +iω of χ as the flow has it: wrapped around the torus, and cut off if `smoothed`."""
        loops = self._loops
        cells, kept = loops.cells, self.kept
        window = np.ones((len(cells), len(self._loops.offsets)))
        if smoothed:
            x = ((self._distances(cells) - WINDOW_FLAT) / (WINDOW_ZERO - WINDOW_FLAT)).clip(0, 1)
            window = 1 - x * x * (3 - 2 * x)
        points = np.flatnonzero(window.any(axis=1))
        places, window = self._mesh.index(cells[points]), window[points]
        wrapped = np.zeros((self._mesh.size, len(kept), len(kept)), complex)
        rows = world().each(lambda m: loops.row(m, weights, points)[kept], kept.tolist())
        for m, row in enumerate(rows):
            np.add.at(wrapped[:, m], places, row.T * window[:, self._offset_of[m]])
        return self._faded(wrapped)

    @cached_property
    def _own(self) -> NDArray:
        """Φ_C and Φ_D on the torus."""
        vertex, mesh, index = self._vertex, self._mesh, self._index
        rows = Rows(vertex.rows.local[:, :, index[:, None], index], vertex.rows.total, vertex.rows.spread)
        short = BondVertex(self.carriers, vertex.group, rows)
        phi = np.array([short.channel(name, np.arange(mesh.size)) for name in _NAMES])
        cube = phi.reshape(len(_NAMES), *mesh.shape, -1)
        return np.fft.fftn(cube, axes=range(1, cube.ndim - 1), norm="forward").reshape(phi.shape)

    def _faded(self, on_torus: NDArray) -> NDArray:
        return self._unwrapped(on_torus) * self._loops.fading(self.cells).T[:, self._offset_of]

    def _unwrapped(self, on_torus: NDArray) -> NDArray:
        return (on_torus[..., self._places, :, :] * self._shares).astype(SINGLE)

    def _distances(self, cells: NDArray) -> NDArray:
        """Between the middles of two bonds, in the metric of the velocities and in sides of the torus."""
        return np.linalg.norm((cells[:, None] + self._loops.offsets) @ self._metric, axis=-1)
