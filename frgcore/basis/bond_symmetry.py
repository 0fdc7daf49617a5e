"""Every symmetry of a static channel Φ[T][m, m'], or of a loop, as a map of its elements.

The point group is joined by time reversal, by the reversal of both bonds, which exchanges the two fermions,
and by Hermitian conjugation. Together they leave up to eight times fewer elements than the group alone.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import time_reversal
from frgcore.model.symmetry.operation import images_and_phases

_SAME_PHASE = 1e-12


@dataclass(frozen=True, eq=False)
class BondSymmetries:
    """With o m = images[o, m], c = phases[o] and s = shifts[o], operation o states that

        Φ[rotation·T + s_m' − s_m][o m, o m'] = c_m K(Φ[T][m, m']) c̄_m'

    K conjugates if the operation is `antiunitary`. Φ[−T][m', m] = conj Φ[T][m, m'] follows if it
    `transposes`. The identity is first. There are O operations and M bonds.
    """

    rotations: NDArray  # (O, d, d)
    images: NDArray  # (O, M)
    shifts: NDArray  # (O, M, d)
    phases: NDArray  # (O, M)
    antiunitary: NDArray  # (O,), like the next two
    transposes: NDArray
    flips_frequency: NDArray  # it maps a loop's term at +Λ to that at −Λ

    @classmethod
    def of(cls, model: Model, bonds: Bonds, group: Group, pairing: bool) -> "BondSymmetries":
        """For the pairing channel, or for the other two."""
        found = cls._of_point_group(bonds, group, pairing)
        found = found._with_time_reversal(model, bonds)
        found = found._with_reversed_bonds(bonds, pairing)
        return found._doubled(np.arange(len(bonds)), transposes=True)

    @classmethod
    def _of_point_group(cls, bonds: Bonds, group: Group, pairing: bool) -> "BondSymmetries":
        every, never = np.arange(len(group)), np.zeros(len(group), dtype=bool)
        return cls(
            rotations=group.rotations,
            images=group.bond_images(bonds),
            shifts=group.shifts[:, bonds.start],
            phases=group.bond_phases(bonds, pairing, g=every, q=np.zeros_like(every)),
            antiunitary=never,
            transposes=never,
            flips_frequency=never,
        )

    def _with_time_reversal(self, model: Model, bonds: Bonds) -> "BondSymmetries":
        reversal = time_reversal(model)
        if reversal is None:
            return self
        orbitals, signs = images_and_phases(reversal)
        images = bonds.find(orbitals[bonds.start], orbitals[bonds.end], bonds.cells)
        return self._doubled(images, phases=signs[bonds.start] * signs[bonds.end], antiunitary=True)

    def _with_reversed_bonds(self, bonds: Bonds, pairing: bool) -> "BondSymmetries":
        """(a, b, R) → (b, a, −R), which starts in cell R."""
        images = bonds.find(bonds.end, bonds.start, -bonds.cells)
        if images.min() < 0:  # on a torus with an even side, the longest of all bonds have no reverse
            return self
        return self._doubled(images, shifts=bonds.cells, antiunitary=not pairing)

    def __len__(self) -> int:
        return len(self.images)

    def where(self, chosen: NDArray) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @cached_property
    def inverse_rotations(self) -> NDArray:
        return np.rint(np.linalg.inv(self.rotations)).astype(np.int64)

    @cached_property
    def on_momenta(self) -> NDArray:
        """Operation o relates Φ(q) to Φ(q @ on_momenta[o]): (O, d, d)."""
        return np.where(self.antiunitary[:, None, None], -1, 1) * self.inverse_rotations

    def momentum_images(self, mesh: Mesh, q: NDArray) -> NDArray:
        """The flat index of each operation's image of the flat momenta q, (q, O)."""
        return mesh.index(np.rint(mesh.momenta[q] @ self.on_momenta * mesh.extent).astype(np.int64)).T

    def keeping_momenta(self) -> Self:
        """Those that keep every q: at most eight, each of which undoes itself."""
        keeps = (self.on_momenta == np.eye(self.rotations.shape[1])).all(axis=(1, 2))
        # A half turn may square to an internal symmetry, and not to 1. Then all that use it are left out.
        back = np.take_along_axis(self.images, self.images, axis=1) == np.arange(self.images.shape[1])
        first = np.where(self.antiunitary[:, None], self.phases.conj(), self.phases)
        second = np.take_along_axis(self.phases, self.images, axis=1)
        unphased = abs(second * first - 1) < _SAME_PHASE
        if not (back & unphased)[keeps].all():
            keeps &= ~self.antiunitary
        return self.where(keeps)

    def _doubled(
        self,
        images: NDArray,
        shifts: NDArray | None = None,
        phases: NDArray | None = None,
        antiunitary: bool = False,
        transposes: bool = False,
    ) -> "BondSymmetries":
        """These operations, and each followed by one that rotates nothing and flips the frequency."""
        turned_phases = self.phases.conj() if antiunitary else self.phases
        followed = (
            self.rotations,
            images[self.images],
            self.shifts if shifts is None else self.shifts + shifts[self.images],
            turned_phases if phases is None else turned_phases * phases[self.images],
            self.antiunitary ^ antiunitary,
            self.transposes ^ transposes,
            ~self.flips_frequency,
        )
        own = (getattr(self, field.name) for field in fields(self))
        return BondSymmetries(*(np.concatenate(pair) for pair in zip(own, followed)))
