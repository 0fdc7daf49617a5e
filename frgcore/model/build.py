"""From a `model` section to a Model: hoppings, interactions, symmetry, the sample, the Fermi level."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.config import model as sections
from frgcore.config.point import parse_model
from frgcore.errors import InputError
from frgcore.model import builtin, hoppings, sample
from frgcore.model.filling import level_at
from frgcore.model.frame import vectors
from frgcore.model.interactions import with_interactions
from frgcore.model.model import Model
from frgcore.model.python_file import section_from
from frgcore.model.symmetrize import with_symmetric_geometry, with_symmetric_hoppings
from frgcore.model.van_hove import van_hove_level
from frgcore.model.wannier90 import wannier90

_BUILDERS: dict[type, Callable[[Any], Model]] = {
    sections.OneOrbital: builtin.one_orbital,
    sections.Rashba: builtin.rashba,
    sections.T2g: builtin.t2g,
    sections.Custom: hoppings.custom,
    sections.TightBinding: hoppings.tight_binding,
    sections.Graph: hoppings.graph,
    sections.Wannier90: wannier90,
}


def build_model(spec: sections.ModelSpec, solve_mu: bool = True) -> Model:
    """Without `solve_mu`, a filling or van_hove leaves μ at 0, which is enough for checks and estimates."""
    layers = [section_from(spec), spec] if isinstance(spec, sections.Python) else [spec]
    for key in ("U", "V", "J") if len(layers) == 2 else ():
        if all(getattr(layer, key) for layer in layers):
            raise InputError(
                f"model.{key}: the function returns a {key} too, and the two would add. Remove one, or scan "
                f"the function's own as parameters.{key}"
            )
    level = next((layer for layer in layers[::-1] if layer.mu is not None or layer.filling is not None), spec)
    with hoppings.at_key("model"):
        model = bulk = _BUILDERS[type(layers[0])](layers[0])
        for layer in layers:
            whole = _interacting(model, layer)
            bulk, model = whole if model is bulk else bulk, _sample(whole, layer)
        if level.mu == "van_hove" and bulk.dimension < 2:
            raise InputError("mu: van_hove needs a lattice in 2D or 3D; give a number or filling")
        if not solve_mu or (level.filling is None and level.mu != "van_hove"):
            return replace(model, mu=level.mu if isinstance(level.mu, float) else 0.0)
        if level.filling is None:
            mu = van_hove_level(bulk)
        else:
            same_bands = model.dimension == bulk.dimension and not any(layer.disorder for layer in layers)
            mu = level_at(bulk if same_bands else model, level.filling)
    # Rounding keeps levels such as 0 and 4t′ exact, and the last bits of LAPACK out of the result.
    digits = 12 - int(np.floor(np.log10(np.abs(bulk.hoppings).max() or 1)))
    return replace(model, mu=round(mu, digits) + 0.0)


def _interacting(model: Model, spec: sections.ModelSpec) -> Model:
    if spec.symmetrize:
        # Distances set the interaction, and the interaction restricts the group.
        model = with_symmetric_geometry(model, spec.symmetrize)
        model = with_symmetric_hoppings(with_interactions(model, spec), spec.symmetrize)
    else:
        model = with_interactions(model, spec)
    return hoppings.with_spin(model) if spec.spinful else model


def _sample(model: Model, spec: sections.ModelSpec) -> Model:
    if spec.supercell is not None:
        model = sample.supercell(model, spec.supercell, spec.boundary)
    if spec.flake:
        centre = vectors([spec.flake.centre], spec.parameters)[0]
        model = sample.flake(model, spec.flake.radius, centre, spec.flake.min_neighbours)
    return sample.with_disorder(model, spec.disorder, spec.seed) if spec.disorder else model


def bands(model: Mapping[str, Any], k: ArrayLike) -> NDArray:
    """Band energies minus μ, ascending, for a model section and reduced momenta (m, d): shape (m, n).

    >>> bands({"name": "hubbard", "mu": -1.0}, [[0, 0], [0.5, 0.5]]).tolist()
    [[-3.0], [5.0]]
    """
    built = build_model(parse_model(model, "bands"))
    try:
        momenta = np.asarray(k, dtype=float)
    except (TypeError, ValueError):
        raise InputError("bands: k must be an array of real numbers") from None
    if momenta.ndim != 2 or momenta.shape[1] != built.dimension or not np.isfinite(momenta).all():
        raise InputError(
            f"bands: k must hold finite momenta of shape (m, {built.dimension}), not {momenta.shape}"
        )
    return built.energies(momenta)
