"""The particle-hole bubble between a few short bonds, out to distances that no coarse mesh holds.

    χ[T][m, m'] = −1/2π Σ_± ∫_Λ^∞ dω G_aa'(±iω, T) G_b'b(±iω, R − R' − T)

for m = (a, b, R) and m' = (a', b', R'). The term at −iω is the adjoint of that at +iω.

A pair at the scale Λ is spread over Λ/v across the Fermi surface, so its size r is cut off by exp(−2Λr/v).
Pairs that lie on the surface are not, and this `fading` is put into the bubble instead.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.model.couplings import box
from frgcore.parallel import world
from frgcore.solvers.pairing.patches import FermiSpeed
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.refinements import elements_of_point
from frgcore.solvers.propagators.shifted import resolvents
from frgcore.solvers.propagators.velocities import speeds, symmetric_sides

SINGLE = np.complex64  # the tail is a correction, good to a percent; this halves its time and memory

_DECAY_LENGTHS = 5.0  # v/ω at the lowest frequency, that the torus spans
_MOST_POINTS = {2: 256**2, 3: 48**3}  # of the torus, by dimension
_MOST_PRODUCTS, _MOST_ELEMENTS = 2e7, 2e6  # points × bonds², and points × orbitals²
_BLOCK = 2**16  # elements that are inverted in one call, about
_LEAST_SIDE = 16
_RATIO = 2.5  # of neighbouring ω − Λ
_NEAREST_TO_SCALE = 0.25  # the least (ω − Λ) / Λ
_EXTRAPOLATED = 12  # nodes below the lowest frequency; the last has 10⁻⁵ of its weight


class FarLoops:
    def __init__(self, propagator: BarePropagator, bonds: Bonds, scale: float, speed: FermiSpeed) -> None:
        self.bonds, self._speed, fastest = bonds, speed, speed.fastest
        sites = propagator.positions
        middles = (sites[bonds.start] + sites[bonds.end] + bonds.cells) / 2
        between = (middles - middles[:, None]).reshape(-1, propagator.dimension)
        # From the middle of m to that of m' at T = 0, in cells, is offsets[offset_of[m, m']].
        self.offsets, offset_of = np.unique(between, axis=0, return_inverse=True)
        self.offset_of = offset_of.reshape(len(bonds), len(bonds))
        self.torus = torus = _torus(propagator, bonds, scale, fastest)
        lowest = _DECAY_LENGTHS * float((fastest / torus.extent).max())
        frequencies, self.weights = frequency_rule(scale, lowest, propagator.bandwidth)
        self._frequencies, self._scale = frequencies, scale
        orbitals = np.unique(bonds.start)
        self._start, self._end = np.searchsorted(orbitals, bonds.start), np.searchsorted(orbitals, bonds.end)
        self._axes = tuple(range(-propagator.dimension, 0))
        # G_ab(iω, T) as [a, b, ω, *T]
        self._green = np.empty((len(orbitals), len(orbitals), len(frequencies), *torus.shape), SINGLE)
        in_momenta, step = (
            self._green.reshape(*self._green.shape[:3], -1),
            _BLOCK // propagator.orbitals**2 + 1,
        )

        def fill(first: int) -> None:
            hamiltonians = propagator.hamiltonian(torus.momenta[first : first + step])
            for index, frequency in enumerate(frequencies):
                green = resolvents(hamiltonians, frequency, orbitals)
                in_momenta[:, :, index, first : first + step] = green.transpose(1, 2, 0)

        world().each(fill, range(0, torus.size, step))
        self._green = fft.fftn(self._green, axes=self._axes, norm="forward", overwrite_x=True)

    @cached_property
    def cells(self) -> NDArray:
        """The T of each point of the torus, around the origin: (points, d)."""
        half = self.torus.extent // 2
        return (self.torus.points + half) % self.torus.extent - half

    def at(self, q: NDArray) -> NDArray:
        """χ(q) = Σ_T exp(i q·T) χ[T], faded, at reduced momenta: (q, m, m'), by splines."""
        spline, sharpening = _spline(self.torus, q)
        factors = sharpening * self.fading(self.cells)
        half = np.empty((len(q), len(self.bonds), len(self.bonds)), SINGLE)

        def fill(row: int) -> None:
            cube = (self.row(row, self.weights) * factors[self.offset_of[row]]).reshape(-1, *self.torus.shape)
            half[:, row] = spline @ fft.ifftn(cube, axes=self._axes, norm="forward").reshape(len(cube), -1).T

        world().each(fill, range(len(self.bonds)))
        return half + half.conj().mT

    def fading(self, cells: NDArray) -> NDArray:
        """exp(−2Λr/v), (offsets, cells)."""
        return np.exp(-2 * self._scale * self._speed.time(self.offsets[:, None] + cells)).astype(np.float32)

    def weights_below(self, upper: float) -> NDArray:
        """For the integral from Λ up to a low scale, at distances where the integrand is linear in ω."""
        first, second = self._frequencies[:2]
        along = (upper - first) / (second - first)
        weights = np.zeros_like(self.weights)
        weights[:2] = max(upper - self._scale, 0) * np.array([1 - along, along])
        return weights

    def row(self, m: int, weights: NDArray, points: NDArray | slice = slice(None)) -> NDArray:
        """The term of χ[T][m, m'] at +iω: (m', T), at these points of the torus."""
        bonds, cells = self.bonds, self.cells[points]
        green = self._green.reshape(*self._green.shape[:3], -1)
        factors = (-weights / (2 * np.pi)).astype(np.float32)[:, None]
        steps, step_of = np.unique(bonds.cells, axis=0, return_inverse=True)
        outward = factors * green[self._start[m]][..., points]  # [a', ω, T]
        row = np.empty((len(bonds), len(cells)), SINGLE)
        for index, step in enumerate(steps):
            back = green[:, self._end[m]].take(self.torus.index(bonds.cells[m] - step - cells), axis=-1)
            for other in np.flatnonzero(step_of == index):
                row[other] = (outward[self._start[other]] * back[self._end[other]]).sum(axis=0)
        return row


def frequency_rule(scale: float, lowest: float, highest: float) -> tuple[NDArray, NDArray]:
    """ω_j from about `lowest` up, and w_j with ∫_Λ^∞ f dω ≈ Σ w_j f(ω_j): the trapezoidal rule in ln(ω − Λ).

    Lower frequencies reach beyond the torus. Averaged over the Fermi surface, the bubble goes like a + b ln ω
    there, and so it is continued from the first two.
    """
    first = max(lowest - scale, _NEAREST_TO_SCALE * scale)
    count = max(2, 1 + int(np.log(highest / first) / np.log(_RATIO)))
    above = first * _RATIO ** np.arange(-_EXTRAPOLATED, count)
    missing, frequencies = np.split(scale + above, [_EXTRAPOLATED])
    of_missing, weights = np.split(above * np.log(_RATIO), [_EXTRAPOLATED])
    along = np.log(missing / frequencies[0]) / np.log(frequencies[1] / frequencies[0])
    weights[:2] += of_missing @ (1 - along), of_missing @ along
    return frequencies, weights


def _torus(propagator: BarePropagator, bonds: Bonds, scale: float, fastest: NDArray) -> Mesh:
    """On which G decays at the frequency Λ, or else the largest that is affordable."""
    d, shape = propagator.dimension, speeds(propagator)
    elements = elements_of_point(propagator.orbitals, len(np.unique(bonds.start)))
    most = min(_MOST_POINTS[d], _MOST_PRODUCTS / len(bonds) ** 2, _MOST_ELEMENTS / elements)
    needed = _DECAY_LENGTHS * (fastest / shape).max() / scale
    sides = shape * min(needed, (most / shape.prod()) ** (1 / d))
    fast_sides = [fft.next_fast_len(max(round(side), _LEAST_SIDE)) for side in sides]
    return Mesh(symmetric_sides(propagator.lattice, np.array(fast_sides)))


def _spline(torus: Mesh, q: NDArray) -> tuple[sparse.csr_array, NDArray]:
    """The cubic B-splines of the torus's momenta at q, (q, points), and the factor on each cell T with which
    their sum passes through the values: one over the transform of (1, 4, 1) / 6 along each axis."""
    d, places = q.shape[1], q * torus.extent
    around = np.floor(places).astype(int)[:, None] + box([-1] * d, [2] * d)
    x = abs(places[:, None] - around)
    values = (((2 - x) ** 3 - 4 * (1 - x).clip(0) ** 3) / 6).prod(axis=2).astype(np.float32)
    rows = np.arange(len(q)).repeat(values.shape[1])
    matrix = sparse.csr_array((values.ravel(), (rows, torus.index(around).ravel())), (len(q), torus.size))
    return matrix, (3 / (2 + np.cos(2 * np.pi * torus.momenta))).prod(axis=1).astype(np.float32)
