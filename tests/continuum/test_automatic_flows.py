"""Whole flows with mesh: auto, against closed forms, fine uniform meshes and stored references."""

import json
from functools import cache
from pathlib import Path

import kohn_luttinger
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

import frgcore
from frgcore import parallel
from frgcore.basis.pinned import more_symmetric
from frgcore.config.point import parse_point
from frgcore.flow.coarse import CoarseFlows
from frgcore.flow.driver import run_point
from frgcore.solvers.policy import Policy

CASES = sorted(Path(__file__).with_name("reference").glob("*.json"))


def point(model, bond_length, mesh="auto", channels="PCD", **flow):
    method = {"name": "tufrg", "mesh": mesh, "bond_length": bond_length, "channels": channels}
    return {"model": model, "method": method, "flow": flow}


def distance(q, other):
    return abs((np.subtract(q, other) + 0.5) % 1 - 0.5).max()


@pytest.mark.parametrize(
    "file",
    [
        pytest.param(each, marks=[pytest.mark.slow] * each.stem.startswith("long"), id=each.stem)
        for each in CASES
    ],
)
def test_reference_cases(file):
    case = json.loads(file.read_text())
    result, expect = frgcore.run(case["point"]), case["expect"]
    order = frgcore.analyze(result)
    assert result.diverged and result.q_checked and result.resolved == expect.get("trusted", True)
    assert all(getattr(order, key) == expect[key] for key in {"label", "name"} & set(expect))
    if "critical_scale" in expect:
        assert result.critical_scale == pytest.approx(expect["critical_scale"], rel=expect["within"])
    if "q" in expect:
        assert min(distance(order.q, q) for q in expect["q"]) < expect["q_within"]
        assert order.dataset.chi_leading_kind == order.kind
    if "long_bonds" in expect:
        off = abs(np.log(expect["long_bonds"] / result.critical_scale))
        assert off < np.log1p(result.scale_error) and result.scale_error < expect["error_below"]
    if not result.resolved:
        # The label is the mesh's own, and wrong. Its doubt must name the peak of the converged case.
        true = json.loads(file.with_name(expect["converged"]).read_text())["expect"]
        (doubt,) = result.trust.doubts
        assert (doubt.branch, doubt.effect) == ("spin", "other order")
        assert doubt.scale == pytest.approx(true["critical_scale"], rel=0.05)
        assert min(distance(doubt.q, q) for q in true["q"]) < 0.01
        assert "Use method.mesh: auto" in result.doubts[0] and result.scale_error > 1


def ladder_scale(bubble, strength, low, high):
    """Where U / (1 − U χ) − U reaches 50, with χ(Λ) the integral of a loop from Λ to 50."""
    return np.exp(
        brentq(lambda x: bubble(np.exp(x)) - 1 / strength + 1 / (50 + strength), np.log(low), np.log(high))
    )


def integrated(first, second, scale):
    """(1/π) Re ∫_Λ^50 dω ⟨1 / ((iω − first)(−iω − second))⟩, in closed form."""
    arcs = sum(np.arctan(each / scale) - np.arctan(each / 50) for each in (first, second))
    return np.mean(arcs / (first + second)) / np.pi


def test_a_field_gives_pairs_a_momentum():
    """Fulde and Ferrell's state in a chain, whose q lies on no mesh."""
    k, field, mu, strength = (np.arange(20_000) + 0.37) / 20_000, 0.11, -0.7, 1.6
    terms = [{"shell": 1, "t": -1.0}, {"i": 0, "j": 0, "spin": "z", "t": field}]
    model = {"name": "tight_binding", "lattice": [[1.0]], "hoppings": terms, "spinful": True}
    result = frgcore.run(point(model | {"U": -strength, "mu": mu}, 0, channels="P", start=50, diverge_at=50))

    def scale(q):
        up, down = (-2 * np.cos(2 * np.pi * p) - mu + h for p, h in ((k, field), (q - k, -field)))
        # Φ_P has the elements of the singlet, ±(X − U), between the bonds ↑↓ and ↓↑.
        return ladder_scale(lambda low: integrated(up, down, low), strength, 1e-4, 1)

    order = frgcore.analyze(result)
    best = minimize_scalar(lambda q: -scale(q), bounds=(0.016, 0.0185), method="bounded")
    assert order.label == "PDW" and abs(order.q[0]) == pytest.approx(best.x, abs=3e-4)
    assert result.critical_scale == pytest.approx(-best.fun, rel=0.01)


