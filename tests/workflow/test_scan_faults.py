"""Points that fail, and files that are not what they should be."""

import re
import subprocess

import pytest
import xarray as xr
from working_folder import FRAGILE, OWN_MODEL, TOY, Folder

import frgcore
from frgcore.scan.planning.plan import load_plan
from frgcore.scan.store import Store

# Before a command: flock fails with ENOLCK for it and its children, as on many Lustre and NFS mounts.
WITHOUT_LOCKS = """
import ctypes, errno, os, platform, struct, sys
flock = {"x86_64": 73, "aarch64": 32}[platform.machine()]
LOAD, IF_EQUAL, RETURN, FAIL, ALLOW = 0x20, 0x15, 0x06, 0x50000, 0x7FFF0000
steps = [(LOAD, 0, 0, 0), (IF_EQUAL, 0, 1, flock), (RETURN, 0, 0, FAIL | errno.ENOLCK), (RETURN, 0, 0, ALLOW)]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
NO_NEW_PRIVILEGES, SECCOMP, FILTER, prctl = 38, 22, 2, ctypes.CDLL(None).prctl
assert prctl(NO_NEW_PRIVILEGES, 1, 0, 0, 0) == 0
assert prctl(SECCOMP, FILTER, struct.pack("HP", len(steps), ctypes.addressof(code)), 0, 0) == 0
os.execv(sys.argv[1], sys.argv[1:])
"""


@pytest.mark.slow
def test_without_file_locks_failed_points_stop_no_other_and_are_named_drawn_as_gaps_and_retried(tmp_path):
    folder = Folder.with_model(tmp_path, FRAGILE, [1, 2, 3, 4])
    folder.host = [folder.programs / "python", "-c", WITHOUT_LOCKS]
    locking = "import fcntl\ntry: fcntl.flock(1, fcntl.LOCK_SH)\nexcept OSError as error: print(error)"
    assert "No locks available" in folder.run("python", "-c", locking)
    (tmp_path / "fate-1").write_text("raise")
    (tmp_path / "fate-3").write_text("kill")
    output = folder.run("snakemake", "--cores", "1", "--retries", "1", status=1)
    assert "scan: u = 1 failed" in output and "2/4 points done, 2 failed" in output
    finished = folder.stamps()
    assert len(finished) == 2 and folder.attempts() == [1, 1, 2, 3, 3, 4]

    report = folder.run("frgcore", "status", status=1)
    assert "4 flows, 2 done, 0 running, 2 failed, 0 to do" in report
    log = re.search(r"u = 1 failed: .*the disk is on fire\n  log: (.*)", report)[1]
    assert "the disk is on fire" in (tmp_path / log).read_text()
    assert "u = 3 failed: the flow was killed by SIGKILL" in report

    Folder.with_model(tmp_path, FRAGILE, [1, 2, 3, 5])
    folder.run("frgcore", "draw")
    partial = tmp_path / "results/scans/scan/partial"
    states = xr.load_dataset(partial / "phase_diagram.nc").state.values.tolist()
    assert states == ["failed", "computed", "failed", "missing"] and (partial / "phase_diagram.png").exists()

    Folder.with_model(tmp_path, FRAGILE, [3, 4])
    (tmp_path / "fate-3").unlink()
    folder.snakemake("results/scans/scan/phase_diagram.nc")
    assert finished.items() < folder.stamps().items() and not partial.exists()
    assert folder.attempts() == [1, 1, 2, 3, 3, 3, 4]


@pytest.mark.slow
def test_one_process_warns_of_each_flow_and_computes_only_what_the_targets_need(tmp_path, monkeypatch):
    short = TOY | {"model": TOY["model"] | {"interactions": [{"type": "exchange", "shell": 2, "J": 0.1}]}}
    scans = {"scan": short | {"axes": {"U": [2, 3]}}, "other": TOY | {"axes": {"U": [1, 2]}}}
    folder = Folder.new(tmp_path, scans=scans)
    monkeypatch.chdir(tmp_path)
    single = f"results/flows/{load_plan([], {}, Store()).scans['other'].entry((1,)).hash}/flow.h5"
    output = folder.snakemake("results/scans/scan/summary.txt", single)
    assert re.search(r"warning: .*bond_length.* \(flows: 2\)", output)
    assert len(folder.stamps()) == 3 and frgcore.load(single).point["model"]["U"] == 2


@pytest.mark.slow
def test_a_point_whose_log_cannot_be_opened_stops_no_other(tmp_path, monkeypatch):
    folder = Folder.new(tmp_path, scans={"scan": TOY | {"axes": {"U": [2, 3]}, "sheets": True}})
    monkeypatch.chdir(tmp_path)
    log = Store().folder(load_plan([], {}, Store()).scans["scan"].entry((0,)).hash).log
    log.mkdir(parents=True)
    output = folder.run("snakemake", "--cores", "1", status=1)
    assert f"U = 2 failed: [Errno 21] Is a directory: '{log}'" in output and len(folder.stamps()) == 1
    assert "1/2 points done, 1 failed" in output and len(output.splitlines()) < 10
    assert len(folder.stamps("scans/scan/sheets/*.png")) == 1


@pytest.mark.slow
def test_a_full_disk_is_reported_with_its_path(tmp_path):
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("a small disk needs a mount namespace")
    folder = Folder.new(tmp_path, scans={"scan": TOY | {"axes": {"U": [1, 2, 3, 4, 5, 6]}}})
    (tmp_path / "results").mkdir()
    small_disk = 'mount -t tmpfs -o size=200k none results && exec "$@"'
    folder.host = ["unshare", "--mount", "sh", "-c", small_disk, "-"]
    assert f"{tmp_path}/results: No space left on device" in folder.run("snakemake", "--cores", "1", status=1)


@pytest.mark.slow
@pytest.mark.oldest
def test_retries_raise_the_attempt_and_a_failed_scan_holds_up_no_other(tmp_path):
    """More jobs than cores, so that a job that waits for its retry sees checkpoints end."""
    scan = TOY | {"model": OWN_MODEL}
    scans = {"scan": scan | {"axes": {"u": [1, 2]}}, "other": scan | {"axes": {"u": [2, 3, 4]}}}
    folder = Folder.new(tmp_path, scans=scans)
    (tmp_path / OWN_MODEL["file"]).write_text(FRAGILE)
    (tmp_path / "fate-1").write_text("raise")
    flags = ("--retries", "2", "--set-resources", "flow:runtime=10*attempt", "--group-components", "short=1")
    folder.run("snakemake", "--cores", "1", *flags, "--default-resources", "extra=threads+41", status=1)
    assert folder.attempts() == [1, 1, 1, 2, 3, 4]
    assert list(folder.stamps("scans/*/phase_diagram.png")) == ["results/scans/other/phase_diagram.png"]
    log = next(tmp_path.glob(".snakemake/log/*")).read_text()
    assert set(re.findall(r"runtime=(\d+),", log)) == {"10", "20", "30"} and "extra=42" in log
