"""Impose the symmetries that a model obeys only approximately, by averaging over them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, adjoint, home_index
from frgcore.model.hoppings import with_site_energies
from frgcore.model.interactions import PARTS, gather
from frgcore.model.model import Interaction, Model
from frgcore.model.symmetry.operation import Operation
from frgcore.model.symmetry.point_group import find_symmetry

_CONVERGED = 3e-14  # of the largest hopping: safely within what the search for symmetries takes as exact
_ROUNDS = 20  # of averaging, at most
_STALLED = 0.7  # the ratio of two successive changes from which the same operations gain no more
_ERROR_PER_CHANGE = 1000  # how far from symmetric a model may still be, in units of its last change
_SHARES_TRIED = (1, 1 / 4, 1 / 16)  # of the tolerance; a smaller one may find a group that can be imposed
_NOISY_INTERACTION = 0.01  # of its largest element: what constrained RPA does to the point group


def with_symmetric_geometry(model: Model, tolerance: float) -> Model:
    """The lattice and positions averaged over the operations that the hoppings obey within `tolerance`."""
    if not model.dimension:
        raise InputError("symmetrize needs a lattice; a finite cluster's symmetry is not used")
    lattice = _symmetric_lattice(model.lattice, approximate_group(model, tolerance))
    positions = model.positions + model.positions @ np.linalg.pinv(model.lattice) @ (lattice - model.lattice)
    model = replace(model, lattice=lattice, positions=positions)
    group = approximate_group(model, tolerance)
    for _ in range(_ROUNDS):  # the operations close only up to symmetries that fix the lattice
        positions = np.mean([_sources(positions, lattice, g, model.spins) for g in group], axis=0)
    return replace(model, positions=positions)


def _symmetric_lattice(lattice: NDArray, group: list[Operation]) -> NDArray:
    """Vectors whose metric a_i·a_j is the mean over the group. The first keeps its direction."""
    metric = lattice @ lattice.T
    mean = np.mean([g.rotation.T @ metric @ g.rotation for g in group], axis=0)
    return np.linalg.cholesky(mean) @ np.linalg.solve(np.linalg.cholesky(metric), lattice)


def with_symmetric_hoppings(model: Model, tolerance: float) -> Model:
    """The hoppings averaged over the point group and time reversal. None moves by more than `tolerance`."""
    centred, offset = without_offset(model)
    for share in _SHARES_TRIED:
        limit = share * tolerance
        averaged = _averaged(_decoupled(_time_reversal_imposed(centred, limit), limit), limit)
        if averaged is not None and largest_change(averaged, centred) <= tolerance:
            return with_site_energies(averaged, np.full(model.sites, offset))
    raise InputError(f"symmetrize: no exact symmetry lies within {tolerance:g}; try another tolerance")


def without_interaction(model: Model) -> Model:
    return replace(model, interaction=gather(dict.fromkeys(PARTS, Couplings(model.dimension, model.sites))))


def with_interaction_averaged(bare: Model, terms: Interaction, tolerance: float) -> Model:
    """`bare` with `terms`, averaged over its operations that permute sites and nearly keep them."""
    largest = _largest_element(terms)
    if not largest:
        return bare
    images = []
    for operation in approximate_group(bare, tolerance):
        image = _permuted(terms, operation, bare.spins)
        if image is None:
            continue
        if _largest_element(_weighted_sum([image, terms], [1, -1])) <= _NOISY_INTERACTION * largest:
            images.append(image)
    return replace(bare, interaction=_weighted_sum(images, [1 / len(images)] * len(images)))


def _largest_element(terms: Interaction) -> float:
    return max(abs(getattr(terms, name)).max() for name in PARTS)


def _permuted(terms: Interaction, operation: Operation, spins: int) -> Interaction | None:
    """Each site goes to that which holds most of its image. None if the operation mixes sites."""
    sites = len(operation.unitary) // spins
    weights = (abs(operation.unitary) ** 2).reshape(sites, spins, sites, spins).sum(axis=(1, 3)) / spins
    if weights.max(axis=0).min() < 1 - _NOISY_INTERACTION:
        return None
    target, shifts = weights.argmax(axis=0), operation.shifts[::spins]
    parts = {name: Couplings(terms.cells.shape[1], sites) for name in PARTS}
    for name, part in parts.items():
        matrices = getattr(terms, name)
        cell, i, j = np.nonzero(matrices)
        cells = terms.cells[cell] @ operation.rotation.T + shifts[j] - shifts[i]
        part.add(cells, target[i], target[j], matrices[cell, i, j])
    return gather(parts)


def _weighted_sum(interactions: list[Interaction], weights: list[float]) -> Interaction:
    parts = {
        name: Couplings(interactions[0].cells.shape[1], interactions[0].density.shape[1]) for name in PARTS
    }
    for terms, weight in zip(interactions, weights):
        for name, part in parts.items():
            part.add_matrices(terms.cells, weight * getattr(terms, name))
    return gather(parts)


def approximate_group(model: Model, tolerance: float) -> list[Operation]:
    """The operations that the model obeys to within this energy."""
    return _group(without_offset(model)[0], tolerance)


def without_offset(model: Model) -> tuple[Model, float]:
    """Without the common site energy, which is large in DFT and would blunt the search."""
    offset = model.hoppings[home_index(model.cells)].trace().real / model.orbitals
    return with_site_energies(model, np.full(model.sites, -offset)), offset


def _group(model: Model, tolerance: float) -> list[Operation]:
    return find_symmetry(model, tolerance / (np.abs(model.hoppings).max() or 1))


def _time_reversal_imposed(model: Model, tolerance: float) -> Model:
    flip = np.kron(np.eye(model.sites), model.spin.flip)
    mean = (model.hoppings + flip @ model.hoppings.conj() @ flip.conj().T) / 2
    return replace(model, hoppings=mean) if np.abs(mean - model.hoppings).max() <= tolerance else model


def _decoupled(model: Model, tolerance: float) -> Model:
    """Orbitals joined by noise alone are separate, or that noise would set the phases of the unitaries."""
    joined = (np.abs(model.hoppings).max(axis=0) > tolerance) | np.eye(model.orbitals, dtype=bool)
    for _ in range(model.orbitals.bit_length()):  # each squaring doubles the length of the paths
        joined = joined @ joined
    return replace(model, hoppings=model.hoppings * joined)


def _averaged(model: Model, tolerance: float) -> Model | None:
    """Unitaries found on approximate hoppings are approximate too, so find and average in turn."""
    group, exact = _group(model, tolerance), _CONVERGED * np.abs(model.hoppings).max()
    for _ in range(_ROUNDS):
        model, change = _averaged_until_stalled(model, group, exact)
        # The tightest search that still finds the whole group gives the best unitaries.
        for limit in (exact, min(_ERROR_PER_CHANGE * change, tolerance), tolerance):
            found = _group(model, limit)
            if len(found) >= len(group):
                if limit <= exact:
                    return model
                group = found
                break
    return None


def _averaged_until_stalled(model: Model, group: list[Operation], exact: float) -> tuple[Model, float]:
    """Where the operations do not close, each average is only a step towards their common fixed point.

    Also returns the largest change of a hopping in the last step.
    """
    change = np.inf
    while change > exact:
        before, previous_change = model, change
        model = mean_hoppings(before, group)
        change = largest_change(model, before)
        if change > _STALLED * previous_change:
            break
    return model, change


def mean_hoppings(model: Model, group: list[Operation]) -> Model:
    """1/|G| Σ_g g H g†. Each g moves t_ab(R) to rotation·R + shifts[b] − shifts[a], then mixes orbitals."""
    cell, a, b = np.nonzero(model.hoppings)
    total = Couplings(model.dimension, model.orbitals)
    for operation in group:
        moved = Couplings(model.dimension, model.orbitals)
        cells = model.cells[cell] @ operation.rotation.T + operation.shifts[b] - operation.shifts[a]
        moved.add(cells, a, b, model.hoppings[cell, a, b] / len(group))
        cells, matrices = moved.dense()
        total.add_matrices(cells, operation.unitary @ matrices @ operation.unitary.conj().T)
    cells, matrices = total.dense()
    return replace(model, cells=cells, hoppings=(matrices + adjoint(matrices)).astype(complex) / 2)


def _sources(positions: NDArray, lattice: NDArray, operation: Operation, spins: int) -> NDArray:
    """Where each site would have to be for the operation to take it exactly onto its image."""
    target = np.abs(operation.unitary).argmax(axis=0)[::spins] // spins
    sources = (positions[target] + operation.shifts[::spins] @ lattice) @ operation.cartesian
    return sources + (positions - sources).mean(axis=0)


def largest_change(first: Model, second: Model) -> float:
    """The largest difference between two models' hoppings."""
    difference = Couplings(first.dimension, first.orbitals)
    difference.add_matrices(first.cells, first.hoppings)
    difference.add_matrices(second.cells, -second.hoppings)
    return float(np.abs(difference.dense()[1]).max())
