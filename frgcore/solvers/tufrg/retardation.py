"""Phonons in the static flow.

All outer frequencies are 0. So a phonon along the chain of the channel D carries ν = 0, and one across the
ladder of another channel carries that of the loop, ν = Λ. The channel Φ_D holds Π(0) from the start, like any
bare interaction, and the other two see it with

    δΠ(Λ) = Π(Λ) − Π(0) = −Σ_j Π_j Λ² / (Λ² + ω_j²)

Far above ω_j that takes the phonon out again, and far below it vanishes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.model.model import Model
from frgcore.solvers.interaction import PhononExchange
from frgcore.solvers.tufrg.packing import Packing


def _weights(model: Model, scale: float) -> NDArray:
    """Of each Π_j in δΠ. The scale may be 0 or infinite."""
    assert model.phonons
    return np.asarray(1 / (1 + (scale / model.phonons.frequencies) ** 2) - 1)


class Retardation:
    """δΠ as packed rows at the reduced momenta `q`."""

    def __init__(self, model: Model, packing: Packing, q: NDArray) -> None:
        self._model, self._shape = model, (len(q), packing.width)
        exchange = PhononExchange.of(model, packing.bonds, q)
        carrier = np.full(len(packing.bonds), -1)
        carrier[exchange.carriers] = np.arange(len(exchange.carriers))
        places, values = [], []
        for channel in exchange.signs.keys() & packing.held:
            columns = packing.blocks[channel].columns
            left, right = carrier[columns.left], carrier[columns.right]
            (inside,) = np.nonzero((left >= 0) & (right >= 0))
            places.append(packing.spans[channel].start + inside)
            values.append(exchange.signs[channel] * exchange.parts[:, :, left[inside], right[inside]])
        self._places, self._values = np.concatenate(places), np.concatenate(values, axis=2)

    def weights(self, scale: float) -> NDArray:
        """Of the `parts` in δΠ."""
        return _weights(self._model, scale)

    def parts(self) -> Iterator[NDArray]:
        """Each Π_j, shaped like a state."""
        for values in self._values:
            rows = np.zeros(self._shape, complex)
            rows[:, self._places] = values
            yield rows

    def added(self, state: NDArray, scale: float) -> NDArray:
        """A copy of the state with δΠ."""
        seen = state.copy()
        seen[:, self._places] += np.tensordot(self.weights(scale), self._values, 1)
        return seen


@dataclass(frozen=True)
class Retarded:
    """δΠ of a model at the `scale` at which its flow has ended."""

    model: Model
    scale: float

    def added(self, phi: NDArray, bonds: Bonds, q: NDArray) -> NDArray:
        """A copy of Φ[q, channel, m, m'] with δΠ."""
        seen = phi.astype(complex)
        PhononExchange.of(self.model, bonds, q).add_to(seen, _weights(self.model, self.scale))
        return seen if np.iscomplexobj(phi) else seen.real
