"""χ(q) = χ⁰ + χ⁰ V χ⁰, with V the whole vertex of each kind and χ⁰ the Fermi loop at T = Λ.

χ is per spin: in the RPA it is χ⁰/(1 − Uχ⁰) for spin, and χ⁰/(1 + Uχ⁰) for charge and on-site pairs.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.order_matrices import OrderMatrices
from frgcore.analysis.spectrum import leading_values
from frgcore.model.symmetry.isometries import spin_basis


def leading_corrections(matrices: OrderMatrices, loops: dict[str, NDArray]) -> dict[str, NDArray]:
    """The largest eigenvalue of χ⁰ V χ⁰ over all bonds, in which unconventional orders show too."""
    return leading_values(matrices, matrices.whole, between=loops)


def on_site(matrices: OrderMatrices, kind: str, loop: NDArray, dressed: bool = True) -> NDArray:
    """χ between the densities or on-site pairs of two sites, (momentum, μ, μ', site, site').

    μ is as in `BondBasis.components`.
    """
    bonds, spins = matrices.bonds, matrices.model.spins
    (local,) = np.nonzero((bonds.start // spins == bonds.end // spins) & ~bonds.cells.any(axis=1))
    local = local[np.lexsort((bonds.end[local], bonds.start[local]))]
    chi = loop[:, local[:, None], local]
    if dressed:
        chi = chi + loop[:, local] @ matrices.whole[kind] @ loop[:, :, local]
    chi = _at_every_momentum(matrices, chi, local, pairing=kind == "SC")

    basis = spin_basis(kind) if matrices.model.spinful else np.ones((1, 1))
    chi = chi.reshape(len(chi), matrices.model.sites, spins**2, matrices.model.sites, spins**2)
    return np.einsum("ma,qiajb,nb->qmnij", basis.conj(), chi, basis, optimize=True)


def _at_every_momentum(matrices: OrderMatrices, chi: NDArray, local: NDArray, pairing: bool) -> NDArray:
    """χ between the bonds `local` on the whole mesh, from that at irreducible momenta, by the point group."""
    bonds, group = matrices.bonds, matrices.group
    position = np.zeros(len(bonds), dtype=np.int64)
    position[local] = np.arange(len(local))
    images = position[group.bond_images(bonds)[:, local]][group.reducer]
    phases = group.bond_phases(bonds, pairing, group.reducer, np.arange(matrices.mesh.size))[:, local]
    turned = chi[group.star[:, None, None], images[:, :, None], images[:, None]]
    return phases.conj()[:, :, None] * turned * phases[:, None]
