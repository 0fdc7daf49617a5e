"""One candidate state, solved on ever better momenta until its amplitude and its energy no longer change.

The field is a (seed + rest). Within the leading eigenvectors it keeps the seed's direction, which a symmetry
fixes; all other components are free. The unknown is ln a, so that the normal state cannot attract the search.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import root

from frgcore.analysis.instability import Instability
from frgcore.analysis.mean_field.equation import GapEquation
from frgcore.analysis.mean_field.excitations import largest_gap
from frgcore.analysis.mean_field.hamiltonian import Hoppings, Quasiparticles
from frgcore.analysis.mean_field.ladder import SummedLadder, within_ladder
from frgcore.analysis.mean_field.quadrature import Quadrature, TooManyPoints, adapted, sharpness
from frgcore.analysis.states import OrderPattern
from frgcore.basis.mesh import is_reciprocal

CONVERGED, NOT_CONVERGED, NORMAL = "converged", "not converged", "normal"

# The scan of the seed's amplitude.
_SCAN_FROM = 1 / 4  # in units of the lowest scale
_SCAN_TO = 16  # in units of the flow's final scale; it goes on while the field still grows
_LARGEST_FIELD = 100  # bandwidths, at which it gives up
_SCAN_FACTOR = 2  # from one amplitude to the next
_SCAN_TOLERANCE = 3e-2  # of the quadrature's panels
_WIDTH_OF_SCAN = 1 / 2  # the smearing, in units of the lowest scale

# The rounds that follow, each on new momenta.
_TOLERANCES = (2e-2, 8e-3, 3e-3, 1.5e-3)  # of the quadrature's panels
_WIDTH, _WIDEST = 1 / 8, 1 / 100  # the smearing, in units of the gap; at most, of the bandwidth
_SETTLED_FIELD, _SETTLED_ENERGY = 0.01, 0.02  # the relative changes from one round to the next
_MOST_ELEMENTS, _MOST_POINTS = 2e7, 1e6  # of the matrices at all momenta, which take 24 bytes each

# The iteration within a round.
_RESIDUAL, _MOST_STEPS = 3e-4, 40
_LONGEST_STEP = 3.0  # in ln a
# Broyden's line search can stall where the way to the solution first raises the residual. Mixing goes on.
_METHODS: dict[str, dict[str, Any]] = {
    "broyden1": {"jac_options": {"alpha": 1.0}},
    "linearmixing": {"jac_options": {"alpha": 0.7}, "line_search": None},
}
_LIMITS = {"fatol": _RESIDUAL, "maxiter": _MOST_STEPS}


@dataclass(frozen=True, eq=False)
class Solution:
    """Unless it has converged, `pattern` is the seed and the energies are NaN."""

    status: str
    pattern: OrderPattern  # with its fields in units of energy
    particles: Quasiparticles
    energy: float = nan  # gained, for each primitive cell
    energy_error: float = nan
    k: NDArray | None = None  # momenta that resolve the quasiparticles

    @property
    def hamiltonian(self) -> Hoppings:
        return self.particles.normal + self.particles.field(self.pattern.fields)


class Candidate:
    """`vertex` is X at the instability's q. No solution is looked for far below the scale `lowest`."""

    def __init__(
        self,
        instability: Instability,
        vertex: NDArray,
        ladder: SummedLadder,
        lowest: float,
        seed: OrderPattern,
    ) -> None:
        basis = instability.basis
        self._seed, self._ladder, self._lowest, self._model = seed, ladder, lowest, basis.model
        self._particles = Quasiparticles(basis.model, basis.bonds, instability.kind, seed)
        self._bandwidth = max(np.ptp(basis.model.band_edges()), ladder.final)
        self._instability, self._vertex = instability, vertex
        self._held = self._for_each_wave(_held(instability))

    def _for_each_wave(self, matrix: NDArray) -> NDArray:
        """A matrix at the instability's q, turned to the seed's momenta: (waves, bonds, bonds)."""
        turns = [_turn_to(self._instability, q) for q in self._seed.momenta]
        return np.array([turn @ matrix @ turn.conj().T for turn in turns])

    @cached_property
    def _vertices(self) -> NDArray:
        """X for each wave, as far as a ladder can give it."""
        rule = self._rule(None, _WIDTH_OF_SCAN * self._lowest, _SCAN_TOLERANCE)
        k, weights = self._particles.over_whole_zone(rule.points, rule.weights)
        summed = self._ladder.between_bonds(self._instability, k, weights)
        return self._for_each_wave(within_ladder(self._vertex, summed))

    def is_unstable(self) -> bool:
        """Whether the smallest field that is looked for grows."""
        try:
            return self._excess(self._first_equation(), _SCAN_FROM * self._lowest) > 0
        except TooManyPoints:
            return True  # and `solve` will say that it does not converge

    def solve(self) -> Solution:
        try:
            return self._solve()
        except TooManyPoints:
            return self._unsolved(NOT_CONVERGED)

    def _solve(self) -> Solution:
        scanned = self._scan(self._first_equation())
        if scanned is None:
            return self._unsolved(NORMAL)
        amplitude, density = scanned
        fields, last_energy = amplitude * self._seed.fields, inf
        for tolerance in _TOLERANCES:
            equation = self._equation_around(fields, tolerance)
            solved = self._iterate(equation, fields, density)
            if solved is None:
                break
            change = np.linalg.norm(solved - fields) / np.linalg.norm(solved)
            energy = equation.condensation_energy(solved)
            error = abs(energy - last_energy)
            if energy < -error:  # a local minimum, above the normal state
                return self._unsolved(NORMAL)
            if change < _SETTLED_FIELD and error < _SETTLED_ENERGY * energy:
                pattern = replace(self._seed, fields=solved)
                return Solution(CONVERGED, pattern, self._particles, energy, error, equation.k)
            fields, last_energy = solved, energy
        return self._unsolved(NOT_CONVERGED)

    def _unsolved(self, status: str) -> Solution:
        return Solution(status, self._seed, self._particles)

    def _equation_around(self, fields: NDArray, tolerance: float) -> GapEquation:
        """With momenta and a smearing that suit the gap of these fields."""
        ordered = self._particles.normal + self._particles.field(fields)
        gap = max(largest_gap(self._model, ordered), _SCAN_FROM * self._lowest)
        return self._equation(ordered, min(_WIDTH * gap, _WIDEST * self._bandwidth), tolerance)

    def _first_equation(self) -> GapEquation:
        return self._equation(None, _WIDTH_OF_SCAN * self._lowest, _SCAN_TOLERANCE)

    def _equation(self, ordered: Hoppings | None, width: float, tolerance: float) -> GapEquation:
        rule = self._rule(ordered, width, tolerance)
        return GapEquation(self._particles, self._ladder, rule.points, rule.weights, width)

    def _rule(self, ordered: Hoppings | None, width: float, tolerance: float) -> Quadrature:
        """Momenta that resolve the normal state, and the `ordered` one."""
        particles, d = self._particles, self._model.dimension

        def probe(points: NDArray) -> NDArray:
            k = points @ particles.zone
            values = sharpness(particles.normal_energies(k), min(width, self._ladder.final))
            return values if ordered is None else values + sharpness(ordered.energies(k), width)

        most = min(_MOST_POINTS, _MOST_ELEMENTS / particles.normal.size**2)
        return adapted(probe, d, np.empty((1, 0)), tolerance, most)

    def _scan(self, equation: GapEquation) -> tuple[float, float] | None:
        """The best amplitude of the seed alone, and the density of states −d(F/a)/d ln a there.

        Order at a fixed μ often sets in with a jump, so the first solution need not be the best.
        """
        amplitudes, excess, amplitude = [], list[float](), _SCAN_FROM * self._lowest
        while amplitude < _SCAN_TO * self._ladder.final or excess[-1] > 0:
            if amplitude > _LARGEST_FIELD * self._bandwidth:
                return None
            amplitudes.append(amplitude)
            excess.append(self._excess(equation, amplitude))
            amplitude *= _SCAN_FACTOR
        values = np.array(excess)
        (minima,) = np.nonzero((values[:-1] > 0) & (values[1:] <= 0))
        if not len(minima):
            return None
        gains = cumulative_trapezoid(values, np.square(amplitudes), initial=0)  # the excess is d gain / d a²
        best = minima[gains[minima].argmax()]
        fall = values[best] - values[best + 1]
        return amplitudes[best] * _SCAN_FACTOR ** (values[best] / fall), fall / log(_SCAN_FACTOR)

    def _excess(self, equation: GapEquation, amplitude: float) -> float:
        """(F − χ Δ) / Δ − 1/X along the seed, which is positive where the field would grow."""
        seed = self._seed.fields
        strength = np.vdot(seed, self._apply(self._vertices, seed)).real
        pull = np.vdot(seed, self._apply(self._vertices, equation.remainder(amplitude * seed))).real
        return (pull / amplitude - 1) / strength if strength > 0 else -inf

    def _iterate(self, equation: GapEquation, start: NDArray, density: float) -> NDArray | None:
        """The solution, from the fields `start`; None if no method finds it.

        The unknowns are the change of ln a, then the real and imaginary parts of the rest. Dividing the
        residual by 1 + density |X| makes its Jacobian nearly −1 in all directions.
        """
        seed, amplitude = self._seed.fields, np.vdot(self._seed.fields, start).real
        values, vectors = np.linalg.eigh(self._vertices)
        damping = vectors / (1 + density * abs(values))[:, None] @ vectors.conj().mT
        constraint = np.eye(values.shape[1]) - self._held

        def unpacked(unknowns: NDArray) -> tuple[float, NDArray]:
            growth = np.exp(np.clip(unknowns[0], -_LONGEST_STEP, _LONGEST_STEP))
            return amplitude * growth, seed + unknowns[1:].copy().view(complex).reshape(seed.shape)

        def packed(along_seed: float, fields: NDArray) -> NDArray:
            return np.append(along_seed, self._apply(constraint, fields).ravel().view(float))

        def residual(unknowns: NDArray) -> NDArray:
            size, shape = unpacked(unknowns)
            pull = self._apply(self._vertices, equation.remainder(size * shape)) / size
            step = self._apply(damping, pull - shape)
            return packed(np.vdot(seed, step).real, step)

        for method, options in _METHODS.items():
            with np.errstate(invalid="ignore"):  # SciPy divides by the tolerances that are not set
                found = root(
                    residual, packed(0.0, start / amplitude), method=method, options=options | _LIMITS
                )
            if found.success:
                size, shape = unpacked(found.x)
                return size * shape
        return None

    @staticmethod
    def _apply(matrices: NDArray, fields: NDArray) -> NDArray:
        """A matrix (bonds, bonds) for each wave, on each axis of its field."""
        return fields @ matrices.mT


def _held(instability: Instability) -> NDArray:
    """The projector on the fields that are not free, (bonds, bonds).

    Besides the leading ones, these are charges with the crystal's symmetry, which move the bands and μ.
    """
    leading = instability.space.T @ instability.space.conj()
    if instability.kind != "CDW" or instability.q.any():
        return leading
    symmetric = np.mean([action.toarray() for action in instability.little_group], axis=0)
    leading_is_symmetric = np.trace(symmetric @ leading).real >= 0.5  # it counts the fields that both hold
    return leading if leading_is_symmetric else leading + symmetric


def _turn_to(instability: Instability, q: NDArray) -> NDArray:
    """The matrix that takes a field at the instability's momentum to q, another arm of its star."""
    pairs = zip(instability.basis.operations, instability.actions)
    return next(action for each, action in pairs if is_reciprocal(each.momentum(instability.q) - q)).toarray()
