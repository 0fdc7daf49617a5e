"""The propagator as a ratio of two Fourier polynomials.

    G_ab(iω, p) = N_ab(p) / d(p),        d = Π_bands (iω − ε(p))

All poles are in the one number d. So an integral over two propagators needs adaptive quadrature only for the
moments ∫ exp(i p·m) / (d d′), whatever the number of orbitals. Bands that coincide everywhere, as Kramers
pairs do, count once.

Where several bands are near the Fermi level together, d and N are small differences of their coefficients.
`is_accurate_at` tells down to which frequency enough digits remain for certain. That bound is the worst
momentum's. It is reached where bands are close all along the Fermi surface, and is far too high where they
only cross. So below it `Rounding` measures the effect.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.parallel import world
from frgcore.solvers.continuum.integrands import Edges, Moments, Task
from frgcore.solvers.continuum.moments import Numerators, moments_on_even_lines
from frgcore.solvers.continuum.rungs import Rungs
from frgcore.solvers.continuum.zone import ZoneIntegral
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.shifted import ShiftedMeshes

_SAMPLE_SIDE = {2: 96, 3: 24}  # by dimension, of the mesh on which small values of d are looked for
_MOST_ORBITALS = {2: 18, 3: 8}  # by dimension; the numerators cost their fourth power
_MOST_ELEMENTS = 2**23  # of the numerator, on the mesh from which its coefficients are found
_MOST_AMPLIFICATION = 1e11  # of rounding errors
_LOOK_AHEAD = 1e3  # lower frequencies will be asked for too, so one this much lower is tried first
ROUNDING = 2e-15  # of a polynomial's largest value: smaller coefficients are zeros
_SAME_ENERGY = 1e-13  # of the largest energy

_MOST_MOMENTS = {2: 5_000, 3: 100_000}  # by dimension

_HARMLESS = 0.01  # of the tolerance
_FIRST_PANELS = 8


class Polynomials(NamedTuple):
    """Coefficients of exp(i p·r), with r = 0 in the middle of the leading axes."""

    numerator: NDArray  # (r…, n, n)
    denominator: NDArray  # (r…)
    trace: NDArray  # of N, with each distinct band once; shaped like d


def is_worth_trying(propagator: BarePropagator) -> bool:
    """Whether there is more than one axis, and the polynomials are small enough to be worked out."""
    if propagator.orbitals > _MOST_ORBITALS.get(propagator.dimension, 0):
        return False
    highest_degrees = propagator.orbitals * np.abs(propagator.cells).max(axis=0)
    return bool(np.prod(2.0 * highest_degrees + 1) * propagator.orbitals**2 <= _MOST_ELEMENTS)


class RationalGreen:
    """`numerator_hops` and `denominator_hops` are the polynomials' degrees along each axis."""

    def __init__(self, propagator: BarePropagator) -> None:
        dimension, self.orbitals = propagator.dimension, propagator.orbitals
        sample = Mesh((_SAMPLE_SIDE[dimension],) * dimension)
        energies = ShiftedMeshes(propagator, sample).energies(np.zeros((1, dimension)))[0]
        self._copies = _multiplicity(energies)
        self._highest, self._lowest = _distances(energies[:: self._copies].reshape(-1, *sample.shape))

        bound = len(self._highest) * np.abs(propagator.cells).max(axis=0)
        self._mesh = Mesh(tuple(2 * bound + 1))
        self._energies, self._states = np.linalg.eigh(propagator.hamiltonian(self._mesh.momenta))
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


def has_few_moments(green: RationalGreen, reach: NDArray) -> bool:
    return bool(np.prod(2 * Moments(reach, green.numerator_hops).orders + 1) <= _MOST_MOMENTS[len(reach)])


