"""Settings that meet a tolerance, and the error that they leave.

1. Solve with the coarsest settings.
2. Along each axis in turn, solve with finer ones, while the others stay coarse and cheap. The distances
   between these solutions give each level's error.
3. Solve once more, with levels whose errors add up to the tolerance, or as near to it as the budget allows.

The budget counts estimated time, so that the result does not depend on the machine.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from math import inf, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.parallel import world
from frgcore.solvers.dynamic.ladders import eigenvalues_between
from frgcore.solvers.dynamic.levels import AXES, Levels, Setting
from frgcore.solvers.dynamic.needs import least_setting, price_of
from frgcore.solvers.dynamic.response import kinds_of
from frgcore.solvers.dynamic.solution import Solution

# A guess is a signed sum of earlier solutions.
Solve = Callable[[Setting, dict[Setting, int]], Solution]
Errors = dict[str, float]

_SHARE_OF_TOLERANCE = 1 / 4  # for each axis but the bonds, which take the rest
# Of the budget: up to which each axis is followed; and up to which it is, if it would have no estimate else.
_SPENT_AFTER, _SPENT_FOR_ESTIMATE = {"mesh": 0.2, "frequencies": 0.3, "steps": 0.35, "bonds": 0.4}, 0.8
# The last solution may cost this share of what was spent, or these seconds, even if a cheaper one would do.
_SPARE_SHARE, _SPARE_SECONDS = 0.4, 4.0
_NEARLY_BEST = 1.25  # times the least affordable error will do, where the tolerance is out of reach
_FEWEST_LEVELS = {"frequencies": 3}  # two coarse ones can agree by chance; other axes need two
_RATIO, _FASTEST, _SLOWEST = 1 / 2, 1 / 3, 3 / 4  # of a step to the one before: if unknown, and its bounds
_ROUGHLY = 0.15  # the error of a mesh that is good enough to try the other axes on

_SIDE_OF_PROBES = {1: 96, 2: 24, 3: 12}  # of the mesh on which solutions are compared
_PROBED_FREQUENCIES = (0, 1, 2, 4, 8)  # of Σ
_SMALL_CHI = 0.1  # of the lines alone
_UNIT_OF_DENSITIES = 0.1  # the tolerance allows them this much of itself

# A condensate makes χ grow like the volume. At a transition it grows like the side squared. While
# it grows faster than its root, the mesh has not reached the correlation length.
_CRITICAL_GROWTH, _ORDERED_GROWTH, _UNBOUNDED_GROWTH = 2.0, 2.5, 0.5
_ENHANCED = 20  # χ over that of the lines alone, from which on it can be the sign of an order


@dataclass(frozen=True, eq=False)
class Reading:
    """What is compared of a solution."""

    solution: Solution
    probes: Mesh

    @cached_property
    def values(self) -> dict[str, NDArray]:
        solution = self.solution
        found = {
            f"chi_{kind}": solution.response.leading(kind, self.probes) for kind in kinds_of(solution.model)
        }
        found["self_energy"] = np.array([solution.self_energy(self.probes, n) for n in _PROBED_FREQUENCIES])
        found |= {
            name: np.array(getattr(solution, name))
            for name in ("filling", "mu", "energy", "double_occupancy")
        }
        found["eigenvalue"] = np.array(1 - 1 / self.enhancement)
        if pairings := solution.pairings:
            found["pairing_eigenvalue"] = pairings.eigenvalues[np.argsort(pairings.irreps)]
        return {name: values for name, values in found.items() if not np.isnan(values).all()}

    @cached_property
    def enhancement(self) -> float:
        """The largest χ over that of the lines alone."""
        largest = eigenvalues_between(self.solution.chi, self.solution.bare_chi).max()
        return world().broadcast(float(1 / (1 - largest)))

    def distance(self, other: "Reading") -> Errors:
        """Relative to the peak for χ, and else in the quantity's own unit."""
        found = {}
        for name, ours in self.values.items():
            theirs = other.values[name]
            if ours.shape != theirs.shape:  # the irreps of two meshes can differ; then the leading one counts
                ours, theirs = ours.max(), theirs.max()
            if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
                found[name] = inf
            elif name.startswith("chi"):
                found[name] = float(abs(ours - theirs).max() / self._chi_of(name))
            else:
                found[name] = float(abs(ours - theirs).max())
        return world().broadcast(found)

    def worst(self, errors: Errors) -> float:
        """The largest error on the scale of the tolerance."""
        return max(errors[name] / unit for name, unit in self._units.items())

    @cached_property
    def _units(self) -> dict[str, float]:
        """Of the errors that count. That of Σ does by what it does to G."""
        solution = self.solution
        at_lowest = abs(solution.sigma[..., 0]).sum(axis=(0, 2)).max()
        units = {"self_energy": float(np.pi * solution.temperature + at_lowest)}
        units |= dict.fromkeys(("filling", "double_occupancy"), _UNIT_OF_DENSITIES)
        return world().broadcast(
            {name: units.get(name, 1.0) for name in self.values if name not in ("mu", "energy")}
        )

    def _chi_of(self, name: str) -> float:
        """Its peak; or where a gap leaves next to none, a share of that of the lines."""
        return max(self.values[name].max(), _SMALL_CHI * self.solution.shift)


