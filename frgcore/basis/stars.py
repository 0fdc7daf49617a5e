"""The orbits of momenta, or of patches, under a group."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


class Stars(ABC):
    @property
    @abstractmethod
    def _action(self) -> NDArray:
        """The index of each item's image, (G, items)."""

    @cached_property
    def irreducible(self) -> NDArray:
        """The lowest index of each star."""
        return np.unique(self._action.min(axis=0))

    @cached_property
    def reducer(self) -> NDArray:
        """For each item, an operation that takes it to the irreducible one."""
        return self._action.argmin(axis=0)

    @cached_property
    def star(self) -> NDArray:
        """For each item, the position of its star in `irreducible`."""
        return np.searchsorted(self.irreducible, self._action.min(axis=0))
