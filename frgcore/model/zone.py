"""The Brillouin zone as it is drawn: a path for the bands, and the outline of a plane."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from frgcore.model.couplings import box
from frgcore.model.isometries import lattice_rotations, short_basis

Path = list[tuple[str, NDArray]]


def band_path(lattice: NDArray) -> Path:
    """Named points in reduced momenta: the usual path for the common lattices, else the zone's edges."""
    reciprocal = np.linalg.pinv(lattice).T
    short = short_basis(reciprocal) @ reciprocal
    order = len(lattice_rotations(lattice))
    if len(lattice) == 1:
        path = [("Γ", 0 * short[0]), ("X", short[0] / 2)]
    elif len(lattice) == 2:
        path = _planar(short, order)
    else:
        path = _cubic(short) if order == 48 else _stacked(short)
    reduced = [(name, k @ lattice.T) for name, k in path]
    return [(name or f"({', '.join(f'{x + 0:.2g}' for x in k.round(3))})", k) for name, k in reduced]


def _planar(basis: NDArray, order: int) -> Path:
    first, second = basis
    if order == 12:
        corner = (first + np.sign(first @ second) * second) / 3
        return [("Γ", 0 * first), ("K", corner), ("M", first / 2), ("Γ", 0 * first)]
    if order == 8:
        return [("Γ", 0 * first), ("X", first / 2), ("M", (first + second) / 2), ("Γ", 0 * first)]
    corner = (first - np.sign(first @ second - 1e-9 * first @ first) * second) / 2
    return [("Γ", 0 * first), ("X", first / 2), ("S", corner), ("Y", corner - first / 2), ("Γ", 0 * first)]


def _cubic(basis: NDArray) -> Path:
    vectors = box([-2] * 3, [2] * 3) @ basis
    lengths = np.linalg.norm(vectors, axis=1) / np.linalg.norm(basis, axis=1).min()
    nearest = (abs(lengths - 1) < 0.02).sum()
    axes = vectors[abs(lengths - {6: 1, 8: 2 / np.sqrt(3), 12: np.sqrt(2)}[nearest]) < 0.02][::-1][:3]
    points = {
        6: {"Γ": "000", "X": "400", "M": "440", "R": "444"},
        8: {"Γ": "000", "X": "400", "W": "420", "K": "330", "L": "222"},
        12: {"Γ": "000", "H": "400", "N": "220", "P": "222"},
    }[nearest]
    names = {6: "ΓXMΓR", 8: "LΓXWKΓ", 12: "ΓHNΓP"}[nearest]
    return [(name, np.array([int(eighths) for eighths in points[name]]) @ axes / 8) for name in names]


def _stacked(basis: NDArray) -> Path:
    """The most symmetric plane that is normal to the third vector, and then along that vector."""
    unit = basis / np.linalg.norm(basis, axis=1)[:, None]
    normal = [n for n in (2, 1, 0) if np.abs(np.delete(unit @ unit[n], n)).max() < 1e-3]
    if not normal:
        return [
            ("Γ" if not any(w) else "", np.array(w) @ basis / 2)
            for w in ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 0, 0), (0, 0, 1))
        ]
    order, axis = max((len(lattice_rotations(np.delete(basis, n, 0))), n) for n in normal)
    return [*_planar(np.delete(basis, axis, 0), order), ("A" if order == 12 else "Z", basis[axis] / 2)]


def zone_outline(basis: NDArray) -> NDArray:
    """The corners, in order, of the Wigner-Seitz cell of two reciprocal vectors (2, 2)."""
    short = short_basis(basis) @ basis
    around = np.array([w for w in product((-1, 0, 1), repeat=2) if any(w)]) @ short
    limits = (around**2).sum(axis=1) / 2
    pairs = [[i, j] for i in range(8) for j in range(i) if i + j != 7]
    corners = np.array([np.linalg.solve(around[pair], limits[pair]) for pair in pairs])
    corners = corners[(corners @ around.T <= limits * (1 + 1e-9)).all(axis=1)]
    return corners[np.unique(np.arctan2(corners[:, 1], corners[:, 0]).round(6), return_index=True)[1]]
