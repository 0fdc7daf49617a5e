"""From a `model` section to a Model: hoppings, layer, interactions, symmetry, sample, Fermi level."""

import logging
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.config import model as sections
from frgcore.config.point import parse_model
from frgcore.config.wannier90 import Wannier90
from frgcore.errors import InputError, InputWarning
from frgcore.model import builtin, cache, hoppings, layer, sample
from frgcore.model.bands.level import outside_the_bands, with_level
from frgcore.model.frame import vectors
from frgcore.model.interactions import scaled
from frgcore.model.model import Model
from frgcore.model.python_file import section_from
from frgcore.model.slips import likely_slips
from frgcore.model.spin import SPINLESS
from frgcore.model.spinless import as_spinless
from frgcore.model.strain import strained
from frgcore.model.symmetry.approximate import with_crystal_symmetry
from frgcore.model.symmetry.symmetrize import (
    with_interaction_averaged,
    with_symmetric_geometry,
    with_symmetric_hoppings,
    without_interaction,
)
from frgcore.model.terms import with_interactions, with_listed_density
from frgcore.model.tight_binding import tight_binding
from frgcore.model.wannier90.crystal import unread_files, wannier90
from frgcore.model.wannier90.screened import doubled_terms

_BUILDERS: dict[type, Callable[[Any], Model]] = {
    sections.OneOrbital: builtin.one_orbital,
    sections.Rashba: builtin.rashba,
    sections.T2g: builtin.t2g,
    sections.Lieb: builtin.lieb,
    sections.Emery: builtin.emery,
    sections.Bilayer: builtin.bilayer,
    sections.Custom: lambda spec: with_listed_density(hoppings.custom(spec), spec),
    sections.TightBinding: tight_binding,
    sections.Graph: hoppings.graph,
}


def build_model(spec: sections.ModelSpec, solve_mu: bool = True) -> Model:
    """Without `solve_mu`, a filling or van_hove leaves μ at 0, which is enough for checks and estimates."""
    model = _built(spec, solve_mu)
    for note in model.notes:
        logging.getLogger("frgcore").info("%s", note)
    return model.warned(*outside_the_bands(model, spec))


def _built(spec: sections.ModelSpec, solve_mu: bool) -> Model:
    """The bulk is the periodic model with its interactions, and the model is the sample cut from it."""
    if isinstance(spec, sections.Python):
        return _built_by_function(spec, solve_mu)
    with hoppings.at_key("model"):
        bulk = _interacting(_crystal(spec), spec)
        model = _sample(bulk, spec)
        same_bands = model.dimension == bulk.dimension and not spec.disorder
        return with_level(model, bulk, spec, same_bands, solve_mu)


def _built_by_function(spec: sections.Python, solve_mu: bool) -> Model:
    """The section that the function returns comes first, and `spec` acts on the model of that."""
    returned = section_from(spec)
    for key in ("U", "V", "J"):
        if getattr(returned, key) and getattr(spec, key):
            raise InputError(
                f"model.{key}: the function returns a {key} too, and the two would add. Remove one, or scan "
                f"the function's own as parameters.{key}"
            )
    with hoppings.at_key("model"):
        bulk = _interacting(_crystal(returned), returned)
        inner = _sample(bulk, returned)
        outer = _interacting(_reduced(inner, spec), spec)
        if inner is bulk:  # the function cut no sample, so `spec` has its say on the bulk too
            bulk = outer
        model = _sample(outer, spec)
        same_bands = model.dimension == bulk.dimension and not (returned.disorder or spec.disorder)
        return with_level(model, bulk, spec if spec.has_level() else returned, same_bands, solve_mu)


def _crystal(spec: sections.ModelSpec) -> Model:
    """The periodic model, before the section's interactions."""
    if not isinstance(spec, Wannier90):
        model = _BUILDERS[type(spec)](spec)
        return _reduced(model.warned(*likely_slips(model, spec)), spec)
    model = cache.kept(spec, _from_files).warned(*unread_files(spec), *doubled_terms(spec))
    if spec.interaction_scale is None:
        return model
    return replace(model, interaction=scaled(model.interaction, spec.interaction_scale))


