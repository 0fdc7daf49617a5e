"""The patches' centres: whole stars of mesh points, spread evenly along every sheet of the Fermi surface."""

from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from frgcore.basis.mesh import Mesh
from frgcore.config.method import PATCH_MESHES, NPatch
from frgcore.errors import InputError
from frgcore.model.model import Model
from frgcore.model.symmetry import find_symmetry

_CHOICE = 3  # a mesh will do if it has this many candidates for each patch
_OFF_SURFACE = 8.0  # how much more a distance from the Fermi surface counts than one along it


class Zone:
    """A mesh with its symmetry, time reversal included, and lengths that have this symmetry exactly."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self.mesh, d = mesh, model.dimension
        self.energies = model.energies(mesh.momenta)
        self.zero = 1e-9 * np.abs(self.energies).max()
        rotations = np.array([operation.rotation for operation in find_symmetry(model)], dtype=np.int64)
        rotations = rotations[(rotations * mesh.extent % mesh.extent[:, None] == 0).all(axis=(1, 2))]
        if np.abs(self.energies - self.energies[mesh.index(-mesh.points)]).max() <= self.zero:
            rotations = np.concatenate([rotations, -rotations])
        actions = mesh.actions(np.unique(rotations, axis=0))
        self.images = mesh.index(mesh.points @ actions.mT)
        metric = np.linalg.inv(model.lattice @ model.lattice.T) / np.outer(mesh.extent, mesh.extent)
        metric = (actions.mT @ metric @ actions).mean(axis=0)
        self.steps = np.linalg.cholesky(metric / metric.diagonal().max())  # the longest has length 1
        self._jumps = (Mesh((5,) * d).points - 2) * mesh.extent

    def tree(self, points: NDArray) -> tuple[KDTree, NDArray]:
        """Points in mesh units with their periodic copies; copy i belongs to point i % len(points)."""
        copies = (self._jumps[:, None] + points).reshape(-1, points.shape[1])
        return KDTree(copies @ self.steps), copies

    def distances(self, points: NDArray, targets: NDArray) -> NDArray:
        """From each point to the nearest target."""
        return self.tree(targets)[0].query(points @ self.steps)[0]


def choose_centres(model: Model, method: NPatch) -> tuple[Zone, NDArray]:
    """The mesh, and the flat indices of the centres in ascending order."""
    if method.whole_mesh:
        mesh = Mesh(method.mesh)
        return Zone(model, mesh), np.arange(mesh.size)
    assert isinstance(method.patches, int)
    shapes = [method.mesh] if method.mesh else [(side, side) for side in PATCH_MESHES]
    for shape in shapes:
        zone = Zone(model, Mesh(shape))
        sheets = [sheet for band in zone.energies.T if len(sheet := _crossings(zone, band))]
        stars = _candidates(zone, sheets)
        if stars.size >= method.patches * (1 if shape == shapes[-1] else _CHOICE):
            count = ceil(method.patches / stars.shape[1])
            return zone, np.sort(stars[_spread(_misfits(zone, sheets, stars), count)], axis=None)
    where = f"on the mesh {list(shape)}"
    if not sheets:
        raise InputError(
            f"method.name: npatch needs a Fermi surface, and no band crosses μ = {model.mu:.6g} {where}. "
            "Change mu or filling, or use tufrg."
        )
    raise InputError(
        f"method.patches: the Fermi surface has room for only {stars.size} patches {where}. Lower patches or "
        "give a finer mesh; if the bands touch μ only in points, use tufrg."
    )


def _crossings(zone: Zone, band: NDArray) -> NDArray:
    """Where a band is at the Fermi level, in mesh units: at mesh points, or between two of them."""
    mesh = zone.mesh
    signs = np.where(np.abs(band) <= zone.zero, 0, np.sign(band))
    found = [mesh.points[signs == 0].astype(float)]
    for step in np.eye(len(mesh.shape), dtype=int):
        following = mesh.index(mesh.points + step)
        (k,) = np.nonzero(signs * signs[following] < 0)
        found.append(mesh.points[k] + np.outer(band[k] / (band[k] - band[following[k]]), step))
    return np.concatenate(found)


def _candidates(zone: Zone, sheets: list[NDArray]) -> NDArray:
    """The stars next to the Fermi surface that lie on no symmetry line, (stars, members)."""
    images = np.unique(zone.images, axis=0)
    (first,) = np.nonzero((images[1:] > images[0]).all(axis=0))  # the identity sorts first
    if not sheets:
        return images[:, :0].T
    return images[:, first[zone.distances(zone.mesh.points[first], np.concatenate(sheets)) < 1.01]].T


def _misfits(zone: Zone, sheets: list[NDArray], stars: NDArray) -> NDArray:
    """How badly each star stands for each point of the Fermi surface, (stars, points)."""
    members, misfits = zone.mesh.points[stars], []
    for sheet in sheets:
        off = zone.distances(members, sheet).min(axis=1)
        along = np.array([zone.distances(sheet, star) for star in members])
        misfits.append(along**2 + _OFF_SURFACE * off[:, None] ** 2)
    # Squared again, so that a small pocket is not neglected; in integers, so that ties are exact.
    return np.rint(100 * np.hstack(misfits) ** 2).astype(np.int64)


def _spread(misfits: NDArray, count: int) -> list[int]:
    """The rows whose smallest entries have a low sum: added one by one, then exchanged while that helps."""

    def best(others: list[int]) -> int:
        totals = np.minimum(misfits, misfits[others].min(axis=0, initial=misfits.max())).sum(axis=1)
        totals[others] = totals.max() + 1
        return int(totals.argmin())

    chosen: list[int] = []
    while len(chosen) < count:
        chosen.append(best(chosen))
    before = None
    while before != chosen:
        before = chosen.copy()
        for i in range(count):
            chosen[i] = best(chosen[:i] + chosen[i + 1 :])
    return chosen
