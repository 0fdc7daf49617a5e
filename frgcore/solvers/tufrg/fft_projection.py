"""The projection by Fourier transforms, for long bonds on a coarse mesh.

`Projection` multiplies every column (m, m') by the plane waves of every cell that any element needs, which
grows with the bonds' length. Here one column of each orbit is unfolded over the whole mesh and transformed.
Each rank does all of that, so it suits small meshes only.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.jit import kernel, uint
from frgcore.parallel import Rows
from frgcore.solvers.channels import P
from frgcore.solvers.tufrg.elements import Elements, shared_elements


class ColumnOrbits:
    """The orbits of the pairs (m, m') under the group, with Φ(gq)[gm, gm'] = χ_m Φ(q)[m, m'] χ̄_m'."""

    def __init__(self, bonds: Bonds, group: Group) -> None:
        self.bonds, self.group, self.images = bonds, group, group.bond_images(bonds)
        columns = self.images[:, :, None] * len(bonds) + self.images[:, None]
        kept, orbit = np.unique(columns.min(axis=0), return_inverse=True)
        self.orbit = orbit.reshape(columns.shape[1:])  # (M, M)
        self.reducer = columns.argmin(axis=0)  # (M, M): the operation that leads to the kept column
        self.kept = np.stack(np.divmod(kept, len(bonds)), axis=1)  # (orbits, 2)

    def phases(self, g: NDArray, q: NDArray) -> NDArray:
        """χ for each channel: (3, ..., M)."""
        return np.array([self.group.bond_phases(self.bonds, channel == P, g, q) for channel in range(3)])

    def places(self, elements: Elements) -> tuple[NDArray, NDArray]:
        """Element i is `phases[i]` times entry `places[i]` of an array (channel, T, kept column)."""
        group, start, (channel, cells, left, right) = self.group, self.bonds.start, elements
        g, every = self.reducer[left, right], np.arange(len(self.group))
        turned = np.einsum("eij,ej->ei", group.rotations[g], cells)
        turned += group.shifts[g, start[right]] - group.shifts[g, start[left]]
        places = (channel * group.mesh.size + group.mesh.index(turned)) * len(self.kept) + self.orbit[
            left, right
        ]
        at_rest = self.phases(every, 0 * every)
        return places, at_rest[channel, g, left].conj() * at_rest[channel, g, right]


class FourierGather:
    """As `Gather`: element i is `phases[i] · values[orbit[i]]`."""

    def __init__(self, elements: Elements, columns: ColumnOrbits, total: int) -> None:
        group, self._columns, self._total = columns.group, columns, total
        places, self.phases = columns.places(elements)
        self._cells = np.empty((3, *group.mesh.shape, len(columns.kept)), complex)
        used = np.bincount(places, minlength=self._cells.size) > 0
        self._places, self.orbit = np.flatnonzero(used), (np.cumsum(used) - 1)[places]
        self._unfolding = columns.phases(group.reducer, np.arange(group.mesh.size))

    def __call__(self, phi: NDArray) -> NDArray:
        """The values of the orbits, from this rank's Φ (q, 3, M, M). Collective."""
        columns, group, cells = self._columns, self._columns.group, self._cells
        flat = cells.reshape(3, group.mesh.size, -1)
        whole = Rows(phi, self._total).whole()
        _unfold(whole, group.star, group.reducer, columns.images, columns.kept, self._unfolding, flat)
        _transform(cells, forward=True)
        return cells.ravel()[self._places]


class FourierProjection:
    """As `Projection`."""

    def __init__(
        self, bonds: Bonds, group: Group, targets: Sequence[int], rows: Rows, dtype: np.dtype
    ) -> None:
        self._columns = columns = ColumnOrbits(bonds, group)
        self.written, read = shared_elements(bonds, bonds, targets, group.mesh)
        self.gather = gather = FourierGather(read, columns, rows.total)
        kept = columns.reducer[self.written.left, self.written.right] == 0  # the identity comes first
        self._writes = columns.places(self.written.where(kept))[0]
        self._reads, self._factors = gather.orbit[kept], gather.phases[kept]
        self._cells = np.empty((max(targets) + 1, *group.mesh.shape, len(columns.kept)), dtype)
        q = group.irreducible[rows.owned]
        self._turned = np.ascontiguousarray(group.momenta[:, q].T)
        self._phases = columns.phases(np.arange(len(group)), q[:, None])

    def __call__(self, phi: NDArray, out: NDArray) -> None:
        """Both arrays are (q, 3, M, M). Collective."""
        columns, cells = self._columns, self._cells
        _place(self.gather(phi), self._reads, self._factors, self._writes, cells.ravel())
        _transform(cells, forward=False)
        flat = cells.reshape(len(cells), -1, len(columns.kept))
        _expand(flat, columns.orbit, columns.reducer, self._turned, self._phases, phi, out)


def _transform(cells: NDArray, forward: bool) -> None:
    """In place along the mesh's axes: from q to T if `forward`, else back."""
    from scipy import fft  # it transforms several columns at once, unlike NumPy's

    axes = tuple(range(1, cells.ndim - 1))
    done = (fft.fftn if forward else fft.ifftn)(cells, axes=axes, norm="forward", overwrite_x=True)
    if not np.shares_memory(done, cells):
        cells[:] = done


# out[channel, k, column] = χ̄_m χ_m' Φ[star of k][gm, gm'], with g the operation that reduces k
@kernel
def _unfold(
    phi: NDArray,
    star: NDArray,
    reducer: NDArray,
    images: NDArray,
    kept: NDArray,
    phases: NDArray,
    out: NDArray,
) -> None:
    for channel in range(3):
        for k in range(len(star)):
            row, g = uint(star[k]), uint(reducer[k])
            for column in range(len(kept)):
                m, n = uint(kept[column, 0]), uint(kept[column, 1])
                phase = phases[channel, k, m].conjugate() * phases[channel, k, n]
                out[channel, k, column] = phase * phi[row, channel, uint(images[g, m]), uint(images[g, n])]


@kernel
def _place(values: NDArray, reads: NDArray, factors: NDArray, writes: NDArray, out: NDArray) -> None:
    out[:] = 0
    for i in range(len(writes)):
        out[uint(writes[i])] += factors[i] * values[uint(reads[i])]


# out[q][m, m'] = Φ[q][m, m'] + χ̄_m χ_m' W(gq)[kept column], with g the operation that leads to that column
@kernel
def _expand(
    kept: NDArray,
    orbit: NDArray,
    reducer: NDArray,
    turned: NDArray,
    phases: NDArray,
    phi: NDArray,
    out: NDArray,
) -> None:
    for q in range(len(turned)):
        for channel in range(len(kept)):
            for m in range(len(orbit)):
                for n in range(len(orbit)):
                    g = uint(reducer[m, n])
                    phase = phases[channel, q, g, m].conjugate() * phases[channel, q, g, n]
                    added = phase * kept[channel, uint(turned[q, g]), uint(orbit[m, n])]
                    out[q, channel, m, n] = phi[q, channel, m, n] + added
