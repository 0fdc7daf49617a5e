"""The two particle-hole channels of a flow on a mesh, between a few short bonds, as functions of distance."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.model.couplings import box
from frgcore.parallel import Rows
from frgcore.solvers.channels import C, D
from frgcore.solvers.pairing.far_loops import SINGLE, FarLoops
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.velocities import speeds, velocity_tensor
from frgcore.solvers.protocol import Channel
from frgcore.solvers.tufrg.elements import shared_elements
from frgcore.solvers.tufrg.projection import Gather
from frgcore.solvers.tufrg.vertex import BondVertex

_FLAT, _ZERO = 0.35, 0.7  # the window of `SmoothedLoops`, in shares of the torus's side
_TIE = 1e-9  # of two distances
_NAMES: tuple[Channel, ...] = ("C", "D")


class TorusChannels:
    """Arrays are [..., cell, m, m'] over the `cells` T and the `carriers`, which are among the vertex's bonds.

    An element of the torus stands for the T at which its two bonds are closest, and ties share it. So the sum
    over the cells with exp(i q·T) interpolates between the mesh's momenta, with all the lattice's symmetry.
    """

    def __init__(self, propagator: BarePropagator, vertex: BondVertex, carriers: Bonds) -> None:
        self._vertex, self._carriers, self._mesh = vertex, carriers, vertex.mesh
        self._index = vertex.bonds.find(carriers.start, carriers.end, carriers.cells)
        sites = propagator.positions
        centres = (sites[carriers.start] + sites[carriers.end] + carriers.cells) / 2
        between = (centres - centres[:, None]).reshape(-1, len(self._mesh.shape))
        self._between, between_of = np.unique(between, axis=0, return_inverse=True)
        self._between_of = between_of.reshape(len(carriers), len(carriers))
        side = (self._mesh.extent / speeds(propagator)).min()
        self._metric = np.linalg.cholesky(np.linalg.inv(velocity_tensor(propagator))) / side

        reach = self._mesh.extent + np.ceil(abs(between).max(axis=0)).astype(int)
        cells = box(-reach, reach)
        places, distances = self._mesh.index(cells), self._distances(cells)
        least = np.full((self._mesh.size, len(self._between)), np.inf)
        np.minimum.at(least, places, distances)
        is_closest, ties = distances <= least[places] + _TIE, np.zeros_like(least)
        np.add.at(ties, places, is_closest)
        used = is_closest.any(axis=1)
        self.cells, self._places = cells[used], places[used]
        self._shares = (is_closest / ties[places])[used][:, self._between_of]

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

    def beyond(self, bonds: Bonds) -> NDArray:
        """The elements of Φ_C and Φ_D that a pairing matrix between these bonds lacks.

        With m = (a, b, R) and m' = (a', b', R'), its two pairs are (a, b', T + R') and (b, a', T − R).
        """
        carriers, cells = self._carriers, self.cells[:, None, None]
        created = bonds.find(carriers.start[:, None], carriers.end, cells + carriers.cells)
        annihilated = bonds.find(carriers.end[:, None], carriers.start, cells - carriers.cells[:, None])
        return self._unwrapped(self._own) * ((created < 0) | (annihilated < 0))

    def bubble(self, loops: FarLoops, kept: NDArray, smoothed: bool) -> NDArray:
        """The term at +iω of the flow's own χ: wrapped around the torus, and cut off if it was `smoothed`.

        `kept` are the places of the carriers among the bonds of the `loops`.
        """
        cells = loops.cells
        window = np.ones((len(cells), len(self._between)))
        if smoothed:
            x = ((self._distances(cells) - _FLAT) / (_ZERO - _FLAT)).clip(0, 1)
            window = 1 - x * x * (3 - 2 * x)
        points = np.flatnonzero(window.any(axis=1))
        places, window = self._mesh.index(cells[points]), window[points]
        wrapped = np.zeros((self._mesh.size, len(kept), len(kept)), complex)
        rows = (row[kept] for m, row in enumerate(loops.rows(points)) if m in kept)
        for m, row in enumerate(rows):
            np.add.at(wrapped[:, m], places, row.T * window[:, self._between_of[m]])
        return self._unwrapped(wrapped)

    @cached_property
    def _own(self) -> NDArray:
        """Φ_C and Φ_D on the torus."""
        vertex, mesh, index = self._vertex, self._mesh, self._index
        rows = Rows(vertex.rows.local[:, :, index[:, None], index], vertex.rows.total, vertex.rows.spread)
        short = BondVertex(self._carriers, vertex.group, rows)
        phi = np.array([short.channel(name, np.arange(mesh.size)) for name in _NAMES])
        cube = phi.reshape(len(_NAMES), *mesh.shape, -1)
        return np.fft.fftn(cube, axes=range(1, cube.ndim - 1), norm="forward").reshape(phi.shape)

    def _unwrapped(self, on_torus: NDArray) -> NDArray:
        return (on_torus[..., self._places, :, :] * self._shares).astype(SINGLE)

    def _distances(self, cells: NDArray) -> NDArray:
        """Between the middles of two bonds, in the metric of the velocities and in sides of the torus."""
        return np.linalg.norm((cells[:, None] + self._between) @ self._metric, axis=-1)
