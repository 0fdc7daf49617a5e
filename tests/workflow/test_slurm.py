"""Through a real SLURM: `.ci/with-slurm make test-slow` provides one."""

import os
import re
import subprocess

import numpy as np
import pytest
from working_folder import FRAGILE, TOY, Folder, slow_flow

import frgcore

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        "frgcore-slurm" not in os.environ.get("SLURM_CONF", ""), reason="needs .ci/with-slurm"
    ),
]


def submitted(folder):
    """The folder's jobs so far, oldest first."""
    lines = subprocess.run(["scontrol", "-o", "show", "jobs"], capture_output=True, text=True).stdout
    jobs = [dict(re.findall(r"(\w+)=(\S+)", line)) for line in lines.splitlines() if str(folder.path) in line]
    return sorted(jobs, key=lambda job: int(job["JobId"]))


def test_a_cancelled_two_rank_flow_resumes_and_ends_at_the_serial_result(tmp_path):
    point = {"model": TOY["model"], "method": TOY["method"], "flow": slow_flow(3000)}
    folder = Folder.new(tmp_path / "work", scans={"two": point | {"axes": {"U": [2]}, "ranks": 2}})
    with (tmp_path / "output").open("w") as output:
        process = folder.start("snakemake", "--profile", "slurm", output=output)
        try:
            log = folder.wait_for_log("step   20", process)
            folder.configure(scans="edited while the job waits")
            subprocess.run(["scancel", submitted(folder)[0]["JobId"]], check=True)
            process.wait(timeout=500)
        finally:
            process.kill()
    assert process.returncode == 0, (tmp_path / "output").read_text()

    text = log.read_text()
    assert "srun --mpi=pmi2 -n 2" in text
    assert 20 <= int(re.search(r"resuming from the checkpoint after step (\d+)", text)[1]) < 3000
    serial = frgcore.run(point | {"model": point["model"] | {"U": 2}})
    stored = frgcore.load(log.with_name("flow.h5"))
    np.testing.assert_allclose(stored.history.vertex_max, serial.history.vertex_max, rtol=1e-12)
    assert folder.dataset("two").state.values.tolist() == ["computed"]

    first, retry = submitted(folder)  # and none for the dataset or the figure
    assert (first["JobState"], first["NumTasks"], retry["NumTasks"]) == ("CANCELLED", "2", "2")
    assert retry["TimeLimit"] > first["TimeLimit"]
    assert int(retry["MinMemoryCPU"].rstrip("M")) > int(first["MinMemoryCPU"].rstrip("M"))


def test_short_flows_share_a_one_core_job_in_which_a_failure_stops_no_other(tmp_path):
    model = {"name": "python", "file": "fragile.py", "parameters": {"u": 1}}
    folder = Folder.new(
        tmp_path / "work", scans={"short": TOY | {"model": model, "axes": {"u": [1, 2, 3, 4]}}}
    )
    (folder.path / "fragile.py").write_text(FRAGILE)
    for u in (1, 4):
        (folder.path / f"fate-{u}").write_text("raise")

    output = folder.run("snakemake", "--profile", "slurm", "--retries", "1", status=1)
    assert "short: u = 1 failed" in output and "short: u = 4 failed" in output
    assert [job["NumCPUs"] for job in submitted(folder)] == ["1", "1"]
    assert sorted((folder.path / "attempts").read_text().split()) == ["1", "1", "2", "3", "4", "4"]
    finished = folder.stamps("flows/*/analysis-*.nc")
    assert len(folder.stamps()) == len(finished) == 2

    for u in (1, 4):
        (folder.path / f"fate-{u}").unlink()
    folder.run("snakemake", "--profile", "slurm")
    assert finished.items() < folder.stamps("flows/*/analysis-*.nc").items()
    assert folder.dataset("short").state.values.tolist() == ["computed"] * 4
