"""Impose the symmetries that a model obeys only approximately, by averaging over them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, adjoint
from frgcore.model.hoppings import PAULI, with_site_energies
from frgcore.model.model import Model
from frgcore.model.operation import Operation
from frgcore.model.symmetry import find_symmetry

_EXACT = 1e-14


def symmetrized(model: Model, tolerance: float) -> Model:
    """Hoppings, lattice and positions averaged over the point group and time reversal.

    No hopping moves by more than `tolerance`. The interaction restricts the group, but is left as it is.
    """
    if not model.dimension:
        raise InputError("symmetrize needs a lattice; a finite cluster's symmetry is not used")
    # The common site energy of a DFT code is large, and would blunt the search.
    offset = model.hoppings[len(model.cells) // 2].trace().real / model.orbitals
    centred = with_site_energies(model, np.full(model.sites, -offset))
    for share in (1, 1 / 4, 1 / 16):
        averaged = _averaged(_time_reversal_imposed(centred, share * tolerance), share * tolerance)
        if averaged is not None and _distance(averaged, centred) <= tolerance:
            return with_site_energies(averaged, np.full(model.sites, offset))
    raise InputError(f"symmetrize: no exact symmetry lies within {tolerance:g}; try another tolerance")


def _time_reversal_imposed(model: Model, tolerance: float) -> Model:
    flip = np.kron(np.eye(model.sites), 1j * PAULI["y"] if model.spinful else 1)
    mean = (model.hoppings + flip @ model.hoppings.conj() @ flip.conj().T) / 2
    return replace(model, hoppings=mean) if np.abs(mean - model.hoppings).max() <= tolerance else model


def _averaged(model: Model, tolerance: float) -> Model | None:
    """Unitaries found on approximate hoppings are approximate too, so find and average in turn."""
    scale = np.abs(model.hoppings).max() or 1.0
    group = find_symmetry(model, tolerance / scale)
    for _ in range(20):
        before, model = model, _mean_geometry(_mean_hoppings(model, group), group)
        change = _distance(model, before) / scale
        if change < _EXACT and np.allclose(model.positions, before.positions, rtol=0, atol=1e-12):
            return model
        for loose in (min(max(change, 10 * _EXACT), tolerance / scale), tolerance / scale):
            if len(again := find_symmetry(model, loose)) >= len(group):
                group = again
                break
    return None


def _mean_hoppings(model: Model, group: list[Operation]) -> Model:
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


def _mean_geometry(model: Model, group: list[Operation]) -> Model:
    metric = model.lattice @ model.lattice.T
    mean = np.mean([operation.rotation.T @ metric @ operation.rotation for operation in group], axis=0)
    lattice = np.linalg.cholesky(mean) @ np.linalg.solve(np.linalg.cholesky(metric), model.lattice)
    positions = model.positions + model.positions @ np.linalg.pinv(model.lattice) @ (lattice - model.lattice)
    images = [_sources(positions, lattice, operation, model.spins) for operation in group]
    return replace(model, lattice=lattice, positions=np.mean(images, axis=0))


def _sources(positions: NDArray, lattice: NDArray, operation: Operation, spins: int) -> NDArray:
    """Where each site would have to be for the operation to take it exactly onto its image."""
    target = np.abs(operation.unitary).argmax(axis=0)[::spins] // spins
    sources = (positions[target] + operation.shifts[::spins] @ lattice) @ operation.cartesian
    return sources + (positions - sources).mean(axis=0)


def _distance(first: Model, second: Model) -> float:
    difference = Couplings(first.dimension, first.orbitals)
    difference.add_matrices(first.cells, first.hoppings)
    difference.add_matrices(second.cells, -second.hoppings)
    return float(np.abs(difference.dense()[1]).max())
