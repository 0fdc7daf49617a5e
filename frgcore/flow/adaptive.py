"""The Dormand-Prince 5(4) pair in t = −ln Λ. The divergence is located on its dense output.

SciPy's integrators cannot take a state that is spread over ranks, and hold twice as many copies of it.
"""

from collections.abc import Callable
from math import exp, floor, isfinite, log, log2

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import CompleteFlow
from frgcore.errors import FlowError
from frgcore.flow.state import State
from frgcore.solvers.arrays import combine
from frgcore.solvers.protocol import Solver
from frgcore.solvers.threshold import locate_threshold

# Dormand and Prince, J. Comput. Appl. Math. 6, 19 (1980). The dense output is that of Hairer, Nørsett and
# Wanner, Solving Ordinary Differential Equations I, section II.6.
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

# Steps, in ln Λ. A longer trial step would ask for loops far below a divergence, on needlessly fine meshes.
_LONGEST, _SHORTEST = 0.5, 1e-12
_SAFETY = 0.85  # the share of the step that the error would just allow
_LEAST_GROWTH, _MOST_GROWTH = 0.2, 3.0  # of a step over the one before
_NEGLIGIBLE_ERROR = 1e-10  # in units of the tolerance
_LENGTHS_PER_OCTAVE = 8  # steps are powers of 2^(1/8)
_ROUNDING_ROOM = 0.01  # of one such power, so that an allowed length is not rounded down to the next
_TINY = 1e-300  # stands in for a vertex that is zero

_LOCATED = 1e-10  # relative, of the search for the threshold, whose last interpolation gains some digits
_AT_THRESHOLD = 1 - 1e-9  # of `diverge_at`: a state this large is the end of that search

# Slots of the stack: the seven slopes dV/dΛ, then the state and the trial state.
_FIRST_SLOPE, _LAST_SLOPE, _VALUES, _TRIAL = 0, 6, 7, 8
_SPARE = 1  # the second slope has no weight in any result, so the error can take its place

Observer = Callable[[float, NDArray, NDArray], None]  # takes Λ, the state and its derivative by Λ


class _Stepper:
    """One step after the other. The last slope of a step is the first of the next."""

    def __init__(self, solver: Solver, state: State, pause: Callable[[], None]) -> None:
        self._solver, self._state, self._pause = solver, state, pause
        self._stack = np.empty((_TRIAL + 1, *state.rows.local.shape), state.rows.local.dtype)
        self.values, self.slope = self._stack[_VALUES], self._stack[_FIRST_SLOPE]
        self.values[:] = state.rows.local
        state.adopt(self.values)
        if state.derivative:
            self.slope[:], self._rates = state.derivative
        else:
            self._rates = solver.derivative(state.scale, self.values, self.slope, record=True)
        state.derivative = None

    def interrupt(self) -> None:
        self._state.derivative = self.slope, self._rates

    def attempt(self, step: float) -> tuple[float, float]:
        """Fill the trial slot; return its largest element and that of its error."""
        scales = self._state.scale * np.exp(-step * _NODES)
        self._factors = -step * scales  # dV/dt = −Λ dV/dΛ
        for stage, row in enumerate(_TABLEAU, start=1):
            self._pause()
            self._advance(np.array(row), _TRIAL)
            self._end_rates = self._solver.derivative(
                scales[stage], self._stack[_TRIAL], self._stack[stage], record=stage == _LAST_SLOPE
            )
        self._advance(_ERROR, _SPARE, origin=0.0)
        return self._solver.largest(self._stack[_TRIAL]), self._solver.largest(self._stack[_SPARE])

    def locate(self, before: float, after: float, threshold: float) -> tuple[float, float]:
        """Put the state at the threshold in the trial slot; return the step's fraction and max|V|.

        `before` and `after` are max|V| at the two ends of the step.
        """

        def largest_at(fraction: float) -> float:
            self._advance(_dense_weights(fraction), _TRIAL)
            return self._solver.largest(self._stack[_TRIAL])

        fraction = locate_threshold(largest_at, before, after, threshold, _LOCATED)
        return fraction, largest_at(fraction)

    def accept(self, scale: float, largest: float) -> None:
        """Make the trial state, which belongs to this scale, the flow's own."""
        state = self._state
        changes = {
            name: (state.scale - scale) * (rate + self._end_rates[name]) / 2
            for name, rate in self._rates.items()
        }
        self.values[:], self.slope[:] = self._stack[_TRIAL], self._stack[_LAST_SLOPE]
        self._rates, state.scale = self._end_rates, scale
        state.record(self._solver, largest, scale, changes)

    def _advance(self, weights: NDArray, slot: int, origin: float = 1.0) -> None:
        """stack[slot] = origin · V + step Σ_i weights[i] · (dV/dt)_i"""
        (used,) = weights.nonzero()
        factors = (*(weights[used] * self._factors[used]), origin)
        combine(self._stack, (*used, _VALUES), factors, self._stack[slot])