class RationalIntegrals:
    """The integral over two such propagators: the `moments` of their denominators, then the numerators.

    A key has the flat `elements` (a a', b b') of G and of B, and the `steps` δ.
    """

    def __init__(self, green: RationalGreen, elements: NDArray, steps: NDArray) -> None:
        self._reach, self._orbitals = abs(steps).max(axis=0), green.orbitals
        moments = Moments(self._reach, green.numerator_hops)
        self._zone, self._orders = ZoneIntegral(moments), moments.orders.tolist()
        self.numerators = Numerators(green.orbitals, elements, steps, green.numerator_hops)

    def on_even_lines(self, green: list[Polynomials], sides: list[tuple[int, ...]], task: Task) -> NDArray:
        """S[rung, integral, key], with `sides[rung]` lines along the axes but the last."""
        denominators = task.factors(np.array([each.denominator for each in green])[..., None, None])
        moments = moments_on_even_lines(denominators[..., 0, 0], sides, int(self._reach[-1]), self._orders)
        return self._with_numerators(moments, green, task)

    def on_adaptive_lines(self, green: Polynomials, frequency: float, task: Task) -> tuple[NDArray, Edges]:
        """S[integral, key], and the panels that it needed."""
        *outer, last = (2 * order + 1 for order in self._orders)
        scalars = np.stack([green.denominator, green.trace], axis=-1)[None, ..., None, None]
        values, edges = self._zone(task.factors(scalars)[0], task.edges, task.tolerance / frequency)
        moments = values.reshape(len(task.q), *outer, -1)[..., :last].reshape(1, len(task.q), -1)
        return self._with_numerators(moments, [green], task)[0], edges

    def _with_numerators(self, moments: NDArray, green: list[Polynomials], task: Task) -> NDArray:
        """S[rung, integral, key], from M[rung, integral, flat m]."""
        if self._orbitals == 1:  # its numerator is 1
            return moments.take(self.numerators.places, axis=-1)
        out = []
        for of_rung, polynomials in zip(moments, green):
            numerators = task.factors(polynomials.numerator[None])[0]
            out.append(self.numerators(of_rung, numerators[:, 0], numerators[0, 1]))
        return np.array(out)


class Rounding:
    """Down to which rung the loops keep enough digits. `tolerance` is that of ω S. Collective.

    The loops at q = 0, where all momenta with close bands count twice, are computed with and without further
    errors in the polynomials.
    """

    def __init__(self, green: RationalGreen, rungs: Rungs, tolerance: float) -> None:
        self._green, self._rungs, self._tolerance = green, rungs, tolerance
        self._edges = dict.fromkeys((True, False), [np.linspace(0, 1, _FIRST_PANELS + 1)])
        self.is_harmless = lru_cache(maxsize=None)(self._is_harmless)

    def _is_harmless(self, rung: int) -> bool:
        frequency = self._rungs.frequency(rung)
        if self._green.is_accurate_at(frequency):
            return True
        if not self.is_harmless(rung + 1):
            return False
        return world().broadcast(self._effect(frequency) < _HARMLESS * self._tolerance)

    def _effect(self, frequency: float) -> float:
        """On ω S between the orbitals' densities. Each call goes on from the panels of the one before."""
        green, effects = self._green.at(frequency), []
        at_rest, n = np.zeros((1, green.denominator.ndim)), self._green.orbitals
        for pairing, edges in self._edges.items():
            task = Task(at_rest, pairing, edges, self._tolerance)
            plain, self._edges[pairing] = self._integrals.on_adaptive_lines(green, frequency, task)
            disturbed, _ = self._integrals.on_adaptive_lines(
                Polynomials(*map(_disturbed, green)), frequency, task
            )
            effects.append(frequency * np.linalg.norm((disturbed - plain).reshape(n, n)))
        return float(np.max(effects))

    @cached_property
    def _integrals(self) -> RationalIntegrals:
        elements = np.arange(self._green.orbitals**2)
        steps = np.zeros((len(elements), len(self._green.numerator_hops)), int)
        return RationalIntegrals(self._green, np.stack([elements, elements], axis=1), steps)


def _disturbed(coefficients: NDArray) -> NDArray:
    """With errors like those that they have already, and the same ones in every run."""
    noise = np.random.default_rng(0).normal(size=(*coefficients.shape, 2)) @ [1, 1j]
    return coefficients + ROUNDING * np.linalg.norm(coefficients) / np.linalg.norm(noise) * noise
