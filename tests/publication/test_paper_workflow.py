import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from PIL import Image

from frgcore import __version__
from frgcore.cli import main
from frgcore.config.publication import Publication
from frgcore.config.validate import validate
from frgcore.config.workflow import Config

CONFIG = Path(__file__).parents[2] / "config"


@pytest.mark.parametrize("name", ["publication.yaml", "publication_toy.yaml"])
def test_both_configs_make_every_figure(name):
    config = validate(Config, yaml.safe_load((CONFIG / name).read_text("utf-8")), name)
    assert all(getattr(config.publication, figure) for figure in Publication.model_fields)
    assert "paper_hubbard" in config.overlays


@pytest.mark.slow
def test_the_toy_publication_is_made_once(tmp_path):
    assert main(["init", str(tmp_path)]) == 0

    def snakemake():
        command = [sys.executable, "-m", "snakemake", "--cores=2", "--configfile=config/publication_toy.yaml"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stderr
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "results").rglob("*") if path.is_file()}

    first = snakemake()
    figures = ["bands", "critical_u", "doped_models", "loops", "meshes", "signs", "../overlays/paper_hubbard"]
    figures += ["scaling", "../overlays/paper_hubbard_overlaid"]
    folder = tmp_path / "results/publication"
    for name in figures:
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(folder / f"{name}.png") as image:
            assert json.loads(image.info["Description"])["frgcore_version"] == __version__

    def compare(flow, vertex):
        return main(
            ["compare", f"{folder}/benchmark/{flow}/flow.h5", f"{folder}/benchmark/{vertex}/vertex.npy"]
        )

    assert [compare(name, name) for name in ("hubbard", "rashba", "graphene")] == [0, 0, 0]
    assert compare("rashba", "graphene") == 1
    assert snakemake() == first
