"""Leading eigenvalues and eigenvectors of each kind of order."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from frgcore.analysis.order_matrices import KINDS, OrderMatrices

DEGENERATE = 1e-5  # relative difference of eigenvalues

_LARGE, _KEPT = 256, 48  # of a matrix with more rows than the first, only so many top eigenvalues are found
_TIE = 1e-9  # relative difference of two maxima


def top_of(matrices: NDArray) -> tuple[NDArray, NDArray]:
    """Eigenvalues (q, n), ascending, and eigenvectors (q, n, bonds) of Hermitian matrices."""
    size = matrices.shape[-1]
    if size <= _LARGE:
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors.mT
    each = [eigh(matrix, subset_by_index=(size - _KEPT, size - 1), check_finite=False) for matrix in matrices]
    return np.array([values for values, _ in each]), np.array([vectors.T for _, vectors in each])


def leading_values(matrices: OrderMatrices, by_kind: dict[str, NDArray]) -> dict[str, NDArray]:
    """Each kind's largest eigenvalue at each momentum; NaN if no eigenvector found is of that kind.

    `by_kind` holds matrices (rows, M, M), such as `OrderMatrices.own`.
    """
    leading = matrices.none_found()
    if not matrices.model.spinful:
        for kind in matrices.possible:
            leading[kind] = np.linalg.eigvalsh(by_kind[kind])[:, -1]
        return leading
    leading["SC"] = np.linalg.eigvalsh(by_kind["SC"])[:, -1]
    values, vectors = top_of(by_kind["SDW"])  # spin and charge share their matrix
    for kind in ("SDW", "CDW"):
        leading[kind] = np.fmax.reduce(np.where(matrices.belongs(kind, vectors), values, np.nan), axis=1)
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
