"""What is kept of the linear gap equation: the leading solution of each irrep."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds


@dataclass(frozen=True, eq=False)
class Pairings:
    """λ Δ = V ρ Δ at q = 0, with V the pairing vertex and ρ = Λ L_pp. The largest λ is first.

    An irrep in which nothing attracts has λ = 0 and no gap. Where the operations are no group on the pairs,
    there is one irrep, with an empty name.
    """

    irreps: tuple[str, ...]
    eigenvalues: NDArray  # (irreps,)
    degeneracies: NDArray  # (irreps,): how many of the `gaps` each has
    gaps: NDArray  # (all partners, bonds): orthonormal fields, irrep by irrep
    bonds: Bonds  # of the gaps; they may be longer than those of the vertex
    with_tail: bool  # whether V goes on beyond its bonds; if not, λ is that of the bonds alone

    def gaps_of(self, index: int) -> NDArray:
        """The degenerate gaps of one irrep, (partners, bonds)."""
        first = self.degeneracies[:index].sum()
        return self.gaps[first : first + self.degeneracies[index]]

    def layout(self) -> dict[str, NDArray]:
        return {
            "pairing_irreps": np.array(self.irreps, dtype=bytes),
            "pairing_eigenvalues": self.eigenvalues,
            "pairing_degeneracies": self.degeneracies,
            "pairing_gaps": self.gaps,
            "pairing_with_tail": np.array([self.with_tail]),
        } | self.bonds.layout("pairing_bond")

    @classmethod
    def restore(cls, layout: dict[str, NDArray]) -> Self | None:
        if "pairing_irreps" not in layout:
            return None
        return cls(
            tuple(name.decode() for name in layout["pairing_irreps"]),
            layout["pairing_eigenvalues"],
            layout["pairing_degeneracies"],
            layout["pairing_gaps"],
            Bonds.restore(layout, "pairing_bond"),
            bool(layout["pairing_with_tail"][0]),
        )
