"""From a point to its result."""

import warnings
from contextlib import closing
from math import nan
from typing import Any

import numpy as np

from frgcore.config.point import Point, parse_point
from frgcore.errors import InputError, InputWarning, TruncationWarning
from frgcore.flow.adaptive import integrate_adaptive
from frgcore.flow.checkpoint import Checkpoint
from frgcore.flow.euler import integrate_euler
from frgcore.flow.progress import Progress
from frgcore.flow.result import Result
from frgcore.flow.state import State
from frgcore.model.build import build_model
from frgcore.parallel import world
from frgcore.solvers.checks import checked_flow
from frgcore.solvers.cost import Cost, check_and_estimate, machine_memory_mb
from frgcore.solvers.protocol import Dressing
from frgcore.solvers.registry import make_solver


def run(point: dict[str, Any] | Point) -> Result:
    """Flow one point: a dict with the sections `model`, `method` and, optionally, `flow`.

    Under `mpiexec` every rank calls it, and they share the work.
    """
    with world().guarded():
        return run_point(point if isinstance(point, Point) else parse_point(point))


def run_point(point: Point, threads: int | None = None, checkpoint: Checkpoint | None = None) -> Result:
    if len(set(world().gather(point.model_dump_json()))) > 1:
        raise InputError(
            "the MPI ranks were given different points, but they share one flow; give all the same."
        )
    with world().threaded(threads):
        model = build_model(point.model)
        for message in model.warnings if world().rank == 0 else ():
            warnings.warn(message, InputWarning, stacklevel=3)
        flow = checked_flow(model, point.method, point.flow)
        assert flow.start and flow.diverge_at
        _refuse_if_too_large(check_and_estimate(model, point.method, flow, world().size))
        solver = make_solver(model, point.method, flow)
        for message in solver.warnings if world().rank == 0 else ():
            warnings.warn(message, TruncationWarning, stacklevel=3)
        told = len(solver.warnings)

        settings = {"method": point.method.model_dump(mode="json"), "flow": flow.model_dump(mode="json")}
        state = (checkpoint and checkpoint.resume(settings, model)) or State(solver.initial(), flow.start)
        with closing(Progress(flow, state.steps)) as progress:

            def pause() -> None:
                progress.show(state)
                if checkpoint:
                    checkpoint.keep(state)

            integrate = integrate_euler if flow.integrator == "euler" else integrate_adaptive
            status = integrate(solver, flow, state, pause)
            progress.show(state)

        columns = {name: np.array(column) for name, column in state.history.items()}
        if status == "steps":
            crossed = columns["scale"][columns["vertex_max"] >= flow.diverge_at]
            critical, lowest = (crossed[0] if len(crossed) else nan), state.scale + (flow.step or 0)
        else:
            critical, lowest = (state.scale if status == "diverged" else nan), state.scale
        state.adopt(state.rows.local.copy())  # lets go of the integrator's workspace
        one_particle = {}
        if isinstance(solver, Dressing) and np.isnan(critical):
            one_particle = solver.one_particle(state.scale, state.rows.local)
        for message in solver.warnings[told:] if world().rank == 0 else ():
            warnings.warn(message, TruncationWarning, stacklevel=3)
        return Result(
            point=point.model_dump(mode="json") | settings,
            model=model,
            vertex=solver.vertex(state.rows),
            columns=columns,
            status=status,
            critical_scale=float(critical),
            final_scale=float(state.scale),
            resolved_scale=solver.resolution.resolved_scale(lowest),
            warnings=[*model.warnings, *solver.warnings],
            one_particle=one_particle,
        )


def _refuse_if_too_large(cost: Cost) -> None:
    installed = machine_memory_mb()
    if cost.memory_mb > installed:
        raise InputError(
            f"each rank would need about {cost.memory_mb / 1024:,.1f} GB of memory, and this machine has "
            f"{installed / 1024:,.1f}. Lower {cost.advice}, or use more nodes."
        )
