"""The shape that the Hamiltonian gives its lattice, whatever shape it was written in.

The strongest links that hold the crystal together become springs. Atoms lie where these come to rest, and the
metric makes them equally stiff in all directions: Σ w d dᵀ ∝ 1, over links d with weights w. This is the
standard realisation of a periodic graph. Every symmetry of the graph is an isometry of it, and the usual
lattices keep their usual shape.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import polar
from scipy.sparse.csgraph import connected_components

from frgcore.model.model import Model
from frgcore.model.shells import atoms_at
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.standard.links import Links

# Conventions. No simple ratio of hoppings lies on them, where rounding would decide.
_ALIKE = 0.73  # of a link that is needed: one that could stand in for it is taken too
_FULL_WEIGHT = 0.29  # of the bottleneck. Weaker links get less weight, which moves chains and layers apart
_LEAST_WEIGHT = 1 / 16  # so that they are at most four bonds apart

# In units of the mean distance between atoms.
_SAME_SHAPE, _APART = 1e-3, 0.05
_NOISE = 1e-9


def with_natural_geometry(model: Model) -> Model:
    """The same model object if it has that shape already."""
    written, by_interaction = atoms_at(model.positions), _atoms_by_interaction(model)
    ways = [written] if (written == by_interaction).all() else [written, by_interaction]
    shapes = list(dict.fromkeys([*filter(None, (_shape(model, atom) for atom in ways)), model]))
    # The first is taken unless another is more symmetric. That happens only where atoms would coincide.
    return max(shapes, key=lambda shape: len(find_symmetry(shape))) if len(shapes) > 1 else model


def _atoms_by_interaction(model: Model) -> NDArray:
    """Sites that were written at one place need not be one atom, unless a term joins them."""
    written, terms = atoms_at(model.positions), model.interaction
    joined = terms.strength[~terms.cells.any(axis=1)].sum(axis=0) > 0
    if model.outline:
        sites = model.outline.orbitals // model.spins
        joined[sites[:, :1], sites] = True
    return connected_components(joined & (written[:, None] == written), directed=False)[1]


def _shape(model: Model, atom: NDArray) -> Model | None:
    """None if no arrangement keeps the interacting atoms apart. Others have no bonds, and may coincide."""
    first = np.unique(atom, return_index=True)[1]
    written = model.positions[first] @ np.linalg.pinv(model.lattice)
    springs = _springs(model, atom)
    places = springs.relaxed(written)
    vectors = springs.vectors(places)
    stiffness, axes = np.linalg.eigh(vectors.T @ (springs.sizes[:, None] * vectors))
    lattice = _turned_like(axes / np.sqrt(stiffness), model.lattice)
    spacing = (_volume(lattice) / len(first)) ** (1 / model.dimension)

    def stretched(heights: NDArray) -> NDArray:
        rises = heights[springs.end] - heights[springs.start]
        return heights * _stretch(vectors @ lattice / spacing, rises / spacing)

    # Atoms may come to rest at one place: the layers of a slab, or one that dangles from another. They are
    # set apart by their heights; else by their offsets, turned out of the lattice or left as they are.
    flat, heights = places @ lattice, model.positions[first] - written @ model.lattice
    together = _coincide(flat, lattice, _APART * spacing)
    offsets = (written - places) @ lattice
    offsets -= together @ offsets / together.sum(axis=1, keepdims=True)
    normal = np.linalg.svd(lattice)[2][-1] * (model.dimension < 3)
    lifted = np.outer(offsets @ np.linalg.svd(offsets)[2][0], normal)
    legs = np.unique(atom[model.interacting_sites()])
    for positions in (flat, flat + stretched(heights), flat + stretched(lifted), flat + offsets + heights):
        if _coincide(positions[legs], lattice, _APART * spacing).sum() == len(legs):
            moved = np.vstack([lattice - model.lattice, _centred(positions[atom] - model.positions)])
            is_same = abs(moved).max() < _SAME_SHAPE * spacing
            return model if is_same else replace(model, lattice=lattice, positions=positions[atom])
    return None


def _springs(model: Model, atom: NDArray) -> Links:
    """The strongest hoppings that reach as far as all do, and interactions where those do not reach.

    Between layers or chains that nothing joins, the weakest springs follow the lattice vectors.
    """
    atoms, hoppings = atom.max() + 1, Links.of_hoppings(model, atom)
    steps = np.vstack([np.eye(model.dimension, dtype=int), -np.eye(model.dimension, dtype=int)])
    each = np.arange(atoms).repeat(len(steps))
    weakest = Links(each, each, np.tile(steps, (atoms, 1)), np.zeros(len(each)))
    springs, full = hoppings.where(np.zeros(len(hoppings), bool)), _FULL_WEIGHT * hoppings.bottleneck(atoms)
    for links in (hoppings, Links.of_interaction(model, atom), weakest):
        while len(links := links.where(springs.extended_by(links, atoms))):
            taken = links.where(links.sizes >= _ALIKE * links.sizes.max())
            weights = np.clip(taken.sizes / full, _LEAST_WEIGHT, 1) if full else np.ones(len(taken))
            springs += replace(taken, sizes=weights)
    return springs


def _stretch(along: NDArray, across: NDArray) -> float:
    """Springs do not fix the distances across a slab or ribbon. This factor makes the links most alike."""
    flat, steep = (along**2).sum(axis=1), (across**2).sum(axis=1)
    if steep.std() < _SAME_SHAPE**2 or (covariance := np.cov(flat, steep, bias=True)[0, 1]) > -_NOISE:
        return 1.0
    return float(np.sqrt(-covariance / steep.var()))


def _turned_like(shape: NDArray, written: NDArray) -> NDArray:
    """Lattice vectors (d, d) in the space of the written ones (d, 3), as near to them and as large."""
    lattice = shape @ polar(shape.T @ written)[0]
    return np.asarray(lattice * (_volume(written) / _volume(lattice)) ** (1 / len(lattice)))


def _volume(lattice: NDArray) -> float:
    return float(np.sqrt(np.linalg.det(lattice @ lattice.T)))


def _coincide(positions: NDArray, lattice: NDArray, distance: float) -> NDArray:
    """Whether two atoms, or their copies, are closer than this: (atoms, atoms)."""
    apart = positions[:, None] - positions
    apart -= np.rint(apart @ np.linalg.pinv(lattice)) @ lattice
    return np.asarray(np.linalg.norm(apart, axis=-1) < distance)


def _centred(vectors: NDArray) -> NDArray:
    return vectors - vectors.mean(axis=0)
