"""Passes over whole states, without temporaries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.jit import kernel, uint
from frgcore.parallel import world


def combine(stack: NDArray, slots: Sequence[int], weights: Sequence[float] | NDArray, out: NDArray) -> None:
    """out = Σ_i weights[i] · stack[slots[i]]. `out` may be one of the slots, or its leading part."""
    flat, target = stack.reshape(len(stack), stack[0].size).view(float), out.reshape(-1).view(float)
    indices, factors = np.array(slots), np.array(weights, dtype=float)
    parts = world().split(len(target), 20.0 * len(target) * len(slots))
    world().each(lambda part: _combine(flat, indices, factors, target, part.start, part.stop), parts)


def largest(array: NDArray) -> float:
    """max |element| of this rank's contiguous array; infinite if any is NaN."""
    flat = array.reshape(-1).view(float)
    return float(np.sqrt(_largest_pair(flat) if array.dtype == complex else _largest_single(flat)))


@kernel
def _combine(stack: NDArray, slots: NDArray, weights: NDArray, out: NDArray, first: int, last: int) -> None:
    total = np.empty(512)  # stays in the first-level cache
    for start in range(uint(first), uint(last), uint(512)):
        size = min(uint(512), uint(last) - start)
        for i in range(len(slots)):
            weight, slot = weights[i], uint(slots[i])
            for x in range(size):
                value = weight * stack[slot, start + x] + (total[x] if i else 0.0)
                if i < len(slots) - 1:
                    total[x] = value
                else:
                    out[start + x] = value


# Non-negative doubles order like their bit patterns, with NaN on top; an integer maximum vectorises.
_MAGNITUDE, _INFINITY = 2**63 - 1, 0x7FF << 52


@kernel
def _largest_single(values: NDArray) -> float:
    top: Any = 0
    for i in range(len(values)):
        top = max(top, np.float64(values[i] * values[i]).view(np.int64) & _MAGNITUDE)
    return np.int64(min(top, _INFINITY)).view(np.float64)


@kernel
def _largest_pair(values: NDArray) -> float:
    top: Any = 0
    for i in range(len(values) // 2):
        top = max(top, np.float64(values[2 * i] ** 2 + values[2 * i + 1] ** 2).view(np.int64) & _MAGNITUDE)
    return np.int64(min(top, _INFINITY)).view(np.float64)
