"""Which of a few peaks diverges first, and in what order."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.pinned import is_pinned, kept_by, more_symmetric, pinned_momenta
from frgcore.model.symmetry.isometries import lattice_rotations
from frgcore.parallel import world
from frgcore.solvers.policy import Policy
from frgcore.solvers.riders.branches import Branch
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.track import Track
from frgcore.solvers.search.search import Peak

_TINY = 1e-300  # so that a vertex that is zero has a leader too


@dataclass(frozen=True, eq=False)
class Leader:
    """The strongest peak at some scale, with its leading eigenvectors (bonds, count)."""

    branch: Branch
    peak: Peak
    bonds: Bonds
    vectors: NDArray


class Contest:
    """A rider on each of the `peaks`. With `cooper`, pairing at q = 0 takes part too. Collective.

    The track's tape must hold every scale that is asked for.
    """

    def __init__(self, track: Track, peaks: list[Peak], policy: Policy, cooper: bool) -> None:
        self.track, self.branches, self.policy, self._cooper = track, track.branches, policy, cooper
        rest = (0.0,) * track.model.dimension
        added = [Peak(index, rest) for index, branch in enumerate(self.branches) if branch.pairing and cooper]
        self.peaks = list({(peak.branch, peak.q): peak for peak in [*peaks, *added]}.values())
        self._riders: dict[tuple[int, tuple[float, ...]], Riders] = {}
        self._vectors: dict[tuple[Riders, Branch, float], NDArray] = {}  # leading ones, by the scale
        self._strengths: dict[tuple[Riders, int, float], float] = {}

    def variant(self, track: Track, peaks: list[Peak]) -> "Contest":
        """By the same rules."""
        return Contest(track, peaks, self.policy, self._cooper)

    def is_cooper(self, peak: Peak) -> bool:
        return self.branches[peak.branch].pairing and not any(peak.q)

    def crossing(self, down_to: float, share: float = 1.0) -> float | None:
        """The scale, if any above `down_to`, at which the first peak reaches this share of the threshold."""
        self.expect(down_to)
        # All go from stop to stop together, so that none goes far below another's divergence.
        crossings = (self.crossing_above(stop, share) for stop in self.track.stops(down_to))
        return next(filter(None, crossings), None)

    def expect(self, down_to: float) -> None:
        """The riders will probably be asked to go this far down."""
        for peak in self.peaks:
            self.rider(peak).expect(max(down_to, peak.last_scale))

    def crossing_above(self, stop: float, share: float = 1.0) -> float | None:
        """One stage of `crossing`, for a caller who records the tape between the stages."""
        first, limit = None, share * self.track.flow.diverge_at
        for peak in self.peaks:  # once one has crossed, the others need go no lower
            first = self.rider(peak).crossing(limit, max(first or stop, peak.last_scale)) or first
        return first

    def strengths(self, scale: float) -> list[float]:
        """Of each peak, at a scale that `crossing` has reached."""
        return [self._strength(peak, scale) for peak in self.peaks]

    def leader(self, scale: float) -> Leader:
        strengths = self.strengths(scale)
        peak, top = self.peaks[int(np.argmax(strengths))], max(strengths)
        branch, rider = self.branches[peak.branch], self.rider(peak)
        if (rider, branch, scale) not in self._vectors:
            matrix = branch.matrices(rider.matrices(self._own(peak, scale))[0])
            least = top - self.policy.nearly_degenerate * abs(top) - _TINY
            self._vectors[rider, branch, scale] = eigh(matrix, subset_by_value=(least, np.inf))[1]
        return Leader(branch, peak, rider.track.crosstalk.bonds, self._vectors[rider, branch, scale])

    def share(self, scale: float) -> float:
        """The largest element at any peak, over the threshold."""
        return world().broadcast(float(max(self._sizes(scale), default=0.0))) / self.track.flow.diverge_at

    def loudest(self, scale: float) -> Peak:
        """The peak with the largest element. With several orbitals that need not be the leader."""
        return self.peaks[world().broadcast(int(np.argmax(self._sizes(scale))))]

    def _sizes(self, scale: float) -> list[float]:
        return [self.rider(peak).largest(self._own(peak, scale)).max() for peak in self.peaks]

    def same_order(self, first: Leader, second: Leader) -> bool:
        """Whether two leaders have one kind and one irrep. The bonds of the second may reach further.

        They must be of one branch, at nearby momenta that the same rotations keep, and their eigenvectors
        must have a squared overlap above the policy's `same_vector`.
        """
        if first.branch != second.branch:
            return False
        q, lattice = np.array(first.peak.q), self.track.model.lattice
        shared = first.bonds.among(second.bonds)
        second = replace(second, bonds=first.bonds, vectors=second.vectors[shared])
        images, carried = _images(second, self.track.tape.solver.group)
        nearest = int(_distances(images, q).argmin())
        if _distances(images[nearest], q) > self.policy.same_peak:
            return False
        rotations = np.array(lattice_rotations(lattice)) if len(q) else np.zeros((0, 0, 0))
        same_symmetry = (kept_by(rotations, q) == kept_by(rotations, images[nearest])).all()
        overlap = np.linalg.norm(first.vectors.conj().T @ carried[nearest], ord=2) ** 2
        return world().broadcast(bool(same_symmetry and overlap > self.policy.same_vector))

    def flips_with_threshold(self, scale: float) -> bool:
        """Whether another order leads where the vertex passes the policy's `lower_threshold`."""
        earlier = self.crossing(scale, self.policy.lower_threshold) or scale
        return not self.same_order(self.leader(scale), self.leader(earlier))

    def preferring_symmetry(self, scale: float) -> tuple[Self, float]:
        """The contest with a more symmetric momentum in the leader's place, and its Λc; or else this one.

        That momentum must be as strong a little below `scale`. It is a pinned one, or one on a mirror line:
        where a ridge crosses that between two points of the search's grid, a neighbour off the line is higher
        than both, and has no irrep to speak of. Riders go down to (1 − `same_scale`) Λc.
        """
        policy, leader = self.policy, self.leader(scale)
        candidates = _more_symmetric_than(leader, self.track.model.lattice, policy.beside_a_line)
        if not len(candidates):
            return self, scale
        strengths = self._strengths_at(leader.peak, candidates, scale * (1 - policy.pinned_within))
        as_good = candidates[strengths >= self._strength(leader.peak, scale)]
        if not len(as_good):
            return self, scale
        rival = replace(leader.peak, q=tuple(as_good[0].tolist()), last_scale=0.0)
        moved = self._among(self._moved_onto(rival, scale))
        if crossed := moved.crossing((1 - policy.same_scale) * scale):
            return moved, crossed
        # It is another mode, with smaller elements. The peaks that set Λc must stay where they are.
        return self._among([rival, *self.peaks]), scale

    def _strengths_at(self, peak: Peak, momenta: NDArray, scale: float) -> NDArray:
        """Of a peak's branch at other momenta, at this scale or where the first of them is near its pole."""
        branch = self.branches[peak.branch]
        riders = Riders(self.track, branch.channels, momenta)
        scale = riders.crossing(self.policy.far_beyond * self.track.flow.diverge_at, scale) or scale
        return world().broadcast(branch.strengths(riders.own(scale)))

    def _among(self, peaks: list[Peak]) -> Self:
        """It shares this contest's riders."""
        other = copy(self)
        other.peaks = peaks
        return other

    def _moved_onto(self, rival: Peak, scale: float) -> list[Peak]:
        """Peaks move onto it from wherever its branch is stronger, or so nearly as strong that noise decides.

        That holds for the other branch of particles and holes too, since a result has both at each momentum.
        """
        peaks = {(rival.branch, rival.q): rival}
        needed = self.strength_on_the_way(rival, scale * (1 + self.policy.pinned_within))
        for peak in self.peaks:
            alike = self.branches[peak.branch].pairing == self.branches[rival.branch].pairing
            if alike and self.strength_on_the_way(replace(peak, branch=rival.branch), scale) >= needed:
                peak = replace(peak, q=rival.q)
            peaks.setdefault((peak.branch, peak.q), peak)
        return list(peaks.values())

    def strength_on_the_way(self, peak: Peak, scale: float) -> float:
        """Of a peak that may not have been followed to this scale. Infinite if it does not get there."""
        limit, lowest = self.policy.far_beyond * self.track.flow.diverge_at, max(scale, peak.last_scale)
        return np.inf if self.rider(peak).crossing(limit, lowest) else self._strength(peak, scale)

    def _strength(self, peak: Peak, scale: float) -> float:
        key = self.rider(peak), peak.branch, max(scale, peak.last_scale)
        if key not in self._strengths:
            strength = self.branches[peak.branch].strengths(self._own(peak, scale))[0]
            self._strengths[key] = world().broadcast(float(strength))
        return self._strengths[key]

    def _own(self, peak: Peak, scale: float) -> NDArray:
        rider = self.rider(peak)
        own = rider.own(min(max(scale, peak.last_scale), self.track.flow.start))
        return self.branches[peak.branch].part_of(own, rider.channels)

    def whole_rider(self, pairing: bool, q: tuple[float, ...], scale: float) -> Riders:
        """With all channels of pairs, or of particles and holes. It will be asked for this scale."""
        return Riders(self.track, self.track.channels_of(pairing), np.array([q]), remember=True)

    def rider(self, peak: Peak) -> Riders:
        if (peak.branch, peak.q) not in self._riders:
            channels, q = self.branches[peak.branch].channels, np.array([peak.q])
            self._riders[peak.branch, peak.q] = Riders(self.track, channels, q, remember=True)
        return self._riders[peak.branch, peak.q]


