"""From the backlog to jobs and back, without Snakemake: the test plays its part, in one process."""

import math
import os
import random
from dataclasses import replace
from pathlib import Path

import h5py
import pytest
from working_folder import FRAGILE, TOY, Folder, slow_flow

import frgcore
from frgcore.cluster.owner import Owner
from frgcore.cluster.request import Request
from frgcore.cluster.site import Site
from frgcore.errors import InputError
from frgcore.flow import storage
from frgcore.scan import claim
from frgcore.scan.batch import Account, JobFolder
from frgcore.scan.planning import backlog as backlog_module
from frgcore.scan.planning.backlog import Backlog
from frgcore.scan.planning.packing import joint_request, pack
from frgcore.scan.planning.plan import load_plan
from frgcore.scan.running.worker import Order, Work
from frgcore.scan.status import status_of
from frgcore.scan.store import Store, read_record, write_record


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Folder.with_model(tmp_path, FRAGILE, [3])


def new_backlog(run="a"):
    return Backlog(load_plan([], {}, Store()), run, writing=True)


def work(job, seconds=math.inf):
    """The outcome of its one task."""
    (task,) = job.folder.read_batch().tasks
    outcome = Work(Order(task, "mpiexec", 1, 1, 300, seconds), Store().folder(task.hash)).run()
    job.folder.write_receipt({})
    job.folder.write_account(1, Account("here", {task.hash: outcome.state}, outcome.shortage))
    return outcome


def folder_of(job):
    return Store().folder(job.needs[0].entry.hash)


def status(job):
    return status_of(folder_of(job), job.needs[0].points.scan.analysis)


def finish(backlog, seconds=math.inf):
    """The jobs that it took, one after the other."""
    jobs = []
    while found := backlog.jobs_of_scan("scan"):
        jobs += found
        assert work(jobs[-1], seconds).state != "failed"
        backlog.settle(jobs[-1])
    assert backlog.is_complete("scan")
    return jobs


def test_an_input_file_that_changes_while_its_job_waits_is_not_stored_under_the_old_hash():
    (job,) = new_backlog().jobs_of_scan("scan")
    Path("my model.py").write_text(FRAGILE.replace('"U": u', '"U": -u'))
    assert work(job).state == "failed" and not folder_of(job).flow.exists()
    assert "my model.py changed after this job was planned" in status(job).cause


def test_a_point_that_was_killed_counts_as_failed_and_next_has_a_job_to_itself(tmp_path):
    Folder.with_model(tmp_path, FRAGILE, [1, 2, 3])
    (job,) = new_backlog().jobs_of_scan("scan")
    assert status(job).state == "to do"
    folder_of(job).path.mkdir(parents=True)
    folder_of(job).log.write_text("step 1\n")
    assert "killed without a message" in status(job).cause
    alone, others = new_backlog("b").jobs_of_scan("scan")
    assert folder_of(alone) == folder_of(job) and (len(alone.needs), len(others.needs)) == (1, 2)


def test_a_vertex_that_fails_its_checksum_is_set_aside_and_computed_again(monkeypatch):
    folder = folder_of(finish(new_backlog())[0])
    with h5py.File(folder.flow, "r+") as file:
        file["vertex/values"][0] *= 1.5
    monkeypatch.setattr(storage, "_MAP_ABOVE", 0)  # as if it were too large to hold in memory
    with pytest.raises(InputError, match="checksums"):
        frgcore.load(folder.flow)
    next(folder.path.glob("analysis-*.nc")).unlink()
    analysis, flow = finish(new_backlog("b"))
    assert folder.flow.with_suffix(".h5.damaged").exists()
    assert frgcore.load(folder.flow).diverged and status(flow).state == "done"


def test_a_flow_whose_time_is_always_up_goes_on_step_by_step_with_twice_the_time(tmp_path):
    Folder.with_model(tmp_path, FRAGILE, [3], flow=slow_flow(4), resources={"minutes": 2})
    jobs = finish(new_backlog(), seconds=0)
    assert [job.request.minutes for job in jobs[:3]] == [2, 4, 8]
    assert len({job.request.memory_mb for job in jobs}) == 1
    stored = frgcore.load(folder_of(jobs[0]).flow)
    whole = frgcore.run(stored.point | {"model": {"name": "hubbard", "U": 3}})
    assert stored.history.vertex_max.values.tolist() == pytest.approx(whole.history.vertex_max, rel=1e-12)


def test_an_automatic_flow_that_is_paused_at_every_chance_ends_where_a_whole_one_does(tmp_path):
    point = {
        "model": {"name": "hubbard", "U": 4},
        "method": {"name": "tufrg", "mesh": "auto", "bond_length": 1.01},
    }
    Folder.new(tmp_path, scans={"scan": point})
    jobs = finish(new_backlog(), seconds=0.1)
    stored = frgcore.load(folder_of(jobs[0]).flow)
    assert stored.critical_scale == pytest.approx(frgcore.run(point).critical_scale, rel=1e-3)


