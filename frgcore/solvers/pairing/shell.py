"""All that the tail of the pairing vertex needs of the bands: it depends on the model and the scale alone."""

from functools import cached_property
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds, bonds_within, next_length
from frgcore.model.model import Model
from frgcore.solvers.interaction import bare_bonds, reach_in_cells
from frgcore.solvers.pairing.far_loops import FarLoops
from frgcore.solvers.pairing.patches import Crossings, FermiPairs, FermiSpeed
from frgcore.solvers.pairing.symmetry import PairSymmetry
from frgcore.solvers.propagators.bare import BarePropagator

# Patches of each band, all around the zone, by dimension.
_MOST_PATCHES, _FEWEST_PATCHES = {2: 128, 3: 576}, {2: 24, 3: 96}
_PATCHES_PER_WIDTH = 6  # times v/Λ, along each direction of the surface: the vertex is smooth within 2Λ/v
_MOST_ELEMENTS = 6e6  # transfers × carriers²
_MOST_CARRIERS = 24  # beyond which no further shell of them is taken
_SAME_MOMENTUM = 9  # digits


class Transfers(NamedTuple):
    """The distinct momenta `q` (reduced) between a patch k of the wedge and any image k' of a patch."""

    q: NDArray
    direct: NDArray  # the index of k − k', (patches, G, patches)
    crossed: NDArray  # of k + k'


class FermiShell:
    """Each part is computed when it is first needed, and then serves every vertex at this scale."""

    def __init__(self, model: Model, scale: float) -> None:
        self.model, self.scale, self.propagator = model, scale, BarePropagator(model)
        self.symmetry = PairSymmetry.of(model)

    @cached_property
    def carriers(self) -> Bonds:
        """The short bonds whose particle-hole vertex carries the tail: those that the interaction spans."""
        model = self.model
        bonds = between_interacting(model, bare_bonds(model))
        while len(bonds) and (length := next_length(model, bonds)) is not None:
            longer = between_interacting(model, bonds_within(model, length))
            if len(longer) > _MOST_CARRIERS or (bonds.reach >= reach_in_cells(model)).all():
                break
            bonds = longer
        return bonds

    @cached_property
    def pairs(self) -> FermiPairs | None:
        """None in a chain or a cluster, without a Fermi surface, and where too few patches are affordable."""
        d, order = self.model.dimension, len(self.symmetry)
        if d < 2 or not len(self.carriers) or not len(self._crossings.k):
            return None
        wanted = (_PATCHES_PER_WIDTH * self.speed.fastest.max() / self.scale) ** (d - 1)
        has_opposite = any((each.rotation == -np.eye(d)).all() for each in self.symmetry.operations)
        transfers = _MOST_ELEMENTS / len(self.carriers) ** 2 / (1 if has_opposite else 2)
        affordable = sqrt(transfers * order) / len(self._crossings.bands)
        if affordable < _FEWEST_PATCHES[d]:
            return None
        count = ceil(min(max(wanted, _FEWEST_PATCHES[d]), _MOST_PATCHES[d], affordable) / order)
        pairs = FermiPairs.of(self.model, self.symmetry.operations, self._crossings, count, self.scale)
        return pairs if len(pairs) else None

    @cached_property
    def transfers(self) -> Transfers:
        assert self.pairs
        wedge, images = self.pairs.k[0][:, None, None], self.pairs.k
        both = np.array([wedge - images, wedge + images])
        wrapped = (both % 1).round(_SAME_MOMENTUM).reshape(-1, self.model.dimension) % 1
        q, index = np.unique(wrapped, axis=0, return_inverse=True)
        return Transfers(q, *index.reshape(both.shape[:-1]))

    @cached_property
    def loops(self) -> FarLoops:
        return FarLoops(self.propagator, self.carriers, self.scale, self.speed)

    @cached_property
    def bubble(self) -> NDArray:
        """χ between the carriers at each of the transfers."""
        return self.loops.at(self.transfers.q)

    @cached_property
    def speed(self) -> FermiSpeed:
        return FermiSpeed.of(self.propagator, self._crossings)

    @cached_property
    def _crossings(self) -> Crossings:
        return Crossings.of(self.model, self.scale)


def between_interacting(model: Model, bonds: Bonds) -> Bonds:
    """Those whose two orbitals are legs of the vertex."""
    is_leg = model.interacting_sites().repeat(model.spins)
    return bonds.where(is_leg[bonds.start] & is_leg[bonds.end])
