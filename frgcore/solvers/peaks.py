"""The vertex at the true momenta of its peaks, which no mesh holds."""

from dataclasses import dataclass, fields
from typing import Self

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Peaks:
    """Matrices between bonds, at the end of a flow with `mesh: auto`. The first momentum is q = 0."""

    q: NDArray  # (peaks, d), reduced
    own: NDArray  # Φ, (peaks, P/C/D, M, M)
    whole: NDArray  # the whole vertex projected on each channel, likewise
    bare_susceptibility: NDArray  # χ⁰ at T = Λ, (peaks, pairs or holes, M, M)
    cooper_loop: NDArray  # ω L_pp(q = 0) at ω = Λ and 2Λ: the density of states between bonds, (2, M, M)

    def layout(self) -> dict[str, NDArray]:
        return {f"peak_{field.name}": getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restore(cls, layout: dict[str, NDArray]) -> Self | None:
        return cls(*(layout[f"peak_{field.name}"] for field in fields(cls))) if "peak_q" in layout else None
