"""What a fixed mesh says of itself, and the automatic settings in the config."""

import numpy as np
import pytest
from points import EULER, HUBBARD, grid, sample, tufrg

import frgcore
from frgcore.basis.mesh import Mesh
from frgcore.config.method import Tufrg
from frgcore.config.point import parse_model, parse_point
from frgcore.model.build import build_model
from frgcore.solvers.checks import checked_flow
from frgcore.solvers.tufrg.bond_choice import chosen_bonds

DOPED = {"name": "hubbard", "t_prime": -0.0625, "U": 3.0, "filling": 0.45}  # SDW at (½, 0.464)


def test_the_check_changes_no_vertex_and_can_be_skipped():
    checked, skipped = (
        frgcore.run(tufrg(DOPED, [8, 8], "auto", 1.0, {}, skip_q_check=s)) for s in (False, True)
    )
    assert (
        np.array_equal(sample(checked), sample(skipped)) and checked.critical_scale == skipped.critical_scale
    )
    assert frgcore.analyze(checked).label == "AFM" and "another order" in checked.doubts[0]
    assert skipped.resolved and not skipped.q_checked and "q was not checked" in repr(skipped)
    assert checked.scale_error > skipped.scale_error > 0


@pytest.mark.parametrize(("side", "resolved"), [(20, True), (28, False)])
def test_the_right_order_is_unresolved_if_its_scale_is_too_low(side, resolved):
    model = DOPED | {"U": 2.6}
    fixed = frgcore.run(tufrg(model, [side, side], "auto", 1.0, {}))
    true = frgcore.run(tufrg(model, "auto", "auto", 1.0, {}))
    assert frgcore.analyze(fixed).label == frgcore.analyze(true).label == "incommensurate SDW"
    assert fixed.resolved == (true.critical_scale < 1.05 * fixed.critical_scale) == resolved


def test_an_instability_that_the_mesh_misses_altogether():
    model = {"name": "hubbard", "t_prime": -0.484375, "U": 3.0, "filling": 0.26}
    result = frgcore.run(tufrg(model, [6, 6], "auto", 1.0, {"stop": 0.02}))
    assert not result.diverged and "which this flow misses" in result.doubts[0]


def test_an_instability_just_above_the_stop_is_missed_too():
    model = {"name": "hubbard", "t_prime": -0.484375, "U": 3.0, "filling": 0.26}
    true = frgcore.run(tufrg(model, "auto", "auto", 1.0, {})).critical_scale
    result = frgcore.run(tufrg(model, [18, 18], "auto", 1.0, {"stop": 0.975 * true}))
    assert not result.diverged and "which this flow misses" in result.doubts[0]


@pytest.mark.parametrize("side", [12, 18])
def test_the_largest_element_and_the_leading_eigenvalue_at_different_momenta(side):
    """The first is at (½, ½). The second lies beside it, where 18² has a momentum and 12² has none."""
    model = {"name": "rashba", "t_prime": -0.198, "alpha": 0.084, "U": 3.42, "mu": -0.654}
    result = frgcore.run(tufrg(model, [side, side], "auto", 1.0, {}))
    assert (frgcore.analyze(result, methods=[]).label == "AFM") == (side == 12)
    assert result.trust.errors["loops"] < 0.005
    assert side == 18 or "in another order" in result.doubts[0]


def test_a_spiral_beside_the_antiferromagnet_is_flagged_though_the_scale_stays():
    model = {"name": "rashba", "t_prime": -0.15, "alpha": 0.1, "U": 3.0, "mu": -0.37}
    coarse, fine = (frgcore.run(tufrg(model, [side, side], "auto", 1.0, {})) for side in (16, 32))
    assert coarse.critical_scale == pytest.approx(fine.critical_scale, rel=0.005)
    assert [frgcore.analyze(each, methods=[]).irrep for each in (coarse, fine)] == ["E", "A''"]
    assert not coarse.resolved and fine.resolved


def test_a_verdict_that_depends_on_the_threshold_is_competing():
    model = {"name": "hubbard", "U": 3.0, "filling": 0.44}
    early, late = (frgcore.run(tufrg(model, [32, 32], 15, 1.0, {"diverge_at": each})) for each in (40, 60))
    orders = [frgcore.analyze(result, methods=[], competing_ratio=1) for result in (early, late)]
    assert [order.kind for order in orders] == ["SDW", "SC"]
    assert [order.competing for order in orders] == [False, True]


