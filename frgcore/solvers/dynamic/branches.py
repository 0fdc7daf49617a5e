"""The combinations of the three channels in which the Bethe-Salpeter equations are independent."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frgcore.model.spin import SpinStructure


@dataclass(frozen=True, eq=False)
class Branches:
    """Each obeys Φ = −Γ L (Γ + Φ). The first is the pairing branch, and the last the charge's.

    With SU(2) they are P, C (spin) and C − 2D (charge); else ½ P and C, with D = −C.
    """

    of_channels: NDArray  # (branches, 3)
    to_channels: NDArray  # (3, branches)
    in_sigma: NDArray  # (branches,): the factor with which each is closed by a line
    exchanged_in_sigma: float  # the same for the pairing branch with its legs 3 and 4 exchanged

    @classmethod
    def of(cls, spin: SpinStructure) -> "Branches":
        if spin.antisymmetric:
            of_channels, to_channels = [[0.5, 0, 0], [0, 1, 0]], [[2, 0], [0, 1], [0, -1]]
            return cls(np.array(of_channels), np.array(to_channels), np.array([2.0, 1.0]), 0.0)
        su2 = np.array([[1.0, 0, 0], [0, 1, 0], [0, 1, -2]])
        return cls(su2, np.linalg.inv(su2), np.array([2, 1.5, 0.5]), -1.0)

    def __len__(self) -> int:
        return len(self.of_channels)

    def having(self, pairing: bool) -> range:
        """Those with the pairing loop, or those with the particle-hole loop."""
        return range(1) if pairing else range(1, len(self))
