"""What the other two channels add to each one, for the packed state of a flow.

In real space that is a gather: an element of another channel is added if its four legs also form two kept
bonds of this one. Only one column (m, m') of each orbit of all symmetries goes there and back. Its transform
is a product along each axis, since few cells T take part. Ranks and threads share the columns, in chunks that
stay in cache.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.columns import ColumnOrbits, Expansion, distinct_cells, labels_within
from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel, uint
from frgcore.parallel import Rows, world
from frgcore.solvers.channels import C, D, P
from frgcore.solvers.tufrg.elements import Elements, shared_elements
from frgcore.solvers.tufrg.packing import Packing

_CHUNK = 2**15  # momenta × columns, about
_FLOPS_OF_ELEMENT = 300.0  # as much time as unfolding and transforming one takes


class _Transform:
    """Between columns at all momenta, (N, columns), and at a box of cells that holds `cells`."""

    def __init__(self, mesh: Mesh, cells: NDArray) -> None:
        self.places, self.size, self._waves = np.zeros(len(cells), np.int64), 1, []
        for side, along in zip(mesh.shape, cells.T):
            used, place = _distinct(along % side)
            self.places = self.places * len(used) + place
            self.size *= len(used)
            self._waves.append(np.exp(2j * np.pi * np.outer(np.arange(side), used) / side))
        self._inverse_waves = [waves.conj() / len(waves) for waves in self._waves]

    def to_cells(self, columns: NDArray) -> NDArray:
        """Flat, with a column's cells together. Each product moves its axis from the front to the back."""
        for waves in self._inverse_waves:
            columns = columns.reshape(len(waves), -1).T @ waves
        return columns.ravel()

    def to_momenta(self, cells: NDArray) -> NDArray:
        count = len(cells) // self.size
        for waves in reversed(self._waves):
            cells = waves @ cells.reshape(-1, waves.shape[1]).T
        return cells.reshape(-1, count)


class _Unfolding:
    """Some columns of one channel at all momenta, from the packed rows at the irreducible ones."""

    def __init__(self, packing: Packing, channel: int, left: NDArray, right: NDArray) -> None:
        self._group, symmetries, order = packing.group, packing.symmetries[channel], len(packing.group)
        # Φ(k)[m, m'] follows from Φ(gk)[gm, gm'], and that from a stored element.
        g = np.arange(order)[:, None]  # the point group comes first among the symmetries
        stored = packing.blocks[channel].columns.relation(
            *(symmetries.images[g, m].ravel() for m in (left, right))
        )
        jumps = stored.jump + np.concatenate(symmetries.shifts[g, left] - symmetries.shifts[g, right])
        factor = stored.factor * (symmetries.phases[g, left].conj() * symmetries.phases[g, right]).ravel()
        jumps, jump_of = distinct_cells(jumps)
        tables = stored.kept + packing.spans[channel].start, factor, jump_of, stored.conjugated
        self._tables = [table.reshape(order, -1) for table in tables]
        self._waves = self._group.mesh.waves(self._group.irreducible, jumps)

    def __call__(self, packed: NDArray) -> NDArray:
        out = np.empty((self._group.mesh.size, self._tables[0].shape[1]), complex)
        _unfold(packed, self._group.star, self._group.reducer, *self._tables, self._waves, out)
        return out


class _Read(NamedTuple):
    """How one chunk of columns becomes values: its flat `cells` go to `places`."""

    unfolding: _Unfolding
    transform: _Transform
    cells: NDArray
    places: slice


class _Write(NamedTuple):
    """How values become one chunk of columns, and these the elements at `places` of a packed row."""

    size: int  # columns × cells
    tables: tuple[NDArray, ...]  # as `_place` takes them
    transform: _Transform
    expansion: Expansion
    places: NDArray


class RealSpace:
    """Reads real-space elements of a state: element i is factors[i] · K(values[places[i]]).

    K conjugates where `conjugated` is set. If the channels are `mirrored`, Φ_D is read as −Φ_C.
    """

    def __init__(
        self, elements: Elements, packing: Packing, orbits: Sequence[ColumnOrbits], mirrored: bool
    ) -> None:
        count, self._rows = len(elements.channel), len(packing.group.irreducible)
        self.places, self.factors = np.zeros(count, np.int64), np.zeros(count, complex)
        self.conjugated, self.count = np.zeros(count, dtype=bool), 0
        self._chunks: list[_Read] = []
        sources = np.where(mirrored & (elements.channel == D), C, elements.channel)
        for channel in np.unique(sources).tolist():
            self._plan(packing, channel, orbits[channel], elements, np.flatnonzero(sources == channel))

    def _plan(
        self, packing: Packing, channel: int, columns: ColumnOrbits, elements: Elements, chosen: NDArray
    ) -> None:
        """Give the `chosen` elements, which all come from one channel, their places among the values."""
        mesh = packing.group.mesh
        relation = columns.relation(elements.left[chosen], elements.right[chosen])
        transform = _Transform(mesh, columns.kept_cells(relation, elements.cells.take(chosen, axis=0)))
        # Only some kept columns are transformed, and only some cells of those become values.
        used, column_of = _distinct(relation.kept)
        read, value_of = _distinct(column_of * transform.size + transform.places)
        self.places[chosen] = self.count + value_of
        self.factors[chosen] = np.where(elements.channel[chosen] == channel, 1, -1) * relation.factor
        self.conjugated[chosen] = relation.conjugated
        for part in _own_chunks(len(used), mesh):
            first, last = np.searchsorted(read, transform.size * np.array([part.start, part.stop]))
            unfolding = _Unfolding(packing, channel, columns.left[used[part]], columns.right[used[part]])
            cells = read[first:last] - transform.size * part.start
            self._chunks.append(
                _Read(unfolding, transform, cells, slice(self.count + first, self.count + last))
            )
        self.count += len(read)

    def __call__(self, state: NDArray) -> NDArray:
        """The values, from this rank's packed rows. Collective."""
        packed, values = Rows(state, self._rows).whole(), np.zeros(self.count, complex)

        def read(part: slice) -> None:
            for unfolding, transform, cells, places in self._chunks[part]:
                values[places] = transform.to_cells(unfolding(packed))[cells]

        world().each(read, _thread_shares(len(self._chunks)))
        return world().sum(values)


