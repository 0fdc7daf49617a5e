"""The parquet equations, with the bare interaction V as the fully irreducible vertex.

In each branch, at each q and Ω, with matrices over (bin, bond) and the loop L of two dressed lines:

    Γ = V + the other channels' reducible parts        the irreducible vertex
    F = Γ (1 + L Γ)⁻¹,     Φ = F − Γ                    the whole vertex, and its reducible part

Σ follows from the equation of motion. Each channel's part of F enters it in that channel's own basis, where
nothing of it is lost:

    Σ = Hartree + Fock − Σ_branches ½ [V L (V_own + Φ) + (V_own + Φ) L V], closed by a line

Either of the two orders would do. With both, each transfer gives the adjoint of what its negative gives.

A `coupling` s < 1 multiplies every loop, and the closing line once more. That is the interaction cutoff, with
the mean field in the bare propagator: it leads from Hartree-Fock theory at s = 0 to the whole solution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.parallel import world
from frgcore.solvers.dynamic.bare import Bare
from frgcore.solvers.dynamic.discretisation import Discretisation, Ladder, Unknowns
from frgcore.solvers.dynamic.ladders import (
    Batch,
    as_matrices,
    before_closing,
    bethe_salpeter,
    eigenvalues_between,
    in_bins,
    susceptibilities,
)
from frgcore.solvers.dynamic.torus import Green


class Recipe(NamedTuple):
    """How a sweep gets each Φ, and what it does beside the equations."""

    reducible: Callable[[Batch], NDArray] = bethe_salpeter
    watch: Callable[[Batch, NDArray], None] | None = None  # is shown each batch of this rank, with its Φ
    others: Sequence[Bare] = ()  # further operators, whose self-energies are wanted


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the equations make of a guess."""

    unknowns: Unknowns
    green: Green  # of the guess
    chi: NDArray  # static, with the coupling: (branches, q, M, M)
    bare_chi: NDArray  # the same of two dressed lines alone
    others: list[NDArray]  # the self-energy of each further operator

    @cached_property
    def eigenvalues(self) -> NDArray:
        """For each branch and q."""
        return eigenvalues_between(self.chi, self.bare_chi)

    @property
    def largest_eigenvalue(self) -> float:
        """Infinite if the sweep has broken down."""
        is_finite = np.isfinite(self.chi).all() and np.isfinite(self.unknowns.sigma).all()
        return float(self.eigenvalues.max()) if is_finite else np.inf


class Equations:
    """The `filling` is kept if it is given, and else the model's μ."""

    def __init__(self, grid: Discretisation, filling: float | None, subtracts_mean_field: bool) -> None:
        self.grid, self.bare, self.filling = grid, Bare(grid, grid.model), filling
        self.mu = grid.model.mu  # the last that was found, from which the next search starts
        self.sweeps = 0  # so far
        self.lowest_frequency = np.pi * grid.torus.lehmann.temperature
        self.in_bands = grid.nothing().sigma  # the mean field that the bands hold already
        if subtracts_mean_field:
            self.in_bands[..., -1] = self.bare.mean_field(self.green(self.in_bands))

    def green(self, sigma: NDArray) -> Green:
        green = self.grid.torus.green(sigma, self.mu, self.filling)
        self.mu = green.mu
        return green

    def mean_field(self, sigma: NDArray) -> NDArray:
        """Σ of Hartree-Fock theory, without the phonons' Fock term."""
        found = -self.in_bands
        found[..., -1] += self.bare.mean_field(self.green(sigma))
        return found

    def sweep(self, guess: Unknowns, coupling: float, recipe: Recipe | None = None) -> Sweep:
        """The right-hand sides. Collective."""
        grid, green, recipe = self.grid, self.green(guess.sigma), recipe or Recipe()
        operators = [self.bare, *recipe.others]
        self.sweeps += 1
        sweeper = _Sweeper(grid, operators, green, grid.crosstalk.channels(guess.vertex), coupling, recipe)
        halves = np.zeros((len(operators), *guess.sigma.shape[:-1], len(grid.torus.lehmann)), complex)
        for half in world().each(sweeper.climb, grid.own_ladders):
            halves += half
        for shared in (halves, sweeper.static, *sweeper.vertex):
            world().sum(shared)
        sigma, *further = (self._self_energy(each, half, green) for each, half in zip(operators, halves))
        chi, bare_chi = (sweeper.static + sweeper.static.conj().mT) / 2
        return Sweep(Unknowns(sigma - self.in_bands, sweeper.vertex), green, chi, bare_chi, further)

    def static(self, guess: Unknowns, coupling: float, branch: int, row: int) -> Batch:
        """The ladder at Ω = 0 and one irreducible momentum, as a sweep would meet it."""
        grid, ladder, momenta = self.grid, Ladder(branch == 0, 0), slice(row, row + 1)
        which = grid.branches.having(ladder.pairing).index(branch)
        loop = grid.lines.loop(self.green(guess.sigma).values, grid.frequencies.loop_terms[0], ladder.pairing)
        sources = grid.crosstalk.in_bins(grid.crosstalk.channels(guess.vertex), grid.frequencies, *ladder)
        irreducible = grid.crosstalk.matrices(sources, ladder.pairing, momenta)[which]
        irreducible += self.bare.on(ladder).whole(momenta)[which]
        return Batch(
            ladder, branch, momenta, coupling * loop[momenta], as_matrices(irreducible), grid.sectors
        )

    def _self_energy(self, operator: Bare, half: NDArray, green: Green) -> NDArray:
        """Negative transfers give the adjoint, at −ν, of the `half` that the others give."""
        torus = self.grid.torus
        half = self.grid.between_orbitals.averaged(half)
        constant = operator.mean_field(green)[..., None]
        constant = (constant + torus.adjoint(constant)) / 2
        return np.concatenate([half + torus.lehmann.flipped(torus.adjoint(half)), constant], axis=-1)


