"""One working folder through a week of edits, with the real snakemake."""

import base64
import csv
import json
import re
import shutil

import pytest
from working_folder import TOY, Folder, flows_to_compute, jobs

import frgcore

NAME = """it's $HOME "or" `not`; a & b"""
MARKUP = "</script><b>{x} $"
SCAN = TOY | {"axes": {"t_prime": [0, -0.5]}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Two scans that share a point, run once. Tests work on copies."""
    other = TOY | {"axes": {"t_prime": [0.0]}, "convergence": [{"mesh": [8, 8]}], "sheets": True, "ranks": 2}
    config = {
        "scans": {NAME: SCAN, "other": other},
        "overlays": {"both $": {"scans": [NAME, "other"], "dpi": 50, "title": MARKUP}},
    }
    folder = Folder.new(tmp_path_factory.mktemp("runs") / "my $work's folder", **config)
    return folder, config, folder.run("snakemake")


@pytest.fixture
def copy(finished, tmp_path):
    shutil.copytree(finished[0].path, tmp_path / "moved", symlinks=True)
    return Folder(tmp_path / "moved")


def test_a_run_ends_in_datasets_tables_and_figures(finished):
    folder, _, output = finished
    assert len(folder.stamps()) == 3 and len(folder.stamps("scans/*/sheets/*.png")) == 1
    assert "3/3 points done" in output and "rule " not in output and len(output.splitlines()) < 15
    assert "rule diagram" in next(folder.path.glob(".snakemake/log/*")).read_text()
    data = folder.dataset(NAME)
    assert data.label.dims == ("t_prime",) and data.label.values.tolist() == ["AFM", "FM"]
    assert data.q.sel(t_prime=0).values.tolist() == [0.5, 0.5]
    assert json.loads(data.attrs["config"])["model"] == TOY["model"]
    for hash_, scale in zip(data.hash.values, data.critical_scale.values):
        assert frgcore.load(folder.path / "results/flows" / hash_ / "flow.h5").critical_scale == scale

    scan = folder.path / "results/scans" / NAME
    rows = list(csv.DictReader((scan / "points.csv").read_text().splitlines()))
    assert [(float(row["t_prime"]), row["label"]) for row in rows] == [(0, "AFM"), (-0.5, "FM")]
    assert (scan / "phase_diagram.pdf").read_bytes().startswith(b"%PDF")
    assert (folder.path / "results/overlays/both $.png").read_bytes().startswith(b"\x89PNG")
    assert not data.resolved.any() and f"{NAME}: 2 computed (1 AFM, 1 FM); 2 unresolved" in output


def test_the_convergence_check_stores_the_spread_of_its_flows(finished):
    folder = finished[0]
    point = folder.dataset("other").isel(t_prime=0)
    finer = frgcore.run(
        {"model": TOY["model"], "method": TOY["method"] | {"mesh": [8, 8]}, "flow": TOY["flow"]}
    )
    spread = sorted([point.critical_scale.item(), finer.critical_scale])
    assert spread[0] < spread[1] and point.label_held
    assert [point.critical_scale_min.item(), point.critical_scale_max.item()] == pytest.approx(
        spread, rel=1e-9
    )
    assert sum("mpiexec -n 2" in log.read_text() for log in folder.path.glob("results/flows/*/flow.log")) == 1


def test_a_second_run_in_a_moved_folder_does_nothing(copy):
    before = copy.stamps("**/*.*")
    assert "Nothing to be done" in copy.snakemake()
    assert copy.stamps("**/*.*") == before


@pytest.mark.slow
@pytest.mark.oldest
def test_nothing_but_the_clean_up_removes_a_flow(copy):
    before = copy.stamps()
    assert "flow" not in jobs(copy.snakemake("--forceall", "--dry-run"))
    copy.snakemake("--delete-all-output")
    assert copy.stamps() == before and not copy.stamps("scans/*/phase_diagram.nc")

    copy.configure(scans={"one": TOY | {"axes": {"t_prime": [0]}}})
    copy.configure("config/second.yaml", scans={"one": TOY | {"axes": {"t_prime": [-0.5]}}})
    (listed,) = re.findall(r"results/flows/\w+", copy.run("frgcore", "clean"))
    assert copy.stamps() == before
    copy.run("frgcore", "clean", "--delete")
    assert set(before) - set(copy.stamps()) == {f"{listed}/flow.h5"}


def test_a_new_name_ranks_and_resources_need_no_flow(copy):
    copy.configure(scans={"renamed": SCAN | {"ranks": 2, "resources": {"minutes": 99}}})
    assert jobs(copy.snakemake("--dry-run")) == {"dataset": 1, "diagram": 1}


def test_plot_settings_redraw_only_and_a_deleted_flow_is_replaced(finished, copy):
    config = finished[1]
    plotted = config["scans"] | {NAME: SCAN | {"plot": {"title": MARKUP}}}
    copy.configure(**config | {"scans": plotted})
    assert jobs(copy.snakemake("--dry-run")) == {"diagram": 1}
    (copy.path / "results/flows" / copy.dataset(NAME).hash.values[1] / "flow.h5").unlink()
    assert flows_to_compute(copy.snakemake("--dry-run")) == 1


@pytest.mark.slow
@pytest.mark.oldest
def test_new_analysis_settings_and_a_removed_point_reach_the_dataset_even_without_metadata(copy):
    flows, analyses = copy.stamps(), copy.stamps("flows/*/analysis-*.nc")
    shutil.rmtree(copy.path / ".snakemake")
    copy.configure(scans={NAME: TOY | {"axes": {"t_prime": [0]}, "analysis": {"competing_ratio": 1e-6}}})
    copy.snakemake()
    assert copy.stamps() == flows and len(copy.stamps("flows/*/analysis-*.nc")) == len(analyses) + 1
    assert copy.dataset(NAME).competing.values.tolist() == [True]


def test_new_plot_settings_redraw_even_without_metadata(finished, copy):
    before, config = copy.stamps("**/*.png"), finished[1]
    shutil.rmtree(copy.path / ".snakemake")
    copy.configure(**config | {"scans": config["scans"] | {NAME: SCAN | {"plot": {"dpi": 60}}}})
    copy.snakemake()
    changed = copy.stamps("**/*.png").items() - before.items()
    assert [name for name, _ in changed] == [f"results/scans/{NAME}/phase_diagram.png"]


@pytest.mark.slow
@pytest.mark.oldest
def test_files_that_a_copy_cut_off_are_set_aside_and_redone(copy):
    before = copy.dataset(NAME)
    first, second = (copy.path / "results/flows" / hash_ for hash_ in before.hash.values)
    cut = [next(first.glob("analysis-*.nc")), second / "flow.h5"]
    halves = [path.read_bytes()[: path.stat().st_size // 2] for path in cut]
    for path, half in zip(cut, halves):
        path.write_bytes(half)
    kept = (first / "flow.h5").stat().st_mtime_ns
    copy.snakemake(f"results/scans/{NAME}/phase_diagram.nc")
    assert [path.with_name(f"{path.name}.damaged").read_bytes() for path in cut] == halves
    assert frgcore.load(cut[1]).critical_scale == pytest.approx(before.critical_scale.values[1], rel=1e-9)
    assert copy.dataset(NAME).label.equals(before.label) and (first / "flow.h5").stat().st_mtime_ns == kept


def test_another_configfile_runs_alone_and_computes_only_its_new_points(copy):
    wider = TOY | {"axes": {"t_prime": {"start": 0, "stop": -0.5, "num": 6}}}
    copy.configure("other file.yaml", scans={NAME: wider})
    records = copy.stamps("**/*.json")
    output = copy.snakemake("--dry-run", "--configfile", "other file.yaml")
    assert jobs(output) == {"flow": 2, "dataset": 1, "diagram": 1} and flows_to_compute(output) == 4
    listed = re.findall(
        r"points 2, ranks 1, threads 1, memory \d+ MB, time 6 minutes\n.*= (.*)\n.*= (.*)", output
    )
    assert sorted(value for pair in listed for value in pair) == ["-0.1", "-0.2", "-0.3", "-0.4"]
    assert copy.stamps("**/*.json") == records
    assert "total: 6 flows, 2 done, 4 to do" in copy.run("frgcore", "plan", "--configfile", "other file.yaml")


def test_the_report_holds_diagrams_sheets_and_captions(copy):
    copy.run("snakemake", "--report", "report.html")
    page = (copy.path / "report.html").read_text()
    for figure in [*copy.path.glob("results/scans/*/*.png"), *copy.path.glob("results/scans/other/sheets/*")]:
        assert base64.b64encode(figure.read_bytes()).decode() in page
    assert "t_prime = 0" in page and "The evidence for one point" in page
    assert "</script><b>" not in page
    benchmarks = list(copy.path.glob("results/jobs/*/benchmark.tsv"))
    assert page.count('"rule": "flow", "runtime"') == len(benchmarks) == 3


def test_a_users_rule_that_fails_leaves_no_half_output(copy):
    rule = """
rule half:
    input: "results/scans/other/points.csv"
    output: "half.txt"
    shell: "echo half > {output}; false"
"""
    (copy.path / "Snakefile").write_text((copy.path / "Snakefile").read_text() + rule)
    assert "Error in rule half" in copy.snakemake("half.txt", status=1)
    assert not (copy.path / "half.txt").exists()


def test_the_lint_has_nothing_to_say(tmp_path):
    Folder.new(tmp_path, scans={"scan": TOY}).run(
        "snakemake", "--lint", "--configfile=config/publication.yaml"
    )


@pytest.mark.slow
@pytest.mark.oldest
def test_the_workflow_serves_as_a_module_under_a_prefix(finished, tmp_path):
    host = Folder(tmp_path)
    shutil.copytree(finished[0].path / "results/flows", tmp_path / "frg/results/flows")
    (tmp_path / "Snakefile").write_text(
        f"module frg:\n    snakefile: {str(finished[0].path / 'Snakefile')!r}\n    config: config['frg']\n"
        "    prefix: 'frg'\n\nuse rule * from frg as frg_*\n"
    )
    host.configure("host.yaml", frg={"scans": {"inner": TOY | {"axes": {"t_prime": [0, -0.1]}}}}, mine=1)
    assert "1/2 points done" in host.snakemake("--configfile", "host.yaml")
    assert Folder(tmp_path / "frg").dataset("inner").label.values[0] == "AFM"
    assert not (tmp_path / "results").exists()
