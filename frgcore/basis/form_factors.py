"""Symmetrised form factors: an orthonormal basis of the bonds in which each function belongs to one irrep.

Every projector P_Γ = d_Γ/|G| Σ_g χ̄_Γ(g) D(g) is applied to every bond of a shell, and Gram-Schmidt keeps
what is new. So an irrep may occur several times, and the basis is complete however large the shell.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from frgcore.basis.irreps import Irrep


@dataclass(frozen=True, eq=False)
class FormFactors:
    """Form factor f is Σ_m matrix[m, f] exp(i k·R_m), and belongs to the irrep with index `irrep[f]`.

    That is −1 on a shell where the operations multiply only up to a phase, as glides do at the zone's edge.
    """

    matrix: sparse.csc_array
    irrep: NDArray


def form_factors(representation: list[sparse.csr_array], irreps: list[Irrep]) -> FormFactors:
    """The form factors of bonds on which the group acts by the matrices `representation`."""
    size = representation[0].shape[0]
    if len(representation) == 1 or not irreps:
        return FormFactors(sparse.eye_array(size, format="csc"), np.full(size, 0 if irreps else -1))
    _, shell = connected_components(sum(abs(matrix) for matrix in representation), directed=False)
    order = np.argsort(shell, kind="stable")
    stacked = sparse.vstack([matrix[order][:, order] for matrix in representation], format="csr")
    weights = np.array([irrep.dimension * irrep.characters.conj() for irrep in irreps]) / len(representation)
    edges, blocks, names = np.cumsum([0, *np.bincount(shell)]), [], []
    for low, high in zip(edges, edges[1:]):
        rows = (size * np.arange(len(representation))[:, None] + np.arange(low, high)).ravel()
        matrices = stacked[rows][:, low:high].toarray().reshape(-1, high - low, high - low)
        block, irrep = _shell(np.tensordot(weights, matrices, 1))
        blocks.append(block)
        names.append(irrep)
    return FormFactors(
        sparse.csc_array(sparse.block_diag(blocks, "csr")[np.argsort(order)]), np.concatenate(names)
    )


def _shell(projectors: NDArray) -> tuple[NDArray, NDArray]:
    size = projectors.shape[-1]
    if abs(projectors @ projectors - projectors).max() > 1e-6:
        return np.eye(size), np.full(size, -1)
    functions, names = [], []
    for index, projector in enumerate(projectors):
        for _ in range(round(projector.trace().real)):
            norms = projector.diagonal().real
            trial = int((norms > norms.max() / 2).argmax())
            function = projector[:, trial] / np.sqrt(norms[trial])
            projector = projector - np.outer(function, function.conj())
            functions.append(function)
            names.append(index)
    return np.transpose(functions), np.array(names)
