"""The propagator in the cells T of a torus on which it has decayed.

    G(iω, p) = Σ_T g[T] exp(2πi p·T)

Its matrices are inverted once, and then serve every transfer momentum. That is the cheapest way to the loops
of large cells, and of several orbitals in three dimensions. The integral over two propagators is

    S[key] = Σ_T exp(2πi q·T) g[T][a, a'] K g[−T − δ][b', b]

K conjugates for pairs, and does nothing for particles and holes. Cells are counted by their flat index. So a
step over a face of the torus comes back in at the opposite one, where G is as small.
"""

from itertools import count
from math import ceil, exp, inf, prod

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.jit import inlined, kernel, uint
from frgcore.parallel import world
from frgcore.solvers.continuum.rungs import Rungs
from frgcore.solvers.continuum.uniform import trapezoid_sides
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.refinements import LARGEST_TABLE
from frgcore.solvers.propagators.shifted import resolvents

_FEW_CELLS = 16  # up to this extent, a bound on the decay is good enough
_FEWEST_HOPS = 3  # of the longest, that a measured extent spans: up to there G gains its weight in jumps
_FAST_SIDES = (3 * 5 * 7 * 11 * 13) ** 16  # its divisors are odd, and have small factors
_BLOCK = 2**16  # elements that are inverted in one call, about

_IN_CACHE = 2**15  # products that are formed at once, about
_SHORTEST_PIECE = 16  # cells, so that BLAS has something to sum


