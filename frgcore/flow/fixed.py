"""A flow on the mesh that the method gives, or on a finite cluster."""

import warnings
from collections.abc import Callable
from math import log, nan

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.config.method import Method, Tufrg
from frgcore.errors import TruncationWarning
from frgcore.flow.adaptive import integrate_adaptive
from frgcore.flow.eigenvalues import record_eigenvalues
from frgcore.flow.euler import integrate_euler
from frgcore.flow.mesh_check import check_mesh
from frgcore.flow.outcome import Ending, Pause, Trust, warn_of
from frgcore.flow.state import Notes, State
from frgcore.model.model import Model
from frgcore.solvers.protocol import Dressing
from frgcore.solvers.registry import make_solver
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.tufrg.solver import ChannelSolver

_LARGEST_CLUSTER = 400  # bonds; beyond, riders or eigenvalues would take as long as the flow
_DEEPEST_TWIN = 0.1  # of Λc


def fixed_flow(model: Model, method: Method, flow: Flow, pause: Pause, resumed: State | None) -> Ending:
    """Integrate from the bare vertex, or from a `resumed` state, and then check what the mesh has missed."""
    assert flow.start
    solver = make_solver(model, method, flow)
    warn_of(solver.warnings)
    warned_already = len(solver.warnings)
    state = resumed or State(solver.initial(), flow.start)
    tape = None
    if isinstance(solver, ChannelSolver) and isinstance(method, Tufrg):
        if state.rows.local.ndim > 2:  # a checkpoint with whole matrices
            state.adopt(solver.packing.packed(state.rows.local))
        tape = _tape(solver, method, flow, state)

    def notes() -> Notes:
        return {"tape": tape.arrays()} if tape else {}

    def keep() -> None:
        pause(state, notes, (state.steps,))

    def observe(scale: float, values: NDArray, slope: NDArray) -> None:
        if tape:
            tape.record(scale, values, slope)
        if isinstance(solver, ChannelSolver) and len(solver.bonds) <= _LARGEST_CLUSTER:
            record_eigenvalues(solver, method.channels, state)

    if flow.integrator == "euler":
        status = integrate_euler(solver, flow, state, keep)
    else:
        status = integrate_adaptive(solver, flow, state, keep, observe)
    pause(state, notes, ())
    state.adopt(state.rows.local.copy())  # lets go of the integrator's workspace

    columns = {name: np.array(column) for name, column in state.history.items()}
    critical, lowest = _scales_reached(status, flow, state)
    trust, one_particle = Trust(), {}
    if isinstance(solver, ChannelSolver) and isinstance(method, Tufrg):
        if tape:
            trust = check_mesh(tape, method, flow, state, status, keep)
        elif flow.integrator == "euler" and not np.isnan(critical) and _takes_riders(solver, method):
            trust.errors = _errors_of_a_twin(model, method, flow, critical, keep)
    if isinstance(solver, Dressing) and np.isnan(critical):
        one_particle = solver.one_particle(state.scale, state.rows.local)
    warn_of(solver.warnings[warned_already:])
    return Ending(
        vertex=solver.vertex(state.rows),
        columns=columns,
        status=status,
        critical_scale=float(critical),
        final_scale=float(state.scale),
        resolved_scale=solver.resolution.resolved_scale(lowest),
        warnings=solver.warnings,
        trust=trust,
        one_particle=one_particle,
    )


def _scales_reached(status: str, flow: Flow, state: State) -> tuple[float, float]:
    """Λc or NaN, and the lowest scale at which loops were evaluated."""
    if status != "steps":
        return (state.scale if status == "diverged" else nan), state.scale
    # Euler steps go on past the threshold, and each uses the loops at its upper end.
    assert flow.step and flow.diverge_at
    rows = zip(state.history["scale"], state.history["vertex_max"])
    critical = next((scale for scale, largest in rows if largest >= flow.diverge_at), nan)
    return critical, state.scale + flow.step


def _errors_of_a_twin(
    model: Model, method: Tufrg, flow: Flow, critical: float, keep: Callable[[], None]
) -> dict[str, float]:
    """For Euler steps: the errors of the same flow with adaptive ones, and the distance between the two."""
    method = method.model_copy(update={"skip_q_check": True})
    adaptive = {"integrator": "adaptive", "step": None, "steps": None, "stop": _DEEPEST_TWIN * critical}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TruncationWarning)  # the flow itself has given its own
        twin = fixed_flow(model, method, flow.model_copy(update=adaptive), lambda *_: keep(), None)
    if not twin.trust.errors:
        return {}
    return twin.trust.errors | {"steps": abs(log(twin.critical_scale / critical))}


def _takes_riders(solver: ChannelSolver, method: Tufrg) -> bool:
    if solver.model.dimension:
        return method.bond_length != "all"  # those bonds wrap around the torus
    return len(solver.bonds) <= _LARGEST_CLUSTER


def _tape(solver: ChannelSolver, method: Tufrg, flow: Flow, state: State) -> Tape | None:
    """A tape for riders, where there can be any."""
    if flow.integrator != "adaptive" or not _takes_riders(solver, method):
        return None
    if state.steps and not Tape.is_in(state.notes):  # a checkpoint of format version 1
        return None
    tape = Tape(solver, longer=True, aliased=bool(solver.model.dimension))
    if state.steps:
        tape.restore(state.notes["tape"])
    return tape
