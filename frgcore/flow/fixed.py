"""The kinds of flow on the mesh that the method gives, or on a finite cluster."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from math import isnan, nan

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import CompleteFlow
from frgcore.config.method import Tufrg
from frgcore.errors import TruncationWarning
from frgcore.flow.adaptive import Observer, integrate_adaptive
from frgcore.flow.euler import integrate_euler
from frgcore.flow.interface import Ending, Pause, Problem, warn_of
from frgcore.flow.mesh_check import check_mesh
from frgcore.flow.state import Notes, State
from frgcore.flow.trust import Trust, shift
from frgcore.model.model import Model
from frgcore.solvers.dressed.solver import DressedSolver
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.protocol import Solver
from frgcore.solvers.registry import make_solver
from frgcore.solvers.riders.branches import flowing_branches
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.tufrg.bond_choice import Shells
from frgcore.solvers.tufrg.solver import ChannelSolver, TufrgSolver

_LARGEST_CLUSTER = 400  # bonds; beyond, riders or eigenvalues would take as long as the flow


def plain_flow(problem: Problem, pause: Pause, resumed: State | None) -> Ending:
    """Of any solver in the registry, with no error bar and no check of q."""
    solver = make_solver(problem.model, problem.propagator, problem.method, problem.flow)
    warn_of(solver.warnings)
    state = resumed or State(solver.initial(), problem.flow.start)
    return _ending(solver, problem.flow, state, _integrate(solver, problem.flow, state, pause))


def dressed_flow(problem: Problem[Tufrg], pause: Pause, resumed: State | None) -> Ending:
    """With the self-energy, which a flow that stays regular takes on to Λ = 0."""
    solver = DressedSolver(problem.model, problem.propagator, problem.method, problem.flow)
    warn_of(solver.warnings)
    state = resumed or State(solver.initial(), problem.flow.start)
    ending = _ending(solver, problem.flow, state, _integrate(solver, problem.flow, state, pause))
    if not isnan(ending.critical_scale):
        return ending
    warned_already = len(solver.warnings)
    one_particle = solver.one_particle(state.scale, state.rows.local)
    warn_of(solver.warnings[warned_already:])
    return replace(ending, one_particle=one_particle)


def channel_flow(problem: Problem[Tufrg], pause: Pause, resumed: State | None) -> Ending:
    """TUFRG on the bare bands."""
    solver = TufrgSolver(problem.model, problem.propagator, problem.method, problem.flow)
    return flow_of_channels(solver, problem, pause, resumed)


def flow_of_channels(
    solver: ChannelSolver,
    problem: Problem[Tufrg],
    pause: Pause,
    resumed: State | None,
    final_bands: Callable[[State], Model] | None = None,
) -> Ending:
    """It records a tape, on which riders then check what the mesh has missed."""
    flow = problem.flow
    warn_of(solver.warnings)
    state = resumed or State(solver.initial(), flow.start)
    if state.rows.local.ndim > 2:  # a checkpoint of format version 1 holds whole matrices
        state.adopt(solver.packing.packed(state.rows.local))
    takes_riders = _takes_riders(solver, problem.method)
    tape = _tape(solver, problem.method, state) if takes_riders and flow.integrator == "adaptive" else None

    def notes() -> Notes:
        return {"tape": tape.arrays()} if tape else {}

    def keep() -> None:
        pause(state, notes, (state.steps,))

    def observe(scale: float, values: NDArray, slope: NDArray) -> None:
        if tape:
            tape.record(scale, values, slope)
        if len(solver.bonds) <= _LARGEST_CLUSTER:
            _record_eigenvalues(solver, state)

    status = _integrate(solver, flow, state, pause, notes, observe)
    critical, trust = _scales_reached(status, flow, state)[0], Trust()
    if bands := final_bands and final_bands(state):
        problem = replace(problem, model=bands, propagator=BarePropagator(bands))
    if tape:
        tape.close(drifts=False)
        trust = check_mesh(problem, tape, state, status, keep)
    elif takes_riders and flow.integrator == "euler" and not isnan(critical):
        trust = Trust(errors=_errors_of_a_twin(problem, critical, keep))
    return replace(_ending(solver, flow, state, status), trust=trust, bands=bands)


def _integrate(
    solver: Solver,
    flow: CompleteFlow,
    state: State,
    pause: Pause,
    notes: Callable[[], Notes] = dict,
    observe: Observer | None = None,
) -> str:
    """Advance the state to the flow's end, and return the status."""

    def keep() -> None:
        pause(state, notes, (state.steps,))

    if flow.integrator == "euler":
        status = integrate_euler(solver, flow, state, keep)
    else:
        status = integrate_adaptive(solver, flow, state, keep, observe)
    pause(state, notes, ())
    state.adopt(state.rows.local.copy())  # lets go of the integrator's workspace
    return status


def _ending(solver: Solver, flow: CompleteFlow, state: State, status: str) -> Ending:
    critical, lowest = _scales_reached(status, flow, state)
    return Ending(
        vertex=solver.vertex(state.rows),
        columns={name: np.array(column) for name, column in state.history.items()},
        status=status,
        critical_scale=float(critical),
        final_scale=float(state.scale),
        resolved_scale=solver.resolution.resolved_scale(lowest),
        warnings=solver.warnings,
    )


def _scales_reached(status: str, flow: CompleteFlow, state: State) -> tuple[float, float]:
    """Λc or NaN, and the lowest scale at which loops were evaluated."""
    if flow.step is None:
        return (state.scale if status == "diverged" else nan), state.scale
    # Euler steps go on past the threshold, and each uses the loops at its upper end.
    rows = zip(state.history["scale"], state.history["vertex_max"])
    critical = next((scale for scale, largest in rows if largest >= flow.diverge_at), nan)
    return critical, state.scale + flow.step


def _takes_riders(solver: ChannelSolver, method: Tufrg) -> bool:
    if solver.model.dimension:
        return method.bond_length != "all"  # those bonds wrap around the torus
    return len(solver.bonds) <= _LARGEST_CLUSTER


def _tape(solver: ChannelSolver, method: Tufrg, state: State) -> Tape | None:
    """None if the flow has made steps that no tape holds."""
    if state.steps and "tape" not in state.notes:
        return None
    tape = Tape(solver, shells=Shells.of(solver.model, method), aliased=bool(solver.model.dimension))
    if state.steps:
        tape.restore(state.notes["tape"])
    return tape


def _record_eigenvalues(solver: ChannelSolver, state: State) -> None:
    """Complete the history's last row with each branch's. Rows of a checkpoint that has none get NaN."""
    for branch in flowing_branches(solver.model.spin, solver.equations.channels):
        column = state.history.get(branch.column, [])
        if lacking := state.steps - len(column):
            value = branch.leading_on_mesh(solver, state.rows)
            state.history[branch.column] = [*column, *[nan] * (lacking - 1), value]


def _errors_of_a_twin(problem: Problem[Tufrg], critical: float, keep: Callable[[], None]) -> dict[str, float]:
    """For Euler steps: the errors of the same flow with adaptive ones, and the distance between the two."""
    stop = problem.policy.depth_of_second_flow * critical
    adaptive = {"integrator": "adaptive", "step": None, "steps": None, "stop": stop}
    method = problem.method.model_copy(update={"skip_q_check": True})
    problem = replace(problem, method=method, flow=problem.flow.model_copy(update=adaptive))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TruncationWarning)  # the flow itself has given its own
        twin = channel_flow(problem, lambda *_: keep(), None)
    crossed = None if isnan(twin.critical_scale) else twin.critical_scale
    return twin.trust.errors | {"steps": shift(crossed, critical)}
