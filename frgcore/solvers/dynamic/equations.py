"""The parquet equations, with the bare interaction V as the fully irreducible vertex.

In each branch, at each q and Ω, with matrices over (bin, bond) and the loop L of two dressed lines:

    Γ = V + the other channels' reducible parts        the irreducible vertex
    F = Γ (1 + L Γ)⁻¹,     Φ = F − Γ                    the whole vertex, and its reducible part
    χ = ±(L − L F L), summed over the bins              + for pairs

Σ follows from the equation of motion. Each channel's part of F enters it in that channel's own basis, where
nothing of it is lost:

    Σ = Hartree + Fock − Σ_branches V L (V_own + Φ), closed by a line

A `coupling` s < 1 multiplies every loop, and the closing line once more. That is the interaction cutoff, with
the mean field in the bare propagator: it leads from Hartree-Fock theory at s = 0 to the whole solution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.parallel import world
from frgcore.solvers.dynamic.bare import Bare
from frgcore.solvers.dynamic.discretisation import Discretisation, Ladder, Unknowns
from frgcore.solvers.dynamic.torus import Green

_EMPTY = 1e-5  # of the largest eigenvalue of a bare χ: fields with less do not fluctuate
_SUPPRESSED = 0.25  # a field whose χ is less than this share of the bare one is far from any pole


class Batch(NamedTuple):
    """One branch of a ladder at some irreducible momenta."""

    ladder: Ladder
    branch: int
    momenta: slice
    loop: NDArray  # with the coupling: (q, bins, M, M)
    irreducible: NDArray  # Γ: (q, bins, M, bins, M)


# Gives the reducible part Φ.
Reducible = Callable[[Batch], NDArray]


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the equations make of a guess."""

    unknowns: Unknowns
    green: Green  # of the guess
    chi: NDArray  # static, with the coupling: (branches, q, M, M)
    bare_chi: NDArray  # the same of two dressed lines alone
    others: list[NDArray]  # the self-energy of each further operator

    @property
    def eigenvalues(self) -> NDArray:
        """The largest λ in χ = χ_bare / (1 − λ), for each branch and q. At 1 lies a pole."""
        return leading_fields(self.chi, self.bare_chi)[0]


def leading_fields(chi: NDArray, bare_chi: NDArray) -> tuple[NDArray, NDArray]:
    """For stacks of static matrices: the largest λ, and all λ with the fields in which they are diagonal."""
    values, vectors = np.linalg.eigh(bare_chi)
    fluctuates = values > _EMPTY * values.max()
    whitening = vectors * (fluctuates / np.sqrt(np.where(fluctuates, values, 1)))[..., None, :]
    enhancements = np.linalg.eigvalsh(whitening.conj().mT @ chi @ whitening)
    enhancements = np.where(abs(enhancements) > _SUPPRESSED, enhancements, _SUPPRESSED)
    return (1 - 1 / enhancements).max(axis=-1), enhancements


def bethe_salpeter(batch: Batch) -> NDArray:
    """The ladder summed to all orders."""
    gamma = as_matrices(batch.irreducible)
    denominator = as_matrices(after_loop(batch.loop, batch.irreducible))
    denominator.reshape(len(gamma), -1)[:, :: gamma.shape[1] + 1] += 1
    whole = np.linalg.solve(denominator.mT, gamma.mT).mT
    return np.subtract(whole, gamma, order="C").reshape(batch.irreducible.shape)


