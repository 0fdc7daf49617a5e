"""Whether an operation, or time reversal, is a symmetry."""

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model
from frgcore.model.symmetry.operation import Operation

EXACT = 1e-13  # of the largest hopping: a symmetry that holds to this holds up to rounding
_EIGENVALUE_NOISE = 1e-11  # of the largest energy
_SETS_OF_STATES = 3
_SPARE_TERMS = 8  # added to the number of cells, so that a model with few has room for rounding


def spin_independent(model: Model) -> bool:
    """Whether the model has SU(2) symmetry, even if it is written with spin."""
    if not model.spinful:
        return True
    terms, phonons = model.four_legs, model.phonons
    if phonons and not phonons.exchanges_like(phonons.of_spin_up().with_spin()):
        return False
    return hops_without_spin(model) and (not terms or terms.equals(terms.opposite_spins().with_spin()))


def hops_without_spin(model: Model) -> bool:
    """Whether the hoppings of a spinful model are the same for both spins, and turn none."""
    rest = model.hoppings - np.kron(model.hoppings[:, ::2, ::2], np.eye(2))
    return bool(abs(rest).max() <= EXACT * abs(model.hoppings).max())


def fourier(cells: NDArray, terms: NDArray, k: NDArray) -> NDArray:
    """Σ_R terms[R] exp(2πi k·R), for cells (R, d), terms (R, n, n) and reduced k (..., d): (..., n, n)."""
    return np.tensordot(np.exp(2j * np.pi * (k @ cells.T)), terms, 1)


class Invariance:
    """The test of a model's operations.

    The hoppings are tested at three random momenta `k` (3, d), where they sum to `h` (3, orbitals, orbitals).
    The interaction is tested by ⟨1 2|V|3 4⟩ between random states with those momenta and k1 + k2 − k3.
    `tolerance` is relative to the largest hopping, and to the summed interaction.
    """

    def __init__(self, model: Model, tolerance: float) -> None:
        random = np.random.default_rng(0)
        self.model, self.tolerance = model, tolerance
        self.k = random.random((3, model.dimension)) - 0.5
        self.h = fourier(model.cells, model.hoppings, self.k)
        # The errors of the hoppings add up in H(k) like a random walk.
        self._limit = tolerance * abs(model.hoppings).max() * np.sqrt(len(model.cells) + _SPARE_TERMS)

        self._legs = np.vstack([self.k, self.k[0] + self.k[1] - self.k[2]])
        self._states = np.exp(2j * np.pi * random.random((4, model.orbitals, _SETS_OF_STATES)))
        self._amplitudes = self._scatter(self._legs, self._states)
        self._strength = model.spins**2 * model.interaction.strength.sum()

    def keeps_the_bands(self, image: NDArray) -> bool:
        """A quick test that needs no unitary. `image` is as in `holds`."""
        before, after = np.linalg.eigvalsh([self.h, image])
        return bool(abs(after - before).max() <= 2 * self._limit + _EIGENVALUE_NOISE * abs(before).max())

    def holds(self, operation: Operation, image: NDArray) -> bool:
        """`image` is H(k'), the sum of the hoppings at the images of `k`."""
        matrices = operation.matrix(self._legs)
        if not self._keeps_the_hoppings(operation, matrices[: len(self.k)], image):
            return False
        return self._keeps_the_interaction(operation.momentum(self._legs), matrices @ self._states)

    def _keeps_the_hoppings(self, operation: Operation, matrices: NDArray, image: NDArray) -> bool:
        """H(k') = W H(k) W†, for the `matrices` W at each of `k`."""
        if operation.monomial:  # indexing spares large cells the matrix products
            target = abs(operation.unitary).argmax(axis=0)
            phases = matrices.sum(axis=1)
            error = image[:, target[:, None], target] - phases[:, :, None] * self.h * phases[:, None].conj()
        else:
            error = image - matrices @ self.h @ matrices.conj().mT
        return bool(abs(error).max() <= self._limit)

    def _keeps_the_interaction(self, k: NDArray, states: NDArray) -> bool:
        """Whether the images of the random states, with momenta `k`, scatter as those do."""
        moved = self._scatter(k, states)
        if not abs(moved - self._amplitudes).max() <= self.tolerance * self._strength:
            return False
        if phonons := self.model.phonons:
            change = phonons.between(k, states) - phonons.between(self._legs, self._states)
            if not abs(change).max() <= self.tolerance * phonons.summed_strength:
                return False
        # These terms start in other channels than the two-centre ones, so each set must be kept by itself.
        if terms := self.model.four_legs:
            change = terms.between(k, states) - terms.between(self._legs, self._states)
            return bool(abs(change).max() <= self.tolerance * abs(terms.values).sum())
        return True

    def _scatter(self, k: NDArray, states: NDArray) -> NDArray:
        """The two-centre vertex between a few sets of four states (leg, orbital, set) of momenta k."""
        states = states.reshape(4, self.model.sites, self.model.spins, -1)
        direct = self._direct(k, states)
        if not self.model.spin.antisymmetric:
            return direct
        crossed = [0, 1, 3, 2]
        return direct - self._direct(k[crossed], states[crossed])

    def _direct(self, k: NDArray, states: NDArray) -> NDArray:
        """Σ_ij left_i X_ij(q) right_j over the three parts X, for states (leg, site, spin, set): (set,).

        Each part depends on the momentum q of its own channel, and pairs the legs on a site as that does.
        """
        terms = self.model.interaction
        one, two = states[:2].conj()
        three, four = states[2:]
        total = np.zeros(states.shape[-1], dtype=complex)
        for term, q, left, right in (
            (terms.density, k[0] - k[2], (one * three).sum(1), (two * four).sum(1)),
            (terms.exchange, k[0] - k[3], one[:, :, None] * four[:, None], three[:, :, None] * two[:, None]),
            (terms.pair, k[0] + k[1], one[:, :, None] * two[:, None], three[:, :, None] * four[:, None]),
        ):
            if term.any():
                products = left * np.tensordot(fourier(terms.cells, term, q), right, 1)
                total += products.reshape(-1, len(total)).sum(axis=0)
        return total


def flips_spins_with_time(model: Model) -> bool:
    """Whether conjugation keeps the model, together with a flip of the spin where that is an index."""
    flip = _spin_flip(model)
    error = abs(flip @ model.hoppings.conj() @ flip.T - model.hoppings).max()
    return bool(error <= EXACT * abs(model.hoppings).max()) and model.interaction_keeps(flip)


def time_reversal(model: Model) -> NDArray | None:
    """A real U with U t(R)* Uᵀ = t(R) that keeps the interaction, if one of the two usual kinds does."""
    if model.is_real:
        return np.eye(model.orbitals)
    return _spin_flip(model) if flips_spins_with_time(model) else None


def _spin_flip(model: Model) -> NDArray:
    return np.kron(np.eye(model.sites), model.spin.flip)