def _more_symmetric_than(leader: Leader, lattice: NDArray, distance: float) -> NDArray:
    """The momenta that would be reported in a leader's place if they were as good, the first choice first."""
    q, pinned = np.array(leader.peak.q), pinned_momenta(lattice)
    first = np.zeros((int(leader.branch.pairing and q.any()), len(q)))  # pairs at rest
    if is_pinned(lattice, q):
        return first
    by_distance = pinned[_distances(pinned, q).argsort(kind="stable")]
    return np.vstack([first, by_distance, *more_symmetric(lattice, q, distance)])


def _images(leader: Leader, group: Group) -> tuple[NDArray, NDArray]:
    """The star of a leader's momentum, and its eigenvectors there: (count, d) and (count, bonds, vectors)."""
    bonds, pairing = leader.bonds, leader.branch.pairing
    q, vectors = np.array([leader.peak.q]), leader.vectors[None]
    if not pairing:  # the Hermitian conjugate, with every bond reversed
        reversed_bonds = bonds.find(bonds.end, bonds.start, -bonds.cells)
        waves = np.exp(2j * np.pi * (bonds.cells @ q[0]))
        conjugate = (leader.vectors.conj() * waves[:, None])[reversed_bonds]
        q, vectors = np.concatenate([q, -q]), np.stack([leader.vectors, conjugate])
    momenta, carried = [], []
    for g, images in enumerate(group.bond_images(bonds)):
        for one, field in zip(q, vectors):
            momenta.append(group.turned(g, one))
            rephased = group.bond_phases_at(bonds, pairing, g, one)[:, None] * field
            carried.append(rephased[np.argsort(images)])
    return np.array(momenta), np.array(carried)


def _distances(first: NDArray, second: NDArray) -> NDArray:
    """Between reduced momenta, along the axis on which they differ most."""
    return abs((first - second + 0.5) % 1 - 0.5).max(axis=-1, initial=0)
