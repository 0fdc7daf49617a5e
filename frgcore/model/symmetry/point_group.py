"""The point group of a model, from its geometry, hoppings and interaction.

For each rotation of the lattice and each map of the sites we solve H(k') = W H(k) W† for the unitary:
first as a permutation with phases and one spin rotation, then, in small cells, as any matrix.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import EXACT, Invariance, fourier, hops_without_spin, spin_independent
from frgcore.model.symmetry.isometries import (
    embeddings,
    lattice_rotations,
    nearest_unitary,
    site_maps,
    spin_rotation,
)
from frgcore.model.symmetry.operation import Operation
from frgcore.model.symmetry.unitaries import MAX_ORBITALS, SAME_PHASE, Candidate, Unitaries, without_noise

_ORIGINS_TRIED = 8  # further ones are mostly equivalent to these


@lru_cache(maxsize=1)  # a flow and its analysis ask several times
def find_symmetry(model: Model, tolerance: float = EXACT) -> list[Operation]:
    """One operation for each lattice rotation that is a symmetry, the identity first.

    `tolerance` is relative to the largest hopping, and to the interaction.
    """
    d, n = model.dimension, model.orbitals
    identity = Operation(
        np.eye(d, dtype=np.int64), np.eye(3), np.zeros((n, d), dtype=np.int64), np.eye(n, dtype=complex)
    )
    if d == 0:
        return [identity]
    return [identity, *operations_among(model, lattice_rotations(model.lattice)[1:], tolerance)]


def operations_among(model: Model, rotations: list[NDArray], tolerance: float) -> list[Operation]:
    """An operation for each of these lattice rotations that is a symmetry."""
    searches = [_Search(model, tolerance, holds_spin=spin_independent(model))]
    if model.spinful and hops_without_spin(model) and not spin_independent(model):
        # An anisotropic exchange may leave more symmetry with the spins held fixed.
        searches.append(_Search(model, tolerance, holds_spin=True))
    return max((search.operations(rotations) for search in searches), key=len)


class _Search:
    """With `holds_spin`, the spins stay as they are while the lattice turns."""

    def __init__(self, model: Model, tolerance: float, holds_spin: bool) -> None:
        self.model, self.holds_spin = model, holds_spin
        self.test = Invariance(model, tolerance)
        self.unitaries = Unitaries(model, self.test)
        self.alike = self._alike_sites()

    def operations(self, rotations: list[NDArray]) -> list[Operation]:
        found = map(self._operation, rotations)
        return [operation for operation in found if operation is not None]

    def _operation(self, rotation: NDArray) -> Operation | None:
        k = self.test.k @ np.rint(np.linalg.inv(rotation))
        image = fourier(self.model.cells, self.model.hoppings, k)
        if not self._may_hold(image):
            return None
        for propose in (self.unitaries.monomial, self.unitaries.general):
            for cartesian, candidate in self._candidates(rotation, k, image):
                for shifts, unitary in propose(candidate):
                    operation = Operation(rotation, cartesian, shifts, unitary)
                    if self.test.holds(operation, image):
                        return self._commuting_with_time_reversal(operation)
        return None

    def _alike_sites(self) -> NDArray:
        """Whether the atoms of two sites have the same Σ|t|², which no basis of their orbitals changes."""
        sites = self.model.sites
        same_atom, _ = next(site_maps(self.model, np.eye(3), np.ones((sites, sites), dtype=bool)))
        weight = same_atom @ self.unitaries.weights.sum(axis=(0, 2))
        return abs(weight[:, None] - weight) <= self.unitaries.slack * weight.max()

    def _may_hold(self, image: NDArray) -> bool:
        """Whether H(k') has the norm and the bands of H(k). Most rotations that fail do so here, quickly."""
        after, before = np.linalg.norm([image, self.test.h], axis=(2, 3))
        if abs(after - before).max() > self.unitaries.slack * before.max():
            return False
        return self.model.orbitals > MAX_ORBITALS or self.test.keeps_the_bands(image)

    def _candidates(
        self, rotation: NDArray, k: NDArray, image: NDArray
    ) -> Iterator[tuple[NDArray, Candidate]]:
        """Each way for `rotation` to act on space, the sites and the spin, with its Cartesian matrix."""
        for linear in embeddings(self.model, rotation):
            cartesian = nearest_unitary(linear)
            for lands, cells in islice(site_maps(self.model, linear, self.alike), _ORIGINS_TRIED):
                for spin in self._spin_rotations(cartesian):
                    yield cartesian, Candidate(k, image, lands, cells, spin)

    def _spin_rotations(self, cartesian: NDArray) -> list[NDArray]:
        """Spin turns with the lattice, unless it need not: without spin dependence, or in a Zeeman field."""
        if self.holds_spin:
            return [np.eye(self.model.spins)]
        turned = without_noise(spin_rotation(cartesian))
        return [np.eye(2), turned] if self.unitaries.time_reversal is None else [turned]

    def _commuting_with_time_reversal(self, operation: Operation) -> Operation:
        """Fix the free phase of the unitary, which pairs feel, so that the s-wave pair is invariant."""
        if not self.model.hoppings.imag.any() or self.unitaries.time_reversal is None:
            return operation
        pair = self.unitaries.time_reversal
        phase = np.angle(np.vdot(pair, operation.unitary @ pair @ operation.unitary.T))
        if abs(phase) < SAME_PHASE:
            return operation
        return replace(operation, unitary=without_noise(operation.unitary * np.exp(-0.5j * phase)))
