"""One physics has one answer, however it is written."""

import numpy as np
import pytest
from scipy.linalg import block_diag, eigh
from standard import rewritings as ways
from standard.rewritings import CHEAP, REWRITINGS, differences, outcome, rewritten

import frgcore
from frgcore.solvers.coarse import tiers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

D_WAVE = {"name": "hubbard", "interactions": [{"type": "exchange", "shell": 1, "J": 1.0}], "filling": 0.35}


@pytest.fixture
def few_bonds(monkeypatch):
    monkeypatch.setattr(tiers, "_SEARCHED_BONDS", 9)
    monkeypatch.setitem(tiers._ELEMENTS_BY_DEFAULT, 2, 1)


def supercell_last(chosen):
    """Else the copies of an atom may get other spin axes, which only SU(2) symmetry makes up for."""
    return sorted(chosen, key=lambda way: way is ways.supercell)


def check(section, combinations, rng):
    plain = outcome(section)
    assert plain[0].diverged
    for chosen in combinations:
        other = outcome(rewritten(section, chosen, rng))
        assert not differences(plain, other), ([each.__name__ for each in chosen], plain[1], other[1])


@pytest.mark.parametrize("seed, name", list(enumerate(["magnet", "attractive", "zeeman"])))
def test_all_rewritings_at_once(seed, name, few_bonds):
    rng = np.random.default_rng(seed)
    check(CHEAP[name](rng), [supercell_last(rng.permutation(REWRITINGS))], rng)


@pytest.mark.slow
@pytest.mark.parametrize("seed, name", list(enumerate(CHEAP)))
def test_rewritings_one_at_a_time_and_combined(seed, name):
    rng = np.random.default_rng(100 + seed)
    singles = [[REWRITINGS[(3 * seed + n) % len(REWRITINGS)]] for n in range(3)]
    combined = supercell_last(rng.choice(REWRITINGS, 4, replace=False))
    check(CHEAP[name](rng), [*singles, combined], rng)


def test_a_square_with_one_diagonal_is_the_triangular_lattice(few_bonds):
    steps = [{"R": R, "t": -1} for R in ([1, 0], [0, 1], [1, -1])]
    square = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "hoppings": steps}
    terms = [{"type": "exchange", "R": step["R"], "J": 1.5} for step in steps]
    _, order = outcome(square | {"U": 2, "interactions": terms, "filling": 0.6})
    assert (order.name, order.degeneracy) == ("d+id", 2)


def test_a_bilayer_in_its_bonding_orbitals(few_bonds):
    """There U on each layer is U/2 in each of Kanamori's terms."""
    bilayer = {"name": "bilayer", "t_perp": 0.5, "U": -2.5, "mu": -1.5}
    steps = [{"shell": 1, "i": i, "j": i, "t": -1} for i in (0, 1)]
    steps += [{"i": 0, "j": 0, "t": -0.5}, {"i": 1, "j": 1, "t": 0.5}]
    bonding = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "positions": [[0, 0], [0, 0]]}
    bonding |= {"hoppings": steps, "mu": -1.5} | dict.fromkeys(("U", "U_prime", "J", "J_pair"), -1.25)
    assert not differences(outcome(bilayer), outcome(bonding))


def test_unequal_lattice_constants_leave_a_d_wave(few_bonds):
    steps = [{"R": R, "t": -1} for R in ([1, 0], [0, 1])]
    terms = [{"type": "exchange", "R": step["R"], "J": 1} for step in steps]
    section = {"name": "tight_binding", "lattice": [[3.82, 0], [0, 3.89]], "hoppings": steps, "U": 1}
    result, order = outcome(section | {"interactions": terms, "filling": 0.35})
    assert order.name == "d(x²−y²)" and result.model.lattice[1, 1] == 3.89
    assert {3.82, 3.89} < set(order.dataset.bond_length.values.round(6))


@pytest.mark.parametrize("method", [{}, {"bond_length": 1.01}])
def test_mean_field_of_pairs_with_a_momentum(method, few_bonds):
    def solved(t):
        steps = [{"R": R, "t": t} for R in ([1, 0], [0, 1])]
        model = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "hoppings": steps, "U": -3, "mu": -1}
        return frgcore.analyze(frgcore.run({"model": model, "method": method}), methods=["mean_field"])

    at_rest, moving = solved(-1), solved([0, -1])
    assert moving.q == (0.5, 0.5) and moving.name == ("PDW" if method else at_rest.name)
    assert moving.gap == pytest.approx(at_rest.gap, rel=0.01)
    assert moving.state.condensation_energy == pytest.approx(at_rest.state.condensation_energy, rel=0.03)


@pytest.mark.parametrize(
    "section, kind, channel",
    [(D_WAVE, "SC", "P"), ({"name": "hubbard", "U": 3.0}, "SDW", "C")],
)
def test_a_result_speaks_of_the_model_as_it_was_written(section, kind, channel, few_bonds, tmp_path):
    rng = np.random.default_rng(4)
    written = ways.Written.of(section).in_cell(np.diag([2, 1]), [((1, 0), 0), ((0, 0), 0)])
    model = ways.idle_band(ways.gauge(written, rng), rng).section()
    frgcore.run({"model": model}).save(tmp_path / "flow.h5")
    result = frgcore.load(tmp_path / "flow.h5")
    order = frgcore.analyze(result)
    data, vertex = order.dataset, result.vertex
    assert order.kind == kind and order.q == ((0, 0) if kind == "SC" else (0, 0.5))
    assert data.position.values == pytest.approx(result.model.positions) and data.sizes["site"] == 3
    assert data.chi_bare.isel(site=2, site2=2, part=0).min() > 0
    # The order parameter is the leading eigenvector of the vertex in that cell.
    point = np.rint([order.q] * vertex.mesh.extent).astype(int)
    (matrix,) = vertex.channel(channel, vertex.mesh.index(point))
    leading = eigh(-matrix if kind == "SC" else matrix)[1][:, -1]
    bonds = vertex.bonds.find(data.bond_start.values, data.bond_end.values, data.bond_cell.values)
    field = (data.order_on_bonds.values @ [1, 1j]).sum(axis=1)
    assert abs(np.vdot(leading[bonds[bonds >= 0]], field[bonds >= 0])) > 0.99
    frgcore.sheet(result, tmp_path / "sheet.svg", order)


def test_moments_are_given_in_each_atoms_own_axes(few_bonds):
    honeycomb = ways.with_spin(ways.Written.of({"name": "graphene", "U": 5.0}), None)
    flipped = honeycomb.in_basis(block_diag(np.eye(2), [[0, 1], [-1, 0]]))
    _, order = outcome(flipped.section())
    first, second = order.dataset.order_on_sites.values @ [1, 1j]
    assert order.name == "Néel" and abs(first).max() > 0.5 and first == pytest.approx(second)
