"""The channels at momenta off the mesh. They ride on a recorded flow, and feed nothing back.

With the crosstalk W held fixed, the flow of X = Φ + W over a step is the sum of a ladder:

    X → (1 − X Δ)⁻¹ X,        Δ = ∫ L(q, Λ) dΛ

This is exact at any scale, and right up to a pole. A step sums two such ladders, over its two halves. Their
W lie a third of the step before and after its middle, on the straight line through W at Gauss's nodes. Such a
staircase has too large a variance, which δW Δ δW / 16 between the two takes back. The error is then of fourth
order in the step. Halves, thirds and nodes are those of the step in `Depth`.
"""

from collections.abc import Sequence
from functools import reduce
from math import exp, isfinite, log, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import FlowError
from frgcore.parallel import world
from frgcore.solvers.channels import CHANNELS, C, D, P
from frgcore.solvers.continuum.loops import Transfer
from frgcore.solvers.continuum.rungs import GAUSS, Sums
from frgcore.solvers.interaction import bare_at
from frgcore.solvers.riders.ladders import Rule, first_order_change, ladder_change, spin_and_charge_change
from frgcore.solvers.riders.track import Track
from frgcore.solvers.threshold import locate_threshold

_MOST_SHRINKING = 0.25  # of a rejected step; just past a pole, the growth says nothing of its distance
_MOST_GROWTH, _AIMED_GROWTH = 0.6, 0.5  # of the way to a pole, in half a step
_BEYOND_GAUSS = (1 / 3 - sqrt(3) / 6) / (sqrt(3) / 3)  # in units of the distance between the two nodes
_STAIRCASE = 16  # the divisor of δW Δ δW
_RECORDS_KEPT = 5  # of the tape, as blocks: those of one step
_LOCATED = 1e-5  # relative, of the search for the threshold


class _Stop(NamedTuple):
    """A scale that riders have reached, with their Φ and its largest element.

    Near a pole, the next step should end above `limit`.
    """

    scale: float
    phi: NDArray
    largest: float
    limit: float = 0.0


