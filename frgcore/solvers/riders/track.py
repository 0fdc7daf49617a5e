"""The recorded flow on which riders ride, and the scales at which they stop."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.model.model import Model
from frgcore.solvers.continuum.loops import PointLoops
from frgcore.solvers.riders.crosstalk import Crosstalk

_STEP, _TOLERANCE_OF_STEP, _SHORTEST_STEP = 0.5, 1e-4, 0.1
_LONGEST_STEP = 1.0
_GRID_END = 1e-4  # of `stop`


@dataclass(frozen=True, eq=False)
class Track:
    """All that riders depend on. `values` gives the tape's at a scale; `step` is in `Depth`."""

    model: Model
    flow: Flow
    flowing: str
    crosstalk: Crosstalk
    values: Callable[[float], NDArray]
    loops: PointLoops
    step: float

    def next_scale(self, scale: float) -> float:
        """The next lower point of a grid that all riders share, so that they share its weights too."""
        return next(each for each in self._grid if each < scale)

    @cached_property
    def _grid(self) -> list[float]:
        assert self.flow.start and self.flow.stop
        depth, step = self.loops.rungs.depth, min(self.step, _LONGEST_STEP)
        scales, energy = [self.flow.start], np.abs(self.model.band_edges()).max()
        while scales[-1] > _GRID_END * self.flow.stop:
            scales.append(depth.scale_at(depth.at(scales[-1]) + step))
        stops = self.loops.rungs.stops(min(energy, self.flow.start) or self.flow.start, scales[-1])
        return sorted({*scales, *stops, 0.0}, reverse=True)


def riders_step(flow: Flow) -> float:
    """In `Depth`. The error of Λc falls as its fourth power."""
    return max(_STEP * (flow.tolerance / _TOLERANCE_OF_STEP) ** 0.25, _SHORTEST_STEP)
