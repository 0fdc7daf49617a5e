"""Built-in and written models against their dispersions in closed form."""

import numpy as np
import pytest
from sections import built, momenta

import frgcore
from frgcore import InputError

T, TP = 1.3, -0.2
SQUARE = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]]}
HONEYCOMB = {
    "name": "tight_binding",
    "lattice": [["sqrt(3)/2", -0.5], ["sqrt(3)/2", 0.5]],
    "positions": [["1/3", "1/3"], ["2/3", "2/3"]],
    "coordinates": "reduced",
}


def square(x, y):
    return -2 * T * (np.cos(x) + np.cos(y)) - 4 * TP * np.cos(x) * np.cos(y)


def six(x, y):
    return 2 * (np.cos(x) + np.cos(y) + np.cos(x - y))


def cubic(x, y, z):
    return square(x, y) - 2 * T * np.cos(z) - 4 * TP * np.cos(z) * (np.cos(x) + np.cos(y))


DISPERSIONS = {
    "chain": (1, {}, lambda x: [-2 * T * np.cos(x) - 2 * TP * np.cos(2 * x)]),
    "hubbard": (2, {}, lambda x, y: [square(x, y)]),
    "cubic": (3, {}, lambda x, y, z: [cubic(x, y, z)]),
    "triangular": (2, {}, lambda x, y: [-T * six(x, y) - TP * six(x + y, 2 * y - x)]),
    "graphene": (2, {}, lambda x, y: [TP * six(x, y) + s * T * np.sqrt(3 + six(x, y)) for s in (1, -1)]),
    "kagome": (
        2,
        {"t_prime": 0},
        lambda x, y: [2 * T + 0 * x, *(-T + s * T * np.sqrt(3 + six(x, y)) for s in (1, -1))],
    ),
    "rashba": (
        2,
        {"alpha": 0.4},
        lambda x, y: [square(x, y) + s * np.hypot(np.sin(x), np.sin(y)) for s in (0.8, -0.8)],
    ),
    "t2g": (3, {"dimension": 3}, lambda x, y, z: [square(y, z), square(x, z), square(x, y)]),
}


@pytest.mark.parametrize("name", DISPERSIONS)
def test_built_in_dispersions(name):
    dimension, extra, dispersion = DISPERSIONS[name]
    k = momenta(dimension)
    expected = np.sort(dispersion(*2 * np.pi * k.T), axis=0).T - 0.3
    section = {"name": name, "t": T, "t_prime": TP, "mu": 0.3} | extra
    assert frgcore.bands(section, k) == pytest.approx(expected, abs=1e-12)
    if name != "rashba":
        assert frgcore.bands(section | {"spinful": True}, k) == pytest.approx(
            expected.repeat(2, 1), abs=1e-12
        )


def test_the_sign_of_the_rashba_term():
    model = built(name="rashba", t=0, alpha=0.5)
    sigma_y = np.array([[0, -1j], [1j, 0]])
    assert model.hoppings[(model.cells == [1, 0]).all(axis=1)][0] == pytest.approx(0.5j * sigma_y)


def test_spin_orbit_coupling_puts_the_quartet_below_the_doublet():
    atom = {"name": "t2g", "t": 0, "spinful": True, "spin_orbit": 0.4}
    assert frgcore.bands(atom, [[0, 0]])[0] == pytest.approx([-0.2] * 4 + [0.4] * 2)


def test_a_layer_of_t2g_has_two_chains_and_a_plane():
    x, y = 2 * np.pi * (k := momenta(2)).T
    chains = [-2 * T * np.cos(a) - 0.2 * np.cos(b) for a, b in ((x, y), (y, x))]
    section = {"name": "t2g", "t": T, "t_prime": TP, "t_delta": 0.1, "crystal_field": 0.3}
    assert frgcore.bands(section, k) == pytest.approx(np.sort([*chains, square(x, y) + 0.3], axis=0).T)


@pytest.mark.parametrize(
    "geometry",
    [{}, {"lattice": [[0.866, -0.5], [0.866, 0.5]], "positions": [[0.333, 0.333], [0.667, 0.667]]}],
)
def test_shells_give_graphene_even_with_rounded_coordinates(geometry):
    hoppings = [{"shell": 1, "t": "t"}, {"shell": 2, "t": "t / 10"}]
    short = built(**HONEYCOMB | geometry, parameters={"t": 1}, hoppings=hoppings, V=0.5)
    graphene = built(name="graphene", t_prime=0.1, V=0.5)
    assert short.hoppings == pytest.approx(graphene.hoppings)
    assert short.interaction.density == pytest.approx(graphene.interaction.density)


