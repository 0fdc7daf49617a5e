"""Automatic bonds: the riders' long ones, the tiers, and what a flow says of its accuracy."""

from dataclasses import replace

import numpy as np
import pytest
from points import GRAPHENE, HUBBARD, KAGOME, RASHBA, random_model, tufrg

import frgcore
from frgcore.basis.bonds import bonds_within
from frgcore.basis.mesh import Mesh
from frgcore.config.method import Tufrg
from frgcore.config.point import parse_point
from frgcore.errors import FlowError, InputError
from frgcore.flow.checkpoint import Checkpoint
from frgcore.flow.driver import run_point
from frgcore.flow.trust import Outcome, errors_of_tiers, is_near_divergence
from frgcore.model.build import build_model
from frgcore.solvers.coarse import tiers as tiers_module
from frgcore.solvers.coarse.tiers import tiers_of
from frgcore.solvers.policy import Policy
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.tufrg.elements import elements_in_longer_bonds, shared_elements
from frgcore.solvers.tufrg.solver import TufrgSolver

WAVE = {"name": "hubbard", "U": 3.0, "filling": 0.44}
FERROMAGNET = {"name": "hubbard", "t_prime": -0.45, "U": 3.0, "mu": -1.8}
EMERY = {"name": "emery", "t_prime": 0.5, "charge_transfer": 1.5, "U": 4, "U_p": 0, "mu": 1.0}
T2G = {"name": "t2g", "t_prime": 0.4, "U": 2.6, "J": 0.35, "mu": 1.0}


def model_of(section):
    return build_model(parse_point({"model": section}).model)


def tiers(section, **method):
    model = model_of(section)
    return tiers_of(model, BarePropagator(model), Tufrg(mesh="auto", **method))


@pytest.fixture
def few_bonds(monkeypatch):
    """All tiers have a quarter of their usual bonds."""
    monkeypatch.setattr(tiers_module, "_SEARCHED_BONDS", 9)


@pytest.mark.parametrize("section", [HUBBARD, GRAPHENE, RASHBA, random_model(1)])
def test_both_ways_to_list_shared_elements_agree(section):
    model = model_of(section)
    short, long = bonds_within(model, 1.0), bonds_within(model, 2.1)
    columns = np.ones((len(long),) * 2, dtype=bool)
    slow = shared_elements(long, short, dict.fromkeys(range(3), columns), None)
    quick = elements_in_longer_bonds(long, short, dict.fromkeys(range(3), columns.nonzero()))
    rows = [np.unique(np.column_stack([*written, *read]), axis=0) for written, read in (slow, quick)]
    assert len(rows[0]) == len(quick[0].left) > 0 and np.array_equal(*rows)


@pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")
@pytest.mark.parametrize("section", [HUBBARD, GRAPHENE, RASHBA])
def test_long_bonds_are_given_the_projection_of_the_whole_vertex(section):
    """Against a Fourier transform of V(k, −k, k′) on the mesh, after a few steps."""
    mesh, point = Mesh((7, 7)), parse_point(tufrg(section, [7, 7], 3, 1.0))
    model = build_model(point.model)
    solver = TufrgSolver(model, BarePropagator(model), point.method, point.flow)
    state = solver.initial()
    slope = np.empty_like(state.local)
    for scale in (1.5, 1.0):
        solver.derivative(scale, state.local, slope)
        state.local[:] -= 0.5 * slope
    vertex, long = solver.vertex(state), [bonds_within(model, each) for each in (2.3, 1.8)]
    tape = Tape(solver, long)
    tape.record(1.0, state.local, slope)

    k = np.arange(mesh.size)
    values = vertex(k[:, None], mesh.subtract(0 * k, k)[:, None], k)
    for bonds, crosstalk in zip(long, tape.reaching, strict=True):
        waves, a, b = mesh.waves(k, bonds.cells), bonds.start, bonds.end
        whole = np.einsum("km,klmn,ln->mn", waves.conj(), values[:, :, a[:, None], b[:, None], a, b], waves)
        kept, rest = solver.bonds.among(bonds), np.zeros((1, 2))
        expected = whole / mesh.size**2
        expected[kept[:, None], kept] -= vertex.channel("P", np.array([0]))[0]
        elements = crosstalk.of_record(tape.records[0], crosstalk.waves(rest), 0)[:1]
        found = crosstalk.packing.blocks[0].matrices(elements, rest)[0]
        assert abs(expected[bonds.lengths > 1.2]).max() > 1e-4
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    "section", [HUBBARD, KAGOME, T2G, {"name": "cubic", "U": 1, "mu": 0}, random_model(2)]
)
def test_each_tier_has_more_bonds_and_a_torus_that_holds_them(section):
    found, lattice = tiers(section, accuracy=0.02), model_of(section).lattice
    assert len(found.coarser) == 2 and found.finer
    for before, tier in zip(found.all[1:], found.all[2:]):
        assert len(before.bonds) < len(tier.bonds) <= len(tier.medium) < len(tier.long)
    for tier in found.all:
        images = (Mesh((3,) * len(lattice)).points - 1) * tier.mesh.extent @ lattice
        assert 2 * tier.long.lengths.max() < np.sort(np.linalg.norm(images, axis=1))[1]


