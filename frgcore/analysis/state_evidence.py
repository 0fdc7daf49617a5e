"""The variables that describe the ordered state in a point's dataset. docs/states.md lists them."""

from math import nan

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.evidence import Variables, as_pauli, complex_variable
from frgcore.analysis.instability import Instability
from frgcore.analysis.mean_field.ordered import MeanField, OrderedState
from frgcore.analysis.mean_field.quadrature import adapted, sharpness
from frgcore.analysis.mean_field.solve import Solution
from frgcore.analysis.states import OrderPattern
from frgcore.model.bands.zone import band_path

_PATH_POINTS = 240  # evenly spaced ones, besides those that resolve the gap
_PATH_TOLERANCE = 1e-3  # of the panels that place those


def waves(instability: Instability, pattern: OrderPattern) -> Variables:
    """The pattern's waves, on the bonds and in the cell in which the model was given."""
    cell, given, on_bonds = instability.cell, instability.given, []
    for q, axes in zip(pattern.momenta, pattern.fields):
        folding = cell.folding(instability.basis.bonds, given.bonds, q, instability.pairing)
        fields = np.sqrt(cell.copies) * axes @ folding.T
        if len(fields) > 1:  # the three directions of spin, and no charge
            on_bonds.append(np.column_stack([0 * fields[0], *fields]))
        else:
            parts = given.components(instability.kind, fields[0]) / np.sqrt(given.model.spins)
            on_bonds.append(as_pauli(given, instability.kind, q, parts))
    # Each copy of a bond has the whole amplitude.
    kind, momenta, size = instability.kind, pattern.momenta @ cell.repeat.T, np.sqrt(given.rewriting.copies)
    on_bonds = [size * given.written_field(kind, q, field) for q, field in zip(momenta, on_bonds)]
    momenta = given.written_momentum(kind, momenta)
    return {
        "state_kind": kind,
        "state_q": (("wave", "component"), momenta + np.floor(0.5 - momenta)),  # within (−½, ½]
        "state_on_bonds": complex_variable(("wave", "bond", "pauli"), np.array(on_bonds)),
    }


def scalars(state: OrderedState | None) -> Variables:
    """Those that every dataset has; they are empty or NaN without a state."""
    found = state or OrderedState("")
    return {
        "mean_field": found.status,
        "form": found.form,
        "gap": found.gap,
        "gap_minimum": found.gap_minimum,
        "spectrum": found.spectrum,
        "condensation_energy": found.condensation_energy,
        "chern": nan if found.chern is None else float(found.chern),
    }


def details(solved: MeanField) -> Variables:
    variables: Variables = {}
    if solved.state.candidates:
        forms, statuses, energies = zip(*solved.state.candidates)
        variables["candidate_form"] = ("candidate", list(forms))
        variables["candidate_status"] = ("candidate", list(statuses))
        variables["candidate_energy"] = ("candidate", list(energies))
    if solved.state.nodes:
        variables["node_k"] = (("node", "component"), np.array(solved.state.nodes))
    if solved.best and solved.best.particles.model.dimension:
        variables |= _bands(solved.best, solved.state.gap)
    return variables


def _bands(best: Solution, gap: float) -> Variables:
    """Along the primitive cell's usual path, with the weight of an electron of that momentum in each band."""
    model, ordered = best.particles.model, best.hamiltonian
    names, corners = zip(*band_path(model.lattice))
    steps = np.linalg.norm(np.diff(corners, axis=0) @ np.linalg.pinv(model.lattice).T, axis=1)
    ticks = np.cumsum([0, *steps]) / steps.sum()
    width = gap if gap != 0 else 1

    def momenta(along: NDArray) -> NDArray:
        return np.column_stack([np.interp(along % 1, ticks, each) for each in np.transpose(corners)])

    def probe(points: NDArray) -> NDArray:
        return sharpness(ordered.energies(momenta(points[:, 0])), width)

    along = adapted(probe, 1, np.empty((1, 0)), _PATH_TOLERANCE).points[:, 0] % 1
    along = np.unique([*along, *np.arange(_PATH_POINTS) / _PATH_POINTS, *ticks[:-1], np.nextafter(1, 0)])
    energies, states = np.linalg.eigh(ordered(momenta(along)))
    weights = (abs(states[:, :, : best.particles.slot_size]) ** 2).sum(axis=2)
    dims = ("spin_block", "path", "quasiparticle")
    return {
        "path": along,
        "path_corner": ("corner", ticks),
        "path_corner_name": ("corner", list(names)),
        "normal_energy": (("path", "band"), model.energies(momenta(along))),
        "quasiparticle_energy": (dims, energies),
        "quasiparticle_weight": (dims, weights),
    }
