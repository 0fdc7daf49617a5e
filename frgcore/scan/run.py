"""What the rules of a working folder of release 0.1.0 import; request.py has the rest.

Their flow rule gives way to this release's. Their other rules run as they are, with any edits.
"""

import sys
from typing import Any

from frgcore.scan.wiring.link import Link, without_traceback

__all__ = ["Run", "load_plan", "without_traceback"]


def load_plan(*_: Any) -> Any:
    """The link has it already, and request.py has left that among the names of the calling rules."""
    return sys._getframe(1).f_globals["LINK"].run.plan


class Run:
    def __init__(self, plan: Any, dry: bool) -> None:
        self._link: Link = sys._getframe(1).f_globals["LINK"]
        assert self._link.run
        self.plan, self.digests, self.describe = plan, self._link.run.digests, self._link.run.describe

    def record(self, name: str) -> list[str]:
        paths = (f"scans/{name}/scan.json", f"scans/{name}/last_flows.json")
        return self._link.ask(lambda run: run.record(*paths))

    def indices(self, *_: Any) -> None:
        """The rules only hand this back."""

    def flows(self, name: str, _indices: None, checks: bool = True) -> list[str]:
        def files(run: Any) -> list[str]:
            hashes = (entry.hash for entry in run.known_entries(name) if checks or not entry.check)
            return run.awaited(name) or [f"results/flows/{hash_}/flow.h5" for hash_ in dict.fromkeys(hashes)]

        return self._link.ask(files)

    def sheets(self, name: str, _indices: None) -> list[str]:
        return self._link.ask(lambda run: run.sheets(name) + self._link.past_jobs(None))

    def analysis_cores(self, _name: str) -> int:
        return 1