def test_a_chain_nests_at_twice_the_fermi_momentum_at_any_depth():
    mu, strength = -0.9, 0.85
    result = frgcore.run(point({"name": "chain", "U": strength, "mu": mu}, 0, channels="C", stop=1e-9))
    fermi = np.arccos(-mu / 2)

    def bubble(scale):
        def integrand(k):
            energies = [np.array(-2 * np.cos(each) - mu) for each in (k - fermi, k + fermi)]
            return integrated(energies[0], -energies[1], scale)

        edges = np.geomspace(scale / 10, np.pi, 30)
        return sum(quad(integrand, low, high)[0] for low, high in zip([0, *edges], edges)) / np.pi

    assert result.critical_scale == pytest.approx(ladder_scale(bubble, strength, 1e-9, 1e-2), rel=0.02)
    assert result.critical_scale < 1e-4
    assert distance(np.abs(frgcore.analyze(result).q), fermi / np.pi) < 1e-5


@pytest.mark.parametrize(
    ("model", "length", "sides", "flow"),
    [
        ({"name": "rashba", "t_prime": -0.1, "alpha": 0.4, "U": 4.0, "mu": -0.32}, 0, [66, 66], {}),
        ({"name": "graphene", "U": 4.0, "mu": 0.0}, 0.6, [24, 24], {}),
        ({"name": "hubbard", "U": 3.5, "mu": -0.3}, 1.0, [56, 56], {"regulator": "omega"}),
        ({"name": "hubbard", "U": 3.0, "filling": 0.44}, 2.01, [48, 48], {"regulator": "temperature"}),
        ({"name": "hubbard", "U": 1.0, "V": 0.9, "mu": -0.3}, 1.0, [36, 36], {}),
        ({"name": "cubic", "U": 5.0, "mu": -0.5}, 0, [12, 12, 12], {}),
        ({"name": "hubbard", "U": 3.0, "mu": -0.3}, 1.0, [96, 96], {}),
    ],
    ids=[
        "spin-orbit",
        "Dirac",
        "omega",
        "temperature, as a peak splits",
        "charge",
        "cubic",
        "pairing beside a sharp spin peak",
    ],
)
def test_a_fine_uniform_mesh_agrees(model, length, sides, flow):
    uniform = point(model, length, sides, **flow)
    uniform["method"]["skip_q_check"] = True
    ours, theirs = frgcore.run(point(model, length, **flow)), frgcore.run(uniform)
    assert ours.critical_scale == pytest.approx(theirs.critical_scale, rel=0.02)
    orders = [frgcore.analyze(result, methods=[]) for result in (ours, theirs)]
    assert orders[0].label == orders[1].label
    assert distance(*(np.sort(np.abs(order.q)) for order in orders)) < 1 / sides[0]


def test_a_flat_peak_is_reported_at_its_pinned_momentum():
    result = frgcore.run(point({"name": "hubbard", "t_prime": -0.45, "U": 3.0, "mu": -1.8}, 1.0))
    assert frgcore.analyze(result, methods=[]).q == (0.0, 0.0)


def test_half_filled_graphene_stays_regular_and_has_no_tendency():
    result = frgcore.run(point({"name": "graphene", "U": 2.6, "mu": 0.0}, 0.6, stop=1e-9))
    order = frgcore.analyze(result)
    assert (result.status, result.final_scale, result.resolved) == ("stop", 1e-9, True)
    assert order.label == "none" and order.tendency is None and np.isnan(result.scale_error)


@cache
def doped(stop, mesh="auto"):
    return frgcore.run(
        point({"name": "hubbard", "t_prime": -0.3, "U": 3.0, "mu": -0.4}, 1.5, mesh, stop=stop)
    )


def test_a_tendency_extrapolates_to_the_scale_that_the_flow_finds():
    order, deep = frgcore.analyze(doped(1e-3)), doped(1e-9)
    assert order.label == "none" and (order.tendency.label, order.tendency.irrep) == ("d-wave SC", "B1")
    assert order.dataset.tendency_scale == order.tendency.scale
    # The threshold is passed a little before the pole.
    assert 0.85 * deep.critical_scale < order.tendency.scale < deep.critical_scale
    assert frgcore.analyze(deep).tendency is None


