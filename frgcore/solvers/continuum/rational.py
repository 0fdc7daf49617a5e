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
from itertools import product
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
from frgcore.solvers.propagators.refinements import elements_of_point
from frgcore.solvers.propagators.shifted import ShiftedMeshes

_SAMPLE_SIDE = {2: 96, 3: 24}  # by dimension, of the mesh on which small values of d are looked for
_MOST_ORBITALS = {2: 96, 3: 48}  # by dimension
_MOST_ELEMENTS = 2**23  # of the numerator, on the mesh from which its coefficients are found
_MOST_ERROR = 2e-4  # of amplified rounding, at the worst momentum
_LOOK_AHEAD = 1e3  # lower frequencies will be asked for too, so one this much lower is tried first
_ROUNDING, _CUT = 2e-15, 1e-12  # of a polynomial's largest value: smaller coefficients are zeros, or are cut
_WATCHED = 1e-6  # the same for the trace, which only tells the error
_LOW = 1e-2  # of the typical energy: a frequency at which the coefficients are nearly those of ω = 0
_FEW_ORBITALS, _DEGREES_TRIED = 18, (18, 32, 48)
_KEPT_ELEMENTS = 2**24  # of the numerators at all frequencies
_SAME_ENERGY = 1e-13  # of the largest energy

_MOST_MOMENTS = {2: 50_000, 3: 100_000}  # by dimension

_FIRST_PANELS = 8
_PLANES = (0.07, 0.19, 0.33, 0.44)  # reduced momenta that no symmetry singles out


class Polynomials(NamedTuple):
    """Coefficients of exp(i p·r), with r = 0 in the middle of the leading axes."""

    numerator: NDArray  # (r…, legs, legs)
    denominator: NDArray  # (r…)
    trace: NDArray  # of N, with each distinct band once; shaped like d


