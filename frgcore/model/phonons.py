"""Harmonic vibrations that couple linearly to the electrons, and the retarded interaction that they mediate.

An *oscillator* is a local mode, or the stretch of one spring. With coordinates x_s in which each has the
potential energy ½ x_s², the coupling is Σ x_s O_s, and the vibrations' squared frequencies are the
eigenvalues of a matrix K between the oscillators. Integrating them out gives

    Π(ν)(1,2,3,4) = −Σ_ss' O_s(1,3) [K / (ν² + K)]_ss' O_s'(2,4),        ν = ω1 − ω3

A local mode, ω b†b + g (b + b†) O, has K = ω² and O_s = g √(2/ω) O. Springs know only differences of
displacements, so the acoustic sum rule holds for K and for the coupling, and Π stays finite at q = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray

from frgcore.model.couplings import Couplings, home_index, row_codes
from frgcore.model.four_legs import FourLegs

_AT_REST = 1e-12  # of the largest ω²: such an eigenvalue of K is no vibration
_SLOWEST = 0.02  # of the highest frequency of springs: longer sound waves are retarded as if they had this
_NODES = 12  # frequencies between those two, among which a mode's own is interpolated to 2e-4
_BESIDE = 1e-4  # reduced: how far from a momentum with modes at rest their limit is taken
_GENERIC = np.array([0.371, 0.227, 0.139])  # a reduced momentum, or a direction, that no symmetry keeps
_NOISE = 1e-12  # relative
_SETS_OF_STATES = 3


@dataclass(frozen=True, eq=False)
class Phonons:
    """Entry n adds values[n] c†_a c_b to the O of `oscillator[n]` in cell 0. Each O is Hermitian.

    a and b are `orbitals[n]`, in `cells[n]`. An SU(2) model sums over the spin. A spring that couples to
    nothing has entries of value 0, which tell where it is. K(q) = Σ_R links[R] exp(2πi q·R).
    """

    oscillator: NDArray  # (entries,)
    cells: NDArray  # (entries, 2, d), integers
    orbitals: NDArray  # (entries, 2)
    values: NDArray  # (entries,), complex; the root of an energy
    link_cells: NDArray  # (R, d), in the order of `Couplings.dense`
    links: NDArray  # (R, oscillators, oscillators), real; an energy squared

    @property
    def count(self) -> int:
        """Of the oscillators in a cell."""
        return int(self.links.shape[1])

    @property
    def dimension(self) -> int:
        return int(self.link_cells.shape[1])

    def __add__(self, other: Self) -> Self:
        links = Couplings(self.dimension, self.count + other.count)
        for each, first in ((self, 0), (other, self.count)):
            cell, s, t = np.nonzero(each.links)
            links.add(each.link_cells[cell], first + s, first + t, each.links[cell, s, t])
        return type(self)(
            np.append(self.oscillator, self.count + other.oscillator),
            np.concatenate([self.cells, other.cells]),
            np.concatenate([self.orbitals, other.orbitals]),
            np.append(self.values, other.values),
            *links.dense(),
        )

    def where(self, chosen: NDArray) -> Self:
        """The same oscillators, with only these entries."""
        names = ("oscillator", "cells", "orbitals", "values")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    @cached_property
    def coupled(self) -> Self:
        return self.where(self.values != 0)

    def with_spin(self) -> Self:
        """Those of an SU(2) model in its spinful copy."""
        both = self.where(np.arange(len(self.values)).repeat(2))
        return replace(both, orbitals=2 * both.orbitals + np.tile([[0], [1]], (len(self.values), 1)))

    def of_spin_up(self) -> Self:
        """Those of a spinful model in its SU(2) form, if it has one."""
        kept = self.where((self.orbitals % 2 == 0).all(axis=1))
        return replace(kept, orbitals=kept.orbitals // 2)

    def exchanges_like(self, other: "Phonons", reversal: NDArray | None = None) -> bool:
        """Whether both give the same Π; with a `reversal`, after conjugation followed by that matrix."""
        random, d = np.random.default_rng(0), self.dimension
        size = 1 + max(self.orbitals.max(), other.orbitals.max(initial=0))
        k = random.random((3, d))
        k = np.vstack([k, k[0] + k[1] - k[2]])
        shape = (4, size if reversal is None else len(reversal), _SETS_OF_STATES)
        states = np.exp(2j * np.pi * random.random(shape))
        theirs = (
            other.between(k, states)
            if reversal is None
            else other.between(-k, reversal @ states.conj()).conj()
        )
        return bool(abs(self.between(k, states) - theirs).max() <= _NOISE * self.summed_strength)

    def between(self, k: NDArray, states: NDArray) -> NDArray:
        """⟨1 2|Π(ν)|3 4⟩ for sets of four states (leg, orbital, set) with reduced momenta k (leg, d).

        It is (ν, set), at enough frequencies to tell all modes apart.
        """
        operators = np.zeros((2, self.count, states.shape[-1]), complex)
        for operator, created, removed in zip(operators, (0, 1), (2, 3)):
            waves = np.exp(2j * np.pi * (self.cells[:, 1] @ k[removed] - self.cells[:, 0] @ k[created]))
            legs = states[created, self.orbitals[:, 0]].conj() * states[removed, self.orbitals[:, 1]]
            np.add.at(operator, self.oscillator, (self.values * waves)[:, None] * legs)
        squares = self.squared_frequencies(k[[0]] - k[2])[0]
        shifted = squares + self.frequencies[:, None, None] ** 2 * np.eye(self.count)
        return -np.einsum("sn,wsn->wn", operators[0], np.linalg.solve(shifted, squares @ operators[1]))

    def squared_frequencies(self, q: NDArray) -> NDArray:
        """K at reduced momenta (points, d): (points, oscillators, oscillators)."""
        return np.tensordot(np.exp(2j * np.pi * (q @ self.link_cells.T)), self.links, 1)

    def vibrations(self, q: NDArray) -> tuple[NDArray, NDArray]:
        """At one momentum, the frequencies of those that are not at rest, and their vectors as columns."""
        squares, modes = np.linalg.eigh(self.squared_frequencies(q[None])[0])
        vibrates = squares > _AT_REST * self._top**2
        return np.sqrt(squares[vibrates]), modes[:, vibrates]

    def dispersion(self, q: NDArray) -> NDArray:
        """The frequencies of all vibrations, ascending: (points, branches)."""
        branches = np.count_nonzero(~self._disperses) + self._sound_branches
        return np.sqrt(np.linalg.eigvalsh(self.squared_frequencies(q))[:, -branches:].clip(min=0))

    @cached_property
    def frequencies(self) -> NDArray:
        """The ω_j of `shares`: those of the local modes, and then nodes in the range of all others."""
        if not self._disperses.any():
            return self._local_frequencies
        return np.append(self._local_frequencies, self._top * _SLOWEST ** ((1 + chebpts1(_NODES)) / 2))

    @property
    def slowest(self) -> float:
        """The frequency below which nearly all of Π has set in. Long sound waves carry little of it."""
        return float(self._local_frequencies.min(initial=self._top / 2 or np.inf))

    def shares(self, q: NDArray, rotations: Callable[[], list[NDArray]]) -> NDArray:
        """The P_j in K / (ν² + K) = Σ_j P_j ω_j² / (ν² + ω_j²): (j, points, oscillators, oscillators).

        Where a branch comes to rest, as sound does at q = 0, they are the mean of their limits from the
        directions that the lattice's `rotations` make of one.
        """
        found = np.zeros((len(self.frequencies), len(q), self.count, self.count), complex)
        (local,), (others,) = np.nonzero(~self._disperses), np.nonzero(self._disperses)
        own = np.sqrt(self.links[home_index(self.link_cells), local, local])
        if len(local):
            found[abs(own[:, None] - self._local_frequencies).argmin(axis=1), :, local, local] = 1
        if len(others):
            shares, vibrating = self._of_springs(q)
            for point in np.flatnonzero(vibrating < self._sound_branches):
                beside = q[point] + _BESIDE * _GENERIC[: self.dimension] @ np.array(rotations())
                shares[:, point] = self._of_springs(beside)[0].mean(axis=1)
            found[-_NODES:, :, others[:, None], others] = shares
        return found

    def _of_springs(self, q: NDArray) -> tuple[NDArray, NDArray]:
        """Their part of `shares`, and how many branches vibrate at each momentum."""
        squares, modes = np.linalg.eigh(self._among_springs(q))
        vibrates = squares > _AT_REST * self._top**2
        # Lagrange's weights of the nodes, in a logarithm of ω that runs from −1 at the top to 1.
        places = np.log((squares / self._top**2).clip(min=_SLOWEST**2)) / np.log(_SLOWEST) - 1
        lagrange = chebvander(places, _NODES - 1) @ np.linalg.inv(chebvander(chebpts1(_NODES), _NODES - 1))
        weights = lagrange * vibrates[..., None]
        return (modes * np.moveaxis(weights, -1, 0)[:, :, None]) @ modes.conj().mT, vibrates.sum(axis=1)

    def _among_springs(self, q: NDArray) -> NDArray:
        return self.squared_frequencies(q)[:, self._disperses][:, :, self._disperses]

    @cached_property
    def _disperses(self) -> NDArray:
        """Whether each oscillator is linked to another, or to its own copies."""
        return np.count_nonzero(self.links, axis=(0, 2)) > 1

    @cached_property
    def _local_frequencies(self) -> NDArray:
        own = np.sort(np.sqrt(self.links[home_index(self.link_cells)].diagonal()[~self._disperses]))
        return own[np.diff(own, prepend=0) > _NOISE * own]

    @cached_property
    def _top(self) -> float:
        """A bound on the frequencies that disperse; 0 if none do."""
        return float(np.sqrt(abs(self.links).sum(axis=(0, 2))[self._disperses].max(initial=0)))

    @cached_property
    def _sound_branches(self) -> int:
        """How many vibrations the springs have at a generic momentum."""
        squares = np.linalg.eigvalsh(self._among_springs(_GENERIC[None, : self.dimension]))
        return int((squares > _AT_REST * self._top**2).sum())

    @property
    def summed_strength(self) -> float:
        """The scale of `between`."""
        return float((np.bincount(self.oscillator, abs(self.values)) ** 2).sum())

    def strength(self) -> float:
        """A bound on the elements of Π between two bonds, at any momentum."""
        bond = row_codes(np.column_stack([self.orbitals, self.cells[:, 1] - self.cells[:, 0]]))
        sizes = np.zeros((len(np.unique(bond)), self.count))
        np.add.at(sizes, (np.unique(bond, return_inverse=True)[1], self.oscillator), abs(self.values))
        return float((sizes**2).sum(axis=1).max())

    def outline(self) -> FourLegs:
        """The magnitudes of Π(0) within each oscillator, which tell how far it reaches."""
        own = self.coupled
        first, second = np.nonzero(own.oscillator[:, None] == own.oscillator)
        cells = np.stack([own.cells[first], own.cells[second]], axis=2).reshape(len(first), 4, self.dimension)
        orbitals = np.stack([own.orbitals[first], own.orbitals[second]], axis=2).reshape(-1, 4)
        return FourLegs(cells - cells[:, :1], orbitals, abs(own.values[first] * own.values[second]) + 0j)

    def legs_across_springs(self) -> NDArray:
        """Orbitals (terms, 4) of elements of Π that join every coupled spring to one of them."""
        ends = self.coupled.orbitals[self._disperses[self.coupled.oscillator]]
        return np.hstack([ends, np.broadcast_to(ends[:1], ends.shape)])

    def arrays(self) -> dict[str, NDArray]:
        """The fields, for a file or a hash."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
