"""The flows with a static self-energy on a lattice.

On a fixed mesh Σ flows with the vertex. With `mesh: auto` it does so on a small mesh first, and the default
method then runs on the bands that this has ended with. The two differ only while Σ is still on its way, at
high scales. A second flow on the small mesh, with the final bands throughout, tells by how much.
"""

from dataclasses import replace
from math import isnan, log

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.config.flow import CompleteFlow
from frgcore.config.method import Tufrg
from frgcore.flow.adaptive import integrate_adaptive
from frgcore.flow.automatic import automatic_flow
from frgcore.flow.fixed import flow_of_channels
from frgcore.flow.interface import Ending, Pause, Problem
from frgcore.flow.state import State
from frgcore.flow.trust import shift
from frgcore.model.bands.level import with_filling_restored
from frgcore.model.model import Model
from frgcore.model.moved_bands import with_self_energy
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.model.symmetry.sectors import orbital_blocks, orbital_parities
from frgcore.model.symmetry.symmetrize import mean_hoppings
from frgcore.model.symmetry.unitaries import without_noise
from frgcore.parallel import world
from frgcore.solvers.checks import energy_unit
from frgcore.solvers.coarse.tiers import tiers_of
from frgcore.solvers.dressed.lattice import MovingBandsSolver
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.resolution import Resolution
from frgcore.solvers.tufrg.bond_choice import chosen_bonds
from frgcore.solvers.tufrg.solver import ChannelSolver, TufrgSolver

_ROUNDING = 2e-14  # of the largest hopping

# Of the flows on the small mesh. Below their end, in the model's unit of energy, Σ is linear in Λ.
_END, _TOLERANCE, _LONGEST_STEP = 0.05, 3e-3, 1.0
_LOOPS = {"loop_tolerance": 3e-3, "loop_memory_mb": 64.0}


def flow_on_mesh(problem: Problem[Tufrg], pause: Pause, resumed: State | None) -> Ending:
    """The riders that check it, and the resolution that it claims, take the final bands."""
    model, method, mesh = _free_to_mix(problem.model), problem.method, Mesh(problem.method.sides)
    solver = MovingBandsSolver(model, method, problem.flow, mesh, chosen_bonds(model, mesh, method))

    def final_bands(state: State) -> Model:
        return _moved(solver, solver.self_energy(state.rows.local))

    ending = flow_of_channels(solver, problem, pause, resumed, final_bands)
    assert ending.bands
    used = method.model_copy(update={"refine": int(ending.columns.get("refine", np.ones(1)).max())})
    resolution = Resolution(BarePropagator(ending.bands), mesh, used, solver.group)
    return replace(
        ending, resolved_scale=max(ending.resolved_scale, resolution.resolved_scale(ending.final_scale))
    )


def automatic_flow_on_moved_bands(problem: Problem[Tufrg], pause: Pause, resumed: State | None) -> Ending:
    """No checkpoint holds the flows on the small mesh, which are short."""
    small = _SmallMesh(problem)
    bands = small.final_bands()
    ending = automatic_flow(replace(problem, model=bands, propagator=BarePropagator(bands)), pause, resumed)
    if not isnan(ending.critical_scale):
        # A relative change of the vertex moves ln Λc by as much in each e-fold that is left.
        e_folds = max(log(small.state.scale / ending.critical_scale), 0)
        ending.trust.errors["self-energy"] = small.distance_from_flow_on(bands) * (1 + e_folds)
    return replace(ending, bands=bands)


class _SmallMesh:
    """The flow with Σ on the mesh and the bonds of a tier that is too coarse to search on. Collective."""

    def __init__(self, problem: Problem[Tufrg]) -> None:
        self._problem, model, flow = problem, _free_to_mix(problem.model), problem.flow
        tier = tiers_of(problem.model, problem.propagator, problem.method).coarser[-1]
        self._method = problem.method.model_copy(update=_LOOPS | {"mesh": tier.mesh.shape})
        end = min(max(flow.stop, _END * energy_unit(model, problem.method)), flow.start / 2)
        self._flow = flow.model_copy(update={"stop": end, "tolerance": max(_TOLERANCE, flow.tolerance)})
        self._solver = MovingBandsSolver(model, self._method, self._flow, tier.mesh, tier.bonds)
        self.state, self._diverged = _integrated(self._solver, self._flow)

    def final_bands(self) -> Model:
        """Where it has diverged; else continued to the problem's `stop`."""
        solver, scale, rows = self._solver, self.state.scale, self.state.rows.local
        sigma = solver.self_energy(rows)
        if not self._diverged:
            slope = np.empty_like(rows)
            solver.derivative(scale, rows, slope)
            sigma = sigma - (scale - self._problem.flow.stop) * solver.change_of_self_energy(slope)
        return _moved(solver, sigma)

    def distance_from_flow_on(self, bands: Model) -> float:
        """The shift of ln Λc if either diverges, and else the relative change of the vertex."""
        scale = self.state.scale
        lowest = self._problem.policy.depth_of_variant * scale if self._diverged else scale
        flow = self._flow.model_copy(update={"stop": lowest})
        solver = TufrgSolver(bands, BarePropagator(bands), self._method, flow, self._solver.bonds)
        state, diverged = _integrated(solver, flow)
        if diverged or self._diverged:
            return shift(state.scale if diverged else None, scale)
        rows = state.rows.local
        return solver.largest(self.state.rows.local[:, : rows.shape[1]] - rows) / (
            solver.largest(rows) or 1.0
        )


def _integrated(solver: ChannelSolver, flow: CompleteFlow) -> tuple[State, bool]:
    """The last state, and whether it has diverged."""
    state = State(solver.initial(), flow.start)
    return state, integrate_adaptive(solver, flow, state, lambda: None, longest=_LONGEST_STEP) == "diverged"


def _free_to_mix(model: Model) -> Model:
    """Some terms let Σ join orbitals that no hopping does. The loops between those are then not zero."""
    may_join = model.outline and len(np.unique(orbital_parities(model))) <= orbital_blocks(model).max()
    return replace(model, leaves_out_zeros=False) if may_join else model


def _moved(solver: MovingBandsSolver, sigma: NDArray) -> Model:
    """With all the symmetry that the mesh allows, to rounding, and with the filling if one was given."""
    model, sides = solver.model, solver.group.mesh.extent
    operations = [each for each in find_symmetry(model) if not (each.rotation * sides % sides[:, None]).any()]
    sigma = world().broadcast(sigma.real if model.is_real else sigma)
    moved = mean_hoppings(with_self_energy(model, *solver.bonds.as_hoppings(sigma)), operations)
    hoppings = without_noise(moved.hoppings, _ROUNDING * abs(moved.hoppings).max())
    return with_filling_restored(replace(moved, hoppings=hoppings))
