"""The parquet solution is right to third order, so half the coupling must leave a sixteenth of its error."""

import numpy as np
import pytest
from diagonalised import Cluster
from points import random_model
from solved import ATOM, chi, solution

NOWHERE = np.zeros((1, 0))
KINDS = ("spin", "charge", "pairing")


def cluster(seed, sites, strength, spinful=False, **rest):
    model = random_model(seed, sites, spinful, lattice=())
    density = [term | {"V": strength * term["V"] / 2} for term in model["density"]]
    return model | {"density": density} | rest


def errors(model, temperature, frequencies=3, quanta=8):
    ours, exact = (
        solution(model, temperature, frequencies, bond_length="all"),
        Cluster(model, temperature, quanta),
    )
    kinds = ("charge",) if model.get("spinless") else KINDS
    found = {name: abs(getattr(ours, name) - getattr(exact, name)) for name in ("filling", "energy")}
    for frequency in (0, 1, -2):
        found[f"sigma {frequency}"] = abs(
            ours.self_energy(NOWHERE, frequency)[0] - exact.self_energy(frequency)
        ).max()
        for kind in kinds:
            difference = chi(ours, kind, frequency=frequency)[0] - exact.susceptibility(kind, frequency)
            found[f"{kind} {frequency}"] = abs(difference).max()
    if ours.model.spinful:
        found["spin y"] = abs(chi(ours, "spin", direction=1)[0] - exact.susceptibility("spin", 0, "y")).max()
    if not model.get("spinless"):
        found["pairs"] = abs(ours.double_occupancy - exact.double_occupancy)
    return found


def assert_of_fourth_order(model_at, temperature, floor=2e-5, **options):
    full, half = (errors(model_at(strength), temperature, **options) for strength in (1, 0.5))
    assert max(full.values()) < 2e-2
    assert {
        name: (full[name], error) for name, error in half.items() if error > max(full[name] / 9, floor)
    } == {}


def test_the_hubbard_atom_has_its_third_order():
    """Σ = U n + U² n (1 − n) / (iν + μ − U (1 − n)), with n of one spin."""

    def error(u, mu=0.4):
        weights = np.exp(-np.array([0, -mu, u - 2 * mu])) * [1, 2, 1]
        n = weights @ [0, 0.5, 1] / weights.sum()
        exact = u * n + u**2 * n * (1 - n) / (1j * np.pi + mu - u * (1 - n))
        return abs(
            solution(ATOM | {"U": u, "mu": mu}, 1.0, frequencies=5).self_energy(NOWHERE, 0).item() - exact
        )

    assert error(0.4) < 1e-3 * 0.4**3 and error(0.8) > 12 * error(0.4)


def test_a_cluster_with_flux_and_exchange():
    def model(strength):
        terms = [{"type": kind, "J": 0.3 * strength, "i": 0, "j": 1} for kind in ("exchange", "pair_hopping")]
        return cluster(1, 2, strength, interactions=terms)

    assert_of_fourth_order(model, 0.6)


@pytest.mark.slow
def test_a_cluster_with_spin_orbit_coupling():
    def model(strength):
        twist = {"type": "dzyaloshinskii_moriya", "D": [0.2 * strength, 0, 0.3 * strength], "i": 0, "j": 1}
        return cluster(2, 2, strength, spinful=True, interactions=[twist])

    assert_of_fourth_order(model, 0.6)


@pytest.mark.slow
def test_spinless_fermions():
    def model(strength):
        found = cluster(3, 4, 4 * strength, spinless=True)
        return found | {"density": [term for term in found["density"] if term["i"] != term["j"]]}

    assert_of_fourth_order(model, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["holstein", "ssh"])
@pytest.mark.parametrize("spinful", [False, True])
def test_phonons_with_their_energy(kind, spinful):
    def model(strength):
        mode = {"type": kind, "g": 0.45 * np.sqrt(strength), "frequency": 1.4}
        dimer = {"name": "chain", "supercell": [2], "boundary": "open", "spinful": spinful}
        return dimer | {"U": 0.8 * strength, "mu": -0.3, "interactions": [mode]}

    assert_of_fourth_order(model, 0.5, floor=5e-5, frequencies=4, quanta=7)


@pytest.mark.slow
def test_a_ring_is_a_finite_lattice():
    """With its symmetry, bonds across the cells, and momenta."""
    model, sites = {"name": "chain", "U": 0.6, "V": 0.15, "t_prime": 0.2, "mu": -0.4}, 5
    ours = solution(model, 0.5, 3, mesh=[sites], refine=1, bond_length="all")
    exact = Cluster(model | {"supercell": [sites], "boundary": "periodic"}, 0.5)
    q = np.arange(sites)[:, None] / sites
    waves = np.exp(2j * np.pi * q * np.arange(sites))
    assert abs(ours.self_energy(q, 0).ravel() - waves @ exact.self_energy()[0]).max() < 5e-5
    for kind in KINDS:
        assert abs(chi(ours, kind, q).ravel() - waves @ exact.susceptibility(kind)[0]).max() < 5e-5
    assert ours.energy == pytest.approx(exact.energy / sites, abs=2e-5)
    assert ours.double_occupancy == pytest.approx(exact.double_occupancy, abs=2e-5)
