"""The sharp frequency cutoff: L(Λ) = L_sharp(Λ), interpolated between six rungs."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.solvers.regulators.regulator import Regulator

_SPACING, _TOLERANCE_OF_SPACING = 0.2, 1e-4  # this spacing is accurate enough for that tolerance


class Sharp(Regulator):
    single_frequency = True
    has_self_energy = True
    _stencil = np.arange(-1, 5)  # leans to high frequencies, where loops are cheap

    @staticmethod
    def step(x: NDArray) -> NDArray:
        return np.arctan(x) / np.pi

    def _rungs_for(self, flow: Flow, spacing: float | None) -> tuple[float, NDArray]:
        if spacing is None:  # the interpolation errs like h⁶
            spacing = _SPACING * (flow.tolerance / _TOLERANCE_OF_SPACING) ** (1 / len(self._stencil))
        return spacing, self._stencil

    def _weights(self, ratios: NDArray, fraction: float) -> NDArray:
        lagrange = fraction ** np.arange(len(self._stencil)) @ self._polynomials
        return ratios * lagrange  # ω L is interpolated, since it is flatter than L

    @cached_property
    def _polynomials(self) -> NDArray:
        """Row p holds the coefficient of x^p in each rung's Lagrange polynomial."""
        return np.linalg.inv(np.vander(self._stencil.astype(float), increasing=True))


class OneSided(Sharp):
    """With no rung below the one that Λ lies on or above."""

    _stencil = np.arange(6)
