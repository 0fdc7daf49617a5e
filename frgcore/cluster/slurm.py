"""Questions to SLURM. Snakemake's executor submits, watches and cancels the jobs; nothing here does."""

import os
import re
import shlex
import subprocess
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from frgcore.cluster.request import Request
from frgcore.cluster.site import Site
from frgcore.errors import FrgError, InputError

_PATIENCE_SECONDS = 120

# Of SLURM's variables, only these describe the site. The rest belong to an allocation that we may be in.
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS")

_SIZE_OPTIONS = {"tasks": "--ntasks", "cpus_per_task": "--cpus-per-task", "runtime": "--time"}
_USUAL_REASONS = ("None", "Priority", "Resources")  # for which a job waits

# Words of a refusal that no waiting will change → the setting that is wrong.
_MISTAKES = (
    (r"invalid account", "slurm_account"),
    (r"invalid partition|no partition specified", "slurm_partition"),
    (r"invalid qos", "qos"),
    (r"reservation is invalid", "slurm-reservation"),
    (r"invalid feature", "constraint"),
    (r"invalid generic resource", "gres"),
    (r"(unrecognized|invalid) option", "slurm_extra"),
)


class Unreachable(FrgError):
    """SLURM did not answer."""


class Refusal(InputError):
    """SLURM will run no job with these settings. The message has its words, and the setting to change."""


def show(site: Site, what: str) -> str:
    """scontrol's text on the `config`, or with a line for each `partition` or `node`."""
    return _ask("scontrol", *_of_cluster(site), "--all", "--oneliner", "show", what)


def objection(site: Site, request: Request) -> str:
    """SLURM's words if it would not take such a job now, and else nothing. No job is submitted.

    Most objections pass, or are wrong: nodes are drained, a queue is full, the controller is busy.
    Those that are surely a mistake in the profile raise a Refusal.
    """
    resources = request.resources()
    options = [f"{option}={resources[key]}" for key, option in _SIZE_OPTIONS.items()]
    if resources["mem_mb_per_cpu"]:
        options.append(f"--mem-per-cpu={resources['mem_mb_per_cpu']}")
    elif resources["mem_mb"]:
        options.append(f"--mem={resources['mem_mb']}")
    command = ["sbatch", *options, *site.sbatch_options()]
    done = _call([*command, "--test-only", "--wrap=true"])
    if not done.returncode:
        return ""
    words = f"`{shlex.join(command)}`: {_words(done)}"
    for pattern, setting in _MISTAKES:
        if re.search(pattern, _words(done), re.IGNORECASE):
            raise Refusal(f"SLURM refuses {words}\n  Change {setting} in the profile.")
    return words


def live_jobs(user: int) -> frozenset[str]:
    return frozenset(_ask("squeue", "--noheader", "--all", f"--user={user}", "--format=%i").split())


def reasons_for_waiting(site: Site) -> Counter[str]:
    """Of the pending jobs that were submitted from this folder, unless they merely wait their turn."""
    ours = (f"--user={os.getuid()}", "--states=PENDING")
    text = _ask("squeue", *_of_cluster(site), "--noheader", "--all", *ours, "--format=%r|%Z")
    rows = (line.partition("|") for line in text.splitlines())
    here = str(Path.cwd())
    return Counter(reason for reason, _, folder in rows if folder == here and reason not in _USUAL_REASONS)


def _of_cluster(site: Site) -> list[str]:
    return [f"--clusters={site.resources['clusters']}"] if "clusters" in site.resources else []


def _ask(*command: str) -> str:
    done = _call(command)
    if done.returncode:
        raise Unreachable(f"`{shlex.join(command)}` failed: {_words(done)}")
    return done.stdout


def _call(command: Sequence[str]) -> subprocess.CompletedProcess:
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in _SITE_VARIABLES or not name.startswith(("SLURM_", "PMI", "SRUN_", "SQUEUE_"))
    }
    try:
        return subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE_SECONDS,
        )
    except FileNotFoundError:
        raise Unreachable(f"there is no {command[0]} here; start on a login node of the cluster") from None
    except subprocess.TimeoutExpired:
        raise Unreachable(f"{command[0]} gave no answer in {_PATIENCE_SECONDS} s") from None


def _words(done: subprocess.CompletedProcess) -> str:
    return "; ".join(line.strip() for line in done.stderr.splitlines() if line.strip())
