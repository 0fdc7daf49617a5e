"""What one tier of `mesh: auto` hands to the next. With the present coarse flow, a checkpoint holds it."""

import logging
from math import isnan, log, nan

import numpy as np
from numpy.typing import NDArray

from frgcore.flow.coarse import CoarseFlow, CoarseFlows
from frgcore.flow.interface import Pause
from frgcore.flow.state import Notes, State
from frgcore.flow.trust import Outcome
from frgcore.solvers.checks import energy_unit
from frgcore.solvers.coarse.tiers import Tier
from frgcore.solvers.riders.branches import flowing_branches
from frgcore.solvers.riders.contest import Leader
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.search.search import Goal, Peak, SearchState

logger = logging.getLogger("frgcore")


class Journal:
    """The state of the method, apart from its coarse flow.

    Attributes:
        resting: The scale below which a channel with no peak at some q stands still there.
        outcomes: Of all tiers before the present one; empty until the search's has ended.
        search: The last one, or that which is under way. Its riders have the `gains`.
        is_fresh: Whether that search has seen the present tier as well as one can.
        peaks: Those of the next contest.
    """

    def __init__(self, flows: CoarseFlows, pause: Pause, resumed: State | None) -> None:
        self.flows, self.problem, self._pause = flows, flows.problem, pause
        unit, tiers = energy_unit(self.problem.model, self.problem.method), flows.tiers
        self.goal, self.resting = _goal_of(flows, unit), self.problem.policy.resting * unit
        self.outcomes: list[Outcome] = []
        self.search: SearchState | None = None
        self.gains, self.is_fresh, self.peaks = (1.0, 1.0), tiers.first.long is None, list[Peak]()
        self._resumed: State | None = None
        if resumed and resumed.notes:
            self._resumed = resumed
            self._restore(resumed.notes)
        elif resumed:
            logger.warning("warning: the checkpoint holds no tape, and the flow starts afresh.")

    @property
    def floor(self) -> float:
        """The lowest scale down to which all that can diverge is known."""
        return self.goal.floor if self.search and self.search.cut_short else self.goal.end

    @property
    def searched_to(self) -> float:
        """The scale at which the last search has located its peaks."""
        return max(self.search.ceiling if self.search else 0.0, self.floor)

    @property
    def search_was_cut_off(self) -> bool:
        """Whether it ended with a peak that had not been left behind."""
        peaks = self.search.contenders(self.problem.policy) if self.search else []
        return not all(peak.last_scale for peak in peaks)

    def rise_since_search(self, outcome: Outcome) -> float:
        """In ln Λ."""
        return log(outcome.scale / self.searched_to)

    def tiers_left(self) -> list[Tier]:
        tiers = self.flows.tiers
        return tiers.all[max(len(tiers.coarser), len(self.outcomes)) :]

    def move_on(self, outcomes: list[Outcome], peaks: list[Peak]) -> None:
        self.outcomes, self.peaks, self.is_fresh = outcomes, peaks, False

    def search_again(self, start: SearchState | None, gains: tuple[float, float], peaks: list[Peak]) -> None:
        """From this start, or from new seeds. The `peaks` stay in the contest, beside those it finds."""
        self.search, self.gains, self.is_fresh, self.peaks = start, gains, True, peaks

    def start_or_resume(self, tier: Tier) -> CoarseFlow:
        coarse = self.flows.start(tier, self._keep)
        if self._resumed:
            coarse.resume(self._resumed)
            self._resumed = None
        return coarse

    def _keep(self, state: State, tape: Tape) -> None:
        def notes() -> Notes:
            found = {"search": self.search.arrays()} if self.search else {}
            found |= {f"outcome{index}": self._arrays(each) for index, each in enumerate(self.outcomes)}
            found["contest"] = SearchState(self.peaks).arrays()
            found["contest"] |= {"gains": np.array(self.gains), "is_fresh": np.array([self.is_fresh])}
            return found | {"tape": tape.arrays()}

        depth = (self.search.level if self.search else 0) + self.is_fresh * self.problem.policy.finest_level
        self._pause(state, notes, (len(self.outcomes), state.steps, depth))

    def _restore(self, notes: Notes) -> None:
        if "search" in notes:
            self.search = SearchState.restore(notes["search"])
        if "contest" not in notes:
            self._restore_version_3(notes["meshes"]["scales"].tolist())
            return
        contest, tiers = notes["contest"], self.flows.tiers.all
        self.peaks, self.is_fresh = SearchState.restore(contest).followed, bool(contest["is_fresh"][0])
        self.gains = tuple(contest["gains"].tolist())
        stored = (notes.get(f"outcome{index}") for index in range(len(tiers)))
        self.outcomes = [self._outcome(tier, arrays) for tier, arrays in zip(tiers, stored) if arrays]

    def _restore_version_3(self, scales: list[float]) -> None:
        """It has given bonds, and of each earlier mesh only the scale."""
        if len(scales) > 1:
            self.outcomes = [
                Outcome.regular(tier.mesh, scale, self.problem.flow)
                if scale in (self.goal.end, self.goal.floor)
                else Outcome(tier.mesh, "diverged", scale)
                for tier, scale in zip(self.flows.tiers.all, scales)
            ]
        is_finished = self.search is not None and not self.search.followed
        self.is_fresh = not (self.outcomes and is_finished)
        self.peaks = self.search.contenders(self.problem.policy) if self.search and is_finished else []

    @staticmethod
    def _arrays(outcome: Outcome) -> dict[str, NDArray]:
        irrep, eigenvalue = outcome.tendency or ("", nan)
        numbers = [outcome.scale, outcome.with_shorter_bonds or nan, outcome.share, eigenvalue]
        arrays = {"numbers": np.array(numbers), "words": np.array([outcome.status, irrep], dtype=bytes)}
        if leader := outcome.leader:
            arrays |= {"peak": np.array([leader.peak.branch, *leader.peak.q]), "vectors": leader.vectors}
        return arrays

    def _outcome(self, tier: Tier, arrays: dict[str, NDArray]) -> Outcome:
        """Undoes `_arrays`."""
        scale, shorter, share, eigenvalue = arrays["numbers"].tolist()
        (status, irrep), leader = (each.decode() for each in arrays["words"]), None
        if "peak" in arrays:
            branch, *q = arrays["peak"].tolist()
            branches = flowing_branches(self.problem.model.spin, self.problem.method.channels)
            peak = Peak(int(branch), tuple(q))
            leader = Leader(branches[peak.branch], peak, tier.long or tier.bonds, arrays["vectors"])
        tendency = None if isnan(eigenvalue) else (irrep, eigenvalue)
        return Outcome(tier.mesh, status, scale, leader, None if isnan(shorter) else shorter, share, tendency)


def _goal_of(flows: CoarseFlows, unit: float) -> Goal:
    """Peaks other than pairing at q = 0 are followed down to a floor only, where lower loops are too dear."""
    model, flow = flows.problem.model, flows.problem.flow
    is_dear = model.dimension == 3 and model.orbitals > 1
    if model.leaves_out_zeros:  # else it goes on from a release that always had the floor
        is_dear = is_dear and not flows.have_moments
    floor = flows.problem.policy.floor_in_3d * unit if is_dear else 0.0
    return Goal(flow.diverge_at, flow.start, flow.stop, floor)
