"""The orbits of the columns (m, m') of a channel, and how each column follows from the one that is kept."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bond_symmetry import BondSymmetries
from frgcore.jit import kernel, uint
from frgcore.model.symmetry.sectors import IDLE


@dataclass(frozen=True, eq=False)
class Relation:
    """For each of some columns: Φ(q)[column] = factor · exp(i q·jump) · K(Φ(operation·q)[kept column]).

    K conjugates where `conjugated` is set. All arrays have one entry for each column.
    """

    kept: NDArray
    operation: NDArray
    factor: NDArray
    jump: NDArray  # (columns, d)
    conjugated: NDArray

    @cached_property
    def distinct_jumps(self) -> tuple[NDArray, NDArray]:
        return distinct_cells(self.jump)


class ColumnOrbits:
    """Of each orbit of the M² columns, that with the lowest label is kept.

    `left` and `right` are the bonds m and m' of the kept columns. `labels` (M, M) gives one number to
    columns that are known to be equal; by default each has its own.
    """

    def __init__(self, symmetries: BondSymmetries, labels: NDArray | None = None) -> None:
        self.symmetries, size = symmetries, symmetries.images.shape[1]
        if labels is None:
            labels = np.arange(size * size).reshape(size, size)
        lowest, self._reducer = _lowest_images(symmetries, labels)
        is_kept = np.bincount(lowest.ravel()) > 0
        self.orbit = (np.cumsum(is_kept) - 1)[lowest]  # (M, M): the position of each column's kept one
        column_of = np.empty(labels.max() + 1, np.int64)
        column_of[labels.ravel()] = np.arange(labels.size)
        self.left, self.right = np.divmod(column_of[np.flatnonzero(is_kept)], size)

    def __len__(self) -> int:
        return len(self.left)

    def is_kept(self) -> NDArray:
        """For each column, (M, M)."""
        kept = np.zeros(self.orbit.shape, dtype=bool)
        kept[self.left, self.right] = True
        return kept

    def relation(self, left: NDArray, right: NDArray) -> Relation:
        """How the columns (left[n], right[n]) follow from the kept ones."""
        size = len(self.orbit)
        if len(left) > size**2:  # it is quicker to work out every column once
            every = self.relation(*np.indices((size, size)).reshape(2, -1))
            flat = left * size + right
            return Relation(*(getattr(every, field.name).take(flat, axis=0) for field in fields(every)))
        group, o = self.symmetries, self._reducer[left, right].astype(np.int64)
        factor = group.phases[o, left].conj() * group.phases[o, right]
        return Relation(
            kept=self.orbit[left, right],
            operation=o,
            factor=np.where(group.antiunitary[o], factor.conj(), factor),
            jump=_rotated(group.inverse_rotations, o, group.shifts[o, left] - group.shifts[o, right]),
            conjugated=group.antiunitary[o] ^ group.transposes[o],
        )

    def kept_cells(self, relation: Relation, cells: NDArray) -> NDArray:
        """The T' in Φ[T][column] = factor · K(Φ[T'][kept column]), for T = `cells`."""
        group, o = self.symmetries, relation.operation
        signs = np.where(group.transposes[o, None], -1, 1)
        return signs * _rotated(group.rotations, o, cells - relation.jump)


def labels_within(sectors: NDArray) -> NDArray:
    """For `ColumnOrbits`, given each bond's sector. Columns outside the sectors are all equal: zero."""
    size = len(sectors)
    is_within = (sectors[:, None] == sectors) & (sectors != IDLE)
    return np.where(is_within, np.arange(size * size).reshape(size, size), size * size)


def _lowest_images(symmetries: BondSymmetries, labels: NDArray) -> tuple[NDArray, NDArray]:
    """For each column, the lowest label among its images and the first operation that leads there: (M, M)."""
    lowest, reducer = labels.copy(), np.zeros(labels.shape, np.int16)
    tried = {(symmetries.images[0].tobytes(), False)}  # many operations move the columns alike
    for operation, (images, transposes) in enumerate(zip(symmetries.images, symmetries.transposes.tolist())):
        action = (images.tobytes(), transposes)
        if action in tried:
            continue
        tried.add(action)
        moved = (labels.T if transposes else labels)[images][:, images]
        reducer[moved < lowest] = operation
        np.minimum(lowest, moved, out=lowest)
    return lowest, reducer


class Expansion:
    """Evaluates a relation at the reduced momenta `q`.

    The kept columns at operation·q[i] are to be found in row `rows[i, operation]`.
    """

    def __init__(self, relation: Relation, q: NDArray, rows: NDArray) -> None:
        jumps, self._jump_of = relation.distinct_jumps
        self._relation, self._rows = relation, np.ascontiguousarray(rows)
        self._waves = np.exp(2j * np.pi * (q @ jumps.T))

    def __call__(self, values: NDArray) -> NDArray:
        """(q, columns), from `values` (rows, kept columns)."""
        out = np.empty((len(self._rows), len(self._jump_of)), complex)
        self.write(values, out, np.arange(out.shape[1]))
        return out

    def write(self, values: NDArray, out: NDArray, places: NDArray) -> None:
        """Into out[:, places]."""
        relation = self._relation
        tables = relation.kept, relation.operation, relation.factor, self._jump_of, relation.conjugated
        _expand(np.ascontiguousarray(values), self._rows, *tables, self._waves, places, out)


def distinct_cells(cells: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct rows of integer vectors (count, d), and which one each is."""
    # Counting the codes of a small box is quicker than sorting the rows.
    reach = np.abs(cells).max(axis=0, initial=0)
    sides = 2 * reach + 1
    strides = np.cumprod(sides) // sides
    codes = (cells + reach) @ strides
    used = np.bincount(codes) > 0
    distinct = np.flatnonzero(used)[:, None] // strides % sides - reach
    return distinct, (np.cumsum(used) - 1)[codes]


# out[e] = rotations[operations[e]] @ cells[e]
@kernel
def _rotated(rotations: NDArray, operations: NDArray, cells: NDArray) -> NDArray:
    out = np.zeros(cells.shape, np.int64)
    for e in range(len(cells)):
        for i in range(cells.shape[1]):
            for j in range(cells.shape[1]):
                out[e, i] += rotations[operations[e], i, j] * cells[e, j]
    return out


@kernel
def _expand(
    values: NDArray,
    rows: NDArray,
    kept: NDArray,
    operation: NDArray,
    factor: NDArray,
    jump_of: NDArray,
    conjugated: NDArray,
    waves: NDArray,
    places: NDArray,
    out: NDArray,
) -> None:
    """out[q, places[i]] = factor[i] · waves[q, jump_of[i]] · K(values[rows[q, operation[i]], kept[i]]).

    values: (rows, kept columns). rows: (q, operations). waves: (q, distinct jumps). The others have an
    entry for each column i, as in `Relation`.
    """
    for q in range(len(rows)):
        for i in range(len(kept)):
            value = values[uint(rows[q, uint(operation[i])]), uint(kept[i])]
            # K as a sign, which keeps a branch out of the innermost loop.
            value = complex(value.real, (1.0 - 2.0 * conjugated[i]) * value.imag)
            out[q, uint(places[i])] = factor[i] * waves[q, uint(jump_of[i])] * value
