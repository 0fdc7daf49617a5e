"""The Coulomb interaction V / r between different atoms, screened exponentially or by metallic gates."""

import numpy as np
from numpy.typing import NDArray

from frgcore.config.terms import Coulomb
from frgcore.config.units import COULOMB, IN_ANGSTROM, IN_EV
from frgcore.errors import InputError
from frgcore.model.shells import SAME_PLACE
from frgcore.model.terms.total import Total

_DECAYED = 36  # the argument from which K₀ is below rounding
_FAR_GATES = 1e3  # in units of r: from here on they only shift 1/r, to a part in 10¹⁰


def add_coulomb(total: Total, term: Coulomb) -> None:
    def positive(key: str) -> float:
        if not (value := total.number(getattr(term, key))) > 0:
            raise InputError(f"{key} must be positive")
        return value

    pairs = total.frame.within(term.range)
    pairs = pairs.where(pairs.lengths > SAME_PLACE)
    if not len(pairs.i):
        raise InputError(f"no two atoms lie within range {term.range:g}; raise it")
    if term.V is not None:
        strength = total.number(term.V)
    else:
        units = IN_EV[term.energy_unit or "eV"] * IN_ANGSTROM[term.length_unit or "angstrom"]
        strength = COULOMB / positive("dielectric") / units
    r = pairs.lengths
    if term.screening_length is not None:
        density = strength * np.exp(-r / positive("screening_length")) / r
    elif term.gates == 1:
        density = strength * (1 / r - 1 / np.hypot(r, 2 * positive("gate_distance")))
    else:
        density = strength * _between_gates(r, positive("gate_distance"))
    total.add_two_centre(pairs, density=density)


def _between_gates(lengths: NDArray, d: float) -> NDArray:
    """Σ_n (−1)^n / √(r² + (2nd)²) = (2/d) Σ_m K₀((m + ½) π r / d), of which the second converges fast."""
    from scipy.special import k0  # slow to import, and seldom needed

    def potential(r: float) -> float:
        if d > _FAR_GATES * r:
            return float(1 / r - np.log(2) / d)
        return float(2 / d * k0(np.arange(0.5, 1 + _DECAYED * d / (np.pi * r)) * np.pi * r / d).sum())

    distinct, which = np.unique(lengths, return_inverse=True)
    return np.array([potential(r) for r in distinct])[which]