class _Sweeper:
    """Each ladder adds its part to `vertex`, and the static one to `static`: χ and the bare χ."""

    def __init__(
        self,
        grid: Discretisation,
        operators: list[Bare],
        green: Green,
        channels: list[NDArray],
        coupling: float,
        recipe: Recipe,
    ) -> None:
        self._grid, self._operators, self._green, self._channels = grid, operators, green.values, channels
        self._coupling, self._recipe = coupling, recipe
        self.vertex = grid.nothing().vertex
        self.static = np.zeros((2, len(grid.branches), len(grid.momenta), *(len(grid.bonds),) * 2), complex)

    def climb(self, ladder: Ladder) -> NDArray:
        """Returns what the ladder gives to each operator's Σ at the nodes."""
        grid, (pairing, j), bins = self._grid, ladder, self._grid.frequencies.bins[ladder.j]
        crosstalk, branches = grid.crosstalk, grid.branches.having(pairing)
        loop = self._coupling * grid.lines.loop(self._green, grid.frequencies.loop_terms[j], pairing)
        reducible_parts = crosstalk.in_bins(self._channels, grid.frequencies, *ladder)
        operators = [each.on(ladder) for each in self._operators]
        closing = np.zeros((len(operators), *loop.shape), complex)
        kept = np.zeros((len(branches), len(crosstalk.elements(branches[0])), bins**2), complex)
        for momenta in grid.batches(j):
            bare = [each.whole(momenta) for each in operators]
            for n, irreducible in enumerate(crosstalk.matrices(reducible_parts, pairing, momenta)):
                irreducible += bare[0][n]
                batch = Batch(
                    ladder, branches[n], momenta, loop[momenta], as_matrices(irreducible), grid.sectors
                )
                phi = self._recipe.reducible(batch)
                crosstalk.elements(batch.branch).collect(in_bins(phi, bins), momenta, kept[n])
                for total, each in zip(closing, bare):
                    total[momenta] -= self._closing(batch, each[n], operators[0].own[n][momenta], phi)
                if j == 0:
                    self.static[:, batch.branch, momenta] = susceptibilities(batch, phi)
                if self._recipe.watch:
                    self._recipe.watch(batch, phi)
        for branch, values in zip(branches, kept):
            self.vertex[branch][grid.frequencies.part(j)] = values.T
        vertices = (total + each.retarded_in_sigma(ladder) for total, each in zip(closing, self._operators))
        weights = grid.frequencies.closings[j]
        return np.array([grid.lines.closed(each, self._green, weights, pairing) for each in vertices])

    def _closing(self, batch: Batch, bare: NDArray, own: NDArray, phi: NDArray) -> NDArray:
        """½ [V L (own + Φ) + (own + Φ) L V], with the factors of the closing line."""
        bare = self._operators[0].in_sigma(batch.branch, bare, batch.momenta)
        first = before_closing(bare, batch.loop, own, phi)
        second = before_closing(bare.transpose(0, 3, 4, 1, 2), batch.loop.mT, own.mT, phi.mT).mT
        return self._coupling * (first + second) / 2
