"""The cells on which the solver works, and G on them.

Channels and Σ live on the torus of the `mesh`, and G on that of the `fine` one. Where they are the same, the
model is solved on that finite lattice. Arrays have the cells first, then two orbitals, and the nodes last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from frgcore.basis.bonds import Bonds, bond_lengths
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.solvers.dynamic.lehmann import Lehmann

_TIED = 1e-7  # relative, between two distances
_FILLING_TO = 1e-11
_NO_STATES = 2e-6  # of the filling: G is known no better, so within a wide gap any μ will do
_NEWTON_STEPS = 100


def to_momenta(mesh: Mesh, values: NDArray) -> NDArray:
    """f(q) = Σ_T exp(i q·T) f[T], along the first axis."""
    spread = values.reshape(*mesh.shape, -1)
    return fft.ifftn(spread, axes=range(len(mesh.shape)), norm="forward").reshape(values.shape)


def to_cells(mesh: Mesh, values: NDArray) -> NDArray:
    """The inverse of `to_momenta`."""
    spread = values.reshape(*mesh.shape, -1)
    return fft.fftn(spread, axes=range(len(mesh.shape)), norm="forward").reshape(values.shape)


def nearest_images(model: Model, mesh: Mesh) -> tuple[NDArray, NDArray]:
    """Each pair of orbitals on the torus at its shortest distance: cells (W, d) and weights (W, n, n).

    Images that are equally near share the weight, which keeps the model's symmetry.
    """
    d = model.dimension
    periods = (Mesh((3,) * d).points - 1) * mesh.extent
    cells = (mesh.points - mesh.extent // 2)[None] + periods[:, None]
    cells = cells.reshape(len(periods) * mesh.size, d)
    lengths = bond_lengths(model, cells).reshape(len(periods), mesh.size, model.sites, model.sites)
    nearest = lengths <= lengths.min(axis=0) * (1 + _TIED)
    weights = (nearest / nearest.sum(axis=0)).reshape(-1, model.sites, model.sites)
    used = weights.any(axis=(1, 2))
    return cells[used], weights[used].repeat(model.spins, axis=1).repeat(model.spins, axis=2)


@dataclass(frozen=True, eq=False)
class ElementSymmetry:
    """The point group on f[T][i, j], where i and j are both orbitals or both bonds:

        f[rotation·T + s_j − s_i][g i, g j] = c_i f[T][i, j] c̄_j

    An *element* is one (T, i, j), and its *code* is its flat index.
    """

    group: Group
    images: NDArray  # (G, items)
    shifts: NDArray  # (G, items, d)
    phases: NDArray  # (G, items)

    @classmethod
    def of_orbitals(cls, group: Group) -> Self:
        return cls(group, group.images, group.shifts, group.phases)

    @classmethod
    def of_bonds(cls, group: Group, bonds: Bonds, pairing: bool) -> Self:
        every = np.arange(len(group))
        phases = group.bond_phases(bonds, pairing, g=every, q=np.zeros_like(every))
        return cls(group, group.bond_images(bonds), group.shifts[:, bonds.start], phases)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.group.mesh.size, self.images.shape[1], self.images.shape[1]

    def moved(self, g: int, codes: NDArray) -> tuple[NDArray, NDArray]:
        """The images' codes, and the factors c_i c̄_j."""
        mesh = self.group.mesh
        cell, i, j = np.unravel_index(codes, self.shape)
        cells = mesh.points[cell] @ self.group.rotations[g].T + self.shifts[g, j] - self.shifts[g, i]
        images = np.ravel_multi_index((mesh.index(cells), self.images[g, i], self.images[g, j]), self.shape)
        return images, self.phases[g, i] * self.phases[g, j].conj()

    @cached_property
    def _of_all(self) -> list[tuple[NDArray, NDArray]]:
        return [self.moved(g, np.arange(np.prod(self.shape))) for g in range(len(self.group))]

    def averaged(self, values: NDArray) -> NDArray:
        """The symmetric part of an array (cells, items, items, …)."""
        flat = values.reshape(np.prod(self.shape), -1)
        total = sum(flat[images] * factors.conj()[:, None] for images, factors in self._of_all)
        return np.reshape(total, values.shape) / len(self.group)


