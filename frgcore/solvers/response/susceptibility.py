"""χ(q) = χ⁰ + χ⁰ X χ⁰ between the sites, at any momentum, with χ⁰ the exact loop at T = Λ.

χ is for one spin: in the RPA it is χ⁰ / (1 − Uχ⁰) for spin, and χ⁰ / (1 + Uχ⁰) for charge and on-site pairs.
It is an inverse energy, with the shape (q, μ, μ', site, site'). μ is the charge or the singlet, then x, y, z.
"""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds, bonds_within
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import CompleteFlow
from frgcore.model.hoppings import spin_averaged
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import spin_basis
from frgcore.parallel import Rows
from frgcore.solvers.coarse.loops import NearGreen, SmoothedLoops, needed_reach
from frgcore.solvers.continuum.integrals import Accuracy, RungGreen
from frgcore.solvers.continuum.loops import PointLoops, Transfer
from frgcore.solvers.continuum.rungs import Depth
from frgcore.solvers.interaction import phonon_couplings
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.matsubara import poles_for, poles_of_flow
from frgcore.solvers.protocol import CHANNEL_NAMES, Vertex
from frgcore.solvers.regulators import regulator_of
from frgcore.solvers.response.anywhere import Ladder, VertexAnywhere
from frgcore.solvers.tufrg.rewritten_vertex import RewrittenVertex
from frgcore.solvers.tufrg.spinful_vertex import SpinfulVertex
from frgcore.solvers.tufrg.vertex import BondVertex
from frgcore.standard.rewriting import LEFT_OUT, Rewriting

_AT_ONCE = 2**22  # elements of the loops between bonds
_SAME_SCALE = 0.02  # a peak whose χ⁰ differs by more was left behind above the flow's end
_DIGITS = 9  # of the momenta of a star


