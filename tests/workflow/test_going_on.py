"""Kills, and second calls during a run."""

import os
import pty
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
from two_nodes import wait_until
from working_folder import CRAWLING, TOY, Folder, slow_flow

from frgcore.cluster.owner import Owner
from frgcore.errors import InputError
from frgcore.scan import lock
from frgcore.scan.store import Store

DATASET = "results/scans/scan/phase_diagram.nc"


def crawling(path):
    folder = Folder.with_model(path, CRAWLING, [2], flow=slow_flow(1000))
    (path / "crawl").touch()
    return folder


@pytest.mark.slow
@pytest.mark.oldest
def test_a_second_call_changes_nothing_and_after_a_kill_the_same_command_goes_on(tmp_path):
    folder = crawling(tmp_path)
    with folder.running("--cores", "1", DATASET) as process:
        log = folder.wait_for_log("step    2", process)
        folder.configure("other.yaml", scans={"scan": TOY | {"resources": {"minutes": 77}}})
        records = folder.stamps("scans/**/*.json") | folder.stamps("jobs/*/batch.json")
        folder.run("snakemake", "--summary", "--configfile", "other.yaml")
        assert folder.stamps("scans/**/*.json") | folder.stamps("jobs/*/batch.json") == records
        assert "a run is under way" in folder.snakemake("--configfile", "other.yaml", status=2)
        assert "a run is under way" in folder.run("frgcore", "clean", "--delete", status=2)
        assert "1 running" in folder.run("frgcore", "status")
        assert folder.stamps("scans/**/*.json") | folder.stamps("jobs/*/batch.json") == records

        process.kill()  # Snakemake alone: its worker has to notice
        wait_until(lambda: "stopped by SIGTERM" in log.read_text(), "the worker's checkpoint")
    (tmp_path / "crawl").unlink()
    folder.run("snakemake", "--cores", "1", DATASET)
    assert "resuming from the checkpoint" in log.read_text()
    assert folder.dataset("scan").state.values.tolist() == ["computed"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_ends_the_run_at_a_checkpoint_and_frees_the_store(number, tmp_path):
    folder = crawling(tmp_path)
    with folder.running("--cores", "1", DATASET) as process:
        log = folder.wait_for_log("step    2", process)
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        assert process.wait(timeout=60) != 0
        wait_until(log.with_name("flow.h5.checkpoint").exists, "the checkpoint")
    assert not list((tmp_path / "results/runs").iterdir())
    assert "Traceback" not in (tmp_path / "output").read_text()


@pytest.mark.slow
def test_a_terminated_worker_resumes_at_the_retry_and_unlock_spares_a_live_run(tmp_path):
    folder = crawling(tmp_path)
    with folder.running("--cores", "1", "--retries", "1", DATASET) as process:
        log = folder.wait_for_log("step    2", process)
        for flag in ("--unlock", "--delete-all-output"):
            assert "a run is under way" in folder.run("snakemake", flag, status=2)
        psutil.Process(process.pid).children(recursive=True)[-1].terminate()
        (tmp_path / "crawl").unlink()
        folder.finish(process)
    assert "resuming from the checkpoint" in log.read_text()


def test_a_lock_is_cleared_only_if_its_owner_is_known_to_be_dead(tmp_path):
    store, parent = Store(tmp_path), Owner.of(os.getppid())

    def after(owner, trusting=False):
        owner.write(store.runs / "earlier" / lock.OWNER)
        with lock.locked(store, "new", trusting):
            return [path.name for path in store.runs.iterdir()]

    with pytest.raises(InputError, match="is under way"):
        after(parent, trusting=True)
    elsewhere = replace(parent, host="login2", slurm_job=None)
    with pytest.raises(InputError, match="on login2, which cannot be seen .* --unlock"):
        after(elsewhere)
    assert after(elsewhere, trusting=True) == ["new"]
    assert after(replace(parent, started=parent.started - 100)) == ["new"]  # its number was given out again


@pytest.mark.slow
def test_a_terminal_gets_one_bar_and_the_summary(tmp_path):
    folder = Folder.new(tmp_path, scans={"scan": TOY | {"axes": {"U": [2, 3, 4]}}})
    ours, theirs = pty.openpty()
    assert folder.start("snakemake", DATASET, output=theirs).wait(timeout=200) == 0
    bar, summary, *_ = os.read(ours, 100_000).decode().split("\n")
    assert "100%|" in bar and "0/3 points done" in bar and "3/3 points done" in bar
    assert summary.startswith("scan: 3 computed")


@pytest.mark.slow
def test_a_scan_killed_at_random_equals_an_undisturbed_one():
    script = Path(__file__).parents[2] / "benchmarks/kills.py"
    done = subprocess.run([sys.executable, script, "--kills=3"], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
