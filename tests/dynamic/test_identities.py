"""What must hold whatever the coupling: sum rules, symmetries, and the same answer from equal models."""

import numpy as np
import pytest
from points import random_model
from solved import chi, solution

from frgcore.basis.mesh import Mesh

KINDS = ("spin", "charge", "pairing")
SQUARE = {"name": "hubbard", "U": 2.0, "V": 0.2, "t_prime": -0.2, "filling": 0.4}
SMALL = {"mesh": [4, 4], "refine": 1, "bond_length": 1}
CHAIN = {"name": "chain", "U": 1.5, "V": 0.3, "mu": 0.2}
RING = {"mesh": [4], "refine": 2, "bond_length": 1}


def assert_same(first, second, q, within=1e-7):
    for name in ("filling", "energy", "double_occupancy", "mu"):
        assert getattr(first, name) == pytest.approx(getattr(second, name), abs=within)
    for kind in KINDS:
        for frequency in (0, 1):
            assert abs(chi(first, kind, q, frequency) - chi(second, kind, q, frequency)).max() < within
    step = second.model.spins // first.model.spins
    assert abs(first.self_energy(q, 0) - second.self_energy(q, 0)[:, ::step, ::step]).max() < within


def test_su2_and_spinful_agree():
    su2, spinful = (solution(CHAIN | {"spinful": each}, 0.6, **RING) for each in (False, True))
    assert_same(su2, spinful, Mesh((4,)).momenta)
    np.testing.assert_allclose(su2.pairings.eigenvalues.max(), spinful.pairings.eigenvalues.max(), rtol=1e-6)


def test_the_sum_rules_give_the_filling_and_the_double_occupancy():
    """T Σ_Ω χ_local is ⟨A A†⟩ at equal times. Only truncated bonds or frequencies could break that."""
    ours = solution(CHAIN, 0.6, 3, precision=1e-7, mesh=[3], refine=1, bond_length="all")
    q, n, pairs, last = Mesh((3,)).momenta, ours.filling, ours.double_occupancy, 40
    expected = {"spin": n - pairs, "charge": n + pairs - 2 * n**2, "pairing": 1 / 2 - n + pairs}
    for kind, value in expected.items():
        local = np.array([chi(ours, kind, q, frequency).mean().real for frequency in range(last + 1)])
        tail = local[-1] * last**2 / (last + 0.5)
        assert 0.6 * (2 * (local.sum() + tail) - local[0]) == pytest.approx(value, abs=2e-4)


def test_without_interaction_it_is_the_fermi_gas():
    ours = solution({"name": "chain", "filling": 0.3}, 0.3, mesh=[8], refine=8, bond_length=0)
    k, q = np.arange(400) / 400, 0.1234

    def occupied(k):
        return 1 / (np.exp((-2 * np.cos(2 * np.pi * k) - ours.mu) / 0.3) + 1)

    gaps = 2 * np.cos(2 * np.pi * k) - 2 * np.cos(2 * np.pi * (k + q))
    assert occupied(k).mean() == pytest.approx(0.3, abs=1e-6)
    assert ours.energy == pytest.approx(-4 * np.cos(2 * np.pi * k) @ occupied(k) / 400, abs=1e-6)
    for frequency in (0, 7):
        lindhard = (occupied(k) - occupied(k + q)) / (gaps - 2j * np.pi * 0.3 * frequency)
        assert chi(ours, "spin", [[q]], frequency).item() == pytest.approx(lindhard.mean(), abs=1e-6)


