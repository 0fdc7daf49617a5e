"""The part of a model's symmetry that solvers use: operations that only permute and rephase orbitals.

    c†(R, a) → phases[g, a] c†(rotations[g]·R + shifts[g, a], images[g, a])

so that H(gk)[ga, gb] = w_a H(k)[a, b] w̄_b with w_a(k) = phases[g, a] exp(−i gk·shifts[g, a]).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.basis.stars import Stars
from frgcore.model.model import Model
from frgcore.model.symmetry.point_group import find_symmetry

_BY_OPERATION = ("rotations", "images", "shifts", "phases")  # the fields with a row for each
_ROUNDING = 1e-14  # of an element of a unitary


@dataclass(frozen=True, eq=False)
class Group(Stars):
    """One operation for each lattice rotation that maps `mesh` onto itself. The identity is first."""

    mesh: Mesh
    rotations: NDArray  # (G, d, d)
    images: NDArray  # (G, orbitals)
    shifts: NDArray  # (G, orbitals, d)
    phases: NDArray  # (G, orbitals)

    @classmethod
    def trivial(cls, mesh: Mesh, orbitals: int) -> Self:
        d = len(mesh.shape)
        shifts = np.zeros((1, orbitals, d), np.int64)
        identity = np.eye(d, dtype=np.int64)[None]
        return cls(mesh, identity, np.arange(orbitals)[None], shifts, np.ones((1, orbitals), complex))

    @classmethod
    def of(cls, model: Model, mesh: Mesh, use: bool = True) -> Self:
        if not use or not mesh.shape:
            return cls.trivial(mesh, model.orbitals)
        operations = find_symmetry(model)
        rotations = np.array([operation.rotation for operation in operations], dtype=np.int64)
        shifts = np.array([operation.shifts for operation in operations], dtype=np.int64)
        unitaries = np.array([operation.unitary for operation in operations], dtype=complex)
        images = np.abs(unitaries).argmax(axis=1)
        phases = np.take_along_axis(unitaries, images[:, None], axis=1)[:, 0]
        monomial = ((np.abs(unitaries) > _ROUNDING).sum(axis=1) == 1).all(axis=1)
        keeps_torus = (rotations * mesh.extent % mesh.extent[:, None] == 0).all(axis=(1, 2))
        return cls(mesh, rotations, images, shifts, phases).subgroup(monomial & keeps_torus)

    def __len__(self) -> int:
        return len(self.rotations)

    def subgroup(self, kept: NDArray) -> Self:
        """The kept operations, or the identity alone if their rotations do not close."""
        rotations = self.rotations[kept]
        known = {rotation.tobytes() for rotation in rotations}
        if any((first @ second).tobytes() not in known for first in rotations for second in rotations):
            kept = np.arange(1)
        return replace(self, **{name: getattr(self, name)[kept] for name in _BY_OPERATION})

    def keeping(self, bonds: Bonds) -> Self:
        """The operations that map the kept bonds onto each other."""
        return self.subgroup(self.bond_images(bonds).min(axis=1) >= 0)

    def layout(self) -> dict[str, NDArray]:
        """The arrays that a stored file holds."""
        arrays = {name: getattr(self, name) for name in _BY_OPERATION}
        return arrays | {"mesh": self.mesh.extent, "transfer_momenta": self.irreducible}

    @classmethod
    def restore(cls, layout: dict[str, NDArray]) -> Self:
        mesh = Mesh(tuple(map(int, layout["mesh"])))
        return cls(mesh, **{name: layout[name] for name in _BY_OPERATION})

    @cached_property
    def on_points(self) -> NDArray:
        """The action on integer momentum coordinates of the mesh, or of any refinement: (G, d, d)."""
        return self.mesh.actions(self.rotations)

    @cached_property
    def momenta(self) -> NDArray:
        """The flat index of g·k, (G, N)."""
        return self.mesh.index(self.mesh.points @ self.on_points.transpose(0, 2, 1))

    @property
    def _action(self) -> NDArray:
        return self.momenta

    def bloch_phases(self, g: NDArray, k: NDArray) -> NDArray:
        """w_a(k) for broadcastable arrays of operations and flat momenta, (..., orbitals)."""
        turned = self.mesh.momenta[self.momenta[g, k]]
        return self.phases[g] * np.exp(-2j * np.pi * np.einsum("...d,...ad->...a", turned, self.shifts[g]))

    def turned(self, g: int, q: NDArray) -> NDArray:
        """g·q for any reduced momentum."""
        return q @ np.rint(np.linalg.inv(self.rotations[g]))

    def bond_images(self, bonds: Bonds) -> NDArray:
        """The index of g·m, −1 if it is not kept: (G, M)."""
        cells = bonds.cells @ self.rotations.transpose(0, 2, 1)
        cells += self.shifts[:, bonds.end] - self.shifts[:, bonds.start]
        return bonds.find(self.images[:, bonds.start], self.images[:, bonds.end], cells)

    def bond_phases(self, bonds: Bonds, pairing: bool, g: NDArray, q: NDArray) -> NDArray:
        """χ_m in Φ(gq)[gm, gm'] = χ_m Φ(q)[m, m'] χ̄_m', shape (..., M)."""
        ends = self.phases[g][..., bonds.end]
        return self.bloch_phases(g, q)[..., bonds.start] * (ends if pairing else ends.conj())

    def bond_phases_at(self, bonds: Bonds, pairing: bool, g: int, q: NDArray) -> NDArray:
        """`bond_phases` for one operation and any reduced momentum."""
        waves = np.exp(-2j * np.pi * (self.shifts[g] @ self.turned(g, q)))
        return self.bond_phases(bonds, pairing, np.array(g), np.array(0)) * waves[bonds.start]
