"""A model whose bands a static self-energy has moved. Σ is held as hoppings are."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.model.couplings import Couplings, adjoint
from frgcore.model.model import Model


def with_self_energy(model: Model, cells: NDArray, matrices: NDArray) -> Model:
    """With the hoppings of H + Σ, and the same μ."""
    total = Couplings(model.dimension, model.orbitals)
    total.add_matrices(model.cells, model.hoppings)
    total.add_matrices(cells, matrices)
    cells, hoppings = total.dense()
    return replace(model, cells=cells, hoppings=(hoppings + adjoint(hoppings)).astype(complex) / 2)


def self_energy_between(bare: Model, moved: Model) -> tuple[NDArray, NDArray]:
    """Undoes `with_self_energy`."""
    difference = with_self_energy(moved, bare.cells, -bare.hoppings)
    return difference.cells, np.asarray(difference.hoppings)