def test_a_pause_that_gets_no_further_is_a_failure(monkeypatch, tmp_path):
    Folder.with_model(tmp_path, FRAGILE, [3], flow=slow_flow(4))
    monkeypatch.setattr(storage, "checkpoint_stage", lambda _: "the same")
    (job,) = new_backlog().jobs_of_scan("scan")
    assert [work(job, seconds=0).state for _ in range(2)] == ["paused", "failed"]
    assert "it got no further" in status(job).cause
    assert job.folder.request_at(2, job.request).minutes == 2 * job.request.minutes


def test_a_point_that_another_process_holds_is_left_to_it_and_then_waited_for():
    backlog = new_backlog()
    (job,) = backlog.jobs_of_scan("scan")
    Owner.of(os.getppid()).write(folder_of(job).claim)
    assert work(job).state == "left" and not folder_of(job).log.exists()
    backlog.settle(job)
    (waiting,) = backlog.jobs_of_scan("scan")
    assert waiting.folder.read_batch().tasks[0].point is None and work(waiting, seconds=0).state == "left"
    folder_of(job).claim.unlink()
    backlog.settle(waiting)
    assert len(finish(backlog)) == 1


def test_a_claim_from_an_unseen_host_holds_while_it_is_touched():
    folder = Store().folder("0" * 20)
    replace(Owner.of(os.getpid()), host="far", slurm_job=None).write(folder.claim)
    with claim.held(folder) as ours:
        assert not ours
    os.utime(folder.claim, (0, 0))
    with claim.held(folder) as ours:
        assert ours and Owner.read(folder.claim).pid == os.getpid()
    assert not folder.claim.exists()


def test_jobs_that_end_well_without_a_trace_do_not_follow_each_other_for_ever():
    backlog, jobs = new_backlog(), 0
    while found := backlog.jobs_of_scan("scan"):
        found[0].folder.write_receipt({})
        backlog.settle(found[0])
        jobs += 1
    assert jobs == 4 and backlog.failed and not backlog.is_complete("scan")


def test_only_so_many_jobs_are_planned_at_once_and_a_failed_point_frees_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog_module, "_MOST_JOBS", 2)
    Folder.new(tmp_path, scans={"scan": TOY | {"axes": {"U": [1, 2, 3]}, "ranks": 2}})
    backlog = new_backlog()
    first, second = backlog.jobs_of_scan("scan")
    first.folder.write_receipt({first.needs[0].entry.hash: "it failed"})
    backlog.settle(first)
    assert [job.name for job in backlog.jobs_of_scan("scan")] == [second.name, "a-3"]


def test_each_attempt_gets_more_of_what_the_one_before_lacked(tmp_path):
    folder, first = JobFolder(tmp_path), Request(1, 1, memory_mb=100, minutes=10, max_memory_mb=300)
    for attempt, shortage in enumerate([None, "time", "memory"], 1):
        folder.write_account(attempt, Account("node", shortage=shortage))
    found = [folder.request_at(attempt, first) for attempt in range(1, 6)]
    assert [(each.memory_mb, each.minutes) for each in found] == [
        *((100, 10), (100, 10), (100, 20), (200, 20)),
        (300, 20),  # after an attempt that left no account
    ]


@pytest.mark.parametrize("seed", range(20))
def test_batches_hold_each_flow_once_and_keep_to_the_limits(seed):
    chance = random.Random(seed)
    limit, most = chance.choice([None, 10, 60]), chance.choice([None, 1, 7])
    site = Site(chance.choice(["local", "slurm"]), chance.choice([1, 2, 64]), most)
    seconds = [chance.uniform(1, 59) for _ in range(chance.randint(1, 500))]
    requests = [Request(1, 1, 900, 6, each, max_minutes=limit) for each in seconds]
    batches = pack(requests, site, sum(seconds))
    assert sorted(index for batch in batches for index in batch) == list(range(len(requests)))
    assert all(0 < len(batch) <= (most or math.inf) for batch in batches)
    assert site.executor != "local" or len(batches) >= min(site.places, len(requests))
    for job in (joint_request([requests[index] for index in batch]) for batch in batches):
        assert job.core_seconds < 60 * job.minutes <= 60 * (limit or math.inf)


def test_a_scan_learns_from_the_time_of_its_finished_flows(tmp_path, monkeypatch):
    """Within a run for the points that have no job yet, and in the next run's plan."""
    Folder(tmp_path).configure(scans={"scan": TOY | {"axes": {"mu": [-0.1 * n for n in range(1, 8)]}}})
    monkeypatch.setattr(backlog_module, "_MOST_JOBS", 5)
    monkeypatch.setattr(backlog_module, "_JOBS_PER_PLACE", 0)
    monkeypatch.setattr(Request, "short", False)
    backlog = new_backlog()
    jobs = backlog.jobs_of_scan("scan")
    estimate = jobs[0].request.core_seconds
    for job, pace in zip(jobs, [900, 30, 40, 50, 20], strict=True):  # the first had to compile
        work(job)
        assert read_record(folder_of(job).timing)["core_seconds"] > 0
        write_record(folder_of(job).timing, {"core_seconds": pace * estimate})
        backlog.settle(job)
    plan = load_plan([], {}, Store())
    plan.check()
    for requests in ([job.request for job in backlog.jobs_of_scan("scan")], plan.requests.values()):
        assert [each.core_seconds for each in requests] == pytest.approx([40 * estimate] * 2)
