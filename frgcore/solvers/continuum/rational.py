"""The propagator as a ratio of two Fourier polynomials.

    G_ab(iω, p) = N_ab(p) / d(p),        d = Π_bands (iω − ε(p))

All poles are in the one number d. So an integral over two propagators needs adaptive quadrature only for the
moments ∫ exp(i p·m) / (d d′), whatever the number of orbitals. Bands that coincide everywhere, as Kramers
pairs do, count once.

Where several bands are near the Fermi level together, d and N are small differences of their coefficients.
`is_accurate_at` tells down to which frequency enough digits remain for certain.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.solvers.propagators import ShiftedMeshes

_SAMPLE_SIDE = {2: 96, 3: 24}  # by dimension, of the mesh on which small values of d are looked for
_MOST_ORBITALS = {2: 18, 3: 8}  # by dimension; the numerators cost their fourth power
_MOST_ELEMENTS = 2**23  # of the numerator, on the mesh from which its coefficients are found
_MOST_AMPLIFICATION = 1e11  # of rounding errors
_LOOK_AHEAD = 1e3  # lower frequencies will be asked for too, so one this much lower is tried first
ROUNDING = 2e-15  # of a polynomial's largest value: smaller coefficients are zeros
_SAME_ENERGY = 1e-13  # of the largest energy


class Polynomials(NamedTuple):
    """Coefficients of exp(i p·r), with r = 0 in the middle of the leading axes."""

    numerator: NDArray  # (r…, n, n)
    denominator: NDArray  # (r…)
    trace: NDArray  # of N, with each distinct band once; shaped like d


def is_worth_trying(model: Model) -> bool:
    """Whether there is more than one axis, and the polynomials are small enough to be worked out."""
    if model.orbitals > _MOST_ORBITALS.get(model.dimension, 0):
        return False
    highest_degrees = model.orbitals * np.abs(model.cells).max(axis=0)
    return bool(np.prod(2.0 * highest_degrees + 1) * model.orbitals**2 <= _MOST_ELEMENTS)


class RationalGreen:
    """`numerator_hops` and `denominator_hops` are the polynomials' degrees along each axis."""

    def __init__(self, model: Model) -> None:
        dimension, self.orbitals = model.dimension, model.orbitals
        sample = Mesh((_SAMPLE_SIDE[dimension],) * dimension)
        energies = ShiftedMeshes(model, sample).energies(np.zeros((1, dimension)))[0]
        self._copies = _multiplicity(energies)
        self._highest, self._lowest = _distances(energies[:: self._copies].reshape(-1, *sample.shape))

        bound = len(self._highest) * np.abs(model.cells).max(axis=0)
        self._mesh = Mesh(tuple(2 * bound + 1))
        self._energies, self._states = np.linalg.eigh(model.hamiltonian(self._mesh.momenta))
        typical = float(np.abs(energies).mean()) or 1.0
        numerator, denominator, _ = self._on_mesh(typical)
        self.numerator_hops, self.denominator_hops = self._degree(numerator), self._degree(denominator)
        self.at = lru_cache(maxsize=None)(self._polynomials)
        self._accurate_down_to = np.inf

    def is_accurate_at(self, frequency: float) -> bool:
        """The amplification only grows as the frequency falls, so one answer settles all above."""
        if frequency < self._accurate_down_to:
            for trial in (frequency / _LOOK_AHEAD, frequency):
                if self._amplification(trial) < _MOST_AMPLIFICATION:
                    self._accurate_down_to = trial
                    break
        return frequency >= self._accurate_down_to

    def _amplification(self, frequency: float) -> float:
        """Rounding grows by the range of |d|, and by that of |N| for each of two propagators."""
        highest, lowest = np.hypot(self._highest, frequency), np.hypot(self._lowest, frequency)
        of_denominator = highest.prod(axis=0).max() / lowest.prod(axis=0).min()
        of_numerator = highest[1:].prod(axis=0).max() / lowest[1:].prod(axis=0).min()
        return float(max(of_denominator, of_numerator**2))

    def _polynomials(self, frequency: float) -> Polynomials:
        degrees = self.numerator_hops, self.denominator_hops, self.denominator_hops
        return Polynomials(*map(self._coefficients, self._on_mesh(frequency), degrees))

    def _on_mesh(self, frequency: float) -> tuple[NDArray, NDArray, NDArray]:
        factors = 1j * frequency - self._energies[:, :: self._copies]
        denominator = factors.prod(axis=1)
        of_others = denominator[:, None] / factors
        weighted = self._states * of_others.repeat(self._copies, axis=1)[:, None]
        return weighted @ self._states.conj().mT, denominator, of_others.sum(axis=1)

    def _coefficients(self, values: NDArray, hops: NDArray) -> NDArray:
        cube = values.reshape(*self._mesh.shape, *values.shape[1:])
        every = np.fft.fftn(cube, axes=range(len(hops)), norm="forward")
        return every[np.ix_(*(np.arange(-most, most + 1) for most in hops))]

    def _degree(self, values: NDArray) -> NDArray:
        bound = self._mesh.extent // 2
        sizes = np.abs(self._coefficients(values, bound)).reshape(self._mesh.size, -1).max(axis=1)
        present = self._mesh.points[sizes > ROUNDING * np.abs(values).max()]
        return np.abs(present - bound).max(axis=0)


def _multiplicity(energies: NDArray) -> int:
    """How many bands always coincide, from ascending energies (bands, momenta)."""
    for copies in range(len(energies), 1, -1):
        if len(energies) % copies == 0:
            spread = np.ptp(energies.reshape(-1, copies, energies.shape[1]), axis=1).max()
            if spread <= _SAME_ENERGY * np.abs(energies).max():
                return copies
    return 1


def _distances(energies: NDArray) -> tuple[NDArray, NDArray]:
    """|ε| at each point of a mesh, and how small it may get in that point's cell; sorted, (bands, points)."""
    slack = np.zeros_like(energies)
    for axis in range(1, energies.ndim):
        ahead = np.abs(np.roll(energies, -1, axis) - energies)
        slack += np.maximum(ahead, np.roll(ahead, 1, axis)) / 2
    sizes = np.abs(energies).reshape(len(energies), -1)
    return np.sort(sizes, axis=0), np.sort((sizes - slack.reshape(sizes.shape)).clip(min=0), axis=0)
