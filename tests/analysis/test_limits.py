"""Susceptibilities and the gap equation against band sums with the Fermi function."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import frgcore
from frgcore.model.symmetry.isometries import PAULI
from frgcore.solvers.propagators.matsubara import poles

SUBLATTICE_POTENTIAL = {
    "name": "tight_binding",
    "lattice": [[0.75**0.5, -0.5, 0], [0.75**0.5, 0.5, 0]],
    "positions": [[3**-0.5, 0, 0], [2 * 3**-0.5, 0, 0]],
    "hoppings": [{"shell": 1, "t": 1}, {"R": [0, 0], "i": 0, "j": 0, "t": 1.5}],
    "mu": 0.6,  # in the gap
}


def run(model, size, flow, **method):
    method = {"name": "tufrg", "mesh": [size, size], "refine": 1, "bond_length": 1.01} | method
    if method["name"] == "grid":
        del method["bond_length"]
    return frgcore.run({"model": model, "method": method, "flow": flow})


def bare_at(temperature):
    """A flow that leaves the vertex as it is."""
    return {"integrator": "euler", "start": temperature, "step": 1e-12, "steps": 1}


def band_sum(model, size, temperature, pairing=False):
    """χ⁰[q1, q2, a, b, a', b'] between on-site pairs of orbitals."""
    k = np.indices((size, size)).reshape(2, -1).T / size
    chi = []
    for q in k:
        e, u = np.linalg.eigh(model.hamiltonian(k + q))
        f, v = np.linalg.eigh(-model.hamiltonian(-k).conj() if pairing else model.hamiltonian(k))
        e, f = e[:, :, None] + 1e-7, f[:, None]
        loop = (expit(-f / temperature) - expit(-e / temperature)) / (e - f)
        chi.append(np.einsum("knm,kan,kcn,kbm,kdm->abcd", loop, u, u.conj(), v.conj(), v) / len(k))
    return np.reshape(chi, (size, size, *chi[0].shape))


def complex_of(variable):
    return variable.values @ [1, 1j]


@pytest.mark.parametrize("temperature", [1e-5, 1e-3, 0.1, 30])
def test_few_poles_give_the_fermi_function(temperature):
    frequencies, weights = poles(temperature, 6.0)
    energies = np.geomspace(1e-3 * min(temperature, 1), 6, 500)[:, None]
    fitted = 2 / np.pi * (energies / (energies**2 + frequencies**2)) @ weights
    assert abs(fitted / np.tanh(energies[:, 0] / 2 / temperature) - 1).max() < 1e-3
    assert len(frequencies) < 20


@pytest.mark.parametrize(("method", "size"), [("tufrg", 6), ("grid", 3)])
@pytest.mark.parametrize(("channel", "U", "name"), [("C", 2.5, "chi_spin"), ("P", -2.5, "chi_pairing")])
def test_one_channel_of_an_insulator_gives_the_rpa(method, size, channel, U, name):
    flow = {"start": 1e5, "stop": 1e-4, "tolerance": 1e-6}
    result = run(SUBLATTICE_POTENTIAL | {"U": U}, size, flow, name=method, channels=channel)
    bare = np.einsum("...aabb->...ab", band_sum(result.model, size, 1e-4, channel == "P"))
    rpa = bare @ np.linalg.inv(np.eye(2) - abs(U) * bare)
    assert abs(rpa - bare).max() > 0.5 * abs(bare).max()
    assert abs(complex_of(frgcore.analyze(result).dataset[name]) - rpa).max() < 3e-3 * abs(rpa).max()


@pytest.mark.parametrize("spinful", [False, True])
def test_first_order_in_a_metal(spinful):
    model = {"name": "graphene", "U": 2, "t_prime": 0.1, "mu": 0.7}
    data = frgcore.analyze(run(model | {"spinful": spinful}, 6, bare_at(0.1))).dataset
    spinless = run(model, 6, bare_at(0.1)).model
    holes, pairs = (np.einsum("...aabb->...ab", band_sum(spinless, 6, 0.1, kind)) for kind in (False, True))
    assert np.allclose(complex_of(data.chi_bare), holes, atol=3e-4)
    assert np.allclose(complex_of(data.chi_spin), holes + 2 * holes @ holes, atol=1e-3)
    assert np.allclose(complex_of(data.chi_charge), holes - 2 * holes @ holes, atol=1e-3)
    assert np.allclose(complex_of(data.chi_pairing), pairs - 2 * pairs @ pairs, atol=1e-3)


def test_spin_directions_with_rashba_coupling():
    result = run({"name": "rashba", "alpha": 0.6, "U": 2, "mu": -0.8}, 6, bare_at(0.2))
    bare = np.einsum("mba,...abcd,ncd->...mn", PAULI, band_sum(result.model, 6, 0.2), PAULI) / 2
    expected = bare + bare @ np.diag([-2, 2, 2, 2]) @ bare
    data = frgcore.analyze(result).dataset
    assert abs(expected[..., 1, 3]).max() > 0.01
    assert np.allclose(complex_of(data.chi_spin_by_direction)[..., 0, 0], expected[..., 1:, 1:], atol=5e-4)
    assert np.allclose(complex_of(data.chi_charge)[..., 0, 0], expected[..., 0, 0], atol=5e-4)


@pytest.mark.parametrize("model", [{"name": "hubbard"}, {"name": "rashba", "alpha": 0.5}])
def test_gap_equation_reaches_one_at_the_bcs_temperature(model):
    model = model | {"U": -2, "mu": -1}
    k = np.indices((240, 240)).reshape(2, -1).T / 240
    energies = frgcore.bands(model, k) + 1e-12
    critical = brentq(lambda T: (np.tanh(energies / 2 / T) / energies).mean() - 1, 0.01, 1)
    data = frgcore.analyze(run(model, 8, bare_at(critical), refine=15)).dataset
    assert data.gap_eigenvalue[0] == pytest.approx(1, abs=2e-3)
    assert data.gap_irrep == "A1" and data.gap_singlet_weight[0, 0] == pytest.approx(1)
    assert np.ptp(abs(complex_of(data.gap_psi.sel(side="left")))) < 1e-6
    # The right vector leans to the Fermi surface, which lies nearer to (π, 0) than to (π, π).
    right = abs(complex_of(data.gap_psi.sel(side="right")))[..., 0, 0]
    assert right[0, 0] > right[4, 4]


def test_neighbour_attraction_gives_singlet_and_triplet_gaps():
    model = {"name": "hubbard", "V": -1, "mu": -0.5}
    result = run(model, 8, bare_at(0.2), refine=9)
    data = frgcore.analyze(result).dataset
    k = np.indices((72, 72)).reshape(2, -1).T / 72
    energies, (x, y) = result.model.energies(k)[:, 0] + 1e-12, 2 * np.pi * k.T
    loop = np.tanh(energies / 0.4) / 2 / energies
    forms = [np.cos(x) - np.cos(y), 2**0.5 * np.sin(x), 2**0.5 * np.sin(y)]
    assert list(data.gap_mode_irrep.values[:3]) == ["B1", "E", "E"]
    assert np.allclose(data.gap_singular_value[:3], [(loop * form**2).mean() for form in forms], rtol=2e-3)
    assert np.allclose(data.gap_triplet_weight[:, :3], [0, 1, 1])
    psi = complex_of(data.gap_psi.sel(side="left"))[..., 0, 0]
    assert np.allclose(abs(psi), abs(forms[0].reshape(72, 72)[::9, ::9]))