def _dense_weights(x: float) -> NDArray:
    """The weights of the seven slopes in the state at the fraction x of a step, to fourth order."""
    first, last = np.eye(len(_NODES))[[_FIRST_SLOPE, _LAST_SLOPE]]
    bend = 2 * _SOLUTION - first - last + (1 - x) * _DENSE
    return x * (_SOLUTION + (1 - x) * (first - _SOLUTION + x * bend))


def _relative_error(error: float, before: float, after: float, tolerance: float) -> float:
    """A step's error in units of what is allowed, given max|V| at its two ends."""
    if not isfinite(after + error):
        return np.inf
    return error / (tolerance * max(before, after, _TINY))


def _next_step(step: float, error: float, before: float, after: float) -> float:
    """The step that follows, or replaces, one with this `_relative_error`."""
    allowed = _SAFETY * max(error, _NEGLIGIBLE_ERROR) ** (-1 / 5)  # the error grows like step⁵
    growth = min(_MOST_GROWTH, max(_LEAST_GROWTH, allowed))
    if error <= 1 and after > before:
        growth *= before / after  # the distance to a pole shrinks by this factor
    # Steps come from a fixed set, so that rounding, and with it the number of ranks, cannot move them.
    power = floor(_LENGTHS_PER_OCTAVE * log2(step * growth) + _ROUNDING_ROOM)
    return 2 ** (power / _LENGTHS_PER_OCTAVE)


def has_diverged(state: State, flow: CompleteFlow) -> bool:
    """Whether the last step ended at the threshold. It does so within rounding, on either side."""
    return state.steps > 0 and state.history["vertex_max"][-1] >= _AT_THRESHOLD * flow.diverge_at


def integrate_adaptive(
    solver: Solver,
    flow: CompleteFlow,
    state: State,
    pause: Callable[[], None],
    observe: Observer | None = None,
    until: float = 0.0,
    longest: float = _LONGEST,
) -> str:
    """Advance `state`, and return why that ended: "diverged", "stop", "mesh limit" or "interrupted".

    `pause` is called before each evaluation, when the state may be saved. `observe` is shown the first state
    and that after each step.

    The step that passes `until` is the last. A further call goes on as if there had been no break.
    """
    stepper = _Stepper(solver, state, pause)

    def show() -> None:
        if observe:
            observe(state.scale, stepper.values, stepper.slope)

    show()
    before = solver.largest(state.rows.local)
    if state.step == 0:
        state.step = longest
    if has_diverged(state, flow):  # resumed after its last step
        return "diverged"
    while state.scale > until:
        goal = state.scale * exp(-state.step)
        end = max(flow.stop, solver.resolution.limit(max(goal, flow.stop)))
        if state.scale <= end:
            return "stop" if end == flow.stop else "mesh limit"
        goal = max(goal, end)
        step = log(state.scale / goal)
        after, error = stepper.attempt(step)
        error = _relative_error(error, before, after, flow.tolerance)
        proposed = min(longest, _next_step(step, error, before, after))
        if error > 1:  # try again
            if proposed < _SHORTEST:
                raise FlowError(f"the vertex turns NaN or infinite just below Λ = {state.scale:.6g}.")
        elif after >= flow.diverge_at:
            fraction, after = stepper.locate(before, after, flow.diverge_at)
            stepper.accept(state.scale * exp(-fraction * step), after)
            if observe:  # the last slope belongs to the end of the whole step
                solver.derivative(state.scale, stepper.values, stepper.slope)
            show()
            return "diverged"
        else:
            stepper.accept(goal, after)
            show()
            before = after
        state.step = proposed
    stepper.interrupt()
    return "interrupted"
