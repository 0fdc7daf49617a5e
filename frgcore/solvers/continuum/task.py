"""Which integrals over two propagators are asked for, and the Fourier coefficients of their two factors."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_NODES_OF_PANEL = 60  # of the last even rule, for each panel from which the adaptive one starts

Edges = list[NDArray]


class Task(NamedTuple):
    """Integrals at the reduced `q` (integrals, d), which start from the panels between `edges`.

    `tolerance` is that of ω S in one panel.
    """

    q: NDArray
    pairing: bool
    edges: Edges
    tolerance: float

    def factors(self, coefficients: NDArray) -> NDArray:
        """From the coefficients (rung, r…, matrix) of a part of G(iω, p), those of G(iω, p + q) and of B(p).

        Returns (rung, integral, G or B, r…, matrix).
        """
        q, shape = self.q, coefficients.shape[1:]
        box = shape[: q.shape[1]]
        waves = np.exp(q @ _exponents(box)).reshape(len(q), *box, *(1,) * (len(shape) - len(box)))
        out = np.empty((len(coefficients), len(q), 2, *shape), complex)
        out[:, :, 0] = waves * coefficients[:, None]
        out[:, :, 1] = (coefficients.conj().mT if self.pairing else coefficients.mT)[:, None]
        return out

    def edges_after(self, side: int) -> Edges:
        """The panels from which lower frequencies start, after an even rule with this many nodes."""
        even = np.linspace(0, 1, side // _NODES_OF_PANEL + 1)
        return [even if len(even) > len(each) else each for each in self.edges]


@lru_cache(maxsize=16)
def _exponents(box: tuple[int, ...]) -> NDArray:
    """2πi r for a box around 0, (d, r)."""
    return 2j * np.pi * (np.indices(box).reshape(len(box), -1) - np.array(box)[:, None] // 2)
