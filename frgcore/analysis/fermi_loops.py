"""The bare susceptibilities between bonds at a temperature T, both positive:

χ⁰_pp = (1 − f(ε) − f(ε')) / (ε + ε') = 2πT Σ_n L_pp(ω_n)
χ⁰_ph = −(f(ε) − f(ε')) / (ε − ε') = −2πT Σ_n L_ph(ω_n)
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.order_matrices import OrderMatrices, PeakMatrices, hermitian
from frgcore.solvers.coarse.loops import NearGreen, SmoothedLoops, needed_reach
from frgcore.solvers.propagators.matsubara import poles_for
from frgcore.solvers.tufrg.loops import BondLoops

_DECAY_LENGTHS = 7  # of G(R), that the fine mesh's torus must hold
_COLDEST = 2  # in units of the lowest scale of smoothed loops


def fermi_loops(matrices: OrderMatrices, temperature: float, finest: int) -> dict[str, NDArray]:
    """Each kind's χ⁰ (rows, M, M) in the rows of `matrices`, with the mesh refined at most `finest` times."""
    if isinstance(matrices, PeakMatrices):
        stored = matrices.peaks.bare_susceptibility
        pairs, holes = matrices.reduced("P", stored[:, 0]), matrices.reduced("C", stored[:, 1])
    elif matrices.peaks:
        pairs, holes = _smoothed(matrices, temperature)
    else:
        pairs, holes = _on_mesh(matrices, temperature, finest)
    pairs, holes = hermitian(pairs), hermitian(holes)
    return {"SDW": holes, "CDW": holes, "SC": pairs}


def _on_mesh(matrices: OrderMatrices, temperature: float, finest: int) -> tuple[NDArray, NDArray]:
    """χ⁰_pp and χ⁰_ph at the irreducible momenta."""
    propagator, mesh, group = matrices.propagator, matrices.mesh, matrices.group
    loops = BondLoops(propagator, mesh, matrices.bonds, matrices.q, group)
    # G(iω, R) decays at least like exp(−ω R / v), which sets the size of the torus that it needs.
    velocities = (abs(propagator.cells.T) @ abs(propagator.hoppings).sum(axis=2)).max(axis=1)
    needed = _DECAY_LENGTHS * (velocities / mesh.extent).max(initial=0)
    poles = zip(*poles_for(propagator, temperature))
    pairs, holes = loops.summed((pole, weight, min(finest, 1 + int(needed / pole))) for pole, weight in poles)
    return pairs, np.negative(holes, out=holes)


def _smoothed(matrices: OrderMatrices, temperature: float) -> tuple[NDArray, NDArray]:
    """Smoothed like the vertex on the mesh. Far below the scale of the mesh's cells it no longer changes."""
    propagator = matrices.propagator
    green = NearGreen(propagator, needed_reach(propagator, matrices.mesh, matrices.bonds), symmetry=True)
    loops = SmoothedLoops(green, matrices.bonds, matrices.group, slice(None))
    poles = zip(*poles_for(propagator, max(temperature, _COLDEST * green.lowest)))
    pairs, holes = loops.summed((pole, weight, 0) for pole, weight in poles)
    return pairs, np.negative(holes, out=holes)
