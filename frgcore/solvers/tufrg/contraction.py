"""The TUFRG flow equations of `model/spin.py`, with P, C and D the projections of the whole vertex."""

from collections.abc import Callable, Sequence

from numpy.typing import NDArray

from frgcore.model.spin import SpinStructure
from frgcore.solvers.channels import C, D, P


class Contraction:
    """dΦ/dΛ of the `channels` that flow, and zero for the others."""

    def __init__(self, spin: SpinStructure, channels: str) -> None:
        self._spin, self.channels = spin, channels
        # Antisymmetry keeps Φ_C = −Φ_D, unless only one of them flows.
        self.mirrored = spin.antisymmetric and "C" in channels and "D" in channels
        self.projected = (P, C) if self.mirrored else (P, C, D)  # the projections that the equations read

    def __call__(
        self, whole: Sequence[NDArray], sandwich: Callable[[int, NDArray], NDArray], out: Sequence[NDArray]
    ) -> None:
        """`whole` and `out` hold the channels, but no `mirrored` D. `sandwich(channel, X)` is X L X."""
        out[P][:] = sandwich(P, whole[P]) * self._spin.pair_factor if "P" in self.channels else 0
        crossed = sandwich(C, whole[C]) if self.channels != "P" else 0
        out[C][:] = crossed if "C" in self.channels else 0
        if len(out) == len(self.projected) and self.mirrored:
            return
        if "D" not in self.channels:
            out[D][:] = 0
        elif self.mirrored:
            out[D][:] = -crossed
        elif self._spin.antisymmetric:
            out[D][:] = -sandwich(D, whole[D])
        else:
            out[D][:] = 0.5 * (crossed - sandwich(D, 2 * whole[D] - whole[C]))
