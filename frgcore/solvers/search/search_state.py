"""The peaks that a search has found so far."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

CONTENDER = 0.5  # of the threshold: a peak with such an element takes part in the contest

# What a peak is a maximum of, unless that is the element on a kind of site. Kinds count from 0.
STRENGTH, NOTHING = -1, -2


@dataclass(frozen=True)
class Peak:
    """`last_scale` is where it was left behind, or 0. `share` is its largest element over the threshold.

    A place that was the `summit_of` nothing on the last grid is only watched.
    """

    branch: int  # an index into `flowing_branches`
    q: tuple[float, ...]
    strength: float = 0.0
    share: float = 0.0
    last_scale: float = 0.0
    summit_of: int = STRENGTH


@dataclass
class SearchState:
    """All that a search needs to go on. A rider has diverged at or above `ceiling`, unless that is 0."""

    followed: list[Peak]
    finished: list[Peak] = field(default_factory=list)
    level: int = 0
    ceiling: float = 0.0
    cut_short: bool = False  # a peak was still growing at the floor

    def peaks(self) -> list[Peak]:
        """The strongest of each branch, and all that came near the threshold."""
        found = sorted(self.followed + self.finished, key=lambda peak: -peak.strength)
        strongest = {peak.branch: peak for peak in reversed(found)}.values()
        chosen = [peak for peak in found if peak.share >= CONTENDER or peak in strongest]
        # A place that was read at several scales counts once, with its strongest reading.
        weakest_first = {(peak.branch, peak.q): peak for peak in reversed(chosen)}
        return list(reversed(weakest_first.values()))

    def arrays(self) -> dict[str, NDArray]:
        """For a checkpoint."""
        rows = [[p.branch, p.strength, p.share, p.last_scale, *p.q] for p in self.followed + self.finished]
        head = [len(self.followed), self.level, self.ceiling, self.cut_short]
        summit_of = [peak.summit_of for peak in self.followed + self.finished]
        return {"head": np.array(head), "peaks": np.array(rows), "summit_of": np.array(summit_of)}

    @classmethod
    def restore(cls, arrays: dict[str, NDArray]) -> "SearchState":
        count, level, ceiling, cut_short = arrays["head"].tolist()
        rows = arrays["peaks"].tolist()
        summit_of = arrays.get("summit_of", np.full(len(rows), STRENGTH))  # an older checkpoint has none
        peaks = [
            Peak(int(branch), tuple(q), strength, share, last_scale, int(height))
            for (branch, strength, share, last_scale, *q), height in zip(rows, summit_of, strict=True)
        ]
        return cls(peaks[: int(count)], peaks[int(count) :], int(level), ceiling, bool(cut_short))
