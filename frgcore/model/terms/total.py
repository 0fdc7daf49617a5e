"""The interaction of a model while terms are being added to it."""

from collections.abc import Mapping
from dataclasses import replace

from numpy.typing import ArrayLike, NDArray

from frgcore.config.expression import evaluate
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings
from frgcore.model.four_legs import FourLegs
from frgcore.model.frame import Frame, Pairs
from frgcore.model.interactions import PARTS, gather
from frgcore.model.model import Model
from frgcore.model.phonons import Phonons
from frgcore.model.spin import SU2


class Total:
    """Starts from the model's own interaction. `frame` finds sites and neighbours."""

    def __init__(self, model: Model, parameters: Mapping[str, float]) -> None:
        self._model, self.parameters = model, parameters
        self.frame = Frame(model.lattice, model.positions, model.distances, model.names)
        self._parts = {name: Couplings(model.dimension, model.sites) for name in PARTS}
        for name, part in self._parts.items():
            part.add_matrices(model.interaction.cells, getattr(model.interaction, name))
        self.four_legs, self._phonons, self.spins = model.four_legs, model.phonons, model.spins

    def fresh(self) -> "Total":
        """Another for the same model, with no four-leg term yet."""
        return Total(replace(self._model, four_legs=None), self.parameters)

    def number(self, value: float | str) -> float:
        """A number or an expression of the config."""
        return evaluate(value, self.parameters)

    def add_two_centre(self, pairs: Pairs, **values: ArrayLike) -> None:
        """Add to the parts `density`, `exchange` and `pair` of `Interaction`, on ordered pairs of sites."""
        for name, value in values.items():
            self._parts[name].add(pairs.cells, pairs.i, pairs.j, value)

    def vertex_of(self, cells: NDArray, sites: NDArray, spins: NDArray | None, values: NDArray) -> FourLegs:
        """Of H = Σ values c†_1 c†_2 c_4 c_3, for the legs' cells (n, 4, d), sites and spins (n, 4).

        Without `spins`, legs 1 and 3 share a spin that is summed over, and so do legs 2 and 4.
        """
        model = self._model
        if spins is not None:
            if not model.spinful:
                raise InputError("this term depends on spin, so it needs spinful: true")
            return FourLegs.of_operator(cells, 2 * sites + spins, values, model.spin)
        if model.spinful:
            return FourLegs.of_operator(cells, sites, values, SU2).with_spin()
        return FourLegs.of_operator(cells, sites, values, model.spin)

    def add_four_legs(self, vertex: FourLegs) -> None:
        self.four_legs = self.four_legs + vertex if self.four_legs else vertex

    def add_phonons(self, phonons: Phonons) -> None:
        """Those that couple to nothing are left out."""
        if phonons.values.any():
            self._phonons = self._phonons + phonons if self._phonons else phonons

    def model(self) -> Model:
        """The model with all that was added."""
        interaction, four_legs = gather(self._parts), self.four_legs or None
        return replace(self._model, interaction=interaction, four_legs=four_legs, phonons=self._phonons)
