"""Superconductors, by their gap on the Fermi surface and by their mirrors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from frgcore.analysis.instability import Instability
from frgcore.analysis.states import OrderPattern
from frgcore.analysis.symmetry.fields import matrices_at
from frgcore.basis.fermi_surface import FermiSurface
from frgcore.model.couplings import box
from frgcore.model.shells import shell_numbers
from frgcore.model.symmetry.isometries import short_basis

_MESH_SHARE, _STEPS = 0.1, 2  # about 60² or 24³ momenta
_GAP_OVER_SCALE = 2  # BCS theory with a sharp cutoff. Bands closer than the gap pair with each other
_NO_GAP = 0.02  # of the largest gap: less has no sign to speak of
_NODE = 0.2  # of a sheet's largest gap: the least that its points must come near to zero
_SLIGHT = 1 / 3  # of a sheet's largest gap: a dip to the other sign that is shallower
_FULL_GAP = 0.1  # of the largest gap: more is no node that fell between the points
_OWN_BAND = 0.01  # the least share of the pairing that must lie within the bands
_DECISIVE = 0.02  # the relative difference of two condensation energies
_WINDS = 0.5  # the d-vector across its main axis, as a share of that along it
_SAME_BAND = 1e-9  # of the bandwidth
_SAME_PARITY = 0.9  # the least overlap, in size, of a gap with its mirror image
_SAME_SHEET = 2  # steps of the mesh, within which a point lies on the image of a sheet


@dataclass(frozen=True, eq=False)
class FermiGaps:
    """Projects a gap matrix on the bands: ⟨u|Δ T†|u'⟩, which pairs each state with its time-reversed one."""

    instability: Instability
    surface: FermiSurface
    states: NDArray  # (points, orbitals, bands)
    near: NDArray  # (points, bands): those within the gap of the point's own

    @classmethod
    def of(cls, instability: Instability, scale: float) -> "FermiGaps | None":
        """None without a Fermi surface, without time reversal, or for pairs with a momentum."""
        model = instability.basis.model
        if model.dimension < 2 or instability.q.any() or instability.reversal is None:
            return None
        surface = FermiSurface.of(model, _MESH_SHARE, _STEPS)
        if not len(surface):
            return None
        energies, states = np.linalg.eigh(model.hamiltonian(surface.k))
        own = energies[np.arange(len(surface)), surface.band, None]
        return cls(instability, surface, states, abs(energies - own) < _GAP_OVER_SCALE * scale)

    def in_bands(self, pattern: OrderPattern) -> NDArray:
        """The gap between the bands at each point of the Fermi surface, (points, bands, bands)."""
        assert self.instability.reversal is not None
        gap = matrices_at(self.instability.basis.bonds, pattern.fields[0, 0], self.surface.k)
        return self.states.conj().mT @ gap @ self.instability.reversal.conj().T @ self.states

    def by_sheet(self, pattern: OrderPattern) -> list[NDArray]:
        """The real gap on each sheet, relative to the largest. None if it lies mostly between the bands."""
        surface, points = self.surface, np.arange(len(self.surface))
        rows = self.in_bands(pattern)[points, surface.band]
        values = rows[points, surface.band]
        if surface.weight @ abs(values) ** 2 < _OWN_BAND * surface.weight @ (abs(rows) ** 2).sum(axis=1):
            return []
        values = (values / values[abs(values).argmax()]).real
        return [values[surface.sheet == sheet] for sheet in np.unique(surface.sheet)]

    def squares(self, pattern: OrderPattern) -> tuple[NDArray, NDArray]:
        """The squared gaps among near bands, and the share of the point's own in each: (points, bands)."""
        gap = self.in_bands(pattern) * self.near[:, :, None] * self.near[:, None]
        squares, vectors = np.linalg.eigh(gap @ gap.conj().mT)
        return squares.clip(0), abs(vectors[np.arange(len(gap)), self.surface.band]) ** 2

    def condensation(self, pattern: OrderPattern) -> float:
        """exp(−⟨Δ² ln Δ²⟩) with ⟨Δ²⟩ = 1: the energy gained at weak coupling, relative to a uniform gap."""
        squares, shares = self.squares(pattern)
        weights = self.surface.weight[:, None] * shares
        mean = (weights * squares).sum()
        if mean > 0:
            squares = squares / mean
        return float(np.exp(-(weights * xlogy(squares, squares)).sum()))


def likely_superconductor(gaps: FermiGaps | None, patterns: list[OrderPattern]) -> list[OrderPattern]:
    """Those that gain the most energy, or nearly as much. The best is first."""
    if len(patterns) == 1 or gaps is None:
        return patterns
    gains = np.array([gaps.condensation(pattern) for pattern in patterns])
    best_first = np.argsort(-gains, kind="stable")
    return [patterns[i] for i in best_first if gains[i] >= (1 - _DECISIVE) * gains.max()]