class Tori:
    """A table g[T…, legs, legs] for each rung, with T = 0 in the middle. Collective.

    A torus cuts off no more than `tail` of ω Σ_T |g[T]|² for an orbital, unless that takes more points than
    the `finest` mesh of a flow that is being checked.
    """

    def __init__(
        self, propagator: BarePropagator, rungs: Rungs, tail: float, finest: float, symmetry: bool
    ) -> None:
        self._propagator, self._rungs, self._symmetry = propagator, rungs, symmetry
        self._tail, self._finest = tail, finest
        self._tables: dict[tuple[int, tuple[int, ...]], NDArray] = {}
        self._extents: dict[tuple[int, ...], NDArray] = {}

    def cells_for(self, wanted: float) -> float:
        """How many cells a torus gets that wants so many. Infinite if its table would be too large."""
        cells = min(wanted, self._finest)
        return cells if cells * len(self._propagator.legs) ** 2 <= LARGEST_TABLE else inf

    def sides(self, rung: int, reach: NDArray) -> tuple[int, ...] | None:
        """With room for two propagators that are shifted by up to `reach`. None if the table is too large."""
        # The room hardly adds to a large torus, so that all sets of bonds share that one.
        wanted = 2 * np.hypot(self._extent(rung, reach), 2 * reach) + 1
        cells = self.cells_for(prod(wanted))
        if cells == inf:
            return None
        sides = np.maximum(wanted * (cells / prod(wanted)) ** (1 / len(wanted)), 4 * reach + 1)
        return tuple(next(side for side in count(ceil(each)) if _FAST_SIDES % side == 0) for each in sides)

    def table(self, rung: int, sides: tuple[int, ...]) -> NDArray:
        if (rung, sides) not in self._tables:
            group = self._propagator.group_on_legs(Mesh(sides), self._symmetry)
            self._tables[rung, sides] = green_in_cells(self._propagator, group, self._rungs.frequency(rung))
        return self._tables[rung, sides]

    def _extent(self, rung: int, reach: NDArray) -> NDArray:
        """How many cells G reaches along each axis.

        A bound from the hoppings knows neither the Fermi velocity nor a gap. So the extent is measured on the
        rung above, from which it grows at most like 1/ω. It never shrinks: on a small torus, one momentum at
        a Dirac point would weigh too much.
        """
        key = (rung, *reach.tolist())
        if key not in self._extents:
            extent = np.array(trapezoid_sides(self._propagator, 0 * reach, self._rungs.frequency(rung))) / 2
            hops = _FEWEST_HOPS * abs(self._propagator.cells).max(axis=0)
            if (extent > np.maximum(hops, _FEW_CELLS)).any():
                grown = exp(self._rungs.spacing) * self._measured(rung + 1, reach)
                extent = np.minimum(extent, np.max([grown, self._extent(rung + 1, reach), hops], axis=0))
            self._extents[key] = extent
        return self._extents[key]

    def _measured(self, rung: int, reach: NDArray) -> NDArray:
        """The extent as a rung's table shows it; or as expected, if no table holds all of G."""
        sides, expected = self.sides(rung, reach), self._extent(rung, reach)
        if sides is None or (2 * expected + 1 > sides).any():
            return expected
        weights = _weights(self.table(rung, sides)) * self._rungs.frequency(rung)
        extent = []
        for axis, side in enumerate(sides):
            in_planes = np.moveaxis(weights, axis, 0).reshape(side, -1).sum(axis=1)
            by_distance = np.bincount(abs(np.arange(side) - side // 2), in_planes)
            beyond = np.cumsum(by_distance[::-1])
            far, near = (beyond > self._tail).sum(), (beyond > np.e * self._tail).sum()
            extent.append(far + (far - near))  # one more decay length, so that too small a torus recovers
        return world().broadcast(np.array(extent, float))


def _weights(table: NDArray) -> NDArray:
    """Σ_ab |g_ab[T]|² / n."""
    numbers = table.reshape(*table.shape[:-2], -1).view(table.real.dtype)
    return np.einsum("...i,...i->...", numbers, numbers).astype(float) / table.shape[-1]


def green_in_cells(propagator: BarePropagator, group: Group, frequency: float) -> NDArray:
    """g[T…, n, n] on the group's mesh, with T = 0 in the middle. The ranks share the irreducible momenta."""
    ranks, n, torus = world(), len(propagator.legs), group.mesh
    irreducible = np.flatnonzero(_leads_its_star(group.on_points, torus.extent))
    points = np.stack(np.unravel_index(irreducible[ranks.share(len(irreducible))], torus.shape), axis=1)
    step = max(1, _BLOCK // propagator.orbitals**2)
    table = np.zeros((torus.size, n, n), np.complex64)  # this rounding is far below what the torus cuts off

    k = np.arange(torus.extent.max()) / torus.extent[:, None]  # (axis, point along it)
    centring = np.exp(2j * np.pi * k * (torus.extent[:, None] // 2))
    bloch = np.exp(-2j * np.pi * k[:, :, None] * group.shifts.mT[:, :, None])  # (g, axis, point, orbital)
    bloch[:, 0] *= group.phases[:, None]

    def fill(first: int) -> None:
        part = points[first : first + step]
        green = resolvents(propagator.hamiltonian(part / torus.extent), frequency, propagator.legs)
        for action, orbitals, factors in zip(group.on_points, group.images, bloch):
            _place(green, part, action, torus.extent, orbitals, factors, centring, table)

    ranks.each(fill, range(0, len(points), step))
    cube = ranks.sum(table).reshape(*torus.shape, n, n)
    for axis in range(propagator.dimension):
        np.fft.fft(cube, axis=axis, norm="forward", out=cube)
    return cube


@inlined
def _turned(action: NDArray, point: NDArray, sides: NDArray, axis: int) -> int:
    """One coordinate of a point's image."""
    image = 0
    for other in range(len(sides)):
        image += action[axis, other] * point[other]
    return image % sides[axis]


# Whether each point of a mesh has the lowest flat index of all its images. `Stars` would hold these all.
@kernel
def _leads_its_star(actions: NDArray, sides: NDArray) -> NDArray:
    leads, point = np.ones(sides.prod(), np.bool_), np.zeros_like(sides)
    for index in range(len(leads)):
        rest = index
        for axis in range(len(sides) - 1, -1, -1):
            rest, point[axis] = divmod(rest, sides[axis])
        for g in range(1, len(actions)):
            image = 0
            for axis in range(len(sides)):
                image = image * sides[axis] + _turned(actions[g], point, sides, axis)
            if image < index:
                leads[index] = False
                break
    return leads


# table[gk, ga, gb] = c w_a G[k, a, b] w̄_b, with the w of `Group.bloch_phases`, and a wave c that moves T = 0
# to the middle. Both are products of a factor for each axis.
@kernel
def _place(
    green: NDArray,
    points: NDArray,
    action: NDArray,
    sides: NDArray,
    orbitals: NDArray,
    bloch: NDArray,
    centring: NDArray,
    table: NDArray,
) -> None:
    w = np.empty(len(orbitals), np.complex128)
    for k in range(len(green)):
        row, c, w[:] = 0, 1 + 0j, 1
        for axis in range(len(sides)):
            image = _turned(action, points[k], sides, axis)
            row, c = row * sides[axis] + image, c * centring[axis, image]
            for a in range(len(w)):
                w[a] *= bloch[axis, image, a]
        for a in range(len(w)):
            factor, first = c * w[a], uint(orbitals[a])
            for b in range(len(w)):
                table[uint(row), first, uint(orbitals[b])] = factor * green[k, a, b] * w[b].conjugate()


def sum_over_cells(table: NDArray, elements: NDArray, steps: NDArray, q: NDArray, pairing: bool) -> NDArray:
    """S[q, key], from g[T…, n, n]. A key has the flat `elements` (a a', b b') and the `steps` δ."""
    torus, n = Mesh(table.shape[:-2]), table.shape[-1]
    b, b_prime = np.divmod(elements[:, 1], n)
    shifts = steps @ torus.strides
    second = b_prime * n + b - shifts * n * n  # relative to the start of the cell −T
    margin = int(abs(shifts).max())
    first = np.ascontiguousarray(elements[:, 0])
    *outer, last = (np.arange(side) - side // 2 for side in torus.shape)
    along_line, of_lines = np.exp(2j * np.pi * q[:, -1:] * last), np.ones((len(q), 1), complex)
    for x, cells in zip(q.T, outer):
        of_lines = (of_lines[:, :, None] * np.exp(2j * np.pi * x[:, None, None] * cells)).reshape(len(q), -1)

    piece = max(_SHORTEST_PIECE, _IN_CACHE // len(elements))
    products, waves = np.empty((piece, len(elements)), complex), np.empty((len(q), piece), complex)
    total = np.zeros((len(q), len(elements)), complex)
    for start in range(margin, torus.size - margin, piece):
        count = min(piece, torus.size - margin - start)
        _multiply(table.reshape(torus.size, -1), first, second, start, pairing, products[:count])
        _plane_waves(of_lines, along_line, start, count, waves)
        total += waves[:, :count] @ products[:count]
    return total


# out[i, key] = g[T][first] K g[−T][second], at the cell T = start + i
@kernel
def _multiply(
    table: NDArray, first: NDArray, second: NDArray, start: int, pairing: bool, out: NDArray
) -> None:
    flat, sign = table.reshape(-1), -1.0 if pairing else 1.0
    for i in range(len(out)):
        here, opposite = (start + i) * table.shape[1], (len(table) - 1 - start - i) * table.shape[1]
        for key in range(len(first)):
            a, b = flat[uint(here + first[key])], flat[uint(opposite + second[key])]
            out[i, key] = complex(a) * complex(b.real, sign * b.imag)


# out[q, i] = exp(2πi q·T) at the cell T = start + i, from the waves at its line and along that
@kernel
def _plane_waves(of_lines: NDArray, along_line: NDArray, start: int, count: int, out: NDArray) -> None:
    done, side = 0, along_line.shape[1]
    while done < count:
        line, place = divmod(start + done, side)
        length = min(side - place, count - done)
        for q in range(len(out)):
            for i in range(length):
                out[q, uint(done + i)] = of_lines[q, line] * along_line[q, uint(place + i)]
        done += length
