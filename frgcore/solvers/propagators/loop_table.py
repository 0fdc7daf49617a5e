"""Sharp loops, kept on the rungs of a `Regulator` and summed into its loop."""

from collections import OrderedDict
from collections.abc import Callable
from math import exp
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.solvers.arrays import combine
from frgcore.solvers.regulators import regulator_of


class _Key(NamedTuple):
    rung: int
    refine: int


class LoopTable:
    """`sharp(frequency, refine)`, turned into the flow's loop at any scale.

    The store has a slot for each kept loop, and a last one for their sum. When it is full, the loop that was
    used longest ago gives way.
    """

    def __init__(
        self, sharp: Callable[[float, int], NDArray], refine_at: Callable[[float], int], flow: Flow
    ) -> None:
        self._sharp, self._refine_at, self._regulator = sharp, refine_at, regulator_of(flow)
        self._slots: OrderedDict[_Key, int] = OrderedDict()  # the last used is last
        self._refines: dict[float, int] = {}
        self._store, self._last_scale = np.empty(0), 0.0

    def __call__(self, scale: float) -> NDArray:
        """The result is valid until the next call."""
        if self._regulator.direct:
            return self._sharp(scale, self._refine_at(scale))
        if scale == self._last_scale:  # as at the last two stages of a step
            return self._store[-1]
        rungs, weights = self._regulator(scale)
        keys = [self._key(rung, scale) for rung in rungs.tolist()]
        for key in keys:
            if key in self._slots:  # so that no loop of this sum gives way to another
                self._slots.move_to_end(key)
        slots = [self._slot(key) for key in reversed(keys)]  # from coarse meshes to fine ones
        combine(self._store, slots, weights[::-1], self._store[-1])
        self._last_scale = scale
        return self._store[-1]

    def _key(self, rung: int, scale: float) -> _Key:
        wanted = self._regulator.mesh_scale(exp(rung * self._regulator.spacing), scale)
        if wanted not in self._refines:
            self._refines[wanted] = self._refine_at(wanted)
        return _Key(rung, self._refines[wanted])

    def _slot(self, key: _Key) -> int:
        """Where this loop is kept, after computing it if need be."""
        if key in self._slots:
            return self._slots[key]
        loop = self._sharp(exp(key.rung * self._regulator.spacing), key.refine)
        if not self._slots:
            self._store = np.empty((self._regulator.capacity + 1, *loop.shape), loop.dtype)
        if len(self._slots) == self._regulator.capacity:
            _, slot = self._slots.popitem(last=False)
        else:
            slot = len(self._slots)
        self._slots[key], self._store[slot] = slot, loop
        return slot