class Found(NamedTuple):
    """Unless the `status` is "converged", the solution only tells what has grown."""

    status: str
    setting: Setting
    solution: Solution
    errors: dict[str, Errors]  # by axis
    worst: dict[str, float]  # the same on the scale of the tolerance


class _Ended(Exception):
    def __init__(self, status: str, setting: Setting) -> None:
        self.status, self.setting = status, setting


class Search:
    def __init__(self, levels: Levels, solve: Solve) -> None:
        self._levels, self._solve, self._tolerance = levels, solve, levels.method.tolerance
        self._budget, self._spent = 60 * levels.method.core_minutes, 0.0
        self._slowness = 1.0  # how many times the usual sweeps the last solution took, as near a pole
        self._readings: dict[Setting, Reading] = {}
        self._tried: dict[str, list[Setting]] = {}  # the settings that were tried along each axis
        d = levels.model.dimension
        self._probes = levels.mesh(Setting()) if levels.is_finite else Mesh((_SIDE_OF_PROBES[d],) * d)

    def run(self) -> Found:
        """Collective."""
        errors: dict[str, dict[int, Errors]] = {}
        try:
            self._read(Setting(), {})
            start, share = Setting(), _SHARE_OF_TOLERANCE * self._tolerance
            for axis in AXES:
                left = self._tolerance - sum(self._worst(each[max(each)]) for each in errors.values())
                errors[axis] = self._followed(axis, start, max(left, share) if axis == "bonds" else share)
                if axis == "mesh":
                    rough = [level for level, each in errors[axis].items() if self._worst(each) <= _ROUGHLY]
                    start = Setting(mesh=min(rough, default=max(errors[axis]) // 2))
            final = self._chosen(errors)
            solution = self._read(final, self._guess(final)).solution
        except _Ended as ended:
            return Found(ended.status, ended.setting, self._readings[ended.setting].solution, {}, {})
        own = {axis: errors[axis][level] for axis, level in zip(AXES, final)}
        worst = {axis: self._worst(each) for axis, each in own.items()}
        return Found("converged", final, solution, own, worst)

    def _followed(self, axis: str, start: Setting, aim: float) -> dict[int, Errors]:
        """The errors of the levels that may be used. Those are tried until the last is within the `aim`."""
        levels, fixed = self._levels, self._levels.fixed.get(axis)
        tried = self._tried[axis] = [start]
        if levels.is_exact(axis, fixed or 0):
            return {fixed or 0: dict.fromkeys(self._readings[start].values, 0.0)}
        fewest = max(_FEWEST_LEVELS.get(axis, 2), (fixed or 0) + 1)
        while len(tried) < fewest or (fixed is None and self._worst(self._errors(axis, tried)[-1]) > aim):
            if not levels.has(axis, len(tried)):
                break
            finer = levels.with_room(tried[-1]._replace(**{axis: len(tried)}))
            share = _SPENT_FOR_ESTIMATE if len(tried) < fewest else _SPENT_AFTER[axis]
            if len(tried) != fixed and not self._affords(finer, share):
                break
            if axis == "bonds":  # if they need a larger mesh, shorter ones must be compared on that too
                moved = [each._replace(mesh=finer.mesh) for each in tried]
                for there, here in zip(moved, tried):
                    self._read(there, {here: 1})
                tried[:] = moved
            self._read(finer, {tried[-1]: 1})
            tried.append(finer)
            if axis == "mesh" and levels.model.dimension == 3 and self._growth(tried) > _ORDERED_GROWTH:
                break
        if axis == "mesh" and (growth := self._growth(tried)) > _UNBOUNDED_GROWTH:
            is_order = levels.model.dimension == 3 and growth > _CRITICAL_GROWTH
            raise _Ended("diverged" if is_order else "mesh limit", tried[-1])
        errors = dict(enumerate(self._errors(axis, tried)))
        return errors if fixed is None else {fixed: errors[fixed]}

    def _errors(self, axis: str, tried: list[Setting]) -> list[Errors]:
        """A level is as far off as the farthest finer one, plus further steps that shrink as the last did."""
        readings = [self._readings[each] for each in tried]
        steps = [finer.distance(coarser) for coarser, finer in pairwise(readings)]
        if self._levels.is_exact(axis, len(tried) - 1):
            beyond = dict.fromkeys(readings[0].values, 0.0)
        elif not steps:
            beyond = dict.fromkeys(readings[0].values, inf)
        else:
            ratio = self._ratio(steps)
            # A quantity can rest for one step by chance, so the step before counts too.
            last = {name: max(step, _FASTEST * steps[-2:][0][name]) for name, step in steps[-1].items()}
            beyond = {name: step * ratio / (1 - ratio) for name, step in last.items()}
        found = []
        for level, reading in enumerate(readings):
            distances = [finer.distance(reading) for finer in readings[level + 1 :]]
            farthest = {name: max((each[name] for each in distances), default=0) for name in beyond}
            found.append({name: farthest[name] + beyond[name] for name in beyond})
        return found

    def _ratio(self, steps: list[Errors]) -> float:
        """Of the last step to the one before."""
        if len(steps) < 2 or not 0 < (before := self._worst(steps[-2])) < inf:
            return _RATIO
        return float(np.clip(self._worst(steps[-1]) / before, _FASTEST, _SLOWEST))

    def _chosen(self, errors: dict[str, dict[int, Errors]]) -> Setting:
        """The most accurate setting that costs no more than the cheapest within the tolerance, or little."""
        settings = [Setting(*each) for each in product(*(errors[axis] for axis in AXES))]
        settings = [
            each for each in settings if self._affords(each, 1.0) or each == least_setting(self._levels)
        ]
        seconds = {each: self._seconds(each) for each in settings}

        def error(setting: Setting) -> tuple[int, float]:
            """How many axes have no estimate, and the sum over the others."""
            parts = [
                self._worst(errors[axis][level])
                for axis, level in zip(AXES, setting)
                if axis not in self._levels.fixed
            ]
            return parts.count(inf), sum(each for each in parts if each < inf)

        unbounded, least = min(map(error, settings))
        aim = unbounded, max(self._tolerance, _NEARLY_BEST * least)
        enough = min(seconds[each] for each in settings if error(each) <= aim)
        allowed = [
            each
            for each in settings
            if seconds[each] <= max(enough, _SPARE_SHARE * self._spent, _SPARE_SECONDS)
        ]
        return min(allowed, key=lambda each: (error(each), -sum(each)))

    def _guess(self, final: Setting) -> dict[Setting, int]:
        """The solution on the final mesh, plus what each other axis has added along its way."""
        guess = Counter({Setting(mesh=final.mesh): 1})
        for axis, level in zip(AXES[1:], final[1:]):
            if level < len(tried := self._tried[axis]):
                guess[tried[level]] += 1
                guess[tried[0]] -= 1
        return {setting: sign for setting, sign in guess.items() if sign}

    def _read(self, setting: Setting, guess: dict[Setting, int]) -> Reading:
        if setting not in self._readings:
            solution, price = self._solve(setting, guess), price_of(self._levels, setting)
            self._slowness = max(solution.sweeps / price.sweeps, 1.0)
            self._spent += self._slowness * price.seconds
            self._readings[setting] = Reading(solution, self._probes)
        reading = self._readings[setting]
        if reading.solution.coupling < 1:
            raise _Ended(
                self._status_at_pole() if reading.enhancement > _ENHANCED else "not converged", setting
            )
        return reading

    def _status_at_pole(self) -> str:
        """The parquet solution orders in three dimensions only. A flow with few loops can diverge in any."""
        levels = self._levels
        if levels.method.loops != "converged" or (levels.model.dimension == 3 and not levels.is_finite):
            return "diverged"
        return "not converged" if levels.is_finite else "mesh limit"

    def _growth(self, tried: list[Setting]) -> float:
        """The power of the side with which a strongly enhanced χ has grown from the last mesh but one."""
        if len(tried) < 2 or self._readings[tried[-1]].enhancement < _ENHANCED:
            return 0.0
        before, last = (self._readings[each].enhancement for each in tried[-2:])
        smaller, larger = (self._levels.mesh(each).size for each in tried[-2:])
        return self._levels.model.dimension * log(last / before) / log(larger / smaller)

    def _seconds(self, setting: Setting) -> float:
        return 0.0 if setting in self._readings else self._slowness * price_of(self._levels, setting).seconds

    def _affords(self, setting: Setting, share: float) -> bool:
        fits = price_of(self._levels, setting).bytes <= self._levels.method.memory_mb * 2**20
        return setting in self._readings or (
            fits and self._spent + self._seconds(setting) <= share * self._budget
        )

    def _worst(self, errors: Errors) -> float:
        return self._readings[Setting()].worst(errors)