def pairing_name(
    instability: Instability, label: str, pattern: OrderPattern, gaps: FermiGaps | None
) -> str | None:
    if label == "PDW" or instability.basis.model.dimension < 2:
        return None
    wave = label[0]
    if len(instability.space) > 1:
        # A degeneracy that no irrep explains, as between layers that do not touch, says nothing of the state.
        if not instability.mode.irrep.startswith(("E", "T")) or wave == "s":
            return None
        if pattern.form == "chiral":
            return f"{wave}+i{wave}"
    if wave in "pf" and gaps and _is_helical(instability, pattern, gaps):
        return "helical"
    if len(instability.space) > 1:
        return "nematic SC" if pattern.form == "real" else None
    if wave == "d":
        return _d_wave(instability, pattern)
    return _s_wave(gaps, pattern) if wave == "s" and gaps else None


def _is_helical(instability: Instability, pattern: OrderPattern, gaps: FermiGaps) -> bool:
    """A full gap whose d-vector turns along the Fermi surface. Only spin-orbit coupling selects one."""
    if not instability.basis.model.spinful:
        return False
    triplet = instability.basis.components("SC", pattern.fields[0, 0])[:, 1:]
    along, across, _ = np.linalg.svd(triplet, compute_uv=False)
    squares, shares = gaps.squares(pattern)
    sizes = np.sqrt((squares * shares).sum(axis=1))
    return bool(across > _WINDS * along and sizes.min() > _FULL_GAP * sizes.max())


def _d_wave(instability: Instability, pattern: OrderPattern) -> str | None:
    """x is the shortest lattice vector. x² − y² is even under the mirror that holds it, and xy is odd."""
    basis, field = instability.basis, pattern.fields[0, 0]
    if basis.model.dimension == 3:
        # The square of a fourfold rotation is a half turn, whose trace is −1.
        fourfold = any(np.trace(each.rotation @ each.rotation) == -1 for each in basis.operations)
        return {"B1": "d(x²−y²)", "B2": "d(xy)"}.get(instability.mode.irrep[:2]) if fourfold else None
    steps = short_basis(basis.model.lattice)
    lengths = np.linalg.norm(steps @ basis.model.lattice, axis=1)
    for step in steps[shell_numbers(lengths) == 1]:
        for operation, action in zip(basis.operations, instability.actions):
            if np.linalg.det(operation.rotation) < 0 and (operation.rotation @ step == step).all():
                parity = np.vdot(field, action @ field).real
                if abs(parity) < _SAME_PARITY:
                    return None
                return "d(x²−y²)" if parity > 0 else "d(xy)"
    return None


def _s_wave(gaps: FermiGaps, pattern: OrderPattern) -> str | None:
    """By the sign of the gap on each sheet of the Fermi surface. A slight dip leaves a sheet its sign."""
    sheets = gaps.by_sheet(pattern)
    mixed = [each for each in sheets if _changes_sign(each)]
    signed = [each for each in sheets if abs(each).min() > _NO_GAP and not _changes_sign(each)]
    dipping = [each for each in mixed if min(each.max(), -each.min()) < _SLIGHT * abs(each).max()]
    if (
        len(dipping) == len(mixed)
        and len({np.sign(each.max() + each.min()) for each in signed + dipping}) == 2
    ):
        return "s±"
    if mixed:
        return "nodal s" if any(map(_has_node, mixed)) else None
    is_positive = sheets and min(each.min() for each in sheets) > _NO_GAP
    return "s++" if is_positive and _has_unlike_sheets(gaps) else None


def has_accidental_nodes(gaps: FermiGaps | None, label: str, pattern: OrderPattern) -> bool:
    """Whether an s-wave gap passes through zero on a sheet, which no symmetry demands."""
    return bool(gaps and label == "s-wave SC" and any(map(_has_node, gaps.by_sheet(pattern))))


def _changes_sign(sheet: NDArray) -> bool:
    return bool(sheet.min() < -_NO_GAP and sheet.max() > _NO_GAP)


def _has_node(sheet: NDArray) -> bool:
    """Where two bands cross, the sign can jump from one to the other with no node."""
    return _changes_sign(sheet) and bool(abs(sheet).min() < _NODE * abs(sheet).max())


def _has_unlike_sheets(gaps: FermiGaps) -> bool:
    """Sheets that symmetry maps onto each other, and the two of a Kramers pair, cannot differ in sign."""
    surface, model = gaps.surface, gaps.instability.basis.model
    (first,) = np.nonzero(surface.sheet == 0)
    images = np.concatenate([each.momentum(surface.k[first]) for each in gaps.instability.basis.operations])
    cells = np.rint(np.concatenate([images, -images]) * surface.mesh.extent).astype(int)
    around = box([-_SAME_SHEET] * model.dimension, [_SAME_SHEET] * model.dimension)
    covered = surface.mesh.index(np.unique(cells, axis=0)[:, None] + around)
    apart = ~np.isin(surface.mesh.index(surface.corner), covered)
    energies = model.energies(surface.k)
    own = energies[np.arange(len(surface)), surface.band]
    other_band = abs(energies[:, surface.band[first[0]]] - own) > _SAME_BAND * np.ptp(model.band_edges())
    return bool(apart.any() or other_band.any())
