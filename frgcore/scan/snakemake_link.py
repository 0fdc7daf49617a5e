"""What the rules of a working folder of release 0.2.0 import.

Their flow rules give way to this release's. Their other rules run as they are, with any edits.
"""

from typing import Any

from frgcore.scan.wiring.link import Link


class RunOfRelease2:
    def __init__(self, link: Link) -> None:
        assert link.run
        self.link, self.plan, self.digests = link, link.run.plan, link.run.digests
        self.describe, self.report = link.run.describe, link.report

    def record(self, *paths: str) -> list[str]:
        return self.link.ask(lambda run: run.record(*paths))

    def dataset_inputs(self, name: str) -> list[str]:
        return self.link.ask(lambda run: run.dataset_inputs(name))

    def sheets(self, name: str, _checkpoint: object) -> list[str]:
        return self.link.ask(lambda run: run.sheets(name) + self.link.past_jobs(None))


def start_run(workflow: Any, config: dict[str, Any], rules: int) -> RunOfRelease2 | None:
    """None in a job that Snakemake started."""
    link = Link(workflow)
    plan = link.load(config)
    link.take_over_flows()
    return RunOfRelease2(link) if plan else None


def stop_flows_on_sigterm(run: RunOfRelease2) -> None:
    run.link.stop_flows_on_sigterm()
