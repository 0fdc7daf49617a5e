"""The Dormand-Prince 5(4) pair in t = −ln Λ. The divergence is located on its dense output.

SciPy's integrators cannot take a state that is spread over ranks, and hold twice as many copies of it.
"""

from collections.abc import Callable
from math import exp, floor, isfinite, log, log2

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.errors import FlowError
from frgcore.flow.state import State
from frgcore.solvers.arrays import combine
from frgcore.solvers.protocol import Solver

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_TABLEAU = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_SOLUTION = np.array([*_TABLEAU[-1], 0])
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_DENSE = np.array([
    -12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
])  # fmt: skip

# A longer trial step would ask for loops far below a divergence, on needlessly fine meshes.
_LONGEST, _SHORTEST = 0.5, 1e-12
_VALUES, _TRIAL = 7, 8  # slots of the stack after the seven slopes
_SPARE = 1  # the second slope has no weight in any result

Observer = Callable[[float, NDArray, NDArray], None]  # takes Λ, the state and its derivative by Λ


class _Stepper:
    def __init__(self, solver: Solver, state: State, pause: Callable[[], None]) -> None:
        self._solver, self._state, self._pause = solver, state, pause
        self.stack = np.empty((9, *state.rows.local.shape), state.rows.local.dtype)
        self.stack[_VALUES] = state.rows.local
        state.adopt(self.stack[_VALUES])
        self.rates = solver.derivative(state.scale, self.stack[_VALUES], self.stack[0], record=True)

    def attempt(self, step: float) -> tuple[float, float]:
        """Fill the trial slot; return its largest element and that of its error."""
        scales = self._state.scale * np.exp(-step * _NODES)
        self._factors = -step * scales  # dV/dt = −Λ dV/dΛ
        for stage, row in enumerate(_TABLEAU, start=1):
            self._pause()
            self._advance(np.array(row), _TRIAL)
            slope = self.stack[stage]
            self._end_rates = self._solver.derivative(
                scales[stage], self.stack[_TRIAL], slope, record=stage == 6
            )
        self._advance(_ERROR, _SPARE, origin=0.0)
        return self._solver.largest(self.stack[_TRIAL]), self._solver.largest(self.stack[_SPARE])

    def locate(self, before: float, after: float, threshold: float) -> tuple[float, float]:
        """Put the state at the threshold in the trial slot; return the step's fraction and max|V|."""
        # 1/max|V| is nearly linear in t at a divergence: regula falsi, with the Illinois rule.
        (x0, f0), (x1, f1) = (0.0, 1 - threshold / before), (1.0, 1 - threshold / after)
        for _ in range(30):
            x = (x0 * f1 - x1 * f0) / (f1 - f0)
            first, last = np.eye(7)[[0, 6]]
            bend = 2 * _SOLUTION - first - last + (1 - x) * _DENSE
            self._advance(x * (_SOLUTION + (1 - x) * (first - _SOLUTION + x * bend)), _TRIAL)
            largest = self._solver.largest(self.stack[_TRIAL])
            f = 1 - threshold / largest
            if abs(f) < 1e-13:
                break
            x0, f0 = (x1, f1) if f * f1 < 0 else (x0, f0 / 2)
            x1, f1 = x, f
        return x, largest

    def accept(self, scale: float, largest: float) -> None:
        state = self._state
        changes = {
            name: (state.scale - scale) * (rate + self._end_rates[name]) / 2
            for name, rate in self.rates.items()
        }
        self.stack[_VALUES], self.stack[0] = self.stack[_TRIAL], self.stack[6]
        self.rates, state.scale = self._end_rates, scale
        state.record(self._solver, largest, scale, changes)

    def _advance(self, weights: NDArray, slot: int, origin: float = 1.0) -> None:
        (used,) = weights.nonzero()
        combine(
            self.stack, (*used, _VALUES), (*(weights[used] * self._factors[used]), origin), self.stack[slot]
        )


def integrate_adaptive(
    solver: Solver,
    flow: Flow,
    state: State,
    pause: Callable[[], None],
    observe: Observer | None = None,
    until: float = 0.0,
    longest: float = _LONGEST,
) -> str:
    """`observe` is shown the first state and that after each step.

    The step that passes `until` is the last. A further call goes on as if there had been no break.
    """
    assert flow.stop and flow.diverge_at
    stepper = _Stepper(solver, state, pause)

    def show() -> None:
        if observe:
            observe(state.scale, stepper.stack[_VALUES], stepper.stack[0])

    show()
    before, state.step = solver.largest(state.rows.local), state.step or longest
    if state.steps and before >= flow.diverge_at * (1 - 1e-9):  # resumed after its last step
        return "diverged"
    while state.scale > until:
        goal = state.scale * exp(-state.step)
        end = max(flow.stop, solver.resolution.limit(max(goal, flow.stop)))
        if state.scale <= end:
            return "stop" if end == flow.stop else "mesh limit"
        goal = max(goal, end)
        step = log(state.scale / goal)
        after, error = stepper.attempt(step)
        error = error / (flow.tolerance * max(before, after, 1e-300)) if isfinite(after + error) else np.inf
        # Steps come from a fixed ladder, so that rounding, and with it the number of ranks, cannot move them.
        growth = min(3.0, max(0.2, 0.85 * max(error, 1e-10) ** -0.2))
        if error <= 1 and after > before:
            growth *= before / after  # the distance to a pole shrinks by this factor
        proposed = min(longest, 2 ** (floor(8 * log2(step * growth) + 0.01) / 8))
        if error > 1:
            if proposed < _SHORTEST:
                raise FlowError(f"the vertex turns NaN or infinite just below Λ = {state.scale:.6g}.")
        elif after >= flow.diverge_at:
            fraction, after = stepper.locate(before, after, flow.diverge_at)
            stepper.accept(state.scale * exp(-fraction * step), after)
            if observe:  # the last slope belongs to the end of the whole step
                solver.derivative(state.scale, stepper.stack[_VALUES], stepper.stack[0])
            show()
            return "diverged"
        else:
            stepper.accept(goal, after)
            show()
            before = after
        state.step = proposed
    return "interrupted"
