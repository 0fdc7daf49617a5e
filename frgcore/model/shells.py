"""When two distances count as the same.

A lattice that is typed with 0.866 and 0.333 spreads each shell of neighbours a little. Treating part of a
shell differently from the rest would break the symmetry.
"""

import numpy as np
from numpy.typing import NDArray

SAME_PLACE = 1e-6  # sites that are closer belong to one atom
SHELL_WIDTH = 1e-2  # relative


def atoms_at(positions: NDArray) -> NDArray:
    """The atom of each site, counted from 0."""
    together = np.linalg.norm(positions[:, None] - positions, axis=-1) < SAME_PLACE
    return np.unique(together.argmax(axis=1), return_inverse=True)[1]


def end_of_shell(length: float | NDArray) -> NDArray:
    """The longest distance in the shell around `length`."""
    return np.multiply(1 + SHELL_WIDTH / 2, length)


def start_of_shell(length: float | NDArray) -> NDArray:
    """The shortest distance in the shell around `length`."""
    return np.multiply(1 - SHELL_WIDTH / 2, length)


def shell_numbers(lengths: NDArray) -> NDArray:
    """For each length, 0 within an atom, 1 in the shortest shell among them, and so on."""
    distinct, which = np.unique(np.where(lengths > SAME_PLACE, lengths, 0), return_inverse=True)
    shortest = distinct[distinct > 0].min(initial=np.inf)
    begins = np.diff(distinct, prepend=0) > SHELL_WIDTH * shortest
    return np.cumsum(begins)[which]
