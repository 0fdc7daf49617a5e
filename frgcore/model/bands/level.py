"""The Fermi level that a section asks for, and warnings where it leaves nothing to flow."""

from dataclasses import replace

import numpy as np

from frgcore.config.model import ModelSpec
from frgcore.config.wannier90 import Wannier90
from frgcore.errors import InputError
from frgcore.model.bands.filling import level_at
from frgcore.model.bands.van_hove import van_hove_level
from frgcore.model.model import Model
from frgcore.model.wannier90.crystal import fermi_energy

_DIGITS = 12  # of μ, counted from the first of the largest hopping
_BEYOND_THE_EDGE = 0.02  # of the bandwidth, which a small mesh may miss


def with_level(model: Model, bulk: Model, spec: ModelSpec, same_bands: bool, solve: bool) -> Model:
    """`model` with its μ. It is a sample of `bulk`, whose cell `electrons` refers to.

    With `same_bands`, the sample only folds the bands of `bulk`, in whose smaller cell μ is found sooner.
    Without `solve`, a μ that would have to be searched is left at 0.
    """
    filling = _filling(spec, bulk)
    if spec.filling == 1:
        model = model.warned(
            "filling: 1 fills every band, which leaves nothing to order. Half filling is 0.5; for one "
            "electron in a cell write electrons: 1."
        )
    if spec.mu == "van_hove" and bulk.dimension < 2:
        raise InputError("mu: van_hove needs a lattice in 2D or 3D; give a number or filling")
    if filling is None and spec.mu != "van_hove":
        return replace(model, mu=_given(spec))
    if not solve:
        return replace(model, mu=0.0)
    if filling is None:
        return replace(model, mu=_rounded(van_hove_level(bulk), bulk))
    level = level_at(bulk if same_bands else model, filling)
    return replace(model, mu=_rounded(level, bulk), filling=filling)


def with_filling_restored(model: Model) -> Model:
    """After its bands have moved. If μ was given, it stays."""
    if model.filling is None:
        return model
    return replace(model, mu=_rounded(model.mu + level_at(model, model.filling), model))


def _rounded(mu: float, bulk: Model) -> float:
    """Rounding keeps levels such as 0 and 4t′ exact, and the last bits of LAPACK out of the result."""
    digits = _DIGITS - int(np.floor(np.log10(np.abs(bulk.hoppings).max() or 1)))
    return round(mu, digits) + 0.0  # the sum turns −0 into 0


def _filling(spec: ModelSpec, bulk: Model) -> float | None:
    if spec.electrons is None:
        return spec.filling
    states = bulk.spin.states_per_site * bulk.sites
    if spec.electrons > states:
        raise InputError(
            f"electrons: the cell's {bulk.sites} sites hold {states} at most, not "
            f"{spec.electrons:g}; count only those in the model's bands"
        )
    return spec.electrons / states


def _given(spec: ModelSpec) -> float:
    if not (isinstance(spec, Wannier90) and spec.mu == "fermi_energy"):
        return spec.mu if isinstance(spec.mu, float) else 0.0
    if (level := fermi_energy(spec)) is None:
        cause = f"{spec.win_file} does not set it" if spec.win_file else "it is read from win_file"
        raise InputError(f"mu: fermi_energy: {cause}; give mu in eV, filling or electrons")
    return float(level)


def outside_the_bands(model: Model, spec: ModelSpec) -> list[str]:
    """DFT codes put the zero of energy anywhere, so a μ meant as the Fermi level may miss the bands."""
    if not isinstance(spec, Wannier90) or spec.mu in (None, "van_hove"):
        return []
    low, high = model.band_edges()
    if max(low, -high) <= _BEYOND_THE_EDGE * (high - low):
        return []
    return [
        f"mu = {model.mu:g} eV lies outside the bands, which run from {low + model.mu:.4g} to "
        f"{high + model.mu:.4g} eV. Give it on the scale of the file's energies, or give electrons."
    ]
