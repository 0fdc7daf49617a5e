"""Short ways to build and run a model section."""

import numpy as np

import frgcore
from frgcore.config.point import parse_model
from frgcore.model.build import build_model


def built(**section):
    return build_model(parse_model(section))


def momenta(dimension, count=7):
    return np.random.default_rng(0).random((count, dimension))


def vertex_after(model, method, **flow):
    """V(k1, k2, k3) on the whole mesh after some Euler steps."""
    result = frgcore.run({"model": model, "method": method, "flow": {"integrator": "euler", **flow}})
    return result.vertex(*np.indices((result.vertex.mesh.size,) * 3))
