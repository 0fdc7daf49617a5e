"""A run's progress, read from the accounts of its jobs: one bar on a terminal, plain lines elsewhere."""

import os
import sys
import threading
import time
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

from tqdm import tqdm

from frgcore.cluster import slurm
from frgcore.cluster.site import Site
from frgcore.scan.planning.backlog import Backlog

_LOCAL_LOOK_SECONDS, _CLUSTER_LOOK_SECONDS = 0.5, 5.0
_DEFAULT_SIZE = 80  # of a terminal that does not tell its own
_LINES, _LINE_SECONDS = 10, 600  # a line for each tenth of the points, or after so long if any ended
_FIRST_QUESTION_SECONDS, _LATEST_QUESTION_SECONDS = 10, 1800  # to SLURM, why jobs wait


class _Count(NamedTuple):
    total: int
    done: int
    failed: int
    share_of_work: float  # that is done, of this run's

    @property
    def ended(self) -> int:
        return self.done + self.failed


class Meter:
    """It only reads, in a thread of its own. Nothing that the run does depends on it."""

    def __init__(self, backlog: Backlog, site: Site) -> None:
        self._backlog, self._site = backlog, site
        self._began = self._shown_at = time.monotonic()
        self._shown: _Count | None = None
        self._question_at, self._reasons = _FIRST_QUESTION_SECONDS, set[str]()
        self._bar: tqdm | None = None
        if sys.stderr.isatty():
            columns, rows = (size or _DEFAULT_SIZE for size in os.get_terminal_size(sys.stderr.fileno()))
            self._bar = tqdm(
                total=1, bar_format="{percentage:3.0f}%|{bar}| {desc}", ncols=columns - 1, nrows=rows
            )
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def say(self, text: str) -> None:
        """Above the bar."""
        tqdm.write(text, file=sys.stderr)

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        self._thread.join(_CLUSTER_LOOK_SECONDS)
        self._show(self._count(), last=True)
        if self._bar is not None:
            self._bar.close()

    def _watch(self) -> None:
        seconds = _LOCAL_LOOK_SECONDS
        while not self._closed.wait(seconds):
            self._show(self._count())
            if self._site.executor != "local":
                seconds = _CLUSTER_LOOK_SECONDS
            if self._site.executor == "slurm" and time.monotonic() - self._began > self._question_at:
                self._question_at += min(self._question_at, _LATEST_QUESTION_SECONDS)
                self._tell_why_jobs_wait()

    def _tell_why_jobs_wait(self) -> None:
        """A limit of an account or a QOS may hold a job for ever, and the executor would not say so."""
        with suppress(slurm.Unreachable):
            for reason, jobs in slurm.reasons_for_waiting(self._site).items():
                if reason not in self._reasons:
                    self._reasons.add(reason)
                    self.say(f"frgcore: SLURM holds back {jobs} of the jobs, for this reason: {reason}")

    def _count(self) -> _Count:
        backlog = self._backlog
        still_open, needs, failed = set(backlog.open), dict(backlog.needs), set(backlog.failed)
        for job in list(backlog.jobs.values()):
            with suppress(OSError):
                states = {
                    h: state for account in job.folder.accounts() for h, state in account.states.items()
                }
                still_open -= {hash_ for hash_, state in states.items() if state in ("done", "failed")}
                failed |= {hash_ for hash_, state in states.items() if state == "failed"}
        work = sum(need.weight for need in needs.values())
        work_done = sum(need.weight for hash_, need in needs.items() if hash_ not in still_open)
        done = len(needs) - len(still_open) - len(failed)
        return _Count(len(needs), done, len(failed), work_done / work if work else 0.0)

    def _show(self, count: _Count, last: bool = False) -> None:
        if self._bar is not None:
            self._bar.n, self._bar.total = count.ended, count.total
            self._bar.set_description_str(self._text(count))
        elif self._is_line_due(count, last):
            self._shown, self._shown_at = count, time.monotonic()
            print(self._text(count), file=sys.stderr, flush=True)

    def _is_line_due(self, count: _Count, last: bool) -> bool:
        if self._shown is None:
            return True
        if count[:3] == self._shown[:3]:
            return False
        is_old = time.monotonic() - self._shown_at > _LINE_SECONDS
        return last or is_old or count.ended - self._shown.ended >= count.total / _LINES

    def _text(self, count: _Count) -> str:
        elapsed, share = time.monotonic() - self._began, count.share_of_work
        parts = [f"{count.done}/{count.total} points done"]
        if count.failed:
            parts.append(f"{count.failed} failed")
        parts.append(f"{_clock(elapsed)} so far")
        if count.ended < count.total and share > 0:
            parts.append(f"about {_clock(elapsed * (1 - share) / share)} left")
        return ", ".join(parts)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
