"""Which kind diverges, for solvers that hold only the whole vertex.

There an eigenvalue includes the bare interaction and the other channels, and the flow ends while a d-wave
eigenvalue, spread over many elements, may still be below a saturated magnetic one.
So we ask which grows fastest:

    −Λ dλ/dΛ = ±λ² Λ ⟨v|L(Λ)|v⟩      with +L_pp for pairing and −L_ph otherwise
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.order_matrices import KINDS, OrderMatrices
from frgcore.analysis.spectrum import leading_space, peak
from frgcore.solvers.tufrg.loops import BondLoops


def growth_rates(matrices: OrderMatrices, leading: dict[str, NDArray], scale: float, refine: int) -> NDArray:
    """The rate of each kind's largest eigenvalue; zero if that is not attractive."""
    loops = BondLoops(matrices.propagator, matrices.mesh, matrices.bonds, matrices.q, matrices.group)
    pairs, holes = loops.sharp(scale, refine)
    rates = np.zeros(len(KINDS))
    for index, kind in enumerate(KINDS):
        if (leading[kind] > 0).any():
            row = peak(leading[kind])
            vector = leading_space(matrices, kind, matrices.own[kind][row])[0]
            loop = pairs[row] if kind == "SC" else -holes[row]
            rates[index] = leading[kind][row] ** 2 * scale * np.vdot(vector, loop @ vector).real
    return rates
