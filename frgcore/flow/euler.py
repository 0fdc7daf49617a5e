"""Fixed steps, V(Λ − Δ) = V(Λ) − Δ·dV/dΛ(Λ), as in the benchmarks."""

from collections.abc import Callable
from math import isfinite

import numpy as np

from frgcore.config.flow import CompleteFlow
from frgcore.errors import FlowError
from frgcore.flow.state import State
from frgcore.solvers.arrays import combine
from frgcore.solvers.protocol import Solver


def integrate_euler(solver: Solver, flow: CompleteFlow, state: State, pause: Callable[[], None]) -> str:
    """Advance `state` to `flow.steps` steps. `pause` is called before each, when it may be saved."""
    assert flow.step and flow.steps
    stack = np.empty((2, *state.rows.local.shape), state.rows.local.dtype)
    values, slope = stack
    values[:] = state.rows.local
    state.adopt(values)
    while state.steps < flow.steps:
        pause()
        scale = state.scale
        rates = solver.derivative(scale, values, slope, record=True)
        combine(stack, (0, 1), (1.0, -flow.step), values)
        largest = solver.largest(values)
        if not isfinite(largest):
            raise FlowError(
                f"the vertex is NaN or infinite after the step at Λ = {scale:.6g}. Euler steps do not stop "
                "at a divergence: take fewer, or use integrator: adaptive."
            )
        state.scale = max(flow.start - (state.steps + 1) * flow.step, 0.0)
        state.record(solver, largest, scale, {name: flow.step * rate for name, rate in rates.items()})
    return "steps"
