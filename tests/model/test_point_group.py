from dataclasses import replace

import numpy as np
import pytest
from lattices import GEOMETRY, by_shell, regauged, with_orbitals, with_spin

from frgcore.model.symmetry.point_group import find_symmetry


def order_of(model):
    """The size of the group, each of whose operations is checked on H(k)."""
    operations = find_symmetry(model)
    k = np.random.default_rng(5).random((4, model.dimension))
    for operation in operations:
        image = k @ np.linalg.inv(operation.rotation)
        w = operation.unitary * np.exp(-2j * np.pi * image @ operation.shifts.T)[:, None]
        assert abs(model.hamiltonian(image) - w @ model.hamiltonian(k) @ w.conj().mT).max() < 1e-12
        assert np.allclose(operation.unitary @ operation.unitary.conj().T, np.eye(model.orbitals))
        assert np.allclose(
            operation.cartesian @ model.lattice.T, model.lattice.T @ operation.rotation, atol=1e-3
        )
    assert np.array_equal(operations[0].unitary, np.eye(model.orbitals))
    return len(operations)


ORDERS = {"chain": 2, "square": 8, "rectangular": 4, "triangular": 12, "honeycomb": 12, "kagome": 12}
ORDERS |= {"cubic": 48, "fcc": 48, "diamond": 48, "hcp": 24}


@pytest.mark.parametrize("name", ORDERS)
def test_order_does_not_depend_on_basis_origin_orientation_or_gauge(name):
    assert order_of(by_shell(name)) == ORDERS[name]
    random = np.random.default_rng(1)
    lattice, positions = (np.array(each, float) for each in GEOMETRY[name])
    lattice[0] += 2 * lattice[1:2].sum(axis=0)
    positions[-1] += lattice[-1]
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
    model = by_shell((lattice @ turn, positions @ turn + random.random(3)), reach=5)
    model = regauged(model, np.diag(np.exp(2j * np.pi * random.random(model.sites))))
    assert order_of(model) == ORDERS[name]
    assert all(operation.monomial for operation in find_symmetry(model))


@pytest.mark.parametrize(
    ("name", "rashba", "dresselhaus", "order"),
    [("square", 0, 0, 8), ("square", 0.1, 0, 8), ("square", 0, 0.1, 8), ("square", 0.1, 0.3, 4)]
    + [("honeycomb", 0.2, 0, 12), ("kagome", 0.2, 0, 12)],
)
def test_spin_turns_with_the_lattice(name, rashba, dresselhaus, order):
    model = with_spin(by_shell(name), rashba, dresselhaus)
    assert order_of(model) == order
    assert all(
        each.monomial and (dresselhaus or each.cartesian[2, 2] > 0.99) for each in find_symmetry(model)
    )


def test_hoppings_and_interaction_both_count():
    model = by_shell("honeycomb")
    home = ~model.cells.any(axis=1)[:, None, None]
    assert order_of(replace(model, hoppings=model.hoppings + 1e-9 * home * np.diag([1, -1]))) == 6
    unequal = replace(model.interaction, density=model.interaction.density * np.array([1, 1 + 1e-9]))
    assert order_of(replace(model, interaction=unequal)) == 6


def test_orbitals_of_an_atom_are_permuted_or_mixed():
    t2g = with_orbitals("cubic", 3, lambda d: np.diag(0.9 * d**2 - 1))
    assert order_of(t2g) == 48 and all(operation.monomial for operation in find_symmetry(t2g))
    p = with_orbitals("triangular", 2, lambda d: np.outer(d[:2], d[:2]) - 0.2 * np.eye(2))
    assert order_of(p) == 12
    assert order_of(with_spin(p)) == 12
    assert order_of(regauged(t2g, np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0])) == 48
    # Without U' = U − 2J the interaction knows the orbitals' axes.
    assert order_of(replace(p, interaction=replace(p.interaction, pair=0 * p.interaction.pair))) == 4


def test_rounded_geometry_and_hoppings():
    model = by_shell("honeycomb")
    assert order_of(replace(model, lattice=model.lattice.round(3), positions=model.positions.round(3))) == 12
    noise = np.random.default_rng(2).normal(size=2) * 1e-6
    noisy = replace(model, hoppings=model.hoppings + np.diag(noise))
    assert order_of(noisy) < 12
    assert len(find_symmetry(noisy, 1e-4)) == 12


def test_supercell_and_cluster():
    sites = np.indices((12, 12, 1)).reshape(3, -1).T
    supercell = by_shell((12 * np.eye(3)[:2], sites), reach=1)
    assert order_of(supercell) == 8
    disorder = np.diag(np.random.default_rng(3).random(144)) * ~supercell.cells.any(axis=1)[:, None, None]
    assert order_of(replace(supercell, hoppings=supercell.hoppings + disorder)) == 1
    assert order_of(by_shell(([], sites[:5]))) == 1


def test_spin_stays_put_in_a_zeeman_field():
    model = with_spin(by_shell("square"))
    field = np.array([[0.1, 0.2], [0.2, -0.1]]) * ~model.cells.any(axis=1)[:, None, None]
    model = replace(model, hoppings=model.hoppings + field)
    assert order_of(model) == 8
    assert all(np.allclose(operation.unitary, np.eye(2)) for operation in find_symmetry(model))
