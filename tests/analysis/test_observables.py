"""χ at any momentum, the gap along the Fermi surface, and what a verdict tells beside the winner."""

import numpy as np
import pytest
from scipy.special import expit

import frgcore
from frgcore import InputError

HUBBARD = {"name": "hubbard", "U": 3.0, "t_prime": -0.25, "mu": "van_hove"}
Q = np.array([[0.5, 0.5], [0.137, 0.41], [0.29, 0.03]])


def lindhard(model, temperature, q, pairs=False, side=160):
    """Of one band, summed literally."""
    k = (np.indices((side, side)).reshape(2, -1).T + [0.31, 0.17]) / side
    here = frgcore.bands(model, k)[:, 0]
    there = np.array([frgcore.bands(model, each - k if pairs else each + k)[:, 0] for each in q])
    there *= -1 if pairs else 1
    return ((expit(-here / temperature) - expit(-there / temperature)) / (there - here)).mean(axis=1)


@pytest.fixture(scope="module")
def d_wave():
    result = frgcore.run({"model": HUBBARD})
    return result, frgcore.analyze(result)


@pytest.mark.parametrize(("kind", "channel", "sign"), [("spin", "C", -1), ("pairing", "P", 1)])
def test_one_ladder_gives_the_rpa_off_the_mesh(kind, channel, sign):
    model, flow = HUBBARD | {"U": 1.5}, {"regulator": "temperature", "stop": 0.15, "start": 1e4}
    result = frgcore.run({"model": model, "method": {"channels": channel}, "flow": flow})
    bare = lindhard(model, 0.15, Q, pairs=kind == "pairing")
    assert result.susceptibility(kind, Q)[:, 0, 0] == pytest.approx(bare / (1 + sign * 1.5 * bare), rel=5e-3)
    assert result.susceptibility("bare", Q)[:, 0, 0] == pytest.approx(lindhard(model, 0.15, Q), rel=2e-3)


def test_a_stored_flow_gives_the_same_susceptibility_with_the_lattices_symmetry(d_wave, tmp_path):
    d_wave[0].save(tmp_path / "flow.h5")
    chi = d_wave[0].susceptibility("spin", Q)
    assert np.allclose(
        frgcore.load(tmp_path / "flow.h5").susceptibility("spin", [1, 0] - Q[:, ::-1]), chi, 2e-3
    )
    assert chi[0].real > 2 * d_wave[0].susceptibility("bare", Q[:1]).real


def test_a_supercell_folds_the_susceptibility():
    model, flow = HUBBARD | {"mu": -0.8}, {"stop": 0.2}
    small, large = (
        frgcore.run({"model": model | cell, "flow": flow}) for cell in ({}, {"supercell": [2, 1]})
    )
    folded = small.susceptibility("spin", [[0.1, 0.3], [0.6, 0.3]]).real.ravel()
    assert np.linalg.eigvalsh(large.susceptibility("spin", [[0.2, 0.3]])[0]) == pytest.approx(np.sort(folded))


def test_an_easy_axis_shows_in_the_susceptibility_and_in_the_moments():
    ising = [{"type": "anisotropic_exchange", "shell": 1, "J": [0.3, 0, 0]}]
    model = {"name": "hubbard", "U": 3, "spinful": True, "interactions": ising}
    result = frgcore.run({"model": model, "method": {"mesh": [6, 6], "bond_length": 1.01}})
    x, y, z, between = (
        result.susceptibility("spin", Q[:1], direction=each).real.item() for each in (*"xyz", [1, 1, 0])
    )
    assert x > 2 * y and y == pytest.approx(z) and between == pytest.approx((x + y) / 2)
    assert frgcore.analyze(result, methods=[]).dataset.moment_direction == "x"


def test_a_free_cluster_has_the_response_of_its_levels():
    dimer = {"name": "graph", "edges": [[0, 1]], "U": 1e-6}
    result = frgcore.run({"model": dimer, "flow": {"regulator": "temperature", "stop": 0.5}})
    within, between = expit(2) * expit(-2) / 0.5, np.tanh(1) / 2  # of the levels ±1
    assert np.allclose(np.linalg.eigvalsh(result.susceptibility("charge", [[]])[0]), [within, between], 1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("magnetic", Q), "no kind"), (("spin", [0.5, 0.5]), "list of momenta"), (("spin", Q, 1), "static")],
)
def test_a_wrong_request_is_refused(d_wave, arguments, message):
    with pytest.raises(InputError, match=message):
        d_wave[0].susceptibility(*arguments)


def test_the_gap_lies_on_the_fermi_surface_and_has_the_d_wave_form(d_wave):
    surface = d_wave[1].gap_on_fermi_surface()
    (cos_x, cos_y), (sin_x, sin_y) = (f(2 * np.pi * surface.k.values).T for f in (np.cos, np.sin))
    assert abs(frgcore.bands(HUBBARD, surface.k.values)).max() < 1e-5
    assert abs(np.corrcoef(surface.gap, cos_x - cos_y)[0, 1]) > 0.95  # there are higher harmonics
    assert np.allclose(surface.velocity[:, :2].T, [sin_x * (2 - cos_y), sin_y * (2 - cos_x)])
    assert (np.diff(surface.angle)[np.diff(surface.sheet) == 0] >= 0).all()


def test_the_runner_up_of_a_d_wave_is_the_magnet_that_drives_it(d_wave):
    data = d_wave[1].dataset
    peak, *others = d_wave[0].susceptibility("spin", [data.runner_up_q, *Q]).real.ravel()
    assert data.runner_up == "incommensurate SDW" and peak > max(others)
    assert 0 < data.runner_up_eigenvalue < data.winner_eigenvalue and d_wave[1].singlet_share == 1
    assert data.critical_scale.units == "t" and data.chi_spin.units == "1/t"


def test_a_spin_dependent_phase_mixes_singlet_and_triplet_in_the_name():
    def order(phase):
        bonds = [{"R": cell, "spin": "z", "t": [0, phase]} for cell in ([1, 0], [-1, 1], [0, -1])]
        model = {"name": "tight_binding", "lattice": [[1, 0], [0.5, "sqrt(3)/2"]], "spinful": True}
        model |= {"hoppings": [{"shell": 1, "t": -1}, *bonds], "V": -1.5, "U": 2.0, "mu": -1}
        method = {"mesh": [6, 6], "bond_length": 1.01, "channels": "P", "skip_q_check": True}
        return frgcore.analyze(frgcore.run({"model": model, "method": method}), methods=["gap"])

    pure, mixed = order(1e-3), order(0.6)
    assert min(pure.singlet_share, 1 - pure.singlet_share) < 0.01 and "singlet" not in pure.name
    assert 0.1 < mixed.singlet_share < 0.9 and mixed.name.endswith("singlet + triplet")
