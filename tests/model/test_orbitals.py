"""Named orbitals, hoppings from the point group and from Slater-Koster integrals, and lattices built in."""

import numpy as np
import pytest
from crystals import at_cartesian
from sections import built, momenta

from frgcore import InputError
from frgcore.model.harmonics import two_centre_factors
from frgcore.model.symmetry.point_group import find_symmetry

K = momenta(2)
CX, CY = np.cos(2 * np.pi * K).T
SQUARE, TRIANGULAR = np.eye(2), [[1, 0], [0.5, "sqrt(3)/2"]]
CUO2 = [
    {"element": "Cu", "orbitals": ["dx2-y2"], "names": ["d"]},
    {"element": "O", "positions": [[0.5, 0]], "orbitals": ["px"]},
    {"element": "O", "positions": [[0, 0.5]], "orbitals": ["py"]},
]


def by_hand(lattice, atoms, **keys):
    return built(name="tight_binding", lattice=lattice, atoms=atoms, **keys)


def test_entries_of_the_table_of_slater_and_koster():
    x, y, z = direction = np.array([2, 3, 6]) / 7
    root, across = 3**0.5, z * z - (x * x + y * y) / 2
    table = {
        ("s", "px"): [x],
        ("px", "s"): [-x],
        ("px", "py"): [x * y, -x * y],
        ("s", "dz2"): [across],
        ("px", "dxy"): [root * x * x * y, y * (1 - 2 * x * x)],
        ("dz2", "pz"): [-z * across, -root * z * (x * x + y * y)],
        ("py", "dx2-y2"): [root / 2 * y * (x * x - y * y), -y * (1 + x * x - y * y)],
        ("dxy", "dyz"): [3 * x * y * y * z, x * z * (1 - 4 * y * y), x * z * (y * y - 1)],
        ("dz2", "dz2"): [across**2, 3 * z * z * (x * x + y * y), 0.75 * (x * x + y * y) ** 2],
    }
    for orbitals, factors in table.items():
        assert list(two_centre_factors(*orbitals, direction).values()) == pytest.approx(factors)


def test_a_bilayer_with_two_orbitals_in_seven_lines():
    atoms = [
        {
            "element": "Ni",
            "positions": [[0, 0, 0.5], [0, 0, -0.5]],
            "orbitals": ["dx2-y2", "dz2"],
            "names": ["x", "z"],
        }
    ]
    bonds = [
        ("x_1", "x_1", [0, 0], 0.8),
        ("x_1", "x_1", [1, 0], -0.5),
        ("x_1", "x_1", [1, 1], 0.07),
        ("z_1", "z_1", [1, 0], -0.1),
    ]
    bonds += [("x_1", "z_1", [1, 0], 0.24), ("z_1", "z_2", [0, 0], -0.6), ("x_1", "z_2", [1, 0], -0.03)]
    model = by_hand(
        SQUARE,
        atoms,
        symmetric_hoppings=[dict(zip(("i", "j", "R", "t"), bond)) for bond in bonds],
        U=3,
        J=0.3,
    )
    mixing, zero = 2 * (CX - CY), 0 * CX
    within = [[0.8 - (CX + CY) + 0.28 * CX * CY, 0.24 * mixing], [0.24 * mixing, -0.2 * (CX + CY)]]
    between = [[zero, -0.03 * mixing], [-0.03 * mixing, zero - 0.6]]
    exact = np.kron(np.eye(2), np.moveaxis(within, 2, 0)) + np.kron(1 - np.eye(2), np.moveaxis(between, 2, 0))
    assert model.hamiltonian(K) == pytest.approx(exact)
    assert len(find_symmetry(model)) == 8


def test_the_point_group_and_the_integrals_agree_where_rotations_mix_orbitals():
    atoms = [{"element": "Mo", "orbitals": ["dz2", "dxy", "dx2-y2"]}]
    integrals = by_hand(
        TRIANGULAR, atoms, slater_koster=[{"shell": 1, "dd_sigma": -1, "dd_pi": 0.4, "dd_delta": -0.1}]
    )
    along_x = integrals.hoppings[integrals.cells.tolist().index([1, 0])].real
    listed = [{"R": [1, 0], "i": i, "j": j, "t": along_x[i, j]} for i, j in ((0, 0), (1, 1), (2, 2), (0, 2))]
    assert by_hand(TRIANGULAR, atoms, symmetric_hoppings=listed).hamiltonian(K) == pytest.approx(
        integrals.hamiltonian(K)
    )
    assert len(find_symmetry(integrals)) == 12


