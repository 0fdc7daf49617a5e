"""Results of other codes; each file names its source."""

import json
from pathlib import Path

import numpy as np
import pytest
from points import tufrg, whole

import frgcore

CASES = sorted(Path(__file__).with_name("reference").glob("*.json"))


@pytest.mark.parametrize("file", CASES, ids=lambda file: file.stem)
def test_vertex_and_maxima(file):
    case = json.loads(file.read_text())
    result, expect = frgcore.run(case["point"]), case["expect"]
    rows = np.array(expect["elements"])
    k1, k2, k3, *orbitals = rows[:, :7].astype(int).T
    got = result.vertex(k1, k2, k3)[(np.arange(len(rows)), *orbitals)]
    assert abs(got - rows[:, 7] - 1j * rows[:, 8]).max() < 1e-11
    for name in {"step_P", "step_C", "step_D", "vertex_max"} & set(expect):
        np.testing.assert_allclose(result.history[name], expect[name], rtol=0, atol=1e-11)
    if "sum_abs2" in expect:
        assert (abs(whole(result)) ** 2).sum() == pytest.approx(expect["sum_abs2"], rel=1e-11)


def test_critical_scale():
    # Source: a separate NumPy TUFRG code, equal to divERGe 0.11.0 step by step; converged Runge-Kutta.
    model = {"name": "hubbard", "t_prime": -0.25, "U": 3.0, "mu": -1.0}
    result = frgcore.run(tufrg(model, [12, 12], 11, 1.5, flow={}))
    assert result.critical_scale == pytest.approx(0.01857, rel=0.003)
    assert result.history.vertex_max[-1] == pytest.approx(50)
