"""The TUFRG flow equations, with P, C and D the projections of the whole vertex.

SU(2):    dΦ_P = P L_pp P      dΦ_C = C L_ph C     dΦ_D = ½ C L_ph C − ½ (2D − C) L_ph (2D − C)
spinful:  dΦ_P = ½ P L_pp P    dΦ_C = C L_ph C     dΦ_D = −D L_ph D
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.solvers.channels import CHANNELS, C, D, P


class Contraction:
    def __init__(self, spinful: bool, channels: str) -> None:
        self._spinful, self._channels = spinful, channels
        # Antisymmetry keeps Φ_C = −Φ_D, unless only one of them flows.
        self.mirrored = spinful and "C" in channels and "D" in channels
        self.projected = (P, C) if self.mirrored else (P, C, D)  # the projections that the equations read

    def __call__(self, projected: NDArray, loops: NDArray, half: NDArray, out: NDArray) -> None:
        """out[row, channel]. A spinful L_pp comes with its ½; `projected` and `half` are overwritten."""

        def sandwich(channel: int) -> None:
            np.matmul(loops[min(channel, 1)], projected[:, channel], out=half)
            np.matmul(projected[:, channel], half, out=out[:, channel])

        if "P" in self._channels:
            sandwich(P)
        if self._channels != "P":
            sandwich(C)
        if self.mirrored:
            np.negative(out[:, C], out=out[:, D])
        elif "D" in self._channels and self._spinful:
            sandwich(D)
            out[:, D] *= -1
        elif "D" in self._channels:
            projected[:, D] *= 2
            projected[:, D] -= projected[:, C]
            sandwich(D)
            out[:, D] -= out[:, C]
            out[:, D] *= -0.5
        for channel, name in enumerate(CHANNELS):
            if name not in self._channels:
                out[:, channel] = 0
