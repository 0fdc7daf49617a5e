"""The kind of flow that `method.name: dynamic` runs: a search over settings, each solved whole."""

import logging
from functools import lru_cache, partial
from math import inf, nan

import numpy as np
from numpy.typing import NDArray

from frgcore.config.method import Dynamic
from frgcore.flow.interface import Ending, Pause, Problem, warn_of
from frgcore.flow.state import Notes, State
from frgcore.flow.trust import Doubt, NoEstimate, NoSolution, Trust
from frgcore.parallel import Rows, world
from frgcore.solvers.dynamic.discretisation import Discretisation, Unknowns
from frgcore.solvers.dynamic.equations import Equations
from frgcore.solvers.dynamic.fixed_point import Stand, parquet
from frgcore.solvers.dynamic.levels import Levels, Setting
from frgcore.solvers.dynamic.multiloop import multiloop
from frgcore.solvers.dynamic.search import Found, Search
from frgcore.solvers.dynamic.solution import Solution, measured
from frgcore.solvers.interaction import truncations
from frgcore.solvers.tufrg.vertex import BondVertex

log = logging.getLogger("frgcore")

_RESIDUAL = 1 / 4  # of the tolerance. The last mixing and the measuring sweep leave far less
_CURRENT = "current"  # the notes of the solution that is under way
_COLUMNS = ("solution", "coupling", "eigenvalue", "residual")
_GRIDS_KEPT = 2


def dynamic_flow(problem: Problem[Dynamic], pause: Pause, resumed: State | None) -> Ending:
    """A search that is resumed runs again from its start, and finds the finished solutions in the notes."""
    model, temperature = problem.model, problem.method.temperature
    levels = Levels(model, problem.method)
    solver = _Solver(levels, pause, resumed)
    found = Search(levels, solver.solve).run()
    solution, bonds, mesh = found.solution, levels.bonds(found.setting), levels.mesh(found.setting)
    messages = truncations(model, mesh, bonds) if levels.fixed and not levels.is_finite else []
    warn_of(messages)
    arrays = solution.arrays() | {"settings": np.array(levels.describe(found.setting).encode())}
    channels = solver.state.notes[_name(found.setting)]["channels"]
    errors = {
        f"error_{name}": np.array(sum(each[name] for each in found.errors.values()))
        for name in found.errors.get("mesh", ())
    }
    return Ending(
        vertex=BondVertex(
            bonds, levels.group(found.setting), Rows(channels[world().share(len(channels))], len(channels))
        ),
        columns={name: np.array(column) for name, column in solver.state.history.items()},
        status=found.status,
        critical_scale=nan,
        final_scale=temperature,
        resolved_scale=temperature,
        warnings=messages,
        trust=Trust(q_checked=True, doubts=_doubts(found), shortfall=_shortfall(found, levels)),
        one_particle=arrays | errors,
    )


class _Solver:
    """Solves each setting once. The notes of its `state` hold all that it has found."""

    def __init__(self, levels: Levels, pause: Pause, resumed: State | None) -> None:
        self._levels, self._pause, self._solved = levels, pause, 0
        self._grid = lru_cache(_GRIDS_KEPT)(levels.grid)
        nothing = Rows(np.zeros((1, 1))[world().share(1)], 1)
        self.state = resumed or State(
            nothing, levels.method.temperature, history={name: [] for name in _COLUMNS}
        )

    def solve(self, setting: Setting, guess: dict[Setting, int]) -> Solution:
        notes, name = self.state.notes, _name(setting)
        self._solved += 1
        if name not in notes:
            log.info("solution %d: %s", self._solved, self._levels.describe(setting))
            notes[name] = self._found(setting, guess, notes.pop(_CURRENT, None))
            self._pause(self.state, lambda: notes, self._progress())
        return Solution.restore(self._levels.model, notes[name])

    def _found(
        self, setting: Setting, guess: dict[Setting, int], saved: dict[str, NDArray] | None
    ) -> dict[str, NDArray]:
        levels, method = self._levels, self._levels.method
        grid = self._grid(setting)
        start = self._summed(guess, grid) if guess and not saved and method.loops == "converged" else None
        equations = Equations(grid, levels.model.filling, bool(method.subtract_mean_field))
        equations.sweeps = int(saved["sweeps"]) if saved else 0
        precision, note = _RESIDUAL * method.tolerance, partial(self._note, equations)
        if method.loops == "converged":
            reached = parquet(equations, start, precision, note, saved)
        else:
            reached = multiloop(equations, method.loops, levels.steps(setting), precision, note, saved)
        solution, channels = measured(equations, reached, levels.gap_bonds(setting))
        for_guesses = {"unknowns": reached.unknowns.flat()} if method.loops == "converged" else {}
        return solution.arrays() | {"channels": channels} | for_guesses

    def _summed(self, guess: dict[Setting, int], grid: Discretisation) -> Unknowns:
        total = grid.nothing().flat()
        for other, sign in guess.items():
            theirs = self._grid(other)
            unknowns = theirs.nothing().shaped(self.state.notes[_name(other)]["unknowns"])
            total += sign * grid.carried_over(unknowns, theirs).flat()
        return grid.nothing().shaped(total)

    def _note(self, equations: Equations, stand: Stand) -> None:
        state = self.state
        for column, value in zip(_COLUMNS, (self._solved, *stand[:-1])):
            state.history[column].append(float(value))
        state.news = (
            f"step {state.steps:4d}  coupling {stand.coupling:<6.4g} "
            f"λ = {stand.eigenvalue:<7.4f} residual {stand.residual:.1e}"
        )

        def notes() -> Notes:
            return state.notes | {_CURRENT: stand.saved() | {"sweeps": np.array(equations.sweeps)}}

        self._pause(state, notes, self._progress())

    def _progress(self) -> tuple[int, int]:
        return len(self.state.notes), self.state.steps


def _name(setting: Setting) -> str:
    return "solution_" + "_".join(map(str, setting))


def _doubts(found: Found) -> list[Doubt]:
    if found.status not in ("converged", "diverged"):
        return [NoSolution(found.status, found.solution.coupling)]
    return [NoEstimate(axis) for axis, error in found.worst.items() if error == inf]


def _shortfall(found: Found, levels: Levels) -> str:
    """Settings that the method gives are meant as they are."""
    own = {axis: error for axis, error in found.worst.items() if axis not in levels.fixed}
    if not levels.method.tolerance < sum(own.values()) < inf:
        return ""
    largest = max(own, key=own.__getitem__)
    return (
        f"method.tolerance: the error is {sum(own.values()):.2g}, mostly from the {largest}. "
        "Finer settings need more of method.core_minutes or method.memory_mb."
    )
