"""What can be decided or refused only once the model is built."""

from math import nan

from pydantic import ValidationError

from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import Dynamic, Method, Tufrg
from frgcore.errors import InputError
from frgcore.model.hoppings import spin_averaged
from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import spin_independent
from frgcore.solvers.cost import Cost
from frgcore.solvers.registry import needs_of
from frgcore.standard.form import standard_form
from frgcore.standard.rewriting import Rewriting
from frgcore.standard.scales import natural_unit


def checked_method(model: Model, method: Method) -> Method:
    """The method with its default mesh. Whether a Python model has a lattice shows only once it is built."""
    if model.dimension:
        return method.on_lattice("method")
    if isinstance(method, Tufrg) and method.accuracy:
        raise InputError("method.accuracy: a finite cluster runs once; leave it out, and raise bond_budget.")
    return method


def runs_in_standard_form(model: Model, method: Method) -> bool:
    """A given mesh or given bonds refer to the model as it is written."""
    return bool(model.dimension) and method.is_automatic


def rewriting_for(model: Model, method: Method) -> Rewriting:
    if not runs_in_standard_form(model, method):
        return Rewriting.none(model)
    return standard_form(model, bands_move=isinstance(method, Tufrg) and method.self_energy)


def energy_unit(model: Model, method: Method) -> float:
    """Of a flow's default scales."""
    return natural_unit(model) if runs_in_standard_form(model, method) else model.energy_unit()


def flowing_model(model: Model, method: Method) -> Model:
    """The SU(2) form of a spinful model in which nothing depends on spin, if the method allows; else `model`.

    Given bonds mean the flow exactly as it is written. And C without D, or D without C, sums other diagrams
    with spin indices than without.
    """
    if isinstance(method, Dynamic) and model.spinful and method.bond_length == "auto":
        return spin_averaged(model) if spin_independent(model) else model
    if not (model.spinful and isinstance(method, Tufrg) and method.has_automatic_bonds):
        return model
    same_diagrams = ("C" in method.channels) == ("D" in method.channels)
    reduces = same_diagrams and (model.dimension or not method.self_energy) and spin_independent(model)
    return spin_averaged(model) if reduces else model


def checked_flow(model: Model, method: Method, flow: Flow) -> CompleteFlow:
    """The flow section with all its scales, once the three sections are known to fit together."""
    needs_of(model, method).check(flow)
    if isinstance(method, Dynamic):  # which reads none of them
        return flow.in_units(method.temperature)
    if model.phonons:
        _check_phonons(model, method, flow)
    # A model's bands are diagonalised for its unit, which a section that gives all scales can spare.
    unit = energy_unit(model, method) if None in (flow.start, flow.stop, flow.diverge_at) else nan
    try:
        flow = flow.in_units(unit, method.mesh == "auto")
    except ValidationError:
        raise InputError("flow: stop must lie below start, which follows the bands; give both.") from None
    bare = model.bare_strength()
    if flow.integrator == "adaptive" and bare >= flow.diverge_at:
        raise InputError(
            f"flow.diverge_at: the bare interaction ({bare:g}) already reaches {flow.diverge_at:g}; raise it."
        )
    return flow


def _check_phonons(model: Model, method: Method, flow: Flow) -> None:
    """Their retardation is that of a line which carries the frequency Λ, between bonds."""
    if not isinstance(method, Tufrg):
        raise InputError(
            f"method.name: {method.name} cannot have the phonons of model.interactions; use tufrg."
        )
    if method.self_energy and not model.dimension:
        raise InputError(
            "method.self_energy: on a finite cluster Σ does not flow with phonons; leave one of the two out."
        )
    if flow.regulator != "sharp":
        raise InputError(
            f"flow.regulator: {flow.regulator} cannot have the phonons of model.interactions; use sharp."
        )


def check_and_estimate(model: Model, method: Method, flow: Flow, ranks: int = 1) -> Cost:
    """Raises InputError if the point cannot run."""
    method = checked_method(model, method)
    model = flowing_model(rewriting_for(model, method).model, method)
    return needs_of(model, method).cost(checked_flow(model, method, flow), ranks)
