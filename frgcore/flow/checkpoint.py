"""Saving a running flow at intervals and on a signal, and resuming it."""

import hashlib
import json
import logging
import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from frgcore.errors import TIME_LIMIT, FlowError, InputError
from frgcore.files import remove_leftovers, set_aside
from frgcore.flow import storage
from frgcore.flow.state import Notes, State
from frgcore.model.model import Model
from frgcore.model.spin import SPINLESS
from frgcore.parallel import world
from frgcore.version import NUMERICS

log = logging.getLogger("frgcore")

_NO_REASON, _DUE, _TIME_IS_UP = 0, 1, 2  # to save; the signals have higher numbers
_DECIMALS = 10  # of the model's numbers that count; another node may round differently


class Checkpoint:
    """All methods are collective."""

    def __init__(self, path: Path, interval: float, time_limit: float = math.inf) -> None:
        """The flow stops at a checkpoint before `time_limit` seconds have passed."""
        self._path, self._interval = path, interval
        self._saved_at = time.monotonic()
        self._saved_progress: tuple[int, ...] = ()
        self._signal = 0  # the number of the one that came
        self._identity = ""
        self.holds_zeros = False  # as those before version 4 do. Their flows must go on in that layout
        self._deadline = time.monotonic() + time_limit
        self._first_progress: tuple[int, ...] | None = None
        self._kept_at: float | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Defer SIGTERM and SIGUSR1 to the next `keep`."""

        def note(number: int, frame: Any) -> None:
            self._signal = number

        previous = {number: signal.signal(number, note) for number in (signal.SIGTERM, signal.SIGUSR1)}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def resume(self, settings: dict[str, Any], model: Model) -> State | None:
        """The stored state, if it belongs to these settings and is whole."""
        self._identity, ranks = _identity_of(settings, model), world()
        if not ranks.broadcast(self._path.exists()):
            return None
        state, fault = None, ""
        try:
            state, holds_zeros = storage.read_checkpoint(self._path, self._identity)
        except InputError as error:
            fault = str(error)
        fault = max(ranks.gather(fault))  # that of any rank, since each reads only its own rows
        if fault:
            if ranks.rank == 0:
                log.warning(
                    "warning: %s The checkpoint is set aside as %s, and the flow starts afresh.",
                    fault,
                    set_aside(self._path).name,
                )
            return None
        assert state is not None
        self.holds_zeros = holds_zeros
        log.info("resuming from the checkpoint after step %d, %s", state.steps, state.where)
        return state

    def keep(self, state: State, notes: Callable[[], Notes], progress: tuple[int, ...]) -> None:
        """Save if a signal came, or if it is time and the counters `progress` have moved on."""
        moved = any(progress) and progress != self._saved_progress
        due = time.monotonic() - self._saved_at >= self._interval and moved
        # The ranks agree in one call, on the highest reason.
        reason = _NO_REASON
        if self._signal:
            reason = self._signal
        elif self._is_out_of_time(progress):
            reason = _TIME_IS_UP
        elif due:
            reason = _DUE
        reason = int(world().max(reason))
        if reason != _NO_REASON:
            counters = tuple(map(int, progress))
            storage.write_checkpoint(self._path, self._identity, state, notes(), counters, self.holds_zeros)
            self._saved_at, self._saved_progress = time.monotonic(), progress
        if reason > _DUE:
            cause = TIME_LIMIT if reason == _TIME_IS_UP else signal.Signals(reason).name
            raise FlowError(
                f"stopped by {cause} at {state.where}. The same command resumes from {self._path}."
            )

    def _is_out_of_time(self, progress: tuple[int, ...]) -> bool:
        """Whether another step like the last would pass the deadline. A flow makes one step in any case."""
        now = time.monotonic()
        last_step, self._kept_at = now - (self._kept_at or now), now
        if self._first_progress is None:
            self._first_progress = progress
        return progress != self._first_progress and now + last_step > self._deadline

    def remove(self) -> None:
        if world().rank == 0:
            self._path.unlink(missing_ok=True)
        if world().rank == 0 and world().copies == 1:
            remove_leftovers(self._path)


def _identity_of(settings: dict[str, Any], model: Model) -> str:
    """A hash of all that decides the flow.

    What a later release added to models counts only where it is used, so that older checkpoints fit.
    """
    digest = hashlib.sha256(json.dumps([settings, NUMERICS, f"{model.mu:.10g}", model.spinful]).encode())
    arrays = [model.lattice, model.positions, model.cells, model.hoppings, *vars(model.interaction).values()]
    if model.four_legs:
        arrays += vars(model.four_legs).values()
    if model.phonons:
        arrays += model.phonons.arrays().values()
    for array in arrays:
        digest.update((np.round(array, _DECIMALS) + 0).tobytes())  # adding 0 turns −0 into 0
    if model.spin == SPINLESS:
        digest.update(model.spin.name.encode())
    return digest.hexdigest()
