import logging

import h5py
import numpy as np
import pytest
from points import EULER, GRAPHENE, HUBBARD, RASHBA, grid, sample, tufrg

import frgcore
from frgcore.config.point import parse_point
from frgcore.flow import storage
from frgcore.flow.checkpoint import Checkpoint
from frgcore.flow.driver import run_point
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.tufrg.loops import BondLoops
from frgcore.solvers.tufrg.solver import TufrgSolver

VAN_HOVE = {"name": "hubbard", "t_prime": -0.4, "U": 3.0, "mu": -1.6}
DIRAC = {"name": "graphene", "U": 2.6, "mu": 0}


def test_reaching_stop_is_a_result():
    result = frgcore.run(tufrg(HUBBARD, [4, 4], 9, 1.0, flow={"stop": 0.5}))
    assert (result.status, result.diverged, result.resolved) == ("stop", False, True)
    assert np.isnan(result.critical_scale) and result.history.scale[-1] == 0.5
    assert str(result) == "no instability above Λ = 0.5"


def test_an_overflow_is_an_error():
    flow = {"integrator": "euler", "start": 1.0, "step": 0.02, "steps": 49}
    with pytest.raises(frgcore.FlowError, match="NaN or infinite"):
        frgcore.run(tufrg(HUBBARD | {"U": 30.0}, [4, 4], 1, 1.0, flow))


def test_nan_is_an_error_not_a_divergence(monkeypatch):
    derivative = TufrgSolver.derivative

    def poisoned(self, scale, state, out, record=False):
        rates = derivative(self, scale, state, out, record)
        out[0, 0] += np.nan if scale < 5 else 0
        return rates

    monkeypatch.setattr(TufrgSolver, "derivative", poisoned)
    with pytest.raises(frgcore.FlowError, match="NaN or infinite just below Λ = 5"):
        frgcore.run(tufrg(HUBBARD, [4, 4], 1, 1.0, flow={}))


@pytest.mark.parametrize(
    ("point", "message"),
    [
        (tufrg(HUBBARD, [4, 4], 1, 2.0), "too long for the mesh"),
        (tufrg(HUBBARD, [4, 4], 1, 1e9), "too long for the mesh"),
        (tufrg(HUBBARD, [4], 1, 1.0), "method.mesh"),
        (grid(HUBBARD, [4, 4], 2), "odd"),
        (grid(GRAPHENE, [3, 3], basis="band", bands=[2]), "method.bands"),
        (grid(HUBBARD | {"U": 60.0}, [4, 4], flow={}), "flow.diverge_at"),
        (grid(HUBBARD, [4, 4], flow=EULER | {"steps": 7}), "passes Λ = 0"),
        (grid(HUBBARD, [200, 200]), "memory"),
    ],
)
def test_refusals(point, message):
    with pytest.raises(frgcore.InputError, match=message):
        frgcore.run(point)


def test_an_order_that_the_mesh_invents_is_flagged():
    on_the_dirac_point = frgcore.run(tufrg(DIRAC, [6, 6], 13, 0.6, flow={}))
    assert on_the_dirac_point.diverged and not on_the_dirac_point.resolved
    assert not frgcore.run(tufrg(DIRAC, [6, 6], "auto", 0.6, flow={}, loop_memory_mb=20)).diverged


@pytest.mark.parametrize(("model", "scale"), [(VAN_HOVE, 0.01), (RASHBA, 0.1), (GRAPHENE, 0.1)])
def test_the_estimated_loop_error_is_the_true_one(model, scale):
    result = frgcore.run(tufrg(model, [8, 8], 15, 1.0, EULER | {"start": scale, "step": 1e-6, "steps": 1}))
    point = parse_point(result.point)
    solver = TufrgSolver(result.model, BarePropagator(result.model), point.method, point.flow)
    loops = BondLoops(solver.propagator, solver.group.mesh, solver.bonds, solver.group.irreducible)
    coarse, exact = loops.sharp(scale, 15), loops.sharp(scale, 121)
    assert 0.3 < result.history.loop_error[0] / (abs(coarse - exact).max() / abs(exact).max()) < 5


def test_automatic_refinement_grows_and_converges():
    automatic = frgcore.run(tufrg(VAN_HOVE, [8, 8], "auto", 1.0, flow={}))
    fixed = frgcore.run(tufrg(VAN_HOVE, [8, 8], 201, 1.0, flow={}))
    assert automatic.resolved and automatic.critical_scale == pytest.approx(fixed.critical_scale, rel=0.005)
    refine = automatic.history.refine
    assert refine[0] == 1 and (np.diff(refine) >= 0).all() and automatic.history.loop_error.max() <= 3e-4


