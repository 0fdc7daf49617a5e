"""Anderson's acceleration of a fixed point."""

import numpy as np
from numpy.typing import NDArray

from frgcore.parallel import world

_HISTORY = 6  # earlier guesses from which the next is mixed
_INDEPENDENT = 1e-6  # of the overlaps of earlier residuals, which are held in single precision


class Anderson:
    """The next guess for x = f(x) is the mixture of the last few f(x) whose residuals cancel best."""

    def __init__(self) -> None:
        self._last: tuple[NDArray, NDArray] | None = None
        self._of_results: list[NDArray] = []
        self._of_residuals: list[NDArray] = []

    def next(self, guess: NDArray, result: NDArray) -> NDArray:
        """Both are flat and complex. The map is not analytic, so the mixture is real. Collective."""
        residual = result - guess
        if self._last:
            self._of_results = [*self._of_results[1 - _HISTORY :], _single(result - self._last[0])]
            self._of_residuals = [*self._of_residuals[1 - _HISTORY :], _single(residual - self._last[1])]
        self._last = result, residual
        if not self._of_residuals:
            return result
        rows = [*self._of_residuals, _single(residual)]
        overlaps = np.array([[left @ right for right in rows] for left in rows[:-1]], float)
        norms = np.sqrt(overlaps.diagonal()).clip(min=np.finfo(np.float32).tiny)
        scaled = overlaps[:, :-1] / np.outer(norms, norms)
        shares = world().broadcast(np.linalg.lstsq(scaled, overlaps[:, -1] / norms, _INDEPENDENT)[0] / norms)
        mixed = result.copy()
        for share, change in zip(shares, self._of_results):
            mixed -= share * change.view(np.complex64)
        return mixed


def _single(values: NDArray) -> NDArray:
    """As real numbers in single precision. The history is most of the solver's memory."""
    return values.view(float).astype(np.float32)
