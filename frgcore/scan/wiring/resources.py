"""The resources of the rules `flow` and `launcher`, as functions that Snakemake calls for each attempt."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from frgcore.cluster.request import Request
from frgcore.cluster.site import VARIES, Site
from frgcore.cluster.survey import bookkeeping_of

_SIZES = ("tasks", "cpus_per_task", "mem_mb", "mem_mb_per_cpu", "runtime")

# Options of sbatch that the SLURM executor refuses in slurm_extra → a spelling that it takes.
_SPELLINGS = {
    "--comment": "--commen=",
    "--error": "-e",
    "--gpus": "-G",
    "--cpus-per-task": "-c",
    "--ntasks": "-n",
}

# The request of a job, from its wildcards and its attempt.
RequestOf = Callable[[Any, int], Request]


def sizes(request_of: RequestOf) -> dict[str, Callable[..., Any]]:
    def size(name: str, wildcards: Any, attempt: int) -> int | None:
        return request_of(wildcards, attempt).resources()[name]

    def mpi(wildcards: Any, attempt: int) -> str:
        """With this resource, even an empty one, the SLURM executor leaves it to the job to call srun."""
        return "mpi" if request_of(wildcards, attempt).ranks > 1 else ""

    return {name: partial(size, name) for name in _SIZES} | {"mpi": mpi}


def sizes_of_flows(request_of: RequestOf, site: Site) -> dict[str, Any]:
    """What a user gives for the memory holds for every attempt, and the memory of a core follows it."""
    memory_mb = site.override("mem_mb")

    def overridden(wildcards: Any, attempt: int) -> Request:
        request = request_of(wildcards, attempt)
        return replace(request, memory_mb=memory_mb) if memory_mb else request

    found: dict[str, Any] = sizes(overridden) | {"attempt": lambda _wildcards, attempt: attempt}
    if site.overrides.get("mem_mb") == VARIES or site.override("mem_mb_per_cpu"):
        found["mem_mb_per_cpu"] = site.override("mem_mb_per_cpu")
    return found


def placement(site: Site, submitting: bool) -> dict[str, Any]:
    """Where the flows' jobs go, in the form that the SLURM executor takes. Expressions stay as they are."""
    found: dict[str, Any] = {key: value for key, value in site.resources.items() if value != VARIES}
    extra = _respelled(site.extra)
    extra += [f"--{key}={found.pop(key)}" for key in ("reservation", "exclude") if key in found]
    if found.get("nodes", "").isdigit():
        found["nodes"] = int(found["nodes"])
    elif "nodes" in found:  # a range
        extra.append(f"-N{found['nodes']}")
        found["nodes"] = None
    # The executor looks an account up in the accounting database, and fails on a site without one.
    if submitting and "slurm_account" in found and (books := bookkeeping_of(site)) and not books.accounting:
        extra.append(f"-A{found['slurm_account']}")
        found["slurm_account"] = None
    if site.resources.get("slurm_extra") != VARIES:
        found["slurm_extra"] = shlex.join(extra) or None
    return found


def _respelled(words: Sequence[str]) -> list[str]:
    spellings, found, rest = _SPELLINGS | {short: short for short in _SPELLINGS.values()}, [], iter(words)
    for word in rest:
        option, _, value = word.partition("=")
        found.append(spellings[option] + (value or next(rest, "")) if option in spellings else word)
    return found
