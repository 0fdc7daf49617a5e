"""The default method, `mesh: auto`. docs/development.md has its picture, and the glossary its words.

A peak of the vertex is too narrow in q for any mesh, but the channels feed each other only at short
distances. So a flow on a coarse mesh records that crosstalk on a tape. Riders, which each carry one branch at
one q, read the tape and feed nothing back. So they can afford far longer bonds. The first rider to reach the
threshold gives Λc. The result keeps the riders' matrices, and `analysis/order.py` names their leading
eigenvector: that is the verdict.
"""

import logging
from dataclasses import replace
from math import nan

from frgcore.config.method import ACCURACY, Tufrg
from frgcore.flow.coarse import CoarseFlow, CoarseFlows
from frgcore.flow.given_bonds import GivenBonds
from frgcore.flow.interface import Ending, Pause, Problem, warn_of
from frgcore.flow.journal import Journal
from frgcore.flow.long_bonds import LongBonds
from frgcore.flow.refinement import Refinement
from frgcore.flow.state import State
from frgcore.flow.trust import Outcome, Trust, alarms
from frgcore.model.symmetry.sectors import idle_orbitals
from frgcore.solvers.interaction import truncations
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.final import final_peaks
from frgcore.solvers.riders.peak_search import PeakSearch

logger = logging.getLogger("frgcore")


def automatic_flow(problem: Problem[Tufrg], pause: Pause, resumed: State | None) -> Ending:
    """Coarse flow, search and contest, on ever finer tiers until they agree; then the error bar."""
    policy = problem.policy.for_accuracy((problem.method.accuracy or ACCURACY) / ACCURACY)
    propagator = problem.propagator.without(idle_orbitals(problem.model))
    flows = CoarseFlows(replace(problem, propagator=propagator, policy=policy))
    journal = Journal(flows, pause, resumed)
    refinement: Refinement = (LongBonds if problem.method.has_automatic_bonds else GivenBonds)(journal)
    for tier in journal.tiers_left():
        # 1. The coarse flow records the crosstalk, as far down as the next steps tell it to.
        coarse = journal.start_or_resume(tier)
        # 2. The search finds the peaks of each branch, unless there are those of the last tier.
        _search(coarse, journal)
        # 3. The contest tells at what scale the first of them diverges, and which leads there.
        contest, outcome = _first_to_diverge(coarse, refinement.contest(coarse), journal.floor)
        if not journal.is_fresh and refinement.starts_new_search(coarse, contest, outcome):
            _search(coarse, journal)
            contest, outcome = _first_to_diverge(coarse, refinement.contest(coarse), journal.floor)
        logger.info("%s: %s at Λ = %.6g", tier, outcome.status, outcome.scale)
        # 4. The tiers before this one must agree.
        before = journal.outcomes or [
            refinement.on_coarser(flows.start_beside(coarse, each, outcome), contest, outcome)
            for each in flows.tiers.coarser
        ]
        outcomes = [*before, refinement.with_evidence(coarse, contest, outcome)]
        if tier is flows.tiers.all[-1] or refinement.has_converged(contest, outcomes):
            break
        journal.move_on(outcomes, refinement.rivals(contest, outcome))

    # 5. The error bar comes from those tiers, and doubts from signs that any of this has failed.
    trust = refinement.trust(coarse, contest, outcomes)
    ending = _ending(journal, coarse, contest, outcome, trust)
    trust.doubts = alarms(
        outcome,
        disagreeing=refinement.disagreeing(outcomes),
        coarse_divergence=coarse.state.scale if coarse.diverged else None,
        largest=ending.columns["vertex_max"].max() / problem.flow.diverge_at,
        policy=policy,
    )
    warn_of(ending.warnings)
    return ending


def _search(coarse: CoarseFlow, journal: Journal) -> None:
    """From the coarse flow's maxima, or from where the journal has it. Its peaks join the journal's."""
    if journal.search and not journal.search.followed:
        return
    flow, policy = journal.problem.flow, journal.problem.policy
    search = PeakSearch(replace(coarse.track, gains=journal.gains), journal.goal, policy, cooper=True)
    if journal.search is None:
        sharpest = max(search.scale_of(policy.seed_level), flow.stop)
        coarse.reach(sharpest)
        journal.search = search.seeds_from(coarse.state_at(sharpest).rows.local)
    while not search.is_done(journal.search):
        coarse.pause()
        coarse.reach(search.next_scale(journal.search))
        search.step(journal.search)
    journal.search.finish()
    journal.peaks = [*journal.peaks, *journal.search.contenders(policy)]


def _first_to_diverge(coarse: CoarseFlow, contest: Contest, floor: float) -> tuple[Contest, Outcome]:
    """Also returns the contest as it stands once its leader has moved to a more symmetric momentum."""
    outcome = coarse.outcome(contest, floor)
    if not outcome.diverged:
        return contest, outcome
    coarse.reach((1 - contest.policy.same_scale) * outcome.scale)
    contest, scale = contest.preferring_symmetry(outcome.scale)
    return contest, replace(outcome, scale=scale, leader=contest.leader(scale))


def _ending(journal: Journal, coarse: CoarseFlow, contest: Contest, outcome: Outcome, trust: Trust) -> Ending:
    """The riders' matrices and history, and the coarse flow's vertex for the maps over the zone."""
    problem, scale, tier = journal.problem, outcome.scale, coarse.tier
    kept = journal.flows.tiers.first.bonds  # more would swell the file, and not show in any map
    peaks, columns = final_peaks(contest, kept, scale, journal.resting)
    if tier.long:  # the gap equation needs bonds that are too many to keep
        peaks = replace(peaks, pairings=coarse.pairings(contest, scale))
    return Ending(
        vertex=replace(coarse.vertex_at(scale).within(kept), peaks=peaks, model=problem.model),
        columns=columns,
        status=outcome.status,
        critical_scale=scale if outcome.diverged else nan,
        final_scale=scale,
        resolved_scale=scale if outcome.status == "mesh limit" else 0.0,
        warnings=truncations(problem.model, tier.mesh, tier.long or tier.bonds),
        trust=trust,
    )