class Riders:
    """Φ[rider, block, channel, i, j] for some `channels`, P alone or of C and D, at the reduced momenta `q`.

    Collective. A lone rider that can `remember` may be asked for any scale, others for falling ones only.
    """

    def __init__(self, track: Track, channels: Sequence[int], q: NDArray, remember: bool = False) -> None:
        self.track, self.channels, self._remember = track, list(channels), remember
        self._transfers = [Transfer(P in channels, tuple(each)) for each in q.tolist()]
        self._waves = track.crosstalk.waves(q)
        self._rungs, self._ahead = track.loops.rungs, 0.0
        self._q, self._blocks = q, track.crosstalk.packing.blocks[channels[0]]
        self._gauge, columns = self._blocks.gauge(q), self._blocks.columns
        bare = bare_at(track.model, track.crosstalk.bonds, q)[:, :, columns.left, columns.right]
        phi = self._in_blocks([bare[:, channel] for channel in channels])
        self._records: dict[int, NDArray] = {}
        self._between_stops: dict[float, NDArray] = {}  # the last Φ that was asked for there
        self._located: dict[float, float] = {}  # the scale at which it reaches each threshold
        self._trail = [_Stop(track.flow.start, phi, self._largest(phi))]

    def expect(self, scale: float) -> None:
        """They will probably be asked to go this far down."""
        self._ahead = min(self._ahead or scale, scale)

    def crossing(self, threshold: float, down_to: float) -> float | None:
        """The scale, if any above `down_to`, at which the first element reaches the threshold."""
        self.expect(down_to)
        while self._trail[-1].scale > down_to and self._trail[-1].largest < threshold:
            self._advance(down_to)
        after = next((i for i, stop in enumerate(self._trail) if stop.largest >= threshold), None)
        if after is None or (after and self._trail[after - 1].scale <= down_to):
            return None
        if after == 0:
            scale = self._trail[0].scale
        else:
            if threshold not in self._located:
                self._located[threshold] = self._locate(self._trail[after - 1], self._trail[after], threshold)
            scale = self._located[threshold]
        return scale if scale >= down_to else None

    def own(self, scale: float) -> NDArray:
        """Φ at a scale down to which `crossing` has led."""
        stop = next(stop for stop in reversed(self._trail) if stop.scale >= scale)
        if stop.scale == scale:
            return stop.phi
        if scale not in self._between_stops:
            self._between_stops = {scale: self._step(stop.phi, stop.scale, scale)[0]}
        return self._between_stops[scale]

    def matrices(self, blocks: NDArray) -> NDArray:
        """Φ, X or a loop between the bonds: (riders, channel, M, M)."""
        return np.stack([self._blocks.matrices(each, self._q) for each in self.elements(blocks)], axis=1)

    def largest(self, phi: NDArray) -> NDArray:
        """The largest element between the bonds, (riders, channel)."""
        return np.transpose([self.sizes(each) for each in self.elements(phi)])

    def sizes(self, elements: NDArray) -> NDArray:
        """The largest of the independent elements (riders, elements) of a channel or a branch."""
        return self.track.sizes(self.channels[0], elements, self._q)

    def elements(self, blocks: NDArray) -> NDArray:
        """The independent elements of Φ, X or a loop between the bonds: (channel, riders, elements)."""
        return np.array([self._blocks.elements(blocks[:, :, i], self._gauge) for i in range(blocks.shape[2])])

    def whole(self, scale: float) -> NDArray:
        """X = Φ + W."""
        return self.own(scale) + self._crosstalk(scale)

    def prospects(self, scale: float) -> NDArray:
        """The X from which to judge growth, along a first axis.

        With phonons there is a second, in which they have set in already, as they will below their frequency.
        """
        variants = (True, False) if self.track.model.phonons else (True,)
        return np.array([self.own(scale) + self._crosstalk(scale, retarded) for retarded in variants])

    def loops(self, *scales: float) -> NDArray:
        """χ̇ = ±Λ L(Λ), by which the bare susceptibility grows as ln Λ falls: (riders, block, scale, B, B)."""
        loops = self._summed(self._rungs.growth(*scales))
        return loops if P in self.channels else -loops

    def sharp_sum(self, frequencies: NDArray, weights: NDArray) -> NDArray:
        """Σ_j w_j L_sharp(ω_j), whatever the flow's regulator. It has one channel."""
        return self._summed(self._rungs.sharp(frequencies, weights))

    def _advance(self, down_to: float) -> None:
        """One step of the grid, or part of one."""
        upper, phi, before, limit = self._trail[-1]
        on_grid = max(down_to, self.track.next_scale(upper))
        lower = max(on_grid, limit)
        while True:
            after, growth = self._step(phi, upper, lower)
            growth = world().max(growth)
            if growth <= _MOST_GROWTH:
                break
            lower = upper * (lower / upper) ** max(_AIMED_GROWTH / growth, _MOST_SHRINKING)
            if not (lower < upper and isfinite(growth)):
                raise FlowError(f"the vertex off the mesh turns NaN or infinite just below Λ = {upper:.6g}.")
        if not self._remember:
            del self._trail[:-1]
        stop, was_cut_short = _Stop(lower, after, self._largest(after)), limit > 0 or lower > on_grid
        if was_cut_short and growth > 0 and before > 0:
            step = _step_before_pole(log(upper / lower), growth, stop.largest / before)
            stop = stop._replace(limit=lower * exp(-step))
        self._trail.append(stop)

    def _locate(self, above: _Stop, below: _Stop, threshold: float) -> float:
        """The scale between two stops at which max|Φ| is the threshold."""

        def scale_at(x: float) -> float:
            return above.scale * (below.scale / above.scale) ** x

        def largest_at(x: float) -> float:
            return self._largest(self._step(above.phi, above.scale, scale_at(x))[0])

        return scale_at(locate_threshold(largest_at, above.largest, below.largest, threshold, _LOCATED))

    def _step(self, phi: NDArray, upper: float, lower: float) -> tuple[NDArray, float]:
        """Φ at the lower scale, and a bound on the eigenvalues of X Δ: one that reaches 1 is a pole."""
        early, late = (self._crosstalk(self._rungs.depth.between(upper, lower, x)) for x in GAUSS)
        beyond = (late - early) * _BEYOND_GAUSS
        early, late = early - beyond, late + beyond
        halves = self._summed(self._rungs.halves(upper, lower))
        first, second = halves[:, :, :1], halves[:, :, 1:]  # Δ of each half
        change, first_growth = self._change(ladder_change, phi + early, first)
        if first_growth >= 1:
            return phi, first_growth
        excess, _ = self._change(first_order_change, late - early, first + second)
        phi = phi + change - excess / _STAIRCASE
        change, second_growth = self._change(ladder_change, phi + late, second)
        return phi + change, max(first_growth, second_growth)

    def _change(self, rule: Rule, whole: NDArray, delta: NDArray) -> tuple[NDArray, float]:
        """The change of each channel, from a rule for that of one ladder."""
        channels = self.channels
        flows = np.array([CHANNELS[channel] in self.track.flowing for channel in channels])
        spin = self.track.model.spin
        if spin.antisymmetric:
            factors = np.array([spin.pair_factor, 1.0, -1.0])  # of X L X in P, C and D
            change, growth = rule(whole, delta * factors[channels, None, None])
        elif channels != [C, D]:
            change, growth = rule(whole, delta)
        else:
            change, growth = spin_and_charge_change(rule, whole, delta, spin_flows=flows[0])
        return change if flows.all() else change * flows[:, None, None], growth

    def _crosstalk(self, scale: float, retarded: bool = True) -> NDArray:
        """W, shaped like Φ."""
        crosstalk, tape = self.track.crosstalk, self.track.tape
        if not self._remember:
            values = tape.at(scale, crosstalk, retarded)
            return self._in_blocks([crosstalk.elements(values, self._waves, each) for each in self.channels])
        # A lone rider takes many steps, and turns each record into blocks only once.
        terms = tape.weights_at(scale, retarded).items()
        return reduce(np.add, (np.tensordot(pair, self._record_in_blocks(i), 1) for i, pair in terms))[None]

    def _record_in_blocks(self, index: int) -> NDArray:
        """W and its slope, as if they were those of two riders."""
        if index not in self._records:
            crosstalk, record = self.track.crosstalk, self.track.tape.entry(index)
            channels = (crosstalk.of_record(record, self._waves, each) for each in self.channels)
            blocks = [self._blocks.from_elements(each, self._gauge.repeat(2, axis=0)) for each in channels]
            for far in [i for i in self._records if min(i, index) >= 0 and abs(i - index) >= _RECORDS_KEPT]:
                del self._records[far]
            self._records[index] = np.stack(blocks, axis=2)
        return self._records[index]

    def _in_blocks(self, channels: list[NDArray]) -> NDArray:
        blocks = [self._blocks.from_elements(elements, self._gauge) for elements in channels]
        return blocks[0][:, :, None] if len(blocks) == 1 else np.stack(blocks, axis=2)

    def _largest(self, phi: NDArray) -> float:
        """Taken over the ranks, so that rounding on another node cannot lead one of them elsewhere."""
        return world().max(float(self.largest(phi).max()))

    def _summed(self, sums: Sums) -> NDArray:
        """With the sums in the place of the channels."""
        left, right = self._blocks.columns.left, self._blocks.columns.right
        loops = self.track.loops.summed(self._transfers, sums, left, right, self._ahead)
        of_pairs, of_holes = self.track.gains
        return self._in_blocks(list((of_pairs if P in self.channels else of_holes) * loops.swapaxes(0, 1)))


def _step_before_pole(step: float, growth: float, rise: float) -> float:
    """The length in ln Λ that should follow a step with this growth, in which max|Φ| rose by this factor.

    1 / max|Φ| is nearly linear, and the growth per length is nearly proportional to max|Φ|.
    """
    excess = max(rise - 1, 0.0)  # the step over the distance that is left to the pole
    return step * _AIMED_GROWTH / (growth * (1 + excess / 2) + _AIMED_GROWTH * excess / 2)
