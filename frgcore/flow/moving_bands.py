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
from frgcore.solvers.tufrg.solver import TufrgSolver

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
    model, tier = (
        _free_to_mix(problem.model),
        tiers_of(problem.model, problem.propagator, problem.method).coarser[-1],
    )
    method = problem.method.model_copy(update=_LOOPS | {"mesh": tier.mesh.shape})
    end = min(max(problem.flow.stop, _END * energy_unit(model, problem.method)), problem.flow.start / 2)
    flow = problem.flow.model_copy(update={"stop": end, "tolerance": max(_TOLERANCE, problem.flow.tolerance)})
    solver = MovingBandsSolver(model, method, flow, tier.mesh, tier.bonds)
    state = State(solver.initial(), flow.start)
    diverged = integrate_adaptive(solver, flow, state, lambda: None, longest=_LONGEST_STEP) == "diverged"
    sigma = solver.self_energy(state.rows.local)
    if not diverged:
        slope = np.empty_like(state.rows.local)
        solver.derivative(state.scale, state.rows.local, slope)
        sigma = sigma - (state.scale - problem.flow.stop) * solver.change_of_self_energy(slope)
    bands = _moved(solver, sigma)

    ending = automatic_flow(replace(problem, model=bands, propagator=BarePropagator(bands)), pause, resumed)
    if not isnan(ending.critical_scale):
        lowest = problem.policy.depth_of_variant * state.scale if diverged else state.scale
        flow = flow.model_copy(update={"stop": lowest})
        still = TufrgSolver(bands, BarePropagator(bands), method, flow, tier.bonds)
        twin = State(still.initial(), flow.start)
        twin_diverged = (
            integrate_adaptive(still, flow, twin, lambda: None, longest=_LONGEST_STEP) == "diverged"
        )
        if diverged or twin_diverged:
            change = shift(twin.scale if twin_diverged else None, state.scale)
        else:
            change = _relative_change(still, twin.rows.local, state.rows.local)
        # A relative change of the vertex moves ln Λc by as much in each e-fold that is left.
        ending.trust.errors["self-energy"] = change * (1 + max(log(state.scale / ending.critical_scale), 0))
    return replace(ending, bands=bands)


def _relative_change(solver: TufrgSolver, state: NDArray, other: NDArray) -> float:
    return solver.largest(other[:, : state.shape[1]] - state) / (solver.largest(state) or 1.0)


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
