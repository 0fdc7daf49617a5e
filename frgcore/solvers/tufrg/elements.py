"""The configurations of four legs that two channels both keep."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel
from frgcore.solvers.arrays import expand_ranges
from frgcore.solvers.channels import LEGS


class Elements(NamedTuple):
    """A list of real-space elements Φ_channel[T = cells][left, right]."""

    channel: NDArray
    cells: NDArray  # (elements, d), not wrapped
    left: NDArray
    right: NDArray

    def where(self, chosen: NDArray) -> "Elements":
        return Elements(*(column[chosen] for column in self))

    def renumbered(self, bonds: NDArray) -> "Elements":
        """In another list of bonds, in which ours have these positions."""
        return self._replace(left=bonds[self.left], right=bonds[self.right])

    def compact(self) -> "Elements":
        """In small integers, for lists of many millions. They serve as indices only."""
        kinds = (np.int8, np.int16, np.int32, np.int32)
        return Elements(*(column.astype(kind, copy=False) for column, kind in zip(self, kinds)))

    @classmethod
    def joined(cls, parts: Sequence["Elements"]) -> "Elements":
        return cls(*map(np.concatenate, zip(*parts)))


def shared_elements(
    target_bonds: Bonds, source_bonds: Bonds, wanted: Mapping[int, NDArray], torus: Mesh | None
) -> tuple[Elements, Elements]:
    """Each configuration as an element of a target channel, and as one of another channel.

    `wanted` tells for each target which of its columns (M, M) are asked for.
    """
    as_targets, as_sources = [], []
    for target, columns in wanted.items():
        for source in range(len(LEGS)):
            if source != target:
                written, read = _between(target_bonds, source_bonds, target, source, columns, torus)
                as_targets.append(written)
                as_sources.append(read)
    return Elements.joined(as_targets), Elements.joined(as_sources)


def _between(
    target_bonds: Bonds, source_bonds: Bonds, target: int, source: int, wanted: NDArray, torus: Mesh | None
) -> tuple[Elements, Elements]:
    """`shared_elements` for one pair of channels.

    Three bonds fix the four legs, counted from 0. It remains to ask if the source keeps the fourth bond:

        leg 0 (in cell 0) ──── first, the target's m ──── target_leg
          │                                                  ┆
        second, the source's m                         the source's m'?
          │                                                  ┆
        source_leg ─────────── third, the target's m' ─── last_leg
    """
    target_leg, source_leg = LEGS[target][1], LEGS[source][1]
    (last_leg,) = {1, 2, 3} - {target_leg, source_leg}
    first, second, third = _paths(target_bonds, source_bonds, np.flatnonzero(wanted.any(axis=1)))
    orbital = {
        target_leg: target_bonds.end[first],
        source_leg: source_bonds.end[second],
        last_leg: target_bonds.end[third],
    }
    cell = {
        target_leg: target_bonds.cells[first],
        source_leg: source_bonds.cells[second],
        last_leg: source_bonds.cells[second] + target_bonds.cells[third],
    }

    def elements(channel: int, bonds: Bonds, left: NDArray, among: NDArray | slice) -> Elements:
        """The configurations `among` as this channel's elements; `right` is −1 where m' is not kept."""
        start, end = LEGS[channel][2:]
        origin = cell[start][among]
        right = bonds.find(orbital[start][among], orbital[end][among], cell[end][among] - origin, torus)
        return Elements(np.full(len(right), channel), origin, left[among], right)

    read = elements(source, source_bonds, second, slice(None))
    in_source = np.flatnonzero(read.right >= 0)
    written = elements(target, target_bonds, first, in_source)
    shared = (written.right >= 0) & wanted[written.left, written.right]
    return written.where(shared), read.where(in_source[shared])


def _paths(target_bonds: Bonds, source_bonds: Bonds, rows: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Every choice of the three bonds of `_between`, with the first among `rows`."""
    row, second = _leaving(source_bonds, target_bonds.start[rows])
    pair, third = _leaving(target_bonds, source_bonds.end[second])
    return rows[row[pair]], second[pair], third


def _leaving(bonds: Bonds, orbitals: NDArray) -> tuple[NDArray, NDArray]:
    """Every pair (i, bond) in which the bond starts at orbitals[i]."""
    first = np.searchsorted(bonds.start, orbitals)
    counts = np.searchsorted(bonds.start, orbitals, side="right") - first
    return expand_ranges(first, counts)


