"""What a `method` may leave out, and its `accuracy`."""

import pytest
from points import EULER

import frgcore
from frgcore.config.point import parse_point, read_point
from frgcore.config.publication import CriticalU
from frgcore.scan.identity import point_hash
from frgcore.scan.planning.plan import Plan
from frgcore.scan.store import Store

LATTICE = {"name": "hubbard", "U": 3.0}
CLUSTER = LATTICE | {"supercell": [2, 2], "boundary": "open"}
RIBBON = LATTICE | {"supercell": [1, 2], "boundary": ["infinite", "open"]}
FLAKE = LATTICE | {"flake": {"radius": 1.1}}
GRAPH = {"name": "graph", "edges": [[0, 1]], "U": 1.0}
ATOM = {"name": "custom", "hoppings": [{"R": [], "a": 0, "b": 0, "t": 1.0}]}


def parsed(model, method):
    return parse_point({"model": model, "method": method})


def scanned(**scan):
    points = Plan({"scans": {"scan": {"model": LATTICE} | scan}}, [], Store()).scans["scan"]
    return list(points.entries(points.grid.level(1)))


@pytest.mark.parametrize("model", [LATTICE, CLUSTER])
@pytest.mark.parametrize(
    "method", [None, {}, {"accuracy": 0.1}, {"Accuracy": "1e-1"}, {"name": "tufrg", "mesh": "auto"}]
)
def test_the_defaults_are_one_flow_however_they_are_written(model, method):
    expected = point_hash(parse_point({"model": model}))
    assert point_hash(parsed(model, method)) == scanned(model=model, method=method)[0].hash == expected


@pytest.mark.parametrize("name", [{}, {"name": "tufrg"}])
@pytest.mark.parametrize(
    ("model", "mesh"),
    [(LATTICE, "auto"), (RIBBON, "auto"), (CLUSTER, []), (FLAKE, []), (GRAPH, []), (ATOM, [])],
)
def test_the_mesh_is_automatic_on_a_lattice_only(model, mesh, name):
    whole = {"name": "tufrg", "mesh": mesh, "bond_length": 1}
    assert parsed(model, name | {"bond_length": 1}) == parsed(model, whole)


def test_a_given_mesh_needs_no_name():
    assert parsed(LATTICE, {"mesh": [8, 8]}) == parsed(LATTICE, {"name": "tufrg", "mesh": [8, 8]})


def test_a_python_model_gets_its_mesh_once_it_is_built(tmp_path):
    def point(model, flow):
        (tmp_path / "own.py").write_text(f"def model(): return {model}")
        python = {"name": "python", "file": str(tmp_path / "own.py")}
        return {"model": python, "method": {"bond_length": 0}, "flow": flow}

    assert frgcore.run(point(CLUSTER, EULER)).point["method"]["mesh"] == []
    assert frgcore.run(point({"name": "chain", "U": 1.0}, {"stop": 5})).point["method"]["mesh"] == "auto"


@pytest.mark.parametrize("section", [{}, {"method": {}}, {"method": {"channels": "PC"}}])
@pytest.mark.parametrize(("key", "values"), [("accuracy", [0.03, 0.2]), ("bond_length", [1, 2])])
def test_an_axis_needs_no_method_section(section, key, values):
    entries = scanned(axes={f"method.{key}": values}, **section)
    assert [getattr(entry.point.method, key) for entry in entries] == values
    assert {entry.point.method.mesh for entry in entries} == {"auto"}
    assert entries[0].hash != entries[1].hash


def test_the_settings_of_a_publication_gain_no_key():
    settings = CriticalU(method={"mesh": [6, 6], "refine": 3, "bond_length": 1})
    text = settings.model_dump_json()
    assert "accuracy" not in text and CriticalU.model_validate_json(text) == settings


def test_accuracy_goes_with_given_bonds():
    assert parsed(LATTICE, {"accuracy": 0.03, "bond_length": 1}).method.accuracy == 0.03


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("{mesh: [8, 8], accuracy: 0.1}", "method: accuracy needs mesh: auto; leave out"),
        ("{accuracy: 10}", "method.accuracy: expected less than 1"),
        ("{accuracy: 0}", "method.accuracy: expected greater than or equal to 0.001"),
        ("{acuracy: 0.1}", "method.acuracy: unknown key; did you mean 'accuracy'"),
        ("{name: grid, mesh: [4, 4], accuracy: 0.1}", "method.accuracy: unknown key"),
        ("{patches: 24}", "method: patches needs name: npatch"),
        ("{mesh: [4, 4], basis: band}", "method: basis needs name: grid"),
        ("{refine: 5}", "method: refine needs a fixed mesh; give one"),
        ("{bond_length: all}", "method: bond_length: all needs a fixed mesh"),
    ],
)
def test_one_error_names_the_file_the_key_and_the_fix(method, words, tmp_path):
    (tmp_path / "point.yaml").write_text(f"model: {{name: hubbard}}\nmethod: {method}\n")
    with pytest.raises(frgcore.InputError, match=f"point.yaml: {words}[^|]*$"):
        read_point(tmp_path / "point.yaml")
