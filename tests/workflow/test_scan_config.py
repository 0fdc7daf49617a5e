"""What a config may say, and what it is told when it is wrong."""

import csv
import json
import re
import runpy
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest
import xarray as xr
import yaml
from working_folder import TOY, Folder

import frgcore
from frgcore.analysis.verdict import read_verdict, write_order
from frgcore.cli import main
from frgcore.cluster.site import Site
from frgcore.config.yaml_file import read_yaml
from frgcore.errors import InputError
from frgcore.scan import dataset
from frgcore.scan.dataset import STATE_VARIABLES
from frgcore.scan.planning.plan import RESERVED, Plan
from frgcore.scan.store import Store
from frgcore.scan.template import init

ROOT = Path(__file__).resolve().parents[2]
SCHEMA = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
GRID = {"name": "grid", "mesh": [64, 64], "refine": 1}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def checked(scan, name="scan", **top):
    plan = Plan({"scans": {name: TOY | scan}} | top, [Path("my.yaml")], Store())
    plan.check()
    return plan


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ({"axis": {"U": [1]}}, "scans.scan.axis: unknown key; did you mean 'axes'"),
        ({"axes": {"t_prim": [1]}}, "did you mean 't_prime'"),
        ({"axes": {"method.bond_lenght": [1]}}, "did you mean 'bond_length'"),
        ({"axes": {"U": []}}, "axes.U: the axis is empty"),
        ({"axes": {"U": None}}, "axes.U: the axis is empty"),
        ({"axes": {"U": {"start": 0, "stop": 1, "num": 0}}}, "axes.U.num"),
        ({"axes": {"U": {"start": 0, "stop": 1, "nmu": 3}}}, "did you mean 'num'"),
        ({"axes": {"U": [1, float("nan")]}}, "U holds NaN"),
        ({"axes": {"U": {"start": 0, "stop": 1, "num": 3, "log": True}}}, "cannot touch or cross zero"),
        ({"axes": {"U": [1], "model.U": [2]}}, "two axes set U"),
        ({"axes": {"U": [1], "u": [2]}}, "two axes set U"),
        ({"axes": {"bond_length": [1]}}, "write method.bond_length"),
        ({"axes": {"U": {"start": 0, "stop": 1, "step": 0.5}}}, "give num"),
        (
            {"axes": {"U": [1, 2], "V": [0]}, "boundaries": {"rounds": 1, "axes": ["U", "V"]}},
            "V has one value",
        ),
        ({"axes": {"U": [1]}, "plot": {"labels": {"U": r"$\foo{$"}}}, "cannot typeset"),
        ({"axes": {"filling": [0.5]}}, "both mu and filling"),
        (
            {"model": {"name": "hubbard"}, "axes": {"filling": [0.5, 1.5]}},
            r"between 0 and 1.*at filling = 1.5",
        ),
        ({"axes": {"method.bond_length": [1.01, 9]}}, "at method.bond_length = 9"),
        ({"axes": {"U": [3, 900]}}, r"diverge_at.*at U = 900"),
        ({"convergence": [{"mesh": [8]}]}, r"method.mesh.*at method.mesh = \[8\]"),
        ({"axes": {k: {"start": 0, "stop": 1, "num": 10**5} for k in "UVt"}}, "the limit is 200000"),
        ({"axes": {"U": [1, 2], "V": [0, 1]}, "boundaries": {"rounds": 16}}, "the limit is 200000"),
        ({"axes": {"U": [1, 3, 2]}, "boundaries": {"rounds": 1}}, "rising or falling"),
        ({"axes": {"U": [1]}, "boundaries": {"rounds": 1}}, "one or two axes that vary"),
        ({"axes": {"method.refine": [1, 2]}, "boundaries": {"rounds": 1}}, "at method.refine = 1.5"),
        (
            {"model": {"name": "chain", "mu": "van_hove"}, "method": TOY["method"] | {"mesh": [8]}},
            "van_hove needs",
        ),
        ({"points": "absent.csv"}, "there is no file absent.csv"),
        ({"axes": {"U": [1]}, "plot": {"x": "V"}}, "'V' is not an axis"),
        ({"method": GRID}, r"MB of memory.*method.mesh"),
    ],
)
def test_a_mistake_is_refused_with_its_file_and_place(scan, message):
    with pytest.raises(InputError, match=message) as caught:
        checked(scan)
    assert str(caught.value).startswith("my.yaml: scans.scan")
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "name", ["..", "../up", "/tmp/x", "a/b", "a\\b", "", "a\nb", "{hash}", "<b>", "x" * 300]
)
def test_a_name_cannot_leave_results_or_confuse_snakemake(name):
    with pytest.raises(InputError, match="the name"):
        checked({}, name)


