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

_EXACT = 3e-14


def with_symmetric_geometry(model: Model, tolerance: float) -> Model:
    """The lattice and positions averaged over the operations that the hoppings obey within `tolerance`."""
    if not model.dimension:
        raise InputError("symmetrize needs a lattice; a finite cluster's symmetry is not used")
    metric = model.lattice @ model.lattice.T
    mean = np.mean(
        [g.rotation.T @ metric @ g.rotation for g in _group(_centred(model)[0], tolerance)], axis=0
    )
    lattice = np.linalg.cholesky(mean) @ np.linalg.solve(np.linalg.cholesky(metric), model.lattice)
    positions = model.positions + model.positions @ np.linalg.pinv(model.lattice) @ (lattice - model.lattice)
    model = replace(model, lattice=lattice, positions=positions)
    group = _group(_centred(model)[0], tolerance)
    for _ in range(20):  # the operations close only up to symmetries that fix the lattice
        positions = np.mean([_sources(positions, lattice, g, model.spins) for g in group], axis=0)
    return replace(model, positions=positions)


def with_symmetric_hoppings(model: Model, tolerance: float) -> Model:
    """The hoppings averaged over the point group and time reversal. None moves by more than `tolerance`."""
    centred, offset = _centred(model)
    for share in (1, 1 / 4, 1 / 16):
        limit = share * tolerance
        averaged = _averaged(_decoupled(_time_reversal_imposed(centred, limit), limit), limit)
        if averaged is not None and _distance(averaged, centred) <= tolerance:
            return with_site_energies(averaged, np.full(model.sites, offset))
    raise InputError(f"symmetrize: no exact symmetry lies within {tolerance:g}; try another tolerance")


def _centred(model: Model) -> tuple[Model, float]:
    """Without the common site energy, which is large in DFT and would blunt the search."""
    offset = model.hoppings[len(model.cells) // 2].trace().real / model.orbitals
    return with_site_energies(model, np.full(model.sites, -offset)), offset


def _group(model: Model, tolerance: float) -> list[Operation]:
    return find_symmetry(model, tolerance / (np.abs(model.hoppings).max() or 1))


def _time_reversal_imposed(model: Model, tolerance: float) -> Model:
    flip = np.kron(np.eye(model.sites), 1j * PAULI["y"] if model.spinful else 1)
    mean = (model.hoppings + flip @ model.hoppings.conj() @ flip.conj().T) / 2
    return replace(model, hoppings=mean) if np.abs(mean - model.hoppings).max() <= tolerance else model


def _decoupled(model: Model, tolerance: float) -> Model:
    """Orbitals joined by noise alone are separate, or that noise would set the phases of the unitaries."""
    joined = (np.abs(model.hoppings).max(axis=0) > tolerance) | np.eye(model.orbitals, dtype=bool)
    for _ in range(model.orbitals.bit_length()):
        joined = joined @ joined
    return replace(model, hoppings=model.hoppings * joined)


def _averaged(model: Model, tolerance: float) -> Model | None:
    """Unitaries found on approximate hoppings are approximate too, so find and average in turn."""
    group, exact = _group(model, tolerance), _EXACT * np.abs(model.hoppings).max()
    for _ in range(20):
        # Where the operations do not close, each average is only a step towards their common fixed point.
        change = np.inf
        while change > exact:
            before, model = model, _mean_hoppings(model, group)
            last, change = change, _distance(model, before)
            if change > 0.7 * last:
                break
        for loose in (exact, min(1000 * change, tolerance), tolerance):
            if len(again := _group(model, loose)) >= len(group):
                if loose <= exact:
                    return model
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
