"""The strongest fluctuation of a dynamic solution, named as an order is.

The strength of a field is λ = 1 − χ⁰/χ, with χ⁰ that of two dressed lines alone. For pairs at rest it is the
eigenvalue of the gap equation. Either is 1 at a transition.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.bond_basis import MOSTLY, BondBasis
from frgcore.analysis.instability import Instability
from frgcore.analysis.labels import label_of
from frgcore.analysis.names import name_of
from frgcore.analysis.spectrum import DEGENERATE, peak
from frgcore.analysis.symmetry.mode import Classifier
from frgcore.analysis.verdict import name_text, reduced_q_text
from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh, centred
from frgcore.solvers.dynamic.ladders import spectrum
from frgcore.solvers.dynamic.response import on_site_bonds
from frgcore.solvers.dynamic.solution import Solution

RESPONSES = {"SDW": "spin", "CDW": "charge", "SC": "pairing"}

_NOISE, _FAINT = 1e-9, 1e-3  # of λ: rounding, and what is worth a name
_RIPPLE = 1e-3  # relative: interpolation alone can raise χ by so much beside a flat peak
_PEAK_POINTS = 2**15  # of the mesh on which peaks are located
_MOST_FINER = 8  # its sides over those of the solution


@dataclass(frozen=True)
class Fluctuation:
    """Not an order: its χ is finite. The fields are those of `Order`, and λ, which orders at 1."""

    kind: str
    label: str
    name: str
    q: tuple[float, ...]
    irrep: str
    degeneracy: int
    eigenvalue: float

    def __str__(self) -> str:
        parts = [name_text(self.name, self.label)]
        if self.q:
            parts.append(f"q = {reduced_q_text(self.q)}")
        return ", ".join(parts if np.isnan(self.eigenvalue) else [*parts, f"λ = {self.eigenvalue:.3f}"])


class _Candidate(NamedTuple):
    eigenvalue: float
    q: NDArray
    bonds: Bonds
    fields: NDArray  # orthonormal and degenerate: (n, bonds)


def peak_mesh(solution: Solution) -> Mesh:
    """Fine enough to locate a peak of χ. A finite lattice has only its own momenta."""
    mesh = solution.torus.mesh
    if solution.refine == 1:
        return mesh
    return mesh.refined(int(np.clip((_PEAK_POINTS / mesh.size) ** (1 / len(mesh.shape)), 1, _MOST_FINER)))


class Fluctuations:
    """`bonds` and `momenta` are those of the solution's static χ."""

    def __init__(self, solution: Solution, bonds: Bonds, momenta: NDArray) -> None:
        self._solution, model = solution, solution.model
        self._basis = BondBasis(model, bonds, solution.torus.mesh)
        self._branches = {"SDW": 1, "CDW": len(solution.chi) - 1, "SC": 0}
        self._candidates = {
            kind: self._on_mesh(kind, momenta) for kind in RESPONSES if kind in model.spin.orders
        }
        pairings = solution.pairings
        if pairings and pairings.eigenvalues[0] > self._candidates["SC"].eigenvalue - _NOISE:
            self._candidates["SC"] = _Candidate(
                pairings.eigenvalues[0], momenta[0], pairings.bonds, pairings.gaps_of(0)
            )

    @property
    def eigenvalues(self) -> dict[str, float]:
        """The largest of each kind."""
        return {kind: float(each.eigenvalue) for kind, each in self._candidates.items()}

    def ranking(self) -> list[str]:
        """The kinds that the interaction enhances, the strongest first."""
        enhanced = [kind for kind, each in self._candidates.items() if each.eigenvalue > _FAINT]
        return sorted(enhanced, key=lambda kind: -round(self._candidates[kind].eigenvalue / _NOISE))

    def named(self, kind: str) -> Fluctuation:
        solution, found = self._solution, self._candidates[kind]
        if solution.coupling == 1 and found.bonds is self._basis.bonds:
            found = self._located(kind, found)
        basis, q = BondBasis(solution.model, found.bonds, solution.torus.mesh), centred(found.q)
        mode, instability = (
            Classifier(basis, kind, q)(found.fields),
            Instability.of(basis, kind, q, found.fields),
        )
        label = (
            label_of(instability.basis, instability.mode)
            if instability.cell.copies > 1
            else label_of(basis, mode)
        )
        name, _, _ = name_of(instability, label, solution.temperature, [])
        return Fluctuation(
            kind, label, name, tuple(q.tolist()), mode.irrep, mode.degeneracy, float(found.eigenvalue)
        )

    def _on_mesh(self, kind: str, momenta: NDArray) -> _Candidate:
        branch = self._branches[kind]
        values, fields = self._spectrum(
            kind, self._solution.chi[branch], self._solution.bare_chi[branch], self._basis
        )
        row = peak(values.max(axis=1))
        return _Candidate(
            values[row].max(), momenta[row], self._basis.bonds, _leading(values[row], fields[row])
        )

    def _located(self, kind: str, found: _Candidate) -> _Candidate:
        """A field on the sites moves to the peak of its χ, which may lie between the momenta of the mesh."""
        solution, on_site, finer = (
            self._solution,
            on_site_bonds(self._solution.model),
            peak_mesh(self._solution),
        )
        rows = on_site.among(found.bonds)
        if finer == solution.torus.mesh or (abs(found.fields[0, rows]) ** 2).sum() < MOSTLY:
            return found
        chi = solution.response.leading(RESPONSES[kind], finer)
        q, here = (
            finer.momenta[[peak(np.nan_to_num(chi))]],
            finer.index(np.rint(found.q * finer.extent).astype(int)),
        )
        if not chi[here] * (1 + _RIPPLE) < chi.max() < np.inf:
            return found
        chi_there, bare_there = (
            solution.response.between_bonds(self._branches[kind], q, 0, dressed) for dressed in (True, False)
        )
        (values,), (fields,) = self._spectrum(
            kind, chi_there, bare_there, BondBasis(solution.model, on_site, finer)
        )
        leading = _leading(values, fields)
        between_bonds = np.zeros((len(leading), len(found.bonds)), complex)
        between_bonds[:, rows] = leading
        return _Candidate(max(found.eigenvalue, values.max()), q[0], found.bonds, between_bonds)

    def _spectrum(
        self, kind: str, chi: NDArray, bare_chi: NDArray, basis: BondBasis
    ) -> tuple[NDArray, NDArray]:
        """λ (q, n) and the unit fields (q, n, bonds) of χ h = χ⁰ h / (1 − λ). λ is −∞ for another kind."""
        values, fields = spectrum(chi, bare_chi, self._solution.shift)
        fields /= np.linalg.norm(fields, axis=-1, keepdims=True)
        return np.where(basis.belongs(kind, fields), values, -np.inf), fields


def _leading(values: NDArray, fields: NDArray) -> NDArray:
    return np.linalg.qr(fields[values >= values.max() - DEGENERATE].T)[0].T
