"""The object that the rules are written with: it ties a `Run` to the Snakemake process that reads them."""

import atexit
import os
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frgcore.cluster import allocation, trial
from frgcore.cluster.request import Request
from frgcore.cluster.site import VARIES
from frgcore.cluster.survey import Survey, bookkeeping_of, survey_of
from frgcore.errors import FrgError
from frgcore.files import forgo_hdf5_locks, lack_of_room, read_afresh
from frgcore.scan import lock
from frgcore.scan.batch import JobFolder
from frgcore.scan.store import Store, read_record
from frgcore.scan.wiring import internals, resources
from frgcore.scan.wiring.screen import Screen
from frgcore.shipped import PACKAGE, WORKFLOW

if TYPE_CHECKING:
    from frgcore.scan.planning.meter import Meter
    from frgcore.scan.planning.plan import Plan
    from frgcore.scan.planning.run import Run

_FLOW_RULES = ("flow", "launcher", "stored_flow", "unfinished_scan")
_RULES_THAT_NEED_A_PLAN = ("refine", "dataset", "diagram", "overlay", "sheet")  # so they fail in a job
_FLAGS_THAT_CHANGE_FILES = ("--unlock", "--delete-all-output", "--delete-temp-output", "--cleanup-metadata")
_FAILED_JOBS_SHOWN = 3


@contextmanager
def without_traceback() -> Iterator[None]:
    """Snakemake wraps every exception in a traceback, but lets an exit through."""
    try:
        yield
    except (FrgError, OSError) as error:
        print(f"frgcore: error: {error}", file=sys.stderr)
        raise SystemExit(2) from None