class MeshProjection:
    """W(q), the other channels' part of the whole vertex as each of `targets` sees it."""

    def __init__(self, packing: Packing, targets: Sequence[int], mirrored: bool) -> None:
        self._packing, bonds, mesh = packing, packing.bonds, packing.group.mesh
        labels = labels_within(packing.sectors)
        pairs, holes = (ColumnOrbits(packing.symmetries[channel], labels) for channel in (P, C))
        self.orbits = (pairs, holes, holes)
        wanted = {channel: self.orbits[channel].is_kept() for channel in targets}
        written, read = shared_elements(bonds, bonds, wanted, mesh)
        self._source = RealSpace(read, packing, self.orbits, mirrored)
        self._chunks = [chunk for channel in targets for chunk in self._plan(channel, written)]
        self._out = np.zeros((len(packing.group.irreducible), packing.width), complex)

    def __call__(self, state: NDArray) -> NDArray:
        """Packed rows at this rank's momenta, like the state, valid until the next call. Collective."""
        values, out = self._source(state), self._out
        if world().size > 1:  # each rank writes its own columns only
            out[:] = 0

        def write(part: slice) -> None:
            for size, tables, transform, expansion, places in self._chunks[part]:
                cells = np.zeros(size, complex)
                _place(values, *tables, cells)
                expansion.write(transform.to_momenta(cells), out, places)

        world().each(write, _thread_shares(len(self._chunks)))
        return world().sum(out)[world().share(len(out))]

    def _plan(self, channel: int, written: Elements) -> Iterator[_Write]:
        """For each chunk of kept columns: how to fill its cells, and how to get elements from it."""
        packing, columns, source = self._packing, self.orbits[channel], self._source
        mesh, stored = packing.group.mesh, packing.blocks[channel].columns
        (chosen,) = np.nonzero(written.channel == channel)
        position = np.zeros(columns.orbit.shape, np.int64)
        position[columns.left, columns.right] = np.arange(len(columns))
        column = position[written.left[chosen], written.right[chosen]]
        transform, q = _Transform(mesh, written.cells[chosen]), mesh.momenta[packing.group.irreducible]
        rows = columns.symmetries.momentum_images(mesh, packing.group.irreducible)
        for part in _own_chunks(len(columns), mesh):
            inside = (column >= part.start) & (column < part.stop)
            writes = (column[inside] - part.start) * transform.size + transform.places[inside]
            reads = (each[chosen[inside]] for each in (source.places, source.factors, source.conjugated))
            orbit = columns.orbit[stored.left, stored.right]
            (served,) = np.nonzero((orbit >= part.start) & (orbit < part.stop))
            relation = columns.relation(stored.left[served], stored.right[served])
            expansion = Expansion(replace(relation, kept=relation.kept - part.start), q, rows)
            size = (part.stop - part.start) * transform.size
            yield _Write(size, (*reads, writes), transform, expansion, served + packing.spans[channel].start)


def _distinct(numbers: NDArray) -> tuple[NDArray, NDArray]:
    """As np.unique with its inverse, for small integers, which need no sorting."""
    occurs = np.bincount(numbers) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[numbers]


def _own_chunks(columns: int, mesh: Mesh) -> list[slice]:
    own, step = world().share(columns), max(1, _CHUNK // mesh.size)
    return [slice(first, min(first + step, own.stop)) for first in range(own.start, own.stop, step)]


def _thread_shares(chunks: int) -> list[slice]:
    return world().split(chunks, _FLOPS_OF_ELEMENT * _CHUNK * chunks)


# out[k, column] = factor · exp(i q·jump) · K(packed[q, place]), from the tables of the g that takes k to q
@kernel
def _unfold(
    packed: NDArray,
    star: NDArray,
    reducer: NDArray,
    places: NDArray,
    factor: NDArray,
    jump_of: NDArray,
    conjugated: NDArray,
    waves: NDArray,
    out: NDArray,
) -> None:
    for k in range(len(star)):
        q, g = uint(star[k]), uint(reducer[k])
        for i in range(out.shape[1]):
            value = packed[q, uint(places[g, i])]
            value = complex(value.real, (1.0 - 2.0 * conjugated[g, i]) * value.imag)
            out[k, i] = factor[g, i] * waves[q, uint(jump_of[g, i])] * value


# out[writes[i]] += factors[i] · K(values[places[i]])
@kernel
def _place(
    values: NDArray, places: NDArray, factors: NDArray, conjugated: NDArray, writes: NDArray, out: NDArray
) -> None:
    for i in range(len(writes)):
        value = values[uint(places[i])]
        out[uint(writes[i])] += factors[i] * complex(value.real, (1.0 - 2.0 * conjugated[i]) * value.imag)
