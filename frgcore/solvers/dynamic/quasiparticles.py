"""The weight and the scattering rate on the Fermi surface, from Σ at the lowest frequencies.

Near ν = 0 a Fermi liquid has Im Σ(iν) = −Γ/Z + (1 − 1/Z) ν + C ν². That parabola is laid through the three
lowest frequencies, and its distance from a line through two of them is the error.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander
from numpy.typing import NDArray

from frgcore.basis.fermi_surface import FermiSurface
from frgcore.model.model import Model
from frgcore.model.moved_bands import with_self_energy
from frgcore.solvers.dynamic.response import fourier
from frgcore.solvers.dynamic.solution import Solution

_LOWEST = np.arange(3)
_ROUNDING = 1e-9  # of the slope of Im Σ
_MESH_SHARES, _STEPS = {1: 1.0, 2: 0.1, 3: 0.02}, 6  # of `FermiSurface`


class Damping(NamedTuple):
    """For each state. They are NaN where |Im Σ| grows towards ν = 0, which leaves no quasiparticle."""

    weight: NDArray  # Z
    weight_error: NDArray
    scattering_rate: NDArray  # Γ, the half width of the peak
    scattering_rate_error: NDArray


@lru_cache(maxsize=1)
def moved_model(solution: Solution) -> Model:
    """With the bands of H + Σ(ν → 0), and the solution's μ."""
    at_zero = solution.sigma_between_cells(_LOWEST) @ _fitting(solution, degree=2)[0]
    return replace(with_self_energy(solution.model, solution.torus.cells, at_zero), mu=solution.mu)


def fermi_surface(solution: Solution) -> FermiSurface:
    return FermiSurface.of(moved_model(solution), _MESH_SHARES[solution.model.dimension], _STEPS)


def on_bands(solution: Solution, k: NDArray, band: NDArray, n: NDArray) -> NDArray:
    """⟨u|Σ(k, iν)|u⟩ for states of the `moved_model`: (len(n), states)."""
    states = np.linalg.eigh(moved_model(solution).hamiltonian(k))[1][np.arange(len(k)), :, band]
    sigma = fourier(solution.torus.cells, solution.sigma_between_cells(n), k)
    return np.einsum("ka,kabn,kb->nk", states.conj(), sigma, states)


def damping_of(solution: Solution, k: NDArray, band: NDArray) -> Damping:
    imaginary = on_bands(solution, k, band, _LOWEST).imag
    parabola, line = (_fitting(solution, degree) @ imaginary[: degree + 1] for degree in (2, 1))
    at_zero, slope = np.stack([parabola[:2], line], axis=1)
    weight = np.where(slope.max(axis=0) <= _ROUNDING, 1 / (1 - slope.clip(max=0)), np.nan)
    rate = -weight * at_zero
    return Damping(weight[0], abs(weight[0] - weight[1]), rate[0].clip(min=0), abs(rate[0] - rate[1]))


def _fitting(solution: Solution, degree: int) -> NDArray:
    """From values at the lowest frequencies to the coefficients of a polynomial in ν."""
    return np.linalg.inv(polyvander(solution.torus.lehmann.frequency(_LOWEST[: degree + 1]), degree))
