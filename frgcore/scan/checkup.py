"""`frgcore try-cluster`: what the site offers, and whether two nodes can share a flow."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from frgcore.cluster import trial
from frgcore.cluster.partition import Partition
from frgcore.cluster.survey import Bookkeeping, bookkeeping_of, survey_of, warn
from frgcore.errors import InputError
from frgcore.files import read_afresh
from frgcore.scan.store import Store, read_record
from frgcore.scan.wiring.internals import read_profile
from frgcore.shipped import WORKFLOW


def checkup(profile: Path, store: Store) -> Iterator[str]:
    """Lines for the user, as the findings come. Raises InputError with the setting to change."""
    site, _ = read_profile(profile)
    yield from _limits(survey_of(site).partition)
    passed = store.trial(trial.name_of_setup(site))
    log = passed.with_suffix(".log")
    log.unlink(missing_ok=True)
    # Through Snakemake and its executor, as the flows will go.
    command = [sys.executable, "-m", "snakemake", str(passed), "--force", "--rerun-incomplete", "--nolock"]
    command += [f"--snakefile={WORKFLOW / 'trial.smk'}", f"--profile={profile}"]
    if site.executor == "slurm" and (books := bookkeeping_of(site)):
        _warn_if_forgetful(books)
        command.append(f"--slurm-status-command={books.status_command(site)}")
    yield "Waiting for a job with two ranks …"
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        words = read_afresh(log).strip().removeprefix("frgcore: error: ")
        seen = f"  The nodes must see this folder and {sys.executable}."
        raise InputError(words or f"the trial job did not finish:\n{done.stderr.strip()}\n{seen}")
    attempt = trial.Attempt(**read_record(passed))
    yield f"`{attempt.launcher}` started one MPI job with {attempt.library}:"
    for rank, place in enumerate(attempt.places):
        yield f"  rank {rank} on {place}"
    yield "The profile works as it is."


def _limits(partition: Partition) -> Iterator[str]:
    if partition.nodes:
        nodes = ", ".join(f"{count} of {cores} cores and {mb} MB" for cores, mb, count in partition.nodes)
        time = f"{partition.max_minutes} minutes" if partition.max_minutes else "unlimited time"
        yield f"Partition {partition.name} has these nodes: {nodes}."
        yield f"A job may have {partition.max_nodes} of them, for {time}."


def _warn_if_forgetful(books: Bookkeeping) -> None:
    if not books.accounting and books.seconds_in_queue:
        when = "often" if books.forgets_soon else "if it is suspended for that long"
        warn(
            f"this site has no accounting, and SLURM forgets a job {books.seconds_in_queue} s after its end "
            f"(MinJobAge). Snakemake will miss that end {when}, and then waits for ever. Stop it, and give "
            "the same command again; nothing is lost."
        )
