"""From the riders of a finished contest to what a result keeps of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.channels import CHANNELS, C, D, P
from frgcore.solvers.peaks import Peaks
from frgcore.solvers.propagators.matsubara import poles_for
from frgcore.solvers.riders.branches import Branch
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.track import Track
from frgcore.solvers.search.search import Peak

_MOST_PEAKS = 6
_NEAR_THE_END = (1.15, 1.04)  # of the final scale: further rows of the history, which is steep there


class _Ride(NamedTuple):
    """The pairing channel, or the particle-hole ones, at one momentum, followed down to `last`."""

    rider: Riders
    channels: list[int]
    last: float

    def loop_sum(self, frequencies: NDArray, weights: NDArray) -> NDArray:
        """Σ_j w_j L_sharp(ω_j) between the bonds, (M, M)."""
        return self.rider.matrices(self.rider.sharp_sum(frequencies, weights))[0, 0]


def final_peaks(contest: Contest, scale: float, resting: float) -> tuple[Peaks, dict[str, NDArray]]:
    """All channels at the strongest peaks and at q = 0, and their history down to `scale`.

    A channel flows no lower than where its peak was left behind, or than `resting` where it has none.
    """
    track = contest.track
    peaks = [contest.peaks[index] for index in np.argsort(contest.strengths(scale), kind="stable")[::-1]]
    momenta, size = _kept_momenta(peaks, track.model.dimension), len(track.crosstalk.bonds)
    mirrored = track.tape.solver.equations.mirrored
    history = _History(track, contest.branches, scale)
    own, whole = np.zeros((2, len(momenta), len(CHANNELS), size, size), complex)
    susceptibilities = np.zeros((len(momenta), 2, size, size), complex)
    for row, q in enumerate(momenta):
        pairs = _ride(contest, [P], q, scale, resting)
        holes = _ride(contest, [C] if mirrored else [C, D], q, scale, resting)
        for ride in (pairs, holes):
            own[row, ride.channels] = ride.rider.matrices(ride.rider.own(ride.last))[0]
            whole[row, ride.channels] = ride.rider.matrices(ride.rider.whole(ride.last))[0]
            history.add(ride)
        susceptibilities[row, 0] = pairs.loop_sum(*poles_for(track.propagator, pairs.last))
        susceptibilities[row, 1] = -holes.loop_sum(*poles_for(track.propagator, holes.last))
        if row == 0:  # ω L_pp(q = 0, ω), at the last scale and at twice that
            frequencies = np.array([[pairs.last], [2 * pairs.last]])
            cooper = np.array([pairs.loop_sum(each, each) for each in frequencies])
    if mirrored:
        own[:, D], whole[:, D] = -own[:, C], -whole[:, C]
    bonds = track.crosstalk.bonds
    found = Peaks(np.array(momenta), own, whole, susceptibilities, cooper, bonds, bonds.lengths.max())
    return found, history.columns(mirrored)


def _kept_momenta(peaks: list[Peak], dimension: int) -> list[tuple[float, ...]]:
    """q = 0, then each branch's strongest peak, then the others. `peaks` has the strongest first."""
    strongest_of_branch = {peak.branch: peak for peak in reversed(peaks)}.values()
    momenta = [(0.0,) * dimension, *(peak.q for peak in [*strongest_of_branch, *peaks])]
    return list(dict.fromkeys(momenta))[:_MOST_PEAKS]


def _ride(contest: Contest, channels: list[int], q: tuple[float, ...], scale: float, resting: float) -> _Ride:
    track, pairing = contest.track, P in channels
    here = [
        peak for peak in contest.peaks if peak.q == q and contest.branches[peak.branch].pairing == pairing
    ]
    lowest = max(scale, min((peak.last_scale for peak in here), default=resting))
    rider = Riders(track, channels, np.array([q]), remember=True)
    stopped = rider.crossing(contest.policy.bystander_limit * track.flow.diverge_at, lowest)
    return _Ride(rider, channels, lowest if stopped is None else stopped)


class _History:
    """Each channel's largest element and each branch's leading eigenvalue, over all rides, scale by scale."""

    def __init__(self, track: Track, branches: list[Branch], final_scale: float) -> None:
        scales = track.stops(final_scale) or [final_scale]
        near = [final_scale * factor for factor in _NEAR_THE_END if final_scale * factor < scales[0]]
        self._scales = sorted({*scales, *near}, reverse=True)
        self._maxima = np.zeros((len(self._scales), len(CHANNELS)))
        self._eigenvalues = {branch: np.full(len(self._scales), -np.inf) for branch in branches}

    def add(self, ride: _Ride) -> None:
        trail = [ride.rider.own(max(scale, ride.last)) for scale in self._scales]
        largest = [ride.rider.largest(phi)[0] for phi in trail]
        self._maxima[:, ride.channels] = np.maximum(self._maxima[:, ride.channels], largest)
        for branch, known in self._eigenvalues.items():
            if set(branch.channels) <= set(ride.channels):
                blocks = np.concatenate(trail)[:, :, [ride.channels.index(each) for each in branch.channels]]
                np.maximum(known, branch.strengths(blocks), out=known)

    def columns(self, mirrored: bool) -> dict[str, NDArray]:
        """If the channels are `mirrored`, D has not ridden and is −C."""
        maxima = self._maxima[:, [P, C, C]] if mirrored else self._maxima
        columns = {"scale": np.array(self._scales), "vertex_max": maxima.max(axis=1)}
        columns |= {f"{name}_max": maxima[:, channel] for channel, name in enumerate(CHANNELS)}
        return columns | {branch.column: values for branch, values in self._eigenvalues.items()}
