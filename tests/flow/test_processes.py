"""`frgcore flow` as real processes: ranks, threads, signals and the kernel cache."""

import json
import os
import pty
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from points import GRAPHENE, HUBBARD, RASHBA, grid, sample, tufrg

import frgcore

BIN = Path(sys.executable).parent
LONG = tufrg(HUBBARD, [8, 8], 5, 1.5, flow={"tolerance": 1e-11, "stop": 0.3})


def launcher(ranks):
    return [BIN / "mpiexec", "-n", str(ranks)] if ranks > 1 else []


def start(folder, point, ranks=1, options=(), **popen):
    (folder / "point.yaml").write_text(json.dumps(point))
    words = [*launcher(ranks), BIN / "frgcore", "flow", "point.yaml", "-o", "flow.h5", *options]
    return subprocess.Popen(words, cwd=folder, text=True, **{"stderr": subprocess.PIPE} | popen)


def finish(process):
    try:
        return process.communicate(timeout=120)[1], process.returncode
    finally:
        process.kill()


def script(folder, text, ranks=1, **popen):
    words = [*launcher(ranks), sys.executable, "-c", text]
    return subprocess.Popen(words, cwd=folder, text=True, stderr=subprocess.PIPE, **popen)


def assert_same(stored, point):
    loaded, serial = frgcore.load(stored), frgcore.run(point)
    assert abs(sample(loaded) - sample(serial)).max() < 1e-12
    for name in ("scale", "vertex_max", "P_max", "D_max"):
        np.testing.assert_allclose(loaded.history[name], serial.history[name], rtol=0, atol=1e-12)
    assert loaded.resolved_scale == serial.resolved_scale
    assert (loaded.q_checked, loaded.doubts) == (serial.q_checked, serial.doubts)
    assert loaded.scale_error == pytest.approx(serial.scale_error, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("ranks", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_ranks_give_the_serial_result(ranks, tmp_path):
    points = [  # three or four irreducible momenta each: fewer than five ranks
        grid(GRAPHENE, [3, 3], 3),
        grid(RASHBA, [3, 3], 3, basis="band"),
        grid(
            HUBBARD, [3, 3], 3, {"integrator": "euler", "start": 1, "step": 0.2, "steps": 2}, symmetry=False
        ),
        tufrg(RASHBA, [3, 3], 4, 1.0),
        tufrg(HUBBARD | {"supercell": [2, 2], "boundary": "open"}, [], 1, 1.0),
    ]
    if ranks == 2:  # ranks that share a core wait for each other slowly
        points.append(tufrg(GRAPHENE | {"U": 5.0}, [4, 4], "auto", 0.6, flow={"diverge_at": 20}))
        points.append(
            tufrg({"name": "chain", "U": 4.0, "supercell": [9]}, [4], "auto", 0, {"diverge_at": 20})
        )
    text = f"""
import frgcore, numpy
from unittest.mock import patch
import warnings
warnings.filterwarnings("ignore", "strong coupling")
for i, point in enumerate({points!r}):
    result = frgcore.run(point)
    # No row passes through rank 0, unless the others cannot see its disk.
    unseen = patch("frgcore.flow.shared_write.names_in", lambda folder: [])
    with unseen if i == 1 else patch("frgcore.parallel.World.to_first", None):
        result.save(f"{{i}}.h5")
    assert len(result.vertex.rows.local) <= -(-result.vertex.rows.total // {ranks})
    k = numpy.random.default_rng(0).integers(result.vertex.mesh.size, size=(3, 9))
    assert numpy.array_equal(result.vertex(*k), frgcore.load(f"{{i}}.h5").vertex(*k))
"""
    assert finish(script(tmp_path, text, ranks)) == ("", 0)
    for i, point in enumerate(points):
        assert_same(tmp_path / f"{i}.h5", point)


@pytest.mark.slow
def test_two_ranks_give_the_serial_verdict_on_long_bonds(tmp_path):
    point = {
        "model": {"name": "hubbard", "t_prime": -0.45, "U": 3.0, "mu": -1.8},
        "method": {"bond_budget": 13},
    }
    text = f"import frgcore\nfrgcore.run({point!r}).save('flow.h5')"
    assert finish(script(tmp_path, text, 2)) == ("", 0)
    spread, serial = frgcore.load(tmp_path / "flow.h5"), frgcore.run(point)
    assert spread.critical_scale == pytest.approx(serial.critical_scale, rel=1e-6)
    assert spread.trust.errors == pytest.approx(serial.trust.errors, abs=1e-6)
    assert frgcore.analyze(spread).pairings == pytest.approx(frgcore.analyze(serial).pairings, rel=1e-4)


@pytest.mark.slow
def test_an_error_on_one_rank_ends_all(tmp_path):
    text = f"""
import frgcore
from frgcore.parallel import world
from frgcore.solvers.tufrg.solver import TufrgSolver
def fail(*_, **__): raise MemoryError("no room for the loops")
if world().rank == 1: TufrgSolver.derivative = fail
frgcore.run({LONG!r})
"""
    errors, code = finish(script(tmp_path, text, 2))
    assert code != 0 and "frgcore: error: no room for the loops (rank 1 of 2)" in errors


def test_ranks_with_different_points_are_refused(tmp_path):
    text = f"import frgcore, os; p = {LONG!r}; p['model']['U'] += int(os.environ['PMI_RANK']); frgcore.run(p)"
    errors, code = finish(script(tmp_path, text, 2))
    assert code != 0 and errors.count("different points") == 1


@pytest.mark.parametrize(
    ("options", "environment"), [(["--ranks", "2"], {}), (["--ranks", "2"], {"SLURM_STEP_NUM_TASKS": "2"})]
)
def test_separate_copies_are_detected(options, environment, tmp_path):
    errors, code = finish(start(tmp_path, LONG, 1, options, env=os.environ | environment))
    assert code == 2 and "separate copies" in errors and "Traceback" not in errors
    assert not (tmp_path / "flow.h5").exists()


def test_threads_do_not_oversubscribe(tmp_path):
    text = """
import os, threadpoolctl
from frgcore.parallel import world
with world().threaded(64):
    assert world().threads == max(1, len(os.sched_getaffinity(0)) // 2)
    assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
"""
    assert finish(script(tmp_path, text, 2, env=os.environ | {"OMP_NUM_THREADS": "64"})) == ("", 0)


@pytest.mark.parametrize("point", [grid(GRAPHENE, [6, 6], 3), tufrg(RASHBA, [12, 12], 15, 1.5)])
def test_threads_give_the_serial_result(point, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    serial = frgcore.run(point)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with ThreadPoolExecutor(2) as callers:
        for result in callers.map(frgcore.run, [point, point]):
            assert abs(sample(result) - sample(serial)).max() < 1e-12


@pytest.mark.parametrize(
    ("number", "before", "after"),
    [
        pytest.param(signal.SIGTERM, 2, 1, marks=pytest.mark.slow),
        pytest.param(signal.SIGUSR1, 1, 2, marks=pytest.mark.slow),
        (signal.SIGKILL, 1, 1),
    ],
)
def test_a_killed_flow_resumes(number, before, after, tmp_path):
    process = start(tmp_path, LONG, before, ["--checkpoint-interval", "0"] * (number == signal.SIGKILL))
    next(line for line in process.stderr if line.startswith("step    5"))
    process.send_signal(number)
    finish(process)
    assert not (tmp_path / "flow.h5").exists()
    (tmp_path / ".flow.h5.0123abcd.partial").write_text("from a kill while writing")
    errors, code = finish(start(tmp_path, LONG, after))
    assert code == 0 and "resuming from the checkpoint" in errors and "step    2 " not in errors
    assert sorted(path.name for path in tmp_path.iterdir()) == ["flow.h5", "point.yaml"]
    assert_same(tmp_path / "flow.h5", LONG)


@pytest.mark.parametrize(
    ("line", "before", "after"), [("step    3", 1, 2), ("peaks:", 2, 1), ("coarse mesh", 1, 1)]
)
@pytest.mark.slow
def test_an_automatic_flow_resumes_on_other_ranks(line, before, after, tmp_path):
    model = {"name": "hubbard", "t_prime": -0.1, "U": 2.0, "mu": -0.6 if line == "coarse mesh" else -0.45}
    point = tufrg(model, "auto", "auto", 1.0, flow={"stop": 1e-9})
    process = start(tmp_path, point, before)
    next(each for each in process.stderr if each.startswith(line))
    process.send_signal(signal.SIGTERM)
    finish(process)
    assert not (tmp_path / "flow.h5").exists()
    errors, code = finish(start(tmp_path, point, after))
    assert code == 0 and "resuming from the checkpoint" in errors
    resumed, serial = frgcore.load(tmp_path / "flow.h5"), frgcore.run(point)
    assert resumed.critical_scale == pytest.approx(serial.critical_scale, rel=1e-6)
    assert resumed.scale_error == pytest.approx(serial.scale_error, rel=1e-4)
    assert np.array_equal(resumed.vertex.peaks.q, serial.vertex.peaks.q)
    assert abs(sample(resumed) - sample(serial)).max() < 1e-5


def test_a_full_disk_leaves_no_result(tmp_path):
    point = grid(HUBBARD, [8, 8])
    frgcore.run(point)  # so that no kernel has to be written

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    errors, code = finish(start(tmp_path, point, preexec_fn=limit))
    assert code == 2 and "cannot write flow.h5" in errors and "Traceback" not in errors
    assert [path.name for path in tmp_path.iterdir()] == ["point.yaml"]


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    process = start(tmp_path, tufrg(HUBBARD, [4, 4], 1, 1.0), stderr=theirs)
    assert finish(process)[1] == 0
    shown = os.read(ours, 10_000).decode()
    assert "100%|" in shown and shown.count("\n") == 1


def test_jobs_that_start_together_compile_once(tmp_path):
    text = """
import sys, numpy
from frgcore.solvers.arrays import _largest_single, largest
assert largest(numpy.array([1.0, -3.0])) == 3
print(sum(_largest_single.stats.cache_misses.values()), file=sys.stderr)
"""
    # No home to write to, as on some compute nodes.
    environment = {"XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": "", "TMPDIR": str(tmp_path)}
    jobs = [script(tmp_path, text, env=os.environ | environment) for _ in range(3)]
    assert sorted(finish(job) for job in jobs) == [("0\n", 0), ("0\n", 0), ("1\n", 0)]
