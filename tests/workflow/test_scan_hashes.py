import shutil
from pathlib import Path

import pytest
from points import HUBBARD

from frgcore import version
from frgcore.config.method import Tufrg
from frgcore.config.point import parse_point
from frgcore.scan.identity import point_hash
from frgcore.scan.planning.plan import Plan
from frgcore.scan.store import Store

MODEL = {"name": "hubbard", "U": 3.0, "t_prime": -0.3}
METHOD = {"name": "tufrg", "mesh": [8, 8], "bond_length": 1.01}


def hashes(name="scan", **scan):
    plan = Plan({"scans": {name: {"model": MODEL, "method": METHOD} | scan}}, [], Store())
    points = plan.scans[name]
    return [entry.hash for entry in points.entries(points.grid.level(1))]


@pytest.mark.parametrize(
    "spelling",
    [
        {"model": MODEL | {"t_prime": -0.30000000000000004}},
        {"model": MODEL | {"U": 3}},
        {"model": MODEL | {"V": 5.5e-17, "mu": -0.0}},
        {"model": dict(reversed(MODEL.items()))},
        {
            "model": MODEL | {"t": 1, "V": 0, "mu": 0},
            "method": METHOD | {"refine": "auto", "channels": "DCP"},
        },
        {"flow": {"start": 50, "stop": "1e-4", "regulator": "sharp"}},
        {"model": {"Name": "Hubbard", "t_prime": -0.3}, "axes": {"U": [3]}},
        {"name": "renamed", "ranks": 4, "threads": 2, "resources": {"memory_mb": 9000, "minutes": 3}},
        {"analysis": {"gap_modes": 2}, "plot": {"title": "other"}, "sheets": True},
    ],
)
def test_the_same_flow_has_one_hash(spelling):
    assert hashes(**spelling) == hashes()


def test_every_physical_or_numerical_change_has_its_own_hash():
    changes = [
        {},
        *({"model": MODEL | {key: value}} for key, value in [("U", 3 + 1e-9), ("V", 1e-12), ("mu", 0.5)]),
        *({"model": MODEL | {key: value}} for key, value in [("filling", 0.5), ("name", "triangular")]),
        *(
            {"method": METHOD | {key: value}}
            for key, value in [("mesh", [8, 10]), ("refine", 3), ("channels", "P")]
        ),
        *(
            {"flow": {key: value}}
            for key, value in [("stop", 1e-3), ("tolerance", 1e-5), ("regulator", "omega")]
        ),
    ]
    assert len({hashes(**change)[0] for change in changes}) == len(changes)


def test_zero_differs_from_unset():
    t2g = {"name": "t2g", "U": 3, "J": 0.5}
    assert hashes(model=t2g | {"U_prime": 0}) != hashes(model=t2g)
    assert hashes(model=t2g | {"filling": 0}) != hashes(model=t2g | {"mu": 0})


def test_a_key_added_by_a_later_release_counts_only_when_it_is_used():
    class Later(Tufrg):
        extra: int = 0

    point = parse_point({"model": MODEL, "method": METHOD})
    off, on = (point.model_copy(update={"method": Later(**METHOD, extra=n)}) for n in (0, 1))
    assert point_hash(point) == point_hash(off) != point_hash(on)


def test_a_huge_parameter_does_not_hide_the_others():
    assert len(set(hashes(axes={"U": [1.0, 2.0], "V": [1e17]}))) == 2


LATTICE = {"name": "hubbard", "U": 3.0}
CLUSTER = LATTICE | {"supercell": [2, 2], "boundary": "open"}


@pytest.mark.parametrize(
    ("model", "method", "released"),
    [
        (HUBBARD, METHOD | {"refine": 5, "bond_length": 1.5}, "dd1adc92948429ff0799"),
        (LATTICE, {"name": "tufrg", "mesh": "auto", "bond_length": 1}, "bcb744242090cd25384d"),
        (LATTICE, {"name": "grid", "mesh": [8, 8]}, "1cece938eb58f1333810"),
        (LATTICE, {"name": "npatch"}, "a23f77b71825bbb56266"),
        (CLUSTER, {"name": "tufrg", "bond_length": 1}, "b9930427dc3438ec4858"),
        (CLUSTER, {"name": "tufrg", "mesh": "auto", "bond_length": 1}, "8bc12f6cfea2cb073854"),
        (CLUSTER, {"name": "tufrg", "bond_length": "all", "self_energy": True}, "1e9081d556cdb15b85a8"),
    ],
)
def test_a_flow_without_automatic_bonds_keeps_its_hash_of_0_2_0(model, method, released):
    assert hashes(model=model, method=method) == [released]


@pytest.mark.parametrize(
    ("model", "method", "released"),
    [
        (LATTICE, {"name": "tufrg", "mesh": "auto"}, "05a150d02054eff33f97"),
        (LATTICE, {"name": "tufrg", "mesh": [8, 8]}, "61c24e9076337e19183f"),
        (CLUSTER, {"name": "tufrg"}, "7bc16f3001827b397604"),
    ],
)
def test_a_flow_with_automatic_bonds_loses_its_hash_of_0_2_0(model, method, released):
    assert hashes(model=model, method=method) != [released]


def test_new_numerics_change_the_hash_and_a_new_release_alone_does_not(monkeypatch):
    before = hashes()
    monkeypatch.setattr(version, "__version__", "99.0")
    assert hashes() == before
    monkeypatch.setattr(version, "NUMERICS", version.NUMERICS + 1)
    assert hashes() != before


@pytest.mark.parametrize(
    ("coarse", "fine"),
    [
        ({"start": 0, "stop": -0.5, "num": 11}, {"start": 0.3, "stop": -0.7, "num": 61}),
        ({"start": -0.1, "stop": 0.2, "num": 4}, [0.2, 0.1, 0, -0.1]),
        (
            {"start": 0.01, "stop": 1, "num": 3, "log": True},
            {"start": 1e-3, "stop": 1, "num": 10, "log": True},
        ),
    ],
)
def test_a_wider_or_denser_axis_keeps_the_old_points(coarse, fine):
    assert set(hashes(axes={"t_prime": coarse})) <= set(hashes(axes={"t_prime": fine}))


def test_refinement_draws_on_the_points_of_the_uniform_scan():
    axis = {"start": 0.2, "stop": 0.5}
    refined = hashes(axes={"filling": axis | {"num": 4}}, boundaries={"rounds": 3})
    assert refined == hashes(axes={"filling": axis | {"num": 25}})


def test_a_table_gives_the_points_of_the_axes(tmp_path):
    (tmp_path / "points.csv").write_text("U;method.refine\r\n2,5;1\r\n2,5;3\r\n", encoding="utf-8-sig")
    assert hashes(points=str(tmp_path / "points.csv")) == hashes(axes={"U": [2.5], "method.refine": [1, 3]})


def test_an_input_file_counts_by_its_contents_not_its_place(tmp_path):
    def of(path: Path):
        return hashes(model={"name": "python", "file": str(path), "function": "model"})

    first, second = tmp_path / "a.py", tmp_path / "b.py"
    first.write_text("def model(): return {'name': 'hubbard', 'U': 1}")
    shutil.copy(first, second)
    assert of(first) == of(second)
    second.write_text("def model(): return {'name': 'hubbard', 'U': 22}")
    assert of(first) != of(second)
