"""The pairing that would diverge first below the end of a flow that found no instability.

Far below every band feature only the Cooper loop at q = 0 still grows, by the same ρ = Λ L_pp in each e-fold.
An eigenvalue λ of V ρ then flows like λ / (1 − λ ln(Λ_stop / Λ)), and diverges at Λ_stop exp(−1/λ).
"""

from dataclasses import dataclass
from math import exp, nan
from typing import Any

import numpy as np

from frgcore.analysis.bond_basis import MOSTLY
from frgcore.analysis.labels import label_of
from frgcore.analysis.pairings import PairingSpectrum
from frgcore.flow.result import Result
from frgcore.model.bands.spectrum import energies_on, zone_shape
from frgcore.model.model import Model
from frgcore.model.spin import SU2

_METALLIC = 0.75  # ρ(Λ) / ρ(2Λ) is 1 on a Fermi surface, and ½ at a Dirac point or in a gap
_FEWEST_STATES = 1e-4  # ρ × bandwidth; less is within the error of the loops
_SET_IN = 1 / 3  # Λ/ω, below which a phonon has nine tenths of its attraction, and λ changes little more
_MESH_SHARE = 0.1  # of the usual number of momenta, on which the bands' edges are found


@dataclass(frozen=True)
class Tendency:
    """Not an order: the flow did not diverge."""

    label: str  # "d-wave SC", …
    irrep: str
    eigenvalue: float  # λ, dimensionless
    scale: float  # where it would diverge; 0 if that is below the smallest number


def pairing_tendency(result: Result, spectrum: PairingSpectrum) -> Tendency | None:
    """None unless the flow reached `stop`, resolved, below its phonons, and its Fermi surface attracts."""
    if result.status != "stop" or not result.resolved or "P" not in result.point["method"]["channels"]:
        return None
    if (phonons := result.model.phonons) and result.final_scale > _SET_IN * phonons.slowest:
        return None
    density, higher = (
        each.diagonal().real.mean() for each in (spectrum.density, spectrum.density_at(doubled=True))
    )
    if not _on_fermi_surface(spectrum.basis.model, density, higher) or not (mode := spectrum.leading):
        return None
    eigenvalue = max(spectrum.eigenvalues.values())
    return Tendency(
        label_of(spectrum.basis, mode), mode.irrep, eigenvalue, result.final_scale * exp(-1 / eigenvalue)
    )


def tendency_variables(tendency: Tendency | None, spectrum: PairingSpectrum | None) -> dict[str, Any]:
    """Two tendencies of the same `tendency_symmetry` turn into each other with no transition."""
    found, symmetry = tendency or Tendency("", "", nan, nan), ""
    if tendency and spectrum:
        symmetry = tendency.irrep or tendency.label
        if spectrum.basis.model.spin == SU2:  # whose irreps leave the spin out
            symmetry += " singlet" if spectrum.singlet_share > MOSTLY else " triplet"
    return {
        "tendency_symmetry": symmetry,
        "tendency": found.label,
        "tendency_irrep": found.irrep,
        "tendency_eigenvalue": found.eigenvalue,
        "tendency_scale": found.scale,
    }


def _on_fermi_surface(model: Model, density: float, higher: float) -> bool:
    """Whether μ lies in a band, and ρ is about the same at the scale and at twice that."""
    energies = energies_on(model, zone_shape(model, _MESH_SHARE)).reshape(-1, model.orbitals)
    in_band = ((energies.min(axis=0) < 0) & (energies.max(axis=0) > 0)).any()
    level = _METALLIC * higher < density < higher / _METALLIC
    return bool(in_band and level and density * np.ptp(energies) > _FEWEST_STATES)
