"""`mesh: auto` with a given `bond_length`: only the meshes grow. The bonds' error is estimated last."""

from math import inf, log

from frgcore.flow.coarse import CoarseFlow
from frgcore.flow.refinement import Refinement
from frgcore.flow.trust import (
    SLOWEST_ORDER,
    USUAL_ORDER,
    Outcome,
    Trust,
    error_of_drift,
    integration_error,
    mesh_error,
    with_longer_bonds,
)
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.search.search import Peak


class GivenBonds(Refinement[Contest]):
    def contest(self, coarse: CoarseFlow) -> Contest:
        return Contest(coarse.track, self.journal.peaks, self.policy, cooper=True)

    def starts_new_search(self, coarse: CoarseFlow, contest: Contest, outcome: Outcome) -> bool:
        has_moved = abs(self.journal.rise_since_search(outcome)) > self.policy.moved
        if has_moved and self.journal.search_was_cut_off:
            self.journal.search_again(None, (1.0, 1.0), [])
            return True
        return False

    def on_coarser(self, coarser: CoarseFlow, contest: Contest, outcome: Outcome) -> Outcome:
        lowest = max(self.journal.floor, self.policy.depth_of_second_flow * outcome.scale)
        return coarser.outcome(contest.variant(coarser.track, contest.peaks), lowest)

    def with_evidence(self, coarse: CoarseFlow, contest: Contest, outcome: Outcome) -> Outcome:
        return outcome

    def rivals(self, contest: Contest, outcome: Outcome) -> list[Peak]:
        return self.journal.peaks

    def has_converged(self, contest: Contest, outcomes: list[Outcome]) -> bool:
        """The first two meshes may agree by accident, on a peak that is too sharp for either."""
        is_sharp = outcomes[-1].scale < self.policy.sharp * self.problem.model.energy_unit()
        may_be_by_accident = len(outcomes) == 2 and outcomes[-1].diverged and is_sharp
        return self.disagreeing(outcomes) is None and not may_be_by_accident

    def disagreeing(self, outcomes: list[Outcome]) -> Outcome | None:
        *_, coarser, finer = outcomes
        depth = log(self.problem.model.energy_unit() / finer.scale) / self.policy.sensitive
        if depth <= 1:
            agree = mesh_error(coarser, finer, USUAL_ORDER) <= self.policy.mesh_tolerance
        else:
            agree = mesh_error(coarser, finer, SLOWEST_ORDER) <= self.policy.mesh_tolerance * depth**2
        return None if agree else coarser

    def trust(self, coarse: CoarseFlow, contest: Contest, outcomes: list[Outcome]) -> Trust:
        """The bonds are meant as they are given: another order on longer ones contests nothing."""
        *_, coarser, last = outcomes
        trust, scale = Trust(q_checked=True), last.scale
        if last.leader is None:
            return trust
        trust.contested = contest.flips_with_threshold(scale)
        if coarser.leader:
            trust.contested |= not contest.same_order(last.leader, coarser.leader)
        strengths = contest.strengths(scale)
        least = self.policy.rival * max(strengths)
        rivals = [peak for peak, each in zip(contest.peaks, strengths) if each >= least]
        trust.errors["integration"] = integration_error(self.problem.flow.tolerance)
        trust.errors["mesh"] = mesh_error(coarser, last, SLOWEST_ORDER) if coarser.diverged else inf
        if coarse.tape.drifts_at(scale):
            trust.errors["crosstalk"] = error_of_drift(contest.variant(coarse.track, rivals), scale)
        trust.errors["bonds"] = with_longer_bonds(contest, rivals, last.leader, scale, coarse.crossing)
        if self.problem.method.accuracy:
            trust.shortfall = self.shortfall(trust)
        return trust
