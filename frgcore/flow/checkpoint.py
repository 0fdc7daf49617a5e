"""Saving a running flow at intervals and on a signal, and resuming it."""

import hashlib
import json
import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from frgcore.errors import FlowError, InputError
from frgcore.files import remove_leftovers, set_aside
from frgcore.flow import storage
from frgcore.flow.state import Notes, State
from frgcore.model.model import Model
from frgcore.model.spin import SPINLESS
from frgcore.parallel import world
from frgcore.version import NUMERICS

log = logging.getLogger("frgcore")

_NO_REASON, _DUE = 0, 1  # to save
_DECIMALS = 10  # of the model's numbers that count; another node may round differently


class Checkpoint:
    """All methods are collective."""

    def __init__(self, path: Path, interval: float) -> None:
        self._path, self._interval = path, interval
        self._saved_at = time.monotonic()
        self._saved_progress: tuple[int, ...] = ()
        self._signal = 0  # the number of the one that came
        self._identity = ""

    @property
    def signalled(self) -> bool:
        """Whether this rank was told to stop, even if the flow ended before it could."""
        return bool(self._signal)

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
            state = storage.read_checkpoint(self._path, self._identity)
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
        log.info("resuming from the checkpoint after step %d, Λ = %.6g", state.steps, state.scale)
        return state

    def keep(self, state: State, notes: Callable[[], Notes], progress: tuple[int, ...]) -> None:
        """Save if a signal came, or if it is time and the counters `progress` have moved on."""
        moved = any(progress) and progress != self._saved_progress
        due = time.monotonic() - self._saved_at >= self._interval and moved
        # The ranks agree in one call: signals have numbers above that for a save that is due.
        reason = _NO_REASON
        if self._signal:
            reason = self._signal
        elif due:
            reason = _DUE
        reason = int(world().max(reason))
        if reason != _NO_REASON:
            storage.write_checkpoint(self._path, self._identity, state, notes(), tuple(map(int, progress)))
            self._saved_at, self._saved_progress = time.monotonic(), progress
        if reason > _DUE:
            raise FlowError(
                f"stopped by {signal.Signals(reason).name} at Λ = {state.scale:.6g}. "
                f"The same command resumes from {self._path}."
            )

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
    for array in arrays:
        digest.update((np.round(array, _DECIMALS) + 0).tobytes())  # adding 0 turns −0 into 0
    if model.spin == SPINLESS:
        digest.update(model.spin.name.encode())
    return digest.hexdigest()
