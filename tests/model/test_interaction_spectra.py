"""Each solver's bare vertex against exact spectra, and the solvers against each other."""

from itertools import combinations, product

import numpy as np
import pytest
from sections import built, vertex_after

import frgcore

BARE = {"start": 1e6, "step": 1e-6, "steps": 1}
GRID = {"name": "grid", "refine": 1}
TUFRG = {"name": "tufrg", "refine": 1, "bond_length": "all"}
each_solver = pytest.mark.parametrize("method", [GRID, TUFRG], ids=["grid", "tufrg"])
each_spin = pytest.mark.parametrize("spinful", [False, True])


def spectrum(section, method, cells, particles):
    """Exact levels on a ring of `cells`, with the interaction taken from the solver."""
    model = built(**section)
    vertex = vertex_after(section, method | {"mesh": [cells]}, **BARE)
    single = model.hamiltonian(np.arange(cells)[:, None] / cells)
    if model.spinful:
        vertex = vertex / 2
    else:
        spin = np.eye(2)
        vertex = np.einsum("...abcd,su,tv->...asbtcudv", vertex, spin, spin)
        single = np.kron(single, spin)
    n = 2 * model.sites
    two = np.zeros((cells, n) * 4, dtype=complex)
    for k1, k2, k3 in product(range(cells), repeat=3):
        two[k1, :, k2, :, k3, :, (k1 + k2 - k3) % cells] = vertex[k1, k2, k3].reshape((n,) * 4) / (2 * cells)
    one = np.einsum("kab,kl->kalb", single, np.eye(cells)).reshape(cells * n, -1)
    first, second = annihilators(cells * n, particles), annihilators(cells * n, particles - 1)
    pairs = np.einsum("dxy,cyz->cdxz", second, first)
    matrix = np.einsum("axi,ab,bxj->ij", first, one, first, optimize=True)
    matrix += np.einsum("abxi,abcd,cdxj->ij", pairs, two.reshape((cells * n,) * 4), pairs, optimize=True)
    return np.linalg.eigvalsh(matrix)


def annihilators(modes, particles):
    fewer, states = (list(combinations(range(modes), count)) for count in (particles - 1, particles))
    matrices = np.zeros((modes, len(fewer), len(states)))
    for column, state in enumerate(states):
        for n, mode in enumerate(state):
            matrices[mode, fewer.index(state[:n] + state[n + 1 :]), column] = (-1) ** n
    return matrices


def atom(orbitals, **rest):
    hoppings = [{"shell": 0, "t": 0}]
    return {
        "name": "tight_binding",
        "lattice": [[1]],
        "positions": [[0]] * orbitals,
        "hoppings": hoppings,
        **rest,
    }


@each_solver
@each_spin
def test_the_multiplets_of_a_t2g_atom(method, spinful):
    U, J = 3.0, 0.4
    section = atom(3, U=U, J=J, spinful=spinful)
    assert spectrum(section, method, 1, 2) == pytest.approx([U - 3 * J] * 9 + [U - J] * 5 + [U + 2 * J])
    assert spectrum(section, method, 1, 3) - 3 * U == pytest.approx(
        [-9 * J] * 4 + [-6 * J] * 10 + [-4 * J] * 6
    )


@each_solver
@each_spin
def test_kanamori_with_four_free_parameters(method, spinful):
    term = {"type": "kanamori", "U": 3, "U_prime": 1.7, "J": 0.4, "J_pair": 0.25}
    levels = spectrum(atom(2, interactions=[term], spinful=spinful), method, 1, 2)
    assert levels == pytest.approx([1.7 - 0.4] * 3 + [1.7 + 0.4, 3 - 0.25, 3 + 0.25])


@each_solver
@each_spin
@pytest.mark.parametrize("cells", [1, 2])
def test_a_dimer_with_exchange_and_screened_coulomb(method, spinful, cells):
    """The two sites share a cell, or are the two cells of a ring, whose two bonds add up."""
    t, U, J, V = 0.7, 3.0, 0.9, 2 * np.exp(-1.5 / 4) / 1.5
    section = {
        "name": "tight_binding",
        **({"lattice": [[9]], "positions": [[0], [1.5]]} if cells == 1 else {"lattice": [[1.5]]}),
        "hoppings": [{"shell": 1, "t": -t / cells}],
        "U": U,
        "spinful": spinful,
        "interactions": [
            {"type": "exchange", "shell": 1, "J": J / cells},
            {"type": "coulomb", "V": 2 / cells, "screening_length": 4, "range": 2},
        ],
    }
    singlets = np.linalg.eigvalsh([[U, 2 * t], [2 * t, V - 3 * J / 4]])
    assert spectrum(section, method, cells, 2) == pytest.approx(np.sort([*singlets, U, *[V + J / 4] * 3]))


def test_solvers_and_spin_forms_flow_alike():
    section = atom(
        2, U=2, J=0.3, J_pair=0.2, mu=0.2, interactions=[{"type": "exchange", "shell": 1, "J": 0.3}]
    )
    section["hoppings"] = [{"shell": 1, "t": -1}, {"R": [1], "i": 0, "j": 1, "t": [0.3, 0.2]}]
    flow, mesh = {"start": 2.0, "step": 0.3, "steps": 4}, {"mesh": [3]}
    grid = vertex_after(section, GRID | mesh, **flow)
    assert abs(grid - vertex_after(section, GRID | mesh, **BARE)).max() > 0.1
    assert abs(vertex_after(section, TUFRG | mesh, **flow) - grid).max() < 1e-12
    for method in (GRID, TUFRG):
        spinful = vertex_after(section | {"spinful": True}, method | mesh, **flow)
        assert abs(spinful[..., ::2, 1::2, ::2, 1::2] - grid).max() < 1e-12


def test_kanamori_acts_on_the_named_sites_only():
    terms = built(
        **atom(3, interactions=[{"type": "kanamori", "U": 3, "J": 0.5, "sites": [0, 2]}])
    ).interaction
    assert terms.density[0].tolist() == [[3, 0, 2], [0, 0, 0], [2, 0, 3]]


def test_an_interaction_beyond_the_kept_bonds_is_reported():
    model = {"name": "chain", "interactions": [{"type": "exchange", "shell": 2, "J": 1}]}
    method = {"name": "tufrg", "mesh": [8], "refine": 1, "bond_length": 1}
    with pytest.warns(frgcore.errors.TruncationWarning, match="bond"):
        vertex_after(model, method, **BARE)
