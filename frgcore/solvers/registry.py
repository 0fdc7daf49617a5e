"""Which solver serves a method, and which vertex a stored file. Each is imported only when it is used."""

from importlib import import_module

from frgcore.config.flow import Flow
from frgcore.config.method import Method, Tufrg
from frgcore.model.model import Model
from frgcore.solvers.protocol import Solver, Vertex

_SOLVERS = {
    "tufrg": "tufrg.solver.TufrgSolver",
    "grid": "grid.solver.GridSolver",
    "npatch": "npatch.solver.PatchSolver",
    "dressed": "dressed.solver.DressedSolver",
}
_VERTICES = {
    "bonds": "tufrg.vertex.BondVertex",
    "grid": "grid.vertex.GridVertex",
    "patches": "npatch.vertex.PatchVertex",
}


def make_solver(model: Model, method: Method, flow: Flow) -> Solver:
    name = "dressed" if isinstance(method, Tufrg) and method.self_energy else method.name
    return _imported(_SOLVERS[name])(model, method, flow)


def vertex_type(kind: str) -> type[Vertex]:
    return _imported(_VERTICES[kind])


def _imported(path: str) -> type:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"frgcore.solvers.{module}"), name)
