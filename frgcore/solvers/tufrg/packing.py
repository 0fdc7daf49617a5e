"""The three channels at one q as one row of independent elements, which is how a flow holds them."""

from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bond_symmetry import BondSymmetries
from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.model.model import Model
from frgcore.model.symmetry.sectors import IDLE, idle_orbitals, orbital_parities
from frgcore.parallel import world
from frgcore.solvers.channels import C, D, P
from frgcore.solvers.tufrg.blocks import Blocks


class Packing:
    """`symmetries`, `blocks` and `spans`, the places in a row, have an entry for each of P, C and D.

    If the channels are `mirrored`, Φ_D = −Φ_C takes no room. Its span is then that of C, without the sign.
    """

    def __init__(self, model: Model, bonds: Bonds, group: Group, mirrored: bool = False) -> None:
        self.bonds, self.group = bonds, group
        pairs, holes = (BondSymmetries.of(model, bonds, group, pairing) for pairing in (True, False))
        self.symmetries, self.sectors = (pairs, holes, holes), sectors_of(model, bonds, holes)
        hole_blocks = Blocks(bonds, holes, self.sectors)
        self.blocks = (Blocks(bonds, pairs, self.sectors), hole_blocks, hole_blocks)
        self.held = (P, C) if mirrored and model.leaves_out_zeros else (P, C, D)
        ends = list(accumulate((len(self.blocks[channel]) for channel in self.held), initial=0))
        spans, self.width = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self.spans = [spans[P], spans[C], spans[-1]]

    def packed(self, phi: NDArray) -> NDArray:
        """(q, width), from Φ[q, channel, m, m']."""
        columns = [self.blocks[channel].columns for channel in self.held]
        parts = [phi[:, channel, each.left, each.right] for channel, each in zip(self.held, columns)]
        return np.ascontiguousarray(np.hstack(parts), complex)

    def matrices(self, packed: NDArray, q: NDArray) -> NDArray:
        """Φ[q, channel, m, m'] at the reduced momenta of the rows."""
        phi = np.empty((len(q), 3, len(self.bonds), len(self.bonds)), complex)
        for channel in (P, C, D):
            phi[:, channel] = self.channel(packed, q, channel)
        return phi

    def channel(self, packed: NDArray, q: NDArray, channel: int) -> NDArray:
        """One of those, (q, m, m')."""
        sign = 1 if channel in self.held else -1
        return self.blocks[channel].matrices(sign * packed[:, self.spans[channel]], q)


def packing_of(model: Model, bonds: Bonds, group: Group, phi: NDArray) -> Packing:
    """The tightest for a finished flow's Φ[q, channel, m, m']. Collective."""
    mirrored = all(np.array_equal(row[D], -row[C]) for row in phi)
    return Packing(model, bonds, group, mirrored=all(world().gather(mirrored)))


def sectors_of(model: Model, bonds: Bonds, symmetries: BondSymmetries) -> NDArray:
    """That of each bond. Those which a symmetry that keeps q maps on each other count as one."""
    parities = orbital_parities(model)
    sectors = (parities[bonds.start] ^ parities[bonds.end])[symmetries.keeping_momenta().images].min(axis=0)
    count = sectors.max() + 1
    are_permuted = all(
        len(np.unique(sectors * count + sectors[images])) == len(np.unique(sectors))
        for images in (symmetries.images if count > 1 else ())
    )
    idle = idle_orbitals(model)
    return np.where(idle[bonds.start] | idle[bonds.end], IDLE, sectors * are_permuted)
