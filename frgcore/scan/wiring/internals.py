"""All that frgcore takes from Snakemake beyond the language of its rules. No method is replaced.

A Snakefile is not told how it was called, and cannot give defaults for flags. So settings are read here, and
a few are set. tests/workflow/test_internals.py checks each against the installed version.
"""

import logging
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, Literal

from snakemake.exceptions import IncompleteCheckpointException
from snakemake.logging import logger
from snakemake.utils import available_cpu_count

from frgcore.cluster.site import VARIES, Executor, Site
from frgcore.errors import InputError

Purpose = Literal["run", "dry run", "look"]  # the last for --report, --dag, --summary and the like

_SETTINGS_OF_SLURM = ("qos", "reservation", "partition_config")  # the executor's flags, after --slurm-


class Snakemake:
    """Around the Snakefile's `workflow`. Made while that is read; `site` and `purpose` are known later."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._checkpoints = workflow, workflow.globals["checkpoints"]
        self.is_main_process: bool = workflow.is_main_process
        self.is_cluster_job: bool = workflow.remote_exec
        self.is_module = not workflow.modifier.is_main_snakefile()
        self.results = Path(workflow.modifier.path_modifier.replace_prefix("results/"))

    def given_config(self) -> tuple[list[Path], dict[str, Any]]:
        """The files of --configfile, and the keys of --config."""
        given = self._workflow.config_settings
        return [Path(name) for name in given.configfiles], dict(given.config)

    def deploys_software(self) -> bool:
        """Whether our rules run in a conda environment or a container."""
        workflow = self._workflow
        methods = {method.name for method in workflow.deployment_settings.deployment_method}
        image = getattr(workflow.modifier, "global_container_img", None)
        image = image or getattr(workflow, "global_container_img", None)  # its place before 9.18
        return "CONDA" in methods or ("APPTAINER" in methods and bool(image))

    def purpose(self) -> Purpose:
        if self._workflow.execution_settings is None:
            return "look"
        return "dry run" if self.is_dry() else "run"

    def is_dry(self) -> bool:
        return self._workflow.output_settings.dryrun

    def site(self) -> Site:
        workflow, limits = self._workflow, self._workflow.resource_settings
        executor, groups = self._executor(), workflow.group_settings
        return _site(
            limits.default_resources,
            limits.overwrite_resources,
            {key: getattr(workflow.executor_settings, key, None) for key in _SETTINGS_OF_SLURM},
            executor=executor,
            retries=workflow.execution_settings and workflow.execution_settings.retries or 0,
            places=(limits.nodes if executor != "local" else None) or limits.cores or 1,
            flows_per_job=int(groups.group_components.get("short", 0)) or None if groups else None,
        )

    def is_quiet(self) -> bool:
        return any(part.name in ("ALL", "PROGRESS") for part in self._workflow.output_settings.quiet or ())

    def wants_details(self) -> bool:
        output = self._workflow.output_settings
        return bool(output.verbose or output.dryrun or output.printshellcmds or output.debug_dag)

    def has_ended(self, job: str) -> bool:
        try:
            self._checkpoints.flow.get(job=job)
        except IncompleteCheckpointException:
            return False
        return True

    def filter_screen(self, is_shown: Callable[[logging.LogRecord], bool]) -> None:
        """Snakemake's log file keeps everything."""
        for handler in logger.handlers:
            if handler.name == "DefaultStreamHandler":
                handler.addFilter(is_shown)

    def default_to_all_cores(self) -> None:
        """Not by a default profile, as that would override the one for the cluster."""
        limits = self._workflow.resource_settings
        if limits.cores is None and limits.nodes is None:
            limits.cores = available_cpu_count()
            self._workflow.register_resource("_cores", limits.cores)

    def go_on_after_kills_and_failures(self) -> None:
        """As --rerun-incomplete, --keep-going and --unlock would. frgcore's own lock knows who lives."""
        workflow = self._workflow
        workflow.dag_settings.force_incomplete = True
        if self.purpose() == "run":
            workflow.execution_settings.keep_going = True
            workflow.persistence.cleanup_locks()
            Path(workflow.persistence.path, "locks").mkdir(exist_ok=True)  # which that removes

    def keep_outputs_of_failed_jobs(self) -> None:
        """As --keep-incomplete would."""
        self._workflow.execution_settings.keep_incomplete = True

    def set_status_command(self, command: str) -> None:
        """As --slurm-status-command would."""
        self._workflow.executor_settings.status_command = command

    def keep_retries(self) -> None:
        """A job that waits for its retry still counts as running, and so would be lost at a checkpoint."""
        dag = self._workflow.dag
        dag._running.difference_update(dag.ready_jobs)

    def take_over(self, rules: Path, names: Sequence[str], **variables: Any) -> None:
        """Read `rules` now, and skip the later rules of these `names`, as a module's `exclude` does."""
        workflow = self._workflow
        workflow.globals.update(variables)
        workflow.include(str(rules))
        workflow.modifier.rule_exclude_list = [*(workflow.modifier.rule_exclude_list or ()), *names]

    def _executor(self) -> Executor:
        plugin = self._workflow.executor_plugin
        if plugin is None or not plugin.common_settings.dryrun_exec:
            return _kind(plugin.name) if plugin and plugin.common_settings.non_local_exec else "local"
        try:  # a dry run hides the executor that was asked for
            return _kind(_flags(sys.argv[1:]).executor or "local")
        except InputError:  # it was not started from the command line
            return "other" if self._workflow.resource_settings.nodes else "local"


def was_given(flag: str) -> bool:
    return flag in sys.argv


def read_profile(profile: Path) -> tuple[Site, dict[str, Any]]:
    """The site of a profile as Snakemake reads it, and what the profile adds to the config."""
    try:
        flags = _flags(["--profile", str(profile)])
    except InputError as error:
        raise InputError(f"{profile}: Snakemake cannot read this profile. {error}".strip()) from None
    of_executor = {key: getattr(flags, f"slurm_{key}", None) for key in _SETTINGS_OF_SLURM}
    executor = _kind(flags.executor or "local")
    return _site(flags.default_resources, flags.set_resources, of_executor, executor=executor), flags.config


def _flags(arguments: list[str]) -> Namespace:
    """With the defaults of the profiles that they name."""
    from snakemake.cli import parse_args, parse_config

    said = StringIO()
    try:
        with redirect_stderr(said), redirect_stdout(said):
            _, flags = parse_args(arguments)
        flags.config = parse_config(flags.config)
    except SystemExit:
        words = said.getvalue().rpartition(": error: ")[2]  # less the usage that comes before
        raise InputError(" ".join(words.split())) from None
    except Exception as error:
        raise InputError(str(error)) from None
    return flags


def _kind(executor: str) -> Executor:
    if executor in ("local", "dryrun"):
        return "local"
    return "slurm" if executor == "slurm" else "other"


def _site(defaults: Any, by_rule: Any, of_executor: dict[str, Any], **others: Any) -> Site:
    written, own = _written(defaults), _written((by_rule or {}).get("flow"))
    if isinstance(of_executor.pop("partition_config"), str | Path):  # then it chooses one for each job
        written.setdefault("slurm_partition", VARIES)
    own |= {key: repr(value) for key, value in of_executor.items() if isinstance(value, str) and value}
    return Site.with_resources(written, own, **others)


def _written(resources: Any) -> dict[str, Any]:
    """Without evaluating expressions."""
    return {name: getattr(value, "raw", value) for name, value in (resources or {}).items()}
