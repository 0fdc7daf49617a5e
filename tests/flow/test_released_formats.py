"""Files that released versions wrote. Never regenerate them; add one for each new format version.

The numbers for version 1 are those that frgcore 0.1.0 itself read from these files.
"""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from points import HUBBARD, sample, tufrg

import frgcore
from frgcore.analysis.verdict import read_verdict
from frgcore.config.plot import Plot
from frgcore.config.point import parse_point
from frgcore.flow.checkpoint import Checkpoint
from frgcore.flow.driver import run_point
from frgcore.model.spin import SPINLESS
from frgcore.plot import diagram
from frgcore.plot.points import read_points

STORED = Path(__file__).with_name("stored")
FILES = [STORED / f"{name}.h5" for name in ("v1_bands", "v1_bonds", "v1_grid", "v1_patches", "v3_spinless")]

# The status, the final scale, the steps, the last `vertex_max`, and `fingerprint` below.
VALUES = {
    "v1_bands": ("steps", 0.5, 4, 3.175697697, 47.34677227),
    "v1_bonds": ("steps", 0.5, 4, 3.031653229, 50.19951009 + 1.553629568j),
    "v1_grid": ("steps", 0.5, 4, 3.435841204, -2.167809833),
    "v1_patches": ("steps", 0.5, 4, 4.499242208, 3.282957826),
    "v1_self_energy": ("stop", 0.0001, 27, 0.4054221379, 143.4427415),
    "automatic_v2": ("diverged", 0.05013975471, 12, 50, 2.055164138),
    "v3_spinless": ("steps", 0.5, 4, 5.815989032, -1.567845011 + 0.4215354809j),
    "v3_loops_fail": ("diverged", 0.1324817611, 17, 50, 3.63776105),
    "v3_missed_peak": ("diverged", 0.06289088531, 25, 50, 3.44004044),
    "v4_missed_peak": ("diverged", 0.06289088531, 25, 50, 3.44004044),
}


def fingerprint(result):
    """The vertex at one choice of momenta, with another weight on each choice of orbitals."""
    size = result.vertex.mesh.size
    elements = result.vertex([1 % size], [2 % size], [7 % size]).ravel()
    return elements @ np.arange(1, elements.size + 1)


@pytest.mark.parametrize("file", sorted(STORED.glob("*.h5")), ids=lambda file: file.stem)
def test_a_released_flow_holds_its_values(file):
    stored, (status, *numbers) = frgcore.load(file), VALUES[file.stem]
    history = stored.history
    found = [stored.final_scale, history.sizes["step"], history.vertex_max[-1].item(), fingerprint(stored)]
    assert stored.status == status and found == pytest.approx(numbers, rel=1e-9)


def test_a_self_energy_flow_of_version_1_holds_its_occupation():
    occupation = frgcore.load(STORED / "v1_self_energy.h5").occupation
    assert occupation[0] == pytest.approx([0.1276349, 0.21800638, 0.21800638, 0.1276349], abs=1e-8)


def test_a_flow_of_version_3_holds_its_spinless_model():
    model = frgcore.load(STORED / "v3_spinless.h5").model
    assert model.spin == SPINLESS and model.mu == -0.5
    assert abs(model.four_legs.values).max() == pytest.approx(abs(0.3 + 0.1j))


def test_a_dataset_of_version_1_is_read_and_drawn(tmp_path):
    path = STORED / "v1_dataset.nc"
    data, points = xr.load_dataset(path), read_points(path, colour_by="name")
    assert data.format_version == 1 and data.t_prime.values.tolist() == [0, -0.1, -0.3]
    assert points.label.tolist() == ["AFM", "AFM", "none"] and points.resolved.tolist() == [True, True, False]
    assert points.critical_scale[:2] == pytest.approx([0.2383154121, 0.1479967851], rel=1e-9)
    diagram.draw(path, [tmp_path / "diagram.png"], Plot(dpi=50))
    assert (tmp_path / "diagram.png").stat().st_size > 1000


def test_a_program_for_the_first_release_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(STORED / "program_v1.py"))


@pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_released_flow_opens_whole(file):
    stored = frgcore.load(file)
    fresh = frgcore.run(stored.point)
    assert abs(sample(stored, 50) - sample(fresh, 50)).max() < 1e-11
    assert abs(stored.history.vertex_max - fresh.history.vertex_max).max() < 1e-11
    assert stored.status == fresh.status and stored.doubts == fresh.doubts[: len(stored.doubts)]
    assert not stored.q_checked  # none of these flows searched off its mesh
    assert frgcore.analyze(stored).label == frgcore.analyze(fresh).label


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    point = tufrg(HUBBARD, [4, 4], 15, 1.0, {"stop": 0.3})
    path = Path(shutil.copy(STORED / "v1.checkpoint", tmp_path))
    resumed, fresh = run_point(parse_point(point), checkpoint=Checkpoint(path, 300)), frgcore.run(point)
    assert path.exists() and abs(sample(resumed) - sample(fresh)).max() < 1e-11
    assert fresh.q_checked and not resumed.q_checked  # its first steps left no crosstalk
    before, after = resumed.history.vertex_max[5].item(), resumed.history.vertex_max[-1].item()
    assert (before, after, fingerprint(resumed)) == pytest.approx((3.760361598, 4.528407917, 2.998518706))


