"""The default method, `mesh: auto`. docs/development.md has its picture, and the glossary its words.

A peak of the vertex is too narrow in q for any mesh, but the channels feed each other only at short
distances. So a flow on a coarse mesh records that crosstalk on a tape. Riders, which each carry one branch at
one q, read the tape and feed nothing back. So they can afford far longer bonds. The first rider to reach the
threshold gives Λc. The result keeps the riders' matrices, and `analysis/order.py` names their leading
eigenvector: that is the verdict.
"""

import logging
from dataclasses import replace
from math import log, nan

from frgcore.config.method import ACCURACY, Tufrg
from frgcore.flow.coarse import CoarseFlow, CoarseFlows
from frgcore.flow.convergence import convergence_of
from frgcore.flow.interface import Ending, Pause, Problem, warn_of
from frgcore.flow.journal import Journal
from frgcore.flow.state import State
from frgcore.flow.trust import Outcome, Trust, alarms
from frgcore.solvers.coarse.levels import Level
from frgcore.solvers.interaction import truncations
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.final import final_peaks
from frgcore.solvers.riders.long_contest import LongContest, pinned_peaks
from frgcore.solvers.riders.peak_search import PeakSearch
from frgcore.solvers.search.search import Peak

logger = logging.getLogger("frgcore")


def automatic_flow(problem: Problem[Tufrg], pause: Pause, resumed: State | None) -> Ending:
    """Coarse flow, search and contest, on ever finer levels until they agree; then the error bar."""
    policy = problem.policy.for_accuracy((problem.method.accuracy or ACCURACY) / ACCURACY)
    flows = CoarseFlows(replace(problem, policy=policy))
    journal, convergence = Journal(flows, pause, resumed), convergence_of(flows.problem, flows.levels)
    for level in journal.levels_left():
        # 1. The coarse flow records the crosstalk, as far down as the next steps tell it to.
        coarse = journal.start_or_resume(level)
        # 2. The search finds the peaks of each branch, unless there are those of the last level.
        _search(coarse, journal)
        # 3. The contest tells at what scale the first of them diverges, and which leads there.
        contest, outcome = _first_to_diverge(coarse, journal)
        if _peaks_have_moved(journal, contest, outcome):
            _search_again(coarse, journal, contest, outcome)
            contest, outcome = _first_to_diverge(coarse, journal)
        # 4. The levels before this one must agree.
        before = journal.outcomes or [
            _on_coarser(each, coarse, journal, contest, outcome) for each in flows.levels.coarser
        ]
        outcomes = [*before, _with_evidence(coarse, contest, outcome)]
        logger.info("%s: %s at Λ = %.6g", level, outcome.status, outcome.scale)
        if level is flows.levels.all[-1] or convergence.is_reached(contest, outcomes):
            break
        journal.move_on(outcomes, _rivals(journal, contest, outcome))

    # 5. The error bar comes from those levels, and doubts from signs that any of this has failed.
    trust = convergence.trust(coarse, contest, outcomes)
    ending = _ending(flows, coarse, contest, outcome, trust)
    trust.doubts = alarms(
        outcome,
        disagreeing=convergence.disagreeing(outcomes),
        coarse_divergence=coarse.state.scale if coarse.diverged else None,
        largest=ending.columns["vertex_max"].max() / problem.flow.diverge_at,
        policy=policy,
    )
    warn_of(ending.warnings)
    return ending


def _search(coarse: CoarseFlow, journal: Journal) -> None:
    """From the coarse flow's maxima, or from where a checkpoint left off. Its peaks join the journal's."""
    if journal.search and not journal.search.followed:
        return
    problem, policy = journal.problem, journal.problem.policy
    search = PeakSearch(replace(coarse.track, gains=journal.gains), journal.goal, policy, cooper=True)
    if journal.search is None:
        sharpest = max(search.scale_of(policy.seed_level), problem.flow.stop)
        coarse.reach(sharpest)
        journal.search = search.seeds_from(coarse.state_at(sharpest).rows.local)
    while not search.is_done(journal.search):
        coarse.pause()
        coarse.reach(search.next_scale(journal.search))
        search.step(journal.search)
    journal.search.finish()
    journal.peaks = [*journal.peaks, *journal.search.contenders(policy)]
    if coarse.level.long:
        journal.peaks += pinned_peaks(coarse.track, journal.peaks, _resting(problem))


def _resting(problem: Problem) -> float:
    """The scale below which a channel with no peak at some q stands still there."""
    return problem.policy.resting * problem.model.energy_unit()


def _first_to_diverge(coarse: CoarseFlow, journal: Journal) -> tuple[Contest, Outcome]:
    """Also returns the contest as it stands once its leader has moved to a more symmetric momentum."""
    policy, mesh = journal.problem.policy, coarse.level.mesh
    if coarse.level.long:
        contest: Contest = LongContest(
            (coarse.track, coarse.medium, coarse.long), journal.peaks, policy, journal.goal
        )
    else:
        contest = Contest(coarse.track, journal.peaks, policy, cooper=True)
    crossed = coarse.crossing(contest, journal.floor)
    if crossed is None:
        return contest, Outcome.regular(mesh, journal.floor, journal.problem.flow)
    coarse.reach((1 - policy.same_scale) * crossed)
    contest, scale = contest.preferring_symmetry(crossed)
    return contest, Outcome(mesh, "diverged", scale, contest.leader(scale))


