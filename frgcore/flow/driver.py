"""From a point to its result."""

import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from frgcore.config.method import Dynamic, Method, Tufrg
from frgcore.config.point import Point, parse_point
from frgcore.config.wannier90 import Wannier90
from frgcore.errors import InputError, InputWarning, StrongCouplingWarning
from frgcore.flow.automatic import automatic_flow
from frgcore.flow.checkpoint import Checkpoint
from frgcore.flow.dynamic import dynamic_flow
from frgcore.flow.fixed import channel_flow, dressed_flow, plain_flow
from frgcore.flow.interface import Ending, FlowKind, Problem
from frgcore.flow.loading import result_type
from frgcore.flow.moving_bands import automatic_flow_on_moved_bands, flow_on_mesh
from frgcore.flow.progress import Progress, log_placement
from frgcore.flow.result import Result
from frgcore.flow.spinful import with_spin
from frgcore.flow.state import Notes, State
from frgcore.flow.trust import doubts_of_depth
from frgcore.flow.validity import doubts_of_model
from frgcore.model.build import build_model
from frgcore.model.model import Model
from frgcore.model.moved_bands import self_energy_between, with_self_energy
from frgcore.parallel import world
from frgcore.solvers.checks import checked_flow, checked_method, flowing_model, rewriting_for
from frgcore.solvers.cost import Cost, machine_memory_mb
from frgcore.solvers.policy import Policy
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.registry import needs_of
from frgcore.solvers.tufrg.retardation import Retarded
from frgcore.solvers.tufrg.rewritten_vertex import RewrittenVertex
from frgcore.solvers.tufrg.vertex import BondVertex
from frgcore.standard.rewriting import Rewriting
from frgcore.version import AUTOMATIC_BONDS

# By the name that a method gives its solver. Any other solver has a plain flow.
_KINDS: dict[str, FlowKind] = {
    "automatic": automatic_flow,
    "tufrg": channel_flow,
    "dressed": dressed_flow,
    "automatic with moving bands": automatic_flow_on_moved_bands,
    "tufrg with moving bands": flow_on_mesh,
    "dynamic": dynamic_flow,
}

_ADDED_KEYS = ("bond_budget", "skip_q_check", "accuracy", "subtract_mean_field")


def run(point: dict[str, Any] | Point) -> Result:
    """Integrate the flow of one model, down to its first instability or to `flow.stop`.

    Under `mpiexec` every rank calls it, and they share the work.

    Args:
        point: A dict with the section `model` and, optionally, `method` and `flow`, as in a scan's config.

    Raises:
        InputError: The point is wrong, or too large for this machine. The message names the key.
        FlowError: The integration failed.
    """
    with world().guarded():
        return run_point(point if isinstance(point, Point) else parse_point(point))