class Link:
    """In a job that Snakemake started there is no `run`: jobs read their batch, and no config.

    As a module, frgcore leaves the host's settings and output as they are.
    """

    def __init__(self, workflow: Any) -> None:
        self._snakemake = internals.Snakemake(workflow)
        self.store = Store(self._snakemake.results)
        self.run: Run | None = None
        self.config_of_run: dict[str, Any] = {}  # in a job
        self._meter: Meter | None = None
        self._begun = self._over = False
        self._held = ExitStack()
        if self._snakemake.is_cluster_job:
            allocation.leave_note()
        else:
            allocation.drop_note()
        forgo_hdf5_locks()  # for every job
        os.environ["FRGCORE_PACKAGE"] = str(PACKAGE)  # for envs/frgcore.post-deploy.sh
        self.python = "python" if self._snakemake.deploys_software() else shlex.quote(sys.executable)
        with without_traceback():
            self._site = self._snakemake.site()  # its resources; the executor is not known yet

    def load(self, config: dict[str, Any], quietly: bool = True) -> "Plan | None":
        """The files are read again, strictly, and without the default file that Snakemake would merge in."""
        snakemake = self._snakemake
        files, overrides = ([], dict(config)) if snakemake.is_module else snakemake.given_config()
        if not snakemake.is_main_process:
            self.config_of_run = self._config_of_run(files, overrides)
            config.update(self.config_of_run["config"])  # a user's rules may read it
            return None
        from frgcore.scan.planning.plan import load_plan
        from frgcore.scan.planning.run import Run

        atexit.register(self._end)
        with without_traceback():
            self.run = Run(load_plan(files, overrides, self.store), snakemake.has_ended)
            self._guard_the_store(self.run.name)
        config.update(self.run.plan.data)
        if not snakemake.is_module:
            snakemake.default_to_all_cores()
            if quietly and not snakemake.wants_details():
                snakemake.filter_screen(Screen(self._is_running, self._say).is_shown)
        return self.run.plan

    def ask(self, question: "Callable[[Run], Any]") -> Any:
        """For the functions of rules. Only now is it known whether Snakemake runs anything, and where."""
        if self.run is None:
            return []
        with without_traceback():
            if not self._begun:
                self._begin(self.run)
            self._snakemake.keep_retries()
            answer = question(self.run)
        if self._meter is None and self.run.backlog.jobs and self._shows_progress():
            from frgcore.scan.planning.meter import Meter

            self._meter = Meter(self.run.backlog, self.run.plan.site)
        return answer

    def take_over_flows(self) -> None:
        """In a working folder with rules of its own, put those of this release in place of its flow rules."""
        skipped = _FLOW_RULES if self._snakemake.is_main_process else _FLOW_RULES + _RULES_THAT_NEED_A_PLAN
        self._snakemake.take_over(WORKFLOW / "rules/flows.smk", skipped, LINK=self)

    # The rules `flow`, `stored_flow` and `launcher`.

    def inputs_of_job(self, wildcards: Any) -> list[str]:
        """Its batch, which a node waits for if the file system lags, and the trial of its launcher."""
        if self.run is None:
            return []
        inputs, site = self.run.record(f"jobs/{wildcards.job}/batch.json"), self.run.plan.site
        setup = trial.name_of_setup(site)
        has_ranks = self._request_of_job(wildcards, 1).ranks > 1 or site.overrides.get("tasks") == VARIES
        if has_ranks and site.executor != "local" and not self.store.trial(setup).exists():
            inputs.append(f"results/jobs/launcher-{setup}.json")
        return inputs

    def cores_of_job(self, wildcards: Any) -> int:
        return self._request_of_job(wildcards, 1).cores

    def priority_of_job(self, wildcards: Any) -> int:
        """The longest first, so that none is left to run alone at the end."""
        return round(self._request_of_job(wildcards, 1).core_seconds)

    def resources_of_job(self) -> dict[str, Any]:
        return resources.sizes_of_flows(self._request_of_job, self._site) | self._placement

    def resources_of_trial(self) -> dict[str, Any]:
        sizes = resources.sizes(lambda _wildcards, _attempt: trial.request_of_trial(self._survey))
        return sizes | self._placement | {"nodes": lambda _wildcards: trial.nodes_of_trial(self._survey)}

    def inputs_of_stored_flow(self, wildcards: Any) -> list[str]:
        """An input that cannot be made takes the rule out of the graph, and leaves a flow a plain file.

        So no trigger, no edit of a rule, and neither --forceall nor --delete-all-output can remove it.
        """
        receipts = self.ask(lambda run: run.order_flow(wildcards.hash))
        if receipts is None or self.run is None:
            return [f"results/flows/{wildcards.hash}/not-a-new-point-of-the-config"]
        if self._is_running():
            self._snakemake.keep_outputs_of_failed_jobs()
        return receipts

    def past_jobs(self, _wildcards: Any) -> list[str]:
        """Only for a look at the workflow, such as its report: a run would force them with --forceall."""
        looks = self._over or self._snakemake.purpose() == "look"
        return self.ask(lambda run: run.past_jobs()) if looks else []

    # The handlers of the Snakefile.

    def stop_flows_on_sigterm(self) -> None:
        """For `onstart`. Snakemake would wait for its running jobs, and one may take days."""
        finish_running_jobs = signal.getsignal(signal.SIGTERM)

        def stop(number: int, frame: Any) -> None:
            if self.run:
                lock.ask_to_stop(self.store, self.run.name)
            finish_running_jobs(number, frame)  # type: ignore[misc, operator]

        if _in_main_thread() and callable(finish_running_jobs):
            signal.signal(signal.SIGTERM, stop)

    def report(self, failed: bool) -> None:
        self._over = True
        if self._meter:
            self._meter.close()
        if not (self.run and self._begun):
            return
        if failed:
            self._tell_of_failed_jobs(self.run)
        self.run.report(failed, self._snakemake.is_quiet())

    def _config_of_run(self, files: list[Path], overrides: dict[str, Any]) -> dict[str, Any]:
        """As the run has left it for its jobs, so that the file may be edited while they wait."""
        for path in self.store.runs.glob(f"*/{lock.CONFIG}"):
            with suppress(FrgError, OSError):
                return read_record(path)
        from frgcore.config.workflow import files_in_use, read_config

        with suppress(FrgError):
            files = files_in_use(files, overrides)
            return {"config": read_config(files, overrides), "files": files}
        return {"config": {}, "files": []}

    def _begin(self, run: "Run") -> None:
        snakemake, purpose = self._snakemake, self._snakemake.purpose()
        self._begun = True
        if purpose == "run":
            lock.refuse_if_running(self.store)
        if purpose != "look":
            run.check(snakemake.site())
        if purpose == "run":
            self._held.enter_context(run.writing())
            self._held.enter_context(self._heeding_hang_up(run.name))
            if run.plan.site.executor == "slurm" and (books := bookkeeping_of(run.plan.site)):
                snakemake.set_status_command(books.status_command(run.plan.site))
        if purpose == "dry run" and not snakemake.is_quiet():
            self._held.callback(lambda: print(*run.outlook(), sep="\n"))
        if not snakemake.is_module:
            snakemake.go_on_after_kills_and_failures()

    def _end(self) -> None:
        if self._meter:
            self._meter.close()
        self._held.close()
        if self._begun and self._is_running() and (words := lack_of_room(self.store.root)):
            print(f"frgcore: error: {self.store.root.resolve()}: {words}", file=sys.stderr)

    def _guard_the_store(self, name: str) -> None:
        changes_files = any(map(internals.was_given, _FLAGS_THAT_CHANGE_FILES))
        if changes_files and self.store.runs.exists() and not self._snakemake.is_dry():
            self._held.enter_context(lock.locked(self.store, name, trusting=internals.was_given("--unlock")))

    @contextmanager
    def _heeding_hang_up(self, name: str) -> Iterator[None]:
        """A lost login frees the store, so that the run can go on from another login node."""

        def hang_up(number: int, _frame: object) -> None:
            lock.unlock(self.store, name)
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)

        # Under nohup the signal is ignored, and stays so.
        if _in_main_thread() and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            signal.signal(signal.SIGHUP, hang_up)
        yield

    def _tell_of_failed_jobs(self, run: "Run") -> None:
        passed = self.store.trial(trial.name_of_setup(run.plan.site))
        if not passed.exists() and (advice := read_afresh(passed.with_suffix(".log")).strip()):
            print(advice, file=sys.stderr)
        logs = [job.folder.log for job in run.backlog.jobs.values() if read_afresh(job.folder.log)]
        if logs:
            shown = ", ".join(map(str, logs[:_FAILED_JOBS_SHOWN]))
            print(f"Jobs that did not end well: {len(logs)}. See {shown}", file=sys.stderr)

    def _request_of_job(self, wildcards: Any, attempt: int) -> Request:
        folder = JobFolder.of(self.store, wildcards.job)
        job = self.run and self.run.backlog.jobs.get(wildcards.job)
        return folder.request_at(attempt, job.request if job else folder.read_batch().request)

    @cached_property
    def _placement(self) -> dict[str, Any]:
        given = resources.placement(self._site, submitting=self._snakemake.is_main_process)
        if "slurm_partition" in self._site.resources:
            return given
        # The executor finds the default partition by sinfo, which fails where the nodes are private.
        return given | {"slurm_partition": lambda _wildcards: self._survey.partition.name or None}

    @cached_property
    def _survey(self) -> Survey:
        if self.run:
            return self.run.plan.survey
        return survey_of(self._snakemake.site()) if self._snakemake.is_main_process else Survey()

    def _is_running(self) -> bool:
        return self._snakemake.purpose() == "run"

    def _shows_progress(self) -> bool:
        return self._is_running() and not self._snakemake.is_quiet()

    def _say(self, text: str) -> None:
        if self._meter:
            self._meter.say(text)
        else:
            print(text, file=sys.stderr)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
