"""The ordered state against plain mean-field theory, written out on a uniform mesh, and textbook topology."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lattices import by_shell, with_spin
from points import random_model
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ellipk, ellipkm1

import frgcore
from frgcore.analysis.instability import Instability
from frgcore.analysis.mean_field import solve
from frgcore.analysis.mean_field.chern import chern_number
from frgcore.analysis.mean_field.hamiltonian import Quasiparticles
from frgcore.analysis.mean_field.ladder import SummedLadder, within_ladder
from frgcore.analysis.mean_field.quadrature import adapted, sharpness
from frgcore.analysis.order_matrices import OrderMatrices
from frgcore.analysis.states import OrderPattern
from frgcore.basis.bonds import bonds_within
from frgcore.model.symmetry.isometries import PAULI

K = (np.indices((300, 300)).reshape(2, -1).T + 0.5) / 300


def flow(model, channels="PCD", size=4, bond_length=0, **settings):
    method = {"name": "tufrg", "mesh": [size, size], "bond_length": bond_length, "skip_q_check": True}
    return frgcore.run({"model": model, "method": method | {"channels": channels}, "flow": settings})


def state_of(result):
    return frgcore.analyze(result, methods="mean_field").state


def plain_theory(energies, coupling):
    """The gap of 1 = g <1/2E>, and the energy that it gains for each site."""
    gap = brentq(lambda gap: coupling * np.mean(0.5 / np.hypot(energies, gap)) - 1, 0.01, 5)
    return gap, np.mean(np.hypot(energies, gap) - abs(energies)) - gap**2 / coupling


@pytest.mark.parametrize(
    ("model", "channel", "settings"),
    [
        ({"name": "hubbard", "U": -2.5, "t_prime": -0.2, "mu": -1.1}, "P", {}),
        ({"name": "hubbard", "U": -2.5, "t_prime": -0.2, "mu": -1.1}, "P", {"stop": 1.0}),
        ({"name": "hubbard", "U": 2.5}, "C", {"regulator": "omega", "diverge_at": 12}),
        ({"name": "hubbard", "U": 2.5}, "C", {"regulator": "temperature", "start": 5}),
        ({"name": "graphene", "U": 3.2, "mu": 0}, "C", {"start": 8}),
        ({"name": "rashba", "U": -3, "alpha": 0.5, "mu": -1}, "P", {}),
    ],
)
def test_one_channel_is_plain_mean_field_theory_wherever_it_stops(model, channel, settings):
    result = flow(model, channel, **settings)
    gap, energy = plain_theory(result.model.energies(K), abs(model["U"]))
    state = state_of(result)
    assert (state.status, state.spectrum, state.chern) == ("converged", "gapped", 0)
    assert (state.gap, state.gap_minimum) == pytest.approx((gap, gap), rel=4e-3)
    assert state.condensation_energy == pytest.approx(result.model.sites * energy, rel=0.01)


@pytest.mark.slow
def test_a_gap_of_a_millionth_of_the_bandwidth():
    method = {"name": "tufrg", "mesh": "auto", "bond_length": 0, "channels": "P"}
    state = state_of(frgcore.run({"model": {"name": "hubbard", "U": -0.5, "mu": -1}, "method": method}))

    def density(energy):
        return ellipkm1(((energy - 1) / 4) ** 2) / (2 * np.pi**2)

    # ∫ ρ / 2E, with the constant ρ(μ) integrated exactly.
    energies = -3 + 8 * (np.arange(400_000) + 0.5) / 400_000
    rest = 8 * np.mean((density(energies) - density(0)) / (2 * abs(energies)))
    gap = 2 * np.sqrt(3 * 5) * np.exp((rest - 1 / 0.5) / density(0))
    assert gap < 1e-5 and state.gap == pytest.approx(gap, rel=0.01)
    assert state.condensation_energy == pytest.approx(density(0) * gap**2 / 2, rel=0.02)


def test_a_charge_wave_with_spin_orbit_coupling_is_hartrees():
    result = flow({"name": "rashba", "V": 0.4, "alpha": 0.3, "mu": 0}, "C", bond_length=1.01)
    state = state_of(result)
    assert state.kind == "CDW"
    expected = plain_theory(result.model.energies(K), 8 * 0.4)
    assert (state.gap, state.condensation_energy) == pytest.approx(expected, rel=4e-3)


def test_a_dimer_has_hartrees_moments():
    model = {"name": "chain", "U": 4, "mu": 0, "supercell": [2], "boundary": "open"}
    result = frgcore.run({"model": model, "method": {"bond_length": 0, "channels": "C"}})
    assert state_of(result).gap_minimum == pytest.approx(2, rel=4e-3)  # 1 = U / 2E


def test_attraction_at_half_filling_turns_the_neel_state_into_a_charge_wave():
    spin, charge = (state_of(flow({"name": "hubbard", "U": U}, size=8)) for U in (2.5, -2.5))
    assert (spin.kind, charge.kind) == ("SDW", "CDW")
    assert (charge.gap, charge.condensation_energy) == pytest.approx(
        (spin.gap, spin.condensation_energy), rel=0.02
    )


def test_a_d_wave_gap_has_four_nodes_on_the_diagonals():
    model = {"name": "hubbard", "mu": -0.8, "interactions": [{"type": "exchange", "shell": 1, "J": 1.6}]}
    result = flow(model, "P", bond_length=1.01)
    energies, form = result.model.energies(K)[:, 0], np.cos(2 * np.pi * K) @ [1, -1]
    size = brentq(lambda size: 1.2 * np.mean(form**2 / 2 / np.hypot(energies, size * form)) - 1, 0.01, 5)
    state = state_of(result)
    assert (state.spectrum, state.gap_minimum, state.chern, len(state.nodes)) == ("nodal", 0, None, 4)
    assert state.gap == pytest.approx(size * 1.6, rel=4e-3)  # cos kx = 1 and cos ky = −0.6
    assert np.allclose(np.abs(state.nodes), np.arccos(0.2) / (2 * np.pi), atol=1e-4)


def test_a_ferromagnet_is_stoners_at_a_fixed_fermi_level():
    result = flow({"name": "hubbard", "U": 3, "t_prime": -0.48, "mu": "van_hove"}, "C")
    energies = result.model.energies(K)

    def gain(field):
        levels = np.minimum(energies - field, 0) + np.minimum(energies + field, 0)
        return np.mean(2 * np.minimum(energies, 0) - levels) - field**2 / 3

    best = minimize_scalar(lambda field: -gain(field), bounds=(0.05, 2))
    state = state_of(result)
    assert (state.spectrum, state.chern) == ("metallic", None)
    assert (state.gap, state.condensation_energy) == pytest.approx((best.x, -best.fun), rel=0.02)


@pytest.mark.slow
def test_single_and_triple_q_energies_are_those_of_a_cell_of_four_sites():
    result = flow({"name": "triangular", "U": 3, "mu": 2}, "C", size=6)
    model, sites = result.model, np.indices((2, 2)).reshape(2, -1).T
    k = (np.indices((90, 90)).reshape(2, -1).T + 0.37) / 180
    hops = np.zeros((len(k), 4, 4), complex) - model.mu * np.eye(4)
    for cell, t in zip(model.cells, model.hoppings[:, 0, 0]):
        hops[:, range(4), (sites + cell) % 2 @ [2, 1]] += t * np.exp(2j * np.pi * k @ cell)[:, None]
    waves = (-1.0) ** (sites @ np.transpose([[1, 0], [0, 1], [1, 1]]))

    def gain(moments):
        def energy(size):
            field = np.einsum("ij,im,mst->isjt", np.eye(4), size * moments, PAULI[1:]).reshape(8, 8)
            levels = np.linalg.eigvalsh(np.kron(hops, np.eye(2)) - field)
            return (np.minimum(levels, 0).sum(axis=1).mean() + ((size * moments) ** 2).sum() / 3) / 4

        return energy(0) - minimize_scalar(energy, bounds=(0.05, 1), options={"xatol": 1e-3}).fun

    expected = {
        "single-q, collinear": gain(waves * [0, 0, 1]),
        "triple-q, collinear": gain(waves.sum(axis=1, keepdims=True) * [0, 0, 1]),
        "triple-q, noncoplanar": gain(waves),
    }
    state = state_of(result)
    assert {form: energy for form, _, energy in state.candidates} == pytest.approx(expected, rel=0.02)
    assert state.form == max(expected, key=expected.get)


@pytest.mark.slow
@pytest.mark.parametrize("diverge_at", [50, 200])
def test_the_gap_of_a_peierls_chain_does_not_depend_on_where_the_flow_ends(diverge_at):
    # Near the pole the order's own fluctuations repel on long bonds, more than any ladder could.
    model = {"name": "chain", "U": 0, "interactions": [{"type": "ssh", "g": 0.2, "frequency": 0.2}]}
    method = {"mesh": "auto", "bond_length": 16}
    early, late = (
        state_of(frgcore.run({"model": model, "method": method, "flow": {"diverge_at": each}}))
        for each in (10, diverge_at)
    )
    assert late.gap == pytest.approx(early.gap, rel=0.1)


@pytest.mark.parametrize(("kind", "channel"), [("SC", "P"), ("SDW", "C")])
@pytest.mark.parametrize("spinful", [False, True])
def test_the_summed_ladder_is_the_one_that_a_single_channel_flows_with(kind, channel, spinful):
    model = random_model(5, spinful=spinful)
    method = {"mesh": [3, 3], "refine": 15, "bond_length": 1.01, "channels": channel, "skip_q_check": True}
    point, settings = {"model": model, "method": method}, {"start": 30, "tolerance": 1e-6}
    early, late = (frgcore.run(point | {"flow": settings | {"stop": stop}}) for stop in (10, 1.5))
    before, after = (OrderMatrices(each.model, each.vertex) for each in (early, late))
    instability = Instability.of(after, kind, after.momentum(1), np.eye(1, len(after.bonds)))
    k = K.reshape(300, 300, 2)[::10, ::10].reshape(-1, 2)
    summed = SummedLadder("sharp", 10, 1.5).between_bonds(instability, k, np.full(len(k), 1 / len(k)))
    first, last = (instability.unfolded(each.whole[kind][1]) for each in (before, after))
    assert last - first == pytest.approx(first @ summed @ last, abs=1e-3 * abs(last - first).max())


def test_only_a_repulsion_beyond_the_ladders_pole_is_changed():
    rng = np.random.default_rng(3)
    modes = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    summed = np.linalg.inv(modes @ modes.conj().T)
    given, expected = (modes * x @ modes.conj().T for x in ([30, -0.99, -1.25, -10], [30, -0.99, -0.8, -0.1]))
    assert within_ladder(given, summed) == pytest.approx(expected)


def test_a_state_that_does_not_converge_says_so(monkeypatch):
    result = flow({"name": "hubbard", "U": 3})
    monkeypatch.setattr(solve, "_MOST_POINTS", 100)
    order = frgcore.analyze(result, methods="mean_field")
    assert (order.state.status, order.name, order.chern) == ("not converged", "Néel", None)
    assert np.isnan(order.gap) and order.dataset.mean_field == "not converged"


@pytest.mark.parametrize(
    ("model", "settings", "status"),
    [
        ({"name": "graphene", "U": 1}, {"stop": 0.5}, "normal"),
        ({"name": "hubbard", "V": -1}, {}, "not applicable"),  # phase separation
    ],
)
def test_no_gap_is_given_without_an_ordered_state(model, settings, status):
    state = state_of(flow(model, bond_length=1.01, **settings))
    assert state.status == status and np.isnan(state.gap)


def test_an_incommensurate_wave_is_not_solved_for():
    stored = frgcore.load(Path(__file__).parents[1] / "flow/stored/automatic_v2.h5")
    assert state_of(stored).status == "incommensurate"


@pytest.mark.parametrize("width", [1e-1, 1e-4])
def test_the_quadrature_resolves_a_narrow_peak(width):
    def probe(k):
        return sharpness(np.cos(2 * np.pi * k[:, 1:]), width)

    rule = adapted(probe, 2, np.empty((1, 0)), 1e-2)
    exact = 2 / np.pi * ellipk(1 / (1 + width**2)) / np.hypot(1, width)
    assert rule.weights @ probe(rule.points) == pytest.approx(exact, rel=1e-3) and len(rule.weights) < 10_000


def chern(model, kind, function, momenta=((0, 0),), length=1.01, minimum=0.05):
    """function(x, y, a, b) gives the field (waves, axes, bonds), or one that broadcasts to it."""
    bonds = bonds_within(model, length)
    ends = model.positions[bonds.end // model.spins] - model.positions[bonds.start // model.spins]
    x, y, _ = (bonds.cells @ model.lattice + ends).T
    state = OrderPattern(
        "", np.array(momenta, float), np.array(function(x, y, bonds.start, bonds.end), complex, ndmin=3)
    )
    particles = Quasiparticles(model, bonds, kind, state)
    return chern_number(particles, particles.normal + particles.field(state.fields), minimum)


@pytest.mark.parametrize(
    ("lattice", "mu", "winding", "gap", "expected"),
    [
        ("square", -2, 1, 0.2, 1),
        ("square", -2, -1, 0.2, -1),
        ("square", 2, 1, 0.2, -1),  # the Fermi surface encloses holes
        ("square", -5, 1, 0.2, 0),  # strong pairing
        ("square", -3.99, 1, 1e-4, 1),  # a tiny pocket
        ("triangular", 1, 2, 0.2, 2),
    ],
)
def test_chiral_pairs_wind_as_their_gap_does(lattice, mu, winding, gap, expected):
    def field(x, y, a, b):
        return gap * (x + 1j * np.sign(winding) * y) ** abs(winding)

    assert chern(by_shell(lattice, mu=mu), "SC", field, minimum=gap / 4) == expected


def haldane(x, y, a, b):
    return 0.1j * np.sin(3 * np.arctan2(y, x)) * (-1.0) ** a * (a == b) * (np.hypot(x, y) > 0.9)


@pytest.mark.parametrize("mass", [0, 0.8])
def test_haldanes_model_has_the_integral_of_its_berry_curvature(mass):
    def field(x, y, a, b):
        return haldane(x, y, a, b) + mass * (-1.0) ** a * (np.hypot(x, y) < 0.1)

    model = by_shell("honeycomb")
    bonds = bonds_within(model, 1.01)
    x, y, _ = (bonds.cells @ model.lattice + model.positions[bonds.end] - model.positions[bonds.start]).T
    k, terms = K[::7], -field(x, y, bonds.start, bonds.end)[:, None] * np.eye(4)[2 * bonds.start + bonds.end]

    def hamiltonian(k):
        return model.hamiltonian(k) + (np.exp(2j * np.pi * k @ bonds.cells.T) @ terms).reshape(-1, 2, 2)

    energies, states = np.linalg.eigh(hamiltonian(k))
    first, second = (
        (states.conj().mT @ (hamiltonian(k + step) - hamiltonian(k - step)) @ states)[:, 0, 1] / 2e-5
        for step in 1e-5 * np.eye(2)
    )
    kubo = np.mean(-2 * (first * second.conj()).imag / np.ptp(energies, axis=1) ** 2) / (2 * np.pi)
    assert abs(kubo) == pytest.approx(0 if mass else 1, abs=0.02)
    assert chern(model, "CDW", field) == round(kubo)
    turned = replace(model, lattice=model.lattice[::-1], cells=model.cells[:, ::-1])
    assert chern(turned, "CDW", field) == round(kubo)


def test_the_tetrahedral_magnet_is_a_chern_insulator():
    momenta, moments = [[0.5, 0], [0, 0.5], [0.5, 0.5]], 0.3 * np.eye(3)[:, :, None]
    model = by_shell("triangular", mu=2.1)
    numbers = [chern(model, "SDW", lambda *_, s=sign: s * moments, momenta, length=0) for sign in (1, -1)]
    assert sorted(numbers) == [-1, 1]


def test_kane_and_meles_state_has_the_number_of_one_spin():
    def field(x, y, a, b):
        return haldane(x, y, a // 2, b // 2) * (a % 2 == b % 2) * (-1.0) ** a

    honeycomb = by_shell("honeycomb")
    assert chern(with_spin(honeycomb), "SDW", field) == chern(honeycomb, "CDW", haldane) != 0
    assert chern(with_spin(honeycomb, rashba=0.05), "SDW", field) == 0


def test_pairings_that_no_rotation_tells_apart_are_not_solved_for():
    """↑↑ and ↓↓ each have p_x and p_y. One of the four alone would be nodal, and not the lowest state."""
    ising = {"type": "anisotropic_exchange", "shell": 1, "J": [0, 0, -8]}
    model = {"name": "hubbard", "mu": -1.5, "spinful": True, "interactions": [ising]}
    order = frgcore.analyze(flow(model, "P", bond_length=1.01), methods="mean_field")
    assert (order.name, order.degeneracy, order.state.status) == ("p-wave SC", 4, "degenerate")


@pytest.mark.slow
def test_a_stripe_on_which_broydens_method_stalls_is_solved():
    model = {
        "name": "hubbard",
        "U": 2,
        "mu": -1.5,
        "interactions": [{"type": "exchange", "shell": 2, "J": 2.5}],
    }
    state = state_of(flow(model, size=12, bond_length=1.5))
    assert [status for _, status, _ in state.candidates] == ["converged"] * 3