def _from_files(spec: Wannier90) -> Model:
    model, missing = wannier90(spec), spec.missing_geometry()
    if spec.layer_normal and missing and (model.sites > 1 or "lattice" in missing):
        raise InputError(f"layer_normal needs the geometry; give {missing}")
    if spec.stacking_axis:
        with hoppings.at_key("stacking_axis"):
            model = layer.by_axis(model, spec.stacking_axis - 1, spec.interlayer == "sum", not missing)
    return _reduced(model, spec)


def _reduced(model: Model, spec: sections.ModelSpec) -> Model:
    """One layer, and with the symmetry that needs no tolerance, where the section asks for these."""
    if model.outline and (spec.layer_normal or spec.symmetrize == "auto"):
        raise InputError(
            "layer_normal and symmetrize: auto come before the four-leg terms and phonons that the function "
            "returns; move them into its section"
        )
    if spec.layer_normal:
        with hoppings.at_key("layer_normal"):
            summed = isinstance(spec, Wannier90) and spec.interlayer == "sum"
            model = layer.by_normal(model, spec.layer_normal, summed)
    return with_crystal_symmetry(model) if spec.symmetrize == "auto" else model


def _interacting(model: Model, spec: sections.ModelSpec) -> Model:
    """With the section's interactions, its spin structure, the symmetry within its tolerance, and strain."""
    if spec.spinless:
        model = as_spinless(model)
    tolerance = spec.symmetrize if isinstance(spec.symmetrize, float) else None
    # Distances set the interaction, and the interaction restricts the group. Hence the order of the steps.
    if tolerance:
        model = _in_symmetric_places(model, spec, tolerance)
    model = _with_own_terms(model, spec)
    if tolerance:
        model = with_symmetric_hoppings(model, tolerance)
    if spec.strain:  # last, since it breaks the symmetry on purpose
        model = strained(model, spec.strain)
    if spec.spinful:
        return hoppings.with_spin(model)
    return as_spinless(model) if model.spin == SPINLESS else model  # again, for the terms just added


def _in_symmetric_places(model: Model, spec: sections.ModelSpec, tolerance: float) -> Model:
    if not isinstance(spec, Wannier90):
        return with_symmetric_geometry(model, tolerance)
    # An interaction from files is noisy too, so it is averaged and does not restrict the group.
    bare = with_symmetric_geometry(without_interaction(model), tolerance)
    return with_interaction_averaged(bare, model.interaction, tolerance)


def _with_own_terms(model: Model, spec: sections.ModelSpec) -> Model:
    if spec.spinful and any(term.needs_spin for term in spec.interactions):
        model = hoppings.with_spin(model)
    try:
        return with_interactions(model, spec)
    except InputError as error:  # how the sites were read is often the cause
        warned_of = [warning.rstrip(".") for warning in model.warnings]
        raise InputError(". Also, ".join([str(error), *warned_of])) from None


def _sample(model: Model, spec: sections.ModelSpec) -> Model:
    if spec.supercell is not None:
        model = sample.supercell(model, spec.supercell, spec.boundary)
    if spec.flake:
        centre = vectors([spec.flake.centre], spec.parameters)[0]
        model = sample.flake(model, spec.flake.radius, centre, spec.flake.min_neighbours)
    return sample.with_disorder(model, spec.disorder, spec.seed) if spec.disorder else model


def bands(model: Mapping[str, Any], k: ArrayLike) -> NDArray:
    """The band energies minus μ, ascending, as an array (m, bands).

    Args:
        model: A `model` section, as a dict.
        k: m momenta in units of the reciprocal vectors, as an array (m, dimension).

    Examples:
        >>> bands({"name": "hubbard", "mu": -1.0}, [[0, 0], [0.5, 0.5]]).tolist()
        [[-3.0], [5.0]]
    """
    built = _built(parse_model(model, "bands", as_written=True), solve_mu=True)
    for message in built.warnings:
        warnings.warn(message, InputWarning, stacklevel=2)
    try:
        momenta = np.asarray(k, dtype=float)
    except (TypeError, ValueError):
        raise InputError("bands: k must be an array of real numbers") from None
    if momenta.ndim != 2 or momenta.shape[1] != built.dimension or not np.isfinite(momenta).all():
        raise InputError(
            f"bands: k must hold finite momenta of shape (m, {built.dimension}), not {momenta.shape}"
        )
    return built.energies(momenta)