class Response:
    """Of a flow with these `channels`, which has ended at this `scale`. Collective."""

    def __init__(self, model: Model, vertex: Vertex, flow: CompleteFlow, channels: str, scale: float) -> None:
        self._rewriting, self._flow, self._scale = Rewriting.none(model), flow, scale
        if isinstance(vertex, RewrittenVertex):
            self._rewriting, model, vertex = vertex.rewriting, vertex.rewriting.model, vertex.standard
        if isinstance(vertex, SpinfulVertex):
            model, vertex = spin_averaged(model), vertex.su2
        self._loops = _Loops(model, vertex.bonds, flow, scale)
        self._flowed = _Flowed(model, vertex, self._loops, channels)

    def __call__(self, kind: str, q: NDArray, dressed: bool = True) -> NDArray:
        """For a kind of order, at reduced momenta (points, d) of the model as it was written."""
        rewriting, pairing = self._rewriting, kind == "SC"
        if rewriting.moves_nothing:
            return self._in_standard_form(kind, q, dressed)
        momenta = np.array([rewriting.momenta_over(each, pairing) for each in q])
        parts = self._in_standard_form(kind, np.concatenate(momenta), dressed)
        chi = np.zeros((len(q), 4, 4, *[rewriting.given.sites] * 2), complex)
        for index, (momentum, part) in enumerate(zip(np.concatenate(momenta), parts)):
            folding = rewriting.site_folding(momentum, pairing)
            chi[index // rewriting.copies] += folding @ part @ folding.conj().T
        if rewriting.turns_spins:
            sites = np.arange(rewriting.given.sites)
            turns = spin_basis(kind).conj() @ rewriting.spin_turns(sites, sites, pairing) @ spin_basis(kind).T
            chi = np.einsum("iam,qmnij,jbn->qabij", turns, chi, turns.conj(), optimize=True)
        if self._of_bystanders:
            (sites,) = np.nonzero(rewriting.site == LEFT_OUT)
            loops = self._of_bystanders
            chi[..., sites[:, None], sites] = loops.on_sites(
                kind, _block(loops.at(pairing, q)[0], loops.local)
            )
        return chi

    def softest_phonon(self, q: NDArray) -> tuple[float, float]:
        """The bare and the softened frequency of the mode that loses most, at a q of the form that flowed.

        With u the modes' couplings and χ that of the charge, summed as the flow has summed it, the squared
        frequencies are the eigenvalues of ω (1 + u† χ u)⁻¹ ω. Both are NaN if there is no such mode.
        """
        model = self._loops.model
        assert model.phonons
        frequencies, modes = model.phonons.vibrations(q)
        carriers, couplings = phonon_couplings(model, self._loops.bonds, q[None])
        (summed,) = self._loops.at(False, q[None])[1]
        chi = summed + summed @ self._flowed.vertex("CDW", q[None], summed[None])[0] @ summed
        u = couplings[0] @ modes
        yielding = (
            np.eye(len(frequencies)) + model.spin.degeneracy * u.conj().T @ _block(chi[None], carriers)[0] @ u
        )
        if not (len(frequencies) and np.isfinite(yielding).all()):
            return np.nan, np.nan
        inverse_squares, vectors = np.linalg.eigh(yielding / np.outer(frequencies, frequencies))
        bare_squares = frequencies**2 @ abs(vectors) ** 2
        softest = (inverse_squares * bare_squares).argmax()
        if inverse_squares[softest] <= 0:
            return np.nan, np.nan
        return float(np.sqrt(bare_squares[softest])), float(inverse_squares[softest] ** -0.5)

    def _in_standard_form(self, kind: str, q: NDArray, dressed: bool) -> NDArray:
        loops = self._loops
        found, step = [], max(1, _AT_ONCE // len(loops.bonds) ** 2)
        for momenta in np.split(q, range(step, len(q), step)):
            bare, summed = loops.at(kind == "SC", momenta)
            chi = _block(bare, loops.local)
            if dressed:
                rows = bare[:, loops.local]
                chi = chi + rows @ self._flowed.vertex(kind, momenta, summed) @ rows.conj().mT
            found.append(loops.on_sites(kind, chi))
        return np.concatenate(found)

    @cached_property
    def _of_bystanders(self) -> "_Loops | None":
        if not (is_left_out := self._rewriting.site == LEFT_OUT).any():
            return None
        model = Rewriting.only(self._rewriting.given, is_left_out).model
        return _Loops(model, bonds_within(model, 0.0), self._flow, self._scale)


class _Loops:
    """χ⁰ at T = `scale`, and the Δ that the flow has summed down to there, between some bonds."""

    def __init__(self, model: Model, bonds: Bonds, flow: CompleteFlow, scale: float) -> None:
        self.model, self.bonds, self.scale, self._flow = model, bonds, scale, flow
        self.propagator = propagator = BarePropagator(model)
        green = RungGreen(propagator, flow, Depth.of(model, propagator), Accuracy())
        self._loops = PointLoops(green, bonds)
        self._sums = [
            green.rungs.sharp(*poles) for poles in (poles_for(propagator, scale), self.poles(scale))
        ]
        spins = model.spins
        (local,) = np.nonzero((bonds.start // spins == bonds.end // spins) & ~bonds.cells.any(axis=1))
        self.local = local[np.lexsort((bonds.end[local], bonds.start[local]))]  # the bonds within each site

    def poles(self, scale: float) -> tuple[NDArray, NDArray]:
        """The frequencies and weights of Δ, from the flow's start to this scale."""
        regulator = regulator_of(self._flow)
        ends = (poles_of_flow(self.propagator, regulator, each) for each in (scale, self._flow.start))
        (lower, down_to_scale), (upper, down_to_start) = ends
        return np.append(lower, upper), np.append(down_to_scale, -down_to_start)

    def at(self, pairing: bool, q: NDArray) -> tuple[NDArray, NDArray]:
        """χ⁰ and Δ, both positive: (q, M, M) each."""
        transfers = [Transfer(pairing, tuple(each)) for each in q.tolist()]
        left, right = np.indices((len(self.bonds),) * 2)
        bare, summed = (self._loops.summed(transfers, sums, left, right)[:, 0] for sums in self._sums)
        return (bare, summed) if pairing else (-bare, -summed)

    def on_sites(self, kind: str, chi: NDArray) -> NDArray:
        """From a matrix between the `local` bonds. With SU(2) symmetry all directions of spin are alike."""
        sites = self.model.sites
        if not self.model.spinful:
            return (
                np.diag([0, 1, 1, 1] if kind == "SDW" else [1, 0, 0, 0])[:, :, None, None]
                * chi[:, None, None]
            )
        basis, chi = spin_basis(kind), chi.reshape(len(chi), sites, 4, sites, 4)
        return np.asarray(np.einsum("ma,qiajb,nb->qmnij", basis.conj(), chi, basis, optimize=True))


class _Flowed:
    """The ladders that a vertex holds, on its mesh and at its peaks."""

    def __init__(self, model: Model, vertex: Vertex, loops: _Loops, channels: str) -> None:
        self._model, self._loops, self._channels, self._peaks = model, loops, channels, vertex.peaks
        self._vertex = replace(vertex, peaks=None) if isinstance(vertex, BondVertex) else vertex
        self._mesh = Mesh(tuple(side // vertex.stride for side in vertex.mesh.shape))
        self._anywhere = cache(self._of_kind)

    def vertex(self, kind: str, q: NDArray, summed: NDArray) -> NDArray:
        """X at momenta whose exact Δ is `summed`: (q, M, M)."""
        if not self._model.dimension:
            return self._on_mesh(kind, np.zeros(len(q), int))
        anywhere = self._anywhere(kind)
        # The loops of many momenta are computed faster together.
        nodes = anywhere.nodes(q)
        known = anywhere.on_mesh(nodes)
        anywhere = replace(
            anywhere, on_mesh=lambda at: Ladder(*(each[nodes.searchsorted(at)] for each in known))
        )
        return np.array([anywhere(each, self._flows(kind) * loop) for each, loop in zip(q, summed)])

    def _flows(self, kind: str) -> bool:
        """Whether the flow has summed this kind's own ladder."""
        of_holes = "CD" if self._model.spin.antisymmetric else {"SDW": "C", "CDW": "D"}.get(kind, "")
        return any(channel in self._channels for channel in ("P" if kind == "SC" else of_holes))

    def _of_kind(self, kind: str) -> VertexAnywhere:
        def on_mesh(flat: NDArray) -> Ladder:
            q = self._mesh.momenta[flat]
            if self._peaks:
                loop = self._smoothed.channel("P" if kind == "SC" else "C", flat)
            else:
                loop = self._loops.at(kind == "SC", q)[1]
            return Ladder(q, self._on_mesh(kind, flat), self._flows(kind) * loop)

        bonds, places = self._loops.bonds, self._model.reduced_positions()
        centres = (places[bonds.start] + places[bonds.end] + bonds.cells) / 2
        reciprocal = np.linalg.pinv(self._model.lattice).T
        return VertexAnywhere(self._mesh, on_mesh, self._at_peaks(kind), centres, reciprocal)

    def _on_mesh(self, kind: str, flat: NDArray) -> NDArray:
        vertex = self._vertex
        flat = vertex.mesh.index(vertex.stride * self._mesh.points[flat])
        weights = zip(CHANNEL_NAMES, self._model.spin.orders[kind])
        return np.sum([weight * vertex.projected(name, flat) for name, weight in weights if weight], axis=0)

    def _at_peaks(self, kind: str) -> Ladder:
        """Those that were followed to the end, with their stars."""
        bonds, pairing, d = self._loops.bonds, kind == "SC", self._model.dimension
        if not (peaks := self._peaks):
            return Ladder(np.zeros((0, d)), *np.zeros((2, 0, len(bonds), len(bonds))))
        kept = bonds.among(peaks.bonds)
        vertices = _block(np.tensordot(peaks.whole, self._model.spin.orders[kind], (1, 0)), kept)
        bare, summed = self._loops.at(pairing, peaks.q)
        stored = _block(peaks.bare_susceptibility[:, int(not pairing)], kept)
        changes = abs(np.where(stored != 0, stored - bare, 0)).max(axis=(1, 2))  # idle bonds hold zeros
        images: dict[tuple[float, ...], tuple[NDArray, NDArray]] = {}
        for peak in np.flatnonzero(changes <= _SAME_SCALE * abs(bare).max(axis=(1, 2))):
            matrices = np.array([vertices[peak], self._flows(kind) * summed[peak]])
            for q, turned in _star(self._group, bonds, pairing, peaks.q[peak], matrices):
                images.setdefault(tuple((q.round(_DIGITS) % 1).round(_DIGITS)), (q, turned))
        momenta = np.reshape([q for q, _ in images.values()], (-1, d))
        ladders = np.reshape([each for _, each in images.values()], (-1, 2, len(bonds), len(bonds)))
        return Ladder(momenta, ladders[:, 0], ladders[:, 1])

    @cached_property
    def _group(self) -> Group:
        return Group.of(self._model, self._mesh).keeping(self._loops.bonds)

    @cached_property
    def _smoothed(self) -> BondVertex:
        """The Δ of the coarse flow, held like a vertex so that symmetry gives it at every momentum."""
        propagator, bonds = self._loops.propagator, self._loops.bonds
        green = NearGreen(propagator, needed_reach(propagator, self._mesh, bonds), symmetry=True)
        loops = SmoothedLoops(green, bonds, self._group, slice(None))
        poles = zip(*self._loops.poles(max(self._loops.scale, green.lowest)))
        pairs, holes = loops.summed((pole, weight, 0) for pole, weight in poles if weight)
        return BondVertex(
            bonds, self._group, Rows(np.stack([pairs, -holes], axis=1), len(pairs), spread=False)
        )


def _star(
    group: Group, bonds: Bonds, pairing: bool, q: NDArray, matrices: NDArray
) -> list[tuple[NDArray, NDArray]]:
    """Each image of q with those of its matrices (..., M, M). Particles and holes have −q too."""
    sources = [(q, matrices)]
    if not pairing:  # the Hermitian conjugate, with every bond reversed
        waves = np.exp(2j * np.pi * (bonds.cells @ q))
        reverse = bonds.find(bonds.end, bonds.start, -bonds.cells)
        sources.append(
            (-q, (waves[:, None] * matrices.conj() * waves.conj())[..., reverse[:, None], reverse])
        )
    star = []
    for g, images in enumerate(group.bond_images(bonds)):
        for momentum, source in sources:
            phases, order = group.bond_phases_at(bonds, pairing, g, momentum), np.argsort(images)
            turned = (phases[:, None] * source * phases.conj())[..., order[:, None], order]
            star.append((group.turned(g, momentum), turned))
    return star


def _block(matrices: NDArray, bonds: NDArray) -> NDArray:
    """Of matrices (q, m, m'), the part between these bonds."""
    return matrices[:, bonds[:, None], bonds]
