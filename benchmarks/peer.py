"""Runs a point through divERGe, the benchmark peer, by its public Python interface."""

import ctypes
import time
from typing import Any

import diverge
import numpy as np
from numpy.typing import NDArray

from frgcore.config.point import parse_point
from frgcore.model.build import build_model
from frgcore.model.model import Model
from frgcore.model.symmetry.point_group import find_symmetry


class Peer:
    """One flow of the peer, on one thread. It stores the complex conjugates of our hoppings and vertices."""

    def __init__(self, point: dict[str, Any], symmetric: bool) -> None:
        diverge.init(None, None)
        diverge.mpi_loglevel_set(-1)
        diverge.force_thread_limit(1)
        parsed, method = parse_point(point), point["method"]
        model = build_model(parsed.model)
        self._model = diverge.model_init()
        _describe(self._model.contents, model, method["mesh"], method["refine"])
        if symmetric:
            _add_symmetries(self._model.contents, model)
        diverge.model_internals_common(self._model)
        diverge.model_set_chempot(self._model, None, -1, model.mu)
        if method["name"] == "tufrg":
            diverge.model_internals_tu(self._model, method["bond_length"])
        else:
            diverge.model_internals_grid(self._model)
        self._flow = diverge.flow_step_init(
            self._model, b"tu" if method["name"] == "tufrg" else b"grid", b"PCD"
        )

    def step(self, scale: float, step: float) -> tuple[float, float]:
        """One Euler step down from `scale`: its seconds, and the largest vertex element after it."""
        began = time.perf_counter()
        diverge.flow_step_euler(self._flow, scale, -step)
        seconds, largest = time.perf_counter() - began, ctypes.c_double()
        diverge.flow_step_vertmax(self._flow, ctypes.byref(largest))
        return seconds, largest.value

    def close(self) -> None:
        diverge.flow_step_free(self._flow)
        diverge.model_free(self._model)


def _describe(peer: Any, model: Model, mesh: list[int], refine: int) -> None:
    spins = model.spins
    peer.name, peer.n_orb, peer.n_spin, peer.SU2 = b"benchmark", model.sites, spins, int(not model.spinful)
    peer.nk[:2], peer.nkf[:2] = mesh, [refine] * 2
    np.ctypeslib.as_array(peer.lattice)[:] = [*model.lattice, (0, 0, 1)]
    np.ctypeslib.as_array(peer.positions)[: model.sites] = model.positions

    hoppings = []
    for cell, a, b in np.argwhere(model.hoppings):
        t = model.hoppings[cell, a, b]
        where = tuple(model.cells[cell]), a // spins, b // spins, a % spins, b % spins
        hoppings.append(diverge.rs_hopping_t(*where, (t.real, -t.imag)))
    peer.n_hop, peer.hop = len(hoppings), _handed_over((diverge.rs_hopping_t * len(hoppings))(*hoppings))

    density, cells = model.interaction.density, model.interaction.cells
    terms = [
        diverge.rs_vertex_t(b"D", tuple(cells[cell]), i, j, -1, 0, 0, 0, (density[cell, i, j], 0))
        for cell, i, j in np.argwhere(density)
    ]
    peer.n_vert, peer.vert = len(terms), _handed_over((diverge.rs_vertex_t * len(terms))(*terms))


def _add_symmetries(peer: Any, model: Model) -> None:
    operations = find_symmetry(model)
    peer.n_sym = len(operations)
    np.ctypeslib.as_array(peer.rs_symmetries)[: len(operations)] = [op.cartesian for op in operations]
    unitaries: NDArray = np.array([op.unitary for op in operations], dtype=complex)
    # The peer finds the permutation of sites itself, and takes the spin rotation on the diagonal.
    by_spin = unitaries.reshape(-1, model.sites, model.spins, model.sites, model.spins)
    if np.ptp(model.positions, axis=0).any():
        blocks = np.array([np.kron(matrix, np.eye(model.sites)) for matrix in by_spin.sum(axis=1)[:, :, 0]])
    else:  # the orbitals of one atom, which the peer counts within each spin
        blocks = np.ascontiguousarray(by_spin.transpose(0, 2, 1, 4, 3)).reshape(unitaries.shape)
    peer.orb_symmetries = _handed_over(np.ctypeslib.as_ctypes(blocks.view(float)))


def _handed_over(array: Any) -> int:
    """A copy in memory that the peer may free."""
    address = diverge.mem_alloc(ctypes.sizeof(array))
    ctypes.memmove(address, array, ctypes.sizeof(array))
    return address
