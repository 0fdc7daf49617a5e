"""What reaches the screen of Snakemake's own account of a run: its warnings, and the executor's errors."""

import logging
import warnings
from collections.abc import Callable

# The rules whose failure frgcore explains itself, and the remarks that would add nothing to that.
_EXPLAINED_RULES = ("flow", "launcher", "stored_flow", "unfinished_scan")
_NOISE = (
    *("Assuming unrestricted", "--keep-incomplete mode", "Exiting because a job", "At least one job did not"),
    *('workflow/rules/flows.smk", line', 'workflow/rules/launcher.smk", line'),
    *("No SLURM account given", "No account was given", "Unable to guess SLURM", "No job memory information"),
    *(
        "'squeue' should work reliably",
        "Exception in run_job for rule flow",
        "Warning: the following output files of rule stored_flow",
    ),
)
_ERRORS_SHOWN = 5


class Screen:
    def __init__(self, is_running: Callable[[], bool], say: Callable[[str], None]) -> None:
        self._is_running, self._say = is_running, say
        self._errors: set[str] = set()
        # Of Snakemake's default for disk_mb, with any cluster job that has an input.
        warnings.filterwarnings("ignore", "coroutine 'InputFiles.* was never awaited", RuntimeWarning)

    def is_shown(self, record: logging.LogRecord) -> bool:
        text = str(record.msg)
        if text.startswith("Error in rule") and getattr(record, "rule_name", None) in _EXPLAINED_RULES:
            self._pass_on(getattr(record, "rule_msg", None) or "", getattr(record, "log", []))
            return False
        if any(noise in text for noise in _NOISE):
            return False
        important = record.levelno >= logging.WARNING or text.startswith("Nothing to be done")
        return important or not self._is_running()

    def _pass_on(self, message: str, logs: list[str]) -> None:
        """The scheduler's words, once, though a thousand jobs may meet them."""
        words = " ".join(message.partition("sbatch call:")[0].partition("Detailed failure reason")[0].split())
        if words and words not in self._errors and len(self._errors) < _ERRORS_SHOWN:
            self._errors.add(words)
            self._say(f"{words} Log: {logs[-1]}" if len(logs) > 1 else words)
