"""Leading eigenvalues and eigenvectors of each kind of order."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from frgcore.analysis.order_matrices import KINDS, OrderMatrices
from frgcore.parallel import world

DEGENERATE = 1e-5  # relative difference of eigenvalues

_LARGE, _KEPT = 256, 48  # of a matrix with more rows than the first, only so many top eigenvalues are found
_BATCH = 2**17  # elements that are worked on at once
_TIE = 1e-9  # relative difference of two maxima


def top_of(matrices: NDArray) -> tuple[NDArray, NDArray]:
    """Eigenvalues (q, n), ascending, and eigenvectors (q, n, bonds) of Hermitian matrices."""
    size = matrices.shape[-1]
    if size <= _LARGE:
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors.mT
    each = [eigh(matrix, subset_by_index=(size - _KEPT, size - 1), check_finite=False) for matrix in matrices]
    return np.array([values for values, _ in each]), np.array([vectors.T for _, vectors in each])


def leading_values(
    matrices: OrderMatrices, by_kind: dict[str, NDArray], between: dict[str, NDArray] | None = None
) -> dict[str, NDArray]:
    """Each kind's largest eigenvalue at each momentum; NaN if no eigenvector found is of that kind.

    `by_kind` holds matrices X (rows, M, M), such as `OrderMatrices.own`. With loops `between`, it is L X L.
    """
    leading, size = matrices.none_found(), len(matrices.bonds)
    shared = ("SDW", "CDW") if matrices.model.spinful else ()  # spin and charge share their matrix

    def blocks(kind: str, rows: slice) -> Iterator[tuple[NDArray, NDArray]]:
        for bonds in matrices.sectors:
            block = by_kind[kind][rows, bonds[:, None], bonds]
            if between:
                loop = between[kind][rows, bonds[:, None], bonds]
                block = loop @ block @ loop
            yield bonds, block

    def solve(rows: slice) -> None:
        for kind in (each for each in matrices.possible if each not in shared):
            leading[kind][rows] = np.max(
                [np.linalg.eigvalsh(each)[:, -1] for _, each in blocks(kind, rows)], axis=0
            )
        for bonds, block in blocks("SDW", rows) if shared else ():
            values, vectors = top_of(block)
            fields = np.zeros((*values.shape, size), vectors.dtype)
            fields[..., bonds] = vectors
            for kind in shared:
                own = np.fmax.reduce(np.where(matrices.belongs(kind, fields), values, np.nan), axis=1)
                leading[kind][rows] = np.fmax(leading[kind][rows], own)

    step = max(1, _BATCH // size**2)
    world().each(solve, [slice(first, first + step) for first in range(0, len(matrices.momenta), step)])
    return leading


def peak(values: NDArray) -> int:
    """The index of the largest value. Ties go to the first, whatever the rounding."""
    top = np.nanmax(values)
    return int((values >= top - _TIE * abs(top)).argmax())


def winner(leading: dict[str, NDArray]) -> tuple[str, int]:
    """The kind and the row of the largest value."""
    kind, row = divmod(peak(np.concatenate([leading[kind] for kind in KINDS])), len(leading["SC"]))
    return KINDS[kind], row


def leading_space(matrices: OrderMatrices, kind: str, matrix: NDArray) -> NDArray:
    """The degenerate eigenvectors (n, bonds) of this kind with the largest eigenvalue."""
    values, vectors = (each[0] for each in top_of(matrix[None]))
    top = values[matrices.belongs(kind, vectors)].max()
    least = top - DEGENERATE * abs(top)
    if values[0] >= least and len(values) < len(matrix):  # the degeneracy goes on beyond those found
        values, columns = np.linalg.eigh(matrix)
        vectors = columns.T
    return vectors[matrices.belongs(kind, vectors) & (values >= least)]