def test_requests_follow_the_point_and_only_what_ran_out_grows_up_to_its_limit():
    def request(mesh, **top):
        (found,) = checked({"method": GRID | {"mesh": [mesh] * 2}}, **top).requests.values()
        return found

    small, large = request(4), request(24, max_memory_mb=10**6)
    assert small.short and not large.short and not request(4, ranks=2).short
    assert large.memory_mb > small.memory_mb and large.minutes > small.minutes
    assert large.raised("memory") == replace(large, memory_mb=2 * large.memory_mb)
    assert large.raised("time") == replace(large, minutes=2 * large.minutes) and large.raised(None) == large
    capped = request(4, max_memory_mb=1500, max_hours=0.25)
    for shortage in ("memory", "time") * 3:
        capped = capped.raised(shortage)
    assert (capped.memory_mb, capped.minutes) == (1500, 15)
    assert request(24, max_hours=0.02, max_memory_mb=10**6).minutes == 1  # and goes on in further jobs


def test_plan_takes_the_limits_of_a_profile(capsys, monkeypatch):
    Path("which").symlink_to(shutil.which("which"))  # the SLURM executor calls it when it is loaded
    monkeypatch.setenv("PATH", str(Path.cwd()))  # no SLURM to ask
    Folder.new(Path("."), scans={"scan": TOY})
    profile = Path("profiles/slurm/config.yaml")
    profile.write_text(profile.read_text().replace("# max_memory_mb: 240000", "max_memory_mb: 100"))
    assert main(["plan"]) == 0
    assert re.search(r"1 flows, 0 done, 1 to do, about \S+ core-hours, memory up to", capsys.readouterr().out)
    assert main(["plan", "--profile", "slurm"]) == 2
    assert "max_memory_mb is 100 MB" in capsys.readouterr().err


@pytest.mark.slow
def test_snakemake_refuses_a_mistake_without_a_traceback_and_reads_utf16(tmp_path):
    folder = Folder.new(tmp_path)
    text = yaml.safe_dump({"scans": {"scan": TOY | {"axes": {"method.bond_length": [1.01, 8, 9]}}}})
    Path("config/config.yaml").write_text(text, encoding="utf-16", newline="\r\n")
    output = folder.snakemake(status=2)
    assert "at method.bond_length = 8" in output and "at method.bond_length = 9" in output
    Path("twice.yaml").write_text(text + text, encoding="utf-8-sig")
    assert "twice.yaml, line" in folder.snakemake("--configfile", "twice.yaml", status=2)
    assert not Path("results").exists()


def test_a_table_becomes_coordinates_and_no_cell_a_formula():
    for name in ("=1+1.py", "plain.py"):
        Path(name).write_text("def model(): return {'name': 'hubbard'}")
    scan = {"model": {"name": "python"}, "axes": {"file": ["=1+1.py", "plain.py"], "mu": [-1]}}
    dataset.write(dataset.assemble(checked(scan).scans["scan"], {}), Path("axes"))
    rows = csv.DictReader(Path("axes/points.csv").read_text().splitlines())
    assert [(row["file"], row["mu"]) for row in rows] == [("'=1+1.py", "-1"), ("plain.py", "-1")]

    Path("table.csv").write_text("U,t_prime\n1,0\n2.5,-0.1\n")
    points = checked({"points": "table.csv"}).scans["scan"]
    stored = xr.load_dataset(dataset.write(dataset.assemble(points, {(1,): {"label": "FM"}}), Path("table")))
    assert stored.label.dims == ("point",) and stored.U[stored.label == "FM"].item() == 2.5
    assert set(stored.data_vars) <= {*RESERVED, *STATE_VARIABLES, "runner_up_q"}


def test_points_of_different_symmetry_share_one_axis_of_irreps():
    rows, orders = {}, []
    for index, name in enumerate(["hubbard", "triangular"]):
        method = {"name": "tufrg", "mesh": [6, 6], "bond_length": 1, "skip_q_check": True}
        orders.append(frgcore.analyze(frgcore.run({"model": {"name": name, "U": -4}, "method": method})))
        write_order(orders[-1], "analysis.nc")
        rows[index,] = read_verdict("analysis.nc")
    points = checked({"axes": {"mu": [0, 1, 2]}}).scans["scan"]
    values = xr.load_dataset(dataset.write(dataset.assemble(points, rows), Path("mixed"))).pairing_eigenvalue
    assert values.pairing_irrep.values.tolist() == ["A1", "A2", "B1", "B2", "E", "E1", "E2"]
    for row, order in zip(values, orders):
        assert (
            row.dropna("pairing_irrep").to_series().to_dict() == order.pairings and order.pairings["A1"] > 1
        )
    assert values[2].isnull().all()


