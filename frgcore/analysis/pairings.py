"""The leading pairing of each irrep, from which the tendency and the reported gap both come."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from frgcore.analysis.bond_basis import BondBasis, without_spin
from frgcore.analysis.gap import singlet_and_triplet
from frgcore.analysis.order_matrices import OrderMatrices, hermitian
from frgcore.analysis.symmetry.mode import Classifier, Mode
from frgcore.flow.result import Result
from frgcore.solvers.leading_pairings import Pairings
from frgcore.solvers.pairing.shell import FermiShell
from frgcore.solvers.pairing.spectrum import bond_spectrum, cooper_spectrum, has_tail
from frgcore.solvers.tufrg.loops import BondLoops

_DIGITS = 12  # so that a pure singlet has exactly 1
_INDEPENDENT = 1e-3  # the least singular value of a partner among others, relative to the largest


class PairingSpectrum:
    """Of a flow on a lattice, in the spin structure of its deciding `matrices`."""

    def __init__(self, result: Result, matrices: OrderMatrices, refine: int) -> None:
        self._result, self._matrices, self._refine = result, matrices, refine
        self.density = self.density_at(doubled=False)
        found = (matrices.peaks and matrices.peaks.pairings) or self._solve()
        self._found = _for_one_spin(found) if found.bonds.orbitals > matrices.model.orbitals else found
        self.basis = BondBasis(matrices.model, self._found.bonds, matrices.mesh, matrices.kept_bands)
        self.basis.rewriting = matrices.rewriting
        self.leading_gaps = self._found.gaps_of(0)  # (partners, bonds of the basis); none if nothing attracts

    @property
    def eigenvalues(self) -> dict[str, float]:
        """By irrep, the largest first."""
        first, *others = self._found.irreps
        if not first and self.leading:  # the operations are no group, but may still name this one gap
            first = self.leading.irrep
        return dict(zip([first, *others], self._found.eigenvalues.tolist()))

    @cached_property
    def leading(self) -> Mode | None:
        if not len(self.leading_gaps):
            return None
        return Classifier(self.basis, "SC", self._matrices.momentum(0))(self.leading_gaps)

    @property
    def singlet_share(self) -> float:
        """Of the leading gap's weight on the bonds. NaN if nothing attracts."""
        if not len(self.leading_gaps):
            return np.nan
        weights = (abs(singlet_and_triplet(self.basis, self.leading_gaps)) ** 2).sum(axis=(0, 1))
        return float((weights[0] / weights.sum()).round(_DIGITS))

    def variables(self) -> dict[str, Any]:
        return {
            "pairing_irrep": list(self.eigenvalues),
            "pairing_eigenvalue": ("pairing_irrep", self._found.eigenvalues),
            "pairing_degeneracy": ("pairing_irrep", self._found.degeneracies),
            "pairing_with_tail": self._found.with_tail,
        }

    def density_at(self, doubled: bool) -> NDArray:
        """ρ = ω L_pp(q = 0, ω) between the bonds of the matrices, at the final scale or at twice that."""
        matrices = self._matrices
        if matrices.peaks:
            return hermitian(matrices.reduced("P", matrices.peaks.cooper_loop)[int(doubled)])
        frequency = self._result.final_scale * (2 if doubled else 1)
        loops = BondLoops(matrices.propagator, matrices.mesh, matrices.bonds, matrices.q[:1], matrices.group)
        return hermitian(frequency * loops.sharp(frequency, self._refine)[0, 0])

    def _solve(self) -> Pairings:
        matrices, model = self._matrices, self._matrices.model
        whole = -matrices.whole["SC"][0] / model.spin.pair_factor
        if not self._has_tail() or (vertex := matrices.channels_on_mesh()) is None:
            return bond_spectrum(model, matrices.bonds, whole, self.density, matrices.mesh)
        shell = FermiShell(model, self._result.final_scale)
        return cooper_spectrum(shell, vertex, matrices.bonds, whole, self.density, bool(matrices.peaks))

    def _has_tail(self) -> bool:
        """Bonds that the user gives are meant as they are."""
        method, start = self._result.point["method"], self._result.point["flow"]["start"]
        if method.get("bond_length") != "auto":
            return False
        return has_tail(self._matrices.propagator, method["channels"], start)


def _for_one_spin(pairings: Pairings) -> Pairings:
    """Those of an SU(2) model from those of its spinful copy: the pairs ↑↓ hold each singlet and triplet."""
    bonds, by_spin = without_spin(pairings.bonds)
    spaces = [pairings.gaps_of(index)[:, by_spin[:, 0, 1]] for index in range(len(pairings.irreps))]
    spaces = [orth(space.T, _INDEPENDENT).T if len(space) else space for space in spaces]
    degeneracies = np.array([len(space) for space in spaces])
    return replace(pairings, degeneracies=degeneracies, gaps=np.concatenate(spaces), bonds=bonds)
