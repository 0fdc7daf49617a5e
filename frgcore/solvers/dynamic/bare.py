"""A two-body operator, such as the interaction, as each branch sees it; and its self-energy of first order."""

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model
from frgcore.solvers.dynamic.crosstalk import Crosstalk
from frgcore.solvers.dynamic.discretisation import Discretisation, Ladder
from frgcore.solvers.dynamic.torus import Green, on_torus
from frgcore.solvers.interaction import PhononExchange, bare_at

# From ω² / (ν² + ω²) of each phonon at each transfer, to the weight of its exchange there.
Retardation = Callable[[NDArray], NDArray]


def in_energy(share: NDArray) -> NDArray:
    """With it, the mean of the interaction holds the phonons' coupling and the energy that they gain.

    The two are g ∂/∂g and ω ∂/∂ω of the free energy, which knows the phonons only by their exchange.
    """
    return share * (3 - 2 * share)


class Bare:
    """Each term starts in one channel, whose `own` it is. The other two see it through the crosstalk."""

    def __init__(self, grid: Discretisation, model: Model, retardation: Retardation = np.asarray) -> None:
        self._grid, weights = grid, grid.branches.of_channels
        channels = bare_at(model, grid.bonds, grid.momenta)
        self._exchange = None
        if model.phonons:
            self._exchange = PhononExchange.of(model, grid.bonds, grid.momenta)
            self._exchange.add_to(channels, -np.ones(len(self._exchange.parts)))
            transfers = 2 * np.pi * grid.torus.lehmann.temperature * grid.frequencies.transfers[:, None]
            self._shares = retardation(1 / (1 + (transfers / model.phonons.frequencies) ** 2))
        self._instant = np.einsum("bc,qcmn->bqmn", weights, channels)
        self._instant_whole = self._instant.copy()
        sources = self._instant_sources(grid.crosstalk)
        for branch, matrices in enumerate(self._instant_whole):
            grid.crosstalk.add(sources, branch, slice(None), matrices[:, None, :, None])
        self._retarded_channels = self._channels_of_retarded(grid.crosstalk) if model.phonons else None

    @classmethod
    def of(cls, grid: Discretisation) -> Self:
        return cls(grid, grid.model)

    def own(self, branch: int, j: int) -> NDArray:
        """(q, M, M)"""
        return self._instant[branch] + self._retarded(branch, j)

    def whole(self, ladder: Ladder) -> Callable[[int, slice], NDArray]:
        """Gives a branch's matrices at some momenta, (q, bins, M, bins, M). Without phonons there is one bin."""
        grid, bins = self._grid, self._grid.frequencies.bins[ladder.j]
        if self._retarded_channels is None:
            return lambda branch, momenta: self._instant_whole[branch, momenta, None, :, None]
        sources = grid.crosstalk.in_bins(self._retarded_channels, grid.frequencies, *ladder)

        def matrices(branch: int, momenta: slice) -> NDArray:
            own = self._instant_whole[branch, momenta] + self._retarded(branch, ladder.j, momenta)
            found = np.tile(own[:, None, :, None], (1, bins, 1, bins, 1))
            grid.crosstalk.add(sources, branch, momenta, found)
            return found

        return matrices

    def between_pairs_at_rest(self, crosstalk: Crosstalk, out: NDArray) -> None:
        """Add what the other channels' terms give to the pairing matrix of a `crosstalk` to longer bonds."""
        crosstalk.add(_spread(self._instant_sources(crosstalk), out.shape[1]), 0, slice(1), out)
        if self._exchange:
            channels = self._channels_of_retarded(crosstalk)
            crosstalk.add(crosstalk.in_bins(channels, self._grid.frequencies, True, 0), 0, slice(1), out)

    def in_sigma(self, branch: int, matrices: NDArray, momenta: slice) -> NDArray:
        """The combination of a branch's matrices that a line closes. Exchanging legs 3 and 4 reverses m'."""
        grid, bonds = self._grid, self._grid.bonds
        found = grid.branches.in_sigma[branch] * matrices
        if branch == 0 and grid.branches.exchanged_in_sigma:
            reverse = bonds.find(bonds.end, bonds.start, -bonds.cells, grid.torus.mesh)
            waves = grid.torus.mesh.waves(grid.group.irreducible[momenta], -bonds.cells)[:, None, None, None]
            found += grid.branches.exchanged_in_sigma * waves * matrices[:, :, :, ::-1, reverse]
        return found

    def retarded_in_sigma(self, ladder: Ladder) -> NDArray | float:
        """The phonons' Fock term is this, closed by a line: (q, 1, M, M)."""
        if not self._exchange or ladder.pairing:
            return 0.0
        branches = self._grid.branches
        return sum(branches.in_sigma[each] * self._retarded(each, ladder.j) for each in branches.having(False))[:, None]

    def mean_field(self, green: Green) -> NDArray:
        """Hartree's term, and Fock's of all that is not retarded: (cells, n, n)."""
        grid, bonds, every = self._grid, self._grid.bonds, slice(None)
        found = 0.0
        for pairing in (True, False):
            vertex = sum(
                self.in_sigma(branch, self._instant[branch][:, None, :, None], every)[:, :, :, 0]
                for branch in grid.branches.having(pairing)
            )
            found = found + grid.lines.closed(vertex, green.density[..., None], np.ones((1, 1), complex), pairing)
        density = green.density[grid.torus.fine.index(bonds.cells), bonds.start, bonds.end]
        hartree = on_torus(grid.torus.mesh, *bonds.as_hoppings(-self.own(-1, 0)[0] @ density))
        return grid.between_orbitals.averaged(np.squeeze(found, -1)) + hartree

    def _retarded(self, branch: int, j: int, momenta: slice = slice(None)) -> NDArray:
        found = np.zeros_like(self._instant[branch, momenta])
        if exchange := self._exchange:
            weight = sum(self._grid.branches.of_channels[branch, c] * sign for c, sign in exchange.signs.items())
            parts = np.tensordot(weight * self._shares[j], exchange.parts[:, momenta], 1)
            found[:, exchange.carriers[:, None], exchange.carriers] = parts
        return found

    def _instant_sources(self, crosstalk: Crosstalk) -> dict[tuple[int, int], NDArray]:
        kept = [_kept(crosstalk, branch, matrices) for branch, matrices in enumerate(self._instant)]
        return crosstalk.constant(crosstalk.channels(kept))

    def _channels_of_retarded(self, crosstalk: Crosstalk) -> list[NDArray]:
        bins, kept = self._grid.frequencies.bins, []
        for branch in range(len(self._instant)):
            by_transfer = [_kept(crosstalk, branch, self._retarded(branch, j)) for j in range(len(bins))]
            kept.append(np.concatenate(by_transfer).repeat(bins**2, axis=0))
        return crosstalk.channels(kept)


def _kept(crosstalk: Crosstalk, branch: int, matrices: NDArray) -> NDArray:
    """The kept elements (1, kept) of matrices (q, M, M)."""
    elements = crosstalk.elements(branch)
    found = np.zeros((1, len(elements)), complex)
    elements.collect(np.ascontiguousarray(matrices)[:, None, :, None], slice(None), found)
    return found


def _spread(sources: dict[tuple[int, int], NDArray], bins: int) -> dict[tuple[int, int], NDArray]:
    return {route: values.repeat(bins**2, axis=0) for route, values in sources.items()}
