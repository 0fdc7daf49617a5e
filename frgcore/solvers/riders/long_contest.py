"""The contest on long bonds.

A rider's time grows as the cube of its bonds. So every peak sets out with medium ones, and starts again with
long ones once it is strong. The search has seen short bonds only. So the pinned momenta take part whatever it
found there, and no peak is left behind before its growth on medium bonds agrees.
"""

from dataclasses import replace
from math import exp, log2

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.pinned import is_pinned, pinned_momenta
from frgcore.parallel import world
from frgcore.solvers.policy import Policy
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.track import Track
from frgcore.solvers.search.search import Goal, Peak, can_reach_threshold

_REPRIEVE = 4  # the factor in Λ by which a peak that may still diverge goes on, before it is judged again
_MOST_GAIN, _BISECTIONS = 0.4, 7  # in its logarithm, which is then known to 0.3%
_SAME_MOMENTUM = 1e-9  # reduced

_Place = tuple[bool, tuple[float, ...]]  # whether pairs ride there, or particles and holes; and q


def pinned_peaks(track: Track, known: list[Peak], last_scale: float) -> list[Peak]:
    """One for each branch and each star of pinned momenta that is not `known`, to be judged at this scale."""
    group, momenta, chosen = track.tape.solver.group, [peak.q for peak in known], []
    for q in pinned_momenta(track.model.lattice):
        star = np.array([group.turned(g, q) for g in range(len(group))])
        # A known momentum stands for its star, so that the branches there share their rider.
        momenta.append(tuple(q.tolist()))
        distances = abs((star - np.array(momenta)[:, None] + 0.5) % 1 - 0.5).max(axis=2).min(axis=1)
        chosen.append(momenta[(distances < _SAME_MOMENTUM).argmax()])
    taken, last_scale = {(peak.branch, peak.q) for peak in known}, min(last_scale, track.flow.start)
    places = [(branch, q) for branch in range(len(track.branches)) for q in dict.fromkeys(chosen)]
    return [Peak(branch, q, last_scale=last_scale) for branch, q in places if (branch, q) not in taken]


