"""Interaction terms between any four orbitals, as a list of the vertex's elements in real space."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.model.spin import SPINFUL, SPINLESS, SU2, SpinStructure
from frgcore.model.symmetry.operation import images_and_phases

_EXCHANGED, _CROSSED, _CONJUGATED = [1, 0, 3, 2], [0, 1, 3, 2], [2, 3, 0, 1]  # orders of the legs
_NOISE = 1e-12  # of the largest element

# From the legs' cells (m, d) and orbitals (m,) to their new ones. An orbital of −1 is outside the model.
Move = Callable[[NDArray, NDArray], tuple[NDArray, NDArray]]


@dataclass(frozen=True, eq=False)
class FourLegs:
    """Element n is V(1,2,3,4) = values[n], with leg l on orbital orbitals[n, l] in cell cells[n, l].

        SU(2):          H = ½ Σ V c†_1σ c†_2σ' c_4σ' c_3σ
        antisymmetric:  H = ¼ Σ V c†_1 c†_2 c_4 c_3

    The sums run over the elements and over all translations. Leg 1 is in cell 0, and every element that
    follows from another by exchanging fermions is listed, so an interaction has only one such list.
    """

    cells: NDArray  # (elements, 4, d), integers
    orbitals: NDArray  # (elements, 4)
    values: NDArray  # (elements,), complex

    @classmethod
    def of_operator(cls, cells: NDArray, orbitals: NDArray, values: NDArray, spin: SpinStructure) -> Self:
        """The vertex of H = Σ values c†_1 c†_2 c_4 c_3, with the spins summed as above in an SU(2) model."""
        written = cls(cells, orbitals, values.astype(complex))
        vertex = written + written._reordered(_EXCHANGED)
        return vertex - vertex._reordered(_CROSSED) if spin.antisymmetric else vertex

    def __len__(self) -> int:
        return len(self.values)

    def __add__(self, other: Self) -> Self:
        lists = (np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values()))
        return type(self)(*lists)._merged()

    def __sub__(self, other: Self) -> Self:
        return self + other.times(-1)

    def times(self, factors: NDArray | complex) -> Self:
        return replace(self, values=self.values * factors)

    def equals(self, other: Self) -> bool:
        return not len(self - other)

    def overlaps(self, other: Self) -> bool:
        """Whether the two have an element between the same legs."""
        marked = [replace(each, values=np.ones(len(each), complex)) for each in (self, other)]
        return len(marked[0] + marked[1]) < len(self) + len(other)

    def adjoint(self) -> Self:
        """The vertex of H†."""
        return replace(self._reordered(_CONJUGATED), values=self.values.conj())._merged()

    def moved(self, move: Move) -> Self:
        """With every leg in its new place. Elements with a leg outside the model are left out."""
        cells, orbitals = move(np.concatenate(self.cells.swapaxes(0, 1)), self.orbitals.T.ravel())
        cells, orbitals = np.stack(np.split(cells, 4), axis=1), np.stack(np.split(orbitals, 4), axis=1)
        inside = (orbitals >= 0).all(axis=1)
        return type(self)(cells[inside], orbitals[inside], self.values[inside])._merged()

    def rephased(self, phases: NDArray) -> Self:
        """After c†_a → phases[a] c†_a."""
        created, removed = phases[self.orbitals[:, :2]], phases[self.orbitals[:, 2:]]
        return self.times(created.prod(axis=1) * removed.prod(axis=1).conj())

    def is_kept_by_reversal(self, reversal: NDArray) -> bool:
        """Whether it keeps conjugation followed by `reversal`, which permutes and rephases the orbitals."""
        images, phases = images_and_phases(reversal)
        conjugated = replace(self, values=self.values.conj()).rephased(phases)
        return self.equals(replace(conjugated, orbitals=images[self.orbitals]))

    def is_real_in_momentum_space(self) -> bool:
        return self.equals(replace(self, cells=-self.cells, values=self.values.conj()))

    def with_spin(self) -> Self:
        """An SU(2) vertex as a spinful one."""
        spins = np.array([(first, second, first, second) for first, second in product(range(2), repeat=2)])
        orbitals = (2 * self.orbitals[:, None] + spins).reshape(-1, 4)
        cells, values = self.cells.repeat(len(spins), axis=0), self.values.repeat(len(spins))
        return self.of_operator(cells, orbitals, values / 2, SPINFUL)

    def opposite_spins(self) -> Self:
        """V(↑, ↓, ↑, ↓) of a spinful vertex, which is its SU(2) form if it has one."""
        kept = (self.orbitals % 2 == (0, 1, 0, 1)).all(axis=1)
        return self.of_operator(self.cells[kept], self.orbitals[kept] // 2, self.values[kept] / 2, SU2)

    def as_spinless(self) -> Self:
        """An SU(2) vertex among ↑ electrons alone."""
        return self.of_operator(self.cells, self.orbitals, self.values / 2, SPINLESS)

    def between(self, k: NDArray, states: NDArray) -> NDArray:
        """⟨1 2|V|3 4⟩ for sets of four states (leg, orbital, set) with reduced momenta k (leg, d): (set,)."""
        waves = np.exp(2j * np.pi * np.einsum("nld,ld->nl", self.cells, k))
        legs = waves[:, :, None] * states[np.arange(4), self.orbitals]
        return self.values @ (legs[:, :2].prod(axis=1).conj() * legs[:, 2:].prod(axis=1))

    def _reordered(self, legs: list[int]) -> Self:
        return replace(self, cells=self.cells[:, legs], orbitals=self.orbitals[:, legs])

    def _merged(self) -> Self:
        """Leg 1 moved to cell 0, equal elements added, and those that cancel left out."""
        if not len(self):
            return self
        cells = self.cells - self.cells[:, :1]
        places = np.hstack([self.orbitals, cells.reshape(len(self), -1)])
        _, first, which = np.unique(places, axis=0, return_index=True, return_inverse=True)
        values = np.zeros(len(first), complex)
        np.add.at(values, which.ravel(), self.values)
        kept = abs(values) > _NOISE * abs(self.values).max()
        return type(self)(cells[first[kept]], self.orbitals[first[kept]], values[kept])
