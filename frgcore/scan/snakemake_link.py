"""What the rules of a working folder of release 0.2.0 import.

Their flow rules give way to this release's. Their other rules run as they are, with any edits.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from frgcore.errors import FrgError
from frgcore.scan.planning.plan import Plan
from frgcore.scan.wiring.link import Link


class RunOfRelease2:
    def __init__(self, link: Link, plan: Plan) -> None:
        self.link, self.plan, self.report = link, plan, link.report
        if link.run:
            self.digests, self.describe = link.run.digests, link.run.describe

    def record(self, *paths: str) -> list[str]:
        return self.link.ask(lambda run: run.record(*paths))

    def dataset_inputs(self, name: str) -> list[str]:
        return self.link.ask(lambda run: run.dataset_inputs(name))

    def sheets(self, name: str, _checkpoint: object) -> list[str]:
        return self.link.ask(lambda run: run.sheets(name) + self.link.past_jobs(None))


def start_run(workflow: Any, config: dict[str, Any], rules: int) -> RunOfRelease2 | None:
    link = Link(workflow)
    plan = link.load(config)
    link.take_over_flows()
    if plan is None:  # in a job; that release had none, so its users' rules may count on a plan
        with suppress(FrgError):
            given = link.config_of_run
            plan = Plan(given["config"], list(map(Path, given["files"])), link.store)
    return RunOfRelease2(link, plan) if plan else None


def stop_flows_on_sigterm(run: RunOfRelease2) -> None:
    run.link.stop_flows_on_sigterm()
