"""What each channel gives to the other two: its elements whose four legs also form two of their bonds.

These elements are local, so they are all that is kept of the vertex between two sweeps. A branch is then an
array (frequencies, kept elements), with one element of each orbit of the point group. A matrix at q has the
axes (q, bin, bond, bin', bond').
"""

from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.jit import kernel
from frgcore.model.model import Model
from frgcore.model.symmetry.sectors import orbital_parities
from frgcore.solvers.channels import LEGS, C, D, P
from frgcore.solvers.dynamic.branches import Branches
from frgcore.solvers.dynamic.frequencies import Frequencies
from frgcore.solvers.dynamic.torus import ElementSymmetry

Route = tuple[int, int]  # the target's channel, and the source's
Sources = dict[Route, NDArray]  # the source's kept elements on the target's bins: (kept, bins²)


class Links(NamedTuple):
    """Link e joins the element `kept[e]` to an entry of the matrix at q, by factors[e] waves[q, cell[e]].

    Those of the entry (m, m') run from starts[m M + m'] to the next start.
    """

    starts: NDArray
    kept: NDArray
    factors: NDArray
    cell: NDArray
    waves: NDArray

    @classmethod
    def of(
        cls, size: int, entries: NDArray, kept: NDArray, factors: NDArray, cells: NDArray, q: NDArray
    ) -> "Links":
        """With the waves exp(i q·cells[e]), between `size` bonds."""
        order = np.argsort(entries, kind="stable")
        distinct, cell = np.unique(cells[order], axis=0, return_inverse=True)
        starts = np.searchsorted(entries[order], np.arange(size**2 + 1))
        return cls(starts, kept[order], factors[order], cell.ravel(), np.exp(2j * np.pi * (q @ distinct.T)))