def test_bonds_give_the_haldane_gaps():
    turns = [
        {"R": R, "i": i, "j": i, "t": [0, sign * 0.1]}
        for R in ([1, 0], [-1, 1], [0, -1])
        for i, sign in ((0, 1), (1, -1))
    ]
    masses = [{"i": 0, "j": 0, "t": 0.2}, {"shell": 0, "i": 1, "t": -0.2}]
    energies = frgcore.bands(
        HONEYCOMB | {"hoppings": [{"shell": 1, "t": 1}, *turns, *masses]}, [[1 / 3, 2 / 3], [2 / 3, 1 / 3]]
    )
    assert np.sort(energies[:, 1]) == pytest.approx(0.3 * np.sqrt(3) + np.array([-0.2, 0.2]))


def test_a_shell_joins_like_orbitals_unless_sites_are_named():
    hoppings = [{"shell": 1, "t": -1}, {"shell": 0, "i": 0, "j": 1, "t": [0, 0.5]}]
    model = built(**SQUARE, positions=[[0, 0], [0, 0]], hoppings=hoppings)
    assert model.hamiltonian(np.zeros((1, 2)))[0] == pytest.approx(np.array([[-4, 0.5j], [-0.5j, -4]]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"hoppings": [{"R": [1, 0], "t": 1}, {"R": [-1, 0], "t": 1}]},
            "hoppings.1: .*reverse of an earlier",
        ),
        ({"hoppings": [{"shell": 1, "t": [0, 1]}]}, "needs a direction"),
        ({"hoppings": [{"R": [0, 0], "t": [0, 1]}]}, "not Hermitian"),
        ({"hoppings": [{"R": [1], "t": 1}]}, "one integer for each"),
        ({"hoppings": [{"shell": 1, "i": 2, "t": 1}]}, "site 2 does not exist"),
        ({"lattice": [[1, 0], [2, 0]]}, "not linearly independent"),
        ({"U": 1e308}, "use other units"),
        ({"lattice": []}, "no shell 1"),
        ({"J": 0.3}, "no sites share a position"),
        (
            {"interactions": [{"type": "coulomb", "V": 1, "screening_length": 1, "range": 1e6}]},
            "above the limit",
        ),
    ],
)
def test_a_wrong_term_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        built(**SQUARE | {"hoppings": [{"shell": 1, "t": -1}]} | changes)


@pytest.mark.parametrize("k", [[[0, 0, 0]], [[0, float("nan")]], "Γ"])
def test_wrong_momenta_are_refused(k):
    with pytest.raises(InputError, match="k must"):
        frgcore.bands({"name": "hubbard"}, k)


SCRIPT = """\
import numpy as np

def model(length, t=1.0):
    hoppings = [{"R": np.array([n + 1]), "t": complex(-t / (n + 1))} for n in range(length)]
    return {"name": "tight_binding", "lattice": np.eye(1), "hoppings": hoppings, "U": 1, "mu": 0.5}
"""


def test_a_python_function_with_the_section_on_top(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    section = {"name": "python", "file": tmp_path / "mine.py", "parameters": {"length": 2}}
    assert frgcore.bands(section, [[0]]) == pytest.approx(np.array([[-3.5]]))
    ring = built(**section, V=2, mu=0.1, supercell=[5], boundary="periodic")
    assert (ring.sites, ring.mu, *ring.interaction.density[0, 0, :2]) == (5, 0.1, 1, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("np.eye(1)", "1 / 0", "mine.py, line 5: ZeroDivisionError"),
        ("t=1.0):", "t=1.0)", "mine.py, line 3"),
        ("def model", "def modell", "did you mean 'modell'"),
        ("(length,", "(size,", "parameters do not fit"),
        ("t=1.0", "t=1.0, U=0", "U is set beside"),
        ("return", "_ =", "not NoneType"),
        ('"mu"', '"muu"', r"returned by model\(\): model.muu: unknown key"),
    ],
)
def test_a_fault_in_a_python_file_is_located(tmp_path, old, new, message):
    (tmp_path / "mine.py").write_text(SCRIPT.replace(old, new))
    with pytest.raises(InputError, match=message):
        built(name="python", file=tmp_path / "mine.py", parameters={"length": 2}, U=1)
