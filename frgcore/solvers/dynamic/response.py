"""χ between the sites at any momentum and frequency.

That of two dressed lines alone, χ⁰, is known everywhere from G. What is interpolated is the correction

    K = (χ + c)⁻¹ − (χ⁰ + c)⁻¹,        with c the largest χ⁰

It stays smooth where χ nears a pole, and where a conservation law makes χ vanish.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds, bonds_within
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.spin import SPINLESS
from frgcore.model.symmetry.isometries import PAULI
from frgcore.solvers.dynamic.frequencies import stencil
from frgcore.solvers.dynamic.torus import Torus, nearest_images, on_torus, to_momenta

KINDS = ("spin", "charge", "pairing")

Momenta = NDArray | Mesh  # reduced ones (points, d), or all of a mesh
_AT_ONCE = 2**22  # waves


def on_site_bonds(model: Model) -> Bonds:
    """Between the spins of each site, in the order (site, s, s')."""
    bonds = bonds_within(model, 0.0)
    bonds = bonds.where((bonds.start // model.spins == bonds.end // model.spins) & ~bonds.cells.any(axis=1))
    return bonds.where(np.lexsort((bonds.end, bonds.start)))


def kinds_of(model: Model) -> tuple[str, ...]:
    return ("charge",) if model.spin == SPINLESS else KINDS


def fourier(cells: NDArray, values: NDArray, momenta: Momenta) -> NDArray:
    """Σ_R exp(i q·R) values[R]"""
    if isinstance(momenta, Mesh):
        return to_momenta(momenta, on_torus(momenta, cells, values))
    parts = np.array_split(momenta, 1 + len(momenta) * len(cells) // _AT_ONCE)
    return np.concatenate([np.tensordot(np.exp(2j * np.pi * (q @ cells.T)), values, 1) for q in parts])


@dataclass(frozen=True, eq=False)
class Response:
    """Matrices are between the `on_site_bonds`."""

    torus: Torus
    green: Callable[[], NDArray]
    transfers: NDArray
    transfer_scale: float  # for `stencil`
    shift: float  # c
    corrections: NDArray  # K: (branches, transfers, cells, B, B)

    def between_sites(self, kind: str, momenta: Momenta, transfer: int, dressed: bool = True) -> NDArray:
        """(points, μ, sites, μ, sites). μ counts the directions of a spinful model's spin; else it is 0."""
        model = self.torus.model
        branch = {"pairing": 0, "spin": 1, "charge": len(self.corrections) - 1}[kind]
        chi = self.between_bonds(branch, momenta, transfer, dressed)
        chi = chi.reshape(len(chi), model.sites, model.spins**2, model.sites, -1)
        operators = _operators(kind) if model.spinful else np.ones((1, 1))
        return np.einsum("ms,qisjt,nt->qminj", operators, chi, operators.conj(), optimize=True)

    def leading(self, kind: str, momenta: Momenta) -> NDArray:
        """The largest eigenvalue of the static χ at each momentum. It is infinite beyond a pole."""
        chi = self.between_sites(kind, momenta, 0)
        chi = chi.reshape(len(chi), chi.shape[1] * chi.shape[2], -1)
        return np.where(np.isnan(chi).any(axis=(1, 2)), np.inf, np.linalg.eigvalsh(np.nan_to_num(chi))[:, -1])

    def between_bonds(self, branch: int, momenta: Momenta, transfer: int, dressed: bool = True) -> NDArray:
        """(points, B, B). It is NaN at a momentum off the mesh that lies beyond a pole."""
        if transfer < 0:
            return self.between_bonds(branch, momenta, -transfer, dressed).conj().mT
        bare = _at(self._fine_images, self.torus.fine, self._bare(branch == 0, transfer), momenta)
        if not dressed:
            return bare
        scale = self.transfer_scale
        (j,), (weights,) = stencil(self.transfers, scale, np.array([transfer]), vanishes=False)
        weights *= (self.transfers[j] ** 2 + scale**2) / (transfer**2 + scale**2)  # K falls like 1 / Ω²
        in_cells = np.tensordot(weights, self.corrections[branch, j], 1)
        correction = _at((self.torus.cells, self.torus.weights), self.torus.mesh, in_cells, momenta)
        shift = self.shift * np.eye(bare.shape[-1])
        inverse = np.linalg.inv(bare + shift) + correction
        chi = np.linalg.inv(inverse) - shift
        if transfer == 0:
            chi[np.linalg.eigvalsh(inverse)[:, 0] <= 0] = np.nan
        return chi

    @cached_property
    def _fine_images(self) -> tuple[NDArray, NDArray]:
        return nearest_images(self.torus.model, self.torus.fine)

    def _bare(self, pairing: bool, transfer: int) -> NDArray:
        """χ⁰ on the fine torus, as `Lines.loop` has it."""
        model, green = self.torus.model, self.green()
        second = green @ self.torus.lehmann.pair_sums(transfer).T
        by_site = (len(green), model.sites, model.spins, model.sites, model.spins, -1)
        first, second = green.reshape(by_site), (second if pairing else -second.conj()).reshape(by_site)
        size = model.sites * model.spins**2
        return np.einsum("risjup,ritjvp->ristjuv", first, second).reshape(-1, size, size)


def correction_of(chi: NDArray, bare_chi: NDArray, shift: float) -> NDArray:
    """K"""
    constant = shift * np.eye(chi.shape[-1])
    return np.linalg.inv(chi + constant) - np.linalg.inv(bare_chi + constant)


def _at(images: tuple[NDArray, NDArray], mesh: Mesh, values: NDArray, momenta: Momenta) -> NDArray:
    """From matrices between on-site bonds on a torus, whose `nearest_images` are given."""
    cells, weights = images
    repeats = values.shape[-1] // weights.shape[-1]
    return fourier(cells, values[mesh.index(cells)] * weights.repeat(repeats, 1).repeat(repeats, 2), momenta)


def _operators(kind: str) -> NDArray:
    """On the bonds (s, s') of a site, which stand for c†_s' c_s or for c_s' c_s: (μ, 4)."""
    if kind == "pairing":  # χ is kept for one order of the two fermions, so each singlet counts twice
        return np.array([[0, 1, -1, 0]]) / np.sqrt(2)
    matrices = PAULI[1:] if kind == "spin" else PAULI[:1]
    return matrices.mT.reshape(-1, 4) / np.sqrt(2)
