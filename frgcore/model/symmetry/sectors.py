"""Conservation laws that keep every momentum, and so make most elements of a loop or a channel zero.

Orbitals that no chain of hoppings joins lie in different *blocks*, between which G vanishes. The interaction
may move electrons between blocks, but often only in pairs, as Hund's coupling does. Their number's parity
is then conserved. A bond's *sector* is the parities of its two ends, and no channel joins two sectors.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from frgcore.model.model import Model

_MOST_PARITIES = 5  # more would make sectors so unequal that padding them to one size eats the gain
IDLE = -1  # stands for the block or the sector of what has no interaction, and so is no part of any vertex


def idle_orbitals(model: Model) -> NDArray:
    """Whether each takes part in no term, while some other does."""
    interacts = model.interacting_sites().repeat(model.spins)
    return ~interacts & bool(model.leaves_out_zeros and interacts.any())


@lru_cache(maxsize=4)
def orbital_blocks(model: Model) -> NDArray:
    """The block of each orbital."""
    if not model.leaves_out_zeros:
        return np.zeros(model.orbitals, np.int64)
    return connected_components(model.hoppings.any(axis=0), directed=False)[1].astype(np.int64)


@lru_cache(maxsize=4)
def orbital_parities(model: Model) -> NDArray:
    """For each orbital an integer, with a bit for each conserved parity. A bond has the XOR of its ends."""
    blocks = orbital_blocks(model)
    # Modulo 2, each term says that its four legs sum to zero. Each such equation eliminates one block.
    solved = [1 << block for block in range(blocks.max() + 1)]
    for legs in np.unique(blocks[_legs_of_terms(model)], axis=0).tolist() if blocks.any() else ():
        first, second, third, fourth = (solved[block] for block in legs)
        if equation := first ^ second ^ third ^ fourth:
            eliminated = 1 << equation.bit_length() - 1
            solved = [each ^ equation if each & eliminated else each for each in solved]
    free = [bit for bit in range(len(solved)) if any(each >> bit & 1 for each in solved)]
    if len(free) > _MOST_PARITIES:
        return np.zeros_like(blocks)
    return np.array([sum((each >> bit & 1) << n for n, bit in enumerate(free)) for each in solved])[blocks]


def _legs_of_terms(model: Model) -> NDArray:
    """The orbitals (terms, 4) of all terms whose legs need not come in equal pairs."""
    i, j = np.nonzero((abs(model.interaction.exchange) + abs(model.interaction.pair)).any(axis=0))
    last = model.spins - 1
    with_spin_flip = model.spins * np.column_stack([i, i, j, j]) + [0, last, 0, last]
    listed = [model.outline.orbitals] if model.outline else []
    across_springs = [model.phonons.legs_across_springs()] if model.phonons else []
    return np.vstack([with_spin_flip, *listed, *across_springs])