@pytest.mark.parametrize(
    ("name", "mesh", "scale", "error"),
    [("fixed", [4, 4], 0.06289088531, 1.337957753), ("automatic", "auto", 0.08314839303, 0.1083071214)],
)
def test_a_checkpoint_of_version_3_resumes(name, mesh, scale, error, tmp_path, caplog):
    """The automatic flow was in the middle of its search. The numbers are those that 0.2.0 ended with."""
    point = tufrg({"name": "hubbard", "U": 3.0, "mu": -0.2}, mesh, "auto", 1.0, {})
    path = Path(shutil.copy(STORED / f"v3_{name}.checkpoint", tmp_path))
    with caplog.at_level("INFO", "frgcore"):
        resumed = run_point(parse_point(point), checkpoint=Checkpoint(path, 300))
    assert "resuming" in caplog.text and "afresh" not in caplog.text and "step    2 " not in caplog.text
    assert (resumed.critical_scale, resumed.scale_error) == pytest.approx((scale, error), rel=1e-5)


EMERY = {"name": "emery", "t_prime": 0.5, "charge_transfer": 1.5, "U": 6.0, "U_p": 0, "electrons": 5}
SPIN_ORBIT = {"name": "t2g", "spinful": True, "spin_orbit": 0.3, "U": 4.0, "J": 0.8, "mu": 1.0}


@pytest.mark.parametrize(
    ("name", "point", "scale"),
    [
        ("idle", tufrg(EMERY, "auto", "auto", 0.51, {}), 0.1344278015),
        ("sectors", tufrg(SPIN_ORBIT, [2, 2], 3, 0, {}), 0.2708383738),
    ],
)
def test_a_checkpoint_that_holds_zeros_goes_on_with_them(name, point, scale, tmp_path, caplog):
    """Twice, since the first flow writes further checkpoints. The scales are those of 0.2.0."""
    path = Path(shutil.copy(STORED / f"v3_{name}.checkpoint", tmp_path))
    for _ in range(2):
        caplog.clear()
        with caplog.at_level("INFO", "frgcore"):
            resumed = run_point(parse_point(point), checkpoint=Checkpoint(path, 1e-9))
        assert "resuming" in caplog.text and "afresh" not in caplog.text
        assert resumed.critical_scale == pytest.approx(scale, rel=1e-5)


def test_a_checkpoint_of_version_3_with_automatic_bonds_is_set_aside(tmp_path, caplog):
    point = tufrg({"name": "hubbard", "U": 3.0}, [2, 2], 1, "auto")
    path = Path(shutil.copy(STORED / "v3_automatic_bonds.checkpoint", tmp_path))
    with caplog.at_level("INFO", "frgcore"):
        restarted = run_point(parse_point(point), checkpoint=Checkpoint(path, 300))
    assert "another point or release" in caplog.text and "resuming" not in caplog.text
    assert np.array_equal(sample(restarted), sample(frgcore.run(point)))


@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_doubt_keeps_its_words_and_its_error_bar(version):
    stored = frgcore.load(STORED / f"v{version}_missed_peak.h5")
    assert stored.doubts == [
        "method.mesh: the spin vertex diverges at q = (0.465, 0.5) and Λ = 0.084, in another order than on "
        "the mesh. Use method.mesh: auto."
    ]
    assert stored.scale_error == pytest.approx(1.337957753, rel=1e-9)
    assert version == 3 or stored.trust.doubts[0].q == [0.46484375, 0.5]


def test_a_doubt_that_version_3_implies_is_data(tmp_path):
    frgcore.load(STORED / "v3_loops_fail.h5").save(tmp_path / "again.h5")
    stored = frgcore.load(tmp_path / "again.h5")
    (doubt,) = stored.trust.doubts
    assert doubt.setting == "method.refine" and doubt.scale == pytest.approx(0.2950653392, rel=1e-9)
    assert stored.scale_error == pytest.approx(0.3115450706, rel=1e-9)


def test_an_analysis_of_version_1_is_read():
    verdict = read_verdict(STORED / "v1_analysis.nc")
    assert (verdict["label"], verdict["q_checked"], verdict["tendency"]) == ("AFM", False, "")
    assert np.isnan(verdict["scale_error"])
    assert (verdict["kind"], verdict["irrep"], list(verdict["q"])) == ("SDW", "A1", [0.5, 0.5])
    assert verdict["critical_scale"] == pytest.approx(0.2368219672, rel=1e-9)


def test_an_analysis_of_version_2_holds_its_error_bar():
    verdict = read_verdict(STORED / "v2_analysis.nc")
    assert (verdict["critical_scale"], verdict["scale_error"]) == pytest.approx((0.2383036857, 0.06103807169))


def test_an_analysis_of_version_3_has_a_tendency_and_no_pairings():
    verdict = read_verdict(STORED / "v3_analysis.nc")
    assert (verdict["tendency"], verdict["tendency_irrep"], verdict["pairings"]) == ("d-wave SC", "B1", {})


@pytest.mark.parametrize("version", [1, 2])
def test_an_analysis_from_before_names_has_its_label_as_its_name(version):
    verdict = read_verdict(STORED / f"v{version}_analysis.nc")
    assert (verdict["name"], verdict["mean_field"]) == ("AFM", "") and np.isnan(verdict["gap"])


def test_an_automatic_flow_of_version_2_opens_with_its_peaks():
    stored = frgcore.load(STORED / "automatic_v2.h5")
    order, fresh = frgcore.analyze(stored), frgcore.run(stored.point)
    assert order.label == "incommensurate SDW" and order.q == pytest.approx((0.46, 0.5), abs=0.01)
    assert stored.critical_scale == pytest.approx(fresh.critical_scale, rel=0.01)
    assert stored.scale_error > 0 and stored.q_checked
