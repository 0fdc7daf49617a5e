"""The parquet solution, by Anderson's acceleration and, near a pole, by raising the coupling in steps.

Every sweep sums its ladders exactly, so only the crosstalk and Σ are iterated. But a guess that lacks their
feedback can lie beyond a pole of a ladder, where the equations have other, false solutions. No such guess is
ever accepted, so the solution is the one that is connected to weak coupling.

Near a pole, χ ∝ 1 / (1 − λ) answers the least error of a guess with a large one. So the gap 1 − λ becomes an
unknown of its own: the static loops are scaled by a factor that *pins* the leading eigenvalue to it, and
the gap is iterated until that factor is 1.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.parallel import world
from frgcore.solvers.dynamic.discretisation import Unknowns
from frgcore.solvers.dynamic.equations import Equations, Recipe, Sweep
from frgcore.solvers.dynamic.ladders import bethe_salpeter, leading_eigenvalue
from frgcore.solvers.dynamic.mixing import Anderson

_MOST_SWEEPS, _PATIENCE = 200, 15  # of one solution; and at one coupling without a lower residual
_RETREATS = 4  # halvings of a step that has crossed a pole, before the coupling is lowered
_ON_THE_WAY = 0.03  # the residual that is enough below the whole coupling
_FIRST_EIGENVALUE = 0.6  # of the bare ladders, at the first coupling
_SAFE_EIGENVALUE = 0.8  # up to it, the whole coupling is tried at once
_FIRST_RETREAT, _SHORTEST_STEP = 0.02, 3e-3  # of the coupling
_NEAR_POLE, _PINNED_FROM = 0.7, 0.85  # λ: from which the leading ladder is watched, and pinned
_FIRST_GAP, _LEAST_GAP = 0.02, 1e-6
_FEEDBACK = 0.03  # how far λ typically falls if χ grows e-fold. It is the first guess of the mixing, no more
_FAINT = 1e-3  # a coupling at which every ladder is far from its pole
_MEAN_FIELD_SWEEPS, _MEAN_FIELD_TO = 200, 1e-6  # the latter in πT


class Stand(NamedTuple):
    """How far a solution has come. `saved` gives all that is needed to go on from there; it is collective."""

    coupling: float
    eigenvalue: float  # the largest λ of any ladder
    residual: float
    saved: Callable[[], dict[str, NDArray]]


Pause = Callable[[Stand], None]


class Reached(NamedTuple):
    """The last solution that was found. A `coupling` below 1 means that there is none beyond it."""

    unknowns: Unknowns
    coupling: float
    recipe: Recipe  # with which a sweep repeats it


def hartree_fock(equations: Equations) -> Unknowns:
    """The solution at no coupling, as far as it converges. It is only a start."""
    unknowns, mixer = equations.grid.nothing(), Anderson()
    sigma = unknowns.sigma
    for _ in range(_MEAN_FIELD_SWEEPS):
        found = equations.mean_field(sigma)
        if world().max(abs(found - sigma).max()) < _MEAN_FIELD_TO * equations.lowest_frequency:
            break
        sigma = mixer.next(sigma.ravel(), (found + sigma).ravel() / 2).reshape(sigma.shape)
    return unknowns._replace(sigma=sigma)


def parquet(
    equations: Equations,
    guess: Unknowns | None,
    precision: float,
    pause: Pause,
    saved: dict[str, NDArray] | None,
) -> Reached:
    """To a residual that changes χ by `precision`. A `guess` is one for the whole coupling. Collective."""
    layout, path = equations.grid.nothing(), []
    if saved:
        start, coupling = saved["guess"], float(saved["coupling"])
        path = [(float(each), values) for each, values in zip(saved["couplings"], saved["solutions"])]
    elif guess:
        start, coupling = guess.flat(), 1.0
    else:
        free = hartree_fock(equations)
        start, path = free.flat(), [(0.0, free.flat())]
        bare_eigenvalue = world().max(equations.sweep(free, _FAINT).eigenvalues.max()) / _FAINT
        coupling = 1.0 if bare_eigenvalue < _SAFE_EIGENVALUE else _FIRST_EIGENVALUE / bare_eigenvalue
    iteration, retreat = _Iteration(equations, layout, pause, path), _FIRST_RETREAT
    last, solution = path[-1] if path else (0.0, layout.flat())
    reached = Reached(layout.shaped(solution), last, Recipe())
    while equations.sweeps < _MOST_SWEEPS:
        found = iteration.at(coupling, start, precision if coupling == 1 else max(precision, _ON_THE_WAY))
        if found and coupling == 1:
            return found
        if found:
            reached, solution = found, found.unknowns.flat()
            step = 2 * (coupling - path[-1][0]) if path else retreat / 2
            path[:] = [*path[-1:], (coupling, solution)]
            coupling = min(coupling + step, 2 * coupling, 1.0)
        elif path:
            coupling = (path[-1][0] + coupling) / 2
            if coupling - path[-1][0] < _SHORTEST_STEP * coupling:
                break
        elif retreat < 1 / 2:
            coupling, retreat = coupling * (1 - retreat), 2 * retreat
        else:  # the guess is of no use
            return parquet(equations, None, precision, pause, None)
        start = _extrapolated(path, coupling) if path else start
    return reached


def _extrapolated(path: list[tuple[float, NDArray]], coupling: float) -> NDArray:
    (first, earlier), (last, later) = path[0], path[-1]
    return later + (later - earlier) * ((coupling - last) / (last - first)) if last > first else later


class _Iteration:
    """`path` holds the last two couplings that were solved, with their solutions."""

    def __init__(
        self, equations: Equations, layout: Unknowns, pause: Pause, path: list[tuple[float, NDArray]]
    ) -> None:
        self._equations, self._layout, self._pause, self._path = equations, layout, pause, path
        self._watched: tuple[int, int] | None = None  # the branch and the momentum that are nearest to a pole

    def at(self, coupling: float, guess: NDArray, precision: float) -> Reached | None:
        """None if there is no solution on this side of the poles."""
        equations, mixer, safe, retreats = self._equations, Anderson(), None, 0
        pin: _Pin | None = None
        lowest, patience = np.inf, _PATIENCE
        while patience and retreats <= _RETREATS and equations.sweeps < _MOST_SWEEPS:
            unknowns = self._layout.shaped(guess)
            natural = self._natural(unknowns, coupling)
            if pin is None and natural > _PINNED_FROM:
                pin, mixer, lowest = _Pin(max(1 - natural, _FIRST_GAP), unknowns), Anderson(), np.inf
            sweep = equations.sweep(unknowns, coupling, pin.recipe(natural) if pin else Recipe())
            eigenvalue, watched = world().max(sweep.largest_eigenvalue), self._watched
            if _NEAR_POLE < eigenvalue < np.inf:
                self._watched = world().broadcast(divmod(int(sweep.eigenvalues.argmax()), sweep.chi.shape[1]))
            if eigenvalue >= 1:
                retreats += 1
                if self._watched == watched:  # so pinning cannot mend it
                    if safe is None:
                        return None
                    guess = (guess + safe) / 2
                continue
            change = world().max(_change(equations, unknowns, sweep))
            if pin:
                residual = max(change, abs(1 - pin.gap - natural)) / (pin.gap + _FEEDBACK)
                following = pin.next(mixer, guess, sweep.unknowns.flat(), natural)
            else:
                residual = change / (1 - max(eigenvalue, 0))
                following = mixer.next(guess, sweep.unknowns.flat())
            safe, retreats, guess = guess, 0, following
            self._pause(Stand(coupling, eigenvalue, residual, partial(self._saved, coupling, safe)))
            if residual < precision:
                unknowns = self._layout.shaped(guess)
                return Reached(
                    unknowns, coupling, pin.recipe(self._natural(unknowns, coupling)) if pin else Recipe()
                )
            lowest, patience = (residual, _PATIENCE) if residual < lowest else (lowest, patience - 1)
        return None

    def _natural(self, unknowns: Unknowns, coupling: float) -> float:
        """The leading eigenvalue of the ladder that is watched, as it is without a pin."""
        if self._watched is None:
            return 0.0
        return world().broadcast(
            leading_eigenvalue(self._equations.static(unknowns, coupling, *self._watched))
        )

    def _saved(self, coupling: float, guess: NDArray) -> dict[str, NDArray]:
        couplings, solutions = (np.array([each[n] for each in self._path]) for n in range(2))
        return {
            "coupling": np.array(coupling),
            "guess": guess,
            "couplings": couplings,
            "solutions": solutions,
        }


class _Pin:
    """The `gap` 1 − λ. Its logarithm is mixed with the other unknowns, weighted about as its effect."""

    def __init__(self, gap: float, unknowns: Unknowns) -> None:
        self.gap = gap
        self._weight = _FEEDBACK * max(np.linalg.norm(each) for each in (*unknowns.vertex, unknowns.sigma))

    def recipe(self, natural: float) -> Recipe:
        return Recipe(partial(bethe_salpeter, static_factor=(1 - self.gap) / max(natural, _NEAR_POLE / 2)))

    def next(self, mixer: Anderson, guess: NDArray, result: NDArray, natural: float) -> NDArray:
        """Moves the gap, at most by a factor e, and returns the next guess of the others."""
        logarithm = np.log(self.gap)
        aimed = logarithm + (1 - natural - self.gap) / (self.gap + _FEEDBACK)
        mixed = mixer.next(
            np.append(guess, self._weight * logarithm), np.append(result, self._weight * aimed)
        )
        step = mixed[-1].real / self._weight - logarithm
        self.gap = float(np.clip(self.gap * np.exp(step.clip(-1, 1)), _LEAST_GAP, 1 - _NEAR_POLE / 2))
        return mixed[:-1]


def _change(equations: Equations, guess: Unknowns, sweep: Sweep) -> float:
    """About what a sweep's changes of Σ and of the vertex would do to an eigenvalue λ."""
    of_sigma = abs(sweep.unknowns.sigma - guess.sigma).max() / equations.lowest_frequency
    of_vertex = max(abs(new - old).max() for new, old in zip(sweep.unknowns.vertex, guess.vertex))
    return float(max(of_sigma, of_vertex * abs(sweep.bare_chi).max()))