class LongContest(Contest):
    """On a flow's `tracks` with short, medium and long bonds, towards the `goal` of the search.

    The spin and the charge at one momentum share their rider.
    """

    def __init__(
        self, tracks: tuple[Track, Track, Track], peaks: list[Peak], policy: Policy, goal: Goal
    ) -> None:
        self._short, self._medium, long = tracks
        super().__init__(long, peaks, policy, cooper=True)
        self._goal = goal
        self._on_medium: dict[_Place, Riders] = {}
        self._on_long: dict[_Place, Riders] = {}
        self._judged: set[Peak] = set()
        for peak in filter(self.is_cooper, self.peaks):  # its gap may need any length
            self._promote(peak)

    @property
    def strong(self) -> list[Peak]:
        """Those that ride with long bonds."""
        return [peak for peak in self.peaks if self._place(peak) in self._on_long]

    def on_medium_bonds(self) -> Contest:
        """Among the strong peaks, on the riders that they set out with."""
        contest = self.variant(self._medium, self.strong)
        for peak in self.strong:
            if rider := self._on_medium.get(self._place(peak)):
                contest._riders[peak.branch, peak.q] = rider
        return contest

    def crossing_above(self, stop: float, share: float = 1.0) -> float | None:
        self.peaks = [self._followed_to(stop, peak) for peak in self.peaks]
        return super().crossing_above(stop, share)

    def rider(self, peak: Peak) -> Riders:
        place = self._place(peak)
        if place not in self._on_long and place not in self._on_medium:
            self._on_medium[place] = self._new_rider(self._medium, place)
        return self._on_long.get(place) or self._on_medium[place]

    def whole_rider(self, pairing: bool, q: tuple[float, ...], scale: float) -> Riders:
        """Where there is no peak, short bonds do as long as all is weak."""
        place = pairing, q
        peaks = [Peak(index, q) for index, branch in enumerate(self.branches) if branch.pairing == pairing]
        if place not in self._on_long and place not in self._on_medium:
            short = self._new_rider(self._short, place)
            if not any(self._is_strong(short, peak, scale) for peak in peaks):
                return short
            self._promote(peaks[0])
        return self._on_long.get(place) or self._on_medium[place]

    def strength_on_the_way(self, peak: Peak, scale: float) -> float:
        self._promote_if_strong(peak, max(scale, peak.last_scale))
        return super().strength_on_the_way(peak, scale)

    def gains_for(self, scale: float) -> tuple[float, float]:
        """The `Track.gains` with which the strongest peak on short bonds is as strong at this scale as ours.

        A peak's place is that of its loop, which short bonds give well, and it moves with Λ. So with these
        gains a search on short bonds finds the momenta that diverge on long ones.
        """
        return self._gain(True, scale), self._gain(False, scale)

    def _gain(self, pairing: bool, scale: float) -> float:
        peaks = [p for p in self.peaks if self.branches[p.branch].pairing == pairing and p.last_scale < scale]
        if not peaks:
            return 1.0
        aim, low, high = max(self._strength(peak, scale) for peak in peaks), -_MOST_GAIN, _MOST_GAIN
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            trial = Contest(replace(self._short, gains=(exp(middle),) * 2), peaks, self.policy, cooper=False)
            is_too_strong = any(trial.strength_on_the_way(peak, scale) > aim for peak in peaks)
            low, high = (low, middle) if is_too_strong else (middle, high)
        return exp((low + high) / 2)

    def _strengths_at(self, peak: Peak, momenta: NDArray, scale: float) -> NDArray:
        """Each star of pinned momenta has taken part already, and only a strong one can be as good."""
        others = [replace(peak, q=tuple(q), last_scale=0.0) for q in momenta.tolist()]
        is_new = ~is_pinned(self.track.model.lattice, momenta)
        tried = [new or self._place(each) in self._on_long for each, new in zip(others, is_new)]
        return np.array(
            [self.strength_on_the_way(each, scale) if t else -np.inf for each, t in zip(others, tried)]
        )

    def _followed_to(self, stop: float, peak: Peak) -> Peak:
        """The peak, with a lower `last_scale` if it must not be left there."""
        while peak.last_scale > max(stop, self._goal.floor) and peak not in self._judged:
            self._promote_if_strong(peak, peak.last_scale)
            if self._may_diverge(peak):
                peak = replace(peak, last_scale=max(peak.last_scale / _REPRIEVE, self._goal.floor))
            else:
                self._judged.add(peak)
        self._promote_if_strong(peak, max(stop, peak.last_scale))
        return peak

    def _may_diverge(self, peak: Peak) -> bool:
        branch, rider, scale, goal = self.branches[peak.branch], self.rider(peak), peak.last_scale, self._goal
        if rider.crossing(goal.threshold, scale):
            return True
        elements = branch.elements(rider.elements(self._own(peak, scale)))
        share = world().broadcast(rider.sizes(elements)[0] / goal.threshold)
        prospects = branch.part_of(rider.prospects(scale)[:, 0], rider.channels)
        growth = branch.growth(prospects, rider.loops(scale, 2 * scale, 4 * scale)[0])
        return can_reach_threshold(share, growth, log2(scale / goal.end), self.policy, on_peak=True)

    def _promote_if_strong(self, peak: Peak, scale: float) -> None:
        if self._place(peak) not in self._on_long and self._is_strong(self.rider(peak), peak, scale):
            self._promote(peak)

    def _is_strong(self, rider: Riders, peak: Peak, scale: float) -> bool:
        if rider.crossing(self._goal.threshold, scale):
            return True
        least, branch = self.policy.strong * self._goal.threshold, self.branches[peak.branch]
        own = branch.part_of(rider.own(min(scale, self._goal.start)), rider.channels)
        could_be = np.linalg.norm(branch.matrices(own)) >= least  # no eigenvalue is larger than the norm
        return world().broadcast(bool(could_be and branch.strengths(own)[0] >= least))

    def _promote(self, peak: Peak) -> None:
        self._on_long[self._place(peak)] = self._new_rider(self.track, self._place(peak))

    def _place(self, peak: Peak) -> _Place:
        return self.branches[peak.branch].pairing, peak.q

    @staticmethod
    def _new_rider(track: Track, place: _Place) -> Riders:
        pairing, q = place
        return Riders(track, track.channels_of(pairing), np.array([q]), remember=True)
