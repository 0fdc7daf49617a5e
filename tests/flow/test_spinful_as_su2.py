"""With automatic bonds, a spinful model in which nothing depends on spin runs the SU(2) flow."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from points import EULER, GRAPHENE, HUBBARD, RASHBA, random_model, sample

import frgcore
from frgcore.config.point import parse_point
from frgcore.flow.checkpoint import Checkpoint
from frgcore.flow.driver import run_point
from frgcore.model.build import build_model
from frgcore.solvers.checks import check_and_estimate

pytestmark = pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")

MESH = {"mesh": [4, 3], "refine": 1, "bond_budget": 8}
CLUSTER = {"name": "chain", "U": 2.0, "V": 0.3, "mu": -0.3, "supercell": [4], "boundary": "open"}
ORDERED = {
    "model": {"name": "hubbard", "U": 4.0},
    "method": {"mesh": [4, 4], "refine": 5, "bond_budget": 5, "skip_q_check": True},
    "flow": {"tolerance": 1e-2},
}


def spinful(point):
    return point | {"model": point["model"] | {"spinful": True}}


def without_symmetry():
    """Complex hoppings between two sites, the same for both spins."""
    model = random_model(3)
    hoppings = [
        term | {"a": 2 * term["a"] + spin, "b": 2 * term["b"] + spin}
        for term in model["hoppings"]
        for spin in (0, 1)
    ]
    return model | {"hoppings": hoppings}


def with_its_bonds_given(result):
    bonds = {"bond_length": result.vertex.bonds.lengths.max(), "bond_budget": None}
    return frgcore.run(result.point | {"method": result.point["method"] | bonds})


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (without_symmetry(), MESH),
        (GRAPHENE, MESH | {"mesh": [3, 3]}),
        (CLUSTER, {"bond_budget": 10}),
        (HUBBARD, MESH | {"channels": "P"}),
        (HUBBARD, MESH | {"channels": "CD"}),
    ],
)
def test_the_vertex_is_that_of_a_flow_with_spin_indices(model, method):
    reduced = frgcore.run(spinful({"model": model, "method": method, "flow": EULER}))
    full = with_its_bonds_given(reduced)
    assert reduced.model.spinful and full.vertex.rows.local[0].size == 16 * reduced.vertex.rows.local[0].size
    np.testing.assert_equal(reduced.vertex.bonds.layout("bond"), full.vertex.bonds.layout("bond"))
    np.testing.assert_allclose(sample(reduced), sample(full), rtol=0, atol=1e-11)
    assert reduced.vertex(0, 0, 0).shape == full.vertex(0, 0, 0).shape
    q = np.arange(full.vertex.mesh.size)
    for name in "PCD":
        for part in ("channel", "projected"):
            ours, theirs = (getattr(each.vertex, part)(name, q) for each in (reduced, full))
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (RASHBA, MESH),
        (HUBBARD, MESH | {"channels": "C"}),
        (HUBBARD, MESH | {"channels": "PD"}),
        (CLUSTER, {"bond_budget": 10, "self_energy": True}),
    ],
)
def test_other_physics_keeps_its_spin_indices(model, method):
    result = frgcore.run(spinful({"model": model, "method": method, "flow": EULER}))
    assert result.vertex.rows.local.shape[-1] == len(result.vertex.bonds)


@pytest.fixture(scope="module")
def ordered():
    return frgcore.run(spinful(ORDERED))


def test_scale_error_and_order_are_those_of_the_plain_model(ordered):
    plain = frgcore.run(ORDERED)
    assert (ordered.critical_scale, ordered.scale_error) == pytest.approx(
        (plain.critical_scale, plain.scale_error)
    )
    assert frgcore.analyze(ordered).name == frgcore.analyze(plain).name != "none"


@pytest.mark.parametrize("interaction", [3.0, -3.0])  # spin leads, or charge
def test_the_history_has_the_columns_of_a_spinful_flow(interaction):
    flow = {"start": 5, "stop": 1, "tolerance": 1e-6}
    reduced = frgcore.run(spinful({"model": CLUSTER | {"U": interaction}, "method": {}, "flow": flow}))
    full = with_its_bonds_given(reduced)
    assert set(full.history) <= set(reduced.history)
    for column in ("particle_hole_eigenvalue", "pairing_eigenvalue"):
        assert reduced.columns[column][-1] == pytest.approx(full.columns[column][-1], rel=1e-4)


def test_the_file_holds_the_small_vertex_and_gives_the_spinful_one(ordered, tmp_path):
    ordered.save(tmp_path / "flow.h5")
    stored = frgcore.load(tmp_path / "flow.h5")
    assert stored.model.spinful and 4 * stored.vertex.rows.local.shape[-1] == len(stored.vertex.bonds)
    np.testing.assert_array_equal(sample(stored), sample(ordered))
    assert frgcore.analyze(stored).name == frgcore.analyze(ordered).name


@pytest.mark.parametrize("method", [{}, {"mesh": [12, 12]}])
def test_the_estimated_cost_is_that_of_the_plain_model(method):
    plain = {"model": GRAPHENE, "method": method}
    points = [parse_point(point) for point in (plain, spinful(plain))]
    costs = [check_and_estimate(build_model(point.model), point.method, point.flow) for point in points]
    assert costs[0] == costs[1]


def test_the_flow_resumes_from_its_checkpoint(tmp_path, caplog):
    point, path = parse_point(spinful({"model": HUBBARD, "method": MESH, "flow": EULER})), tmp_path / "kept"
    straight = run_point(point, checkpoint=Checkpoint(path, 0))
    with caplog.at_level("INFO", "frgcore"):
        resumed = run_point(point, checkpoint=Checkpoint(path, 0))
    assert "resuming" in caplog.text
    np.testing.assert_allclose(sample(resumed), sample(straight), rtol=0, atol=1e-12)


@pytest.mark.slow
def test_two_ranks_give_the_serial_vertex(tmp_path):
    point = spinful({"model": GRAPHENE, "method": MESH, "flow": EULER})
    text = (
        f"import frgcore, numpy\nresult = frgcore.run({point!r})\nresult.save('flow.h5')\n"
        "numpy.save('spread.npy', result.vertex([1], [5], [7]))"
    )
    words = [Path(sys.executable).parent / "mpiexec", "-n", "2", sys.executable, "-c", text]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    serial = frgcore.run(point)
    np.testing.assert_allclose(sample(frgcore.load(tmp_path / "flow.h5")), sample(serial), rtol=0, atol=1e-11)
    np.testing.assert_allclose(
        np.load(tmp_path / "spread.npy"), serial.vertex([1], [5], [7]), rtol=0, atol=1e-11
    )
