"""Passes over whole states, without temporaries, and a piece of index arithmetic."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.jit import kernel, uint
from frgcore.parallel import world

_FLOPS_OF_PASS = 20.0  # as much time as reading one number from memory takes
_CHUNK = 512  # numbers, which stay in the first-level cache


def combine(stack: NDArray, slots: Sequence[int], weights: Sequence[float] | NDArray, out: NDArray) -> None:
    """out = Σ_i weights[i] · stack[slots[i]]. `out` may be one of the slots, or its leading part."""
    flat, target = stack.reshape(len(stack), stack[0].size).view(float), out.reshape(-1).view(float)
    indices, factors = np.array(slots), np.array(weights, dtype=float)
    parts = world().split(len(target), _FLOPS_OF_PASS * len(target) * len(slots))
    world().each(lambda part: _combine(flat, indices, factors, target, part.start, part.stop), parts)


def largest(array: NDArray) -> float:
    """max |element| of this rank's array; infinite if any is NaN."""
    flat = np.ascontiguousarray(array).reshape(-1).view(float)
    return float(np.sqrt(_largest_pair(flat) if array.dtype == complex else _largest_single(flat)))


def expand_ranges(first: NDArray, counts: NDArray) -> tuple[NDArray, NDArray]:
    """Every pair (i, j) with first[i] ≤ j < first[i] + counts[i], as two flat arrays."""
    owners = np.repeat(np.arange(len(first)), counts)
    earlier = np.cumsum(counts) - counts  # the pairs before those of each i
    return owners, first[owners] + np.arange(len(owners)) - earlier[owners]


# out[x] = Σ_i weights[i] · stack[slots[i], x] for first ≤ x < last. Only the last term writes to `out`.
@kernel
def _combine(stack: NDArray, slots: NDArray, weights: NDArray, out: NDArray, first: int, last: int) -> None:
    total = np.empty(_CHUNK)
    for start in range(uint(first), uint(last), uint(_CHUNK)):
        size = min(uint(_CHUNK), uint(last) - start)
        for i in range(len(slots)):
            weight, slot = weights[i], uint(slots[i])
            for x in range(size):
                value = weight * stack[slot, start + x] + (total[x] if i else 0.0)
                if i < len(slots) - 1:
                    total[x] = value
                else:
                    out[start + x] = value


# Non-negative doubles order like their bit patterns, with NaN on top; an integer maximum vectorises.
_MAGNITUDE = 2**63 - 1  # all bits but the sign, which a NaN may carry
_INFINITY = 0x7FF << 52


# max_i values[i]²


@kernel
def _largest_single(values: NDArray) -> float:
    top: Any = 0
    for i in range(len(values)):
        top = max(top, np.float64(values[i] * values[i]).view(np.int64) & _MAGNITUDE)
    return np.int64(min(top, _INFINITY)).view(np.float64)


# max_i |z_i|², with the real and imaginary parts of z in turn
@kernel
def _largest_pair(values: NDArray) -> float:
    top: Any = 0
    for i in range(len(values) // 2):
        top = max(top, np.float64(values[2 * i] ** 2 + values[2 * i + 1] ** 2).view(np.int64) & _MAGNITUDE)
    return np.int64(min(top, _INFINITY)).view(np.float64)