def test_ligands_leave_the_reach_alone_and_orbitals_leave_three_spacings():
    plain, with_ligands = tiers(HUBBARD), tiers(EMERY)
    for ours, theirs in zip(with_ligands.all, plain.all, strict=True):
        assert ours.long.lengths.max() == theirs.long.lengths.max()
        assert len(ours.bonds) == len(theirs.bonds) + 2
    assert tiers(T2G | {"spinful": True, "spin_orbit": 0.4}).first.long.lengths.max() >= 3


def test_leaving_out_idle_orbitals_is_exact():
    lean = frgcore.run(tufrg(EMERY, [4, 4], 3, "auto", bond_budget=5))
    full = frgcore.run(tufrg(EMERY, [4, 4], 3, 1.0))
    assert len(lean.vertex.bonds) == 7 < len(full.vertex.bonds)
    k = np.random.default_rng(0).integers(16, size=(3, 20))
    np.testing.assert_allclose(lean.vertex(*k), full.vertex(*k), atol=1e-12)
    ours, theirs = (frgcore.analyze(each).dataset.chi_spin for each in (lean, full))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_a_tighter_accuracy_allows_more_tiers_and_the_limit_names_it():
    default = tiers(HUBBARD)
    named = float(default.limit.split("accuracy: ")[1].split()[0])
    assert len(tiers(HUBBARD, accuracy=named).finer) == len(default.finer) + 1
    assert len(tiers(HUBBARD, accuracy=1.05 * named).finer) == len(default.finer)


@pytest.mark.parametrize(("budget", "bonds"), [(5, 5), (40, 37), (100, 97)])
def test_a_budget_gives_the_bonds_of_the_last_coarse_flow(budget, bonds):
    found = tiers(HUBBARD, bond_budget=budget)
    assert len(found.all[-1].bonds) == bonds and found.required == len(found.finer)


@pytest.mark.parametrize(("attraction", "irrep"), [(-0.1, "A1"), (-4.0, "E")])
def test_a_rival_that_short_bonds_cannot_hold_wins(attraction, irrep):
    """One channel alone has no crosstalk but the bare one, so bonds that hold the interaction are exact."""
    model = {"name": "hubbard", "U": -2.5, "mu": -2.0}
    model["interactions"] = [{"type": "density", "shell": 2, "V": attraction}]
    results = [
        frgcore.run({"model": model, "method": {"channels": "P"} | method})
        for method in ({"bond_budget": 5}, {"bond_length": 1.5})
    ]
    assert [frgcore.analyze(each).irrep for each in results] == [irrep, irrep]
    assert results[0].critical_scale == pytest.approx(results[1].critical_scale, rel=3e-3)


@pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")
def test_a_density_wave_that_short_bonds_cannot_hold_is_found():
    """Exchange on the diagonals drives a bond order, of which the search on five bonds sees nothing."""
    model = {"name": "hubbard", "U": 0.2, "mu": 0.0}
    model["interactions"] = [{"type": "density", "shell": 2, "V": 6.0}]
    short, long, exact = (
        frgcore.run({"model": model, "method": {"channels": "C"} | method, "flow": {"stop": 0.01}})
        for method in ({"bond_length": 1.0}, {"bond_budget": 5}, {"bond_length": 1.5})
    )
    assert not short.diverged and long.critical_scale == pytest.approx(exact.critical_scale, rel=0.01)
    assert frgcore.analyze(long).name == frgcore.analyze(exact).name


def test_a_flow_says_what_kept_it_from_its_accuracy(tmp_path):
    result = frgcore.run({"model": FERROMAGNET, "method": {"bond_budget": 9}})
    assert result.resolved and result.scale_error > 0.1 and "bond_budget" in result.trust.shortfall
    result.save(tmp_path / "flow.h5")
    stored = frgcore.load(tmp_path / "flow.h5")
    order = frgcore.analyze(stored)
    assert stored.trust == result.trust and order.name == "ferromagnet"
    assert order.dataset.shortfall == result.trust.shortfall and result.trust.shortfall in repr(order)


@pytest.mark.parametrize(("attraction", "competes"), [(-0.1, False), (-4.0, True)])
def test_a_verdict_that_changes_between_the_last_tiers_competes(attraction, competes):
    """Only the last tier's riders reach the fourth shell, on which pairs would win over those on a site."""
    model = {"name": "hubbard", "U": -2.5, "mu": -2.0}
    model["interactions"] = [{"type": "density", "shell": 4, "V": attraction}]
    result = frgcore.run({"model": model, "method": {"bond_budget": 5, "channels": "P"}})
    assert result.trust.contested == frgcore.analyze(result, methods=[]).competing == competes


