"""The irreducible representations of any crystallographic point group, with Mulliken's names.

A group is named by what it does to the lattice: in two dimensions it is C_n or C_nv, in one C_1 or C_i.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frgcore.model.isometries import short_basis


@dataclass(frozen=True, eq=False)
class Irrep:
    name: str
    characters: NDArray  # one for each element; the identity's, the first, is the dimension

    @property
    def dimension(self) -> int:
        return round(self.characters[0].real)


def irreps_of(rotations: NDArray, lattice: NDArray) -> list[Irrep]:
    """For integer `rotations` (G, d, d) of the cell indices, the identity first. The trivial irrep is first.

    Both members of a complex-conjugate pair are called E.
    """
    table = _characters(rotations)
    if table is None:
        return []
    names = _Mulliken(rotations, lattice) if len(rotations) > 1 else lambda characters: "A"
    return sorted(
        (Irrep(names(row), row) for row in table),
        key=lambda each: (not np.allclose(each.characters, 1), each.name),
    )


def harmonic_degrees(irrep: Irrep, rotations: NDArray) -> list[int]:
    """The angular momenta l ≤ 9 whose harmonics, in the lattice's own dimensions, contain the irrep."""
    # The characters h_l of polynomials of degree l follow from Newton's identities.
    traces = [np.trace(np.linalg.matrix_power(rotations, n), axis1=1, axis2=2) for n in range(1, 10)]
    h = [np.zeros(len(rotations)), np.zeros(len(rotations)), np.ones(len(rotations))]
    for degree in range(1, 10):
        h.append(np.mean([traces[n] * h[-1 - n] for n in range(degree)], axis=0))
    overlaps = (np.array(h[2:]) - h[:-2]) @ irrep.characters / len(rotations)
    return np.flatnonzero(overlaps.real > 0.5).tolist()


def _characters(rotations: NDArray) -> NDArray | None:
    """A random central element splits the regular representation into its irreps. None if not a group."""
    size, index = len(rotations), {rotation.tobytes(): i for i, rotation in enumerate(rotations)}
    products = np.array([[index.get(each.tobytes(), -1) for each in left @ rotations] for left in rotations])
    if (products < 0).any():
        return None
    inverse = products.argmin(axis=1)
    classes = products[products, inverse[:, None]].min(axis=0)
    central = (np.random.default_rng(0).normal(size=(size, 2)) @ [1, 1j])[classes[products[:, inverse]]]
    values, vectors = np.linalg.eigh(central + central.conj().T)
    spaces = np.split(vectors, 1 + np.flatnonzero(np.diff(values) > 1e-8), axis=1)
    return np.array([space[0] @ space.conj().T * size / np.sqrt(space.shape[1]) for space in spaces])


class _Mulliken:
    def __init__(self, rotations: NDArray, lattice: NDArray) -> None:
        normals = np.linalg.svd(lattice)[2][len(lattice) :]
        matrices = lattice.T @ rotations @ np.linalg.pinv(lattice).T
        across = rotations[:, :1, :1] if len(lattice) == 1 else 1
        matrices = matrices + across * (normals.T @ normals)
        self.proper = np.linalg.det(matrices) > 0
        turns = np.where(self.proper[:, None, None], matrices, -matrices)
        cosines = (np.trace(turns, axis1=1, axis2=2) - 1) / 2
        self.folds = np.array([6, 4, 3, 2, 1])[abs(cosines[:, None] - [0.5, 0, -0.5, -1, 1]).argmin(axis=1)]
        self.axes = np.linalg.svd(turns - np.eye(3))[2][:, -1]
        self.inversion = np.flatnonzero(~self.proper & (self.folds == 1))
        self.cubic = np.count_nonzero(self.proper & (self.folds == 3)) == 8

        # S4 counts as a fourfold axis, and proper rotations come first among equals.
        rank = np.where(self.proper | (self.folds == 4), self.folds + 0.5 * self.proper, 0)
        self.principal = int((rank + 0.1 * abs(self.axes[:, 2])).argmax())
        self.fold = int(self.folds[self.principal])
        along = abs(self.axes @ self.axes[self.principal]) > 0.9
        mirrors = ~self.proper & (self.folds == 2)
        primed = self.fold % 2 and not len(self.inversion)
        self.horizontal = np.flatnonzero(mirrors & (along | (self.fold == 1)) & primed)
        sideways = (self.folds == 2) & ~along & (self.fold > 1)
        self.secondary = self._secondary(
            sideways & self.proper if (sideways & self.proper).any() else sideways, lattice
        )

    def _secondary(self, candidates: NDArray, lattice: NDArray) -> int | None:
        """The twofold axis or vertical mirror that holds the shortest lattice vector it can."""
        if not candidates.any():
            return None
        short = short_basis(lattice) @ lattice
        vectors = np.vstack([lattice, short, *(short + sign * np.roll(short, 1, axis=0) for sign in (1, -1))])
        lengths = np.linalg.norm(vectors, axis=1)
        vectors = vectors[np.argsort((lengths / lengths.max()).round(2), kind="stable")]
        for vector in vectors / np.linalg.norm(vectors, axis=1, keepdims=True):
            overlap = abs(self.axes @ vector)
            holds = candidates & np.where(self.proper, overlap > 0.99, overlap < 0.05)
            if holds.any() and abs(self.axes[self.principal] @ vector) < 0.99:
                return int(holds.argmax())
        return int(candidates.argmax())

    def __call__(self, characters: NDArray) -> str:
        even, dimension = characters.real > 0, round(characters[0].real)
        suffix = "".join("g" if even[g] else "u" for g in self.inversion)
        suffix += "".join("'" if even[g] else "''" for g in self.horizontal)
        index = "1" if even[self.principal] else "2"
        if dimension == 2 or abs(characters.imag).max() > 0.1:
            return "E" + index * (self.fold == 6) + suffix
        if self.cubic:
            return "AET"[dimension - 1] + index * (self.fold == 4) + suffix
        if self.secondary is None:
            return ("A" if even[self.principal] else "B") + suffix
        if self.fold == 2 and self.proper[self.secondary]:  # D2, whose three axes are on a par: z, y, x
            pattern = 2 * even[self.principal] + even[self.secondary]
            return ("B2", "B3", "B1", "A")[pattern] + suffix
        return ("A" if even[self.principal] else "B") + ("1" if even[self.secondary] else "2") + suffix
