"""SU(2) symmetry that is hidden because each atom has its own spin axes."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from frgcore.model.hoppings import spin_averaged
from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import spin_independent
from frgcore.model.symmetry.isometries import nearest_unitary
from frgcore.standard.rewriting import Rewriting


def common_spin_axes(model: Model) -> Rewriting:
    """Axes in which no hopping depends on spin, if there are any. They are carried along the hoppings."""
    unchanged = Rewriting.none(model)
    if not model.spinful or model.outline or spin_independent(model):
        return unchanged
    # An exchange term compares the spins of two sites, which must therefore share their axes.
    count, group = connected_components(model.interaction.exchange.any(axis=0), directed=False)
    weights, members = model.site_weights(), np.eye(count)[group]
    linked = members.T @ weights.sum(axis=0) @ members > 0
    blocks = model.hoppings.reshape(len(model.cells), model.sites, 2, model.sites, 2)
    axes = np.tile(np.eye(2, dtype=complex), (count, 1, 1))
    for root in np.unique(connected_components(linked, directed=False)[1], return_index=True)[1]:
        order, parents = breadth_first_order(linked, root, directed=False)
        for child in order[1:]:
            between = weights * np.outer(group == child, group == parents[child])
            cell, i, j = np.unravel_index(between.argmax(), between.shape)
            turn = nearest_unitary(blocks[cell, i, :, j])
            axes[child] = turn / np.sqrt(np.linalg.det(turn)) @ axes[parents[child]]
    turned = Rewriting.of(model, axes=axes[group])
    if not spin_independent(turned.model):
        return unchanged
    hoppings = np.kron(spin_averaged(turned.model).hoppings, np.eye(2))  # without the rounding
    return replace(turned, model=replace(turned.model, hoppings=hoppings))
