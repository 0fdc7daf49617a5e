"""The Brillouin zone as it is drawn: its named points, a path for the bands, and plane sections."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from frgcore.model.couplings import box
from frgcore.model.symmetry.isometries import lattice_rotations, short_basis

Path = list[tuple[str, NDArray]]

_ROUNDED = 2e-3  # the relative error up to which a typed lattice counts as a more symmetric one
_ON_A_FACE = 1e-9  # relative
_ENOUGH_POINTS = 6  # of a band path; its further pieces are left out
_HEXAGONAL, _SQUARE = 12, 8  # the orders of these lattices' point groups
_NEARLY_ALONG = 0.9  # a cosine


def band_path(lattice: NDArray) -> Path:
    """Named points of the first zone in reduced momenta."""
    reciprocal = np.linalg.pinv(lattice).T
    short = short_basis(reciprocal) @ reciprocal
    path: Path = []
    if len(lattice) == 1:
        path = [("Γ", 0 * short[0]), ("X", short[0] / 2)]
    elif len(lattice) == 2:
        path = _planar(short, len(lattice_rotations(lattice)))
    if not path:
        path = _standard(lattice)
    return [(name, k @ lattice.T) for name, k in path]


def _planar(basis: NDArray, order: int) -> Path:
    """The customary paths of the hexagonal, square and rectangular lattices; empty for the others."""
    first, second = basis
    gamma = ("Γ", 0 * first)
    if order == _HEXAGONAL:
        corner = (first + np.sign(first @ second) * second) / 3
        return [gamma, ("K", corner), ("M", first / 2), gamma]
    if order == _SQUARE:
        return [gamma, ("X", first / 2), ("M", (first + second) / 2), gamma]
    if abs(first @ second) > _ROUNDED * np.linalg.norm(first) * np.linalg.norm(second):
        return []
    return [gamma, ("X", first / 2), ("S", (first + second) / 2), ("Y", second / 2), gamma]


def _standard(lattice: NDArray) -> Path:
    """The path of Setyawan and Curtarolo in Cartesian momenta over 2π, as far as a figure has room."""
    from ase.cell import Cell  # slow to import, and the common planar lattices do without
    from ase.dft.kpoints import parse_path_string

    d = len(lattice)
    short = short_basis(lattice) @ lattice
    short = short[np.argsort(np.linalg.norm(short, axis=1).round(9), kind="stable")]
    short[short @ short[0] < 0] *= -1  # with an obtuse angle, ASE's points leave an oblique zone
    # ASE wants a plane lattice in the xy plane, and its tolerance is a length.
    cell = np.zeros((3, 3))
    cell[:d, :d] = np.linalg.cholesky(short @ short.T) / np.linalg.norm(short[0])
    reciprocal = np.linalg.pinv(short).T
    try:
        found = Cell(cell).bandpath(npoints=0, pbc=[True, True, d == 3], eps=_ROUNDED)
    except (RuntimeError, ValueError):  # on the border between two kinds of lattice
        return _to_the_faces(reciprocal, lattice)
    names: list[str] = []
    for piece in parse_path_string(found.path):
        if len(names) < _ENOUGH_POINTS:
            names += piece
    greek = str.maketrans("GS", "ΓΣ") if "S1" in names else str.maketrans("G", "Γ")  # S1 comes with Σ alone
    return [(name.translate(greek), found.special_points[name][:d] @ reciprocal) for name in names]


def _to_the_faces(reciprocal: NDArray, lattice: NDArray) -> Path:
    """From Γ to the centres of the nearest faces, which are named by their reduced momenta."""
    faces = short_basis(reciprocal) @ reciprocal / 2
    named = [(f"({', '.join(f'{x + 0:g}' for x in (k @ lattice.T).round(3))})", k) for k in faces]
    return [("Γ", 0 * faces[0]), *named, ("Γ", 0 * faces[0])]


def zone_outline(reciprocal: NDArray, plane: NDArray | None = None, origin: NDArray | None = None) -> NDArray:
    """The corners (x, y), in order, of the first zone's section with origin + (x, y) @ plane.

    By default the rows of `reciprocal` have two components, and the plane is their own.
    """
    plane = np.eye(2) if plane is None else plane
    # The zone is k·G ≤ G²/2 for all G. A corner lies on two such lines of the plane, and beyond none.
    around = _neighbours(reciprocal)
    limits = (around**2).sum(axis=1) / 2 - (0 if origin is None else around @ origin)
    normals, size = around @ plane.T, abs(around).max() ** 2
    pairs = np.array(list(combinations(range(len(around)), 2)))
    pairs = pairs[abs(np.linalg.det(normals[pairs])) > _ON_A_FACE * size]
    corners = np.linalg.solve(normals[pairs], limits[pairs][..., None])[..., 0]
    corners = corners[(corners @ normals.T <= limits + _ON_A_FACE * size).all(axis=1)]
    x, y = (corners - corners.mean(axis=0)).T
    return corners[np.unique(np.arctan2(y, x).round(6), return_index=True)[1]]


def _neighbours(reciprocal: NDArray) -> NDArray:
    """The reciprocal vectors that can bound the first zone."""
    steps = box([-1] * len(reciprocal), [1] * len(reciprocal))
    return steps[steps.any(axis=1)] @ short_basis(reciprocal) @ reciprocal


@dataclass(frozen=True, eq=False)
class ZonePlane:
    """The plane in which a zone is drawn: a layer's own, or in 3D that normal to the main axis.

    Momenta are Cartesian here, with the factor 2π.
    """

    lattice: NDArray

    @cached_property
    def reciprocal(self) -> NDArray:
        return 2 * np.pi * np.linalg.pinv(self.lattice).T

    @cached_property
    def normal(self) -> NDArray:
        """The axis of the highest rotation, nearest to z among equals; else the shortest G."""
        axes = np.cross(*self.lattice)[None] if len(self.lattice) == 2 else self._main_axes()
        axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        axis = axes[abs(axes[:, 2]).argmax()]
        return axis * np.sign(axis[abs(axis).argmax()])

    def _main_axes(self) -> NDArray:
        turns = np.array([each for each in lattice_rotations(self.lattice)[1:] if np.linalg.det(each) > 0])
        if not len(turns):
            around = _neighbours(self.reciprocal)
            return around[[np.linalg.norm(around, axis=1).argmin()]]
        traces = np.trace(turns, axis1=1, axis2=2)  # 1 + 2 cos(angle)
        highest = turns[traces == traces.max()]
        return np.linalg.svd(highest - np.eye(3))[2][:, -1] @ self.lattice  # an axis is a null vector

    @property
    def upright(self) -> bool:
        """Whether this is the plane of x and y."""
        return bool(abs(self.normal[:2]).max() < _ROUNDED)

    @cached_property
    def axes(self) -> NDArray:
        """Two orthonormal rows that span the plane."""
        x, y, _ = np.eye(3)
        first = x if abs(self.normal[0]) < _NEARLY_ALONG else y
        first = first - (first @ self.normal) * self.normal
        first /= np.linalg.norm(first)
        return np.array([first, np.cross(self.normal, first)])

    def outline(self, height: float = 0.0) -> NDArray:
        return zone_outline(self.reciprocal, self.axes, height * self.normal)

    def reduced(self, points: NDArray, height: float = 0.0) -> NDArray:
        """Reduced momenta (..., d) of points (..., 2) of the plane, at `height` along its normal."""
        return (points @ self.axes + height * self.normal) @ self.lattice.T / (2 * np.pi)

    def height_of(self, reduced: NDArray) -> float:
        """Of a momentum's image in the first zone; of several there, the lowest in size."""
        short = short_basis(self.reciprocal) @ self.reciprocal
        k = reduced @ self.reciprocal
        k = k - np.rint(k @ np.linalg.pinv(short)) @ short
        images = k + np.vstack([0 * k, _neighbours(self.reciprocal)])
        lengths = np.linalg.norm(images, axis=1)
        heights = images[lengths <= lengths.min() * (1 + _ON_A_FACE)] @ self.normal
        return float(heights[np.lexsort([-heights, abs(heights).round(9)])[0]])

    def named_points(self) -> dict[str, NDArray]:
        """The band path's points that have an equivalent in the plane of Γ, in the plane's coordinates."""
        rotations, found = np.array(lattice_rotations(self.lattice)), {}
        noise = _ROUNDED * abs(self.reciprocal).max()
        for name, reduced in band_path(self.lattice):
            star = reduced @ rotations @ self.reciprocal
            star = star[abs(star @ self.normal) < noise] @ self.axes.T
            if len(star):
                angles = (np.arctan2(star[:, 1], star[:, 0]) + _ROUNDED) % (2 * np.pi)
                found[name] = star[angles.argmin()]
        return found
