"""The whole vertex seen from one channel: its own Φ plus what the other two contribute.

In real space that is a gather: an element of another channel is added if its four legs also form two kept
bonds of this one. Only short T take part, so two small matrix products replace the Fourier transforms.
"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel
from frgcore.parallel import Rows, world
from frgcore.solvers.channels import LEGS, P

Elements = tuple[NDArray, NDArray, NDArray]  # T as a flat index, m, m'


def shared_elements(bonds: Bonds, mesh: Mesh, target: int, source: int) -> tuple[Elements, Elements]:
    """The four-leg configurations that both channels keep, as elements of the target and of the source."""
    x, y = LEGS[target][1], LEGS[source][1]
    z = 6 - x - y
    first, second = _leaving(bonds, bonds.start)  # both channels' first bonds start at leg 0
    path, third = _leaving(bonds, bonds.end[second])
    first, second = first[path], second[path]
    orbital = {x: bonds.end[first], y: bonds.end[second], z: bonds.end[third]}
    cell = {x: bonds.cells[first], y: bonds.cells[second], z: bonds.cells[second] + bonds.cells[third]}

    def elements(channel: int, rows: NDArray) -> Elements:
        start, end = LEGS[channel][2:]
        return (
            mesh.index(cell[start]),
            rows,
            bonds.find(orbital[start], orbital[end], cell[end] - cell[start], mesh),
        )

    (t, m, n), (u, r, s) = elements(target, first), elements(source, second)
    kept = (n >= 0) & (s >= 0)
    return (t[kept], m[kept], n[kept]), (u[kept], r[kept], s[kept])


def _leaving(bonds: Bonds, orbitals: NDArray) -> tuple[NDArray, NDArray]:
    """Every pair (i, bond) in which the bond starts at orbitals[i]."""
    first = np.searchsorted(bonds.start, orbitals)
    counts = np.searchsorted(bonds.start, orbitals, side="right") - first
    items = np.repeat(np.arange(len(orbitals)), counts)
    return items, np.arange(len(items)) + (first - np.cumsum(counts) + counts)[items]


class Projection:
    """Maps Φ at the irreducible q that `rows` owns to the projections onto `targets` at the same momenta."""

    def __init__(
        self, bonds: Bonds, group: Group, targets: Sequence[int], rows: Rows, dtype: np.dtype
    ) -> None:
        mesh, size, every = group.mesh, len(bonds), np.arange(len(group))
        images, owned, self._spread = group.bond_images(bonds), rows.owned, rows.spread
        reads, factors, writes = [], [], []
        for target, source in (pair for pair in permutations(range(3), 2) if pair[0] in targets):
            (t, m, n), (u, r, s) = shared_elements(bonds, mesh, target, source)
            writes.append(np.stack([t, (target * size + m) * size + n]))
            # Φ[T][m,m'] = 1/|G| Σ_g χ̄_m χ_m' partial[gT][gm,gm'], where `partial` sums irreducible q only.
            turned = mesh.points[u] @ group.rotations.transpose(0, 2, 1)
            turned += group.shifts[:, bonds.start[s]] - group.shifts[:, bonds.start[r]]
            reads.append(np.stack([mesh.index(turned), (source * size + images[:, r]) * size + images[:, s]]))
            phases = group.bond_phases(bonds, source == P, every, 0 * every)
            factors.append(phases[:, r].conj() * phases[:, s])
        read, write = np.concatenate(reads, axis=2), np.concatenate(writes, axis=1)

        def flat(places: NDArray) -> tuple[NDArray, NDArray]:
            used = np.bincount(places[0].ravel(), minlength=mesh.size) > 0
            return mesh.points[used], (np.cumsum(used) - 1)[places[0]] * 3 * size**2 + places[1]

        def cast(array: NDArray) -> NDArray:
            return np.ascontiguousarray(array if dtype.kind == "c" else array.real)

        (sources, reading), (cells, self._writes) = flat(read), flat(write)
        q, weights = group.irreducible[owned], np.bincount(group.star)[owned] / mesh.size
        # One element of each orbit is gathered, and summed over the ranks; the others differ by a phase.
        factor, order = np.concatenate(factors, axis=1), np.argsort(reading[0])
        lowest, self._orbit = np.unique(reading.min(axis=0), return_inverse=True)
        kept = order[np.searchsorted(reading[0, order], lowest)]
        self._phases = cast(factor[reading.argmin(axis=0), np.arange(len(order))])
        self._reads, self._factors = np.ascontiguousarray(reading.T[kept]), cast(factor.T[kept] / len(group))
        self._to_cells = cast(mesh.waves(q, sources).conj().T * weights)
        self._to_momenta = cast(mesh.waves(q, cells))
        self._partial = np.zeros((len(sources), 3 * size**2), dtype)
        self._gathered = np.zeros((len(cells), 3 * size**2), dtype)
        self._values = np.empty(len(kept), dtype)

    def __call__(self, phi: NDArray, out: NDArray) -> None:
        """Both arrays are (q, 3, M, M). Collective."""
        width = self._partial.shape[1]
        np.dot(self._to_cells, phi.reshape(-1, width), out=self._partial)
        _gather(self._partial.ravel(), self._reads, self._factors, self._values)
        values = world().sum(self._values) if self._spread else self._values
        _place(values, self._orbit, self._phases, self._writes, self._gathered.ravel())
        np.dot(self._to_momenta, self._gathered, out=out.reshape(-1, width))
        out += phi


@kernel
def _gather(source: NDArray, reads: NDArray, factors: NDArray, out: NDArray) -> None:
    for i in range(len(reads)):
        total = factors[i, 0] * source[reads[i, 0]]
        for g in range(1, reads.shape[1]):
            total += factors[i, g] * source[reads[i, g]]
        out[i] = total


@kernel
def _place(values: NDArray, orbit: NDArray, phases: NDArray, writes: NDArray, out: NDArray) -> None:
    for place in writes:
        out[place] = 0
    for i in range(len(writes)):
        out[writes[i]] += phases[i] * values[orbit[i]]
