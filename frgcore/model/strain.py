"""A uniform strain ε, which takes each bond from d to d′ = (1 + ε) d: t′ = t (|d| / |d′|)^exponent.

The positions stay as they are, so that shells and the interaction are those of the crystal at rest.
"""

from dataclasses import replace

import numpy as np

from frgcore.config.model_base import Strain
from frgcore.errors import InputError
from frgcore.model.model import Model
from frgcore.model.shells import SAME_PLACE


def strained(model: Model, strain: Strain) -> Model:
    if model.distances is not None:
        raise InputError("strain needs the bonds' directions; give positions, and no distances of their own")
    along = np.array([strain.xx, strain.yy, strain.zz])
    tensor = np.array([[0, strain.xy, strain.xz], [strain.xy, 0, strain.yz], [strain.xz, strain.yz, 0]])
    tensor = tensor + np.diag(along - strain.poisson * (along.sum() - along))
    positions = model.positions.repeat(model.spins, axis=0)
    cell, start, end = np.nonzero(model.hoppings)
    bonds = model.cells[cell] @ model.lattice + positions[end] - positions[start]
    before, after = np.linalg.norm([bonds, bonds + bonds @ tensor], axis=-1)
    ratios = np.divide(before, after, out=np.ones_like(before), where=before > SAME_PLACE)
    hoppings = model.hoppings.copy()
    hoppings[cell, start, end] *= ratios**strain.exponent
    return replace(model, hoppings=hoppings)
