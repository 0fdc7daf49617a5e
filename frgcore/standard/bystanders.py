"""Orbitals that cannot change a flow.

Without a self-energy, orbitals that no hopping joins to the others act on those only through their loops.
They have none if nothing interacts with them. Nor do they if they are all empty or all filled, and only their
density interacts.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from frgcore.model.model import Model
from frgcore.standard.rewriting import Rewriting

_REMOTE = 4  # times its interaction: so far from μ, a band is taken to have no order of its own


def without_bystanders(model: Model) -> Rewriting:
    """Nothing is left out if nothing would be left."""
    terms, interacting = model.interaction, model.interacting_sites()
    joined = model.site_weights().sum(axis=0) + (abs(terms.exchange) + abs(terms.pair)).sum(axis=0)
    if model.outline:
        sites = model.outline.orbitals // model.spins
        joined[sites[:, :1], sites] = 1
    count, part = connected_components(joined > 0, directed=False)
    if count == 1:
        return Rewriting.none(model)
    is_kept = [interacting[part == n].any() and not _is_remote(model, part == n) for n in range(count)]
    return (
        Rewriting.only(model, np.array(is_kept)[part]) if 0 < sum(is_kept) < count else Rewriting.none(model)
    )


def _is_remote(model: Model, chosen: NDArray) -> bool:
    part = Rewriting.only(model, chosen).model
    low, high = part.band_edges()
    return max(low, -high) > _REMOTE * part.bare_strength()
