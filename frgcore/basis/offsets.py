"""A refined mesh as shifted copies of the coarse one: k = l + s, with s in units of the fine spacing."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Offsets:
    momenta: NDArray  # (S, d), reduced
    weights: NDArray  # (S,), adding up to 1 over all ranks

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, part: slice) -> "Offsets":
        return Offsets(self.momenta[part], self.weights[part])


def is_rectangular(lattice: NDArray) -> bool:
    metric = lattice @ lattice.T
    return bool(np.all(np.abs(metric - np.diag(np.diag(metric))) <= 1e-9 * np.trace(metric)))


def periodic_offsets(mesh: Mesh, refine: int, actions: NDArray) -> Offsets:
    """One offset from each orbit of `actions`, for sums in which s and s + l are the same."""
    cell = Mesh((refine,) * len(mesh.shape))
    return _orbits(mesh, refine, cell.points, np.ones(cell.size), actions, cell)


def wigner_seitz_offsets(
    lattice: NDArray, mesh: Mesh, refine: int, symmetry: NDArray | None = None, actions: NDArray | None = None
) -> Offsets:
    """The fine points nearest to a coarse one; those on the cell's boundary share their weight.

    The cell has the `symmetry` exactly, even if the lattice is rounded. Of each orbit of `actions` one
    offset is kept. Both are integer matrices that act on the mesh's points.
    """
    d = len(mesh.shape)
    identity = np.eye(d, dtype=int)[None]
    symmetry, actions = (identity if matrices is None else matrices for matrices in (symmetry, actions))
    points = Mesh((refine,) * d).points - refine // 2
    weights = np.ones(len(points))
    if refine > 1 and not is_rectangular(lattice):
        metric = np.linalg.inv(lattice @ lattice.T) / np.outer(mesh.extent, mesh.extent)
        metric = (symmetry.transpose(0, 2, 1) @ metric @ symmetry).mean(axis=0)
        points, weights = _nearest_images(points, refine, np.linalg.cholesky(metric))
    box = Mesh((2 * int(np.abs(points).max(initial=0)) + 1,) * d)
    return _orbits(mesh, refine, points, weights, actions, box)


def _nearest_images(points: NDArray, period: int, spacings: NDArray) -> tuple[NDArray, NDArray]:
    d = points.shape[1]
    jumps = period * (Mesh((5,) * d).points - 2) @ _short_basis(spacings)
    while True:  # a skewed basis takes several rounds to reach the cell
        lengths = np.stack([(((points + jump) @ spacings) ** 2).sum(axis=1) for jump in jumps], axis=1)
        nearest = lengths <= lengths.min(axis=1, keepdims=True) * (1 + 1e-9)
        if nearest[:, len(jumps) // 2].all():
            point, jump = np.nonzero(nearest)
            return points[point] + jumps[jump], 1 / nearest.sum(axis=1)[point]
        points = points + jumps[lengths.argmin(axis=1)]


def _short_basis(vectors: NDArray) -> NDArray:
    """Integer combinations of the vectors, none of which another can shorten."""
    basis, changed = np.eye(len(vectors), dtype=int), True
    while changed:
        changed = False
        for i, j in permutations(range(len(vectors)), 2):
            first, second = basis[[i, j]] @ vectors
            if abs(ratio := first @ second / (second @ second)) > 0.51:
                basis[i], changed = basis[i] - round(ratio) * basis[j], True
    return basis


def _orbits(
    mesh: Mesh, refine: int, points: NDArray, weights: NDArray, actions: NDArray, box: Mesh
) -> Offsets:
    lowest = box.index(points)
    for action in actions:
        np.minimum(lowest, box.index(points @ action.T), out=lowest)
    _, first, orbit = np.unique(lowest, return_index=True, return_inverse=True)
    return Offsets(points[first] / (refine * mesh.extent), np.bincount(orbit, weights) / weights.sum())
