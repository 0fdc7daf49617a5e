"""The static self-energy on lattices, against Hartree-Fock theory and the flow of a cluster."""

import numpy as np
import pytest
from points import random_model, tufrg

import frgcore
from frgcore.config.point import parse_model
from frgcore.errors import InputError
from frgcore.model.build import build_model

pytestmark = pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")

K = np.array([[0.0, 0.0], [0.5, 0.5], [0.13, 0.31]])
WEAK = 0.004
TWO_ORBITALS = {
    "name": "tight_binding",
    "lattice": [[1, 0], [0, 1]],
    "positions": [[0, 0], [0, 0]],
    "hoppings": [
        {"shell": 1, "t": -1},
        {"i": 0, "j": 0, "t": 1.2},
        {"i": 0, "j": 1, "t": [0.3, 0.2]},
        {"i": 0, "j": 1, "R": [1, 0], "t": 0.25},
    ],
    **{"U": 4 * WEAK, "J": WEAK, "V": WEAK},
}
MESH = {"mesh": [6, 6], "bond_length": 1, "self_energy": True, "skip_q_check": True}


def hartree_fock(section, k):
    """To first order, from the parts of the interaction and the density matrix on a fine mesh."""
    model, p = build_model(parse_model(section)), (np.indices((120, 120)).reshape(2, -1).T + 0.5) / 120
    energies, states = np.linalg.eigh(model.hamiltonian(p))
    occupied = (states * (energies < 0)[:, None]) @ states.conj().mT
    terms, sigma = model.interaction, 0
    home = np.diag(occupied.mean(axis=0))
    for cell, density, exchange, pair in zip(terms.cells, terms.density, terms.exchange, terms.pair):
        n = np.tensordot(np.exp(-2j * np.pi * (p @ cell)), occupied, 1) / len(p)
        wave = np.exp(2j * np.pi * (k @ cell))[:, None, None]
        sigma += np.diag((2 * density - exchange) @ home) + wave * (
            (2 * exchange - density) * n + pair * n.conj()
        )
    return sigma


@pytest.mark.parametrize(
    ("level", "method"),
    [
        ({"mu": -0.8}, MESH),
        ({"filling": 0.3}, MESH),
        ({"filling": 0.3}, {"bond_length": 1, "self_energy": True}),
    ],
)
def test_two_orbitals_move_as_in_hartree_fock_theory(level, method):
    model = TWO_ORBITALS | level
    result = frgcore.run({"model": model, "method": method, "flow": {"stop": 0.03}})
    expected = hartree_fock(model, K)
    parts = expected - expected[:, :1, :1].mean() * np.eye(2)  # beside the uniform shift
    assert abs(result.self_energy(K) - expected).max() < 0.03 * abs(expected).max()
    assert (
        abs(result.self_energy(K) - result.self_energy(K)[:, :1, :1].mean() * np.eye(2) - parts).max()
        < 0.03 * abs(parts).max()
    )
    moved = result.bare_model.hamiltonian(K) + result.self_energy(K)
    assert result.bands(K) == pytest.approx(np.linalg.eigvalsh(moved) + result.bare_model.mu - result.mu)
    energies = result.bands((np.indices((300, 300)).reshape(2, -1).T + 0.3) / 300)
    assert (energies < 0).mean() == pytest.approx(result.filling, abs=5e-4)
    if "mu" in level:
        assert result.mu == -0.8 and result.filling < frgcore.run(tufrg(model, [4, 4], 1, 1)).filling - 1e-3
    else:
        assert result.filling == 0.3


def test_the_subtracted_mean_field_leaves_the_second_order():
    model = TWO_ORBITALS | {"mu": -0.8}
    result = frgcore.run(
        {"model": model, "method": MESH | {"subtract_mean_field": True}, "flow": {"stop": 0.03}}
    )
    assert abs(result.self_energy(K)).max() < 0.02 * abs(hartree_fock(model, K)).max()


def test_bands_from_wannier90_lose_their_mean_field_by_default(tmp_path):
    rows = [f"{x} {y} 0 1 1 {-float(bool(x or y))} 0" for x, y in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]]
    (tmp_path / "a_hr.dat").write_text("\n".join(["made up", "1", "5", "1 1 1 1 1", *rows, ""]))
    model = {"name": "wannier90", "hr_file": str(tmp_path / "a_hr.dat"), "lattice": np.eye(3).tolist()}
    point = {
        "model": model | {"positions": [[0, 0, 0]], "layer_normal": [0, 0, 1], "U": 0.2, "mu": -1},
        "method": MESH,
        "flow": {"stop": 0.05},
    }
    default = frgcore.run(point)
    kept = frgcore.run(point | {"method": MESH | {"subtract_mean_field": False}})
    assert default.point["method"]["subtract_mean_field"] and abs(default.self_energy(K)).max() < 3e-3
    assert kept.self_energy(K).real == pytest.approx(0.2 * kept.filling, abs=3e-3)


