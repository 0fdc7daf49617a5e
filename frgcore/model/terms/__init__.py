"""The interaction terms of a config. Each kind is a section in `config/`, and a function here."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from frgcore.config.model import Custom
from frgcore.config.model_base import InteractionTerm, ModelSection
from frgcore.config.terms import Density, Kanamori
from frgcore.errors import InputError
from frgcore.model.frame import Pairs
from frgcore.model.hoppings import at_key
from frgcore.model.model import Model
from frgcore.model.terms import coulomb, four_leg, kanamori, phonons, spin_couplings, two_site
from frgcore.model.terms.total import Total

TERMS: dict[str, Callable[[Total, Any], None]] = {
    "density": two_site.add_density,
    "exchange": two_site.add_exchange,
    "hund": two_site.add_hund,
    "pair_hopping": two_site.add_pair_hopping,
    "anisotropic_exchange": spin_couplings.add_anisotropic_exchange,
    "dzyaloshinskii_moriya": spin_couplings.add_dzyaloshinskii_moriya,
    "four_leg": four_leg.add_four_leg,
    "kanamori": kanamori.add_kanamori,
    "coulomb": coulomb.add_coulomb,
    "holstein": phonons.add_holstein,
    **dict.fromkeys(("ssh", "breathing", "buckling"), phonons.add_bond_mode),
    "phonon": phonons.add_phonon,
    "springs": phonons.add_springs,
}


def with_terms(model: Model, listed: Sequence[InteractionTerm]) -> Model:
    total = Total(model, {})
    for term in listed:
        TERMS[term.type](total, term)
    return total.model()


def with_listed_density(model: Model, spec: Custom) -> Model:
    total, terms = Total(model, spec.parameters), spec.density
    pairs = Pairs(
        cells=np.array([term.R[: model.dimension] for term in terms]),
        i=np.array([term.i for term in terms]),
        j=np.array([term.j for term in terms]),
        lengths=np.full(len(terms), np.nan),  # listed pairs are not chosen by their length
    )
    total.add_two_centre(pairs, density=[total.number(term.V) for term in terms])
    return total.model()


def with_interactions(model: Model, spec: ModelSection) -> Model:
    """Add the section's U, V, J and listed terms to the model's interaction."""
    total = Total(model, spec.parameters)
    if spec.U or spec.J or spec.U_prime or spec.J_pair:
        atom = Kanamori(type="kanamori", U=spec.U, J=spec.J, U_prime=spec.inter_orbital(), J_pair=spec.J_pair)
        kanamori.add_kanamori(total, atom)
    if spec.V:
        with at_key("V"):
            two_site.add_density(total, Density(type="density", shell=1, V=spec.V))
    for n, term in enumerate(spec.interactions):
        with at_key(f"interactions.{n}"):
            TERMS[term.type](total, term)
    _require_hermitian(total, spec)
    return total.model()


def _require_hermitian(total: Total, spec: ModelSection) -> None:
    """Only a four_leg term can be at fault. Its conjugate may be any of the others."""
    if not total.four_legs or total.four_legs.equals(total.four_legs.adjoint()):
        return
    excess = total.four_legs - total.four_legs.adjoint()
    for n, term in enumerate(spec.interactions):
        alone = total.fresh()
        TERMS[term.type](alone, term)
        if alone.four_legs and alone.four_legs.overlaps(excess):
            raise InputError(
                f"interactions.{n}: the interaction is not Hermitian. Set add_conjugate: true, or list the "
                "conjugate term, which has the legs 3, 4, 1, 2 and the conjugate of V"
            )