class Elements:
    """Some elements Φ[T][m, m'] of a channel, which symmetry and the mirror map onto each other."""

    def __init__(self, symmetry: ElementSymmetry, codes: NDArray) -> None:
        self.symmetry, self._mesh = symmetry, symmetry.group.mesh
        self._codes = np.unique(np.concatenate([codes, self._mirrored(codes)]))
        lowest, self._factor = self._codes.copy(), np.ones(len(self._codes), complex)
        for g in range(len(symmetry.group)):
            images, factors = symmetry.moved(g, self._codes)
            lower = images < lowest
            lowest[lower], self._factor[lower] = images[lower], factors[lower].conj()
        self.kept, self._position = np.unique(lowest, return_inverse=True)
        self._mirror = self.find(self._mirrored(self.kept))
        self._sums = self._wedge_sums()

    def __len__(self) -> int:
        return len(self.kept)

    def find(self, codes: NDArray) -> tuple[NDArray, NDArray]:
        """Φ[code] = factor × the kept element at a position: positions, and factors that are 0 for others."""
        found = np.searchsorted(self._codes, codes).clip(max=len(self._codes) - 1)
        return self._position[found], self._factor[found] * (self._codes[found] == codes)

    def with_mirror(self, values: NDArray) -> NDArray:
        """(frequencies, kept), stacked on the mirror image as `Frequencies.reading` wants it."""
        positions, factors = self._mirror
        return np.concatenate([values, (values[:, positions] * factors).conj()])

    def collect(self, matrices: NDArray, momenta: slice, out: NDArray) -> None:
        """Add to (kept, bins²) what these irreducible momenta give to Φ[T] = ∫_q exp(−i q·T) Φ(q)."""
        _gather(matrices, *self._sums[:-1], self._sums.waves[momenta], out.view(float))

    def _mirrored(self, codes: NDArray) -> NDArray:
        cell, row, column = np.unravel_index(codes, self.symmetry.shape)
        return np.ravel_multi_index(
            (self._mesh.index(-self._mesh.points[cell]), column, row), self.symmetry.shape
        )

    def _wedge_sums(self) -> Links:
        """The sum over the zone is one over the wedge, averaged over an element's images."""
        group, mesh, size = self.symmetry.group, self._mesh, self.symmetry.shape[1]
        images, factors = map(np.array, zip(*(self.symmetry.moved(g, self.kept) for g in range(len(group)))))
        pairs, which = np.unique(images * len(self) + np.arange(len(self)), return_inverse=True)
        summed = np.zeros(len(pairs), complex)
        np.add.at(summed, which.ravel(), factors.conj().ravel() / len(group))
        cell, entry = np.divmod(pairs // len(self), size**2)
        links = Links.of(
            size, entry, pairs % len(self), summed, -mesh.points[cell], mesh.momenta[group.irreducible]
        )
        return links._replace(waves=links.waves * np.bincount(group.star)[:, None] / mesh.size)


class Crosstalk:
    """From channels between the `bonds` to channels between the `targets`, at the irreducible momenta.

    With `only_pairs_at_rest` it serves the pairing channel at q = 0 alone.
    """

    def __init__(
        self, model: Model, group: Group, bonds: Bonds, targets: Bonds, only_pairs_at_rest: bool = False
    ) -> None:
        branches, mesh, parities = Branches.of(model.spin), group.mesh, orbital_parities(model)
        self._branches, sectors = branches, parities[bonds.start] ^ parities[bonds.end]
        needed = [P] if only_pairs_at_rest else np.flatnonzero(branches.of_channels.any(axis=0))
        momenta = mesh.momenta[group.irreducible[:1] if only_pairs_at_rest else group.irreducible]
        routes = [(int(target), source) for target in needed for source in (P, C, D) if source != target]
        shared = {route: _shared_elements(group, bonds, sectors, targets, route) for route in routes}
        self._elements = {}
        for pairing in (True, False):
            codes = [found.codes for (_, source), found in shared.items() if (source == P) == pairing]
            symmetry = ElementSymmetry.of_bonds(group, bonds, pairing)
            self._elements[pairing] = Elements(symmetry, np.concatenate([np.zeros(1, np.int64), *codes]))
        self._links = {}
        for route, found in shared.items():
            kept, factors = self._elements[route[1] == P].find(found.codes)
            self._links[route] = Links.of(len(targets), found.entries, kept, factors, found.cells, momenta)

    def elements(self, branch: int) -> Elements:
        return self._elements[branch == 0]

    def channels(self, vertex: list[NDArray]) -> list[NDArray]:
        """From the kept elements of each branch to those of P, C and D, each stacked on its mirror image."""
        found = []
        for channel, weights in enumerate(self._branches.to_channels):
            values = _combined(weights, dict(enumerate(vertex)))
            found.append(self._elements[channel == P].with_mirror(values))
        return found

    def in_bins(self, channels: list[NDArray], frequencies: Frequencies, pairing: bool, j: int) -> Sources:
        """For the channels with this loop, at one transfer."""
        routes = [route for route in self._links if (route[0] == P) == pairing]
        means = (frequencies.projection(*route, j) @ channels[route[1]].view(float) for route in routes)
        return {route: mean.view(complex).T.copy() for route, mean in zip(routes, means)}

    def constant(self, channels: list[NDArray]) -> Sources:
        """For all channels, from such as have no frequencies: there is one bin."""
        return {route: channels[route[1]][:1].T.copy() for route in self._links}

    def matrices(self, sources: Sources, pairing: bool, momenta: slice) -> list[NDArray]:
        """What the `sources` give to each branch with this loop, at these irreducible momenta."""
        weights, by_channel = self._branches.of_channels, {}
        for route, values in sources.items():
            if (route[0] == P) == pairing:
                links = self._links[route]
                waves, bins, size = links.waves[momenta], isqrt(values.shape[1]), isqrt(len(links.starts) - 1)
                if route[0] not in by_channel:
                    by_channel[route[0]] = np.zeros((len(waves), bins, size, bins, size), complex)
                _scatter(values.view(float), *links[:-1], waves, by_channel[route[0]])
        return [_combined(weights[branch], by_channel) for branch in self._branches.having(pairing)]


def _combined(weights: NDArray, arrays: dict[int, NDArray]) -> NDArray:
    """Σ_i weights[i] arrays[i], as a new array."""
    total, *others = (weights[i] * each for i, each in arrays.items() if weights[i])
    for each in others:
        total += each
    return total


class _Shared(NamedTuple):
    """Sets of four legs that two channels keep: the source's codes, and the target's T and m M + m'."""

    codes: NDArray
    cells: NDArray
    entries: NDArray


def _shared_elements(group: Group, bonds: Bonds, sectors: NDArray, targets: Bonds, route: Route) -> _Shared:
    """Leg 1 is in cell 0. Its bond in the target ends on the source's second bond, and so places that.

    Nothing joins bonds of different `sectors`.
    """
    target, source = route
    mesh, (_, first_end, second_start, second_end) = group.mesh, LEGS[source]
    joined = LEGS[target][1]
    on_second = bonds.start if joined == second_start else bonds.end
    m, row = np.nonzero(bonds.start[:, None] == targets.start)
    pair, m_prime = np.nonzero((targets.end[row][:, None] == on_second) & (sectors[m][:, None] == sectors))
    m, row = m[pair], row[pair]
    home = targets.cells[row] - (0 if joined == second_start else bonds.cells[m_prime])
    cells = {first_end: bonds.cells[m], second_start: home, second_end: home + bonds.cells[m_prime]}
    orbitals = {first_end: bonds.end[m], second_start: bonds.start[m_prime], second_end: bonds.end[m_prime]}
    start, end = LEGS[target][2:]
    column = targets.find(orbitals[start], orbitals[end], cells[end] - cells[start], mesh)
    kept = column >= 0
    codes = np.ravel_multi_index((mesh.index(home), m, m_prime), (mesh.size, len(bonds), len(bonds)))
    return _Shared(codes[kept], cells[start][kept], (row * len(targets) + column)[kept])


# Both kernels see the bins of a kept element as real numbers, in which their inner loops vectorise.


@kernel
def _scatter(
    values: NDArray,
    starts: NDArray,
    kept: NDArray,
    factors: NDArray,
    cell: NDArray,
    waves: NDArray,
    out: NDArray,
) -> None:
    """out[q, a, m, a', m'] += Σ_e factors[e] waves[q, cell[e]] values[kept[e], (a, a')]"""
    points, bins, size, _, _ = out.shape
    by_real, by_imaginary = np.empty(values.shape[1]), np.empty(values.shape[1])
    for q in range(points):
        for entry in range(size * size):
            if starts[entry] == starts[entry + 1]:
                continue
            by_real[:], by_imaginary[:] = 0, 0
            for e in range(starts[entry], starts[entry + 1]):
                weight, row = factors[e] * waves[q, cell[e]], values[kept[e]]
                for k in range(len(row)):
                    by_real[k] += weight.real * row[k]
                    by_imaginary[k] += weight.imag * row[k]
            target = out[q, :, entry // size, :, entry % size]
            for a in range(bins):
                for a_prime in range(bins):
                    k = 2 * (a * bins + a_prime)
                    target[a, a_prime] += complex(
                        by_real[k] - by_imaginary[k + 1], by_real[k + 1] + by_imaginary[k]
                    )


@kernel
def _gather(
    matrices: NDArray,
    starts: NDArray,
    kept: NDArray,
    factors: NDArray,
    cell: NDArray,
    waves: NDArray,
    out: NDArray,
) -> None:
    """out[kept[e], (a, a')] += Σ_q factors[e] waves[q, cell[e]] matrices[q, a, m, a', m']"""
    points, bins, size, _, _ = matrices.shape
    plain, times_i = np.empty(out.shape[1]), np.empty(out.shape[1])
    for entry in range(size * size):
        for q in range(points if starts[entry] < starts[entry + 1] else 0):
            source = matrices[q, :, entry // size, :, entry % size]
            for a in range(bins):
                for a_prime in range(bins):
                    k, value = 2 * (a * bins + a_prime), source[a, a_prime]
                    plain[k], plain[k + 1], times_i[k], times_i[k + 1] = (
                        value.real,
                        value.imag,
                        -value.imag,
                        value.real,
                    )
            for e in range(starts[entry], starts[entry + 1]):
                weight, row = factors[e] * waves[q, cell[e]], out[kept[e]]
                for k in range(len(row)):
                    row[k] += weight.real * plain[k] + weight.imag * times_i[k]
