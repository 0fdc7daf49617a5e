"""The weight and the scattering rate on the Fermi surface, from Σ at the lowest frequencies.

Near ν = 0 a Fermi liquid has Im Σ(iν) = −Γ/Z + (1 − 1/Z) ν + C ν². That parabola is laid through the three lowest
frequencies, and its distance from a line through two of them is the error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander
from numpy.typing import NDArray

from frgcore.basis.fermi_surface import FermiSurface
from frgcore.model.moved_bands import with_self_energy
from frgcore.solvers.dynamic.response import fourier
from frgcore.solvers.dynamic.solution import Solution

_LOWEST = np.arange(3)
_MESH_SHARES, _STEPS = {1: 1.0, 2: 0.1, 3: 0.02}, 6  # of `FermiSurface`


class Quasiparticles(NamedTuple):
    """Each has an entry for each point. Where |Im Σ| grows towards ν = 0 there is none, and the last four are NaN."""

    k: NDArray
    band: NDArray
    density_of_states: NDArray  # its share
    weight: NDArray  # Z
    weight_error: NDArray
    scattering_rate: NDArray  # Γ, the half width of the peak
    scattering_rate_error: NDArray


def quasiparticles(solution: Solution) -> Quasiparticles:
    """On the Fermi surface of H + Σ(ν → 0). There are no points if that has none."""
    cells, sigma = solution.torus.cells, solution.sigma_between_cells(_LOWEST)
    nu = solution.torus.lehmann.frequency(_LOWEST)
    parabola, line = np.linalg.inv(polyvander(nu, 2)), np.linalg.inv(polyvander(nu[:2], 1))
    moved = replace(with_self_energy(solution.model, cells, sigma @ parabola[0]), mu=solution.mu)
    surface = FermiSurface.of(moved, _MESH_SHARES[moved.dimension], _STEPS)
    states = np.linalg.eigh(moved.hamiltonian(surface.k))[1][np.arange(len(surface)), :, surface.band]
    damping = np.einsum("ka,kabn,kb->nk", states.conj(), fourier(cells, sigma, surface.k), states).imag
    at_zero, slope = np.stack([(parabola @ damping)[:2], line @ damping[:2]], axis=1)
    weight = np.where(slope[0] <= 0, 1 / (1 - slope.clip(max=0)), np.nan)
    rate = -weight * at_zero
    errors = abs(weight[0] - weight[1]), abs(rate[0] - rate[1])
    return Quasiparticles(
        surface.k, surface.band, surface.weight, weight[0], errors[0], rate[0].clip(min=0), errors[1]
    )
