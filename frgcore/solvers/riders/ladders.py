"""How X changes over a step in which the loops sum to Δ. Both are (riders, block, channel, B, B).

A rule returns the change and its *growth*, the root of the summed squares of the eigenvalues of X Δ. An
eigenvalue that reaches 1 is a pole.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from frgcore.jit import inlined, kernel, uint
from frgcore.parallel import world

Rule = Callable[[NDArray, NDArray], tuple[NDArray, float]]

_WIDEST_ROW = 256  # bytes, up to which elimination beats LAPACK


def ladder_change(whole: NDArray, delta: NDArray) -> tuple[NDArray, float]:
    """(1 − X Δ)⁻¹ X − X"""
    product = world().on_matrices(np.matmul, whole, delta)
    growth = sqrt(_largest_trace_of_square(product))
    if whole.shape[-1] * whole.itemsize > _WIDEST_ROW:
        return world().on_matrices(_solve, product, whole), growth
    return world().on_matrices(_eliminate, product, np.ascontiguousarray(whole)), growth


def first_order_change(whole: NDArray, delta: NDArray) -> tuple[NDArray, float]:
    """X Δ X, which has no pole."""
    return world().on_matrices(lambda x, loop: x @ loop @ x, whole, delta), 0.0


def spin_and_charge_change(
    rule: Rule, whole: NDArray, delta: NDArray, spin_flows: bool
) -> tuple[NDArray, float]:
    """With SU(2) symmetry, C and C − 2D are ladders. Where C is held fixed, C L C remains as a source."""
    spin, charge = whole[:, :, :1], whole[:, :, :1] - 2 * whole[:, :, 1:]
    spin_change, spin_growth = (rule if spin_flows else first_order_change)(spin, delta)
    charge_change, charge_growth = rule(charge if spin_flows else charge - spin_change / 2, delta)
    change = np.concatenate([spin_change, (spin_change - charge_change) / 2], axis=2)
    return change, max(spin_growth, charge_growth)


def _solve(product: NDArray, whole: NDArray) -> NDArray:
    return np.asarray(np.linalg.solve(np.eye(whole.shape[-1]) - product, whole) - whole)


# max |Σ_block tr P²| over riders and channels; infinite if any is NaN
@kernel
def _largest_trace_of_square(product: NDArray) -> float:
    riders, blocks, channels, side, _ = product.shape
    largest = 0.0
    for rider in range(riders):
        for channel in range(channels):
            trace = 0 * product[0, 0, 0, 0, 0]
            for block in range(blocks):
                for i in range(side):
                    for j in range(side):
                        trace += product[rider, block, channel, i, j] * product[rider, block, channel, j, i]
            largest = np.inf if np.isnan(trace) else max(largest, abs(trace))
    return largest


@kernel
def _eliminate(product: NDArray, whole: NDArray) -> NDArray:
    """(1 − P)⁻¹ X − X, by Gauss-Jordan elimination on the rows of [1 − P, X]."""
    side, out = whole.shape[-1], np.empty_like(whole)
    rows, pivot_row = np.empty((side, 2 * side), whole.dtype), np.empty(2 * side, whole.dtype)
    for index in np.ndindex(whole.shape[:-2]):
        p, x, change = product[index], whole[index], out[index]
        for i in range(side):
            for j in range(side):
                rows[i, j], rows[i, side + j] = -p[i, j], x[i, j]
            rows[i, i] += 1
        for column in range(side):
            _clear_column(rows, column, pivot_row)
        for i in range(side):
            for j in range(side):
                change[i, j] = rows[i, side + j] - x[i, j]
    return out


@inlined
def _clear_column(rows: NDArray, column: int, pivot_row: NDArray) -> None:
    """The columns before it are those of the unit matrix already, and it becomes one too."""
    best, largest = column, 0.0
    for i in range(column, len(rows)):
        size = abs(rows[i, column].real) + abs(rows[i, column].imag)
        if size > largest:
            best, largest = i, size
    scale = 1 / rows[best, column]
    for j in range(len(pivot_row)):
        pivot_row[j] = scale * rows[best, j]
        rows[best, j] = rows[column, j]
    for i in range(uint(len(rows))):
        factor = rows[i, uint(column)]
        for j in range(uint(len(pivot_row))):
            rows[i, j] -= factor * pivot_row[j]
    for j in range(len(pivot_row)):
        rows[column, j] = pivot_row[j]
