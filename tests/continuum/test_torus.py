"""Loops from G in real space, against adaptive integrals and against the primitive cell."""

import gc

import numpy as np
import pytest
from points import GRAPHENE, HUBBARD, KAGOME, RASHBA, on_rungs, random_model, tufrg

import frgcore
from frgcore.basis.bonds import bonds_within
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import Flow
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.solvers.continuum import integrals, torus
from frgcore.solvers.continuum.integrals import Accuracy
from frgcore.solvers.continuum.loops import PointLoops, Transfer
from frgcore.solvers.continuum.rungs import Depth, Rungs, Sums
from frgcore.solvers.propagators.bare import BarePropagator

SKEWED = ((1.0, 0, 0), (0.3, 1.1, 0), (0, 0.2, 0.9))
STRIP = HUBBARD | {"supercell": [1, 9], "boundary": ["infinite", "open"]}
NO_REACH = np.zeros(1, int)


def built(section):
    return build_model(parse_model(section))


def loops_on(rung, model, length, accuracy):
    bonds, q = bonds_within(model, length), (0.31, 0.17, 0.6)[: model.dimension]
    loops, only = (
        PointLoops(on_rungs(model, accuracy), bonds),
        Sums(range(rung, rung + 1), np.eye(1)),
    )
    values = loops.summed([Transfer(True, q), Transfer(False, q)], only, *np.indices((len(bonds),) * 2))
    return values, loops._integrals.routes.of(rung).way


@pytest.mark.parametrize("section", [RASHBA, KAGOME, GRAPHENE | {"supercell": [2, 2]}, STRIP])
def test_symmetry_fills_the_whole_table(section):
    model = built(section)
    mesh = Mesh((7,) * model.dimension)
    group = Group.of(model, mesh)
    table = torus.green_in_cells(BarePropagator(model), group, 0.3).reshape(mesh.size, model.orbitals, -1)
    green = np.tensordot(mesh.waves(np.arange(mesh.size), mesh.points - 3), table, 1)
    expected = np.linalg.inv(0.3j * np.eye(model.orbitals) - model.hamiltonian(mesh.momenta))
    assert len(group) > 1 and abs(green - expected).max() < 1e-5


@pytest.mark.parametrize(
    ("section", "length", "rung"),
    [
        (STRIP, 1.0, -6),
        (random_model(1, 5, True, lattice=((1.0,),)), 0.9, -4),
        (HUBBARD | {"supercell": [3, 3]}, 1.0, -3),
        (random_model(2, 2, lattice=SKEWED), 0.9, -1),
    ],
)
def test_the_sum_over_cells_is_the_integral(section, length, rung, monkeypatch):
    model = built(section)
    with monkeypatch.context() as patch:
        patch.setattr(integrals, "_FLOPS_OF_LINE", 1e9)
        by_cells, way = loops_on(rung, model, length, Accuracy(1e-4))
    monkeypatch.setattr(integrals.Routes, "_by_torus", lambda *_: None)
    expected, other = loops_on(rung, model, length, Accuracy(1e-4))
    assert way is integrals.Way.TORUS is not other
    assert abs(by_cells - expected).max() < 1e-4 * abs(expected).max()


def test_a_torus_grows_in_a_metal_and_not_in_a_gap():
    metal, insulator = (on_rungs(built(STRIP | {"mu": mu})).tori for mu in (-1.0, -6.0))
    assert metal.sides(-8, NO_REACH)[0] > 8 * metal.sides(-4, NO_REACH)[0]
    assert insulator.sides(-20, NO_REACH) == insulator.sides(-4, NO_REACH) < (40,)


