"""The combinations of channels that each grow as a ladder of their own, dX = X χ̇ X with χ̇ positive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frgcore.model.spin import SpinStructure
from frgcore.parallel import world
from frgcore.solvers.channels import C, D, P
from frgcore.solvers.tufrg.solver import ChannelSolver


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
        return np.linalg.eigvalsh(self.matrices(blocks))[..., -1].max(axis=1)

    def on_mesh(self, solver: ChannelSolver, state: NDArray) -> NDArray:
        """The strengths at all irreducible momenta. Collective."""
        blocks = np.stack([solver.blocks(state, channel) for channel in self.channels], axis=2)
        return np.concatenate(world().gather(self.strengths(blocks)))

    def elements(self, channels: NDArray | list[NDArray]) -> NDArray:
        """The independent elements of X, (q, elements), from those of each of this branch's channels."""
        return np.tensordot(np.array(self.weights), channels, 1)

    def elements_on_mesh(self, solver: ChannelSolver, state: NDArray) -> NDArray:
        """Those at this rank's momenta."""
        return self.elements([state[:, solver.packing.spans[channel]] for channel in self.channels])

    def largest_on_mesh(self, solver: ChannelSolver, state: NDArray) -> NDArray:
        """The largest element of its channels, which decides divergence, at those momenta. Collective."""
        sizes = [np.abs(state[:, solver.packing.spans[channel]]).max(axis=1) for channel in self.channels]
        return np.concatenate(world().gather(np.max(sizes, axis=0)))


def flowing_branches(spin: SpinStructure, channels: str) -> list[Branch]:
    """In an antisymmetric vertex spin and charge are one branch, which is in C and again in −D."""
    branches = [Branch("pairing", (P,), (-spin.pair_factor,))] if "P" in channels else []
    if spin.antisymmetric:
        if "C" in channels:
            branches.append(Branch("particle-hole", (C,), (1,)))
        elif "D" in channels:
            branches.append(Branch("particle-hole", (D,), (-1,)))
        return branches
    if "C" in channels:
        branches.append(Branch("spin", (C,), (1,)))
    if "D" in channels:
        branches.append(Branch("charge", (C, D), (1, -2)))
    return branches