@pytest.mark.parametrize("spinful", [False, True])
def test_a_mesh_with_all_bonds_has_the_self_energy_of_the_periodic_cluster(spinful):
    model = random_model(3, sites=2 - spinful, spinful=spinful, lattice=[(1.0,)]) | {"V": 0.2}
    flow = {"start": 1e5, "stop": 0.8, "tolerance": 1e-6}
    result = frgcore.run(tufrg(model, [3], 1, "all", flow, self_energy=True))
    ring = model | {"supercell": [3], "boundary": "periodic"}
    cluster = frgcore.run(
        {"model": ring, "method": {"bond_length": "all", "self_energy": True}, "flow": flow}
    )
    on_sites = cluster.vertex(0, 0, 0).reshape([3, 2] * 4)[0].sum(axis=(1, 3, 5))
    assert abs(result.vertex(0, 0, 0) - on_sites).max() < 1e-4
    assert abs(frgcore.run(tufrg(model, [3], 1, "all", flow)).vertex(0, 0, 0) - on_sites).max() > 1e-2


def test_in_the_charge_ladder_mu_follows_the_hartree_shift():
    """Hubbard's U then shifts all levels by U n, at any strength. Only the ladder of Σ is kept, with D."""
    chain = {"name": "chain", "spinless": True, "V": 1.0, "filling": 0.3}
    method = {"mesh": [24], "bond_length": 0, "self_energy": True, "channels": "D", "skip_q_check": True}
    result = frgcore.run({"model": chain, "method": method, "flow": {"stop": 0.005}})
    assert result.mu - result.bare_model.mu == pytest.approx(2 * 1.0 * 0.3, rel=0.01)


def test_phonons_add_their_hartree_and_fock_terms():
    """In a chain, to first order in g²: −4g²n/ω, and −(g²/N) Σ_p (1 − f)/(ε + ω) + f/(ε − ω)."""
    g, frequency, mu = 0.05, 0.7, -0.9
    model = {
        "name": "chain",
        "mu": mu,
        "interactions": [{"type": "holstein", "g": g, "frequency": frequency}],
    }
    result = frgcore.run({"model": model, "method": MESH | {"mesh": [12]}, "flow": {"stop": 0.002}})
    energies = -2 * np.cos(np.pi * (np.arange(4000) + 0.5) / 4000) - mu
    fock = -(g**2) * (1 / (energies + np.sign(energies) * frequency)).mean()
    expected = fock - 4 * g**2 / frequency * (energies < 0).mean()
    assert result.self_energy([[0.2]]).item() == pytest.approx(expected, rel=0.01)


def test_a_rewritten_model_has_the_same_moved_bands(tmp_path):
    """With spin, a doubled cell and a uniform phase, which the automatic settings all take out."""

    def result_of(phase, **more):
        hoppings = [{"R": [1], "t": [-np.cos(phase), -np.sin(phase)]}]
        model = {
            "name": "tight_binding",
            "lattice": [[1]],
            "hoppings": hoppings,
            "U": -1.5,
            "V": 0.4,
            "filling": 0.3,
        }
        return frgcore.run({"model": model | more, "method": {"self_energy": True}, "flow": {"stop": 0.05}})

    plain, k = result_of(0), np.array([[0.1], [0.37]])
    result_of(0.4, spinful=True, supercell=[2]).save(tmp_path / "flow.h5")
    rewritten = frgcore.load(tmp_path / "flow.h5")
    folded = np.hstack([plain.bands(k / 2 + shift + 0.4 / (2 * np.pi)) for shift in (0, 0.5)])
    assert rewritten.bands(k) == pytest.approx(np.sort(folded.repeat(2, axis=1)), abs=1e-5)
    assert abs(plain.bands(k) - plain.bare_model.energies(k)).max() > 0.05 and rewritten.filling == 0.3


def test_the_order_is_that_of_the_moved_bands():
    """At μ = U/2 the Hartree term brings the square lattice back to half filling."""
    point = {
        "model": {"name": "hubbard", "U": 3, "mu": 1.5},
        "method": {"bond_length": 1, "self_energy": True},
    }
    result = frgcore.run(point)
    order = frgcore.analyze(result, methods=["mean_field"])
    assert result.filling == pytest.approx(0.5, abs=1e-3) and order.dataset.moved_filling == result.filling
    assert (order.name, order.state.spectrum) == ("Néel", "gapped")
    on_mesh = frgcore.run(point | {"method": MESH | {"mesh": [16, 16]}})
    assert 0 < result.trust.errors["self-energy"] < 0.05
    assert result.critical_scale == pytest.approx(on_mesh.critical_scale, rel=0.03)


def test_the_sheet_shows_the_fermi_surface_before_and_after(tmp_path):
    point = tufrg({"name": "hubbard", "U": 3, "mu": 1}, [4, 4], 3, 1, self_energy=True)
    result = frgcore.run(point)
    frgcore.sheet(result, tmp_path / "sheet.svg", frgcore.analyze(result, methods=[]))
    assert "without" in (tmp_path / "sheet.svg").read_text()


def test_what_cannot_be_is_refused():
    point = tufrg({"name": "hubbard", "U": 1}, [4, 4], 1, 1)
    with pytest.raises(InputError, match="this flow has none"):
        frgcore.run(point).self_energy(K)
    point["method"]["self_energy"] = True
    with pytest.raises(InputError, match="frequency=0"):
        frgcore.run(point).self_energy(K, frequency=1)
    with pytest.raises(InputError, match="each of 2 numbers"):
        frgcore.run(point).self_energy([[0]])
    with pytest.raises(InputError, match="flow.regulator: on a lattice"):
        frgcore.run(point | {"flow": {"regulator": "omega"}})