def test_one_bond_gives_the_spin_orbit_coupling_of_kane_and_mele():
    honeycomb = {
        "name": "tight_binding",
        "lattice": TRIANGULAR,
        "positions": [["1/3", "1/3"], ["2/3", "2/3"]],
    }
    honeycomb |= {"coordinates": "reduced", "spinful": True}
    term = {"R": [1, 0], "i": 0, "j": 0, "spin": "z", "t": [0, 0.1]}
    model = built(**honeycomb, symmetric_hoppings=[{"i": 0, "j": 1, "t": -1}, term])
    assert model.energies(np.array([[1 / 3, 2 / 3]]))[0] == pytest.approx(
        0.3 * 3**0.5 * np.array([-1, -1, 1, 1])
    )
    with pytest.raises(InputError, match="symmetric_hoppings.0: the point group forbids"):
        built(**honeycomb, symmetric_hoppings=[term | {"spin": "x"}])


def test_elements_tell_the_two_directions_of_an_integral_apart():
    atoms = [
        {"element": name, "positions": [[x]], "orbitals": ["s", "px"], "names": [f"s{name}", f"p{name}"]}
        for name, x in (("A", 0), ("B", 0.5))
    ]
    terms = [
        {"shell": 1, "elements": ["A", "B"], "sp_sigma": 0.7},
        {"shell": 1, "elements": ["B", "A"], "sp_sigma": "w"},
    ]
    model = by_hand([[1]], atoms, slater_koster=terms, parameters={"w": 0.2})
    assert model.hoppings[1, :2, 2:] == pytest.approx(np.array([[0, 0.7], [-0.2, 0]]))


def test_the_emery_model_three_ways():
    model = built(name="emery", t=1.3, t_prime=0.6, charge_transfer=3.5, U=8, U_p=3)
    levels = [{"i": "px", "j": "px", "t": -3.5}]
    integrals = [{"shell": 1, "pd_sigma": "-2.6 / sqrt(3)"}, {"shell": 2, "pp_sigma": 1.2}]
    listed = [{"i": "d", "j": "px", "t": 1.3}, {"i": "px", "j": "py", "t": -0.6}]
    for keys in (
        {"symmetric_hoppings": levels, "slater_koster": integrals},
        {"symmetric_hoppings": levels + listed},
    ):
        assert by_hand(SQUARE, CUO2, **keys).hamiltonian(K) == pytest.approx(model.hamiltonian(K))
    # At M, d mixes with the combination of oxygen orbitals that t_pp raises.
    upper = np.linalg.eigvalsh([[0, 8**0.5 * 1.3], [8**0.5 * 1.3, -3.5 + 2.4]])
    assert model.energies(np.array([[0.5, 0.5]]))[0] == pytest.approx(sorted([-3.5 - 2.4, *upper]))
    assert model.interaction.density[0].diagonal().tolist() == [8, 3, 3] and len(find_symmetry(model)) == 8


def test_the_lieb_and_bilayer_lattices():
    k = np.pad(2 * np.pi * K, ((0, 0), (0, 1)))
    root = np.sqrt(0.25**2 + 4 + 2 * (CX + CY))[:, None]
    assert at_cartesian(built(name="lieb", edge_energy=0.5), k) == pytest.approx(
        [0.25, 0.5, 0.25] + root * [-1, 0, 1]
    )
    bilayer = built(name="bilayer", t_prime=-0.2, t_perp=0.7)
    assert bilayer.energies(K) == pytest.approx((-2 * (CX + CY) + 0.8 * CX * CY)[:, None] + [-0.7, 0.7])


def test_interactions_take_the_names_too():
    terms = [{"type": "kanamori", "U": 5, "sites": ["d"]}, {"type": "density", "shell": 0, "i": "py", "V": 2}]
    assert built(name="emery", interactions=terms).interaction.density[0].diagonal().tolist() == [5, 0, 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"hoppings": [{"i": "d", "j": "pxx", "t": 1}]},
            "hoppings.0: there is no site 'pxx'; did you mean 'px'",
        ),
        (
            {"symmetric_hoppings": [{"i": "d", "j": "px", "t": 1}, {"i": "d", "j": "py", "t": 1}]},
            "1: .*relates it to entry 0",
        ),
        ({"symmetric_hoppings": [{"shell": 1, "t": 1}]}, "give one bond"),
        (
            {"slater_koster": [{"shell": 1, "pp_sigma": 1}]},
            "no bond of shell 1 joins the orbitals of pp_sigma",
        ),
        ({"slater_koster": [{"shell": 1, "pd_sigma": 1, "elements": ["Cu", "O"]}]}, "pd_sigma from Cu to O"),
        ({}, "no hopping"),
    ],
    ids=lambda _: "",
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        by_hand(SQUARE, CUO2, **keys)
