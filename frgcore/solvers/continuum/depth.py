"""The variable in which riders step: the depth u = asinh(E / Λ).

Far above the bands, the summed loops and the crosstalk grow like 1 / Λ, and far below like ln Λ. Both are
nearly linear in u, so that equal steps in u have similar errors.
"""

from dataclasses import dataclass
from math import asinh, hypot, sinh

import numpy as np

from frgcore.model.model import Model


@dataclass(frozen=True)
class Depth:
    """`energy` is E, in the model's unit."""

    energy: float

    @classmethod
    def of(cls, model: Model, band_edges: tuple[float, float]) -> "Depth":
        """An interaction that is stronger than the bands are wide is screened far above them."""
        bands = max(abs(edge) for edge in band_edges)
        return cls(hypot(bands, _interaction_of_a_site(model)) or 1.0)

    def at(self, scale: float) -> float:
        return asinh(self.energy / scale)

    def scale_at(self, depth: float) -> float:
        return self.energy / sinh(depth)

    def between(self, upper: float, lower: float, share: float) -> float:
        """The scale at this share of the way from the upper scale to the lower."""
        return self.scale_at((1 - share) * self.at(upper) + share * self.at(lower))

    def slope(self, scale: float) -> float:
        """dΛ / du"""
        return -scale * hypot(1, scale / self.energy)


def _interaction_of_a_site(model: Model) -> float:
    """The summed magnitudes of the terms in which a site takes part, for the site with the most."""
    largest = model.interaction.strength.sum(axis=(0, 2)).max()
    if terms := model.four_legs:
        largest += np.bincount(terms.orbitals[:, 0], abs(terms.values)).max()
    return float(largest)
