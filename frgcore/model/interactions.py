"""The interaction terms of a config, as the density, exchange and pair parts of `Interaction`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.config.expression import evaluate
from frgcore.config.model import Custom
from frgcore.config.model_base import ModelSection
from frgcore.config.terms import Coulomb, Density, Exchange, InteractionTerm, Kanamori
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings
from frgcore.model.frame import SAME_PLACE, Frame, Pairs
from frgcore.model.hoppings import at_key
from frgcore.model.model import Interaction, Model

PARTS = ("density", "exchange", "pair")


def gather(parts: Mapping[str, Couplings]) -> Interaction:
    """The three parts on one list of cells."""
    dense = [parts[name].dense() for name in PARTS]
    cells = np.unique(np.concatenate([own for own, _ in dense]), axis=0)
    return Interaction(cells, *(_spread(own, matrices, cells) for own, matrices in dense))


def _spread(own: NDArray, matrices: NDArray, cells: NDArray) -> NDArray:
    index = {tuple(cell): n for n, cell in enumerate(cells)}
    spread = np.zeros((len(cells), *matrices.shape[1:]))
    spread[[index[tuple(cell)] for cell in own]] = matrices
    return spread


def scaled(terms: Interaction, factor: float) -> Interaction:
    return replace(terms, **{name: factor * getattr(terms, name) for name in PARTS})


def with_terms(model: Model, listed: Sequence[InteractionTerm]) -> Model:
    terms = _Terms(model, {})
    for term in listed:
        terms.add(term)
    return replace(model, interaction=gather(terms.parts))


def with_listed_density(model: Model, spec: Custom) -> Model:
    terms = _Terms(model, spec.parameters)
    terms.parts["density"].add(
        [term.R[: model.dimension] for term in spec.density],
        [term.i for term in spec.density],
        [term.j for term in spec.density],
        [evaluate(term.V, spec.parameters) for term in spec.density],
    )
    return replace(model, interaction=gather(terms.parts))


def with_interactions(model: Model, spec: ModelSection) -> Model:
    """Add the section's U, V, J and listed terms to the model's interaction."""
    terms = _Terms(model, spec.parameters)
    if spec.U or spec.J or spec.U_prime or spec.J_pair:
        terms.add(
            Kanamori(type="kanamori", U=spec.U, J=spec.J, U_prime=spec.inter_orbital(), J_pair=spec.J_pair)
        )
    if spec.V:
        with at_key("V"):
            terms.add(Density(type="density", shell=1, V=spec.V))
    for n, term in enumerate(spec.interactions):
        with at_key(f"interactions.{n}"):
            terms.add(term)
    return replace(model, interaction=gather(terms.parts))


class _Terms:
    def __init__(self, model: Model, parameters: Mapping[str, float]) -> None:
        self.frame = Frame(model.lattice, model.positions, model.distances, model.names)
        self.parameters = parameters
        self.parts = {name: Couplings(model.dimension, model.sites) for name in PARTS}
        for name, part in self.parts.items():
            part.add_matrices(model.interaction.cells, getattr(model.interaction, name))

    def add(self, term: InteractionTerm) -> None:
        match term:
            case Density():
                self._put(self.frame.select(term), density=self._number(term.V))
            case Exchange():
                self._exchange(term)
            case Kanamori():
                self._kanamori(term)
            case Coulomb():
                self._coulomb(term)

    def _number(self, value: float | str) -> float:
        return evaluate(value, self.parameters)

    def _put(self, pairs: Pairs, **values: ArrayLike) -> None:
        for name, value in values.items():
            self.parts[name].add(pairs.cells, pairs.i, pairs.j, value)

    def _exchange(self, term: Exchange) -> None:
        """S_i·S_j = −½ Σ c†_iσ c†_jσ' c_iσ' c_jσ − ¼ n_i n_j."""
        pairs, J = self.frame.select(term), self._number(term.J)
        if pairs.on_site.all():
            raise InputError("exchange needs two different sites")
        self._put(pairs.where(~pairs.on_site), density=-J / 4, exchange=-J / 2)

    def _kanamori(self, term: Kanamori) -> None:
        U, J = self._number(term.U), self._number(term.J)
        U_prime = U - 2 * J if term.U_prime is None else self._number(term.U_prime)
        J_pair = J if term.J_pair is None else self._number(term.J_pair)
        atom = self.frame.shell(0)
        if term.sites is not None:
            sites = [self.frame.site(site) for site in term.sites]
            atom = atom.where(np.isin(atom.i, sites) & np.isin(atom.j, sites))
        if atom.on_site.all() and (J or J_pair or (U_prime and term.U_prime is not None)):
            raise InputError(
                "J, U_prime and J_pair act between the orbitals of an atom, but no sites share a position. "
                "For spin exchange between atoms write interactions: [{type: exchange, shell: 1, J: …}]"
            )
        self._put(atom.where(atom.on_site), density=U)
        self._put(atom.where(~atom.on_site), density=U_prime, exchange=J, pair=J_pair)

    def _coulomb(self, term: Coulomb) -> None:
        screening, pairs = self._number(term.screening_length), self.frame.within(term.range)
        pairs = pairs.where(pairs.lengths > SAME_PLACE)
        if not screening > 0:
            raise InputError("screening_length must be positive")
        if not len(pairs.i):
            raise InputError(f"no two atoms lie within range {term.range:g}; raise it")
        self._put(pairs, density=self._number(term.V) * np.exp(-pairs.lengths / screening) / pairs.lengths)