def elements_in_longer_bonds(
    target_bonds: Bonds, source_bonds: Bonds, wanted: Mapping[int, tuple[NDArray, NDArray]]
) -> tuple[Elements, Elements]:
    """As `shared_elements` with no torus, and quick where the target's bonds are far more than the source's.

    `wanted` lists the bonds m and m' of each target's columns.
    """
    lookup = _Lookup.of(source_bonds, 2 * target_bonds.reach + source_bonds.reach)
    as_targets, as_sources = [], []
    for target, (left, right) in wanted.items():
        for source in range(len(LEGS)):
            if source != target:
                written, read = _from_columns(target_bonds, source_bonds, lookup, target, source, left, right)
                as_targets.append(written)
                as_sources.append(read)
    return Elements.joined(as_targets), Elements.joined(as_sources)


class _Lookup(NamedTuple):
    """`bonds[a, b, middle + R @ strides]` is the index of the bond (a, b, R), or −1."""

    bonds: NDArray
    strides: NDArray
    middle: int

    @classmethod
    def of(cls, bonds: Bonds, reach: NDArray) -> "_Lookup":
        box = Mesh(tuple(2 * reach + 1))
        table, middle = np.full((bonds.orbitals, bonds.orbitals, box.size), -1, np.int32), box.size // 2
        table[bonds.start, bonds.end, middle + bonds.cells @ box.strides] = np.arange(len(bonds))
        return cls(table, box.strides, middle)


def _from_columns(
    target_bonds: Bonds,
    source_bonds: Bonds,
    lookup: _Lookup,
    target: int,
    source: int,
    left: NDArray,
    right: NDArray,
) -> tuple[Elements, Elements]:
    """In the picture of `_between`, a column gives the first and third bond, and each second one is tried."""
    target_leg, source_leg = LEGS[target][1], LEGS[source][1]
    ends, third = (target_bonds.start[right], target_bonds.end[right]), target_bonds.cells[right]
    third_is_forward, fourth_is_forward = LEGS[target][2] == source_leg, LEGS[source][2] == target_leg
    if not third_is_forward:
        ends, third = ends[::-1], -third
    first = target_bonds.cells[left]
    column, second, fourth = _close_the_square(
        np.stack([target_bonds.start[left], target_bonds.end[left], *ends], axis=1),
        (third - first) @ lookup.strides,
        np.searchsorted(
            source_bonds.start * source_bonds.orbitals + source_bonds.end,
            np.arange(source_bonds.orbitals**2 + 1),
        ),
        source_bonds.cells @ lookup.strides,
        lookup.bonds,
        lookup.middle,
        fourth_is_forward,
    )
    at_source_leg = source_bonds.cells.astype(np.int16).take(second, axis=0)
    at_last_leg = at_source_leg + third.astype(np.int16).take(column, axis=0)
    written = at_source_leg if third_is_forward else at_last_leg
    read = first.astype(np.int16).take(column, axis=0) if fourth_is_forward else at_last_leg
    return (
        Elements(np.full(len(column), target, np.int8), written, left[column], right[column]).compact(),
        Elements(np.full(len(column), source, np.int8), read, second, fourth).compact(),
    )


@kernel
def _close_the_square(
    orbitals: NDArray,
    offsets: NDArray,
    first_of_pair: NDArray,
    steps: NDArray,
    lookup: NDArray,
    middle: int,
    forward: bool,
) -> NDArray:
    """Each column, second bond and fourth bond that fit together, (3, count).

    `orbitals[column]` are those of leg 0 and of the target's, the source's and the last leg. The way from the
    target's leg to the last is the column's offset plus the second bond's step, as flat cells. The fourth
    bond runs `forward` along that way, or back. The source's bonds are sorted by their pair of orbitals.
    """
    found, n = np.empty((3, 0), np.int32), len(lookup)
    for is_counted in (False, True):
        count = 0
        for column in range(len(orbitals)):
            pair = orbitals[column, 0] * n + orbitals[column, 2]
            start, end = orbitals[column, 1], orbitals[column, 3]
            for second in range(first_of_pair[pair], first_of_pair[pair + 1]):
                way = offsets[column] + steps[second]
                fourth = lookup[start, end, middle + way] if forward else lookup[end, start, middle - way]
                if fourth >= 0:
                    if is_counted:
                        found[0, count], found[1, count], found[2, count] = column, second, fourth
                    count += 1
        if not is_counted:
            found = np.empty((3, count), np.int32)
    return found
