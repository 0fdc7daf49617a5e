"""A two-body operator, such as the interaction, as each branch sees it; and its Σ of first order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model
from frgcore.solvers.dynamic.crosstalk import Crosstalk, Sources
from frgcore.solvers.dynamic.discretisation import Discretisation, Ladder
from frgcore.solvers.dynamic.ladders import in_bins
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
    """The interaction of a `model`. Each term starts in one channel, whose `own` it is."""

    def __init__(self, grid: Discretisation, model: Model, retardation: Retardation = np.asarray) -> None:
        self._grid, self._exchange = grid, None
        channels = bare_at(model, grid.bonds, grid.momenta)
        if model.phonons:
            self._exchange = PhononExchange.of(model, grid.bonds, grid.momenta)
            self._exchange.add_to(channels, -np.ones(len(self._exchange.parts)))
            transfers = 2 * np.pi * grid.torus.lehmann.temperature * grid.frequencies.transfers[:, None]
            self._shares = retardation(1 / (1 + (transfers / model.phonons.frequencies) ** 2))
        self._instant = np.einsum("bc,qcmn->bqmn", grid.branches.of_channels, channels)
        self._crosstalk = BareCrosstalk(self, grid, grid.crosstalk)

    @property
    def is_retarded(self) -> bool:
        return self._exchange is not None

    def instant(self, branch: int) -> NDArray:
        """The own part that no phonon carries: (q, M, M)."""
        return self._instant[branch]

    def retarded(self, branch: int, j: int) -> NDArray:
        """The rest of it, at one transfer."""
        found = np.zeros_like(self._instant[branch])
        if exchange := self._exchange:
            weight = sum(
                self._grid.branches.of_channels[branch, c] * sign for c, sign in exchange.signs.items()
            )
            parts = np.tensordot(weight * self._shares[j], exchange.parts, 1)
            found[:, exchange.carriers[:, None], exchange.carriers] = parts
        return found

    def own(self, branch: int, j: int) -> NDArray:
        return self.instant(branch) + self.retarded(branch, j)

    def on(self, ladder: Ladder) -> "BareLadder":
        own = [self.own(branch, ladder.j) for branch in self._grid.branches.having(ladder.pairing)]
        return BareLadder(own, self._crosstalk.sources(ladder), self._grid.crosstalk, ladder.pairing)

    def in_sigma(self, branch: int, matrices: NDArray, momenta: slice) -> NDArray:
        """The combination of a branch's matrices that a line closes. Exchanging legs 3 and 4 reverses m'."""
        grid, bonds = self._grid, self._grid.bonds
        found = grid.branches.in_sigma[branch] * matrices
        if branch == 0 and grid.branches.exchanged_in_sigma:
            waves = grid.torus.mesh.waves(grid.group.irreducible[momenta], -bonds.cells)[:, None, None, None]
            found += grid.branches.exchanged_in_sigma * waves * matrices[:, :, :, ::-1, grid.reversed_bonds]
        return found

    def retarded_in_sigma(self, ladder: Ladder) -> NDArray | float:
        """The phonons' Fock term is this, closed by a line: (q, 1, M, M)."""
        if not self._exchange or ladder.pairing:
            return 0.0
        branches = self._grid.branches
        parts = [branches.in_sigma[each] * self.retarded(each, ladder.j) for each in branches.having(False)]
        return np.sum(parts, axis=0)[:, None]

    def mean_field(self, green: Green) -> NDArray:
        """Hartree's term, and Fock's of all that is not retarded: (cells, n, n)."""
        grid, bonds, every = self._grid, self._grid.bonds, slice(None)
        fock = []
        for pairing in (True, False):
            branches = grid.branches.having(pairing)
            parts = [self.in_sigma(each, self._instant[each][:, None, :, None], every) for each in branches]
            vertex, line = np.sum(parts, axis=0)[:, :, :, 0], green.density[..., None]
            fock.append(grid.lines.closed(vertex, line, np.ones((1, 1), complex), pairing)[..., 0])
        density = green.density[grid.torus.fine.index(bonds.cells), bonds.start, bonds.end]
        hartree = on_torus(grid.torus.mesh, *bonds.as_hoppings(-self.own(-1, 0)[0] @ density))
        return grid.between_orbitals.averaged(np.sum(fock, axis=0)) + hartree


class BareLadder(NamedTuple):
    """An operator in the branches of one ladder."""

    own: list[NDArray]  # (q, M, M)
    sources: Sources
    crosstalk: Crosstalk
    pairing: bool

    def whole(self, momenta: slice) -> list[NDArray]:
        """(q, bins, M, bins, M). Without phonons there is one bin."""
        others = self.crosstalk.matrices(self.sources, self.pairing, momenta)
        return [own[momenta, None, :, None] + each for own, each in zip(self.own, others)]

    def at_high_frequencies(self) -> list[NDArray]:
        """`whole` between the first bins: (q, M, M)."""
        first = {route: values[:, :1].copy() for route, values in self.sources.items()}
        return [each[:, 0, :, 0] for each in self._replace(sources=first).whole(slice(None))]


class BareCrosstalk:
    """What the other two channels see of an operator's terms."""

    def __init__(self, bare: Bare, grid: Discretisation, crosstalk: Crosstalk) -> None:
        self._crosstalk, self._frequencies = crosstalk, grid.frequencies
        branches, bins = range(len(grid.branches)), grid.frequencies.bins
        self._instant = crosstalk.constant(
            crosstalk.channels([self._kept(b, bare.instant(b)) for b in branches])
        )
        self._retarded = None
        if bare.is_retarded:
            kept = [[self._kept(b, bare.retarded(b, j)) for j in range(len(bins))] for b in branches]
            self._retarded = crosstalk.channels(
                [np.concatenate(each).repeat(bins**2, axis=0) for each in kept]
            )

    def sources(self, ladder: Ladder) -> Sources:
        """Without phonons they have a single bin."""
        if self._retarded is None:
            return self._instant
        retarded = self._crosstalk.in_bins(self._retarded, self._frequencies, *ladder)
        return {route: values + self._instant[route] for route, values in retarded.items()}

    def _kept(self, branch: int, matrices: NDArray) -> NDArray:
        """The kept elements (1, kept) of matrices (q, M, M)."""
        elements = self._crosstalk.elements(branch)
        found = np.zeros((len(elements), 1), complex)
        elements.collect(in_bins(np.ascontiguousarray(matrices), 1), slice(None), found)
        return found.T
