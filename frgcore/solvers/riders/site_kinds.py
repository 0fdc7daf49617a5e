"""The vertex as each kind of site sees it. Sites are of one kind if symmetry maps them onto each other.

The leading eigenvalue shows only the strongest band at each q, and can hide the peak of another until that
has long diverged. The largest element on the bonds of one kind of site shows that band's own peaks:

    h_kind(q) = max X(q)[m, m],        over the bonds m that start or end on such a site

The largest of them is what reaches the threshold, since the grown part of X is positive.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from frgcore.model.model import Model
from frgcore.solvers.tufrg.packing import Packing


class SiteKinds:
    """For the independent elements of one `channel` of a packing. A cell of one site has no kinds."""

    def __init__(self, model: Model, packing: Packing, channel: int) -> None:
        bonds, columns = packing.bonds, packing.blocks[channel].columns
        diagonal = np.flatnonzero((columns.left == columns.right) & ~packing.blocks[channel].is_zero)
        ends = np.stack([bonds.start, bonds.end])[:, columns.left[diagonal]] // model.spins
        kinds = _kind_of_each_site(model, packing.group.images)
        present = np.unique(kinds[ends]) if model.sites > 1 else ()
        self._places = [diagonal[(kinds[ends] == kind).any(axis=0)] for kind in present]

    def __len__(self) -> int:
        return len(self._places)

    def heights(self, elements: NDArray) -> NDArray:
        """h[q, kind], from the independent elements of X, (q, elements)."""
        heights = [elements[:, places].real.max(axis=1) for places in self._places]
        return np.reshape(heights, (len(self), len(elements))).T


def _kind_of_each_site(model: Model, images: NDArray) -> NDArray:
    """From the image of each orbital under each operation, (operations, orbitals)."""
    mapped = np.zeros((model.sites, model.sites), dtype=bool)
    mapped[np.arange(model.orbitals) // model.spins, images // model.spins] = True
    return connected_components(mapped, directed=False)[1]
