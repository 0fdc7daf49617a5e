"""`mesh: auto` with automatic bonds: these grow with the mesh until the last tiers agree to the accuracy."""

from dataclasses import replace
from math import expm1, log

from frgcore.flow.coarse import CoarseFlow
from frgcore.flow.refinement import Refinement
from frgcore.flow.trust import (
    Outcome,
    Trust,
    error_of_drift,
    errors_of_tiers,
    integration_error,
    is_near_divergence,
)
from frgcore.solvers.coarse.tiers import GROWTH
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.long_contest import LongContest, pinned_peaks
from frgcore.solvers.riders.peak_search import PeakSearch
from frgcore.solvers.search.search import Peak


class LongBonds(Refinement[LongContest]):
    def contest(self, coarse: CoarseFlow) -> LongContest:
        """After a search, the pinned momenta join whatever it has found."""
        peaks = self.journal.peaks
        if self.journal.is_fresh or not self.journal.outcomes:
            peaks = peaks + pinned_peaks(coarse.track, peaks, self.journal.resting)
        return LongContest((coarse.track, coarse.medium, coarse.long), peaks, self.policy, self.journal.goal)

    def starts_new_search(self, coarse: CoarseFlow, contest: LongContest, outcome: Outcome) -> bool:
        """Its riders are made to diverge where the contest's do. The leader stays, whatever is found."""
        journal, rise = self.journal, self.journal.rise_since_search(outcome)
        left = [peak for peak in contest.peaks if peak.last_scale >= outcome.scale]
        riding = [peak for peak in contest.peaks if peak not in left and not contest.is_cooper(peak)]
        place_matters = set(riding) & set(contest.strong) or (rise < 0 and journal.search_was_cut_off)
        if abs(rise) <= self.policy.moved or not place_matters:
            return False
        start = None
        if riding and abs(rise) <= self.policy.moved_far:
            search = PeakSearch(coarse.track, journal.goal, self.policy, cooper=False)
            start = search.seeds_at(riding, max(outcome.scale, journal.searched_to))
        leader = [outcome.leader.peak] if outcome.leader else []
        journal.search_again(start, contest.gains_for(outcome.scale), left + leader)
        return True

    def on_coarser(self, coarser: CoarseFlow, contest: LongContest, outcome: Outcome) -> Outcome:
        variant = contest.variant(coarser.long, contest.strong)
        if outcome.diverged:  # below `stop` too, or a Λc just above it would have no error bar
            lowest = self.policy.depth_of_variant * outcome.scale
            floor = self.journal.goal.floor
            return coarser.outcome(variant, max(lowest, floor) if outcome.scale > floor else lowest)
        found = coarser.outcome(variant, outcome.scale)
        is_compared = coarser.tier is self.tiers.coarser[-1] and not found.diverged
        return _with_tendency(coarser, variant, found) if is_compared else found

    def with_evidence(self, coarse: CoarseFlow, contest: LongContest, outcome: Outcome) -> Outcome:
        if not outcome.diverged:
            return _with_tendency(coarse, contest, outcome)
        lowest = self.policy.depth_of_variant * outcome.scale
        return replace(outcome, with_shorter_bonds=coarse.crossing(contest.on_medium_bonds(), lowest))

    def rivals(self, contest: LongContest, outcome: Outcome) -> list[Peak]:
        """Each branch's strongest, and all that are not weak."""
        least = self.policy.rival * self.journal.goal.threshold
        ranked = sorted(zip(contest.strengths(outcome.scale), contest.peaks), key=lambda each: -each[0])
        strongest = {peak.branch: peak for _, peak in reversed(ranked)}.values()
        return [peak for strength, peak in ranked if strength >= least or peak in strongest]

    def has_converged(self, contest: LongContest, outcomes: list[Outcome]) -> bool:
        *_, before, last = outcomes
        if len(outcomes) <= len(self.tiers.coarser) + self.tiers.required:
            return False
        error = Trust(errors=self._errors(outcomes)).scale_error if last.diverged else _change(before, last)
        return error <= self.accuracy and not self._verdict_changes(contest, before, last)

    def disagreeing(self, outcomes: list[Outcome]) -> Outcome | None:
        """Fewer bonds often give another outcome. That makes the verdict contested, and no more."""
        return None

    def trust(self, coarse: CoarseFlow, contest: LongContest, outcomes: list[Outcome]) -> Trust:
        *_, before, last = outcomes
        trust = Trust(q_checked=True, contested=self._verdict_changes(contest, before, last))
        if not last.diverged:
            if (change := _change(before, last)) > self.accuracy:
                trust.shortfall = f"{self.missed}, as λ still moved by {change:.0%}. {self.tiers.limit}."
            return trust
        trust.contested |= contest.flips_with_threshold(last.scale)
        trust.errors = self._errors(outcomes)
        if coarse.tape.drifts_at(last.scale) and last.with_shorter_bonds:
            trust.errors["crosstalk"] = error_of_drift(contest.on_medium_bonds(), last.with_shorter_bonds)
        # If the error bar reaches below `stop`, further tiers may find no order at all.
        trust.contested |= last.scale < (1 + trust.scale_error) * self.problem.flow.stop
        trust.shortfall = self.shortfall(trust)
        return trust

    def _errors(self, outcomes: list[Outcome]) -> dict[str, float]:
        before, last = self.tiers.all[len(outcomes) - 2 : len(outcomes)]
        step = min(log(len(last.bonds) / len(before.bonds), GROWTH), 1.0) or 1.0  # or the bonds are the same
        return {"integration": integration_error(self.problem.flow.tolerance)} | errors_of_tiers(
            outcomes, step
        )

    def _verdict_changes(self, contest: Contest, before: Outcome, last: Outcome) -> bool:
        """Or, without an order, the tendency."""
        if before.leader and last.leader:
            return not contest.same_order(before.leader, last.leader)
        if before.diverged or last.diverged:
            return True
        irreps = {each.tendency[0] for each in (before, last) if each.tendency}
        return len(irreps) > 1 or is_near_divergence(before, last, self.policy)


def _with_tendency(coarse: CoarseFlow, contest: Contest, outcome: Outcome) -> Outcome:
    pairings, tendency = coarse.pairings(contest, outcome.scale), None
    if pairings and pairings.with_tail and pairings.eigenvalues[0]:
        tendency = pairings.irreps[0], float(pairings.eigenvalues[0])
    return replace(outcome, share=contest.share(outcome.scale), tendency=tendency)


def _change(before: Outcome, last: Outcome) -> float:
    """The relative one of the tendency's λ; 0 unless both have one."""
    return (
        expm1(abs(log(last.tendency[1] / before.tendency[1]))) if before.tendency and last.tendency else 0.0
    )
