"""The gauge in which a model shows all its symmetry.

A uniform phase on the hoppings shifts all momenta, which hides time reversal and the point group, and gives
pairs a momentum. The shift is read from sums over closed paths, which know no other gauge and no basis:

    a_n(R) = Σ_k tr H(k)ⁿ exp(−2πi k·R)

A shift A multiplies these by exp(2πi A·R). Where a rotation g is a symmetry, a_n(gR) = a_n(R).
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh, centred
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import flips_spins_with_time
from frgcore.model.symmetry.isometries import lattice_rotations
from frgcore.model.symmetry.phases import time_reversal
from frgcore.model.symmetry.unitaries import without_noise
from frgcore.standard.cell import symmetries
from frgcore.standard.rewriting import Rewriting

_POWERS = 6  # n: enough to cross the cell of any usual lattice
_MOST_MOMENTA = 2e4  # a model whose paths need more takes fewer powers
_REACH = 2  # cells, up to which the sums are compared
_NOISE = 1e-9  # of the largest sum of each power, and of a phase
_DIGITS = 13  # of the largest hopping, beyond which a part of one is the rounding of the phases


def symmetric_gauge(model: Model) -> Rewriting:
    """The least shift that gives the most symmetry. Hoppings become real where time reversal allows."""
    best, rotations = Rewriting.none(model), lattice_rotations(model.lattice)
    if symmetries(model) < (True, len(rotations)):
        shifted = (_rephased(model, np.ones(model.sites), shift) for shift in _centres(model, rotations))
        best = max([best, *filter(None, shifted)], key=lambda each: symmetries(each.model))
    if flips_spins_with_time(best.model) or (reversal := time_reversal(best.model)) is None:
        return best
    # Half of the phase that time reversal needs on each site.
    phases = reversal.sum(axis=1)[:: model.spins]
    return _rephased(model, np.sqrt(phases / phases[0]), best.shift) or best


def _rephased(model: Model, gauge: NDArray, shift: NDArray) -> Rewriting | None:
    """None if that would make a pair hopping complex."""
    terms = model.interaction
    phases = np.exp(2j * np.pi * (terms.cells @ shift))[:, None, None] * gauge.conj()[:, None] * gauge
    if (abs(phases**2 - 1)[terms.pair != 0] > _NOISE).any():
        return None
    rewriting = Rewriting.of(model, gauge=gauge, shift=shift)
    hoppings = rewriting.model.hoppings
    noise = 10.0**-_DIGITS * abs(hoppings).max()
    return replace(rewriting, model=replace(rewriting.model, hoppings=without_noise(hoppings, noise)))


def _centres(model: Model, rotations: list[NDArray]) -> list[NDArray]:
    """The momenta but 0 about which some rotation of all directions keeps the bands, the nearest first."""
    cells, sums, mesh = _closed_paths(model)
    d, found = model.dimension, []
    before = sums[:, mesh.index(cells)]
    basis = _strongest_basis(cells, abs(before).max(axis=0))
    for rotation in rotations if len(basis) == d else ():
        moves = cells @ rotation.T - cells
        if not (count := round(abs(np.linalg.det(moves[basis])))):
            continue
        after = sums[:, mesh.index(cells + moves)]
        turns = np.angle((before * after.conj()).sum(axis=0))[basis] / (2 * np.pi)
        shifts = (turns + box([0] * d, [count - 1] * d)) @ np.linalg.inv(moves[basis]).T
        errors = after * np.exp(2j * np.pi * (shifts @ moves.T))[:, None] - before
        found += list(shifts[abs(errors).max(axis=(1, 2)) < _NOISE])
    shifts = np.reshape(found, (-1, d))
    rounded, first = np.unique(centred(shifts.round(8) % 1).round(8), axis=0, return_index=True)
    shifts = shifts[first] - np.rint(shifts[first] - rounded)
    distances = np.linalg.norm(rounded @ np.linalg.pinv(model.lattice).T, axis=1).round(6)
    return [shifts[index] for index in distances.argsort(kind="stable") if distances[index]]


def _closed_paths(model: Model) -> tuple[NDArray, NDArray, Mesh]:
    """The cells to compare, and a_n(R) on a torus, (powers, cells), each power relative to its largest."""
    d, reach = model.dimension, max(int(abs(model.cells).max()), 1)
    # No path may wrap round the torus and end in a cell that is compared, or in an image of one.
    margin = d * _REACH + 1
    powers = int(np.clip((_MOST_MOMENTA ** (1 / d) - margin) // reach, 2, _POWERS))
    mesh = Mesh((max(powers * reach + margin, 2 * margin),) * d)
    energies = model.energies(mesh.momenta)
    energies -= energies.mean()
    traces = np.array([(energies**n).sum(axis=1).reshape(mesh.shape) for n in range(1, powers + 1)])
    sums = np.fft.fftn(traces, axes=range(1, d + 1)).reshape(powers, -1)
    bounds = np.array([(abs(energies) ** n).sum() for n in range(1, powers + 1)])
    return box([-_REACH] * d, [_REACH] * d), sums / np.where(bounds > 0, bounds, 1)[:, None], mesh


def _strongest_basis(cells: NDArray, sizes: NDArray) -> list[int]:
    """The places of independent cells, as many as the paths reach."""
    chosen: list[int] = []
    for index in np.argsort(-sizes.round(6), kind="stable").tolist():
        if sizes[index] > _NOISE and np.linalg.matrix_rank(cells[[*chosen, index]]) > len(chosen):
            chosen.append(index)
    return chosen