def rational_green(propagator: BarePropagator) -> "RationalGreen | None":
    """None unless there is more than one axis, and the polynomials are small enough to be worked out.

    With many bands, most lie far from μ and hardly disperse. The coefficients then fall off long before the
    degree that the hoppings allow, and the polynomials are cut where they have.
    """
    dimension, legs = propagator.dimension, len(propagator.legs)
    if propagator.orbitals > _MOST_ORBITALS.get(dimension, 0):
        return None
    many = propagator.orbitals > _FEW_ORBITALS
    sample = Mesh((_SAMPLE_SIDE[dimension] // (1 + many),) * dimension)
    energies = ShiftedMeshes(propagator, sample).energies(np.zeros((1, dimension)))[0]
    exact = propagator.orbitals // _multiplicity(energies) * np.abs(propagator.cells).max(axis=0)
    for most in _DEGREES_TRIED:
        bound = np.minimum(exact, most)
        if np.prod(2.0 * bound + 1) * elements_of_point(propagator.orbitals, legs) > _MOST_ELEMENTS:
            return None
        green = RationalGreen(
            propagator, energies.reshape(-1, *sample.shape), bound, is_cut=(bound < exact).any()
        )
        if ((np.maximum(green.numerator_hops, green.denominator_hops) < bound) | (bound == exact)).all():
            return green
    return None


class RationalGreen:
    """`numerator_hops` and `denominator_hops` are the polynomials' degrees along each axis, up to `bound`.

    `energies` are (bands, *mesh). Coefficients below `rounding` of the largest value count as zeros.
    """

    def __init__(self, propagator: BarePropagator, energies: NDArray, bound: NDArray, is_cut: bool) -> None:
        self.orbitals, self.legs = propagator.orbitals, len(propagator.legs)
        self.rounding = _CUT if is_cut or self.orbitals > _FEW_ORBITALS else _ROUNDING
        self._copies = _multiplicity(energies.reshape(len(energies), -1))
        self._highest, self._lowest = _distances(energies[:: self._copies])

        self._mesh = Mesh(tuple(2 * bound + 1))
        self._energies, states = np.linalg.eigh(propagator.hamiltonian(self._mesh.momenta))
        self._states = states[:, propagator.legs]
        typical = float(np.abs(energies).mean()) or 1.0
        # The lower the frequency, the more slowly the coefficients fall.
        numerator, denominator, trace = self._on_mesh(
            typical if self.rounding == _ROUNDING else _LOW * typical
        )
        self.numerator_hops, self.denominator_hops = self._degree(numerator), self._degree(denominator)
        if self.legs < self.orbitals:  # the trace is watched with the numerators' moments
            self.numerator_hops = np.maximum(self.numerator_hops, self._degree(trace, _WATCHED))
        self.at = lru_cache(maxsize=max(1, _KEPT_ELEMENTS // numerator.size))(self._polynomials)
        self._accurate_down_to = np.inf

    def is_accurate_at(self, frequency: float) -> bool:
        """The amplification only grows as the frequency falls, so one answer settles all above."""
        if frequency < self._accurate_down_to:
            for trial in (frequency / _LOOK_AHEAD, frequency):
                if self._amplification(trial) * self.rounding < _MOST_ERROR:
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
        denominator = (factors / abs(factors).max(axis=0)).prod(
            axis=1
        )  # a constant keeps it from overflowing
        of_others = denominator[:, None] / factors
        weighted = self._states * of_others.repeat(self._copies, axis=1)[:, None]
        return weighted @ self._states.conj().mT, denominator, of_others.sum(axis=1)

    def _coefficients(self, values: NDArray, hops: NDArray) -> NDArray:
        cube = values.reshape(*self._mesh.shape, *values.shape[1:])
        every = np.fft.fftn(cube, axes=range(len(hops)), norm="forward")
        return every[np.ix_(*(np.arange(-most, most + 1) for most in hops))]

    def _degree(self, values: NDArray, least: float = 0.0) -> NDArray:
        bound = self._mesh.extent // 2
        sizes = np.abs(self._coefficients(values, bound)).reshape(self._mesh.size, -1).max(axis=1)
        present = self._mesh.points[sizes > (least or self.rounding) * np.abs(values).max()]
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

    A key has the flat `elements` (a a', b b') of G and of B, and the `steps` δ. N has the degrees `hops`.
    """

    def __init__(self, orbitals: int, hops: NDArray, elements: NDArray, steps: NDArray) -> None:
        self._reach, self._orbitals = abs(steps).max(axis=0), orbitals
        moments = Moments(self._reach, hops)
        self._zone, self._orders = ZoneIntegral(moments), moments.orders.tolist()
        self.numerators = Numerators(elements, steps, hops)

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
        if self._orbitals == 1:  # its numerator is a constant
            constants = np.array([each.numerator.item() for each in green])[:, None, None]
            return abs(constants) ** 2 * moments.take(self.numerators.places, axis=-1)
        out = []
        for of_rung, polynomials in zip(moments, green):
            numerators = task.factors(polynomials.numerator[None])[0]
            out.append(self.numerators(of_rung, numerators[:, 0], numerators[0, 1]))
        return np.array(out)


class Rounding:
    """Down to which rung the loops keep enough digits. `tolerance` is that of ω S. Collective.

    The loops at q = 0, where all momenta with close bands count twice, are computed with and without further
    errors in the polynomials. In three dimensions a few planes stand for the zone.
    The two may differ by `allowed` times the tolerance.
    """

    def __init__(self, green: RationalGreen, rungs: Rungs, tolerance: float, allowed: float) -> None:
        self._green, self._rungs, self._tolerance, self._allowed = green, rungs, tolerance, allowed
        self._planes = _PLANES if len(green.numerator_hops) == 3 else (None,)
        self._edges = dict.fromkeys(
            product((True, False), self._planes), [np.linspace(0, 1, _FIRST_PANELS + 1)]
        )
        self.is_harmless = lru_cache(maxsize=None)(self._is_harmless)

    def _is_harmless(self, rung: int) -> bool:
        frequency = self._rungs.frequency(rung)
        if self._green.is_accurate_at(frequency):
            return True
        if not self.is_harmless(rung + 1):
            return False
        return world().broadcast(self._effect(frequency) < self._allowed * self._tolerance)

    def _effect(self, frequency: float) -> float:
        """On ω S between the orbitals' densities. Each call goes on from the panels of the one before."""
        green, n = self._green.at(frequency), self._green.legs
        shaken, changes = (
            Polynomials(*(_disturbed(each, self._green.rounding) for each in green)),
            np.zeros((2, n * n), complex),
        )
        for (pairing, plane), edges in self._edges.items():
            task, integrate = (
                Task(np.zeros((1, 2)), pairing, edges, self._tolerance),
                self._integrals.on_adaptive_lines,
            )
            plain, self._edges[pairing, plane] = integrate(_in_plane(green, plane), frequency, task)
            disturbed, _ = integrate(_in_plane(shaken, plane), frequency, task)
            changes[int(pairing)] += (disturbed - plain)[0] / len(self._planes)
        return frequency * float(np.linalg.norm(changes, axis=1).max())

    @cached_property
    def _integrals(self) -> RationalIntegrals:
        n, hops = self._green.legs, self._green.numerator_hops[-2:]
        elements = np.arange(n * n)
        return RationalIntegrals(
            self._green.orbitals, hops, np.stack([elements, elements], axis=1), np.zeros((n * n, 2), int)
        )


def _in_plane(green: Polynomials, place: float | None) -> Polynomials:
    """With the first momentum fixed at this place, if there is one."""
    if place is None:
        return green
    waves = (np.exp(2j * np.pi * place * (np.arange(len(each)) - len(each) // 2)) for each in green)
    return Polynomials(*(np.tensordot(wave, each, 1) for wave, each in zip(waves, green)))


def _disturbed(coefficients: NDArray, rounding: float) -> NDArray:
    """With errors like those that they have already, and the same ones in every run."""
    noise = np.random.default_rng(0).normal(size=(*coefficients.shape, 2)) @ [1, 1j]
    return coefficients + rounding * np.linalg.norm(coefficients) / np.linalg.norm(noise) * noise
