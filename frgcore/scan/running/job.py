"""One job of the rule `flow`: it gives the tasks of its batch to a worker, and keeps the account.

The worker is a process of its own, so that a point that crashes it stops no other.
"""

import json
import math
import os
import re
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import psutil

from frgcore.cluster import allocation, launcher
from frgcore.cluster.request import Shortage
from frgcore.errors import FlowError
from frgcore.files import read_afresh
from frgcore.scan import claim, lock
from frgcore.scan.batch import Account, JobFolder, Task
from frgcore.scan.running.worker import Order, Outcome
from frgcore.scan.status import ERROR, killed_by, note_in

_WATCH_SECONDS = 0.2
_LOCAL_STOP_SECONDS = 5  # how long an interrupted run waits for the checkpoint; the worker then ends alone

# The end of a job's time is kept free, for the last checkpoint and for Snakemake to wind up.
_RESERVE_SHARE, _LEAST_RESERVE_SECONDS = 0.05, 15
_CHECKPOINTS_PER_JOB = 4  # at least, so that a job gets somewhere even if its last step is cut short

# Schedulers end a job for its memory as they do for a scancel. One that held this share may have lacked it.
_SUSPECT_SHARE_OF_MEMORY = 0.5
_LACK_OF_MEMORY = re.compile("oom[-_]kill|Out Of Memory|memory limit|MemoryError|Unable to allocate")


class Job:
    """`ranks`, `memory_mb` and `minutes` are Snakemake's resources, which a user may have overridden."""

    def __init__(
        self, folder: JobFolder, launcher: str, ranks: int, cores: int, memory_mb: int, minutes: int
    ) -> None:
        self._folder, self._store, self._batch = folder, folder.store, folder.read_batch()
        self._launcher, self._ranks, self._threads = launcher, ranks, self._batch.request.threads
        self._memory_mb, self._checkpoint_seconds = memory_mb, self._batch.checkpoint_seconds
        began = allocation.take_note()
        self._is_local, self._deadline = began is None, math.inf
        if began is None:  # this machine may have fewer cores than the flow asks for
            self._ranks = min(ranks, cores)
            self._threads = min(self._threads, cores // self._ranks)
        else:
            seconds = 60 * minutes
            self._deadline = began + seconds - max(_RESERVE_SHARE * seconds, _LEAST_RESERVE_SECONDS)
            self._checkpoint_seconds = min(self._checkpoint_seconds, seconds / _CHECKPOINTS_PER_JOB)
        self._earlier = folder.accounts()
        self._account = Account(socket.gethostname())
        self._shortage: Shortage | None = None
        self._worker: subprocess.Popen | None = None
        self._stopped_at: float | None = None

    def run(self, attempt: int) -> None:
        """Fails if it should be tried again. The last attempt ends well, so that its other points count."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            signal.signal(number, lambda *_: self._stop())
        states, tasks, failed = self._account.states, self._tasks_in_order(), {}
        for task in tasks:
            if self._stopped_at or "paused" in states.values() or (states and time.time() > self._deadline):
                break
            states[task.hash] = "begun"
            self._write_account()
            outcome = self._carry_out(task)
            states[task.hash] = outcome.state
            if outcome.state == "failed":
                failed[task.hash] = outcome.cause
            print(task.hash, outcome.state, outcome.cause, flush=True)
        self._dismiss_worker()
        self._account.shortage = self._shortage
        self._write_account()

        if self._stopped_at:
            raise FlowError("the job was stopped; its flows go on from their checkpoints")
        is_last = attempt > self._batch.retries
        # If time ran out, further jobs follow anyway, and the failed points are tried again in those.
        goes_on = len(states) < len(tasks) or "paused" in states.values()
        if failed and not is_last and not goes_on:
            raise FlowError(f"{len(failed)} of {len(tasks)} points failed")
        self._folder.write_receipt(failed if is_last else {})

    def _tasks_in_order(self) -> list[Task]:
        """What an earlier attempt died of comes last, so that it cannot keep the others from their turn."""
        tried: dict[str, int] = {}
        for attempt, account in enumerate(self._earlier, 1):
            for hash_, state in account.states.items():
                if state == "begun":
                    claim.drop_if_of(self._store.folder(hash_), account.host)
                if state != "done":
                    tried[hash_] = attempt
        return sorted(self._batch.tasks, key=lambda task: tried.get(task.hash, 0))

    def _carry_out(self, task: Task) -> Outcome:
        seconds_left = self._deadline - time.time()
        order = Order(
            task, self._launcher, self._ranks, self._threads, self._checkpoint_seconds, seconds_left
        )
        outcome = self._ask_worker(order)
        if outcome.state == "failed":
            with suppress(OSError):
                words = outcome.cause + read_afresh(self._store.folder(task.hash).log)
                if _LACK_OF_MEMORY.search(words):  # srun tells of its step's end in the flow's log
                    self._shortage = "memory"
            self._shortage = self._shortage or outcome.shortage
        return outcome

    def _ask_worker(self, order: Order) -> Outcome:
        if self._worker is None:
            command = [sys.executable, "-m", "frgcore", "step", "flow", str(self._store.root)]
            command.append(f"--parent={os.getpid()}")
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._worker = subprocess.Popen(command, env=launcher.environment(1), bufsize=0, **pipes)  # type: ignore[call-overload]
        worker = self._worker
        assert worker.stdin and worker.stdout
        with suppress(BrokenPipeError):  # its death shows when its answer is awaited
            worker.stdin.write(json.dumps(asdict(order)).encode() + b"\n")
        while not select.select([worker.stdout], [], [], _WATCH_SECONDS)[0]:
            if self._is_local and not lock.goes_on(self._store, self._batch.run):
                self._stop()
            if self._is_local and self._stopped_at and time.time() > self._stopped_at + _LOCAL_STOP_SECONDS:
                self._worker = None
                return Outcome("begun")
        if answer := worker.stdout.readline():
            return Outcome(**json.loads(answer))
        self._worker, status = None, worker.wait()
        cause = killed_by(-status) if status < 0 else f"the flow ended with exit status {status}"
        if not self._stopped_at:
            note_in(self._log_of(order.task), ERROR + cause)
        return Outcome("failed", cause, "memory" if status == -signal.SIGKILL else None)

    def _log_of(self, task: Task) -> Path:
        """Of the flow, or once that is stored, of the analysis that is due."""
        from frgcore.config.analysis import Analysis

        folder = self._store.folder(task.hash)
        due = [each for each in map(Analysis.model_validate, task.analyses) if not folder.has_analysis(each)]
        return folder.analysis_log(due[0]) if due and folder.has_flow() else folder.log

    def _stop(self) -> None:
        """A flow answers with a checkpoint."""
        if self._stopped_at:
            return
        self._stopped_at = time.time()
        if time.time() > self._deadline:
            self._shortage = "time"
        elif _held_mb() > _SUSPECT_SHARE_OF_MEMORY * self._memory_mb:
            self._shortage = "memory"
        if self._worker:
            self._worker.terminate()
        self._account.shortage = self._shortage
        with suppress(OSError):  # now, as the job may not live to see the checkpoint
            self._write_account()

    def _dismiss_worker(self) -> None:
        if self._worker:
            self._worker.communicate()

    def _write_account(self) -> None:
        self._folder.write_account(len(self._earlier) + 1, self._account)


def _held_mb() -> float:
    held = 0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            held += process.memory_info().rss
    return held / 2**20
