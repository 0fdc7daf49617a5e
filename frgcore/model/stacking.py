"""Which lattice plane a layered crystal's layers lie in, and which sites belong to which layer.

A family of lattice planes is named by its Miller indices m, so that cell R lies in plane m·R.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError
from frgcore.model.couplings import box, home_index
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis

_STRONGEST = 20_000  # bonds, which are enough to compare the planes
_NOISE = 1e-3  # of the largest hopping
_ALIKE = 0.1  # the relative difference up to which two gaps, or two layers, are copies of each other
_CLEARLY_WEAKER = 0.5  # the ratio of Σ|t|² between layers that singles out one family of planes
_MAX_TILT = np.radians(1)  # of a given normal against that of its lattice plane

# The largest Miller index, in a cell of short vectors, for auto and for a given normal.
_SEARCHED, _ACCEPTED = 2, 4

# Nearly z, and in no lattice plane: of ±G, the sign of z picks one, or else that of y, or of x.
_UPWARDS = np.pi ** np.array([0, 4, 8])


@dataclass(frozen=True, eq=False)
class Stacking:
    """Site i of cell R lies in the layer `per_cell` · m·R + layers[i]. Site 0 of cell 0 lies in layer 0."""

    miller: NDArray  # (3,) integers without a common factor
    layers: NDArray  # (sites,) integers
    per_cell: int

    def crosses(self, cells: NDArray, i: NDArray, j: NDArray) -> NDArray:
        """Whether bonds from site i in cell 0 to site j in `cells` leave their layer."""
        return self.per_cell * (cells @ self.miller) + self.layers[j] != self.layers[i]


def normal_of(miller: NDArray, lattice: NDArray) -> NDArray:
    """The unit normal of the planes."""
    normal = np.linalg.solve(lattice, miller)
    return normal / np.linalg.norm(normal)


def shown(vector: NDArray) -> str:
    return f"[{', '.join(f'{x + 0:g}' for x in vector.round(3))}]"


def miller_indices(normal: NDArray, lattice: NDArray) -> NDArray:
    """The lattice planes with this Cartesian normal."""
    candidates = _planes(lattice, _ACCEPTED)
    normals = np.array([normal_of(miller, lattice) for miller in candidates])
    direction = normal / abs(normal).max()
    cosines = normals @ direction / np.linalg.norm(direction)
    best = abs(cosines).argmax()
    if abs(cosines[best]) < np.cos(_MAX_TILT):
        raise InputError(
            f"no lattice plane is normal to {shown(normal)}. Give the normal in the Cartesian axes of the "
            "lattice, or auto"
        )
    return candidates[best] * int(np.sign(cosines[best]))


def _planes(lattice: NDArray, largest: int) -> NDArray:
    """Miller indices, one of each ±m, the widest spacing first, with normals that point upwards."""
    reciprocal = np.linalg.inv(lattice).T
    millers = box([-largest] * 3, [largest] * 3) @ short_basis(reciprocal)
    millers = millers[np.gcd.reduce(millers, axis=1) == 1]
    millers = millers[millers @ reciprocal @ _UPWARDS > 0]
    return millers[np.argsort(np.linalg.norm(millers @ reciprocal, axis=1).round(9), kind="stable")]


class Cleavage:
    """The ways to cut a crystal into layers, judged by Σ|t|² of the bonds that they cut."""

    def __init__(self, model: Model) -> None:
        self.model = model
        weights = model.site_weights()
        np.fill_diagonal(weights[home_index(model.cells)], 0)
        count = min(_STRONGEST, np.count_nonzero(weights))
        strongest = np.argsort(-weights, axis=None, kind="stable")[:count]
        cell, self._i, self._j = np.unravel_index(strongest, weights.shape)
        self._cells, self._weights = model.cells[cell], weights[cell, self._i, self._j]
        self._unit = model.largest_hopping() or 1
        self._noise = _NOISE * self._unit

    def weight_between(self, stacking: Stacking) -> float:
        """Σ|t|² over the bonds between layers, for one cell, and no less than the noise."""
        return float(self._weights[stacking.crosses(self._cells, self._i, self._j)].sum()) + self._noise**2

    @cached_property
    def ranked(self) -> list[Stacking]:
        """The stackings along all planes of low index, the most weakly coupled first."""
        return sorted(map(self.along, _planes(self.model.lattice, _SEARCHED)), key=self.weight_between)

    def is_clearly_weaker(self, first: Stacking, second: Stacking) -> bool:
        return self.weight_between(first) < _CLEARLY_WEAKER * self.weight_between(second)

    def along(self, miller: NDArray) -> Stacking:
        """Cut the gap between the sites that is weakest for its width, and its copies in the cell."""
        heights = self.model.positions @ np.linalg.solve(self.model.lattice, miller)  # in plane spacings
        levels = np.unique(heights.round(6) % 1)
        widths = np.diff(levels, append=levels[0] + 1)
        middles = levels + widths / 2
        single = [self._cut_at(miller, heights, middles[[n]]) for n in range(len(levels))]
        strengths = np.sqrt([self.weight_between(stacking) for stacking in single])
        best = (strengths / widths).argmin()
        as_wide = np.isclose(widths, widths[best], rtol=_ALIKE)
        as_weak = np.isclose(strengths, strengths[best], rtol=_ALIKE, atol=self._noise)
        several = self._cut_at(miller, heights, middles[as_wide & as_weak])
        return several if self._are_copies(several) else single[best]

    def _cut_at(self, miller: NDArray, heights: NDArray, cuts: NDArray) -> Stacking:
        """The layers between `cuts`, which are heights that repeat in every cell."""
        layers = np.floor(heights[:, None] - cuts).sum(axis=1).astype(np.int64)
        return Stacking(miller, layers - layers[0], len(cuts))

    def _are_copies(self, stacking: Stacking) -> bool:
        """Whether the layers of a cell agree in their number of sites, mean energy and hoppings."""
        model, kind = self.model, stacking.layers % stacking.per_cell
        counts = np.bincount(kind, minlength=stacking.per_cell)
        if np.ptp(counts):
            return False
        own_energies = model.hoppings[home_index(model.cells)].diagonal().real
        on_site = own_energies.reshape(model.sites, model.spins).mean(axis=1)
        energies = np.bincount(kind, on_site) / counts
        weights = np.bincount(kind[self._i], self._weights, minlength=stacking.per_cell)
        return bool(np.ptp(energies) <= _ALIKE * self._unit and np.ptp(weights) <= _ALIKE * weights.max())