def test_a_torus_follows_the_hoppings_and_not_the_lattice():
    hoppings = [{"R": cell, "i": 0, "j": 0, "t": t} for cell, t in (([1, 0], -1.0), ([0, 1], -0.02))]
    model = built({"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "hoppings": hoppings, "mu": -0.5})
    along, across = on_rungs(model).tori.sides(-6, np.zeros(2, int))
    assert along > 10 * across


@pytest.mark.parametrize("hop", [33, 34, 36])
def test_a_long_hop_does_not_hide_around_the_torus(hop):
    hoppings = [{"R": [cell], "i": 0, "j": 0, "t": t} for cell, t in ((1, -1.0), (hop, -0.3))]
    model = built({"name": "tight_binding", "lattice": [[1]], "hoppings": hoppings, "mu": -0.5})
    green = on_rungs(model)
    table = green.tori.table(-2, green.tori.sides(-2, NO_REACH))
    exact = 1 / (green.rungs.frequency(-2) ** 2 + model.energies(Mesh((9999,)).momenta) ** 2)
    assert (abs(table) ** 2).sum() == pytest.approx(exact.mean(), rel=1e-3)


@pytest.mark.parametrize("mesh", ["auto", [4]])
def test_tables_do_not_outlive_their_flow(mesh):
    gc.collect()
    gc.disable()
    try:
        frgcore.run(tufrg({"name": "chain", "U": 5.0, "supercell": [9]}, mesh, "auto", 0, {"diverge_at": 10}))
        assert not any(type(each) is torus.Tori for each in gc.get_objects())
    finally:
        gc.enable()


def test_a_check_takes_no_finer_mesh_than_its_flow():
    assert on_rungs(built(STRIP), Accuracy(finest=100)).tori.sides(-8, NO_REACH) == (105,)


def test_a_table_that_is_too_large_gives_way_to_the_integral(monkeypatch):
    by_cells, _ = loops_on(-5, built(STRIP), 0, Accuracy())
    monkeypatch.setattr(torus, "LARGEST_TABLE", 81 * 100)
    values, way = loops_on(-5, built(STRIP), 0, Accuracy())
    assert way is integrals.Way.PRODUCTS and abs(by_cells - values).max() < 1e-3 * abs(values).max()


def test_loops_that_would_take_hours_are_announced_once(monkeypatch, caplog):
    monkeypatch.setattr(torus, "LARGEST_TABLE", 25**2 * 20**2)
    model = built(HUBBARD | {"supercell": [5, 5]})
    chosen = integrals.Routes(on_rungs(model), 625, np.zeros(2, int), None)
    assert chosen.of(0).way is integrals.Way.TORUS and not caplog.text
    assert [chosen.of(rung).way for rung in (-8, -9)] == [integrals.Way.PRODUCTS] * 2
    assert caplog.text.count("25 orbitals may take hours") == 1


def test_below_its_end_a_check_makes_no_larger_table(monkeypatch):
    monkeypatch.setattr(integrals, "_SMALL_TABLE", 0)
    last, lower = (loops_on(rung, built(STRIP), 0, Accuracy(end=0.1))[0] for rung in (0, -2))
    np.testing.assert_allclose(lower, last * 0.1 / Rungs(Flow(), Depth(1.0), 0.1).frequency(-2), atol=1e-12)


@pytest.mark.parametrize("end", [0.0, 0.037])
def test_the_rungs_integrate_the_loop_of_one_level(end):
    rungs, level = Rungs(Flow(), Depth(1.0), end), 0.1
    wanted, weights = rungs.halves(0.06, 0.04)
    loops = [1 / (rungs.frequency(rung) ** 2 + level**2) for rung in wanted]
    exact = np.diff(np.arctan(np.geomspace(0.06, 0.04, 3) / level)) / level
    assert weights @ loops == pytest.approx(exact, rel=1e-2) and rungs.frequency(wanted[0]) >= end


def test_a_large_cell_finds_the_peak_of_the_primitive_one():
    """The spin ladder alone, up to its pole. The mesh does not hold its peak at 2k_F."""
    chain, flow = {"name": "chain", "U": 2.5, "mu": -0.55}, {"stop": 0.02, "diverge_at": 1e4}
    true = frgcore.run(tufrg(chain, "auto", "auto", 0, flow, channels="C")).critical_scale
    cell = chain | {"supercell": [9]}
    automatic = frgcore.run(tufrg(cell, "auto", "auto", 0, flow, channels="C"))
    (doubt,) = frgcore.run(tufrg(cell, [2], "auto", 0, flow, channels="C")).trust.doubts
    assert [doubt.scale, automatic.critical_scale] == pytest.approx([true, true], rel=0.01)


def test_a_large_cell_that_gives_up_is_still_told_of_the_peak_that_it_missed():
    cell = {"name": "chain", "U": 2.5, "mu": -0.55, "supercell": [9]}
    true = frgcore.run(tufrg(cell, [64], "auto", 0, {}, channels="C", skip_q_check=True)).critical_scale
    result = frgcore.run(tufrg(cell, [2], "auto", 0, {}, channels="C", loop_memory_mb=0.2))
    assert result.status == "mesh limit" and result.doubts[0].startswith("method.loop_memory_mb")
    assert result.trust.doubts[1].scale == pytest.approx(true, rel=0.02)
