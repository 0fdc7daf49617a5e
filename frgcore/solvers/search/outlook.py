"""What lower scales and finer grids can still bring at a point of a climb."""

from dataclasses import dataclass
from itertools import pairwise
from math import log, log2

import numpy as np

from frgcore.solvers.search.climb import Climb, Point

_SAFETY = 2.0  # on the growth that a peak has left
_DECAY = (0.75, 2.0)  # limits on the ratio of that growth in two octaves: 1/√2 at 2k_F, 2 in a flat band
_COLLAPSE = 0.55  # that ratio, below which growth falls about as fast as Λ or faster
_SEEMING_DECAY = 0.93  # that ratio for a logarithm, seen from half a spacing away
_HOPELESS = 0.9  # of the threshold, or of the leader, for the most that a finer grid could find
_FLAT = 0.04  # an element that falls less to the next grid points is within a quarter of that of its top
_COARSEST_FINAL = 0.007  # spacing, in reciprocal vectors, at which a peak counts as located
_TINY = 1e-12  # stands in for zero in a ratio


@dataclass(frozen=True)
class Outlook:
    """On reaching the `threshold` above the scale `end`. `precision` is the relative error allowed in Λc."""

    climb: Climb
    threshold: float
    end: float
    precision: float

    def can_diverge(self, point: Point, on_peak: bool = True) -> bool:
        """Whether the growth in the octaves left, continued from the last ones, can lead to the threshold.

        Beside its peak a logarithm seems to level off. So the last but one octave counts as well, one more is
        allowed for, and a point that has not been climbed from is not believed to level off at all.
        """
        climb = self.climb
        rates = climb.growth(point)  # in the present octave, and in the two above it
        ratio = max(later / earlier if earlier > 0 else np.inf for later, earlier in pairwise(rates))
        ratio = max(ratio, min(ratio / _SEEMING_DECAY, 1.0) if on_peak else 1.0)
        ratio = np.clip(ratio, *_DECAY)
        octaves = 0.0 if climb.diverged else max(log2(climb.scale / self.end), 0.0)
        left = rates[0] * (1 + (ratio ** np.arange(1, octaves + 1)).sum())
        return bool(_SAFETY * left + climb.loudness(point) / self.threshold >= 1)

    def has_split(self, point: Point) -> bool:
        """Whether growth has collapsed where a peak was. It may go on right beside it."""
        present, above, _ = self.climb.growth(point)
        return present < _COLLAPSE * above

    def is_located(self, point: Point, leading: float) -> bool:
        """Whether a finer grid could change neither the verdict, nor Λc, near this summit of the strength.

        The largest element sets Λc, and the `leading` strength the verdict. They may be at different peaks.
        """
        climb = self.climb
        drops = climb.drops(point, climb.strength)
        could_lead = climb.diverged and climb.strength(point) * (1 + drops.max()) >= _HOPELESS * leading
        if not could_lead and climb.loudness(point) / self.threshold + drops.max() < _HOPELESS:
            return True
        # The inverse strength is a parabola in q, whose top lies less than a quarter of its rise above the
        # best grid point.
        rises = drops / (1 - drops).clip(min=_TINY)
        per_efold = max(climb.growth(point)[0] / log(2), _TINY)
        fine_enough = 1 / climb.grid.sides.max() < _COARSEST_FINAL
        return bool(fine_enough and rises.mean() / 4 < self.precision * per_efold)

    def is_flat(self, point: Point, kind: int) -> bool:
        """Whether a finer grid could hardly raise Λc near this summit of the element on a kind of site."""
        height = self.climb.height(kind)
        drop = self.climb.drops(point, height).max()
        return bool(drop < _FLAT or height(point) / self.threshold + drop < _HOPELESS)
