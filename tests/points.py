"""Small points that the solver and flow tests share."""

import numpy as np

from frgcore.config.flow import Flow
from frgcore.solvers.continuum.integrals import Accuracy, RungGreen
from frgcore.solvers.continuum.rungs import Depth
from frgcore.solvers.propagators.bare import BarePropagator

HUBBARD = {"name": "hubbard", "t_prime": -0.2, "U": 3.0, "V": 0.4, "mu": -0.7}
RASHBA = {"name": "rashba", "t_prime": -0.1, "alpha": 0.5, "U": 3.0, "mu": 0.2}
GRAPHENE = {"name": "graphene", "t_prime": 0.1, "U": 3.0, "V": 0.3, "mu": 0.6}
KAGOME = {"name": "kagome", "U": 2.0, "V": 0.5, "mu": 0.3}
EULER = {"integrator": "euler", "start": 1.5, "step": 0.25, "steps": 4}


def tufrg(model, mesh, refine, bond_length, flow=EULER, **method):
    method |= {"name": "tufrg", "mesh": mesh, "refine": refine, "bond_length": bond_length}
    return {"model": model, "method": method, "flow": flow}


def grid(model, mesh, refine=1, flow=EULER, **method):
    return {
        "model": model,
        "method": {"name": "grid", "mesh": mesh, "refine": refine, **method},
        "flow": flow,
    }


def random_model(seed, sites=2, spinful=False, lattice=((1.0, 0.0), (0.3, 1.1)), real=False):
    """Random hoppings to the nearest cells: no symmetry at all."""
    rng, n, d = np.random.default_rng(seed), sites * (1 + spinful), len(lattice)
    hoppings = []
    for cell in np.eye(d + 1, d, dtype=int).tolist():
        for a, b in np.ndindex(n, n):
            re, im = rng.normal(size=2) * (0.4, 0 if real else 0.4)
            hoppings.append({"R": cell, "a": a, "b": b, "t": [re, im]})
            hoppings.append({"R": [-x for x in cell], "a": b, "b": a, "t": [re, -im]})
    density = [
        {"R": [0] * d, "i": i, "j": j, "V": 2.0 if i == j else 0.3} for i, j in np.ndindex(sites, sites)
    ]
    positions = (0.4 * rng.random((sites, 3))).tolist()
    geometry = {"lattice": [list(vector) for vector in lattice], "positions": positions}
    return {
        "name": "custom",
        **geometry,
        "spinful": spinful,
        "mu": 0.1,
        "hoppings": hoppings,
        "density": density,
    }


def on_rungs(model, accuracy=None, flow=None):
    propagator = BarePropagator(model)
    return RungGreen(propagator, flow or Flow(), Depth.of(model, propagator), accuracy or Accuracy())


def whole(result):
    """V[k1, k2, k3, a1, a2, a3, a4]"""
    return result.vertex(*np.indices((result.vertex.mesh.size,) * 3))


def sample(result, count=300):
    return result.vertex(*np.random.default_rng(0).integers(result.vertex.mesh.size, size=(3, count)))
