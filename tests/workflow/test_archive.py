"""`frgcore archive`, and `frgcore redraw` in the unpacked folder."""

import shutil

import pytest
from PIL import Image
from working_folder import TOY, Folder, flows_to_compute

MODEL = """
from pathlib import Path
from helper import NAME

def model(u):
    return {"name": NAME, "U": u, "t_prime": float(Path(__file__).with_name("t2.txt").read_text())}
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Its model lies outside the working folder, imports a module and reads a file."""
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    for name, text in {"model.py": MODEL, "helper.py": "NAME = 'hubbard'", "t2.txt": "-0.1"}.items():
        (elsewhere / name).write_text(text)
    model = {"name": "python", "file": str(elsewhere / "model.py"), "parameters": {"u": 1}, "unit": "meV"}
    plot = {"dpi": 50, "published": "theirs.csv", "lines": ["van_hove"]}
    scan = TOY | {"model": model, "axes": {"u": [3, 4], "mu": [-0.5, -0.3]}, "plot": plot}
    overlays = {"both": {"scans": ["scan"], "dpi": 50}}
    folder = Folder.new(tmp_path_factory.mktemp("work"), scans={"scan": scan}, overlays=overlays)
    (folder.path / "theirs.csv").write_text("u,mu,label\n3.5,-0.4,AFM\n")
    assert "run snakemake first" in folder.run("frgcore", "archive", "early.zip", status=2)
    folder.snakemake()
    folder.run("frgcore", "archive", "scan.tar.gz")
    folder.run("frgcore", "archive", "--flows", "whole.zip")
    (elsewhere / "helper.py").write_text("NAME = 'triangular'")
    yield folder
    shutil.rmtree(elsewhere)


@pytest.mark.slow
def test_an_unpacked_archive_redraws_with_no_flow_and_can_recompute(finished, tmp_path):
    shutil.unpack_archive(finished.path / "scan.tar.gz", tmp_path)
    unpacked = Folder(tmp_path)
    unpacked.run("frgcore", "redraw")
    assert not unpacked.stamps() and (tmp_path / "results/overlays/both.pdf").exists()
    figures = [
        Image.open(each.path / "results/scans/scan/phase_diagram.png") for each in (finished, unpacked)
    ]
    assert figures[0].tobytes() == figures[1].tobytes()
    assert "numpy==" in (tmp_path / "requirements.txt").read_text()
    assert unpacked.dataset("scan").critical_scale.units == "meV"
    assert flows_to_compute(unpacked.snakemake("-n")) == 4


@pytest.mark.slow
def test_packed_flows_are_those_that_the_packed_config_asks_for(finished, tmp_path):
    shutil.unpack_archive(finished.path / "whole.zip", tmp_path)
    assert flows_to_compute(Folder(tmp_path).snakemake("-n")) == 0


@pytest.mark.slow
def test_an_edit_to_an_imported_module_outdates_the_scan(finished):
    assert "older than a change" in finished.run("frgcore", "archive", "late.zip", status=2)
    assert flows_to_compute(finished.snakemake("-n")) == 4
