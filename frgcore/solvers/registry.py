"""Which solver serves a method, and which vertex a stored file. Each is imported only when it is used."""

from importlib import import_module

from frgcore.config.flow import CompleteFlow
from frgcore.config.method import Method
from frgcore.model.model import Model
from frgcore.solvers.needs import Needs
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.protocol import Solver, StoredVertex

_SOLVERS = {
    "tufrg": "tufrg.solver.TufrgSolver",
    "grid": "grid.solver.GridSolver",
    "npatch": "npatch.solver.PatchSolver",
}
_NEEDS = {
    "tufrg": "tufrg.needs.TufrgNeeds",
    "automatic": "coarse.needs.AutomaticNeeds",
    "grid": "grid.needs.GridNeeds",
    "npatch": "npatch.needs.PatchNeeds",
    "dressed": "dressed.needs.DressedNeeds",
    "tufrg with moving bands": "dressed.needs.MovingBandsNeeds",
    "automatic with moving bands": "dressed.needs.MovingBandsNeeds",
    "dynamic": "dynamic.needs.DynamicNeeds",
}
_VERTICES = {
    "bonds": "tufrg.vertex.BondVertex",
    "su2_bonds": "tufrg.spinful_vertex.SpinfulVertex",
    "grid": "grid.vertex.GridVertex",
    "patches": "npatch.vertex.PatchVertex",
}


def needs_of(model: Model, method: Method) -> Needs:
    return _imported(_NEEDS[method.solver_for(model.dimension)])(model, method)


def make_solver(model: Model, propagator: BarePropagator, method: Method, flow: CompleteFlow) -> Solver:
    """One that needs nothing but to be integrated. The other kinds of flow build their own."""
    return _imported(_SOLVERS[method.solver_for(model.dimension)])(model, propagator, method, flow)


def vertex_type(kind: str) -> type[StoredVertex]:
    return _imported(_VERTICES[kind])


def _imported(path: str) -> type:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"frgcore.solvers.{module}"), name)
