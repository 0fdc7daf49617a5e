"""From a `model` section to a Model."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.config import model as sections
from frgcore.config.point import parse_model
from frgcore.model import builtin, hoppings
from frgcore.model.interactions import with_interactions
from frgcore.model.model import Model


def build_model(spec: sections.ModelSpec, solve_mu: bool = True) -> Model:
    model = {
        sections.OneOrbital: builtin.one_orbital,
        sections.Rashba: builtin.rashba,
        sections.T2g: builtin.t2g,
        sections.Custom: hoppings.custom,
        sections.TightBinding: hoppings.tight_binding,
        sections.Graph: hoppings.graph,
    }[type(spec)](spec)  # type: ignore
    model = with_interactions(hoppings.with_spin(model) if spec.spinful else model, spec)
    if not isinstance(spec.mu, float):
        raise NotImplementedError
    return replace(model, mu=spec.mu)


def bands(model: dict, k: ArrayLike) -> NDArray:
    return build_model(parse_model(model)).energies(np.asarray(k))