def test_ranks_that_snakemake_is_told_replace_those_of_the_config():
    plan = Plan({"scans": {"scan": TOY}}, [], Store())
    plan.aim_at(Site.with_resources({}, {"tasks": 3}))
    plan.check()
    assert [request.cores for request in plan.requests.values()] == [3]


def test_init_never_overwrites_settings_and_replaces_rules_only_on_request(tmp_path):
    init(tmp_path, update=False)
    for name in ("Snakefile", "config/config.yaml", "slurm/config.yaml"):
        Path(name).write_text("mine")
    assert init(tmp_path, update=False) == []
    assert (
        init(tmp_path, update=True) == [tmp_path / "Snakefile"]
        and Path("Snakefile.old").read_text() == "mine"
    )
    assert Path("profiles/slurm/config.yaml").read_text() == Path("config/config.yaml").read_text() == "mine"


def test_the_conda_environment_has_the_bounds_of_the_package():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    of_jobs = {each.replace("matplotlib", "matplotlib-base") for each in declared if "snakemake" not in each}
    assert set(read_yaml(ROOT / "workflow/envs/frgcore.yaml")["dependencies"]) == of_jobs | {"python>=3.11"}


def test_schema_and_reference_page_follow_the_classes():
    for path, text in runpy.run_path(ROOT / "docs/reference.py")["files"]().items():
        assert path.read_text(encoding="utf-8") == text, "run `make reference`"


def test_shipped_and_documented_configs_pass_the_schema_and_the_program():
    configs = [read_yaml(ROOT / "config" / name) for name in ("config.yaml", "examples/boundaries.yaml")]
    for page in ("config.md", "workflow.md", "cluster.md", "../README.md"):
        blocks = re.findall(r"```yaml\n(scans:.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
        configs += map(yaml.safe_load, blocks)
    assert len(configs) > 3
    for config in configs:
        jsonschema.validate(config, SCHEMA)
        Plan(config, [], Store()).check()


@pytest.mark.parametrize("scan", [{"rank": 2}, {"model": {"name": "hubbard", "u_": 1}}, {"axes": {"U": []}}])
def test_the_schema_refuses_too(scan):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"scans": {"scan": TOY | scan}}, SCHEMA)


def test_numbers_in_quotes_on_an_axis_are_numbers():
    assert checked({"axes": {"U": ["4", "2", 4]}}).config.scans["scan"].grid() == {"U": [4, 2]}


def test_kanamori_defaults_spelled_out_are_the_same_point():
    model = {"name": "t2g", "U": 3, "J": 0.3}
    spelled = model | {"U_prime": 2.4, "J_pair": 0.3}
    assert checked({"model": model}).requests.keys() == checked({"model": spelled}).requests.keys()
    assert (
        checked({"model": model}).requests.keys()
        != checked({"model": spelled | {"J_pair": 0}}).requests.keys()
    )


def test_interactions_that_would_add_or_vanish_in_silence_are_refused():
    Path("own.py").write_text("def model():\n    return {'name': 'hubbard', 'U': 2}")
    with pytest.raises(InputError, match="the two would add"):
        checked({"model": {"name": "python", "file": "own.py"}, "axes": {"U": [3]}})
    lines = [f"0 0 0 {a} {b} {float(a == b)} 0" for b in (1, 2) for a in (1, 2)]
    Path("hr.dat").write_text("\n".join(["two levels", "2", "1", "1", *lines, ""]))
    cell = {"lattice": [[3, 0, 0], [0, 3, 0], [0, 0, 3]], "positions": [[0, 0, 0], [0, 0, 0.01]]}
    with pytest.raises(InputError, match="0.01 Å apart"):
        checked({"model": {"name": "wannier90", "hr_file": "hr.dat", "mu": 0, "U": 1, **cell}})


def test_a_negative_decimal_comma_is_refused():
    Path("my.yaml").write_text("t_prime: [-0,25]")
    with pytest.raises(InputError, match="decimal comma"):
        read_yaml("my.yaml")
