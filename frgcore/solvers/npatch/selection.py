"""The patches' centres: whole stars of mesh points, spread evenly along every sheet of the Fermi surface."""

from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from frgcore.basis.mesh import Mesh
from frgcore.config.method import PATCH_MESHES, NPatch
from frgcore.errors import InputError
from frgcore.model.model import Model
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.solvers.propagators.bare import BarePropagator

_CHOICE = 3  # a mesh will do if it has this many candidates for each patch
_OFF_SURFACE = 8.0  # how much more a distance from the Fermi surface counts than one along it
_NEXT_TO_SURFACE = 1.01  # steps of the mesh, within which a point may be a centre
_MISFIT_STEPS = 100  # integers to a unit of the squared misfit
_NOISE = 1e-9  # of the largest energy
_COPIES = 2  # of the zone to each side, among which nearest points are looked for


class Zone:
    """A mesh with its symmetry, time reversal included, and lengths that have this symmetry exactly."""

    def __init__(self, model: Model, propagator: BarePropagator, mesh: Mesh) -> None:
        self.mesh = mesh
        self.energies = propagator.energies(mesh.momenta)  # (N, bands), from μ
        self.zero = _NOISE * np.abs(self.energies).max()
        actions = self._actions(model)
        self.images = mesh.index(mesh.points @ actions.mT)  # g·k, (operations, N)
        self.steps = _symmetric_steps(model, mesh, actions)
        self._jumps = (Mesh((2 * _COPIES + 1,) * model.dimension).points - _COPIES) * mesh.extent

    def tree(self, points: NDArray) -> tuple[KDTree, NDArray]:
        """Points in mesh units with their periodic copies; copy i belongs to point i % len(points)."""
        copies = (self._jumps[:, None] + points).reshape(-1, points.shape[1])
        return KDTree(copies @ self.steps), copies

    def distances(self, points: NDArray, targets: NDArray) -> NDArray:
        """From each point to the nearest target."""
        return self.tree(targets)[0].query(points @ self.steps)[0]

    def _actions(self, model: Model) -> NDArray:
        """The matrices (operations, d, d) on mesh points that keep both the mesh and the bands."""
        mesh = self.mesh
        rotations = np.array([operation.rotation for operation in find_symmetry(model)], dtype=np.int64)
        keeps_mesh = (rotations * mesh.extent % mesh.extent[:, None] == 0).all(axis=(1, 2))
        rotations = rotations[keeps_mesh]
        bands_are_even = np.abs(self.energies - self.energies[mesh.index(-mesh.points)]).max() <= self.zero
        if bands_are_even:
            rotations = np.concatenate([rotations, -rotations])
        return mesh.actions(np.unique(rotations, axis=0))


def _symmetric_steps(model: Model, mesh: Mesh, actions: NDArray) -> NDArray:
    """The mesh's steps as Cartesian rows (d, d), with a metric averaged over the group. The longest is 1."""
    metric = np.linalg.inv(model.lattice @ model.lattice.T) / np.outer(mesh.extent, mesh.extent)
    metric = (actions.mT @ metric @ actions).mean(axis=0)
    return np.linalg.cholesky(metric / metric.diagonal().max())


def choose_centres(model: Model, propagator: BarePropagator, method: NPatch) -> tuple[Zone, NDArray]:
    """The mesh, and the flat indices of the centres in ascending order."""
    if method.whole_mesh:
        mesh = Mesh(method.mesh)
        return Zone(model, propagator, mesh), np.arange(mesh.size)
    assert isinstance(method.patches, int)
    shapes = [method.mesh] if method.mesh else [(side, side) for side in PATCH_MESHES]
    for shape in shapes:
        zone = Zone(model, propagator, Mesh(shape))
        crossings = [_crossings(zone, band) for band in zone.energies.T]
        sheets = [points for points in crossings if len(points)]
        stars = _candidates(zone, sheets)
        needed = method.patches if shape == shapes[-1] else _CHOICE * method.patches
        if stars.size >= needed:
            chosen = _spread(_misfits(zone, sheets, stars), count=ceil(method.patches / stars.shape[1]))
            return zone, np.sort(stars[chosen], axis=None)
    where = f"on the mesh {list(shape)}"
    if not sheets:
        raise InputError(
            f"method.name: npatch needs a Fermi surface, and no band crosses μ = {propagator.mu:.6g} "
            f"{where}. Change mu or filling, or use tufrg."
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
    if not sheets:
        return images[:, :0].T
    # The identity sorts first. A point below all its other images is the first of a star of full size.
    (first,) = np.nonzero((images[1:] > images[0]).all(axis=0))
    near = zone.distances(zone.mesh.points[first], np.concatenate(sheets)) < _NEXT_TO_SURFACE
    return images[:, first[near]].T


def _misfits(zone: Zone, sheets: list[NDArray], stars: NDArray) -> NDArray:
    """How badly each star stands for each point of the Fermi surface, (stars, points)."""
    members, misfits = zone.mesh.points[stars], []
    for sheet in sheets:
        off = zone.distances(members, sheet).min(axis=1)
        along = np.array([zone.distances(sheet, star) for star in members])
        misfits.append(along**2 + _OFF_SURFACE * off[:, None] ** 2)
    # Squared again, so that a small pocket is not neglected; in integers, so that ties are exact.
    return np.rint(_MISFIT_STEPS * np.hstack(misfits) ** 2).astype(np.int64)


def _spread(misfits: NDArray, count: int) -> list[int]:
    """`count` stars such that each point of the Fermi surface has one that stands for it well.

    They are added one by one, then exchanged while that lowers the sum of each point's smallest misfit.
    """

    def best(others: list[int]) -> int:
        so_far = misfits[others].min(axis=0, initial=misfits.max())
        totals = np.minimum(misfits, so_far).sum(axis=1)
        totals[others] = totals.max() + 1  # none is taken twice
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
