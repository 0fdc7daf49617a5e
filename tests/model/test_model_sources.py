"""Models from functions and libraries; matrices, spin-orbit coupling, strain and gates."""

from types import SimpleNamespace

import numpy as np
import pytest
import pythtb
import yaml
from scipy.linalg import eigh

import frgcore
from frgcore import InputError
from frgcore.config.point import parse_model
from frgcore.errors import InputWarning
from frgcore.model.build import build_model

K = np.random.default_rng(0).random((6, 2))
SQUARE = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]]}
HONEYCOMB = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
SITES = np.array([[0, 0], [1 / 3, 1 / 3]]) @ HONEYCOMB
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def built(section):
    return build_model(parse_model(section))


def graphene(k, sign=1):
    """Of a Cartesian k, with the phases of the true bonds."""
    bonds = SITES[1] - np.array([[0, 0], *HONEYCOMB])
    f = np.exp(1j * sign * bonds @ k).sum()
    return np.array([[0.2, f], [f.conjugate(), -0.2]])


def rashba(k):
    x, y = 2 * np.pi * np.asarray(k)
    return -2 * (np.cos(x) + np.cos(y)) * np.eye(2) + 0.6 * (np.sin(y) * X - np.sin(x) * Y)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_phases_of_the_positions_are_taken_out_of_a_function(sign):
    section = frgcore.model_from(lambda k: graphene(k, sign), HONEYCOMB, SITES, momenta="cartesian")
    exact = [np.linalg.eigvalsh(graphene(k)) for k in 2 * np.pi * K @ np.linalg.inv(HONEYCOMB).T]
    assert np.allclose(frgcore.bands(section, K), exact) and section["fit_error"] < 1e-12
    assert len(section["hoppings"]) == 2 + 6 and yaml.safe_load(yaml.safe_dump(section)) == section


def test_two_rows_for_a_position_are_its_spins():
    model = built(frgcore.model_from(rashba, np.eye(2), [[0, 0]]))
    assert model.spinful and np.allclose(model.hamiltonian(K), [rashba(k) for k in K])


def test_the_fit_error_is_the_true_one_and_a_poor_fit_warns():
    def band(k):
        return abs(np.sin(np.pi * k[0])) ** 3

    with pytest.warns(InputWarning, match="reproduce H.k. only to"):
        section = frgcore.model_from(band, [[1]])
    k = np.linspace(0, 1, 301)[:, None]
    error = abs(frgcore.bands(section, k)[:, 0] - [band(each) for each in k]).max()
    assert 0 < section["fit_error"] <= 1.1 * error < 1e-5


@pytest.mark.parametrize(
    ("source", "geometry", "message"),
    [
        (lambda k: k @ k, {}, "not periodic"),
        (lambda k: (k[0] % 1) ** 2, {}, "must be smooth"),
        (lambda k: np.exp(2j * np.pi * k[0]), {}, "not Hermitian"),
        (rashba, {"positions": [[0, 0]] * 3}, "2 rows"),
        (rashba, {"lattice": None}, "give lattice"),
        ("hubbard", {}, "expected a function"),
    ],
)
def test_what_is_no_lattice_model_is_refused(source, geometry, message):
    with pytest.raises(InputError, match=message):
        frgcore.model_from(source, **{"lattice": np.eye(2)} | geometry)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_pythtb_ribbon_keeps_its_hoppings_and_positions():
    ribbon = pythtb.tb_model(1, 2, [[1, 0], [0.4, 3]], [[0, 0], [0.5, 0.2]], per=[0], nspin=2)
    ribbon.set_hop([-1, 0.1, 0.2j, 0], 0, 1, [1, 0])
    ribbon.set_hop(0.3j, 0, 0, [3, 0])
    ribbon.set_hop(0.7, 0, 1, [0, 0])
    model = built(frgcore.model_from(ribbon))
    assert np.allclose(model.positions, [[0, 0, 0], [0.58, 0.6, 0]])
    wave, one = np.exp(2j * np.pi * K[:, :1, None]), np.eye(2)
    half = np.kron([[0, 1], [0, 0]], 0.7 * one + wave * (-one + 0.1 * X + 0.2j * Y))
    half += np.kron([[1, 0], [0, 0]], 0.3j * wave**3 * one)
    assert np.allclose(model.hamiltonian(K[:, :1]), half + half.conj().mT)


def stand_in(library, **members):
    """An object with as much of that library's interface as is read."""
    return type("Model", (SimpleNamespace,), {"__module__": f"{library}.inner"})(**members)


def test_a_layer_of_tbmodels_loses_its_idle_vector_and_has_its_spins_sorted():
    def all_up_first(k):
        return np.kron(rashba(k[:2]), np.eye(2)) + np.kron(np.eye(2), np.diag([0, 5]))

    places = np.array([[0, 0, 0], [0.5, 0.5, 0]] * 2)
    source = stand_in("tbmodels", uc=np.diag([1, 1, 9]), dim=3, size=4, pos=places, hamilton=all_up_first)
    model = built(frgcore.model_from(source, spinful=True))
    assert np.allclose(model.hamiltonian(K)[:, 2:, 2:], [rashba(k) + 5 * np.eye(2) for k in K])


