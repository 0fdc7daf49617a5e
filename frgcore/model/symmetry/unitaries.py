"""Proposals for the unitary of a symmetry, from H(k') W = W H(k) at a few momenta.

W and k' are those of `Operation`. Whether a proposal is a symmetry is left to `Invariance`.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import Invariance, fourier
from frgcore.model.symmetry.isometries import nearest_unitary

MAX_ORBITALS = 40  # for a unitary that mixes orbitals, as is the next
_MAX_UNKNOWNS = 300
_PERMUTATIONS_TRIED = 8  # further ones are mostly equivalent to these
_BACKTRACKING_STEPS = 200  # for each site

# A proposal may be this much worse than the test allows, so that noise hides no symmetry.
_LOOSER, _LEAST_SLACK = 30, 1e-9
_ROUNDING = 1e-14
_NO_LINK = 1e-26  # of the largest |t|²

# Phases are nearly always multiples of π/12. Those this close to one, or within the noise, are made exact.
_PHASES_IN_HALF_A_TURN = 12
SAME_PHASE = 1e-12
_PHASE_NOISE = 100  # times the tolerance


class Candidate(NamedTuple):
    """All of an operation that the geometry gives."""

    k: NDArray  # (momenta, d): the images k' of the test's momenta
    image: NDArray  # (momenta, orbitals, orbitals): H(k')
    lands: NDArray  # (sites, sites): whether site i may go to site b
    cells: NDArray  # (sites, sites, d): the cell in which it then arrives
    spin: NDArray  # (spins, spins): the rotation of the spin


class Unitaries:
    """`monomial` and `general` yield pairs of the `shifts` and the `unitary` of an `Operation`."""

    def __init__(self, model: Model, test: Invariance) -> None:
        self.model, self.test = model, test
        self.slack = max(_LEAST_SLACK, _LOOSER * test.tolerance)
        self.weights = model.site_weights() / (abs(model.hoppings).max() ** 2 or 1)
        # Permutations and phases are read at the first of the test's momenta.
        self._blocks = self._by_site(test.h[0])
        self._links = self._links_at(test.k[0])
        self._tree = _spanning_tree((abs(self._blocks) ** 2).sum(axis=(2, 3)))

    def monomial(self, candidate: Candidate) -> Iterator[tuple[NDArray, NDArray]]:
        """A permutation of the sites with a phase on each, times the rotation of the spin."""
        k, image, lands, cells, spin = candidate
        waves = np.exp(-2j * np.pi * (cells @ k[0]))
        sites = np.arange(self.model.sites)
        for target in islice(self._permutations(lands, waves, self._links_at(k[0])), _PERMUTATIONS_TRIED):
            wanted = self._by_site(image[0])[target[:, None], target]
            phases = self._phases(spin @ self._blocks @ spin.conj().T, wanted, waves[sites, target])
            unitary = np.zeros((len(sites), len(sites)), dtype=complex)
            unitary[target, sites] = phases
            yield cells[sites, target].repeat(self.model.spins, axis=0), np.kron(unitary, spin)

    def general(self, candidate: Candidate) -> Iterator[tuple[NDArray, NDArray]]:
        """Matrices that mix the orbitals of an atom: a random guess, projected on the solutions."""
        size, spins = self.model.orbitals, self.model.spins
        # The unknowns are the elements unitary[b, a] between sites that land on each other.
        a, b = np.nonzero(np.kron(candidate.lands, np.ones((spins, spins))))
        if size > MAX_ORBITALS or not self.model.sites < len(a) <= _MAX_UNKNOWNS:
            return
        null = self._null_space(candidate, a, b)
        if not len(null):
            return
        random = np.random.default_rng(0).normal(size=(size, size))
        noise = max(_ROUNDING, self.test.tolerance / 10)
        for guess in (np.kron(random[::spins, ::spins], candidate.spin), random):
            solution = np.zeros((size, size), dtype=complex)
            solution[b, a] = null.conj().T @ (null @ guess[b, a])
            for nearby in (_real_times_spin(solution, candidate.spin), solution):
                unitary = without_noise(nearest_unitary(nearby), noise)
                sources, targets = np.arange(size) // spins, abs(unitary).argmax(axis=0) // spins
                yield candidate.cells[sources, targets], unitary

    @cached_property
    def time_reversal(self) -> NDArray | None:
        """T with H(−k) = T H(k)* T†, if it is a spin flip with a phase on each site."""
        flip = self.model.spin.flip
        image = fourier(self.model.cells, self.model.hoppings, -self.test.k[0])
        flipped = flip @ self._blocks.conj() @ flip.conj().T
        phases = self._phases(flipped, self._by_site(image), np.ones(self.model.sites))
        reversal = np.kron(np.diag(phases), flip)
        error = image - reversal @ self.test.h[0].conj() @ reversal.conj().T
        return reversal if abs(error).max() <= self.slack * abs(image).max() else None

    def _null_space(self, candidate: Candidate, a: NDArray, b: NDArray) -> NDArray:
        """Orthonormal rows whose conjugates solve H(k') W − W H(k) = 0 for unitary[b, a]."""
        size, spins = self.model.orbitals, self.model.spins
        shifts = candidate.cells[a // spins, b // spins]
        # W at each momentum, if one unknown is 1 and the others are 0.
        units = np.zeros((len(a), len(candidate.k), size, size), dtype=complex)
        units[np.arange(len(a)), :, b, a] = np.exp(-2j * np.pi * (shifts @ candidate.k.T))
        equations = (candidate.image @ units - units @ self.test.h).reshape(len(a), -1).T
        _, values, vectors = np.linalg.svd(equations, full_matrices=False)
        return vectors[values <= self.slack * abs(candidate.image).max()]

    def _permutations(self, lands: NDArray, waves: NDArray, moved_links: NDArray) -> Iterator[NDArray]:
        """Maps of the sites that keep the magnitudes of hoppings and interactions, by backtracking.

        Site i may go to b if moved_links[b, target[j]] = wave_i links[i, j] conj(wave_j) for all j ≤ i.
        """
        sites, limit = len(lands), self.slack * abs(moved_links).max()
        target, wave = np.zeros(sites, dtype=np.int64), np.zeros(sites, dtype=complex)
        stack = [(0, b) for b in np.flatnonzero(lands[0])[::-1]]
        for _ in range(_BACKTRACKING_STEPS * sites):
            if not stack:
                return
            i, b = stack.pop()
            target[i], wave[i] = b, waves[i, b]
            expected = wave[i] * self._links[i, : i + 1] * wave[: i + 1].conj()
            if b in target[:i] or abs(moved_links[b, target[: i + 1]] - expected).max() > limit:
                continue
            if i + 1 == sites:
                yield target.copy()
            else:
                stack += [(i + 1, b) for b in np.flatnonzero(lands[i + 1])[::-1]]

    def _phases(self, given: NDArray, wanted: NDArray, waves: NDArray) -> NDArray:
        """φ with wanted[i,j] = φ_i waves_i given[i,j] conj(φ_j waves_j) along the strongest hoppings."""
        phases = np.ones(len(waves), dtype=complex)
        for i, j in self._tree:
            overlap = np.vdot(wanted[i, j], given[i, j]) * phases[i] * waves[i] / waves[j]
            phases[j] = np.exp(1j * np.angle(overlap))
        steps = np.rint(np.angle(phases) * _PHASES_IN_HALF_A_TURN / np.pi)
        exact = without_noise(np.exp(1j * np.pi / _PHASES_IN_HALF_A_TURN * steps))
        if abs(exact - phases).max() < max(SAME_PHASE, _PHASE_NOISE * self.test.tolerance):
            return exact
        return phases

    def _by_site(self, matrix: NDArray) -> NDArray:
        """From (orbital, orbital) to (site, site, spin, spin)."""
        sites, spins = self.model.sites, self.model.spins
        return matrix.reshape(sites, spins, sites, spins).transpose(0, 2, 1, 3)

    def _links_at(self, k: NDArray) -> NDArray:
        """A matrix between sites that transforms like H(k), but knows neither phases nor spin."""
        terms = self.model.interaction
        # With irrational weights, one kind of term cannot make up for a difference in another.
        mixed = terms.density + np.e * terms.exchange + np.pi * abs(terms.pair)
        interaction = fourier(terms.cells, mixed, k) / (abs(mixed).max(initial=0) or 1)
        return fourier(self.model.cells, self.weights, k) + np.sqrt(2) * interaction


def _real_times_spin(unitary: NDArray, spin: NDArray) -> NDArray:
    """The nearest O ⊗ spin with a real O. Only these keep Hund's terms, and noise leads away from them."""
    sites = len(unitary) // len(spin)
    orbital = np.einsum("asbt,st->ab", unitary.reshape(sites, len(spin), sites, len(spin)), spin.conj())
    phase = np.exp(0.5j * np.angle((orbital**2).sum()))
    return np.kron((orbital / phase).real, spin)


def _spanning_tree(weights: NDArray) -> list[tuple[int, int]]:
    """The (parent, child) pairs of the heaviest spanning forest, parents first (Prim's algorithm)."""
    best, parent = np.zeros(len(weights)), np.zeros(len(weights), dtype=np.int64)
    outside, tree = np.ones(len(weights), dtype=bool), []
    floor = _NO_LINK * weights.max()
    for _ in range(len(weights)):
        child = int(np.where(outside, best, -1).argmax())
        if best[child] > floor:
            tree.append((int(parent[child]), child))
        outside[child] = False
        parent[weights[child] > best] = child
        best = np.maximum(best, weights[child])
    return tree


def without_noise(values: NDArray, below: float = _ROUNDING) -> NDArray:
    """With tiny real and imaginary parts set to zero."""
    real, imag = (np.where(abs(part) < below, 0, part) for part in (values.real, values.imag))
    return real + 1j * imag
