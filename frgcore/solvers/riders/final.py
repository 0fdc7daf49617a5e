"""From the riders of a finished contest to what a result keeps of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.model.shells import shell_numbers
from frgcore.parallel import world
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


class Ride(NamedTuple):
    """The pairing channel, or the particle-hole ones, at one momentum, followed down to `last`."""

    rider: Riders
    last: float

    def between(self, bonds: Bonds, blocks: NDArray) -> NDArray:
        """Some blocks of the rider as matrices (channel, M, M), with zeros for bonds that it lacks."""
        places = bonds.among(self.rider.track.crosstalk.bonds)
        matrices = self.rider.matrices(blocks)[0][:, places[:, None], places]
        return matrices * np.outer(places >= 0, places >= 0)

    def loop_sum(self, bonds: Bonds, frequencies: NDArray, weights: NDArray) -> NDArray:
        """Σ_j w_j L_sharp(ω_j), (M, M)."""
        return self.between(bonds, self.rider.sharp_sum(frequencies, weights))[0]

    def density(self, bonds: Bonds, frequency: float) -> NDArray:
        """ω L(ω), which for pairs at rest is the density of states."""
        return self.loop_sum(bonds, np.array([frequency]), np.array([frequency]))


def final_peaks(
    contest: Contest, fewest: Bonds, scale: float, resting: float
) -> tuple[Peaks, dict[str, NDArray]]:
    """All channels at the strongest peaks and at q = 0, and their history down to `scale`.

    A channel flows no lower than where its peak was left behind, or than `resting` where it has none.
    """
    track = contest.track
    peaks = [contest.peaks[index] for index in np.argsort(contest.strengths(scale), kind="stable")[::-1]]
    momenta = _kept_momenta(peaks, track.model.dimension)
    bonds = _kept_bonds(contest, fewest, scale)
    mirrored, size = track.tape.solver.equations.mirrored, len(bonds)
    history = _History(track, contest.branches, scale)
    own, whole = np.zeros((2, len(momenta), len(CHANNELS), size, size), complex)
    susceptibilities = np.zeros((len(momenta), 2, size, size), complex)
    for row, q in enumerate(momenta):
        pairs, holes = (_ride(contest, pairing, q, scale, resting) for pairing in (True, False))
        for ride in (pairs, holes):
            own[row, ride.rider.channels] = ride.between(bonds, ride.rider.own(ride.last))
            whole[row, ride.rider.channels] = ride.between(bonds, ride.rider.whole(ride.last))
            history.add(ride)
        susceptibilities[row, 0] = pairs.loop_sum(bonds, *poles_for(track.propagator, pairs.last))
        susceptibilities[row, 1] = -holes.loop_sum(bonds, *poles_for(track.propagator, holes.last))
        if row == 0:
            cooper = np.array([pairs.density(bonds, each) for each in (pairs.last, 2 * pairs.last)])
    if mirrored:
        own[:, D], whole[:, D] = -own[:, C], -whole[:, C]
    longest = float(contest.track.crosstalk.bonds.lengths.max())
    found = Peaks(np.array(momenta), own, whole, susceptibilities, cooper, bonds, longest)
    return found, history.columns(mirrored)


def _kept_bonds(contest: Contest, fewest: Bonds, scale: float) -> Bonds:
    """The fewest, and as many further shells as the leading eigenvectors need."""
    if contest.track.crosstalk.bonds is fewest:
        return fewest
    leader = contest.leader(scale)
    shells = shell_numbers(leader.bonds.lengths)
    weights = np.bincount(shells, (abs(leader.vectors) ** 2).sum(axis=1)).cumsum()
    needed = world().broadcast(int((weights >= contest.policy.held_weight * weights[-1]).argmax()))
    return leader.bonds.where(shells <= max(needed, shells[fewest.among(leader.bonds)].max()))


def _kept_momenta(peaks: list[Peak], dimension: int) -> list[tuple[float, ...]]:
    """q = 0, then each branch's strongest peak, then the others. `peaks` has the strongest first."""
    strongest_of_branch = {peak.branch: peak for peak in reversed(peaks)}.values()
    momenta = [(0.0,) * dimension, *(peak.q for peak in [*strongest_of_branch, *peaks])]
    return list(dict.fromkeys(momenta))[:_MOST_PEAKS]


def _ride(contest: Contest, pairing: bool, q: tuple[float, ...], scale: float, resting: float) -> Ride:
    here = [
        peak for peak in contest.peaks if peak.q == q and contest.branches[peak.branch].pairing == pairing
    ]
    left_at = min((peak.last_scale for peak in here), default=resting)
    lowest = min(max(scale, left_at), contest.track.flow.start)
    rider = contest.whole_rider(pairing, q, lowest)
    stopped = rider.crossing(contest.policy.bystander_limit * contest.track.flow.diverge_at, lowest)
    return Ride(rider, lowest if stopped is None else stopped)


class _History:
    """Each channel's largest element and each branch's leading eigenvalue, over all rides, scale by scale."""

    def __init__(self, track: Track, branches: list[Branch], final_scale: float) -> None:
        scales = track.stops(final_scale) or [final_scale]
        near = [final_scale * factor for factor in _NEAR_THE_END if final_scale * factor < scales[0]]
        self._scales = sorted({*scales, *near}, reverse=True)
        self._maxima = np.zeros((len(self._scales), len(CHANNELS)))
        self._eigenvalues = {branch: np.full(len(self._scales), -np.inf) for branch in branches}

    def add(self, ride: Ride) -> None:
        trail = [ride.rider.own(max(scale, ride.last)) for scale in self._scales]
        largest, channels = [ride.rider.largest(phi)[0] for phi in trail], ride.rider.channels
        self._maxima[:, channels] = np.maximum(self._maxima[:, channels], largest)
        for branch, known in self._eigenvalues.items():
            if set(branch.channels) <= set(channels):
                strengths = [branch.strengths(branch.part_of(phi, channels))[0] for phi in trail]
                np.maximum(known, strengths, out=known)

    def columns(self, mirrored: bool) -> dict[str, NDArray]:
        """If the channels are `mirrored`, D has not ridden and is −C."""
        maxima = self._maxima[:, [P, C, C]] if mirrored else self._maxima
        columns = {"scale": np.array(self._scales), "vertex_max": maxima.max(axis=1)}
        columns |= {f"{name}_max": maxima[:, channel] for channel, name in enumerate(CHANNELS)}
        return columns | {branch.column: values for branch, values in self._eigenvalues.items()}