def test_a_fixed_mesh_finds_the_same_tendency():
    ours, theirs = (frgcore.analyze(doped(0.02, mesh)).tendency for mesh in ("auto", (24, 24)))
    assert ours.irrep == theirs.irrep and ours.eigenvalue == pytest.approx(theirs.eigenvalue, rel=0.03)


def test_the_vertex_and_the_file_hold_the_true_peak(tmp_path):
    result = doped(1e-9)
    result.save(tmp_path / "flow.h5")
    stored = frgcore.load(tmp_path / "flow.h5")
    assert stored.trust == result.trust and stored.scale_error == result.scale_error > 0
    assert stored.history.vertex_max[-1] == pytest.approx(50, rel=1e-4)
    assert abs(stored.vertex.channel("P", [0])).max() == pytest.approx(50, rel=1e-4)
    order = frgcore.analyze(stored)
    assert (order.label, order.dataset.gap_irrep, order.disagreement) == ("d-wave SC", "B1", False)


@pytest.mark.slow
def test_peaks_that_are_out_of_reach_leave_the_flow_unresolved(monkeypatch):
    model = {"name": "cubic", "U": 2.0, "mu": 0.0, "spinful": True}  # nested, so it does order lower down
    nested, policy = parse_point(point(model, 0, channels="C")), Policy(floor_in_3d=0.25)
    assert run_point(nested, policy=policy).critical_scale < 0.25
    monkeypatch.setattr(CoarseFlows, "have_moments", False)
    result = run_point(nested, policy=policy)
    assert (result.status, result.diverged, result.resolved) == ("mesh limit", False, False)
    assert "flow.stop" in result.doubts[0] and frgcore.analyze(result, methods=[]).tendency is None


@pytest.mark.parametrize(("t_prime", "mu", "irrep"), [(0.0, -0.45, "B1"), (0.0, -1.9, "B2")])
def test_weak_coupling_gives_the_pairing_of_kohn_and_luttinger(t_prime, mu, irrep):
    exact = kohn_luttinger.eigenvalues(t_prime, mu, reach=2.3)
    result = frgcore.run(point({"name": "hubbard", "t_prime": t_prime, "U": 0.01, "mu": mu}, 2.3))
    tendency = frgcore.analyze(result, methods=[]).tendency
    assert tendency.irrep == max(exact, key=exact.get) == irrep
    assert tendency.eigenvalue / 0.01**2 == pytest.approx(exact[irrep], rel=0.03)


def test_skewed_lattice_vectors_change_nothing():
    model = {"name": "tight_binding", "hoppings": [{"shell": 1, "t": -1.0}], "U": 3.0, "mu": -0.24}
    results = [frgcore.run(point(model | {"lattice": [[1, 0], [shear, 1]]}, 1.0)) for shear in (0, 2)]
    assert results[1].critical_scale == pytest.approx(results[0].critical_scale, rel=0.01)
    assert len({frgcore.analyze(result, methods=[]).label for result in results}) == 1


@pytest.mark.parametrize("mesh", ["auto", [9, 9]])
def test_a_flow_that_starts_low_still_finds_the_peak(mesh):
    result = frgcore.run(point({"name": "hubbard", "U": 3.0, "mu": 0.0}, 1.0, mesh, start=0.03, stop=8e-3))
    if mesh == "auto":
        assert frgcore.analyze(result, methods=[]).label == "AFM"
    else:
        assert "q = (0.5, 0.5)" in result.doubts[0]


@pytest.mark.parametrize(
    ("model", "channels", "stop"),
    [
        ({"U": 3.0, "mu": -4.5}, "PCD", 1.0),
        ({"U": 3.0, "mu": 0.0}, "PCD", 20.0),
        ({"U": -1.0, "mu": -1.0}, "C", 0.01),
    ],
    ids=["empty band", "above the bands", "no pairing channel"],
)
def test_no_tendency_without_a_cooper_logarithm(model, channels, stop):
    result = frgcore.run(point({"name": "hubbard"} | model, 1.0, channels=channels, stop=stop))
    assert result.status == "stop" and frgcore.analyze(result, methods=[]).tendency is None


def test_a_peak_that_forms_late_is_not_lost():
    """At high scales this spin vertex rises all the way from M to Γ. Source: a uniform 120² mesh."""
    result = frgcore.run(point({"name": "triangular", "U": 3.726, "mu": 1.996}, 1.01, stop=0.005))
    assert result.resolved and result.critical_scale == pytest.approx(0.02892, rel=0.01)


