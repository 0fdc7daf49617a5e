"""The configurations of four legs that two channels both keep."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.solvers.channels import LEGS


class Elements(NamedTuple):
    """A list of real-space elements Φ_channel[T = cells][left, right]."""

    channel: NDArray
    cells: NDArray  # (elements, d), not wrapped
    left: NDArray
    right: NDArray

    def where(self, chosen: NDArray) -> "Elements":
        return Elements(*(column[chosen] for column in self))

    @classmethod
    def joined(cls, parts: Sequence["Elements"]) -> "Elements":
        return cls(*map(np.concatenate, zip(*parts)))


def shared_elements(
    target_bonds: Bonds, source_bonds: Bonds, targets: Sequence[int], torus: Mesh | None
) -> tuple[Elements, Elements]:
    """Each configuration as an element of one of the channels `targets`, and as one of another channel."""
    pairs = [
        _between(target_bonds, source_bonds, target, source, torus)
        for target in targets
        for source in range(len(LEGS))
        if source != target
    ]
    return Elements.joined([pair[0] for pair in pairs]), Elements.joined([pair[1] for pair in pairs])


def _between(
    target_bonds: Bonds, source_bonds: Bonds, target: int, source: int, torus: Mesh | None
) -> tuple[Elements, Elements]:
    # Leg 0 sits in cell 0, and each channel joins it to another leg. The target joins the other two.
    target_leg, source_leg = LEGS[target][1], LEGS[source][1]
    (last_leg,) = {1, 2, 3} - {target_leg, source_leg}
    first, second = _leaving(source_bonds, target_bonds.start)
    path, third = _leaving(target_bonds, source_bonds.end[second])
    first, second = first[path], second[path]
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
        start, end = LEGS[channel][2:]
        origin = cell[start][among]
        right = bonds.find(orbital[start][among], orbital[end][among], cell[end][among] - origin, torus)
        return Elements(np.full(len(right), channel), origin, left[among], right)

    read = elements(source, source_bonds, second, slice(None))
    written = elements(target, target_bonds, first, read.right >= 0)
    return written.where(written.right >= 0), read.where(read.right >= 0).where(written.right >= 0)


def _leaving(bonds: Bonds, orbitals: NDArray) -> tuple[NDArray, NDArray]:
    """Every pair (i, bond) in which the bond starts at orbitals[i]."""
    first = np.searchsorted(bonds.start, orbitals)
    counts = np.searchsorted(bonds.start, orbitals, side="right") - first
    items = np.repeat(np.arange(len(orbitals)), counts)
    return items, np.arange(len(items)) + (first - np.cumsum(counts) + counts)[items]
