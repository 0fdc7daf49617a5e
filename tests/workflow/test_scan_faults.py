import os
import re
import signal
import subprocess

import psutil
import pytest
import xarray as xr
from working_folder import FRAGILE, TOY, Folder, jobs, slow_flow

import frgcore
from frgcore.errors import FlowError
from frgcore.scan import verdicts
from frgcore.scan.job import run_job
from frgcore.scan.plan import Plan
from frgcore.scan.run import Run, load_plan
from frgcore.scan.status import status_of
from frgcore.scan.store import Store

MODEL = {"name": "python", "file": "my model.py", "parameters": {"u": 1}}


def fragile_folder(path, values):
    folder = Folder.new(path, scans={"scan": TOY | {"model": MODEL, "axes": {"u": values}}})
    (path / "my model.py").write_text(FRAGILE)
    return folder


def test_failed_points_stop_no_other_and_are_named_drawn_as_gaps_and_retried(tmp_path):
    folder = fragile_folder(tmp_path, [1, 3, 4])
    (tmp_path / "fate-1").write_text("raise")
    (tmp_path / "fate-4").write_text("kill")
    assert "scan: u = 1 failed" in folder.run("snakemake", "--cores", "1", status=1)
    finished = folder.stamps()
    assert len(finished) == 1

    report = folder.run("frgcore", "status", status=1)
    assert "3 flows, 1 done, 0 running, 2 failed, 0 to do" in report
    log = re.search(r"u = 1 failed: .*the disk is on fire\n  log: (.*)", report)[1]
    assert "the disk is on fire" in (tmp_path / log).read_text()
    assert "u = 4 failed: the flow was killed by SIGKILL" in report

    fragile_folder(tmp_path, [1, 3, 4, 5])
    folder.run("frgcore", "draw")
    partial = tmp_path / "results/scans/scan/partial"
    states = xr.load_dataset(partial / "phase_diagram.nc").state.values.tolist()
    assert states == ["failed", "computed", "failed", "missing"] and (partial / "phase_diagram.png").exists()

    fragile_folder(tmp_path, [3, 4])
    (tmp_path / "fate-4").unlink()
    assert jobs(folder.snakemake("results/scans/scan/phase_diagram.nc"))["flow"] == 1
    assert finished.items() < folder.stamps().items() and not partial.exists()
    assert "2 done" in folder.run("frgcore", "status")


def test_a_terminated_job_resumes_at_its_retry(tmp_path):
    folder = Folder.new(tmp_path, scans={"scan": TOY | {"flow": slow_flow(1500)}})
    target = "results/scans/scan/phase_diagram.nc"
    process = folder.start("snakemake", target, "--cores", "1", "--retries", "1", output=subprocess.DEVNULL)
    try:
        log = folder.wait_for_log("step    2", process)
        job = psutil.Process(process.pid).children(recursive=True)[-1].parent()
        os.kill(job.pid, signal.SIGTERM)
        assert process.wait(timeout=300) == 0
    finally:
        process.kill()
    assert "resuming from the checkpoint" in log.read_text()
    assert folder.dataset("scan").state.values.tolist() == ["computed"]


@pytest.fixture
def planned(tmp_path, monkeypatch):
    fragile_folder(tmp_path, [3])
    monkeypatch.chdir(tmp_path)
    plan = Run(load_plan([], {}, Store()), dry=False).plan
    return plan.store.folder(next(iter(plan.requests))), plan.config.scans["scan"].analysis


def test_an_input_file_that_changes_while_its_job_waits_is_not_stored_under_the_old_hash(planned, tmp_path):
    (tmp_path / "my model.py").write_text(FRAGILE.replace('"U": u', '"U": -u'))
    with pytest.raises(FlowError, match="my model.py changed after this job was planned"):
        run_job(planned[0], "mpiexec", 1)
    assert not planned[0].flow.exists()


def test_the_summary_repeats_what_a_flow_warned_of(tmp_path):
    short = TOY | {"model": TOY["model"] | {"interactions": [{"type": "exchange", "shell": 2, "J": 0.1}]}}
    folder = Folder.new(tmp_path, scans={"scan": short})
    output = folder.snakemake("results/scans/scan/summary.txt")
    assert re.search(r"warning: .*bond_length.* \(flows: 1\)", output)


def test_a_job_that_vanished_counts_as_failed_and_so_does_a_damaged_flow(planned):
    folder, settings = planned
    assert status_of(folder, settings).state == "to do"
    folder.log.write_text("step 1\n")
    assert "killed without a message" in status_of(folder, settings).cause
    folder.flow.write_bytes(b"half a file")
    run_job(folder, "mpiexec", 1)
    status = status_of(folder, settings)
    assert status.state == "failed" and "flow.h5" in status.cause


def test_stored_flows_are_analysed_in_several_processes(tmp_path, monkeypatch):
    scan = {key: TOY[key] for key in ("model", "method", "flow")}
    plan = Plan({"scans": {"scan": scan | {"axes": {"U": [-3, 3]}}}}, [], Store(tmp_path))
    points = plan.scans["scan"]
    entries = list(points.entries(points.start))
    for entry in entries:
        frgcore.run(entry.point).save(plan.store.folder(entry.hash).flow)
    monkeypatch.setattr(verdicts, "ANALYSES_PER_PROCESS", 1)
    assert verdicts.Verdicts(points, plan.store).of(entries) == [None, None]
    found = verdicts.Verdicts(points, plan.store, workers=2).of(entries)
    assert [verdict["kind"] == "SDW" for verdict in found] == [False, True]
