"""The algebra of one branch at one transfer. Matrices have the index (bin, bond), and a first axis over q."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.dynamic.discretisation import Ladder

_FLOOR = 0.1  # of the largest bare χ of a bond
_SUPPRESSED = 0.25  # a field whose χ is less than this share of the bare one is far from any pole


@dataclass(frozen=True, eq=False)
class Batch:
    """One branch of a ladder, at some irreducible momenta."""

    ladder: Ladder
    branch: int
    momenta: slice
    loop: NDArray  # L with the coupling, which is diagonal in the bins: (q, bins, M, M)
    irreducible: NDArray  # Γ
    sectors: list[NDArray]  # sets of bonds that nothing joins


def in_bins(matrices: NDArray, bins: int) -> NDArray:
    """The same memory as (q, bins, M, bins, M)."""
    return matrices.reshape(len(matrices), bins, -1, bins, matrices.shape[-1] // bins)


def as_matrices(vertex: NDArray) -> NDArray:
    """The inverse of `in_bins`."""
    points, bins, bonds = vertex.shape[:3]
    return vertex.reshape(points, bins * bonds, -1)


def times_loop(loop: NDArray, matrices: NDArray) -> NDArray:
    """L X"""
    points, bins, bonds, _ = loop.shape
    rows = matrices.reshape(points, bins, bonds, -1)
    return (loop * rows if bonds == 1 else loop @ rows).reshape(matrices.shape)


def leading_eigenvalue(batch: Batch) -> float:
    """Of −L Γ. The ladder has its pole at 1."""
    return float(np.linalg.eigvals(-times_loop(batch.loop, batch.irreducible)).real.max())


def bethe_salpeter(batch: Batch, static_factor: float = 1.0) -> NDArray:
    """Φ = Γ (1 + L Γ)⁻¹ − Γ: the ladder, summed to all orders. At Ω = 0, L is scaled by the factor."""
    whole_loop = batch.loop * (static_factor if batch.ladder.j == 0 else 1)
    if len(batch.sectors) == 1:
        return _ladder(whole_loop, batch.irreducible)
    _, bins, bonds, _ = batch.loop.shape
    phi = np.zeros_like(batch.irreducible)
    for sector in batch.sectors:
        rows = (bonds * np.arange(bins)[:, None] + sector).ravel()
        loop = np.ascontiguousarray(whole_loop[:, :, sector[:, None], sector])
        phi[:, rows[:, None], rows] = _ladder(loop, batch.irreducible.take(rows, 1).take(rows, 2))
    return phi


def _ladder(loop: NDArray, gamma: NDArray) -> NDArray:
    denominator = times_loop(loop, gamma)
    diagonal = np.arange(gamma.shape[1])
    denominator[:, diagonal, diagonal] += 1
    return np.subtract(np.linalg.solve(denominator.mT, gamma.mT).mT, gamma, order="C")


def susceptibilities(batch: Batch, phi: NDArray) -> tuple[NDArray, NDArray]:
    """χ = ±(L − L F L) between the bonds, with + for pairs; and that of the two lines alone: (q, M, M)."""
    points, _, bonds, _ = batch.loop.shape
    row, column = batch.loop.swapaxes(1, 2).reshape(points, bonds, -1), batch.loop.reshape(points, -1, bonds)
    bare, sign = batch.loop.sum(axis=1), 1 if batch.ladder.pairing else -1
    return sign * (bare - row @ (batch.irreducible + phi) @ column), sign * bare


def eigenvalues_between(chi: NDArray, bare_chi: NDArray) -> NDArray:
    """The largest λ of `spectrum`, for the matrices of all branches and momenta."""
    return spectrum(chi, bare_chi, abs(bare_chi).max())[0].max(axis=-1)


def spectrum(chi: NDArray, bare_chi: NDArray, largest: float) -> tuple[NDArray, NDArray]:
    """λ (…, n) and the fields h (…, n, bonds) of χ h = χ_bare h / (1 − λ). At λ = 1 lies a pole.

    Some sums of bonds hardly touch the states near μ. Their χ is all error, so it is judged against a floor
    below the `largest` element of any bare χ. So is every density of an empty band.
    """
    values, vectors = np.linalg.eigh(bare_chi)
    whitening = vectors / np.sqrt(values.clip(min=_FLOOR * largest))[..., None, :]
    gains, vectors = np.linalg.eigh(whitening.conj().mT @ (chi - bare_chi) @ whitening)
    # A conserved charge in a gap has a χ of 0, whose sign says nothing.
    enhancements = np.where(abs(1 + gains) > _SUPPRESSED, 1 + gains, _SUPPRESSED)
    return 1 - 1 / enhancements, (whitening @ vectors).mT


def before_closing(bare: NDArray, loop: NDArray, own: NDArray, phi: NDArray) -> NDArray:
    """V L (own + Φ) with both ends in the same bin: (q, bins, M, M).

    V is `bare`, (q, bins, M, bins, M), or with one bin if it is the same in all. `own` is (q, M, M).
    """
    points, bins, bonds, _ = loop.shape
    by_inner_bin = bare.reshape(points, -1, *bare.shape[3:]).swapaxes(1, 2) @ loop
    rows = by_inner_bin.swapaxes(1, 2).reshape(points, -1, bonds, bins * bonds)
    columns = phi.reshape(points, -1, bins, bonds).swapaxes(1, 2)
    return rows @ columns + by_inner_bin.sum(axis=1).reshape(points, -1, bonds, bonds) @ own[:, None]
