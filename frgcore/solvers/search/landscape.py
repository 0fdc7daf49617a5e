"""What the search is given: a function of q and Λ for each branch, and the mesh from which it starts.

Near a pole a branch grows as a ladder, X = 1 / (1/X₀ − χ), with χ(q, Λ) the bare susceptibility. Heights are
energies, like X. `riders/peak_search.py` makes landscapes of riders, and the tests of formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from numpy.typing import NDArray

from frgcore.basis.group import Group


class Growth(NamedTuple):
    """The share of the way to a pole that an octave covers, ln 2 · X χ̇, with χ̇ = −dχ/d ln Λ.

    X is the present one. χ̇ is taken at Λ, at 2Λ and at 4Λ.
    """

    present: float
    above: float
    further_above: float


@dataclass(frozen=True, eq=False)
class Survey:
    """A branch at some momenta and one `scale`. The first axis of each array runs over the momenta."""

    scale: float
    diverged: bool  # whether the limit was reached, at that scale
    strength: NDArray  # the leading eigenvalue of X, which decides the order
    largest: NDArray  # the largest element of the branch's channels, which decides Λc
    loudness: NDArray  # min(largest, max |X|), since the channels of a charge peak also hold the spin's
    on_kinds: NDArray  # [q, kind]: the largest diagonal element of X on each kind of site, if it has several
    growth: Callable[[int], Growth]  # at one of the momenta; worked out only if it is asked for
    growth_on_kinds: Callable[[], NDArray]  # [kind]: the most that one bond alone gives at any of them


class Landscape(Protocol):
    def __call__(self, q: NDArray, scale: float, limit: float) -> Survey:
        """At reduced momenta (count, d) and Λ = `scale`, or higher up, where `largest` reaches `limit`."""


class Terrain(NamedTuple):
    """One branch, as the search sees it."""

    landscape: Landscape
    is_even: bool  # whether it is the same at q and −q
    peaks_at_rest: bool = False  # whether no peak can leave q = 0, which then needs no search


class FirstMesh(NamedTuple):
    """The grid of level ℓ is the mesh of `group`, refined 2^ℓ times."""

    group: Group
    steps: NDArray  # to a point's neighbours, (count, d)
    spacing: float  # as an energy: the velocity times the distance between two points
    pinned: NDArray  # the reduced momenta that symmetry fixes, (count, d)


class Heights(NamedTuple):
    """A branch at the irreducible momenta of the first mesh, named as in a `Survey`."""

    strength: NDArray
    loudness: NDArray
    on_kinds: NDArray