def run_point(
    point: Point,
    threads: int | None = None,
    checkpoint: Checkpoint | None = None,
    policy: Policy | None = None,
) -> Result:
    if len(set(world().gather(point.model_dump_json()))) > 1:
        raise InputError(
            "the MPI ranks were given different points, but they share one flow; give all the same."
        )
    with world().threaded(threads):
        log_placement()
        model = build_model(point.model)
        if world().rank == 0:
            for message in model.warnings:
                warnings.warn(message, InputWarning, stacklevel=3)
        method = _with_subtraction(checked_method(model, point.method), point, model)
        rewriting = world().broadcast(rewriting_for(model, method))
        flowing = flowing_model(rewriting.model, method)
        flow = checked_flow(flowing, method, point.flow)
        _refuse_if_too_large(needs_of(flowing, method).cost(flow, world().size))
        used = point.flow if isinstance(method, Dynamic) else flow
        settings = {"method": method.model_dump(mode="json"), "flow": used.model_dump(mode="json")}
        resumed = checkpoint.resume(_identity(settings, method), model) if checkpoint else None
        if checkpoint and checkpoint.holds_zeros:
            flowing = replace(flowing, leaves_out_zeros=False)
        with closing(Progress(flow, resumed.steps if resumed else 0)) as progress:

            def pause(state: State, notes: Callable[[], Notes], counters: tuple[int, ...]) -> None:
                progress.show(state)
                if checkpoint:
                    checkpoint.keep(state, notes, counters)

            kind = _KINDS.get(method.solver_for(model.dimension), plain_flow)
            problem = Problem(flowing, BarePropagator(flowing), method, flow, policy or Policy())
            ending = kind(problem, pause, resumed)
        model, ending = _as_it_was_written(ending, flowing, rewriting, not isinstance(method, Dynamic))
        scales = ending.critical_scale, ending.final_scale, ending.resolved_scale
        doubts = doubts_of_depth(settings["method"], ending.status, *scales) + ending.trust.doubts
        trust = replace(ending.trust, doubts=doubts + doubts_of_model(model, ending.critical_scale))
        ending = replace(ending, warnings=[*model.warnings, *ending.warnings], trust=trust)
        found = {name: value for name, value in vars(ending).items() if name != "bands"}
        filled_in = point.model_dump(mode="json") | settings
        result = result_type(filled_in)(point=filled_in, model=model, **found)
        if world().rank == 0 and result.strong_coupling:
            warnings.warn(result.strong_coupling_remark, StrongCouplingWarning, stacklevel=3)
        return result


def _with_subtraction(method: Method, point: Point, model: Model) -> Method:
    """Bands from DFT hold a mean field, unless the method says otherwise."""
    if not isinstance(method, Tufrg | Dynamic) or not model.dimension:
        return method
    if method.subtract_mean_field is None and (isinstance(method, Dynamic) or method.self_energy):
        return method.model_copy(update={"subtract_mean_field": isinstance(point.model, Wannier90)})
    return method


def _as_it_was_written(
    ending: Ending, flowing: Model, rewriting: Rewriting, is_static: bool
) -> tuple[Model, Ending]:
    """From the form in which the model has flowed to the given one. A self-energy moves the bands of both."""
    given, is_rewritten = rewriting.given, rewriting.model is not rewriting.given
    if flowing.phonons and is_static:
        assert isinstance(ending.vertex, BondVertex)
        ending = replace(
            ending, vertex=replace(ending.vertex, retarded=Retarded(flowing, ending.final_scale))
        )
    if flowing.spin != given.spin:
        ending = with_spin(ending)
    if bands := ending.bands:
        cells, sigma = self_energy_between(flowing, bands)
        sigma = np.kron(sigma, np.eye(given.spins // flowing.spins))
        standard = replace(with_self_energy(rewriting.model, cells, sigma), mu=bands.mu)
        cells, sigma = rewriting.given_hoppings(cells, sigma)
        ending = replace(
            ending, one_particle={"cells": cells, "hoppings": sigma, "bare_mu": np.array(given.mu)}
        )
        given = replace(with_self_energy(given, cells, sigma), mu=bands.mu)
        rewriting = replace(rewriting, given=given, model=standard)
    return given, replace(
        ending, vertex=RewrittenVertex(ending.vertex, rewriting)
    ) if is_rewritten else ending


def _identity(settings: dict[str, dict[str, Any]], method: Method) -> dict[str, Any]:
    """Without the keys that a later release added, unless they are set: earlier checkpoints still fit."""
    keys = {key: value for key, value in settings["method"].items() if value or key not in _ADDED_KEYS}
    generation = {"automatic_bonds": AUTOMATIC_BONDS} if method.has_automatic_bonds else {}
    return settings | {"method": keys} | generation


def _refuse_if_too_large(cost: Cost) -> None:
    installed = machine_memory_mb()
    if cost.memory_mb > installed:
        raise InputError(
            f"each rank would need about {cost.memory_mb / 1024:,.1f} GB of memory, and this machine has "
            f"{installed / 1024:,.1f}. Lower {cost.advice}, or use more nodes."
        )