def test_overlapping_orbitals_of_sisl_are_made_orthogonal():
    def matrix(on_site, between):
        return lambda k, **_: on_site * np.eye(2) + between * (1 + np.cos(2 * np.pi * k[0])) * X + 0.1 * Z

    geometry = SimpleNamespace(nsc=[3, 1, 1], cell=np.eye(3), xyz=np.eye(2, 3), no=2, o2a=lambda n: n)
    spin = SimpleNamespace(is_polarized=False, is_unpolarized=True)
    h, s = matrix(0, -2.7), matrix(1, 0.1)
    section = frgcore.model_from(stand_in("sisl", Hk=h, Sk=s, orthogonal=False, geometry=geometry, spin=spin))
    assert np.allclose(frgcore.bands(section, K[:, :1]), [eigh(h(k), s(k))[0] for k in K], atol=1e-7)
    assert section["unit"] == "eV"


def test_a_python_model_may_return_a_function(tmp_path):
    text = "import numpy as np\ndef model(t): return lambda k: -2 * t * np.cos(2 * np.pi * k).sum()"
    (tmp_path / "band.py").write_text(text)
    section = {"name": "python", "file": tmp_path / "band.py", "parameters": {"t": 2}}
    found = frgcore.bands(section | {"lattice": SQUARE["lattice"]}, K)
    assert np.allclose(found, frgcore.bands({"name": "hubbard", "t": 2}, K))


def rows(matrix):
    return [[[x.real, x.imag] for x in row] for row in np.asarray(matrix, complex).tolist()]


def test_matrices_in_spin_and_orbitals_give_their_hamiltonian():
    along, on_site = np.random.default_rng(1).normal(size=(2, 4, 4, 2)) @ [1, 1j]
    on_site += on_site.conj().T
    hoppings = [
        {"R": [1, 0], "i": 0, "j": 0, "matrix": rows(along), "with_spin": True, "t": 2},
        {"i": 0, "j": 0, "matrix": rows(on_site), "with_spin": True},
        {"R": [0, 1], "i": 0, "j": 0, "matrix": [[0, 1], [0, 0]], "spin": "z"},
    ]
    model = built(SQUARE | {"positions": [[0, 0]] * 2, "spinful": True, "hoppings": hoppings})
    x, y = np.exp(2j * np.pi * K).T[:, :, None, None]
    half = 2 * along * x + np.kron([[0, 1], [0, 0]], Z) * y
    assert np.allclose(model.hamiltonian(K), on_site + half + half.conj().mT)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"R": [1, 0], "t": [[1, 0], [0, 1]]}, "give a matrix as matrix"),
        ({"R": [1, 0], "matrix": [[1, 0], [0, 1]]}, "with_spin: true"),
        ({"R": [1, 0], "matrix": [[1, 0], [0]]}, "equally long"),
        ({"R": [0, 0], "matrix": [[1, 2], [0, 1]], "with_spin": True}, "Hermitian"),
        ({"R": [1, 0]}, "give t, or a matrix"),
    ],
)
def test_a_bad_matrix_is_refused(term, message):
    with pytest.raises(InputError, match=message):
        built(SQUARE | {"spinful": True, "hoppings": [term]})


@pytest.mark.parametrize(
    ("orbitals", "levels"),
    [
        (["px", "py", "pz"], [-1] * 2 + [0.5] * 4),
        (["dxy", "dyz", "dxz"], [-0.5] * 4 + [1] * 2),
        (["dz2", "dxy", "dyz", "dx2-y2", "dxz"], [-1.5] * 4 + [1] * 6),
    ],
)
def test_spin_orbit_coupling_splits_an_atom_by_j(orbitals, levels):
    atoms = [{"element": "X", "orbitals": orbitals, "spin_orbit": 0.3}]
    section = SQUARE | {"atoms": atoms, "spinful": True, "hoppings": [{"shell": 1, "t": -1}]}
    assert np.allclose(frgcore.bands(section, [[0.25, 0.25]]), 0.3 * np.array(levels))


def test_strain_scales_each_hopping_by_its_length():
    strain = {"xx": -0.02, "poisson": 0.5, "exponent": 3}
    found = frgcore.bands({"name": "hubbard", "t_prime": -0.3, "strain": strain}, K)[:, 0]
    x, y = np.cos(2 * np.pi * K).T
    diagonal = np.hypot(0.98, 1.01) / np.sqrt(2)
    assert np.allclose(found, -2 * x / 0.98**3 - 2 * y / 1.01**3 + 1.2 * x * y / diagonal**3)


def coulomb(**keys):
    """V at the distances 1, 2 and 3 along a chain."""
    interaction = built(
        {"name": "chain", "interactions": [{"type": "coulomb", "range": 3} | keys]}
    ).interaction
    return np.array([interaction.density[interaction.cells[:, 0] == r].item() for r in (1, 2, 3)])


def test_gates_screen_as_their_image_charges_do():
    r, n = np.array([1, 2, 3]), np.arange(-20000, 20001)[:, None]
    images = (-1.0) ** n / np.hypot(r, 2 * n * 1.5)
    assert np.allclose(coulomb(V=2, gate_distance=1.5), 2 * (images.sum(axis=0) - images[-1]), atol=1e-8)
    assert np.allclose(coulomb(V=2, gate_distance=1.5, gates=1), 2 / r - 2 / np.hypot(r, 3))


def test_a_dielectric_constant_gives_the_strength():
    found = coulomb(dielectric=10, length_unit="nm", energy_unit="meV", gate_distance=1e9)
    assert np.allclose(found, 143.9965 / np.array([1, 2, 3]))
