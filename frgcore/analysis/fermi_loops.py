"""The bare susceptibilities between bonds at a temperature T, both positive:

    χ⁰_pp = (1 − f(ε) − f(ε')) / (ε + ε') = 2πT Σ_n L_pp(ω_n)
    χ⁰_ph = −(f(ε) − f(ε')) / (ε − ε') = −2πT Σ_n L_ph(ω_n)

Both are differences of tanh(ε/2T), so any few poles that fit this function replace the sum over n ≥ 0.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.kinds import Kinds, hermitian
from frgcore.solvers.tufrg.loops import BondLoops

_DECAY_LENGTHS = 7


def poles(temperature: float, energy: float) -> tuple[NDArray, NDArray]:
    """ω_j and w_j with tanh(ε/2T) = 2/π Σ_j w_j ε / (ε² + ω_j²) for |ε| up to `energy`."""
    reach = max(energy / temperature, 10.0)
    frequencies = np.append(np.pi, 3 * np.pi * 2.2 ** np.arange(np.log(reach / 2) / np.log(2.2)))
    x = np.geomspace(0.03, reach, 40 * len(frequencies))[:, None]
    terms = 2 / np.pi * x / (x**2 + frequencies**2) / np.tanh(x / 2)
    return temperature * frequencies, temperature * np.linalg.lstsq(terms, np.ones(len(x)))[0]


def fermi_loops(kinds: Kinds, temperature: float, finest: int) -> dict[str, NDArray]:
    """Each kind's χ⁰ at the irreducible momenta, with the mesh refined at most `finest` times."""
    model, mesh, group = kinds.model, kinds.mesh, kinds.group
    loops = BondLoops(model, mesh, kinds.bonds, kinds.q, group)
    # G(iω, R) decays at least like exp(−ω R / v), which sets the size of the torus that it needs.
    velocities = (abs(model.cells.T) @ abs(model.hoppings).sum(axis=2)).max(axis=1)
    needed = _DECAY_LENGTHS * (velocities / mesh.extent).max(initial=0)
    total = np.zeros((2, len(kinds.q), len(kinds.bonds), len(kinds.bonds)), dtype=complex)
    for frequency, weight in zip(*poles(temperature, 1.1 * np.abs(model.band_edges()).max())):
        total += weight * loops.sharp(frequency, min(finest, 1 + int(needed / frequency)))
    pairs, holes = hermitian(total[0]), hermitian(-total[1])
    return {"SDW": holes, "CDW": holes, "SC": pairs}
