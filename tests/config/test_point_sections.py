"""What a point accepts, what it refuses, and how an axis changes it."""

import copy

import numpy as np
import pytest

from frgcore import InputError
from frgcore.config.expression import evaluate
from frgcore.config.point import parse_point, read_point, set_key

METHOD = {"name": "tufrg", "mesh": [8, 8], "bond_length": 1}
CHAIN = {
    "name": "custom",
    "lattice": [[1]],
    "hoppings": [{"R": [r], "a": 0, "b": 0, "t": -1} for r in (1, -1)],
}
NAMED = {
    "name": "tight_binding",
    "lattice": [[1, 0], [0, 1]],
    "parameters": {"t": 1, "U": 3},
    "hoppings": [{"shell": 1, "t": "-t"}],
    "interactions": [{"type": "density", "shell": 0, "V": "U"}],
}


def point(model=None, **changes):
    return {"model": (model or {"name": "hubbard"}) | changes, "method": METHOD}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (point(tprime=0.1), "model.tprime: unknown key; did you mean 't_prime'"),
        (point(T=0.1), "model.T: unknown key"),
        (point(U=1, u=2), "model.U: duplicate key"),
        (point(name="hubard"), "unknown name 'hubard'; did you mean 'hubbard'"),
        (point(mu=0, filling=0.5), "both mu and filling"),
        (point(filling=1.2), "filling must lie between 0 and 1"),
        (point(U=float("nan")), "model.U: expected a finite number"),
        (point(U="nan"), "model.U: expected a finite number"),
        (point(U=True), "model.U: expected a number, not true"),
        (point(U="3,5"), "model.U: 3,5 has a decimal comma"),
        (point(mu="vanhove"), "model.mu: expected a number, or 'van_hove'"),
        (point(boundary="open"), "boundary needs supercell"),
        (point(seed=3), "seed has no effect without disorder"),
        (point(name="t2g", spin_orbit=0.1), "needs spinful"),
        (point(flake={"radus": 3}), "model.flake.radus: unknown key; did you mean 'radius'"),
        (point(interactions=[{"type": "exchange", "J": 1}]), "model.interactions.0: say where"),
        (point(interactions=[{"type": "density", "shell": 1}]), "interactions.0.V: this key is required"),
        (point(CHAIN, hoppings=CHAIN["hoppings"][:1]), r"not Hermitian: the entry R = \[1\], 0 → 0"),
        (point(CHAIN, hoppings=[{"R": [0], "a": 0, "b": 0, "t": [0, 1]}]), "not Hermitian"),
        (point(CHAIN, hoppings=[{"R": [0], "a": 0, "b": 1, "t": 1}]), "index 1 does not exist"),
        (point(CHAIN, hoppings=[{"R": [0, 1], "a": 0, "b": 0, "t": 1}]), "one integer for each"),
        (point(CHAIN, density=[{"R": [1], "i": 0, "j": 0, "V": 1}]), "density is not symmetric"),
        (point(NAMED, parameters={"t": 1}), "U is not declared"),
        (point(NAMED, parameters={"t": 1, "U": 1, "W": 1}), "no expression uses the parameter W"),
        (point(NAMED, parameters={"t": 1, "U": 1, "mu": 1}), "'mu' cannot name a parameter"),
        (point(name="wannier90", hr_file="absent_hr.dat"), "model.hr_file: there is no file"),
        (point() | {"method": {"name": "grid", "mesh": [4, 4], "refine": 2}}, "method.refine: .*odd"),
        (point() | {"method": METHOD | {"mesh": [10**9, 10**9]}}, "mesh has more than"),
        (point() | {"flow": {"stop": 80}}, "flow: stop must lie below start"),
        (point() | {"flwo": {}}, "did you mean 'flow'"),
        ([], "expected keys and values"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_mistake_gets_one_message(data, message):
    with pytest.raises(InputError, match=f"^my.yaml: .*{message}"):
        parse_point(data, "my.yaml")


@pytest.mark.parametrize(
    "text", ["1/0", "9**9**9", "sqrt(-1)", "(-1)**0.5", "1j", "t.real", "open(1)", "1e999"]
)
def test_an_expression_is_real_arithmetic_only(text):
    assert evaluate("−t^2 + sqrt(4)*cos(pi)", {"t": 3}) == -11
    with pytest.raises(ValueError):
        evaluate(text, {"t": 1})


def test_spelled_out_defaults_and_numpy_values_are_equal():
    spelled = point(t=np.int64(1), t_prime=0, U=0.0, mu=0, interactions=None, parameters=None) | {
        "flow": {"start": 50, "stop": 1e-4}
    }
    spelled["method"] = METHOD | {"mesh": np.array([8, 8])}
    assert parse_point(spelled) == parse_point(point())


def test_the_default_scales_follow_t():
    assert parse_point(point(t=-2)).flow.start == 100
    assert parse_point(point(NAMED)).flow.start is None


@pytest.mark.parametrize(
    "model", [NAMED, CHAIN, {"name": "graph", "edges": [[0, 1], [1, 2, 0.5]], "filling": 0.5}]
)
def test_a_dump_parses_back(model):
    parsed = parse_point(point(model))
    assert parse_point(parsed.model_dump(mode="json")) == parsed


def test_files_are_found_beside_the_point(tmp_path):
    folder = tmp_path / "it's $HOME"
    folder.mkdir()
    (folder / "my model.py").touch()
    (folder / "point.yaml").write_text(f"model: {{name: python, file: my model.py}}\nmethod: {METHOD}")
    assert read_point(folder / "point.yaml").model.input_files() == {"file": folder / "my model.py"}


def test_axes_reach_keys_parameters_and_lists():
    data = point(NAMED)
    before = copy.deepcopy(data)
    changes = {"U": 4, "filling": 0.4, "method.bond_length": 2, "flow.stop": 0.1, "hoppings.0.shell": 2}
    changed = data
    for key, value in changes.items():
        changed = set_key(changed, key, value)
    parsed = parse_point(changed)
    assert data == before
    assert (parsed.model.parameters["U"], parsed.model.U, parsed.model.filling) == (4, 0, 0.4)
    assert (parsed.method.bond_length, parsed.flow.stop, parsed.model.hoppings[0].shell) == (2, 0.1, 2)
    assert parse_point(set_key(point(U=1), "u", 2)).model.U == 2


def test_an_axis_may_declare_a_parameter():
    assert parse_point(set_key(point(NAMED, parameters={"U": 3}), "t", 2)).model.parameters == {
        "U": 3,
        "t": 2,
    }
    assert set_key(point(name="python"), "t", 2)["model"]["parameters"] == {"t": 2}
    with pytest.raises(InputError, match="did you mean 't_prime'"):
        parse_point(set_key(point(), "tprime", 2))


@pytest.mark.parametrize(
    ("data", "key", "message"),
    [
        (point(NAMED), "tt", "did you mean 't'"),
        (point(NAMED, U=1), "U", "ambiguous"),
        (point(NAMED), "hoppings.3.t", "leads nowhere"),
        (point(mu=0.1), "filling", "both mu and filling"),
    ],
)
def test_a_wrong_axis_is_refused(data, key, message):
    with pytest.raises(InputError, match=message):
        parse_point(set_key(data, key, 0.5))


def test_a_fraction_stands_wherever_a_number_does():
    def parsed(third):
        model = {"name": "hubbard", "filling": third, "U": third, "flake": {"radius": third}}
        return parse_point(
            {"model": model, "method": METHOD | {"bond_length": third}, "flow": {"stop": third}}
        )

    assert parsed("1/3") == parsed(" 1 / 3.0") == parsed(1 / 3)
    with pytest.raises(InputError, match="model.U: expected a number"):
        parse_point(point(U="1/0"))


def test_a_layer_takes_a_mesh_with_a_third_entry_of_one():
    def mesh(model, written):
        return parse_point({"model": model, "method": METHOD | {"mesh": written}}).method.mesh

    assert (
        mesh({"name": "hubbard"}, [8, 6, 1])
        == mesh({"name": "cubic", "layer_normal": [1, 0, 0]}, [8, 6, 1])
        == (8, 6)
    )
    assert mesh({"name": "cubic"}, [8, 6, 1]) == (8, 6, 1) and mesh({"name": "hubbard"}, [8, 6, 2]) == (
        8,
        6,
        2,
    )