def test_the_memory_cap_ends_an_automatic_flow():
    result = frgcore.run(tufrg(VAN_HOVE | {"U": 0.5}, [8, 8], "auto", 1.0, flow={}, loop_memory_mb=1))
    assert (result.status, result.diverged, result.resolved) == ("mesh limit", False, False)
    assert result.final_scale == result.resolved_scale > 1e-3
    assert (8 * result.history.refine.max()) ** 2 * 16 <= 2**20


@pytest.mark.parametrize(("t_prime", "label"), [(-0.05, "AFM"), (-0.27, "d-wave SC"), (-0.48, "FM")])
def test_the_omega_cutoff_finds_the_same_phases(t_prime, label):
    model = {"name": "hubbard", "t_prime": t_prime, "U": 3.0, "mu": 4 * t_prime}
    result = frgcore.run(tufrg(model, [12, 12], "auto", 1.5, flow={"regulator": "omega"}))
    assert result.resolved and frgcore.analyze(result).label == label


@pytest.mark.parametrize(
    "point",
    [
        tufrg(RASHBA, [4, 4], 3, 1.0, flow={"stop": 1.0}),
        grid(GRAPHENE, [3, 3], 3),
        grid(GRAPHENE, [3, 3], basis="band", bands=[1]),
        tufrg(HUBBARD | {"supercell": [2, 2], "boundary": "open"}, [], 1, 1.0),
    ],
)
@pytest.mark.parametrize("mapped", [False, True])
def test_a_stored_flow_opens_whole(point, mapped, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_MAP_ABOVE", 0 if mapped else 2**28)
    result = frgcore.run(point)
    result.save(tmp_path / "flow.h5")
    loaded = frgcore.load(tmp_path / "flow.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["flow.h5"]
    assert np.array_equal(sample(loaded, 20), sample(result, 20))
    assert loaded.history.identical(result.history) and loaded.point == result.point
    assert (str(loaded), loaded.resolved, loaded.model.mu) == (str(result), result.resolved, result.model.mu)
    assert np.array_equal(sample(frgcore.run(loaded.point), 20), sample(result, 20))


def test_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "flow.h5"
    frgcore.run(grid(HUBBARD, [4, 4])).save(path)
    good = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file["vertex/values"][0, 0, 0] += 1
    with pytest.raises(frgcore.InputError, match="checksums"):
        frgcore.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(frgcore.InputError, match="newer"):
        frgcore.load(path)
    path.write_bytes(good[: len(good) // 2])
    with pytest.raises(frgcore.InputError, match="damaged"):
        frgcore.load(path)


@pytest.mark.parametrize("fault", ["none", "cut", "flipped", "other point"])
def test_only_a_whole_checkpoint_of_this_point_is_resumed(fault, tmp_path, caplog):
    point, path = grid(HUBBARD, [4, 4], 3, flow={"stop": 0.5}), tmp_path / "checkpoint"
    first = point | {"model": HUBBARD | {"U": 2.0}} if fault == "other point" else point
    run_point(parse_point(first), checkpoint=Checkpoint(path, 0))
    data = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        data[file["vertex/values"].id.get_offset() + 3] ^= fault == "flipped"
    path.write_bytes(data[:3000] if fault == "cut" else data)
    with caplog.at_level(logging.INFO, "frgcore"):
        resumed = run_point(parse_point(point), checkpoint=Checkpoint(path, 1e9))
    assert resumed.history.identical(frgcore.run(point).history)
    assert ("resuming" in caplog.text) == (fault == "none")
    assert ("set aside" in caplog.text) == (tmp_path / "checkpoint.damaged").exists() == (fault != "none")


@pytest.mark.slow
def test_a_site_order_in_one_kept_band_is_no_bond_order():
    model = {"name": "graphene", "t_prime": 0.1, "U": 4.5, "mu": 0.8}
    result = frgcore.run(grid(model, [8, 8], 41, flow={}, basis="band", bands=[1]))
    order = frgcore.analyze(result)
    on_sites = (order.dataset.order_on_bonds.where(order.dataset.bond_length == 0) ** 2).sum()
    assert on_sites / (order.dataset.order_on_bonds**2).sum() < 0.5
    assert order.label == "FM"
