"""The channels at momenta off the mesh. They ride on a recorded flow, and feed nothing back.

With the crosstalk W held fixed, the flow of X = Φ + W over a step is the sum of a ladder:

    X → (1 − X Δ)⁻¹ X,        Δ = ∫ L(q, Λ) dΛ

So a step takes W at its middle and is exact otherwise, at any depth and right up to a pole.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import exp, floor, log, sqrt

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.model.model import Model
from frgcore.parallel import world
from frgcore.solvers.channels import CHANNELS, C, D, P, bare_at
from frgcore.solvers.continuum.crosstalk import Crosstalk
from frgcore.solvers.continuum.loops import SPACING, PointLoops, Transfer
from frgcore.solvers.ladders import Ladder

_STEP, _TOLERANCE_OF_STEP, _SHORTEST_STEP = 0.25, 1e-4, 0.05
_MOST_GROWTH = 0.6  # of the way to a pole, in one step
_GAUSS = (0.5 - sqrt(3) / 6, 0.5 + sqrt(3) / 6)
_CROSSING_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Track:
    """All that riders depend on. `values` gives the tape's at a scale; `step` is in ln Λ."""

    model: Model
    flow: Flow
    flowing: str
    crosstalk: Crosstalk
    values: Callable[[float], NDArray]
    loops: PointLoops
    step: float


def riders_step(flow: Flow) -> float:
    """In ln Λ. The error of Λc falls as its square, and is about 0.1% at the default tolerance."""
    return max(_STEP * (flow.tolerance / _TOLERANCE_OF_STEP) ** 0.25, _SHORTEST_STEP)


class Riders:
    """Φ[rider, channel, m, m'] for some `channels`, P alone or of C and D, at the reduced momenta `q`.

    Collective. Riders that `remember` can be asked for any scale, the others for falling ones only.
    """

    def __init__(self, track: Track, channels: Sequence[int], q: NDArray, remember: bool = False) -> None:
        assert track.flow.start
        self._track, self._channels, self._remember = track, list(channels), remember
        self._transfers = [Transfer(P in channels, tuple(each)) for each in q.tolist()]
        self._waves, self._ladder = track.crosstalk.waves(q), _ladder_of(track.flow)
        self._rungs: dict[int, NDArray] = {}
        self._lowest_rung = max(self._ladder(track.flow.start)[0]) + 1
        bare = bare_at(track.model, track.crosstalk.bonds, q)[:, self._channels]
        self._trail = [(track.flow.start, bare, _largest(bare))]

    def crossing(self, threshold: float, down_to: float) -> float | None:
        """The scale, if any above `down_to`, at which the first element reaches the threshold."""
        while self._trail[-1][0] > down_to and self._trail[-1][2] < threshold:
            self._advance(down_to)
        after = next((i for i, entry in enumerate(self._trail) if entry[2] >= threshold), None)
        if after is None:
            return None
        scale = self._locate(after, threshold) if after else self._trail[0][0]
        return scale if scale >= down_to else None

    def own(self, scale: float) -> NDArray:
        """Φ at a scale down to which `crossing` has led."""
        upper, phi, _ = next(entry for entry in reversed(self._trail) if entry[0] >= scale)
        return phi if upper == scale else self._step(phi, upper, scale)[0]

    def whole(self, scale: float) -> NDArray:
        """X = Φ + W."""
        return self.own(scale) + self._crosstalk(scale)

    def loop(self, scale: float) -> NDArray:
        """χ̇ = ±Λ L(Λ), by which the bare susceptibility grows as ln Λ falls: (riders, M, M)."""
        rungs, weights = self._ladder(scale)
        return self._summed(rungs, weights * (scale if P in self._channels else -scale))

    def sharp_sum(self, frequencies: NDArray, weights: NDArray) -> NDArray:
        """Σ_j w_j L_sharp(ω_j), whatever the flow's regulator."""
        sharp = _ladder_of(Flow())
        return self._summed(*_merged([sharp(frequency) for frequency in frequencies], weights))

    def _advance(self, down_to: float) -> None:
        """One step, on a grid in ln Λ that all riders share, or part of one."""
        (upper, phi, _), start, step = self._trail[-1], self._track.flow.start, self._track.step
        assert start
        lower = max(down_to, start * exp(-step * (floor(log(start / upper) / step + 1e-9) + 1)))
        while True:
            after, growth = self._step(phi, upper, lower)
            if (growth := world().max(growth)) <= _MOST_GROWTH:
                break
            lower = upper * (lower / upper) ** (0.8 * _MOST_GROWTH / growth)
        self._trail = [
            *(self._trail if self._remember else self._trail[-1:]),
            (lower, after, _largest(after)),
        ]

    def _locate(self, after: int, threshold: float) -> float:
        """1/max|Φ| is nearly linear in ln Λ, so regula falsi needs few rounds."""
        (upper, phi, first), (lower, _, last) = self._trail[after - 1 : after + 1]
        (x0, f0), (x1, f1) = (0.0, 1 - threshold / max(first, 1e-3 * threshold)), (1.0, 1 - threshold / last)
        for _ in range(30):
            x = (x0 * f1 - x1 * f0) / (f1 - f0)
            f = 1 - threshold / _largest(self._step(phi, upper, upper * (lower / upper) ** x)[0])
            if abs(f) < _CROSSING_TOLERANCE:
                break
            x0, f0 = (x1, f1) if f * f1 < 0 else (x0, f0 / 2)
            x1, f1 = x, f
        return upper * (lower / upper) ** x

    def _step(self, phi: NDArray, upper: float, lower: float) -> tuple[NDArray, float]:
        """Φ at the lower scale, and a bound on the eigenvalues of X Δ: one that reaches 1 is a pole."""
        track, channels = self._track, self._channels
        delta = self._summed(*_integrated(self._ladder, upper, lower))[:, None]
        whole = phi + self._crosstalk(sqrt(upper * lower))
        flows = np.array([CHANNELS[channel] in track.flowing for channel in channels])
        if track.model.spinful:
            change, growth = _ladder_change(whole, delta * _SPINFUL_FACTORS[channels, None, None])
        elif channels != [C, D]:
            change, growth = _ladder_change(whole, delta)
        else:
            change, growth = _spin_and_charge_change(whole, delta, spin_flows=flows[0])
        return phi + change * flows[:, None, None], growth

    def _crosstalk(self, scale: float) -> NDArray:
        return self._track.crosstalk.matrices(self._track.values(scale), self._waves, self._channels)

    def _summed(self, rungs: NDArray, weights: NDArray) -> NDArray:
        """Σ weights · L(rungs). Rungs are computed from the top down, and few are held as matrices."""
        loops, wanted = self._track.loops, rungs.tolist()
        for rung in range(self._lowest_rung - 1, min(wanted) - 1, -1):
            loops.prepare(self._transfers, rung)
        self._lowest_rung = min(self._lowest_rung, *wanted)
        held = self._rungs
        self._rungs = {r: held[r] if r in held else loops.on_rung(self._transfers, r) for r in wanted}
        total = weights[0] * self._rungs[wanted[0]]
        for rung, weight in zip(wanted[1:], weights[1:]):
            total += weight * self._rungs[rung]
        return total


