"""The vertex at the true momenta of its peaks, which no mesh holds."""

from dataclasses import dataclass
from typing import Self

from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.solvers.leading_pairings import Pairings

_ARRAYS = ("q", "own", "whole", "bare_susceptibility", "cooper_loop")


@dataclass(frozen=True, eq=False)
class Peaks:
    """Matrices between M `bonds`, at the end of a flow with `mesh: auto`. The first momentum is q = 0.

    The bonds include those of the vertex on the mesh. The riders' own were up to `longest_bond` long.
    """

    q: NDArray  # (peaks, d), reduced
    own: NDArray  # Φ, (peaks, P/C/D, M, M)
    whole: NDArray  # the whole vertex projected on each channel, likewise
    bare_susceptibility: NDArray  # χ⁰ at T = Λ, (peaks, pairs or holes, M, M)
    cooper_loop: NDArray  # ω L_pp(q = 0) at ω = Λ and 2Λ: the density of states between bonds, (2, M, M)
    bonds: Bonds
    longest_bond: float
    pairings: Pairings | None = None  # from the riders' own bonds, if the flow has solved the gap equation

    def layout(self) -> dict[str, NDArray]:
        arrays = {f"peak_{name}": getattr(self, name) for name in (*_ARRAYS, "longest_bond")}
        return arrays | self.bonds.layout("peak_bond") | (self.pairings.layout() if self.pairings else {})

    @classmethod
    def restore(cls, layout: dict[str, NDArray], on_mesh: Bonds) -> Self | None:
        """Up to format version 3, peaks have the bonds of the vertex `on_mesh`."""
        if "peak_q" not in layout:
            return None
        bonds = Bonds.restore(layout, "peak_bond") if "peak_bond_start" in layout else on_mesh
        longest = float(layout.get("peak_longest_bond", bonds.lengths.max()))
        arrays = {name: layout[f"peak_{name}"] for name in _ARRAYS}
        return cls(**arrays, bonds=bonds, longest_bond=longest, pairings=Pairings.restore(layout))
