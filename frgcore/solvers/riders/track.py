"""The recorded flow on which riders ride, and the scales at which they stop."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import DEFAULT_TOLERANCE, CompleteFlow
from frgcore.model.model import Model
from frgcore.solvers.channels import C, D, P
from frgcore.solvers.continuum.loops import PointLoops
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.riders.branches import Branch, flowing_branches
from frgcore.solvers.riders.crosstalk import Crosstalk, Tape

_USUAL_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.5, 0.1, 1.0  # in `Depth`
_GRID_END = 1e-4  # of `stop`


@dataclass(frozen=True, eq=False)
class Track:
    """All that riders depend on: W from the `tape`, as one of its `crosstalk`s reads it, and their `loops`.

    `step` is in `Depth`. `gains` are factors on the loops of pairs and on those of particles and holes.
    With `any_basis`, the size of a channel does not depend on the basis within the atoms.
    """

    flow: CompleteFlow
    tape: Tape
    crosstalk: Crosstalk
    loops: PointLoops
    step: float
    gains: tuple[float, float] = (1.0, 1.0)
    any_basis: bool = False

    @property
    def model(self) -> Model:
        return self.tape.solver.model

    @property
    def propagator(self) -> BarePropagator:
        return self.loops.green.propagator

    @property
    def flowing(self) -> str:
        """The names of the channels that flow."""
        return self.tape.solver.equations.channels

    @cached_property
    def branches(self) -> list[Branch]:
        return flowing_branches(self.model.spin, self.flowing)

    def channels_of(self, pairing: bool) -> list[int]:
        """All that pairs have, or particles and holes. Where D is −C, it need not ride."""
        if pairing:
            return [P]
        return [C] if self.tape.solver.equations.mirrored else [C, D]

    def sizes(self, channel: int, elements: NDArray, q: NDArray) -> NDArray:
        """What is compared with the threshold, from a channel's independent elements (riders, elements)."""
        if not self.any_basis:
            return np.asarray(abs(elements).max(axis=1))
        return self.crosstalk.atom_blocks(self.model, channel).sizes(elements, q)

    def with_crosstalk(self, crosstalk: Crosstalk) -> "Track":
        """Another of the tape's. If that has other bonds, so have the loops."""
        has_same_bonds = crosstalk.bonds is self.crosstalk.bonds
        loops = self.loops if has_same_bonds else PointLoops(self.loops.green, crosstalk.bonds)
        return replace(self, crosstalk=crosstalk, loops=loops)

    def without_drift(self) -> "Track":
        return replace(self, tape=self.tape.without_drift())

    def next_scale(self, scale: float) -> float:
        """The next lower point of a grid that all riders share, so that they share its weights too."""
        return next(each for each in self._grid if each < scale)

    def stops(self, down_to: float) -> list[float]:
        """The points of that grid below the flow's start, and then `down_to`."""
        start = self.flow.start
        return [each for each in self._grid if down_to < each < start] + [down_to] if down_to < start else []

    @cached_property
    def _grid(self) -> list[float]:
        depth, step = self.loops.rungs.depth, min(self.step, _LONGEST_STEP)
        scales, energy = [self.flow.start], self.propagator.largest_energy
        while scales[-1] > _GRID_END * self.flow.stop:
            scales.append(depth.scale_at(depth.at(scales[-1]) + step))
        stops = self.loops.rungs.stops(min(energy, self.flow.start) or self.flow.start, scales[-1])
        return sorted({*scales, *stops, 0.0}, reverse=True)


def riders_step(flow: CompleteFlow) -> float:
    """In `Depth`. The error of Λc falls as its fourth power."""
    return max(_USUAL_STEP * (flow.tolerance / DEFAULT_TOLERANCE) ** 0.25, _SHORTEST_STEP)
