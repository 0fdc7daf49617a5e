"""The bare susceptibilities between bonds at a temperature T, both positive:

χ⁰_pp = (1 − f(ε) − f(ε')) / (ε + ε') = 2πT Σ_n L_pp(ω_n)
χ⁰_ph = −(f(ε) − f(ε')) / (ε − ε') = −2πT Σ_n L_ph(ω_n)
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.kinds import Kinds, hermitian
from frgcore.solvers.matsubara import poles_for
from frgcore.solvers.tufrg.loops import BondLoops

_DECAY_LENGTHS = 7


def fermi_loops(kinds: Kinds, temperature: float, finest: int) -> dict[str, NDArray]:
    """Each kind's χ⁰ at the irreducible momenta, with the mesh refined at most `finest` times."""
    model, mesh, group = kinds.model, kinds.mesh, kinds.group
    loops = BondLoops(model, mesh, kinds.bonds, kinds.q, group)
    # G(iω, R) decays at least like exp(−ω R / v), which sets the size of the torus that it needs.
    velocities = (abs(model.cells.T) @ abs(model.hoppings).sum(axis=2)).max(axis=1)
    needed = _DECAY_LENGTHS * (velocities / mesh.extent).max(initial=0)
    total = np.zeros((2, len(kinds.q), len(kinds.bonds), len(kinds.bonds)), dtype=complex)
    for frequency, weight in zip(*poles_for(model, temperature)):
        total += weight * loops.sharp(frequency, min(finest, 1 + int(needed / frequency)))
    pairs, holes = hermitian(total[0]), hermitian(-total[1])
    return {"SDW": holes, "CDW": holes, "SC": pairs}
