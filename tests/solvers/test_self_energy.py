"""The self-energy flow of small clusters against exact diagonalisation."""

import numpy as np
import pytest
from points import HUBBARD

import frgcore
from frgcore.config.publication import Scaling
from frgcore.errors import InputError, TruncationWarning
from frgcore.publication.exact import exact_occupation
from frgcore.publication.scaling import CLUSTERS, errors, exponents
from frgcore.publication.systems import model_of

CHAIN = CLUSTERS["Hubbard chain"]


def dressed(model, flow=None, **method):
    method = {"name": "tufrg", "bond_length": "all", "self_energy": True} | method
    return frgcore.run({"model": model, "method": method, "flow": flow or {}})


def test_exact_diagonalisation_solves_the_hubbard_dimer():
    occupation, gap = exact_occupation(model_of({"name": "graph", "edges": [[0, 1]], "U": 3.0, "mu": 1.5}))
    # E = U/2 − √(U²/4 + 4t²) = −1, and the triplet lies at 0.
    np.testing.assert_allclose(occupation, [[0.5, 0.4], [0.4, 0.5]], atol=1e-10)
    assert gap == pytest.approx(1.0)
    with pytest.raises(InputError, match="degenerate"):
        exact_occupation(model_of({"name": "graph", "edges": [[0, 1]], "U": 3.0, "mu": -0.5}))


@pytest.mark.parametrize(
    ("cluster", "regulator", "frequencies"),
    [
        ("Hubbard chain", "sharp", 24),
        ("Rashba chain", "omega", 16),
        pytest.param("graphene", "omega", 16, marks=pytest.mark.slow),
    ],
)
def test_the_error_is_of_second_order_if_static_and_of_third_with_frequencies(
    cluster, regulator, frequencies
):
    interactions = np.array([0.3, 0.6])
    settings = Scaling(frequencies=frequencies, regulator=regulator, tolerance=1e-6)
    static, dynamic = exponents(interactions, errors(CLUSTERS[cluster], interactions, settings))
    assert static == pytest.approx(2, abs=0.2)
    assert dynamic == pytest.approx(3, abs=0.3)


def test_exchange_between_complex_orbitals_is_right_to_second_order():
    rng = np.random.default_rng(5)
    h = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    hoppings = [
        {"R": [], "a": a, "b": b, "t": [t.real, t.imag]} for (a, b), t in np.ndenumerate((h + h.conj().T) / 2)
    ]
    cluster = {"name": "custom", "positions": [[0.0], [0.0], [1.0]], "hoppings": hoppings}
    cluster["mu"] = float(model_of(cluster).energies(np.zeros((1, 0)))[0, :2].mean())
    found = []
    for u in (0.1, 0.2):
        model = cluster | {"U": u, "J": 0.3 * u, "V": 0.5 * u}
        flowed = dressed(model, {"regulator": "omega", "tolerance": 1e-6}, frequencies=12).occupation
        found.append(abs(flowed - exact_occupation(model_of(model))[0]).max())
    assert np.log2(found[1] / found[0]) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("regulator", ["sharp", "omega"])
def test_the_occupation_depends_on_neither_end_of_the_flow(regulator):
    flow = {"regulator": regulator, "tolerance": 1e-8}
    short = dressed(CHAIN | {"U": 0.5}, flow | {"start": 10, "stop": 2e-3}, bond_length=0)
    long = dressed(CHAIN | {"U": 0.5}, flow | {"start": 1e4, "stop": 1e-6}, bond_length=0)
    assert abs(short.occupation - long.occupation).max() < 1e-6


def test_an_su2_cluster_run_as_spinful_is_itself():
    model = CHAIN | {"U": 0.5, "V": 0.1, "supercell": [3], "mu": -0.3}
    flow = {"integrator": "euler", "start": 2.0, "step": 0.25, "steps": 8}
    su2, spinful = (dressed(model | {"spinful": spin}, flow, frequencies=5) for spin in (False, True))
    assert abs(spinful.occupation - np.kron(su2.occupation, np.eye(2))).max() < 1e-12


def test_the_file_holds_the_occupation_and_the_analysis_reads_it(tmp_path):
    result = dressed(CHAIN | {"U": 0.5}, frequencies=6)
    result.save(tmp_path / "flow.h5")
    loaded = frgcore.load(tmp_path / "flow.h5")
    assert np.array_equal(loaded.occupation, result.occupation)
    assert loaded.one_particle["self_energy"].shape == (6, 4, 4)
    assert frgcore.analyze(loaded).label == "none"


def test_an_occupation_that_cannot_be_trusted_is_withheld_or_flagged():
    ring = HUBBARD | {"t_prime": 0.0, "V": 0.0, "mu": 1.5, "supercell": [2, 2], "boundary": "open"}
    diverged = dressed(ring, bond_length=0)
    assert diverged.diverged and diverged.occupation is None
    with pytest.warns(TruncationWarning, match="not converged"):
        assert dressed(CHAIN | {"U": 0.5}, {"stop": 0.2}).warnings


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (HUBBARD, {"mesh": [4, 4], "bond_length": 1, "frequencies": 8}, "on a lattice Σ is static"),
        (CHAIN, {"subtract_mean_field": True}, "it needs a lattice"),
        (CHAIN, {"self_energy": False, "subtract_mean_field": True}, "needs self_energy"),
        (CHAIN, {"self_energy": False, "frequencies": 8}, "needs self_energy"),
        (CHAIN, {"frequencies": 2}, "frequencies"),
    ],
)
def test_settings_that_do_not_fit_are_refused(model, method, message):
    with pytest.raises(InputError, match=message):
        dressed(model, **method)