# dΦ = factor · X L X for P, C and D
_SPINFUL_FACTORS = np.array([0.5, 1.0, -1.0])


def _ladder_change(whole: NDArray, delta: NDArray) -> tuple[NDArray, float]:
    """(1 − X Δ)⁻¹ X − X, and the root of the summed squares of the eigenvalues of X Δ."""
    product = whole @ delta
    growth = sqrt(abs((product * product.mT).sum(axis=(-1, -2))).max())
    return np.linalg.solve(np.eye(whole.shape[-1]) - product, whole) - whole, growth


def _spin_and_charge_change(whole: NDArray, delta: NDArray, spin_flows: bool) -> tuple[NDArray, float]:
    """With SU(2) symmetry, C and C − 2D are ladders. Where C is held fixed, C L C remains as a source."""
    spin, charge = whole[:, :1], whole[:, :1] - 2 * whole[:, 1:]
    if spin_flows:
        spin_change, spin_growth = _ladder_change(spin, delta)
    else:
        spin_change, spin_growth = spin @ delta @ spin, 0.0
        charge = charge - spin_change / 2
    charge_change, charge_growth = _ladder_change(charge, delta)
    change = np.concatenate([spin_change, (spin_change - charge_change) / 2], axis=1)
    return change, max(spin_growth, charge_growth)


def _largest(phi: NDArray) -> float:
    """Taken over the ranks, so that rounding on another node cannot lead one of them elsewhere."""
    return world().max(float(np.abs(phi).max()))


@lru_cache(maxsize=4)
def _ladder_of(flow: Flow) -> Ladder:
    return Ladder(flow, SPACING)


@lru_cache(maxsize=1024)
def _integrated(ladder: Ladder, upper: float, lower: float) -> tuple[NDArray, NDArray]:
    """The rungs and weights of ∫ L dΛ from the upper scale to the lower, by Gauss's rule in ln Λ."""
    scales = np.array([upper * (lower / upper) ** x for x in _GAUSS])
    return _merged([ladder(scale) for scale in scales], scales * log(lower / upper) / 2)


def _merged(sums: list[tuple[NDArray, NDArray]], factors: NDArray) -> tuple[NDArray, NDArray]:
    """Σ factors · sums, each given by its rungs and weights."""
    rungs, which = np.unique(np.concatenate([each[0] for each in sums]), return_inverse=True)
    return rungs, np.bincount(which, np.concatenate([f * each[1] for f, each in zip(factors, sums)]))
