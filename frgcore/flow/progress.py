"""A progress bar on a terminal, plain lines in a log."""

import logging
import os
import socket
import sys
from math import log as ln
from typing import Any

from frgcore.config.flow import CompleteFlow
from frgcore.flow.state import State
from frgcore.parallel import own_cores, world

log = logging.getLogger("frgcore")

_USUAL_SIZE = 80  # columns and rows, of a terminal that reports none


def log_placement() -> None:
    """Collective. Where each rank runs; a serial flow on a terminal need not be told."""
    ranks = world()
    places = ranks.gather((socket.gethostname(), ranks.threads, ",".join(map(str, sorted(own_cores())))))
    if log.isEnabledFor(logging.INFO) and (ranks.size > 1 or not sys.stderr.isatty()):
        for rank, place in enumerate(places):
            log.info("rank %d of %d: host %s, threads %d, cores %s", rank, ranks.size, *place)


class Progress:
    """Silent unless the "frgcore" logger shows INFO, as it does under `frgcore flow`."""

    def __init__(self, flow: CompleteFlow, shown: int) -> None:
        self._flow, self._shown = flow, shown
        self._bar: Any = None
        if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            from tqdm import tqdm

            columns, rows = (
                size if size > 0 else _USUAL_SIZE for size in os.get_terminal_size(sys.stderr.fileno())
            )
            self._bar = tqdm(
                ncols=columns,
                nrows=rows,
                total=1.0,
                bar_format="{percentage:3.0f}%|{bar:10}| {elapsed} {desc}",
                leave=False,
            )

    def show(self, state: State) -> None:
        if state.steps in (0, self._shown):
            return
        self._shown = state.steps
        last = {name: column[-1] for name, column in state.history.items()}
        line = state.news or (
            f"step {state.steps:4d}  Λ = {state.scale:<11.6g} max|V| = {last['vertex_max']:<9.5g} "
            f"refine {last['refine']:<4.0f} loop error {last['loop_error']:.0e}"
        )
        if self._bar is None:
            log.info(line)
            return
        self._bar.n = min(self._share_done(state), 1.0)
        self._bar.set_description_str(line)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _share_done(self, state: State) -> float:
        """Of the Euler steps, or of the way to `stop` in ln Λ. A flow that diverges ends sooner."""
        flow = self._flow
        if state.news:
            return state.history["coupling"][-1]
        if flow.steps:
            return state.steps / flow.steps
        return ln(flow.start / state.scale) / ln(flow.start / flow.stop)