class Equations:
    """`filling` is kept if it is given, and else μ. `counted` is a mean field that the bands hold already."""

    def __init__(self, grid: Discretisation, filling: float | None, subtracts_mean_field: bool) -> None:
        self.grid, self.bare, self.filling = grid, Bare.of(grid), filling
        self.mu = grid.model.mu  # the last that was found, from which the next search starts
        self._counted: NDArray | float = 0.0
        if subtracts_mean_field:
            self._counted = self.bare.mean_field(self.green(grid.nothing().sigma))

    def green(self, sigma: NDArray) -> Green:
        green = self.grid.torus.green(sigma, self.mu, self.filling)
        self.mu = green.mu
        return green

    def sweep(
        self,
        guess: Unknowns,
        coupling: float,
        reducible: Reducible = bethe_salpeter,
        others: Sequence[Bare] = (),
        watch: Callable[[Batch, NDArray], None] | None = None,
    ) -> Sweep:
        """The right-hand sides. `watch` is shown each batch of this rank with its Φ. Collective."""
        grid, operators = self.grid, [self.bare, *others]
        green, channels = self.green(guess.sigma), grid.crosstalk.channels(guess.vertex)
        vertex = grid.nothing().vertex
        static = np.zeros((2, len(grid.branches), len(grid.momenta), len(grid.bonds), len(grid.bonds)), complex)

        def climb(ladder: Ladder) -> NDArray:
            j, part = ladder.j, grid.frequencies.part(ladder.j)
            loop = coupling * grid.lines.loop(green.values, grid.frequencies.loop_terms[j], ladder.pairing)
            sources = grid.crosstalk.in_bins(channels, grid.frequencies, *ladder)
            wholes = [each.whole(ladder) for each in operators]
            closing = np.zeros((len(operators), *loop.shape), complex)
            for branch in grid.branches.having(ladder.pairing):
                own = self.bare.own(branch, j)
                for momenta in grid.batches(j):
                    bares = [whole(branch, momenta) for whole in wholes]
                    batch = Batch(ladder, branch, momenta, loop[momenta], in_all_bins(bares[0], loop.shape[1]))
                    grid.crosstalk.add(sources, branch, momenta, batch.irreducible)
                    phi = reducible(batch)
                    grid.crosstalk.elements(branch).collect(phi, momenta, vertex[branch][part])
                    for total, bare in zip(closing, bares):
                        weighted = self.bare.in_sigma(branch, bare, momenta)
                        total[momenta] -= coupling * _before_closing(weighted, batch.loop, own[momenta], phi)
                    if j == 0:
                        static[:, branch, momenta] = susceptibilities(batch, phi)
                    if watch:
                        watch(batch, phi)
            weights = grid.frequencies.closings[j]
            vertices = (total + each.retarded_in_sigma(ladder) for total, each in zip(closing, operators))
            return np.array([grid.lines.closed(each, green.values, weights, ladder.pairing) for each in vertices])

        halves = np.zeros((len(operators), *guess.sigma.shape[:-1], len(grid.torus.lehmann)), complex)
        for half in world().each(climb, grid.own_ladders):
            halves += half
        for shared in (halves, static, *vertex):
            world().sum(shared)
        sigma, *further = (self._self_energy(each, half, green) for each, half in zip(operators, halves))
        sigma[..., -1] -= self._counted
        static = (static + static.conj().mT) / 2
        return Sweep(Unknowns(sigma, vertex), green, *static, further)

    def mean_field(self, sigma: NDArray) -> NDArray:
        """Σ of Hartree-Fock theory, without the phonons' Fock term."""
        found = np.zeros_like(sigma)
        found[..., -1] = self.bare.mean_field(self.green(sigma)) - self._counted
        return found

    def _self_energy(self, operator: Bare, half: NDArray, green: Green) -> NDArray:
        """Negative transfers give the adjoint, at −ν, of the `half` that the others give."""
        torus = self.grid.torus
        half = self.grid.between_orbitals.averaged(half)
        constant = operator.mean_field(green)[..., None]
        constant = (constant + torus.adjoint(constant)) / 2
        return np.concatenate([half + torus.lehmann.flipped(torus.adjoint(half)), constant], axis=-1)


def as_matrices(vertex: NDArray) -> NDArray:
    points, bins, bonds = vertex.shape[:3]
    return vertex.reshape(points, bins * bonds, bins * bonds)


def in_all_bins(vertex: NDArray, bins: int) -> NDArray:
    """A copy, of one that may have a single bin."""
    points, _, bonds = vertex.shape[:3]
    return np.broadcast_to(vertex, (points, bins, bonds, bins, bonds)).copy()


def after_loop(loop: NDArray, vertex: NDArray) -> NDArray:
    """L X. The loop is diagonal in the bins."""
    if loop.shape[-1] == 1:
        return loop[..., None] * vertex
    return (loop @ vertex.reshape(*vertex.shape[:3], -1)).reshape(*loop.shape[:3], *vertex.shape[3:])


def susceptibilities(batch: Batch, phi: NDArray) -> tuple[NDArray, NDArray]:
    """χ between the bonds, and that of the two lines alone: (q, M, M)."""
    loop, sign = batch.loop, 1 if batch.ladder.pairing else -1
    points, bins, bonds, _ = loop.shape
    row, column = loop.swapaxes(1, 2).reshape(points, bonds, -1), loop.reshape(points, -1, bonds)
    bare = loop.sum(axis=1)
    return sign * (bare - row @ as_matrices(batch.irreducible + phi) @ column), sign * bare


def _before_closing(bare: NDArray, loop: NDArray, own: NDArray, phi: NDArray) -> NDArray:
    """½ (V L X + X L V) with X = own + Φ, where both ends are in the same bin: (q, bins, M, M).

    Either order would do in the whole of Σ. With both, each transfer gives the adjoint of its negative.
    """
    points, bins, bonds, _ = loop.shape
    if bare.shape[1] == 1:  # V is the same in all bins, so the inner ones can be summed first
        row, column = loop.swapaxes(1, 2).reshape(points, bonds, -1), loop.reshape(points, -1, bonds)
        total, bare = loop.sum(axis=1), bare[:, :, :, 0]
        left = (row @ as_matrices(phi)).reshape(points, bonds, bins, bonds).swapaxes(1, 2) + (total @ own)[:, None]
        right = (as_matrices(phi) @ column).reshape(loop.shape) + (own @ total)[:, None]
        return (bare @ left + right @ bare) / 2
    both = phi + own[:, None, :, None]
    return (_diagonal_of_product(bare, after_loop(loop, both)) + _diagonal_of_product(both, after_loop(loop, bare))) / 2


def _diagonal_of_product(first: NDArray, second: NDArray) -> NDArray:
    points, bins, bonds = first.shape[:3]
    columns = second.reshape(points, bins * bonds, bins, bonds).swapaxes(1, 2)
    return first.reshape(points, bins, bonds, -1) @ np.ascontiguousarray(columns)
