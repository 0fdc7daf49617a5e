"""What passes between the planner and a job: the batch that it is given, and its account of each attempt."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import count, takewhile
from pathlib import Path
from typing import Any, Literal

from frgcore.cluster.request import Request, Shortage
from frgcore.errors import InputError
from frgcore.files import atomic, names_in
from frgcore.scan.store import FORMAT_VERSION, Store, read_record, write_record

# What a job made of a point. It is `paused` at a checkpoint because the job's time was up, and `left` if its
# work is for another job: another process holds it, or its analysis would idle several nodes.
State = Literal["begun", "done", "failed", "paused", "left"]


@dataclass(frozen=True)
class Task:
    """Without a `point` the flow is only analysed, once no other process holds it."""

    hash: str
    analyses: list[dict[str, Any]]
    point: dict[str, Any] | None
    input_files: dict[str, str]  # name → digest, when the flow was planned


@dataclass(frozen=True)
class Batch:
    """All that a job needs, so that it reads no config."""

    run: str
    request: Request  # of its first attempt
    retries: int
    checkpoint_seconds: float
    tasks: list[Task]


@dataclass
class Account:
    """Of one attempt, kept up to date while it runs. One that is killed unwarned is taken to lack memory."""

    host: str
    states: dict[str, State] = field(default_factory=dict)  # by hash
    shortage: Shortage | None = "memory"


@dataclass(frozen=True)
class JobFolder:
    """results/jobs/<name>/. The receipt is the job's only output, so Snakemake never touches a flow."""

    path: Path

    @classmethod
    def of(cls, store: Store, name: str) -> "JobFolder":
        return cls(store.jobs / name)

    @property
    def store(self) -> Store:
        return Store(self.path.parents[1])

    @property
    def batch(self) -> Path:
        return self.path / "batch.json"

    @property
    def receipt(self) -> Path:
        return self.path / "receipt.json"

    @property
    def log(self) -> Path:
        return self.path / "job.log"

    def write_batch(self, batch: Batch) -> None:
        write_record(self.batch, asdict(batch))

    def read_batch(self) -> Batch:
        record = read_record(self.batch)
        record["request"] = Request(**record["request"])
        record["tasks"] = [Task(**task) for task in record["tasks"]]
        return Batch(**record)

    def write_receipt(self, given_up: dict[str, str]) -> None:
        """With the cause for each point that failed at the last attempt."""
        write_record(self.receipt, {"given_up": given_up})

    def given_up(self) -> dict[str, str]:
        return read_record(self.receipt)["given_up"]

    def write_account(self, attempt: int, account: Account) -> None:
        with atomic(self._account(attempt), durable=False) as partial:
            partial.write_text(json.dumps({"format_version": FORMAT_VERSION} | asdict(account)))

    def accounts(self) -> list[Account]:
        """Of the attempts that got as far as to start frgcore, in their order."""
        present = names_in(self.path)
        paths = takewhile(lambda path: path.name in present, map(self._account, count(1)))
        return list(map(_read_account, paths))

    def request_at(self, attempt: int, first: Request) -> Request:
        """With more of what each earlier attempt lacked. One without an account died as it started."""
        accounts = self.accounts()[: attempt - 1] if attempt > 1 else []
        for account in accounts + [Account("")] * (attempt - 1 - len(accounts)):
            first = first.raised(account.shortage)
        return first

    def _account(self, attempt: int) -> Path:
        return self.path / f"attempt-{attempt}.json"


def job_folders(store: Store) -> Iterator[JobFolder]:
    return (JobFolder(path.parent) for path in sorted(store.jobs.glob("*/batch.json")))


def _read_account(path: Path) -> Account:
    try:
        return Account(**read_record(path))
    except InputError:  # a node that crashed may leave it empty
        return Account("")
