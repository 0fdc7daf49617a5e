"""Which of a few peaks diverges first, and in what order."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.pinned import is_pinned, kept_by, more_symmetric, pinned_momenta
from frgcore.model.symmetry.isometries import lattice_rotations
from frgcore.parallel import world
from frgcore.solvers.riders.branches import Branch, flowing_branches
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.track import Track
from frgcore.solvers.search.search_state import Peak

PINNED_WITHIN = 1e-3  # of Λc: a more symmetric momentum this close to the best is reported in its place

_LOWER_THRESHOLD = 2 / 3
_FAR_BEYOND = 10  # of the threshold
_NEARLY_DEGENERATE = 0.02  # eigenvalues this close to the leading one count as the same order
_SAME_PEAK = 0.1  # the farthest, in reciprocal vectors, that one peak is taken to have moved
_BESIDE_A_LINE = 0.005  # in reciprocal vectors: so far a peak is moved onto a mirror line or an axis
_SAME_VECTOR = 0.5  # a squared overlap
_SAME_SCALE = 0.01  # of Λc: the most that a move to a more symmetric momentum may cost


@dataclass(frozen=True, eq=False)
class Leader:
    """The strongest peak at some scale, with its leading eigenvectors (bonds, count)."""

    branch: Branch
    peak: Peak
    vectors: NDArray


class Contest:
    """Collective. With `cooper`, pairing at q = 0 takes part too."""

    def __init__(self, track: Track, peaks: list[Peak], cooper: bool = True) -> None:
        self.track, self.branches = track, flowing_branches(track.model.spin, track.flowing)
        rest = (0.0,) * track.model.dimension
        added = [Peak(index, rest) for index, branch in enumerate(self.branches) if branch.pairing and cooper]
        self.peaks = list({(peak.branch, peak.q): peak for peak in [*peaks, *added]}.values())
        self._riders: dict[tuple[int, tuple[float, ...]], Riders] = {}

    def crossing(self, down_to: float, share: float = 1.0) -> float | None:
        """The scale, if any above `down_to`, at which the first peak reaches this share of the threshold."""
        flow = self.track.flow
        assert flow.start and flow.diverge_at
        for peak in self.peaks:
            self._riders_of(peak).expect(max(down_to, peak.last_scale))
        scale = flow.start
        while scale > down_to:  # all go together, so that none goes far below another's divergence
            scale = max(down_to, self.track.next_scale(scale))
            first = None
            for peak in self.peaks:  # once one has crossed, the others need go no lower
                lowest = max(first or scale, peak.last_scale)
                first = self._riders_of(peak).crossing(share * flow.diverge_at, lowest) or first
            if first:
                return first
        return None

    def strengths(self, scale: float) -> list[float]:
        """Of each peak, at a scale that `crossing` has reached."""
        return [self._strength(peak, scale) for peak in self.peaks]

    def leader(self, scale: float) -> Leader:
        peak = self.peaks[int(np.argmax(self.strengths(scale)))]
        branch = self.branches[peak.branch]
        values, vectors = np.linalg.eigh(
            branch.matrices(self._riders_of(peak).matrices(self._own(peak, scale))[0])
        )
        return Leader(branch, peak, vectors[:, values >= values[-1] - _NEARLY_DEGENERATE * abs(values[-1])])

    def loudest(self, scale: float) -> Peak:
        """The peak with the largest element. With several orbitals that need not be the leader."""
        sizes = [self._riders_of(peak).largest(self._own(peak, scale)).max() for peak in self.peaks]
        return self.peaks[world().gather(int(np.argmax(sizes)))[0]]

    def prefer_symmetric(self, scale: float) -> float:
        """Put a more symmetric momentum in the leader's place if it is as strong a little lower; return Λc.

        That is a pinned one, or else one on a mirror line: where a ridge crosses that between two points of
        the search's grid, a neighbour off the line is higher than both, and has no irrep to speak of.
        """
        threshold, leader = self.track.flow.diverge_at, self.leader(scale)
        assert threshold
        candidates = _more_symmetric_than(leader, self.track.model.lattice)
        if not len(candidates):
            return scale
        riders, lower = Riders(self.track, leader.branch.channels, candidates), scale * (1 - PINNED_WITHIN)
        lower = riders.crossing(_FAR_BEYOND * threshold, lower) or lower
        strengths = world().gather(leader.branch.strengths(riders.own(lower)))[0]
        as_good = candidates[strengths >= self._strength(leader.peak, scale)]
        if not len(as_good):
            return scale
        rival, before = replace(leader.peak, q=tuple(as_good[0].tolist()), last_scale=0.0), self.peaks
        self._put_in_the_lead(rival, scale)
        if crossed := self.crossing((1 - _SAME_SCALE) * scale):
            return crossed
        # It is another mode, with smaller elements. The peaks that set Λc must stay where they are.
        self.peaks = [rival, *before]
        return scale

    def _put_in_the_lead(self, rival: Peak, scale: float) -> None:
        """Peaks move onto it from wherever its branch is stronger, or so nearly as strong that noise decides.

        That holds for the other branch of particles and holes too, since a result has both at each momentum.
        """
        peaks = {(rival.branch, rival.q): rival}
        needed = self._strength_on_the_way(rival, scale * (1 + PINNED_WITHIN))
        for peak in self.peaks:
            alike = self.branches[peak.branch].pairing == self.branches[rival.branch].pairing
            if alike and self._strength_on_the_way(replace(peak, branch=rival.branch), scale) >= needed:
                peak = replace(peak, q=rival.q)
            peaks.setdefault((peak.branch, peak.q), peak)
        self.peaks = list(peaks.values())

    def _strength_on_the_way(self, peak: Peak, scale: float) -> float:
        """Of a peak that may not have been followed to this scale. Infinite if it does not get there."""
        assert self.track.flow.diverge_at
        limit, lowest = _FAR_BEYOND * self.track.flow.diverge_at, max(scale, peak.last_scale)
        return np.inf if self._riders_of(peak).crossing(limit, lowest) else self._strength(peak, scale)

    def flips_with_threshold(self, scale: float, group: Group) -> bool:
        """Whether another order leads when the vertex is at two thirds of the threshold."""
        earlier = self.crossing(scale, _LOWER_THRESHOLD) or scale
        return not same_order(self.leader(scale), self.leader(earlier), self.track, group)

    def _strength(self, peak: Peak, scale: float) -> float:
        return world().gather(float(self.branches[peak.branch].strengths(self._own(peak, scale))[0]))[0]

    def _own(self, peak: Peak, scale: float) -> NDArray:
        assert self.track.flow.start
        return self._riders_of(peak).own(min(max(scale, peak.last_scale), self.track.flow.start))

    def _riders_of(self, peak: Peak) -> Riders:
        if (peak.branch, peak.q) not in self._riders:
            channels, q = self.branches[peak.branch].channels, np.array([peak.q])
            self._riders[peak.branch, peak.q] = Riders(self.track, channels, q, remember=True)
        return self._riders[peak.branch, peak.q]


def _more_symmetric_than(leader: Leader, lattice: NDArray) -> NDArray:
    """The momenta that would be reported in a leader's place if they were as good, the first choice first."""
    q, pinned = np.array(leader.peak.q), pinned_momenta(lattice)
    first = np.zeros((int(leader.branch.pairing and q.any()), len(q)))  # pairs at rest
    if is_pinned(lattice, q):
        return first
    by_distance = pinned[_distances(pinned, q).argsort(kind="stable")]
    return np.vstack([first, by_distance, *more_symmetric(lattice, q, _BESIDE_A_LINE)])


def same_order(first: Leader, second: Leader, track: Track, group: Group) -> bool:
    """Whether two leaders have one kind and one irrep.

    They must be of one branch, at nearby momenta that the same rotations keep, with overlapping eigenvectors.
    """
    if first.branch != second.branch:
        return False
    q = np.array(first.peak.q)
    images, carried = _images(second, track, group)
    nearest = int(_distances(images, q).argmin())
    if _distances(images[nearest], q) > _SAME_PEAK:
        return False
    rotations = np.array(lattice_rotations(track.model.lattice)) if len(q) else np.zeros((0, 0, 0))
    keeps = [kept_by(rotations, each) for each in (q, images[nearest])]
    overlap = np.linalg.norm(first.vectors.conj().T @ carried[nearest], ord=2) ** 2
    return world().gather(bool((keeps[0] == keeps[1]).all() and overlap > _SAME_VECTOR))[0]


def _images(leader: Leader, track: Track, group: Group) -> tuple[NDArray, NDArray]:
    """The star of a leader's momentum, and its eigenvectors there: (count, d) and (count, bonds, vectors)."""
    bonds, pairing = track.crosstalk.bonds, leader.branch.pairing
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
