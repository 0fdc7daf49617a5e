"""Spinless fermions: a model's hoppings and interaction among its ↑ electrons alone."""

from dataclasses import replace

import numpy as np

from frgcore.errors import InputError
from frgcore.model.model import Interaction, Model
from frgcore.model.spin import SPINLESS


def as_spinless(model: Model) -> Model:
    """For equal spins, exchange is −n_i n_j, and Pauli's principle forbids U and pair hopping."""
    if model.spinful:
        raise InputError("spinless: the model's orbitals carry spin; give hoppings without it")
    terms = model.interaction
    own = np.logical_and.outer(~terms.cells.any(axis=1), np.eye(model.sites, dtype=bool))
    density, none = np.where(own, 0, terms.density - terms.exchange), np.zeros_like(terms.density)
    four_legs = model.four_legs
    if four_legs and not model.spin.antisymmetric:
        four_legs = four_legs.as_spinless()
    interaction = Interaction(terms.cells, density, none, none)
    spinless = replace(model, spin=SPINLESS, interaction=interaction, four_legs=four_legs or None)
    if not (terms.density[own].any() or terms.pair.any()):
        return spinless
    acts = density.any() or four_legs or model.phonons
    left = "Terms between different orbitals still act." if acts else "Give V, between neighbours."
    return spinless.warned(
        "spinless: an orbital holds one fermion at most, so U within it and pair hopping do nothing. " + left
    )
