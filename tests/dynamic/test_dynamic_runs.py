"""The dynamic solver as users meet it: errors, outcomes, files, ranks and checkpoints."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from solved import ATOM, point, run

import frgcore
from frgcore.cli import main
from frgcore.config.point import parse_point
from frgcore.flow.checkpoint import Checkpoint
from frgcore.flow.driver import run_point

CHAIN = {"name": "chain", "U": 1.5, "filling": 0.4}
QUICK = point(CHAIN, 0.5, bond_length=0, tolerance=0.2, core_minutes=0.05)
Q = [[0.0], [0.137], [0.5]]


@pytest.fixture(scope="module")
def quick():
    return frgcore.run(QUICK)


def assert_same(first, second, within):
    assert (first.status, first.settings) == (second.status, second.settings)
    assert abs(first.susceptibility("spin", Q, 1) - second.susceptibility("spin", Q, 1)).max() <= within
    assert abs(first.self_energy(Q, -3) - second.self_energy(Q, -3)).max() <= within
    assert abs(first.vertex(0, 1, 2) - second.vertex(0, 1, 2)).max() <= 10 * within
    assert first.energy == pytest.approx(second.energy, abs=within)
    assert first.errors == pytest.approx(second.errors, abs=10 * within)


def test_a_stored_solution_is_whole(quick, tmp_path, capsys):
    quick.save(tmp_path / "flow.h5")
    loaded = frgcore.load(tmp_path / "flow.h5")
    assert_same(loaded, quick, 0)
    assert repr(loaded) == repr(quick) and "converged at T = 0.5" in loaded._repr_html_()
    assert parse_point(loaded.point).method.temperature == 0.5
    assert main(["analyze", str(tmp_path / "flow.h5")]) == 0
    assert f"energy: {quick.energy:.5g} ±" in capsys.readouterr().out


def test_what_a_solution_tells(quick):
    order, surface = frgcore.analyze(quick), quick.quasiparticles()
    assert quick.filling == pytest.approx(0.4, abs=1e-9) and 0 < quick.double_occupancy < 0.4**2
    assert (order.label, order.fluctuation.kind) == ("none", "SDW") and 0 < order.fluctuation.eigenvalue < 1
    assert set(order.pairings) == {"Ag", "Au"}
    assert abs(quick.bands(surface.k.values)).max() < 1e-6 and surface.sizes["point"] == 2
    np.testing.assert_allclose(quick.self_energy(Q, -1), quick.self_energy(Q, 0).conj(), atol=1e-12)
    assert quick.self_energy(Q, 5000) == pytest.approx(1.5 * 0.4, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "sections", "message"),
    [
        (CHAIN, {"method": {"name": "dynamic"}}, "temperature"),
        (CHAIN, {"method": {"temperature": 0.2}}, "temperature needs name: dynamic"),
        (CHAIN, point(CHAIN, 0.2, loops=0), "loops"),
        (CHAIN, point(CHAIN, 0.2) | {"flow": {"stop": 0.1}}, "flow: .* leave this section out"),
        (CHAIN, point(CHAIN, 1e-9), "method.temperature: .* raise it"),
        (CHAIN, point(CHAIN, 0.2, mesh=[4, 4]), "method.mesh: the model is periodic in 1"),
        (CHAIN, point(CHAIN, 0.2, bond_length="all"), "method.bond_length: all needs a finite lattice"),
        (CHAIN, point(CHAIN, 0.2, mesh=[4], bond_length=3), "too long for the mesh"),
        (CHAIN, point(CHAIN, 0.2, refine=1), "refine: 1 needs a mesh"),
        (CHAIN | {"filling": 0}, point(CHAIN, 0.2), "model.filling: at a temperature"),
        (ATOM, point(ATOM, 0.2, mesh=[4]), "method.mesh: .* leave it out"),
        (
            {"name": "cubic", "U": 2},
            point(None, 0.2, bond_length=6),
            "GB of memory.* Lower method.bond_length",
        ),
    ],
)
def test_what_cannot_run_is_refused(model, sections, message):
    with pytest.raises(frgcore.InputError, match=message):
        frgcore.run(sections | {"model": model})


def test_frequencies_are_whole_numbers(quick):
    for ask in (lambda: quick.self_energy(Q, 0.5), lambda: quick.susceptibility("spin", Q, "1")):
        with pytest.raises(frgcore.InputError, match="whole number"):
            ask()


@pytest.mark.slow
def test_the_errors_reach_a_far_tighter_solution():
    model = {"name": "chain", "U": 1.2, "V": 0.2, "t_prime": 0.2, "mu": -0.4}
    rough, tight = run(model, 0.4, tolerance=0.1, core_minutes=0.1), run(model, 0.4, tolerance=2e-3)
    q = np.linspace(0, 0.5, 23)[:, None]
    assert tight.errors["chi_spin"] < rough.errors["chi_spin"] / 3
    for kind in ("spin", "charge", "pairing"):
        ours, theirs = rough.susceptibility(kind, q), tight.susceptibility(kind, q)
        assert abs(ours - theirs).max() < rough.errors[f"chi_{kind}"] * abs(theirs).max()
    for name in ("filling", "double_occupancy", "energy"):
        assert abs(getattr(rough, name) - getattr(tight, name)) < rough.errors[name]


@pytest.mark.slow
def test_a_budget_that_is_too_small_is_reported():
    result = run(CHAIN, 0.5, core_minutes=1e-4)
    assert (
        not result.resolved
        and "method.core_minutes" in result.doubts[0]
        and result.errors["energy"] == np.inf
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "temperature", "method", "status", "label"),
    [
        ({"name": "cubic", "U": 4, "filling": 0.5}, 0.1, {"mesh": [8, 8, 8]}, "diverged", "AFM"),
        ({"name": "hubbard", "U": 2, "filling": 0.5}, 0.03, {"mesh": [8, 8]}, "mesh limit", "none"),
        (ATOM | {"U": 30, "mu": 13}, 1.0, {}, "not converged", "none"),
    ],
)
def test_without_a_solution_there_are_no_numbers(model, temperature, method, status, label, tmp_path):
    result = run(model, temperature, bond_length=0, tolerance=0.2, **method)
    order, nowhere = frgcore.analyze(result), np.zeros((1, result.model.dimension))
    assert (result.status, order.label, result.resolved) == (status, label, status == "diverged")
    numbers = [
        result.energy,
        result.filling,
        result.susceptibility("spin", nowhere).item(),
        result.self_energy(nowhere).item(),
    ]
    assert (
        np.isnan([*numbers, order.dataset.chi_spin_max, order.fluctuation.eigenvalue]).all()
        and not order.pairings
    )
    frgcore.sheet(result, tmp_path / "sheet.png", order)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "name"),
    [
        ({"name": "hubbard", "U": 2, "filling": 0.5, "spinful": True}, {}, "Néel"),
        ({"name": "hubbard", "U": -1.5, "filling": 0.3}, {"bond_length": 0}, "s-wave SC"),
        ({"name": "hubbard", "spinless": True, "V": 0.7, "filling": 0.5}, {"bond_length": 1}, "CDW"),
        ({"name": "chain", "U": 1, "mu": 0.5, "supercell": [4], "boundary": "open"}, {}, "Néel"),
    ],
)
def test_the_strongest_fluctuation_is_named_and_drawn(model, method, name, tmp_path):
    result = run(model, 0.3, tolerance=0.2, core_minutes=0.1, **method)
    order = frgcore.analyze(result)
    assert name in (order.fluctuation.name, order.fluctuation.label) and order.name == "none"
    assert result.self_energy(np.zeros((1, result.model.dimension))).shape[1] == result.model.orbitals
    frgcore.sheet(result, tmp_path / "sheet.png", order)


@pytest.mark.slow
@pytest.mark.parametrize("mu", [-30, -8, 12])
def test_an_empty_or_full_band_has_no_fluctuation(mu):
    result = run({"name": "chain", "U": 2, "mu": mu}, 0.5, tolerance=0.2, bond_length=0, core_minutes=0.05)
    found = frgcore.analyze(result).fluctuation
    assert result.converged and (found is None or found.eigenvalue < 0.02)


@pytest.mark.slow
def test_the_level_of_an_insulator_stays_deep_in_its_gap():
    levels = [{"shell": 0, "i": site, "t": level} for site, level in enumerate((20, -20))]
    chain = {"name": "tight_binding", "lattice": [[1]], "positions": [[0], [0.5]], "U": 1, "electrons": 2}
    result = run(chain | {"hoppings": [{"shell": 1, "t": -1}, *levels]}, 0.5, tolerance=0.2, bond_length=0)
    assert abs(result.mu) < 1 and result.errors["chi_pairing"] < 0.01


@pytest.mark.slow
def test_pairs_and_the_charge_wave_compete_at_half_filling():
    order = frgcore.analyze(
        run({"name": "chain", "U": -1, "filling": 0.5}, 0.4, tolerance=0.2, bond_length=0)
    )
    assert order.competing and {order.fluctuation.label, order.dataset.runner_up.item()} == {
        "CDW",
        "s-wave SC",
    }


FLOWING = point(CHAIN, 0.5, bond_length=0, mesh=[4], refine=1, tolerance=0.1, loops=2, core_minutes=0.3)


@pytest.mark.slow
def test_three_ranks_give_the_serial_result(tmp_path):
    points = [QUICK, FLOWING]
    text = f"import frgcore\nfor i, point in enumerate({points!r}): frgcore.run(point).save(f'{{i}}.h5')"
    words = [Path(sys.executable).parent / "mpiexec", "-n", "3", sys.executable, "-c", text]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    for i, each in enumerate(points):
        assert_same(frgcore.load(tmp_path / f"{i}.h5"), frgcore.run(each), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("each", [QUICK, FLOWING], ids=["parquet", "flow"])
def test_a_run_goes_on_from_its_checkpoints(each, tmp_path, caplog):
    """It is stopped within its first solution, and then within a later one."""

    class Impatient(Checkpoint):
        def __init__(self, patience):
            super().__init__(tmp_path / "checkpoint", 1e9)
            self.patience = patience

        def _is_out_of_time(self, progress):
            self.patience -= 1
            return self.patience == 0

    for patience in (2, 9):
        with pytest.raises(frgcore.FlowError, match="at T = 0.5"):
            run_point(parse_point(each), checkpoint=Impatient(patience))
    with caplog.at_level("INFO", "frgcore"):
        result = run_point(parse_point(each), checkpoint=Impatient(-1))
    assert "resuming from the checkpoint" in caplog.text and "solution 1:" not in caplog.text
    assert_same(result, frgcore.run(each), 1e-3)