def wedge_to_cells(group: Group, values: NDArray) -> NDArray:
    """`to_cells` of values at the irreducible momenta, each counted for its star. Still to be `averaged`."""
    spread = np.zeros((group.mesh.size, *values.shape[1:]), complex)
    spread[group.irreducible] = (values.T * np.bincount(group.star)).T
    return to_cells(group.mesh, spread)


class Green(NamedTuple):
    values: NDArray  # G_ab(R) = ⟨0 a|G|R b⟩: (fine cells, n, n, nodes)
    density: NDArray  # ⟨c†(R b) c(0 a)⟩: (fine cells, n, n)
    mu: float


class Torus:
    """Σ is an array (cells, n, n, nodes + 1): at each node what vanishes at ν = ∞, and last the constant."""

    def __init__(self, model: Model, lehmann: Lehmann, mesh: Mesh, refine: int) -> None:
        self.model, self.lehmann, self.mesh, self.refine = model, lehmann, mesh, refine
        self.fine = mesh.refined(refine)
        self.cells, self.weights = nearest_images(model, mesh)

    @cached_property
    def hoppings(self) -> NDArray:
        """On the fine torus, without μ."""
        return on_torus(self.fine, self.model.cells, self.model.hoppings)

    def unfolded(self, sigma: NDArray) -> NDArray:
        """Σ between the `cells`."""
        return sigma[self.mesh.index(self.cells)] * self.weights[..., None]

    def adjoint(self, values: NDArray) -> NDArray:
        """Of a matrix between orbitals on the mesh's torus."""
        return values[self.mesh.index(-self.mesh.points)].swapaxes(1, 2).conj()

    def green(self, sigma: NDArray, mu: float, filling: float | None = None) -> Green:
        """G = (iν − H + μ − Σ)⁻¹. With a `filling`, `mu` is only the first guess."""
        lehmann, identity = self.lehmann, np.eye(self.model.orbitals)
        half = len(lehmann.positive)
        unfolded = self.unfolded(sigma)
        moving = on_torus(self.fine, self.cells, unfolded[..., :half] + unfolded[..., -1:])
        energies = np.moveaxis(to_momenta(self.fine, moving + self.hoppings[..., None]), -1, 1)
        inverse = 1j * lehmann.frequency(lehmann.positive)[:, None, None] * identity - energies
        if filling is None:
            green = _inverted(inverse + mu * identity)
        else:
            mu, green = self._at_filling(inverse, mu, filling)
        both = np.moveaxis(np.concatenate([green, green.conj().mT], axis=1), 1, -1)
        values = to_cells(self.fine, np.ascontiguousarray(both))
        density = values @ lehmann.sum_weights
        density[0] += identity / 2
        return Green(values, density, mu)

    def _at_filling(self, inverse: NDArray, mu: float, filling: float) -> tuple[float, NDArray]:
        """Newton's steps, kept within the bracket that they have found."""
        lehmann, n = self.lehmann, self.model.orbitals
        weights = 2 * lehmann.sum_weights[: len(lehmann.positive)] / (n * len(inverse))
        low, high, longest = -np.inf, np.inf, lehmann.temperature
        for _ in range(_NEWTON_STEPS):
            green = _inverted(inverse + mu * np.eye(n))
            excess = 0.5 + np.einsum("kpaa->p", green).real @ weights - filling
            slope = -np.einsum("kpab,kpba->p", green, green).real @ weights
            is_in_gap = max(abs(excess), slope * lehmann.temperature) < _NO_STATES
            if abs(excess) < _FILLING_TO or is_in_gap:
                break
            low, high = (low, mu) if excess > 0 else (mu, high)
            longest *= 2
            guess = mu - excess / max(slope, abs(excess) / longest)
            mu = guess if low < guess < high else (low + high) / 2
        return float(mu), green


def on_torus(mesh: Mesh, cells: NDArray, values: NDArray) -> NDArray:
    """Values at any cells, added up on the torus."""
    found = np.zeros((mesh.size, *values.shape[1:]), complex)
    np.add.at(found, mesh.index(cells), values)
    return found


def _inverted(matrices: NDArray) -> NDArray:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
