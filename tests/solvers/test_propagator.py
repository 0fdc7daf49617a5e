"""Solvers and riders know the bands from their propagator alone."""

import numpy as np
import pytest
from points import EULER, grid, sample, tufrg

import frgcore
from frgcore.config.flow import Flow
from frgcore.config.point import parse_model
from frgcore.flow import driver
from frgcore.model.build import build_model
from frgcore.solvers.propagators.bare import BarePropagator

OWN = {"name": "hubbard", "U": 4.5, "t_prime": -0.05, "mu": -1.5}
OTHER = OWN | {"t_prime": -0.2, "mu": -0.6}  # with the same symmetry and bandwidth
CLUSTER = {"supercell": [2, 2], "boundary": "open", "U": 1.0}
SHORT = {"stop": 0.1}
POINTS = {
    "automatic": tufrg({}, "auto", "auto", 1.0, SHORT),
    "the check of q": tufrg({}, [6, 6], "auto", 1.0, SHORT),
    "grid": grid({}, [4, 4], 3),
    "bands": grid({}, [4, 4], 3, basis="band"),
    "patches": {"model": {}, "method": {"name": "npatch", "patches": 8}, "flow": EULER},
    "self-energy": tufrg(CLUSTER, [], 1, 1.0, self_energy=True),
}


@pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")
@pytest.mark.parametrize("name", POINTS)
def test_a_flow_has_the_bands_of_its_propagator(name, monkeypatch):
    own, other = (POINTS[name] | {"model": each | POINTS[name]["model"]} for each in (OWN, OTHER))
    expected = frgcore.run(other)
    assert not np.allclose(frgcore.run(own).columns["vertex_max"][-2], expected.columns["vertex_max"][-2])
    bands = BarePropagator(expected.model)
    monkeypatch.setattr(driver, "BarePropagator", lambda _: bands)
    found = frgcore.run(own)
    assert found.model.mu == OWN["mu"] and np.array_equal(sample(found), sample(expected))
    assert (repr(found), found.trust) == (repr(expected), expected.trust)


def test_each_sharp_loop_is_computed_once():
    flow, asked = Flow(), []

    def sharp(frequency, refine):
        asked.append(frequency)
        return np.array([1 / frequency])

    loop = BarePropagator(build_model(parse_model(OWN))).loops(sharp, lambda _: 1, flow)
    scales = np.geomspace(1, 0.1, 200)
    assert [loop(scale)[0] for scale in scales] == pytest.approx(1 / scales)
    assert len(set(asked)) == len(asked) < 20
