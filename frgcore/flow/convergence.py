"""When the levels of `mesh: auto` agree well enough, and what they leave in doubt.

With automatic bonds the error comes from the last three levels, and they go on until it is below the accuracy.
With given bonds only the meshes are compared, and the error of the bonds is estimated once, at the end.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf, log, log1p
from typing import Protocol

from frgcore.config.method import ACCURACY, Tufrg
from frgcore.flow.coarse import CoarseFlow
from frgcore.flow.interface import Problem
from frgcore.flow.trust import (
    SLOWEST_ORDER,
    USUAL_ORDER,
    Outcome,
    Trust,
    error_of_drift,
    errors_of_levels,
    integration_error,
    is_near_divergence,
    mesh_error,
    with_longer_bonds,
)
from frgcore.solvers.coarse.levels import Levels
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.long_contest import LongContest


class Convergence(Protocol):
    """`outcomes` are those of all levels so far, and the `contest` is the last one's."""

    def is_reached(self, contest: Contest, outcomes: list[Outcome]) -> bool: ...

    def trust(self, coarse: CoarseFlow, contest: Contest, outcomes: list[Outcome]) -> Trust: ...

    def disagreeing(self, outcomes: list[Outcome]) -> Outcome | None:
        """The last but one, if it is a reason to doubt the last."""


def convergence_of(problem: Problem[Tufrg], levels: Levels) -> Convergence:
    kind: Callable[..., Convergence] = _OfBonds if levels.first.long else _OfMeshes
    return kind(problem, levels)


class _OfBonds:
    def __init__(self, problem: Problem[Tufrg], levels: Levels) -> None:
        self._problem, self._levels, self._accuracy = problem, levels, problem.method.accuracy or ACCURACY

    def is_reached(self, contest: Contest, outcomes: list[Outcome]) -> bool:
        *_, before, last = outcomes
        if len(outcomes) <= len(self._levels.coarser) + self._levels.required:
            return False
        if self._changes(contest, before, last):
            return False
        if last.diverged:
            return Trust(errors=self._errors(outcomes)).scale_error <= self._accuracy
        return _change_of_tendency(before, last) <= log1p(self._accuracy)

    def trust(self, coarse: CoarseFlow, contest: Contest, outcomes: list[Outcome]) -> Trust:
        assert isinstance(contest, LongContest)
        *_, before, last = outcomes
        trust = Trust(q_checked=True, contested=self._changes(contest, before, last))
        if not last.diverged:
            if (change := _change_of_tendency(before, last)) > log1p(self._accuracy):
                trust.shortfall = self._shortfall(f"the tendency's λ still moved by {change:.0%}")
            return trust
        trust.contested |= contest.flips_with_threshold(last.scale)
        trust.errors = self._errors(outcomes)
        if coarse.tape.drifts_at(last.scale) and last.with_shorter_bonds:
            trust.errors["crosstalk"] = error_of_drift(contest.on_medium_bonds(), last.with_shorter_bonds)
        if trust.scale_error > self._accuracy:
            largest = max(trust.errors, key=trust.errors.__getitem__)
            trust.shortfall = self._shortfall("the error of Λc is larger", largest)
        return trust

    def disagreeing(self, outcomes: list[Outcome]) -> Outcome | None:
        """Fewer bonds often give another outcome. That makes the verdict contested, and no more."""
        return None

    def _errors(self, outcomes: list[Outcome]) -> dict[str, float]:
        return {"integration": integration_error(self._problem.flow.tolerance)} | errors_of_levels(outcomes)

    def _changes(self, contest: Contest, before: Outcome, last: Outcome) -> bool:
        """Whether the last two levels differ in their verdict, or in their tendency."""
        if before.leader and last.leader:
            return not contest.same_order(before.leader, last.leader)
        if before.diverged or last.diverged:
            return True
        irreps = {each.tendency[0] for each in (before, last) if each.tendency}
        return len(irreps) > 1 or is_near_divergence(before, last, self._problem.policy)

    def _shortfall(self, finding: str, largest_part: str = "") -> str:
        causes = {
            "integration": "most of it is the integration's; lower flow.tolerance",
            "crosstalk": "most of it comes from the end of the coarse flow, which no setting lowers",
        }
        cause = causes.get(largest_part, self._levels.limit)
        return f"method.accuracy: {100 * self._accuracy:g}% was not reached, and {finding}: {cause}."


def _change_of_tendency(before: Outcome, last: Outcome) -> float:
    """|Δ ln λ|, or 0 unless both have one."""
    return abs(log(last.tendency[1] / before.tendency[1])) if before.tendency and last.tendency else 0.0


class _OfMeshes:
    def __init__(self, problem: Problem[Tufrg], levels: Levels) -> None:
        self._problem, self._levels = problem, levels

    def is_reached(self, contest: Contest, outcomes: list[Outcome]) -> bool:
        """The first two meshes may agree by accident, on a peak that is too sharp for either."""
        is_sharp = outcomes[-1].scale < self._problem.policy.sharp * self._problem.model.energy_unit()
        may_be_by_accident = len(outcomes) == 2 and outcomes[-1].diverged and is_sharp
        return self.disagreeing(outcomes) is None and not may_be_by_accident

    def disagreeing(self, outcomes: list[Outcome]) -> Outcome | None:
        *_, coarser, finer = outcomes
        policy = self._problem.policy
        depth = log(self._problem.model.energy_unit() / finer.scale) / policy.sensitive
        if depth <= 1:
            agree = mesh_error(coarser, finer, USUAL_ORDER) <= policy.mesh_tolerance
        else:
            agree = mesh_error(coarser, finer, SLOWEST_ORDER) <= policy.mesh_tolerance * depth**2
        return None if agree else coarser

    def trust(self, coarse: CoarseFlow, contest: Contest, outcomes: list[Outcome]) -> Trust:
        """Bonds that the user gives are meant as they are: another order on longer ones contests nothing."""
        *_, coarser, last = outcomes
        trust, scale, policy = Trust(q_checked=True), last.scale, contest.policy
        if last.leader is None:
            return trust
        trust.contested = contest.flips_with_threshold(scale)
        if coarser.leader:
            trust.contested |= not contest.same_order(last.leader, coarser.leader)
        strengths = contest.strengths(scale)
        rivals = [
            peak for peak, each in zip(contest.peaks, strengths) if each >= policy.rival * max(strengths)
        ]
        trust.errors["integration"] = integration_error(self._problem.flow.tolerance)
        trust.errors["mesh"] = mesh_error(coarser, last, SLOWEST_ORDER) if coarser.diverged else inf
        if coarse.tape.drifts_at(scale):
            trust.errors["crosstalk"] = error_of_drift(contest.variant(coarse.track, rivals), scale)
        trust.errors["bonds"] = with_longer_bonds(contest, rivals, last.leader, scale, coarse.crossing)
        if (accuracy := self._problem.method.accuracy) and trust.scale_error > accuracy:
            trust = replace(
                trust,
                shortfall=f"method.accuracy: {100 * accuracy:g}% was not reached: {self._levels.limit}.",
            )
        return trust
