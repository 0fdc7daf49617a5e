"""With the settings that it chooses: exact diagonalisation, quantum Monte Carlo and published tables."""

import json
from pathlib import Path

import numpy as np
import pytest

import frgcore

pytestmark = pytest.mark.slow
CASES = {
    path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("reference/*"))
}


def error_of(point, exact):
    result = frgcore.run(point)
    found = {kind: result.susceptibility(kind, [[]]) for kind in ("spin", "charge", "pairing")}
    found["self_energy"] = result.self_energy([[]])
    return max(abs(values[0] - np.array(exact[name]) @ [1, 1j]).max() for name, values in found.items())


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "exact" in case["expect"]])
def test_a_cluster_is_right_to_third_order(name):
    case, expect = CASES[name], CASES[name]["expect"]
    full, half = (
        error_of(case["point"], expect["exact"]),
        error_of(expect["half_point"], expect["half_exact"]),
    )
    assert full < 2e-3 and half < max(full / 9, 3e-5)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "exact" not in case["expect"]])
def test_a_lattice_has_the_published_numbers(name):
    result, expect = frgcore.run(CASES[name]["point"]), CASES[name]["expect"]
    assert result.status == "converged" and result.resolved and not result.trust.shortfall
    for kind, q, value, error in expect.get("susceptibilities", ()):
        assert result.susceptibility(kind, [q]).item() == pytest.approx(value, abs=0.03 * value + 3 * error)
    for quantity, allowed in {"filling": 0.002, "double_occupancy": 0.002, "energy": 0.006}.items():
        if quantity in expect:
            value, error = expect[quantity]
            assert getattr(result, quantity) == pytest.approx(value, abs=allowed + 3 * error)
    if "local_self_energy" in expect:
        k = np.indices((48, 48)).reshape(2, -1).T / 48
        assert result.self_energy(k).mean() == pytest.approx(complex(*expect["local_self_energy"]), abs=0.003)
