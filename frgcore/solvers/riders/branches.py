"""The combinations of channels that each grow as a ladder of their own, dX = X χ̇ X with χ̇ positive."""

from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import NDArray

from frgcore.model.spin import SpinStructure
from frgcore.parallel import Rows, world
from frgcore.solvers.channels import CHANNELS, D, P
from frgcore.solvers.search.landscape import Growth
from frgcore.solvers.tufrg.solver import ChannelSolver

_TIE = 1e-9  # relative; the first of equal momenta is taken, whatever the rounding


@dataclass(frozen=True)
class Branch:
    """X = Σ weights · channels. A positive eigenvalue is attractive."""

    name: str
    channels: tuple[int, ...]
    weights: tuple[float, ...]

    @property
    def pairing(self) -> bool:
        return self.channels == (P,)

    @property
    def column(self) -> str:
        """The name of its leading eigenvalue in a flow's history."""
        return f"{self.name.replace('-', '_')}_eigenvalue"

    def matrices(self, channels: NDArray) -> NDArray:
        """X from (..., this branch's channels, M, M)."""
        combined = sum(weight * channels[..., i, :, :] for i, weight in enumerate(self.weights))
        return (combined + np.conj(combined).mT) / 2

    def strengths(self, blocks: NDArray) -> NDArray:
        """The leading eigenvalue of each X, from (momenta, block, this branch's channels, B, B)."""
        return world().on_matrices(np.linalg.eigvalsh, self.matrices(blocks))[..., -1].max(axis=1)

    def part_of(self, blocks: NDArray, channels: list[int]) -> NDArray:
        """This branch's channels, from (momenta, block, these channels, B, B)."""
        return blocks[:, :, [channels.index(each) for each in self.channels]]

    def growth(self, prospects: NDArray, loops: NDArray) -> Growth:
        """The most that any of its X gives, (prospect, block, channel, B, B). Collective.

        `loops` are χ̇ at Λ, 2Λ and 4Λ: (block, 3, B, B).
        """
        rates = np.linalg.eigvals(self.matrices(prospects)[:, :, None] @ loops).real.max(axis=(0, 1, 3))
        return Growth(*world().broadcast((log(2) * rates).tolist()))

    def on_mesh(self, solver: ChannelSolver, state: NDArray) -> NDArray:
        """The strengths at all irreducible momenta. Collective."""
        blocks = np.stack([solver.blocks(state, channel) for channel in self.channels], axis=2)
        return np.concatenate(world().gather(self.strengths(blocks)))

    def leading_on_mesh(self, solver: ChannelSolver, state: Rows) -> float:
        """The highest of those strengths, for a flow's history. Collective.

        Diagonalising at every q would slow the flow down. So it is done at q = 0, and where X has its largest
        diagonal element, which is where a growing order lies.
        """
        columns, owned = solver.packing.blocks[self.channels[0]].columns, state.owned
        diagonal = self.elements_on_mesh(solver, state.local)[:, columns.left == columns.right].real
        largest = np.concatenate(world().gather(diagonal.max(axis=1)))
        best = int((largest >= largest.max() - _TIE * abs(largest).max()).argmax())
        rows = [row - owned.start for row in {0, best} if owned.start <= row < owned.stop]
        blocks = np.stack([solver.blocks(state.local, channel, rows) for channel in self.channels], axis=2)
        return world().max(float(self.strengths(blocks).max(initial=-np.inf)))

    def elements(self, channels: NDArray | list[NDArray]) -> NDArray:
        """The independent elements of X, (q, elements), from those of each of this branch's channels."""
        return np.tensordot(np.array(self.weights), channels, 1)

    def elements_on_mesh(self, solver: ChannelSolver, state: NDArray) -> NDArray:
        """Those at this rank's momenta."""
        return self.elements(self._parts(solver, state))

    def largest_on_mesh(self, solver: ChannelSolver, state: NDArray) -> NDArray:
        """The largest element of its channels, which decides divergence, at those momenta. Collective."""
        sizes = [np.abs(part).max(axis=1) for part in self._parts(solver, state)]
        return np.concatenate(world().gather(np.max(sizes, axis=0)))

    def _parts(self, solver: ChannelSolver, state: NDArray) -> list[NDArray]:
        return [solver.parts(state)[CHANNELS[channel]] for channel in self.channels]


def flowing_branches(spin: SpinStructure, channels: str) -> list[Branch]:
    """With the weights of `spin.orders`.

    In an antisymmetric vertex spin and charge are one branch, which is in C and again in −D.
    """

    def branch(name: str, kind: str) -> Branch:
        used = [channel for channel, weight in enumerate(spin.orders[kind]) if weight]
        return Branch(name, tuple(used), tuple(spin.orders[kind][channel] for channel in used))

    branches = [branch("pairing", "SC")] if "P" in channels else []
    if spin.antisymmetric:
        holes = branch("particle-hole", "CDW")
        if "C" in channels:
            branches.append(holes)
        elif "D" in channels:
            branches.append(Branch(holes.name, (D,), (-holes.weights[0],)))
        return branches
    if "C" in channels:
        branches.append(branch("spin", "SDW"))
    if "D" in channels:
        branches.append(branch("charge", "CDW"))
    return branches
