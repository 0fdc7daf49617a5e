import numpy as np
import pytest
import yaml

import frgcore
from frgcore.config.publication import Benchmark, CriticalU, Loops
from frgcore.publication import benchmark, critical_u, loops, signs


def test_the_loops_equal_their_sums_over_momenta():
    data = loops.compute(Loops(mesh=4, refine=3, finer=5, scales=7))
    for side in (12, 20):
        kx, ky = 2 * np.pi * np.indices((side, side)) / side
        energy = -2 * (np.cos(kx) + np.cos(ky)) + 4 * 0.35 * np.cos(kx) * np.cos(ky) + 4 * 0.35
        for scale in data.scale.values[3:]:
            g = 1 / (1j * scale - energy)
            for name, shift in {"Γ": (0, 0), "X": (side // 2, 0), "M": (side // 2,) * 2}.items():
                other = np.roll(g, shift, axis=(0, 1))
                expected = np.array([(g * other.conj()).mean().real, (g * other).mean().real]) / np.pi
                np.testing.assert_allclose(data.loop.sel(side=side, scale=scale, q=name), expected, rtol=1e-8)


def test_the_flows_of_the_sign_figure_obey_the_papers_rules():
    data = signs.compute(Benchmark(mesh=4, steps=9))
    p, c, repulsive, attractive = (data.isel(flow=i) for i in range(4))
    np.testing.assert_allclose(p.vertex_max, c.vertex_max, rtol=1e-13)
    assert p.step_C.max() == 0 < p.step_P.min()
    assert repulsive.step_D[0] < 1e-15 < repulsive.step_D[1]
    assert repulsive.step_C[-1] > repulsive.step_P[-1] and attractive.step_P[-1] > attractive.step_C[-1]


@pytest.mark.parametrize("side", [4, 5])
def test_the_critical_u_of_the_spin_ladder_is_stoners(side):
    method = {"mesh": [side, side], "refine": 2, "bond_length": 0, "channels": "C"}
    settings = CriticalU(method=method, stop=1e-3, precision=0.04)
    low, high = critical_u.bracket(settings.method, settings)
    k1, k2 = 2 * np.pi * np.indices((2 * side, 2 * side)) / (2 * side)
    energy = np.abs(1 + np.exp(1j * k1) + np.exp(1j * k2))
    susceptibility = np.mean((np.arctan(50 / energy) - np.arctan(1e-3 / energy)) / (np.pi * energy))
    # An element of Φ is half the staggered eigenvalue, so the flow ends at an eigenvalue near 100.
    assert low < 1 / (susceptibility + 1 / 100) < high <= low + 0.04


def test_the_benchmark_files_agree_with_their_own_input(tmp_path):
    benchmark.write("graphene", Benchmark(mesh=2, steps=3), tmp_path)
    result = frgcore.run(yaml.safe_load((tmp_path / "point.yaml").read_text("utf-8")))
    vertex = np.load(tmp_path / "vertex.npy")
    assert vertex.shape == (4, 4, 4, 2, 2, 2, 2) and vertex.dtype == np.complex128
    np.testing.assert_array_equal(vertex[1, 2, 3], result.vertex(*np.array([[1], [2], [3]]))[0])
    maxima = np.genfromtxt(tmp_path / "maxima.csv", delimiter=",", names=True)
    np.testing.assert_allclose(maxima["scale"], [7, 4, 1])
    np.testing.assert_array_equal(maxima["step_C"], result.history["step_C"])
    assert maxima["vertex_max"][-1] == pytest.approx(np.abs(vertex).max(), rel=1e-14)
