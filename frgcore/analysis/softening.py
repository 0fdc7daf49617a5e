"""How far the electrons have softened a phonon, and whether the lattice is unstable by itself."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.order_matrices import OrderMatrices
from frgcore.analysis.spectrum import peak
from frgcore.flow.observables import response_of
from frgcore.flow.result import Result

_SOFT = 0.5  # of the bare frequency. At the threshold of a charge order that it drives, a mode is far below


def softening(
    result: Result, matrices: OrderMatrices, leading: dict[str, NDArray], winner: tuple[str, int] | None
) -> dict[str, Any]:
    """At the momentum of a density wave; else where the charge vertex is largest.

    `winner` is a kind and a row of the matrices.
    """
    bare = softened = np.nan
    q = np.full(result.model.dimension, np.nan)
    is_wave = winner is not None and winner[0] != "SC"
    if matrices.model.phonons and result.final_scale > 0 and (is_wave or np.isfinite(leading["CDW"]).any()):
        own = matrices.momentum(winner[1] if winner and is_wave else peak(leading["CDW"]))
        response = response_of(result.point, result.model, result.vertex, result.final_scale)
        (bare, softened), q = response.softest_phonon(own), matrices.written_momentum("CDW", own)
    return {
        "phonon_frequency": softened,
        "bare_phonon_frequency": bare,
        "phonon_q": ("component", q),
        "lattice_unstable": bool(is_wave and result.strong_coupling and softened < _SOFT * bare),
    }
