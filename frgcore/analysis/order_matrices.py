"""A vertex as one Hermitian matrix between bonds for each kind of order. Positive is attractive.

The model's spin structure says which sum of channels that is. A spinful model in which nothing depends on
spin is reduced to its SU(2) form first.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.bond_basis import OWN_COMPONENTS, BondBasis, without_spin
from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh, centred
from frgcore.model.hoppings import spin_averaged
from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import spin_independent
from frgcore.model.symmetry.isometries import spin_basis
from frgcore.model.symmetry.sectors import orbital_parities
from frgcore.solvers.channels import CHANNELS
from frgcore.solvers.peaks import Peaks
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.protocol import CHANNEL_NAMES, Channel, Vertex
from frgcore.solvers.tufrg.rewritten_vertex import RewrittenVertex
from frgcore.solvers.tufrg.spinful_vertex import SpinfulVertex
from frgcore.solvers.tufrg.vertex import BondVertex

KINDS = ("SDW", "CDW", "SC")

# The spins at the ends of m and of m' in V(↑, ↓, ↑, ↓), which is the SU(2) vertex.
_SPINS = {"P": ((0, 1), (0, 1)), "C": ((0, 1), (0, 1)), "D": ((0, 0), (1, 1))}
_ROUNDING = 1e-13  # of the largest real part


class OrderMatrices(BondBasis):
    """Matrices in the basis `bonds` of `model`, with a row for each of the irreducible momenta `q`.

    The first row is that of q = 0.
    """

    def __init__(self, model: Model, vertex: Vertex) -> None:
        self._flow, self.apart, self.peaks = (model, vertex), vertex.apart, vertex.peaks
        if isinstance(vertex, RewrittenVertex):
            vertex = vertex.given
        if isinstance(vertex, SpinfulVertex):
            model, vertex = spin_averaged(model), vertex.su2
        self._vertex, self.stride = vertex, vertex.stride
        self._reduce = model.spinful and spin_independent(model)
        bonds = self._given_bonds()
        if self._reduce:
            bonds, self._spin_pairs = without_spin(bonds)
            model = spin_averaged(model)
        mesh = Mesh(tuple(n // self.stride for n in vertex.mesh.shape))
        super().__init__(model, bonds, mesh, vertex.kept_bands)
        self.group = Group.of(self.model, self.mesh).keeping(self.bonds)
        self.propagator = BarePropagator(self.model)
        self.q = self.group.irreducible

    @cached_property
    def deciding(self) -> "OrderMatrices":
        """Those that give the verdict: the peaks' if there are any, since the mesh is then smoothed.

        They belong to the form in which the model flowed, while those on the mesh are as it was written.
        """
        model, vertex = self._flow
        if not isinstance(vertex, RewrittenVertex):
            return PeakMatrices(model, vertex) if self.peaks else self
        matrices = PeakMatrices(vertex.rewriting.model, vertex.standard)
        matrices.rewriting = vertex.rewriting
        return matrices

    @property
    def momenta(self) -> NDArray:
        """Of the rows, reduced."""
        return self.mesh.momenta[self.q]

    @property
    def possible(self) -> list[str]:
        """The kinds of order that the model can have: spinless fermions have no magnetism."""
        return [kind for kind in KINDS if kind in self.model.spin.orders]

    @cached_property
    def sectors(self) -> list[NDArray]:
        """Sets of bonds between which every matrix is zero."""
        parities = orbital_parities(self.model)
        sectors = parities[self.bonds.start] ^ parities[self.bonds.end]
        return [np.flatnonzero(sectors == each) for each in np.unique(sectors)]

    def none_found(self) -> dict[str, NDArray]:
        """NaN in every row, for every kind."""
        return {kind: np.full(len(self.momenta), np.nan) for kind in KINDS}

    @cached_property
    def whole(self) -> dict[str, NDArray]:
        """The whole vertex as each kind's matrix, (rows, M, M)."""
        return self._combine(whole=True)

    @cached_property
    def own(self) -> dict[str, NDArray]:
        """Each channel's own part Φ, if the solver keeps them `apart`; else the whole vertex."""
        return self._combine(whole=False) if self.apart else self.whole

    def spin_diagonal(self, kind: str, matrices: NDArray, left: NDArray, right: NDArray) -> NDArray:
        """The elements between site bonds `left` and `right`, for each μ of this kind: (q, element, μ)."""
        if not self.model.spinful:
            return matrices[:, left, right, None]
        basis, by_spin = spin_basis(kind)[OWN_COMPONENTS[kind]], self.by_spin.reshape(-1, 4)
        blocks = matrices[:, by_spin[left, :, None], by_spin[right, None]]
        projectors = np.einsum("ma,mb->abm", basis.conj(), basis).reshape(16, -1)  # [(ss', tt'), μ]
        return blocks.reshape(*blocks.shape[:2], 16) @ projectors

    def on_mesh(self, values: NDArray) -> NDArray:
        """Invariants (q, ...) at every momentum: (*mesh, ...)."""
        return values[self.group.star].reshape(self.mesh.shape + values.shape[1:])

    def momentum(self, row: int) -> NDArray:
        """The reduced momentum of a row of the matrices, within (−½, ½]."""
        return centred(self.momenta[row])

    def reduced(self, name: Channel, matrices: NDArray) -> NDArray:
        """Matrices (rows, M, M) of a channel, or of its loop, from the vertex's bonds to `bonds`."""
        return _opposite_spins(name, matrices, self._spin_pairs) if self._reduce else matrices

    def channels_on_mesh(self) -> BondVertex | None:
        """The vertex in the spin structure of `model`, if it keeps the three channels apart."""
        vertex = self._vertex
        if not isinstance(vertex, BondVertex):
            return None
        if not self._reduce:
            return vertex
        bonds, spin_pairs = without_spin(vertex.bonds)
        channels = zip(CHANNEL_NAMES, vertex.rows.local.swapaxes(0, 1))
        phi = [_opposite_spins(name, matrices, spin_pairs) for name, matrices in channels]
        group = vertex.group  # whose operations leave the spins alone
        of_sites = replace(
            group, images=group.images[:, ::2] // 2, shifts=group.shifts[:, ::2], phases=group.phases[:, ::2]
        )
        return BondVertex(bonds, of_sites, replace(vertex.rows, local=np.stack(phi, axis=1)))

    def _given_bonds(self) -> Bonds:
        return self._vertex.bonds

    def _read(self, name: Channel, whole: bool) -> NDArray:
        source = self._vertex.projected if whole else self._vertex.channel
        return source(name, self._vertex.mesh.index(self.stride * self.mesh.points[self.q]))

    def _combine(self, whole: bool) -> dict[str, NDArray]:
        """Each kind's weighted sum of the channels."""
        names = CHANNEL_NAMES[:2] if self.model.spin.antisymmetric else CHANNEL_NAMES
        channels = {name: hermitian(self.reduced(name, self._read(name, whole))) for name in names}
        combined: dict[tuple[float, ...], NDArray] = {}  # kinds that share their matrix hold it once
        orders = self.model.spin.orders
        for weights in set(orders.values()):
            first, *others = (
                channels[name] if weight == 1 else weight * channels[name]
                for name, weight in zip(CHANNEL_NAMES, weights)
                if weight
            )
            combined[weights] = sum(others, first)
        return {kind: combined[weights] for kind, weights in orders.items()}


class PeakMatrices(OrderMatrices):
    """With a row for each of a vertex's `peaks`, which lie anywhere in the zone and have their own bonds."""

    peaks: Peaks

    @property
    def momenta(self) -> NDArray:
        return self.peaks.q

    def _given_bonds(self) -> Bonds:
        return self.peaks.bonds

    def _read(self, name: Channel, whole: bool) -> NDArray:
        return (self.peaks.whole if whole else self.peaks.own)[:, CHANNELS.index(name)]


def _opposite_spins(name: Channel, matrices: NDArray, spin_pairs: NDArray) -> NDArray:
    left, right = (spin_pairs[:, s, t] for s, t in _SPINS[name])
    return matrices[:, left[:, None], right]


def _largest(values: NDArray) -> float:
    return float(max(values.max(), -values.min()))


def hermitian(matrices: NDArray) -> NDArray:
    """The Hermitian part, real if it can be."""
    if np.iscomplexobj(matrices) and _largest(matrices.imag) <= _ROUNDING * _largest(matrices.real):
        matrices = matrices.real
    mean = np.conjugate(matrices.mT, order="C")
    mean += matrices
    mean /= 2
    return mean
