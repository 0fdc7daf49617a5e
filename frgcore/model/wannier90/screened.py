"""Screened interactions from files laid out as an _hr.dat, as constrained RPA codes write them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frgcore.config.wannier90 import Wannier90
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, adjoint, home_index
from frgcore.model.interactions import PARTS, gather
from frgcore.model.model import Model
from frgcore.model.shells import SAME_PLACE, end_of_shell
from frgcore.model.wannier90.formats import read_hoppings

_NOISE = 1e-2  # of the largest integral: its imaginary part, and the difference from its transpose


def with_screened_interaction(model: Model, spec: Wannier90) -> Model:
    """ur is the density part of `Interaction`, and jr both its exchange and its pair part."""
    parts = {name: Couplings(3, model.sites) for name in PARTS}
    if spec.ur_file:
        model, parts["density"] = _read(model, spec, spec.ur_file, with_own_site=True)
    if spec.jr_file:
        # The exchange integral of an orbital with itself is its U again.
        model, parts["exchange"] = _read(model, spec, spec.jr_file, with_own_site=False)
        parts["pair"] = parts["exchange"]
    return replace(model, interaction=gather(parts))


def _read(model: Model, spec: Wannier90, path: Path, with_own_site: bool) -> tuple[Model, Couplings]:
    elements = read_hoppings(path).hoppings
    if elements.size != model.sites:
        raise InputError(
            f"{path} has {elements.size} functions, but needs one for each of the {model.sites} sites"
        )
    cells, matrices = elements.couplings().dense()
    mean = (matrices + adjoint(matrices)).real / 2
    error = abs(matrices - mean)
    if error.max() > _NOISE * abs(matrices).max():
        cell, i, j = np.unravel_index(error.argmax(), error.shape)
        raise InputError(
            f"{path}: the element {i + 1} {j + 1} at R = {cells[cell].tolist()} must be real, and equal to "
            f"{j + 1} {i + 1} at −R"
        )
    if not with_own_site:
        np.fill_diagonal(mean[home_index(cells)], 0)
    if spec.interaction_range is not None:
        bonds = (cells @ model.lattice)[:, None, None] + model.positions - model.positions[:, None]
        beyond = _beyond(np.linalg.norm(bonds, axis=-1), spec.interaction_range)
        largest = abs(mean[beyond]).max(initial=0)
        model = model.noted(f"interaction_range leaves out terms of {path.name} up to {largest:.3g} eV")
        mean[beyond] = 0
    couplings = Couplings(3, model.sites)
    couplings.add_matrices(cells, mean)
    return model.warned(*elements.warnings), couplings


def _beyond(lengths: NDArray, limit: float) -> NDArray:
    """A shell that rounding spreads across the limit is kept whole."""
    longest = lengths[lengths <= limit + SAME_PLACE].max()
    return lengths > end_of_shell(longest) + SAME_PLACE


def doubled_terms(spec: Wannier90) -> list[str]:
    """Warnings of keys that were perhaps meant to replace the files' integrals."""
    warnings = [
        f"{key} adds to the integrals of {file}. To rescale those, remove it and give interaction_scale."
        for file, keys in (("ur_file", ("U", "U_prime", "V")), ("jr_file", ("J", "J_pair")))
        for key in keys
        if getattr(spec, file) and getattr(spec, key)
    ]
    if spec.jr_file and not spec.ur_file and spec.U and spec.U_prime is None:
        warnings.append(
            "jr_file does not lower U′, which is U − 2J with the key J alone. Give U_prime, or ur_file."
        )
    return warnings
