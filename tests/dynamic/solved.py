"""Dynamic solutions for the tests: through `frgcore.run`, or with one setting and no search."""

import numpy as np

import frgcore
from frgcore.config.method import Dynamic
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.solvers.dynamic.equations import Equations
from frgcore.solvers.dynamic.fixed_point import parquet
from frgcore.solvers.dynamic.levels import Levels, Setting
from frgcore.solvers.dynamic.multiloop import multiloop
from frgcore.solvers.dynamic.solution import measured

ATOM = {"name": "custom", "positions": [[0, 0]], "hoppings": [{"R": [], "a": 0, "b": 0, "t": [0, 0]}]}


def point(model, temperature, **method):
    return {"model": model, "method": {"name": "dynamic", "temperature": temperature, **method}}


def run(model, temperature, **method):
    return frgcore.run(point(model, temperature, **method))


def solution(model, temperature, frequencies=0, steps=0, precision=1e-9, **method):
    levels = Levels(build_model(parse_model(model)), Dynamic(temperature=temperature, **method))
    setting = Setting(frequencies=frequencies, steps=steps, **levels.fixed)
    equations = Equations(levels.grid(setting), levels.model.filling, bool(method.get("subtract_mean_field")))
    if "loops" in method:
        reached = multiloop(
            equations, method["loops"], levels.steps(setting), precision, lambda _: None, None
        )
    else:
        reached = parquet(equations, None, precision, lambda _: None, None)
    assert reached.coupling == 1
    return measured(equations, reached, levels.gap_bonds(setting))[0]


def chi(solution, kind, q=((),), frequency=0, direction=-1):
    """Between the sites, for spins along z by default."""
    return solution.response.between_sites(kind, np.array(q, float), frequency)[:, direction, :, direction]