def test_a_peak_beside_a_mirror_line_is_reported_on_it():
    model = {"name": "rashba", "t_prime": -0.239, "alpha": 0.143, "U": 4.209, "mu": -0.715}
    order = frgcore.analyze(frgcore.run(point(model, 1.0)), methods=[])
    assert order.q[0] == pytest.approx(order.q[1], abs=1e-12) and order.irrep == "A''"


def test_the_peak_of_a_weak_branch_does_not_undo_a_pinned_momentum():
    """The spin peak is flat within 0.05% of Λc, and the charge peak lies on its rim."""
    model = {"name": "hubbard", "t_prime": -0.198, "U": 4.088, "mu": -0.758, "supercell": [2, 1]}
    assert frgcore.analyze(frgcore.run(point(model, 1.0)), methods=[]).label == "AFM"


@pytest.mark.parametrize(
    ("lattice", "q", "feet"),
    [
        (np.eye(2), [0.3, 0.302], [[0.301, 0.301]]),
        (np.eye(2), [0.3, 0.3], []),
        (np.eye(2), [0.498, 0.498], [[0.5, 0.5]]),
        (np.eye(2), [0.998, 0.2], [[0, 0.2]]),
        (np.eye(2), [0.3, 0.32], []),
        (np.eye(3), [0.499, 0.002, 0.2], [[0.5, 0, 0.2], [0.499, 0, 0.2], [0.5, 0.002, 0.2]]),
        (np.array([[1, 0], [0.5, np.sqrt(0.75)]]), [0.099, 0.2], [[0.1, 0.2]]),
    ],
)
def test_the_feet_on_nearby_mirrors_and_axes(lattice, q, feet):
    got = [each.round(9).tolist() for each in more_symmetric(lattice, np.array(q), 0.005)]
    assert got[:1] == feet[:1] and sorted(got) == sorted(feet)


def test_modes_of_two_irreps_that_nearly_tie_are_not_mixed():
    model = {"name": "t2g", "t_prime": 0.3, "U": 3.03, "J": 0.406, "mu": 0.589}
    result = frgcore.run(point(model | {"spinful": True, "spin_orbit": 0.259}, 0))
    assert frgcore.analyze(result, methods=[]).irrep == "A'"


def test_pairs_at_rest_win_a_tie():
    """Nothing hops along the second axis, so that pairs may have any momentum along it."""
    hoppings = [{"R": [1, 0], "i": 0, "j": 0, "t": -1.0}]
    model = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "hoppings": hoppings, "supercell": [1, 2]}
    result = frgcore.run(point(model | {"U": -1.5, "mu": -0.5}, 0, channels="P", diverge_at=1e4))
    assert frgcore.analyze(result, methods=[]).label == "s-wave SC"


def test_a_high_threshold_locates_the_peak_as_well():
    """Past a threshold of 1000, the pole of a single ladder is only 1.2% away."""
    hoppings = [{"R": [cell], "i": 0, "j": 0, "t": t} for cell, t in ((1, [-1, 0.3]), (2, [0.1, 0.05]))]
    model = {"name": "tight_binding", "lattice": [[1]], "hoppings": hoppings, "U": 1.2, "mu": -0.5}
    low, high = (frgcore.run(point(model, 0, channels="C", diverge_at=each)) for each in (1e3, 1e4))
    assert high.critical_scale == pytest.approx(low.critical_scale, rel=0.015)


@pytest.mark.slow
def test_threads_change_no_result(monkeypatch):
    """Every piece of work is split, however small."""
    spinful = parse_point(
        {
            "model": {"name": "rashba", "U": 3.0, "alpha": 0.3, "mu": -0.3},
            "method": {"bond_budget": 20},
            "flow": {"stop": 0.02},
        }
    )
    alone = run_point(spinful, threads=1)
    monkeypatch.setattr(parallel, "_FLOPS_WORTH_THREADS", 0)
    monkeypatch.setattr(parallel, "own_cores", lambda: {0, 1, 2})
    shared = run_point(spinful, threads=3)
    assert shared.final_scale == pytest.approx(alone.final_scale, rel=1e-8)
    assert frgcore.analyze(shared, methods=[]).pairings == pytest.approx(
        frgcore.analyze(alone, methods=[]).pairings, rel=1e-5
    )
