"""V = Φ_P + Φ_C + Φ_D from the channels at irreducible transfer momenta."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel
from frgcore.model.model import Model
from frgcore.parallel import Rows, world
from frgcore.solvers.channels import CHANNELS, LEGS, D, P
from frgcore.solvers.interaction import bare_bonds, bare_channels
from frgcore.solvers.peaks import Peaks
from frgcore.solvers.protocol import Channel
from frgcore.solvers.tufrg.mesh_projection import MeshProjection
from frgcore.solvers.tufrg.packing import packing_of
from frgcore.solvers.tufrg.projection import Projection
from frgcore.solvers.tufrg.retardation import Retarded

_SAME_MOMENTUM = 1e-12

Reader = Callable[[NDArray, int], NDArray]  # from rows and a channel to their matrices


@dataclass(frozen=True, eq=False)
class BondVertex:
    """`rows` is Φ[q, channel, m, m'] at `group.irreducible`.

    With `mesh: auto` these are smoothed over the mesh's cells, and `peaks` holds the true values where they
    matter. A peak that lies on the mesh takes the place of its row.
    """

    kind: ClassVar[str] = "bonds"
    apart: ClassVar[bool] = True
    kept_bands: ClassVar[float] = 1.0
    stride: ClassVar[int] = 1
    bonds: Bonds
    group: Group
    rows: Rows
    peaks: Peaks | None = None
    model: Model | None = None  # if the vertex is known to have all its symmetries, which saves time
    retarded: Retarded | None = None  # with phonons, how the channels see each other at the flow's end

    @property
    def mesh(self) -> Mesh:
        return self.group.mesh

    def __call__(self, k1: NDArray, k2: NDArray, k3: NDArray) -> NDArray:
        n = self.bonds.orbitals
        shape, k = self.mesh.four_legs(k1, k2, k3)
        waves = self.mesh.waves(np.arange(self.mesh.size), self.bonds.cells)
        total = np.zeros((len(k[0]), n, n, n, n), complex)
        for channel in range(len(CHANNELS)):
            total += self._contribution(channel, k, waves)
        return total.reshape(*shape, n, n, n, n)

    def channel(self, name: Channel, q: NDArray) -> NDArray:
        at_peaks = self.peaks.own if self.peaks else None
        return self._unfold(self._rows_of(self.rows), at_peaks, CHANNELS.index(name), np.asarray(q))

    def projected(self, name: Channel, q: NDArray) -> NDArray:
        at_peaks = self.peaks.whole if self.peaks else None
        return self._unfold(self._projections, at_peaks, CHANNELS.index(name), np.asarray(q))

    def within(self, bonds: Bonds) -> Self:
        """The elements between some of its shells."""
        if bonds is self.bonds:
            return self
        kept = bonds.among(self.bonds)
        local = np.ascontiguousarray(self.rows.local[..., kept[:, None], kept])
        return replace(self, bonds=bonds, rows=Rows(local, self.rows.total, self.rows.spread))

    def layout(self) -> dict[str, NDArray]:
        layout = self.group.layout() | self.bonds.layout("bond") | (self.peaks.layout() if self.peaks else {})
        return layout | ({"retarded_at": np.array([self.retarded.scale])} if self.retarded else {})

    @classmethod
    def restore(cls, model: Model, layout: dict[str, NDArray], rows: Rows) -> Self:
        bonds = Bonds.restore(layout, "bond")
        peaks = Peaks.restore(layout, bonds)
        retarded = Retarded(model, float(layout["retarded_at"][0])) if "retarded_at" in layout else None
        return cls(bonds, Group.restore(layout), rows, peaks, model if peaks else None, retarded)

    @cached_property
    def _projections(self) -> Reader:
        if self.model and world().size == 1:
            return self._packed_projections(self.model)
        phi = np.ascontiguousarray(self._as_others_see_it())
        out = np.empty_like(phi)
        Projection(self.bonds, self.group, self.rows, phi.dtype)(phi, out)
        if self.retarded:
            out += self.rows.local - phi
        return self._rows_of(Rows(out, self.rows.total, self.rows.spread))

    def _packed_projections(self, model: Model) -> Reader:
        packing = packing_of(model, self.bonds, self.group, self.rows.local)
        state, momenta = packing.packed(self.rows.local), self.mesh.momenta[self.group.irreducible]
        seen = packing.packed(self._as_others_see_it()) if self.retarded else state
        state += MeshProjection(packing, packing.held, mirrored=D not in packing.held)(seen)
        return lambda rows, channel: packing.channel(state[rows], momenta[rows], channel)

    def _as_others_see_it(self) -> NDArray:
        if not self.retarded:
            return self.rows.local
        momenta = self.mesh.momenta[self.group.irreducible[self.rows.owned]]
        return self.retarded.added(self.rows.local, self.bonds, momenta)

    @staticmethod
    def _rows_of(stored: Rows) -> Reader:
        return lambda rows, channel: stored.take(rows, np.full(len(rows), channel))

    def _contribution(self, channel: int, k: Sequence[NDArray], waves: NDArray) -> NDArray:
        """One channel's part of V[point, a1, a2, a3, a4], for the four legs' momenta and exp(i k·R_m)."""
        bonds, legs, n = self.bonds, LEGS[channel], self.bonds.orbitals
        row_end, column_end = k[legs[1]], k[legs[3]]
        transfer = self.mesh.add(k[0], row_end) if channel == P else self.mesh.subtract(k[0], row_end)
        q, which = np.unique(transfer, return_inverse=True)
        phi = self._unfold(self._rows_of(self.rows), self.peaks.own if self.peaks else None, channel, q)
        # The leg at the end of m is created in P and annihilated otherwise; for m' it is the reverse.
        form_factors = waves.conj() if channel == P else waves
        part = np.zeros((len(which), n * n, n * n), complex)
        _add_channel(phi, which, form_factors, row_end, column_end, bonds.start * n + bonds.end, part)
        return part.reshape(len(which), n, n, n, n).transpose(0, *(1 + np.argsort(legs)))

    def _unfold(self, read: Reader, at_peaks: NDArray | None, channel: int, q: NDArray) -> NDArray:
        """Φ(q)[m, m'] = χ̄_m Φ(gq)[gm, gm'] χ_m' at any mesh points, where gq is irreducible: (q, M, M)."""
        group, g = self.group, self.group.reducer[q]
        stored = read(group.star[q], channel)
        if self.peaks and at_peaks is not None:
            stored_momenta = self.mesh.momenta[group.irreducible[group.star[q]]]
            kept = self.bonds.among(self.peaks.bonds)
            for momentum, matrix in zip(self.peaks.q, at_peaks[:, channel, kept[:, None], kept]):
                stored[abs(stored_momenta - momentum).max(axis=1) < _SAME_MOMENTUM] = matrix
        if not g.any():
            return stored.astype(complex, copy=False)
        images, phases = group.bond_images(self.bonds)[g], group.bond_phases(self.bonds, channel == P, g, q)
        turned = stored[np.arange(len(q))[:, None, None], images[:, :, None], images[:, None]]
        return phases.conj()[:, :, None] * turned * phases[:, None]


def bare_vertex(model: Model, mesh: Mesh) -> BondVertex:
    """The bare interaction on a mesh, whole on every rank. Solvers without bonds start from its values."""
    bonds = bare_bonds(model)
    phi = bare_channels(model, bonds, mesh, np.arange(mesh.size))
    return BondVertex(bonds, Group.trivial(mesh, model.orbitals), Rows(phi, mesh.size, spread=False))


# out[i, ab, a'b'] = Σ_mm' f_m(k_i) Φ(q_i)[m, m'] f̄_m'(k'_i), over the bonds m: a → b and m': a' → b'.
# q_i, k_i and k'_i are `which`, `left` and `right`, and f is `factors`.
@kernel
def _add_channel(
    phi: NDArray,
    which: NDArray,
    factors: NDArray,
    left: NDArray,
    right: NDArray,
    pairs: NDArray,
    out: NDArray,
) -> None:
    for i in range(len(which)):
        for m in range(len(pairs)):
            factor, row = factors[left[i], m], phi[which[i], m]
            for n in range(len(pairs)):
                out[i, pairs[m], pairs[n]] += factor * row[n] * factors[right[i], n].conjugate()
