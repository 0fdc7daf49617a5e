"""The listings of the README and the manual, and the example configs.

A page is followed from top to bottom, in a working folder of its own. A listing with a `title` is saved under
that name. A shell listing that cannot run here says why, in a comment `<!-- not run: … -->` above it.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import frgcore
from frgcore import references
from frgcore.cli import main
from frgcore.config.point import parse_model, parse_point
from frgcore.config.table import read_table
from frgcore.config.validate import validate
from frgcore.config.workflow import Config
from frgcore.config.yaml_file import read_yaml
from frgcore.model.build import build_model
from frgcore.scan.planning.estimate import Estimator
from frgcore.scan.points import Points

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
LISTING = re.compile(
    r'^(?: *<!-- not run: (.+) -->\n)? *```(\w+)(?: title="(.+)")?\n((?s:.*?))^ *```$', re.MULTILINE
)
ONLY_SHOWN = {"text", "console", "math", "snakemake"}  # tests/workflow/ runs the Snakemake module
SLOW = {"README", "start", "tutorial", "python", "workflow", "figures", "orders", "gallery"}
SLOW |= {"standard", "automatic", "config", "phonons", "self_energy", "dynamic"}

SMALL = "{name: tufrg, mesh: [4, 4], bond_length: 1.01}"
SMALL_SCAN = f"scans:\n  van_hove:\n    model: {{name: hubbard, U: 3}}\n    method: {SMALL}\n"


def listings(page):
    found = LISTING.findall(PAGES[page].read_text(encoding="utf-8"))
    return [(language, title, text) for excuse, language, title, text in found if not excuse]


def pages_with_listings():
    for page in PAGES:
        if any(language not in ONLY_SHOWN for language, _, _ in listings(page)):
            yield pytest.param(page, marks=[pytest.mark.slow] if page in SLOW else [])


@pytest.mark.parametrize("page", list(pages_with_listings()))
def test_the_listings_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "."]) == 0
    provide_what_is_assumed(page)
    names = {}
    for language, title, text in listings(page):
        path = Path(title or f"listing.{language}")
        path.write_text(text, encoding="utf-8")
        if language == "python":
            exec(text, names)
        elif language == "yaml":
            check_yaml(path)
        elif language == "csv":
            assert all(isinstance(row["t_prime"], int | float) for row in read_table(path))
        elif language == "sh":
            for line in text.splitlines():
                for command in line.partition(" #")[0].split("&&"):
                    run(*shlex.split(command), page=page)
        else:
            assert language in ONLY_SHOWN


def provide_what_is_assumed(page):
    """The reader's own files, as small as they can be."""
    if page in ("orders", "figures"):
        Path("point.yaml").write_text(f"model: {{name: hubbard, U: 3}}\nmethod: {SMALL}\n")
        run("frgcore", "flow", "point.yaml", "-o", "flow.h5")
    if page in ("workflow", "figures"):
        Path("config/config.yaml").write_text(SMALL_SCAN)
        Path("other.yaml").write_text(SMALL_SCAN)
    if page == "figures":
        run("snakemake", "--cores", "1")


def check_yaml(path):
    """A listing is a whole config, a point, or one of a point's sections."""
    content = {key.lower(): value for key, value in read_yaml(path).items()}
    if "scans" in content or "overlays" in content:
        check_config(path, content)
    elif set(content) == {"model"}:
        assert build_model(parse_model(content["model"])).bare_strength() > 0
    else:
        parse_point({"model": {"name": "hubbard"}} | content)


def check_config(path, content):
    config = validate(Config, content, path.name)
    for title, scan in config.scans.items():
        points = Points.expand(title, scan, path.name, [Path.cwd(), ROOT])
        entries = list(points.entries(points.start))
        assert len({entry.hash for entry in entries}) == len(entries) > bool(scan.axes)
        assert all(Estimator(config).request(entry.point, scan).core_seconds < 600 for entry in entries)


def run(program, *arguments, page=None):
    if program == "cd":
        os.chdir(*arguments)
        provide_what_is_assumed(page)
    elif program == "frgcore":
        assert main(arguments) == 0
    else:
        programs = Path(sys.executable).parent
        environment = os.environ | {"OMP_NUM_THREADS": "1", "PATH": f"{programs}:{os.environ['PATH']}"}
        done = subprocess.run(
            [programs / program, *arguments], capture_output=True, text=True, env=environment
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*/*.yaml")), ids=lambda path: path.stem)
def test_every_point_of_an_example_fits_its_method(path):
    check_config(path, read_yaml(path))


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/gallery/*.yaml")), ids=lambda path: path.stem)
def test_the_gallery_shows_the_configs_that_it_runs(path):
    shown = {title: text for _, title, text in listings("gallery")}[f"config/gallery/{path.name}"]
    assert path.read_text(encoding="utf-8").endswith(shown)


def test_the_readme_shows_the_config_of_its_map():
    (shown,) = (text for language, _, text in listings("README") if language == "yaml")
    assert shown in (ROOT / "config/examples/boundaries.yaml").read_text(encoding="utf-8")


def test_every_figure_is_shown():
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES.values())
    assert set(re.findall(r"figures/(\w+\.png)", text)) == {path.name for path in ROOT.glob("docs/figures/*")}


def test_the_api_reference_has_every_public_name():
    listed = set(re.findall(r"^::: frgcore\.(\w+)$", PAGES["api"].read_text(encoding="utf-8"), re.MULTILINE))
    assert listed == set(frgcore.__all__) - {"__version__"}


def test_the_table_of_citations_is_what_results_list():
    by_setting = [*references.OF_METHOD.values(), *references.OF_REGULATOR.values()]
    known = {references.FLOW, references.ADAPTIVE_LOOPS, references.MEAN_FIELD}.union(*by_setting)
    rows = [line.split("|") for line in PAGES["citing"].read_text(encoding="utf-8").splitlines()]
    assert {row[2].strip() for row in rows if len(row) == 5} - {"Cite", "---"} == known
