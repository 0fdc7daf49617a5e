"""The leading pairing of each irrep, with the tail of the vertex that the bonds cut off."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import second_order

import frgcore
from frgcore.analysis.gap import in_momentum_space
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.solvers.pairing.far_loops import frequency_rule
from frgcore.solvers.pairing.shell import FermiShell
from frgcore.solvers.pairing.spectrum import cooper_spectrum
from frgcore.solvers.pairing.torus import TorusChannels

WEAK = 0.02
G_WAVE = {"name": "hubbard", "U": WEAK, "t_prime": -0.3, "filling": 0.2}
RASHBA = {"name": "rashba", "U": WEAK, "t_prime": -0.15, "alpha": 0.3, "filling": 0.35}
GRAPHENE = {"name": "graphene", "U": WEAK, "t_prime": 0.1, "filling": 0.58}
STRONG = {"name": "hubbard", "U": 3.0, "filling": 0.3}


@cache
def _run(text):
    return frgcore.run(json.loads(text))


def flow(model, bond_length, stop=1e-6, **method):
    method = {"name": "tufrg", "mesh": "auto", "bond_length": bond_length} | method
    return _run(json.dumps({"model": model, "method": method, "flow": {"stop": stop}}))


def with_tail(result, methods=()):
    """The analysis as if the flow had chosen its bonds itself."""
    point = result.point | {"method": result.point["method"] | {"bond_length": "auto"}}
    return frgcore.analyze(replace(result, point=point), methods=methods)


def spectrum(result):
    vertex, peaks, shell = result.vertex, result.vertex.peaks, FermiShell(result.model, result.final_scale)
    return cooper_spectrum(shell, vertex, peaks.bonds, peaks.whole[0, 0], peaks.cooper_loop[0], smoothed=True)


def assert_close(ours, theirs, within):
    """Relative to the leading eigenvalue."""
    assert {irrep: ours[irrep] for irrep in theirs} == pytest.approx(
        theirs, abs=within * max(theirs.values())
    )


def test_a_gap_with_eight_nodes_is_found_from_nearest_bonds():
    result = flow(G_WAVE, 1)
    order = with_tail(result, ["gap"])
    # Source: second order in U on the Fermi surface, good to about 5%.
    assert_close(order.pairings, {"A2": 3.785e-07, "E": 2.63e-07, "B1": 2.38e-07}, 0.1)
    data = order.dataset
    assert (order.tendency.label, order.tendency.irrep, data.gap_irrep) == ("g-wave SC", "A2", "A2")
    assert (
        order.tendency.eigenvalue == order.pairings["A2"] == data.pairing_eigenvalue.sel(pairing_irrep="A2")
    )
    assert data.pairing_with_tail and data.gap_leading_mode == -1  # these bonds hold no such gap

    k = FermiShell(result.model, 1e-6).pairs.k.reshape(-1, 2)
    k = k[np.argsort(np.angle(((k + 0.5) % 1 - 0.5) @ [1, 1j]))]
    bonds = (data[f"gap_bond_{name}"].values for name in ("start", "end", "cell"))
    gap = in_momentum_space(*bonds, data.gap_on_bonds.values @ [1, 1j], k)[:, 0, 0, 0].real
    assert np.count_nonzero(gap * np.roll(gap, 1) < 0) == 8


def test_bonds_that_the_user_gives_are_meant_as_they_are():
    order = frgcore.analyze(flow(G_WAVE, 1), methods=[])
    assert order.pairings["A2"] == 0 and not order.dataset.pairing_with_tail


@pytest.mark.parametrize(("model", "copies"), [(RASHBA, {}), (GRAPHENE, {"B1": 3, "E2": 2})])
def test_several_sheets_follow_second_order_theory(model, copies):
    result = flow(model, 0)
    ours = [value for irrep, value in with_tail(result).pairings.items() for _ in range(copies.get(irrep, 1))]
    count = sum(copies.values()) or 2
    assert ours[:count] == pytest.approx(
        second_order.eigenvalues(result.model, WEAK)[:count], abs=0.08 * ours[0]
    )


@pytest.mark.parametrize(
    ("model", "lengths", "within"),
    [
        (RASHBA, (0, 1), 0.005),
        (GRAPHENE, (0, 1), 0.005),
        (STRONG | {"U": WEAK, "V": WEAK / 4}, (1, 2), 0.005),
        (STRONG, (1, 2.3), 0.04),
    ],
    ids=["rashba", "graphene", "extended", "strong"],
)
def test_the_length_of_the_bonds_does_not_matter(model, lengths, within):
    results = [flow(model, length) for length in lengths]
    assert_close(*(with_tail(each).pairings for each in results), within)
    with pytest.raises(AssertionError):
        assert_close(*(frgcore.analyze(each, methods=[]).pairings for each in results), 0.2)


def test_a_fixed_mesh_has_the_same_pairings():
    model = G_WAVE | {"filling": 0.3}
    fixed = flow(model, 1, 0.03, mesh=[8, 8], skip_q_check=True)
    assert_close(with_tail(fixed).pairings, with_tail(flow(model, 1, 0.03)).pairings, 0.03)


def test_a_spinful_copy_has_the_same_pairings():
    plain, spinful = flow(G_WAVE, 1), flow(G_WAVE | {"spinful": True}, 1)
    with_spin = spectrum(spinful)
    assert dict(zip(with_spin.irreps, with_spin.degeneracies))["E"] == 6
    peaks = replace(spinful.vertex.peaks, pairings=with_spin)
    expected = with_tail(plain)
    for result in (spinful, replace(spinful, vertex=replace(spinful.vertex, peaks=peaks))):
        order = with_tail(result)
        assert_close(order.pairings, expected.pairings, 0.005)
        assert order.tendency.label == "g-wave SC"
        assert order.dataset.pairing_degeneracy.equals(expected.dataset.pairing_degeneracy)


def test_a_flow_file_keeps_the_pairings_that_the_flow_found(tmp_path):
    result = flow(G_WAVE, 1)
    peaks = replace(result.vertex.peaks, pairings=spectrum(result))
    replace(result, vertex=replace(result.vertex, peaks=peaks)).save(tmp_path / "flow.h5")
    stored, expected = frgcore.analyze(frgcore.load(tmp_path / "flow.h5")), with_tail(result, ["gap"])
    assert stored.pairings == pytest.approx(expected.pairings) and stored.tendency.irrep == "A2"
    assert np.allclose(stored.dataset.gap_psi, expected.dataset.gap_psi, atol=1e-6)


def test_a_superconductor_leads_its_pairings():
    order = with_tail(flow(STRONG | {"t_prime": -0.3, "filling": 0.37}, 1), ["gap"])
    first, second, *_ = order.pairings.values()
    assert (order.irrep, next(iter(order.pairings)), order.disagreement) == ("B1", "B1", False)
    assert order.tendency is None and first > 1 > second > 0


@pytest.mark.parametrize("model", [RASHBA, GRAPHENE], ids=["rashba", "graphene"])
def test_the_patches_sum_to_the_cooper_loop(model):
    result = flow(model, 1)
    peaks = result.vertex.peaks
    pairs = (
        FermiShell(result.model, result.final_scale).pairs.on_bonds(peaks.bonds).reshape(-1, len(peaks.bonds))
    )
    assert abs(pairs.T @ pairs.conj() - peaks.cooper_loop[0]).max() < 0.01 * abs(peaks.cooper_loop[0]).max()


def test_the_window_is_that_of_the_coarse_flow():
    """At second order Φ_C = U² χ, also in the cells that the window has cut into."""
    result = flow(G_WAVE, 1, 0.03)
    shell = FermiShell(result.model, result.final_scale)
    torus = TorusChannels(shell.propagator, result.vertex, shell.loops)
    far = np.linalg.norm(torus.cells, axis=1) > 0.4 * result.vertex.mesh.shape[0]
    ours, theirs = 2 * WEAK**2 * torus.bubble(shell.loops.weights, True)[far].real, torus.own()[0][far].real
    assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)


@pytest.mark.parametrize("scale", [1e-6, 0.02, 0.3])
def test_the_frequencies_integrate_a_logarithm(scale):
    """∫_Λ^∞ ln(1 + 1/ω²) dω has a closed form."""
    frequencies, weights = frequency_rule(scale, 0.04, 1e4)
    exact = np.pi - scale * np.log1p(scale**-2) - 2 * np.arctan(scale)
    assert frequencies[0] >= 0.04 and weights @ np.log1p(frequencies**-2) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    "model", [{"name": "chain"}, {"name": "hubbard", "mu": -5}, {"name": "hubbard", "U": 0}]
)
def test_there_is_no_tail_without_an_interacting_fermi_line(model):
    assert FermiShell(build_model(parse_model({"U": 1, "mu": -0.5} | model)), 1e-3).pairs is None