@pytest.mark.parametrize("bond_length", ["auto", 0])
def test_a_flow_may_start_below_the_scale_at_which_idle_channels_rest(few_bonds, bond_length):
    point = {"model": {"name": "hubbard", "U": -3, "mu": -1}, "flow": {"start": 0.005}}
    result = frgcore.run(point | {"method": {"bond_length": bond_length}})
    assert result.critical_scale < 0.001 and frgcore.analyze(result, methods=[]).label == "s-wave SC"


def test_a_cluster_refuses_an_accuracy():
    ring = {"name": "graph", "edges": [[0, 1], [1, 2], [2, 0]], "U": 1, "mu": 0}
    with pytest.raises(InputError, match="method.accuracy: a finite cluster"):
        frgcore.run({"model": ring, "method": {"accuracy": 0.03}})


def outcomes(*scales, shorter):
    *before, last = (Outcome(Mesh((6, 6)), "diverged", each) for each in scales)
    return [*before, replace(last, with_shorter_bonds=shorter)]


def test_shifts_that_cancel_or_rest_still_give_an_error():
    cancelling = errors_of_tiers(outcomes(1.0, 1.0, 1.0, shorter=1.1))
    assert min(cancelling.values()) > np.log(1.1)
    assert errors_of_tiers(outcomes(1.3, 1.0, 1.0, shorter=1.0))["mesh"] > 0.5 * np.log(1.3)
    assert errors_of_tiers(outcomes(1.0, 1.0, 1.0, shorter=None))["bonds"] == np.inf


@pytest.mark.parametrize(("shares", "near"), [((0.1, 0.2), False), ((0.8, 0.81), False), ((0.6, 0.8), True)])
def test_an_element_that_climbs_towards_the_threshold_is_near_divergence(shares, near):
    before, last = (Outcome(Mesh((6, 6)), "stop", 1e-6, share=each) for each in shares)
    assert is_near_divergence(before, last, Policy()) == near


class Interrupted(Exception):
    pass


class StoppingCheckpoint(Checkpoint):
    """It saves and stops once, at the first pause whose counters pass a test."""

    def __init__(self, path, stops_at):
        super().__init__(path, interval=0)
        self.stops_at = stops_at

    def keep(self, state, notes, progress):
        if self.stops_at(*progress):
            super().keep(state, notes, progress)
            raise Interrupted


@pytest.mark.slow
def test_a_flow_resumes_in_any_search_and_on_any_tier(few_bonds, monkeypatch, tmp_path):
    monkeypatch.setitem(tiers_module._ELEMENTS_BY_DEFAULT, 2, 3e5)
    point, path = parse_point({"model": FERROMAGNET}), tmp_path / "checkpoint"
    policy = Policy(moved=0.02)  # so that the search is repeated
    straight = run_point(point, policy=policy)
    stages = [
        lambda tiers, steps, depth: depth == 1,
        lambda tiers, steps, depth: depth > Policy().finest_level,
        lambda tiers, steps, depth: tiers == 3 and steps > 2,
    ]
    for stage in stages:
        with pytest.raises(Interrupted):
            run_point(point, checkpoint=StoppingCheckpoint(path, stage), policy=policy)
    resumed = run_point(point, checkpoint=StoppingCheckpoint(path, lambda *_: False), policy=policy)
    assert resumed.critical_scale == pytest.approx(straight.critical_scale, rel=1e-4)
    assert resumed.trust.errors == pytest.approx(straight.trust.errors, abs=1e-3)
    assert resumed.trust.contested == straight.trust.contested


def test_a_checkpoint_with_other_long_bonds_is_refused(few_bonds, monkeypatch, tmp_path):
    point, path = parse_point({"model": FERROMAGNET}), tmp_path / "checkpoint"
    with pytest.raises(Interrupted):
        run_point(point, checkpoint=StoppingCheckpoint(path, lambda tiers, steps, depth: steps > 1))
    monkeypatch.setitem(tiers_module._LONG_SHARE, 2, 4)
    with pytest.raises(FlowError, match="written with other bonds"):
        run_point(point, checkpoint=Checkpoint(path, 60))


@pytest.mark.slow
def test_the_momentum_is_that_of_a_flow_with_many_bonds():
    """With five bonds, Λc and so the peak of the loop lie elsewhere. The search must be sent there."""
    short, long, many = (
        frgcore.run({"model": WAVE | {"U": 2.8}, "method": method})
        for method in ({"bond_length": 1.0}, {"bond_budget": 9}, {"bond_length": 4.1})
    )
    short_q, long_q, many_q = (min(frgcore.analyze(each, methods=[]).q) for each in (short, long, many))
    assert abs(long_q - many_q) < abs(short_q - many_q) / 2