@pytest.mark.slow
def test_at_half_filling_reversing_u_exchanges_spin_and_charge():
    repelled, attracted = (solution({"name": "hubbard", "U": u, "mu": u / 2}, 0.4, **SMALL) for u in (2, -2))
    q, nested = Mesh((4, 4)).momenta, np.array([0.5, 0.5])
    assert repelled.filling == pytest.approx(0.5, abs=1e-8)
    assert abs(chi(repelled, "spin", q) - chi(attracted, "charge", q)).max() < 1e-6
    assert abs(chi(repelled, "spin", q) - chi(attracted, "pairing", q + nested)).max() < 1e-6
    assert repelled.double_occupancy + attracted.double_occupancy == pytest.approx(0.5, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (SQUARE, SMALL | {"refine": 2}),
        (
            {"name": "graphene", "U": 2.0, "V": 0.3, "mu": 1.5},
            {"mesh": [3, 3], "refine": 2, "bond_length": 0.6},
        ),
        ({"name": "rashba", "alpha": 0.4, "U": 2.0, "mu": 0.3}, SMALL | {"bond_length": 0}),
        ({"name": "t2g", "U": 1.5, "J": 0.2, "filling": 0.6}, SMALL | {"bond_length": 0}),
        (SQUARE | {"interactions": [{"type": "springs", "springs": [{"stiffness": 1, "g": 0.2}]}]}, SMALL),
    ],
    ids=["square", "graphene", "rashba", "t2g", "springs"],
)
def test_the_point_group_only_saves_work(model, method):
    with_it, without = (solution(model, 0.5, symmetry=each, **method) for each in (True, False))
    assert_same(with_it, without, np.random.default_rng(0).random((5, 2)))
    np.testing.assert_allclose(with_it.pairings.eigenvalues, without.pairings.eigenvalues, atol=1e-7)


@pytest.mark.slow
def test_a_lattice_without_symmetry_equals_its_cluster():
    """Phases of momenta and bonds cannot cancel here."""
    model = random_model(5, sites=1, spinful=True, lattice=((1.0,),))
    lattice = solution(model, 0.6, mesh=[3], refine=1, bond_length="all")
    ring = solution(model | {"supercell": [3], "boundary": "periodic"}, 0.6, bond_length="all")
    q = Mesh((3,)).momenta
    waves = np.exp(2j * np.pi * q * np.arange(3))
    for kind in KINDS:
        assert abs(chi(lattice, kind, q, 1).ravel() - waves @ chi(ring, kind, frequency=1)[0, 0]).max() < 1e-4
    sigma = ring.self_energy(np.zeros((1, 0)), 0)[0, :2].reshape(2, 3, 2)
    assert abs(lattice.self_energy(q, 0) - np.einsum("qr,arb->qab", waves, sigma)).max() < 1e-4


@pytest.mark.slow
def test_fast_phonons_are_an_attraction():
    fast = {"type": "holstein", "g": np.sqrt(300 / 2), "frequency": 300}
    method = {"mesh": [4], "refine": 1, "bond_length": 0, "precision": 1e-6}
    retarded = solution({"name": "chain", "filling": 0.4, "interactions": [fast]}, 0.5, 2, **method)
    instant = solution({"name": "chain", "filling": 0.4, "U": -1}, 0.5, 2, **method)
    assert chi(retarded, "pairing", [[0]]).item() == pytest.approx(
        chi(instant, "pairing", [[0]]).item(), rel=0.02
    )


def test_the_gap_equation_of_a_weak_attraction_is_that_of_bcs():
    ours = solution({"name": "chain", "U": -0.02, "mu": -0.5}, 0.4, mesh=[8], refine=4, bond_length=0)
    pairs = ours.response.between_sites("pairing", np.zeros((1, 1)), 0, dressed=False).real.item()
    assert ours.pairings.irreps[0] == "Ag"
    assert ours.pairings.eigenvalues[0] == pytest.approx(0.02 * pairs, rel=0.02)


def test_a_subtracted_mean_field_leaves_the_second_order():
    kept, subtracted = (
        solution(CHAIN | {"U": 0.1, "V": 0.02}, 0.5, subtract_mean_field=each, **RING)
        for each in (False, True)
    )
    k = np.array([[0.0], [0.5]])
    assert abs(subtracted.self_energy(k, 0)).max() < 2e-3 < 0.05 < abs(kept.self_energy(k, 0)).min()


@pytest.mark.slow
def test_the_loops_converge_to_the_parquet_solution():
    """n loops are right to order n + 1 in the vertex, up to the third."""
    method = {"mesh": [4], "refine": 1, "bond_length": 1, "precision": 1e-6}
    parquet = chi(solution(CHAIN, 0.5, **method), "spin", [[0.5]]).item()
    off = [
        abs(chi(solution(CHAIN, 0.5, steps=2, loops=n, **method), "spin", [[0.5]]).item() / parquet - 1)
        for n in (1, 2, 4, 12)
    ]
    assert off[0] > 1e-2 and off[0] > off[1] > off[2] and off[3] < 2e-4
