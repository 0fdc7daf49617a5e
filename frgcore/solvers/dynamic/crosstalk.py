"""What each channel gives to the other two: its elements whose four legs also form two of their bonds.

These elements are few and local, so they are all that is kept of the vertex between two sweeps. A branch is
then an array (frequencies, kept elements), with one element of each orbit of the point group. A matrix at q has
the axes (q, bin, bond, bin', bond').
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.jit import kernel
from frgcore.solvers.channels import LEGS, C, D, P
from frgcore.solvers.dynamic.branches import Branches
from frgcore.solvers.dynamic.frequencies import Frequencies
from frgcore.solvers.dynamic.torus import PairSymmetry


class Links(NamedTuple):
    """Link e joins the kept element `kept[e]` to the entry (rows[e], columns[e]) at q, by `waves[q, e]`."""

    kept: NDArray
    rows: NDArray
    columns: NDArray
    waves: NDArray


class Elements:
    """Some elements Φ[T][m, m'] of a channel, which symmetry and the mirror map onto each other."""

    def __init__(self, symmetry: PairSymmetry, codes: NDArray) -> None:
        self.symmetry, self.mesh = symmetry, symmetry.group.mesh
        self.codes = np.unique(np.concatenate([codes, self._mirrored(codes)]))
        images, factors = self._orbits(self.codes)
        lowest = images.argmin(axis=0), np.arange(len(self.codes))
        self.kept, self._position = np.unique(images[lowest], return_inverse=True)
        self._factor = factors[lowest].conj()
        self._mirror = self.find(self._mirrored(self.kept))
        self._sums = self._wedge_sums()

    def __len__(self) -> int:
        return len(self.kept)

    def find(self, codes: NDArray) -> tuple[NDArray, NDArray]:
        """Φ[code] = factor × the kept element at a position: positions and factors, which are 0 for strangers."""
        found = np.searchsorted(self.codes, codes).clip(max=len(self.codes) - 1)
        return self._position[found], self._factor[found] * (self.codes[found] == codes)

    def with_mirror(self, values: NDArray) -> NDArray:
        """(frequencies, kept), stacked on the mirror image as `Frequencies.reading` wants it."""
        positions, factors = self._mirror
        return np.concatenate([values, (values[:, positions] * factors).conj()])

    def collect(self, matrices: NDArray, momenta: slice, out: NDArray) -> None:
        """Add to (bins², kept) what these irreducible momenta give to Φ[T] = ∫_q exp(−i q·T) Φ(q)."""
        _gather(matrices, *self._sums[:3], self._sums.waves[momenta], out)

    def _mirrored(self, codes: NDArray) -> NDArray:
        cell, row, column = np.unravel_index(codes, self.symmetry.shape)
        return np.ravel_multi_index((self.mesh.index(-self.mesh.points[cell]), column, row), self.symmetry.shape)

    def _orbits(self, codes: NDArray) -> tuple[NDArray, NDArray]:
        images, factors = zip(*(self.symmetry.moved(g, codes) for g in range(len(self.symmetry.group))))
        return np.array(images), np.array(factors)

    def _wedge_sums(self) -> Links:
        """The sum over the zone is one over the wedge, averaged over an element's images."""
        group = self.symmetry.group
        images, factors = self._orbits(self.kept)
        pairs, which = np.unique(images * len(self) + np.arange(len(self)), return_inverse=True)
        summed = np.zeros(len(pairs), complex)
        np.add.at(summed, which.ravel(), factors.conj().ravel() / len(group))
        cell, row, column = np.unravel_index(pairs // len(self), self.symmetry.shape)
        shares = np.bincount(group.star)[:, None] / self.mesh.size
        waves = self.mesh.waves(group.irreducible, -self.mesh.points[cell]) * summed * shares
        return Links(pairs % len(self), row.copy(), column.copy(), waves)


class Crosstalk:
    """From channels between the `bonds` to channels between the `targets`, at the irreducible momenta.

    With `only_pairs_at_rest` it serves the pairing channel at q = 0 alone.
    """

    def __init__(
        self, branches: Branches, group: Group, bonds: Bonds, targets: Bonds, only_pairs_at_rest: bool = False
    ) -> None:
        self.branches, self._bonds = branches, len(targets)
        needed = [P] if only_pairs_at_rest else np.flatnonzero(branches.of_channels.any(axis=0))
        momenta = group.irreducible[:1] if only_pairs_at_rest else group.irreducible
        routes = [(int(target), source) for target in needed for source in (P, C, D) if source != target]
        shared = {route: _shared_elements(group, bonds, targets, *route) for route in routes}
        self._elements = {}
        for pairing in (True, False):
            codes = [found[0] for (_, source), found in shared.items() if (source == P) == pairing]
            symmetry = PairSymmetry.of_bonds(group, bonds, pairing)
            self._elements[pairing] = Elements(symmetry, np.concatenate([np.zeros(1, np.int64), *codes]))
        self._links = {}
        for (target, source), (codes, cells, rows, columns) in shared.items():
            kept, factors = self._elements[source == P].find(codes)
            self._links[target, source] = Links(kept, rows, columns, group.mesh.waves(momenta, cells) * factors)

    def elements(self, branch: int) -> Elements:
        return self._elements[branch == 0]

    def channels(self, vertex: list[NDArray]) -> list[NDArray]:
        """From the kept elements of each branch to those of P, C and D, each stacked on its mirror image."""
        found = []
        for channel, weights in enumerate(self.branches.to_channels):
            values = sum(weights[branch] * vertex[branch] for branch in np.flatnonzero(weights))
            found.append(self._elements[channel == P].with_mirror(values))
        return found

    def in_bins(
        self, channels: list[NDArray], frequencies: Frequencies, pairing: bool, j: int
    ) -> dict[tuple[int, int], NDArray]:
        """For each route into the channels with this loop, its source on their bins: (bins², kept)."""
        return {
            (target, source): (frequencies.projection(target, source, j) @ channels[source].view(float)).view(complex)
            for target, source in self._links
            if (target == P) == pairing
        }

    def constant(self, channels: list[NDArray]) -> dict[tuple[int, int], NDArray]:
        """`in_bins` for channels without frequencies, and for every route."""
        return {route: channels[route[1]][:1] for route in self._links}

    def add(self, sources: dict[tuple[int, int], NDArray], branch: int, momenta: slice, out: NDArray) -> None:
        """Add what `in_bins` has found to a branch's matrices at these irreducible momenta."""
        for route, values in sources.items():
            if weight := self.branches.of_channels[branch, route[0]]:
                links = self._links[route]
                _scatter(values, *links[:3], weight * links.waves[momenta], out)


def _shared_elements(
    group: Group, bonds: Bonds, targets: Bonds, target: int, source: int
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Sets of four legs that both channels keep: the source's codes, and the target's T, m and m'.

    Leg 1 is in cell 0. Its bond in the target ends on the source's second bond, which fixes where that lies.
    """
    mesh, (_, first_end, second_start, second_end) = group.mesh, LEGS[source]
    joined = LEGS[target][1]
    on_second = bonds.start if joined == second_start else bonds.end
    m, row = np.nonzero(bonds.start[:, None] == targets.start)
    pair, m_prime = np.nonzero(targets.end[row][:, None] == on_second)
    m, row = m[pair], row[pair]
    home = targets.cells[row] - (0 if joined == second_start else bonds.cells[m_prime])
    cells = {0: 0 * home, first_end: bonds.cells[m], second_start: home, second_end: home + bonds.cells[m_prime]}
    orbitals = {first_end: bonds.end[m], second_start: bonds.start[m_prime], second_end: bonds.end[m_prime]}
    start, end = LEGS[target][2:]
    torus = mesh if targets.fit(mesh) else None
    column = targets.find(orbitals[start], orbitals[end], cells[end] - cells[start], torus)
    kept = column >= 0
    codes = np.ravel_multi_index((mesh.index(home), m, m_prime), (mesh.size, len(bonds), len(bonds)))
    return codes[kept], cells[start][kept], row[kept], column[kept]


@kernel
def _scatter(values: NDArray, kept: NDArray, rows: NDArray, columns: NDArray, waves: NDArray, out: NDArray) -> None:
    """out[q, a, rows[e], a', columns[e]] += waves[q, e] values[(a, a'), kept[e]]"""
    bins = out.shape[1]
    for q in range(len(waves)):
        for a in range(bins):
            for a_prime in range(bins):
                for e in range(len(kept)):
                    out[q, a, rows[e], a_prime, columns[e]] += waves[q, e] * values[a * bins + a_prime, kept[e]]


@kernel
def _gather(matrices: NDArray, kept: NDArray, rows: NDArray, columns: NDArray, waves: NDArray, out: NDArray) -> None:
    """out[(a, a'), kept[e]] += Σ_q waves[q, e] matrices[q, a, rows[e], a', columns[e]]"""
    bins = matrices.shape[1]
    for q in range(len(waves)):
        for a in range(bins):
            for a_prime in range(bins):
                for e in range(len(kept)):
                    out[a * bins + a_prime, kept[e]] += waves[q, e] * matrices[q, a, rows[e], a_prime, columns[e]]
