"""The flow of the vertex to a given number of loops, as the coupling s rises from 0 to 1.

With I the crosstalk of the order before, each order adds to a branch

    dΦ¹ = −F dL F
    dΦⁿ = −dIⁿ⁻¹ L F − F L dIⁿ⁻¹ + F L dIⁿ⁻² L F

Their sum is the derivative of the parquet equations (Tagliavini et al., arXiv:1807.02697). Σ obeys
its equation of motion at every s, and dL holds its change, as Katanin's rule asks. A step is the trapezoid's,
in a form that is exact for a single ladder.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.parallel import world
from frgcore.solvers.dynamic.discretisation import Discretisation, Ladder, Unknowns
from frgcore.solvers.dynamic.equations import Equations, Recipe
from frgcore.solvers.dynamic.fixed_point import Pause, Reached, Stand, hartree_fock
from frgcore.solvers.dynamic.ladders import Batch, as_matrices, in_bins, times_loop
from frgcore.solvers.dynamic.mixing import Anderson

_CORRECTIONS = 12  # of one step, before it is halved
_DIVERGED = 0.99  # λ, so that χ is a hundred times that of the lines alone
_SHORTEST_STEP = 1e-4

# For each branch and transfer of this rank, an array over the irreducible momenta.
Field = dict[tuple[int, int], NDArray]


class _Point(NamedTuple):
    """The flow at one coupling."""

    coupling: float
    unknowns: Unknowns
    phi: Field
    whole: Field
    loops: Field
    eigenvalue: float


def multiloop(
    equations: Equations,
    orders: int,
    steps: int,
    precision: float,
    pause: Pause,
    saved: dict[str, NDArray] | None,
) -> Reached:
    """To so many `orders` of loops, in at least so many `steps`, and as many for each e-fold of χ."""
    grid = equations.grid
    if saved:
        coupling, sigma = float(saved["coupling"]), saved["sigma"]
        phi = {key: saved[_name(key)] for key in _keys(grid)}
    else:
        coupling, sigma = 0.0, hartree_fock(equations).sigma
        phi = {key: np.zeros(_shape(grid, key), complex) for key in _keys(grid)}
    now, _ = _evaluated(equations, coupling, sigma, phi, _loops(equations, coupling, sigma))
    before, step = now, 1 / steps
    while now.coupling < 1 and now.eigenvalue < _DIVERGED and step > _SHORTEST_STEP:
        coupling = now.coupling + step if now.coupling + step < 1 - _SHORTEST_STEP else 1.0
        after = _stepped(equations, orders, before, now, coupling, precision)
        if after is None:
            step /= 2
            continue
        growth = np.log((1 - max(now.eigenvalue, 0)) / (1 - max(after.eigenvalue, 0)))
        step = min(step / max(growth * steps, 1 / 2), 1 / steps)
        before, now = now._replace(whole={}, loops={}), after
        pause(Stand(now.coupling, now.eigenvalue, 0.0, partial(_saved, grid, now)))
    return Reached(now.unknowns, now.coupling, Recipe(_reading(now.phi)))


def _stepped(
    equations: Equations, orders: int, before: _Point, now: _Point, coupling: float, precision: float
) -> _Point | None:
    """The end of a step is first extrapolated, and then corrected. None if that does not settle."""
    ahead = (
        (coupling - now.coupling) / (now.coupling - before.coupling)
        if now.coupling > before.coupling
        else 0.0
    )
    sigma = now.unknowns.sigma + ahead * (now.unknowns.sigma - before.unknowns.sigma)
    phi = {key: values + ahead * (values - before.phi[key]) for key, values in now.phi.items()}
    whole, mixer = {key: values + phi[key] - now.phi[key] for key, values in now.whole.items()}, Anderson()
    for _ in range(_CORRECTIONS):
        lines = _loops(equations, coupling, sigma)
        corrected, residual = _increment(equations.grid, orders, now, whole, lines), 0.0
        for key, values in corrected.items():
            values += now.phi[key]
            residual = max(residual, abs(values - phi[key]).max() * abs(lines[key].sum(axis=1)).max())
        after, new_sigma = _evaluated(equations, coupling, sigma, corrected, lines)
        if after.eigenvalue >= 1:
            return None
        residual *= 1 - max(after.eigenvalue, 0)  # near a pole Φ itself is so much larger
        residual = max(residual, abs(new_sigma - sigma).max() / equations.lowest_frequency)
        if world().max(residual) < precision * (coupling - now.coupling):
            return after
        phi, whole = corrected, after.whole
        sigma = mixer.next(sigma.ravel(), new_sigma.ravel()).reshape(sigma.shape)
    return None


def _loops(equations: Equations, coupling: float, sigma: NDArray) -> Field:
    grid, green = equations.grid, equations.green(sigma).values
    found: Field = {}
    for pairing, j in grid.own_ladders:
        loop = coupling * grid.lines.loop(green, grid.frequencies.loop_terms[j], pairing)
        found |= {(branch, j): loop for branch in grid.branches.having(pairing)}
    return found


def _evaluated(
    equations: Equations, coupling: float, sigma: NDArray, phi: Field, loops: Field
) -> tuple[_Point, NDArray]:
    """The point with this Σ and Φ, and the Σ that its equation of motion gives."""
    unknowns = Unknowns(sigma, _kept(equations.grid, phi))
    whole = {key: np.empty_like(values) for key, values in phi.items()}

    def watch(batch: Batch, reducible: NDArray) -> None:
        whole[batch.branch, batch.ladder.j][batch.momenta] = batch.irreducible + reducible

    sweep = equations.sweep(unknowns, coupling, Recipe(_reading(phi), watch))
    eigenvalue = world().max(sweep.largest_eigenvalue) if coupling else 0.0
    return _Point(coupling, unknowns, phi, whole, loops, eigenvalue), sweep.unknowns.sigma


def _increment(
    grid: Discretisation, orders: int, start: _Point, last_whole: Field, last_loops: Field
) -> Field:
    """The change of Φ from the `start` to where F and L are these."""
    order = {}
    for key, first in start.whole.items():
        change, last = last_loops[key] - start.loops[key], last_whole[key]
        order[key] = -(first @ times_loop(change, last) + last @ times_loop(change, first)) / 2
    total = {key: values.copy() for key, values in order.items()}
    on_the_left: Field = {}  # −dI L F of the order before
    for _ in range(orders - 1):
        channels = grid.crosstalk.channels(_kept(grid, order))
        for ladder in grid.own_ladders:
            for key, crosstalk in _crosstalk(grid, channels, ladder).items():
                whole = (start.whole[key] + last_whole[key]) / 2
                loop = (start.loops[key] + last_loops[key]) / 2
                on_the_right = -whole @ times_loop(loop, crosstalk + on_the_left.get(key, 0))
                on_the_left[key] = -crosstalk @ times_loop(loop, whole)
                order[key] = on_the_left[key] + on_the_right
                total[key] += order[key]
    return total


def _crosstalk(grid: Discretisation, channels: list[NDArray], ladder: Ladder) -> Field:
    sources = grid.crosstalk.in_bins(channels, grid.frequencies, *ladder)
    matrices = grid.crosstalk.matrices(sources, ladder.pairing, slice(None))
    return {
        (branch, ladder.j): as_matrices(each)
        for branch, each in zip(grid.branches.having(ladder.pairing), matrices)
    }


def _kept(grid: Discretisation, field: Field) -> list[NDArray]:
    vertex = grid.nothing().vertex
    for (branch, j), matrices in field.items():
        elements, bins = grid.crosstalk.elements(branch), grid.frequencies.bins[j]
        kept = np.zeros((len(elements), bins**2), complex)
        elements.collect(in_bins(matrices, bins), slice(None), kept)
        vertex[branch][grid.frequencies.part(j)] = kept.T
    return [world().sum(each) for each in vertex]


def _reading(phi: Field) -> Callable[[Batch], NDArray]:
    return lambda batch: phi[batch.branch, batch.ladder.j][batch.momenta]


def _keys(grid: Discretisation) -> list[tuple[int, int]]:
    return [(branch, j) for pairing, j in grid.own_ladders for branch in grid.branches.having(pairing)]


def _shape(grid: Discretisation, key: tuple[int, int]) -> tuple[int, int, int]:
    side = int(grid.frequencies.bins[key[1]]) * len(grid.bonds)
    return len(grid.momenta), side, side


def _name(key: tuple[int, int]) -> str:
    return "phi_{}_{}".format(*key)


def _saved(grid: Discretisation, point: _Point) -> dict[str, NDArray]:
    """With the parts of all ranks."""
    found = {"coupling": np.array(point.coupling), "sigma": point.unknowns.sigma}
    for key in np.ndindex(len(grid.branches), len(grid.frequencies.transfers)):
        own = point.phi[key].copy() if key in point.phi else np.zeros(_shape(grid, key), complex)
        found[_name(key)] = world().sum(own)
    return found
