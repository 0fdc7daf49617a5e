"""The machine that runs the flows, as Snakemake's flags or a profile describe it."""

import argparse
import ast
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import ceil
from typing import Any, Literal

from frgcore.errors import InputError

# The resources that say where a job goes → their options of sbatch, the long one first.
_PLACEMENT = {
    "slurm_account": ("--account", "-A"),
    "slurm_partition": ("--partition", "-p"),
    "qos": ("--qos", "-q"),
    "constraint": ("--constraint", "-C"),
    "gres": ("--gres",),
    "nodes": ("--nodes", "-N"),
    "clusters": ("--clusters", "-M"),
    "reservation": ("--reservation",),
    "exclude": ("--exclude", "-x"),
}
_SIZE = {"runtime": ("--time", "-t"), "mem_mb": ("--mem",), "mem_mb_per_cpu": ("--mem-per-cpu",)}
_OF_THE_EXECUTOR = (("--job-name", "-J"), ("--output", "-o"), ("--export",))  # it finds its jobs by these
_OTHER_NAMES = {"cluster": "clusters", "slurm_cluster": "clusters"}

_JOB_VARIABLES = ("wildcards", "input", "attempt", "threads")  # of an expression in a resource
_MB_PER_UNIT = {"K": 2**-10, "": 1, "M": 1, "G": 2**10, "T": 2**20}

Executor = Literal["local", "slurm", "other"]

# The value of a resource that is an expression, and so known only for each job.
VARIES = "<varies>"


@dataclass(frozen=True)
class Site:
    executor: Executor = "local"
    places: int = 1  # for jobs at once: this machine's cores, or those in the queue
    flows_per_job: int | None = None
    retries: int = 0
    resources: Mapping[str, str] = field(default_factory=dict)  # of the flows' jobs, as the user wrote them
    # What is given for every flow, in place of the estimates; see `Site.with_resources`.
    overrides: Mapping[str, str] = field(default_factory=dict)
    extra: tuple[str, ...] = ()  # further options of sbatch

    @classmethod
    def with_resources(
        cls, defaults: Mapping[str, Any], of_flows: Mapping[str, Any], **others: Any
    ) -> "Site":
        """From --default-resources, and from --set-resources for the rule `flow`.

        The SLURM executor refuses options in slurm_extra that have a resource, so those become one here.
        """
        given = {
            _OTHER_NAMES.get(key, key): _as_text(value) for key, value in {**defaults, **of_flows}.items()
        }
        named, extra = _split_options(_words(given, "slurm_extra"))
        resources = {key: given[key] for key in (*_PLACEMENT, "launcher", "slurm_extra") if given.get(key)}
        if partition := os.environ.get("SBATCH_PARTITION"):  # the executor would name the default one
            resources.setdefault("slurm_partition", partition)
        resources |= {key: named[key] for key in _PLACEMENT if key in named}
        overrides = {key: _in_units(key, named[key]) for key in _SIZE if key in named}
        overrides |= {key: given[key] for key in (*_SIZE, "tasks") if key in of_flows}
        _words(resources, "launcher")
        return cls(resources=resources, overrides=overrides, extra=tuple(extra), **others)

    @property
    def launcher(self) -> str:
        return self.resources.get("launcher", "mpiexec")

    @property
    def varying(self) -> list[str]:
        """The resources that keep it open where a job goes."""
        return [key for key, value in self.resources.items() if value == VARIES and key != "launcher"]

    def override(self, key: str) -> int | None:
        """None also for an expression."""
        return int(self.overrides[key]) if self.overrides.get(key, "").isdigit() else None

    def sbatch_options(self) -> list[str]:
        given = (key for key in _PLACEMENT if key in self.resources)
        return [*(f"{_PLACEMENT[key][0]}={self.resources[key]}" for key in given), *self.extra]


def minutes_of(time: str) -> int | None:
    """Of any of SLURM's ways to write a time, rounded up; None for UNLIMITED and the like."""
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", time):
        return None
    days, _, clock = time.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if not days and len(parts) < 3:  # minutes, or minutes:seconds
        parts.insert(0, 0)
    hours, minutes, seconds = [*parts, 0, 0][:3]
    return (int(days or 0) * 24 + hours) * 60 + minutes + ceil(seconds / 60)


def _split_options(words: list[str]) -> tuple[dict[str, str], list[str]]:
    """The options that are resources, by the resource's name, and the others."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    for key, options in (_PLACEMENT | _SIZE).items():
        parser.add_argument(*options, dest=key)
    for options in _OF_THE_EXECUTOR:
        parser.add_argument(*options, action="append", dest="dropped")
    parser.add_argument("--quiet", "-Q", "--parsable", action="store_true")  # it must see the job's number
    try:
        named, others = parser.parse_known_args(words)
    except argparse.ArgumentError as error:
        raise InputError(f"slurm_extra in the profile: {error}; write it as you would for sbatch") from None
    return {key: value for key, value in vars(named).items() if isinstance(value, str)}, others


def _in_units(key: str, value: str) -> str:
    """In minutes or MB."""
    if key == "runtime" and (minutes := minutes_of(value)):
        return str(minutes)
    if key != "runtime" and (found := re.fullmatch(r"(\d+)([KMGT]?)B?", value.upper())):
        return str(ceil(int(found[1]) * _MB_PER_UNIT[found[2]]))
    option = _SIZE[key][0]
    raise InputError(
        f"slurm_extra in the profile: cannot read {option}={value}; give {option} a plain number"
    )


def _words(resources: Mapping[str, str], key: str) -> list[str]:
    try:
        return [] if resources.get(key) == VARIES else shlex.split(resources.get(key, ""))
    except ValueError as error:
        raise InputError(f"{key} in the profile: {error}; write it as you would in a shell") from None


def _as_text(value: Any) -> str:
    """Snakemake evaluates a resource as Python, and takes it for text if that fails for unknown names."""
    text = "" if value is None else str(value).replace("\N{NO-BREAK SPACE}", " ").strip()
    if re.fullmatch(r"\d+-\d+", text):  # a range of nodes, and no difference
        return text
    try:
        tree = ast.parse(text, mode="eval")
    except SyntaxError:
        return text
    if isinstance(tree.body, ast.Constant):
        return "" if tree.body.value is None else str(tree.body.value)
    nodes = list(ast.walk(tree))
    names = [node.id for node in nodes if isinstance(node, ast.Name)]
    calls = any(isinstance(node, ast.Call) for node in nodes)
    return VARIES if calls or not names or set(names) & set(_JOB_VARIABLES) else text