def _peaks_have_moved(journal: Journal, contest: Contest, outcome: Outcome) -> bool:
    """Whether the search ended at another scale than this contest, with peaks whose place matters."""
    search, policy = journal.search, journal.problem.policy
    assert search
    rise = log(outcome.scale / journal.searched_to)
    if journal.is_fresh or abs(rise) <= policy.moved:
        return False
    was_cut_off = not all(peak.last_scale for peak in search.contenders(policy))
    if not isinstance(contest, LongContest):
        return was_cut_off
    riding = [p for p in contest.strong if p.last_scale < outcome.scale and not contest.is_cooper(p)]
    return bool(riding) or (rise < 0 and was_cut_off)


def _search_again(coarse: CoarseFlow, journal: Journal, contest: Contest, outcome: Outcome) -> None:
    """With riders that diverge where the contest's do. Its leader stays, whatever is found."""
    if not isinstance(contest, LongContest):
        journal.search_again(None, (1.0, 1.0), [])
    else:
        start, scales = None, (outcome.scale, journal.searched_to)
        if log(max(scales) / min(scales)) <= contest.policy.moved_far:
            riding = [p for p in contest.peaks if p.last_scale < outcome.scale and not contest.is_cooper(p)]
            start = PeakSearch(coarse.track, journal.goal, contest.policy, cooper=False).seeds_at(
                riding, max(scales)
            )
        kept = [
            p
            for p in contest.peaks
            if p.last_scale >= outcome.scale or (outcome.leader and p == outcome.leader.peak)
        ]
        journal.search_again(start, contest.gains_for(outcome.scale), kept)
    _search(coarse, journal)


def _rivals(journal: Journal, contest: Contest, outcome: Outcome) -> list[Peak]:
    """For the next level. On long bonds they are each branch's strongest, and all that are not weak."""
    if not isinstance(contest, LongContest):
        return journal.peaks
    least = contest.policy.rival * journal.goal.threshold
    ranked = sorted(zip(contest.strengths(outcome.scale), contest.peaks), key=lambda each: each[0])
    strongest = {peak.branch: peak for _, peak in ranked}.values()
    return [peak for strength, peak in reversed(ranked) if strength >= least or peak in strongest]


def _on_coarser(
    level: Level, coarse: CoarseFlow, journal: Journal, contest: Contest, outcome: Outcome
) -> Outcome:
    """Where the same peaks diverge on a level that is too coarse to search on."""
    coarser, policy = journal.flows.start(level, keep=lambda *_: coarse.pause()), contest.policy
    if not isinstance(contest, LongContest):
        variant = contest.variant(coarser.track, contest.peaks)
        lowest = max(journal.floor, policy.depth_of_second_flow * outcome.scale)
    else:  # below `stop` too, or a Λc just above it would have no error bar
        variant = contest.variant(coarser.long, contest.strong)
        lowest = (
            max(journal.goal.floor, policy.depth_of_variant * outcome.scale)
            if outcome.diverged
            else outcome.scale
        )
        lowest = min(lowest, outcome.scale)
    if crossed := coarser.crossing(variant, lowest):
        return Outcome(level.mesh, "diverged", crossed, variant.leader(crossed))
    regular = Outcome.regular(level.mesh, lowest, journal.problem.flow)
    is_compared = level is journal.flows.levels.coarser[-1] and not outcome.diverged
    return _with_evidence(coarser, variant, regular) if is_compared else regular


def _with_evidence(coarse: CoarseFlow, contest: Contest, outcome: Outcome) -> Outcome:
    """With what levels of automatic bonds are compared by."""
    if not coarse.level.long:
        return outcome
    if outcome.diverged and isinstance(contest, LongContest):
        shorter = coarse.crossing(contest.on_medium_bonds(), contest.policy.depth_of_variant * outcome.scale)
        return replace(outcome, with_shorter_bonds=shorter)
    pairings, tendency = coarse.pairings(contest, outcome.scale), None
    if pairings and pairings.with_tail and pairings.eigenvalues[0]:
        tendency = pairings.irreps[0], float(pairings.eigenvalues[0])
    return replace(outcome, share=contest.share(outcome.scale), tendency=tendency)


def _ending(
    flows: CoarseFlows, coarse: CoarseFlow, contest: Contest, outcome: Outcome, trust: Trust
) -> Ending:
    """The riders' matrices and history, and the coarse flow's vertex for the maps over the zone."""
    problem, scale, level = flows.problem, outcome.scale, coarse.level
    kept = flows.levels.first.bonds  # more would swell the file, and not show in any map
    peaks, columns = final_peaks(contest, kept, scale, _resting(problem))
    if level.long:  # the gap equation needs bonds that are too many to keep
        peaks = replace(peaks, pairings=coarse.pairings(contest, scale))
    return Ending(
        vertex=replace(coarse.vertex_at(scale).within(kept), peaks=peaks),
        columns=columns,
        status=outcome.status,
        critical_scale=scale if outcome.diverged else nan,
        final_scale=scale,
        resolved_scale=scale if outcome.status == "mesh limit" else 0.0,
        warnings=truncations(problem.model, level.mesh, level.long or level.bonds),
        trust=trust,
    )
