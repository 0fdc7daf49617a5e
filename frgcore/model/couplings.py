"""Matrices M[R, a, b] over lattice cells, gathered from single entries."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.errors import InputError

MAX_ELEMENTS = 2**26
_LARGEST = 1e50  # so that products of a few stay finite


@dataclass
class Couplings:
    """Entries of equal (R, a, b) add up."""

    dimension: int
    size: int
    _parts: list[tuple[NDArray, ...]] = field(default_factory=list)

    def add(self, cells: ArrayLike, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add m entries: cells (m, d), and rows, columns and values that broadcast to (m,)."""
        count = len(cells := np.asarray(cells, dtype=np.int64))
        rest = (np.broadcast_to(part, count) for part in (rows, columns, values))
        self._parts.append((cells.reshape(count, self.dimension), *rest))

    def add_matrices(self, cells: NDArray, matrices: NDArray) -> None:
        cell, rows, columns = np.nonzero(matrices)
        self.add(cells[cell], rows, columns, matrices[cell, rows, columns])

    def dense(self) -> tuple[NDArray, NDArray]:
        """The cells in ascending order, closed under R → −R and with the origin, and their matrices."""
        origin = (np.zeros((1, self.dimension), dtype=np.int64), [0], [0], [0.0])
        cells, rows, columns, values = (np.concatenate(part) for part in zip(origin, *self._parts))
        if not np.abs(values).max() < _LARGEST:
            raise InputError(f"a hopping or interaction exceeds {_LARGEST:g}; use other units")
        kept = values != 0
        kept[0] = True
        cells = np.concatenate([cells[kept], -cells[kept]])
        digits = (2 * cells.max(initial=0) + 1) ** np.arange(self.dimension)[::-1]
        _, first, inverse = np.unique(cells @ digits, return_index=True, return_inverse=True)
        cells = cells[first]
        check_size(len(cells) * self.size**2)
        matrices = np.zeros((len(cells), self.size, self.size), dtype=values.dtype)
        index = (inverse[: kept.sum()], rows[kept].astype(int), columns[kept].astype(int))
        np.add.at(matrices, index, values[kept])
        return cells, matrices


def adjoint(matrices: NDArray) -> NDArray:
    """M[−R]† for matrices in the order of `Couplings.dense`."""
    return matrices[::-1].conj().swapaxes(1, 2)


def check_size(elements: float) -> None:
    if not elements <= MAX_ELEMENTS:
        raise InputError(
            f"cells × orbitals² is {elements:.3g}, above the limit of {MAX_ELEMENTS}; "
            "use fewer sites or a shorter range"
        )


def box(low: ArrayLike, high: ArrayLike) -> NDArray:
    """The integer points from `low` to `high` inclusive, in C order, (m, d)."""
    extent = np.asarray(high, dtype=np.int64) - np.asarray(low, dtype=np.int64) + 1
    return np.indices(tuple(extent), dtype=np.int64).reshape(len(extent), int(extent.prod())).T + np.asarray(
        low, dtype=np.int64
    )
