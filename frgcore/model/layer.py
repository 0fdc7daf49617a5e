"""One layer of a layered crystal, as a model in 2D."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, box
from frgcore.model.frame import Frame
from frgcore.model.hoppings import free_model
from frgcore.model.interactions import PARTS, gather
from frgcore.model.model import Interaction, Model
from frgcore.model.stacking import Cleavage, Stacking, miller_indices, normal_of, shown
from frgcore.model.symmetry.isometries import short_basis

# Of the largest hopping within a layer: coupling between layers that counts, and that makes a layer doubtful.
_NEGLIGIBLE, _NOTICEABLE, _LARGE = 1e-4, 0.05, 0.25
_STAGGERED = 0.05  # of a lattice vector: the sideways offset from one cell's layer to the next
_PARALLEL = 1e-6  # the sine of the angle between two vectors


def by_normal(model: Model, normal: str | tuple[float, ...], summed: bool) -> Model:
    """The layer with a Cartesian `normal`, or for "auto" that which the hoppings single out.

    Hoppings between layers are dropped, or else `summed`, which gives the crystal's bands at k_z = 0.
    """
    if model.dimension != 3:
        raise InputError(f"the model has {model.dimension} lattice vectors, and a crystal of layers needs 3")
    cleavage = Cleavage(model)
    if not isinstance(normal, str):
        return _layer(model, cleavage.along(miller_indices(np.array(normal), model.lattice)), summed)
    best, second = cleavage.ranked[:2]
    if not cleavage.is_clearly_weaker(best, second):
        normals = " and ".join(shown(normal_of(each.miller, model.lattice)) for each in (best, second))
        raise InputError(
            f"the hoppings single out no layers: those along {normals} are about equally strong. Give the "
            "normal, or run the model in 3D"
        )
    return _layer(model, best, summed)


def by_axis(model: Model, axis: int, summed: bool, has_positions: bool) -> Model:
    """The layer that the lattice vectors other than `axis` span, if they do."""
    cleavage = Cleavage(model)
    stacking = cleavage.along(np.eye(3, dtype=np.int64)[axis])
    within, between = _largest_hoppings(model, stacking)
    can_tell = has_positions or model.sites == 1
    if (
        can_tell
        and between > _NOTICEABLE * within
        and cleavage.is_clearly_weaker(cleavage.ranked[0], stacking)
    ):
        raise InputError(
            f"the other two lattice vectors do not span a layer: hoppings of {between:.3g} leave their "
            "plane, and another plane has weaker ones. Write layer_normal: auto in place of stacking_axis"
        )
    if stacking.per_cell > 1 and not summed:
        if between > _NEGLIGIBLE * within:
            raise InputError(
                f"the cell holds {stacking.per_cell} equal layers, which would stay coupled like a bilayer. "
                "Write layer_normal: auto in place of stacking_axis, which keeps one"
            )
        return _in_plane(model, stacking, np.arange(model.sites), summed=False)
    return _layer(model, stacking, summed)


def _layer(model: Model, stacking: Stacking, summed: bool) -> Model:
    within, between = _largest_hoppings(model, stacking)
    if summed and between > _NEGLIGIBLE * within and _is_staggered(model.lattice, stacking.miller):
        raise InputError(
            "the layers are staggered, so no plane of momenta has the layer's zone and symmetry, and their "
            "hoppings cannot be summed. Write layer_normal: auto and interlayer: drop, or run the model in 3D"
        )
    sites = np.arange(model.sites) if summed else np.flatnonzero(stacking.layers % stacking.per_cell == 0)
    layer = _in_plane(model, stacking, sites, summed)
    layer = layer.noted(
        f"the layer is normal to {shown(normal_of(stacking.miller, model.lattice))}, with the lattice "
        f"vectors {shown(layer.lattice[0])} and {shown(layer.lattice[1])}"
    )
    layer = _with_coupling_reported(layer, within, between, summed)
    return _with_copies_reported(layer, stacking, sites, summed)


def _with_coupling_reported(layer: Model, within: float, between: float, summed: bool) -> Model:
    percent = 100 * between / within if within else 0
    sizes = f"up to {between:.3g}, {percent:.3g}% of the largest within one"
    coupling = f"hoppings between layers are {'summed' if summed else 'dropped'}: {sizes}"
    if between > _LARGE * within:
        return layer.warned(
            f"{coupling}. Check the layer's normal and the positions, or run the model in 3D."
        )
    return layer.noted(coupling)


def _with_copies_reported(layer: Model, stacking: Stacking, sites: NDArray, summed: bool) -> Model:
    if stacking.per_cell == 1:
        return layer
    if summed:
        return layer.warned(
            f"the cell holds {stacking.per_cell} equal layers, and the sum keeps them all. layer_normal: "
            "auto keeps one."
        )
    return layer.warned(
        f"the cell holds {stacking.per_cell} equal layers, and that of the sites {sites.tolist()} is kept. "
        "electrons and the numbers of sites refer to this layer alone."
    )


def _largest_hoppings(model: Model, stacking: Stacking) -> tuple[float, float]:
    """Within a layer, and between two."""
    cell, a, b = np.nonzero(model.hoppings)
    own_energy = (a == b) & ~model.cells[cell].any(axis=1)
    sizes = np.where(own_energy, 0, abs(model.hoppings[cell, a, b]))
    crosses = stacking.crosses(model.cells[cell], a // model.spins, b // model.spins)
    return float(sizes[~crosses].max(initial=0)), float(sizes[crosses].max(initial=0))


def _cell_of(lattice: NDArray, miller: NDArray) -> NDArray:
    """Integer rows for a cell: two vectors in the plane, and the steepest to the next plane."""
    basis, heights = np.eye(3, dtype=np.int64), miller.copy()  # row n climbs heights[n] planes
    while np.count_nonzero(heights) > 1:  # Euclid's algorithm
        low, high = sorted(np.flatnonzero(heights), key=lambda n: abs(heights[n]))[:2]
        steps = heights[high] // heights[low]
        basis[high] -= steps * basis[low]
        heights[high] -= steps * heights[low]
    plane, up = basis[heights == 0], heights @ basis
    if np.count_nonzero(miller) > 1:  # else the crystal's own two vectors stay
        plane = _tidy(plane, lattice, normal_of(miller, lattice))
    sideways = np.rint(up @ lattice @ np.linalg.pinv(plane @ lattice)).astype(np.int64)
    return np.vstack([plane, up - sideways @ plane])


def _tidy(plane: NDArray, lattice: NDArray, normal: NDArray) -> NDArray:
    """The shortest right-handed pair, with its first vector nearest to x, whatever the cell was."""
    rows = box([-1, -1], [1, 1]) @ short_basis(plane @ lattice) @ plane
    rows = rows[rows.any(axis=1)]
    vectors = rows @ lattice
    lengths = np.linalg.norm(vectors, axis=1)
    # By length, then by falling x, y and z. They are rounded so that a typed lattice's equals tie.
    x, y, z = vectors.round(3).T
    order = np.lexsort([-z, -y, -x, (lengths / lengths.min()).round(2)])
    turns_left = np.cross(vectors[order[0]], vectors[order]) @ normal > _PARALLEL * lengths.min() ** 2
    return rows[[order[0], order[turns_left][0]]]


def _is_staggered(lattice: NDArray, miller: NDArray) -> bool:
    cell = _cell_of(lattice, miller) @ lattice
    return bool(abs(cell[2] @ np.linalg.pinv(cell[:2])).max() > _STAGGERED)


def _in_plane(model: Model, stacking: Stacking, sites: NDArray, summed: bool) -> Model:
    """The model of `sites`, each moved by lattice vectors into the lowest cell of layers.

    Interactions between layers are left out even where hoppings are `summed`.
    """
    cell = _cell_of(model.lattice, stacking.miller)
    to_cell, lattice = np.rint(np.linalg.inv(cell)).astype(np.int64), cell @ model.lattice
    moves = _moves(model.positions, lattice, stacking)
    number = np.full(model.sites, -1)
    number[sites] = np.arange(len(sites))

    def carried(cells: NDArray, matrices: NDArray, spins: int, across: bool) -> Couplings:
        """The crystal's M[R, a, b] in the layer's cells and orbitals; between layers only if `across`."""
        index, a, b = np.nonzero(matrices)
        i, j = a // spins, b // spins
        kept = (number[i] >= 0) & (number[j] >= 0)
        if not across:
            kept &= ~stacking.crosses(cells[index], i, j)
        flat = (cells[index] @ to_cell - moves[j] + moves[i])[:, :2]
        entries = (flat, number[i] * spins + a % spins, number[j] * spins + b % spins, matrices[index, a, b])
        couplings = Couplings(2, len(sites) * spins)
        couplings.add(*(part[kept] for part in entries))
        return couplings

    frame = Frame(lattice[:2], (model.positions + moves @ lattice)[sites])
    layer = free_model(frame, model.spinful, carried(model.cells, model.hoppings, model.spins, summed))
    terms = model.interaction
    interaction = gather({name: carried(terms.cells, getattr(terms, name), 1, False) for name in PARTS})
    names = tuple(model.names[site] for site in sites) if model.names else ()
    layer = replace(
        layer,
        spin=model.spin,
        interaction=interaction,
        names=names,
        warnings=model.warnings,
        notes=model.notes,
    )
    return _with_lost_terms_noted(layer, terms, stacking)


def _with_lost_terms_noted(layer: Model, terms: Interaction, stacking: Stacking) -> Model:
    index, i, j = np.nonzero(terms.density)
    lost = terms.density[index, i, j][stacking.crosses(terms.cells[index], i, j)]
    if not len(lost):
        return layer
    return layer.noted(f"interactions between layers are dropped: up to {abs(lost).max():.3g}")


def _moves(positions: NDArray, lattice: NDArray, stacking: Stacking) -> NDArray:
    """For each site, the vector of `lattice` that takes it into the layers of cell 0, and near site 0."""
    lowest = stacking.layers.min() if np.ptp(stacking.layers) < stacking.per_cell else 0
    cells_above = (stacking.layers - lowest) // stacking.per_cell
    lowered = positions - cells_above[:, None] * lattice[2]
    cells_beside = np.rint((lowered - positions[0]) @ np.linalg.pinv(lattice[:2])).astype(np.int64)
    cells_beside[cells_above == 0] = 0  # a site that is in the layer already stays where it was given
    return -np.column_stack([cells_beside, cells_above])
