"""The primitive cell of a model, with short lattice vectors and its sites close together."""

import numpy as np
from numpy.typing import NDArray

from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis
from frgcore.model.symmetry.phases import time_reversal
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.standard.rewriting import Rewriting
from frgcore.standard.translations import Translations, find_translations

_INDEPENDENT = 1e-9  # of the longest vector
_ON_THE_EDGE = 1e-3  # cells: a site this close below the next cell belongs to that


def primitive_cell(model: Model) -> Rewriting:
    """A translation counts if it keeps the hoppings and the interaction, up to a phase on each site."""
    translations = find_translations(model)
    plain = translations.without_phases()
    if len(plain) < len(translations):
        cells = [_reduced(model, translations, gauge) for gauge in translations.gauges()]
        if cells:
            # These gauges differ by a shift of all momenta, which can hide the crystal's symmetries.
            return max(cells, key=lambda cell: symmetries(cell.model))
    return _reduced(model, plain, np.ones(model.sites))


def compact_cell(model: Model) -> Rewriting:
    """Skewed lattice vectors and scattered sites make a short bond span many cells, and so meshes large."""
    repeat = np.rint(np.linalg.inv(short_basis(model.lattice))).astype(int)
    reduced = model.positions @ np.linalg.pinv(model.lattice) @ repeat
    home = np.floor(reduced - reduced.min(axis=0) + _ON_THE_EDGE).astype(int)
    if (repeat == np.eye(model.dimension)).all() and not home.any():
        return Rewriting.none(model)
    return Rewriting.of(model, repeat=repeat, home=home)


def symmetries(model: Model) -> tuple[bool, int]:
    """Whether it has time reversal, and the size of its point group."""
    return time_reversal(model) is not None, len(find_symmetry(model))


def _reduced(model: Model, translations: Translations, gauge: NDArray) -> Rewriting:
    """The cell that is left by translations which carry no phases in this gauge."""
    images = translations.images
    if len(images) == 1 or model.sites % len(images):
        return Rewriting.none(model)
    repeat = _repeat(model, model.positions[images[:, 0]] - model.positions[0])
    kept, site = np.unique(images.min(axis=0), return_inverse=True)
    home = (model.positions - model.positions[kept[site]]) @ np.linalg.pinv(model.lattice) @ repeat
    return Rewriting.of(model, repeat=repeat, site=site, home=np.rint(home).astype(int), gauge=gauge)


def _repeat(model: Model, translations: NDArray) -> NDArray:
    """The given lattice vectors in units of the shortest independent translations."""
    d, copies = model.dimension, len(translations)
    short = short_basis(model.lattice) @ model.lattice
    steps = np.rint(copies * translations @ np.linalg.pinv(short)) % copies / copies
    vectors = (steps[:, None] + box([-1] * d, [1] * d)).reshape(-1, d) @ short
    return np.rint(model.lattice @ np.linalg.pinv(shortest_basis(vectors))).astype(int)


def shortest_basis(vectors: NDArray) -> NDArray:
    """The shortest independent ones among the vectors of a lattice. Up to three dimensions they span it."""
    lengths, chosen = np.linalg.norm(vectors, axis=1), vectors[:0]
    # By length, and equal ones by their components, so that rounding does not decide.
    order = np.lexsort([*(-vectors.T[::-1]).round(6), lengths.round(6)])
    for vector in vectors[order]:
        if np.linalg.matrix_rank(np.vstack([chosen, vector]), _INDEPENDENT * lengths.max()) > len(chosen):
            chosen = np.vstack([chosen, vector])
    return chosen