def test_loops_that_fail_name_their_setting():
    result = frgcore.run(tufrg(HUBBARD | {"U": 1.0}, [4, 4], 3, 1.0, {"stop": 0.01}))
    assert not result.resolved and result.doubts[0].startswith("method.refine: the mesh resolves only")


@pytest.mark.parametrize("sites", [3, 9])
def test_a_mesh_that_fails_from_the_start_leaves_nothing_to_check(sites):
    model = {"name": "chain", "U": 0.5, "mu": -0.5, "supercell": [sites]}
    result = frgcore.run(tufrg(model, [1], 1, 0, {"start": 0.2, "stop": 0.1}))
    assert not result.resolved and not result.q_checked


@pytest.mark.parametrize("point", [grid(HUBBARD, [4, 4], 3, {"stop": 1.0}), tufrg(HUBBARD, [4, 4], 3, 1.0)])
def test_the_grid_and_euler_steps_do_not_check_q(point):
    result = frgcore.run(point)
    assert not result.q_checked and np.isnan(result.scale_error)


def test_euler_steps_add_their_own_error():
    model, flow = {"name": "hubbard", "U": 6.0, "mu": 0.0}, {"start": 4.0, "diverge_at": 20.0}
    adaptive = frgcore.run(tufrg(model, [4, 4], 5, 1.0, flow))
    steps = int((4 - 0.85 * adaptive.critical_scale) / 0.05)
    euler = frgcore.run(
        tufrg(model, [4, 4], 5, 1.0, flow | {"integrator": "euler", "step": 0.05, "steps": steps})
    )
    off = abs(np.log(euler.critical_scale / adaptive.critical_scale))
    assert off > 0.01 and euler.trust.errors == pytest.approx(
        adaptive.trust.errors | {"steps": off}, abs=1e-3
    )


def test_a_cluster_has_an_error_from_its_bonds_alone():
    model = {"name": "hubbard", "U": 4.0, "mu": 0.0, "supercell": [3, 2], "boundary": "open"}
    short, every = (frgcore.run(tufrg(model | {"U": 7.0}, [], 1, length, {})) for length in (0, "all"))
    assert (
        every.scale_error
        < 0.005
        < abs(short.critical_scale / every.critical_scale - 1)
        < 2 * short.scale_error
    )
    assert frgcore.run({"model": model | {"U": 7.0}}).critical_scale == every.critical_scale


def test_a_point_without_a_method_is_automatic_and_goes_deeper():
    point = parse_point({"model": HUBBARD})
    flow = checked_flow(build_model(point.model), point.method, point.flow)
    assert (point.method.mesh, point.method.bond_length, flow.stop) == ("auto", "auto", 1e-6)
    assert parse_point(tufrg(HUBBARD, [8, 8], 1, 1.0, {})).flow.stop == 1e-4


@pytest.mark.parametrize(
    ("model", "budget", "sides", "count"),
    [
        (HUBBARD, None, None, 37),
        (HUBBARD, 20, None, 13),
        (HUBBARD, 1, None, 5),  # never fewer than the neighbours
        (HUBBARD, None, (4, 4), 9),  # longer ones would coincide on the torus
        ({"name": "t2g", "spinful": True}, None, None, 180),
    ],
)
def test_automatic_bonds_are_whole_shells_within_the_budget(model, budget, sides, count):
    method = Tufrg(bond_budget=budget)
    assert len(chosen_bonds(build_model(parse_model(model)), sides and Mesh(sides), method)) == count


@pytest.mark.parametrize(
    ("method", "flow", "words"),
    [
        ({"name": "tufrg", "mesh": "auto", "refine": 5}, {}, "leave refine out"),
        ({"name": "tufrg", "mesh": "auto", "bond_length": "all"}, {}, "needs a fixed mesh"),
        (
            {"name": "tufrg", "mesh": "auto", "bond_length": 1, "bond_budget": 9},
            {},
            "needs bond_length: auto",
        ),
        ({"name": "tufrg", "mesh": "auto"}, EULER, "euler needs a fixed method.mesh"),
        ({"name": "grid", "mesh": "auto"}, {}, "method.mesh"),
        ({"name": "tufrg", "mesh": [4]}, {}, "or auto"),
    ],
)
def test_settings_that_do_not_fit_are_refused(method, flow, words):
    with pytest.raises(frgcore.InputError, match=words):
        frgcore.run({"model": HUBBARD, "method": method, "flow": flow})
