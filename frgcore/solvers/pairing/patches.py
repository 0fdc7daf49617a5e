"""Cooper pairs on the Fermi surface, as a quadrature of the density of states between bonds:

    ρ[m, m'] = Λ L_pp(q = 0)[m, m'] ≈ Σ_pairs w f_m f̄_m',        f_m = u_a(k) u'_b(−k) exp(−i k·R)

for the bond m = (a, b, R). The patches lie in one wedge of the zone. The states at their images are defined
by the operations' unitaries, so the group only permutes the pairs, whatever the phases of the eigenvectors.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.fermi_surface import FermiSurface
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis
from frgcore.model.symmetry.operation import Operation
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.velocities import speeds, velocity_tensor

_MESH_SHARE, _STEPS = 0.3, 3  # about 100² or 36³ momenta, and the steps to each crossing
_SAME_LEVEL = 1e-9  # of the bandwidth
_DIFFERENCE = 1e-5  # in reduced momentum, for the velocity
_IN_THE_WEDGE = np.array([0.23, 0.09, 0.04])  # a reduced momentum that no symmetry singles out
_MERGING_ROUNDS = 12
_LEAST_PARTNER = 0.1  # of the weight of a pair of equal energies


@dataclass(frozen=True, eq=False)
class Crossings:
    """Many points of the Fermi surface. Degenerate bands all go by the index of the lowest."""

    k: NDArray  # (points, d), reduced
    band: NDArray
    weight: NDArray  # the density of states that each stands for
    velocity: NDArray  # (points, d), in energy × cells

    @classmethod
    def of(cls, model: Model, scale: float) -> Self:
        """∮ dS/|v| = Σ_i ∫ dk_⊥ |v_i| / v², where each term is summed over the mesh's edges along axis i."""
        surface = FermiSurface.of(model, _MESH_SHARE, _STEPS)
        k, points, extent = surface.k, np.arange(len(surface)), surface.mesh.extent
        steps = _DIFFERENCE * np.eye(model.dimension)
        changes = [
            (model.energies(k + step) - model.energies(k - step))[points, surface.band] for step in steps
        ]
        velocity = np.transpose(changes) / (4 * np.pi * _DIFFERENCE)

        # At a saddle ε = κ x y, states at the energy Λ have v² ≥ 2κΛ, and the mesh misses v < κ dk / 2.
        curvature = speeds(BarePropagator(model)).max()
        slowest = 2 * curvature * scale + (np.pi * curvature / extent.max()) ** 2
        squares = (velocity**2).sum(axis=1)
        lengths = abs(velocity[points, surface.axis]) * extent[surface.axis] / surface.mesh.size
        weight = lengths / (
            2 * np.pi * np.sqrt(squares * np.hypot(squares, slowest)).clip(min=slowest * _SAME_LEVEL)
        )
        band = _same_level(model, model.energies(k), surface.band).argmax(axis=1)
        kept = weight > 0
        return cls(k[kept], band[kept], weight[kept], velocity[kept])

    @property
    def bands(self) -> NDArray:
        return np.unique(self.band)


class FermiSpeed(NamedTuple):
    """How fast electrons at the Fermi level are, in energy × cells."""

    fastest: NDArray  # along each axis
    slowness: NDArray  # (d, d): the metric of the bands' velocities, scaled to the mean on the Fermi surface

    @classmethod
    def of(cls, propagator: BarePropagator, crossings: Crossings) -> Self:
        metric = np.linalg.cholesky(np.linalg.inv(velocity_tensor(propagator)))
        mean = np.average(np.linalg.norm(crossings.velocity @ metric, axis=1), weights=crossings.weight)
        return cls(abs(crossings.velocity).max(axis=0), metric / mean)

    def time(self, distances: NDArray) -> NDArray:
        """r/v for vectors (..., d) in cells."""
        return np.linalg.norm(distances @ self.slowness, axis=-1)


@dataclass(frozen=True, eq=False)
class FermiPairs:
    """Pair p has the state `first[g, p]` at the momentum `k[g, patch[p]]`, and `second[g, p]` opposite.

    g counts the operations, and g = 0 is the wedge.
    """

    k: NDArray  # (G, patches, d), reduced
    patch: NDArray  # (pairs,)
    weight: NDArray  # (pairs,): w of each image
    first: NDArray  # (G, pairs, orbitals)
    second: NDArray

    @classmethod
    def of(
        cls, model: Model, operations: list[Operation], crossings: Crossings, count: int, scale: float
    ) -> Self:
        """With up to `count` patches of each band in the wedge.

        Integrated across the surface, the loop of two states that differ by δ in energy is 1 / (1 + (δ/2Λ)²)
        of that of equal ones. So a state pairs with all that lie within a few Λ of it.
        """
        k, band, weight = _patches(model, operations, crossings, count)
        (energies, states), (opposite, partners) = (
            np.linalg.eigh(model.hamiltonian(each)) for each in (k, -k)
        )
        own = _same_level(model, energies, band)
        detuning = (opposite[:, None, :] - energies[:, :, None]) / (2 * scale)
        shares = own[:, :, None] / (1 + detuning**2)
        patch, one, other = np.nonzero(shares > _LEAST_PARTNER)
        weights = (weight / own.sum(axis=1))[patch] * shares[patch, one, other] / len(operations)

        def images(vectors: NDArray, momenta: NDArray) -> NDArray:
            return np.array([np.einsum("pab,pb->pa", each.matrix(momenta), vectors) for each in operations])

        first, second = images(states[patch, :, one], k[patch]), images(partners[patch, :, other], -k[patch])
        return cls(np.array([each.momentum(k) for each in operations]), patch, weights, first, second)

    def __len__(self) -> int:
        return len(self.patch)

    def on_bonds(self, bonds: Bonds) -> NDArray:
        """√w f_m, (G, pairs, bonds)."""
        waves = np.exp(-2j * np.pi * (self.k @ bonds.cells.T))[:, self.patch]
        return (
            np.sqrt(self.weight)[:, None] * self.first[..., bonds.start] * self.second[..., bonds.end] * waves
        )


def _same_level(model: Model, energies: NDArray, band: NDArray) -> NDArray:
    """Which of the levels (points, bands) are degenerate with each point's own."""
    own = energies[np.arange(len(band)), band, None]
    return abs(energies - own) <= _SAME_LEVEL * np.ptp(model.band_edges())


def _patches(
    model: Model, operations: list[Operation], crossings: Crossings, count: int
) -> tuple[NDArray, NDArray, NDArray]:
    """The momentum, band and weight of each patch. The wedge is what lies nearest to one generic momentum."""
    images = np.array([operation.momentum(crossings.k) for operation in operations])
    steps = np.concatenate([short_basis(model.lattice) @ operation.rotation.T for operation in operations])
    steps = np.unique(steps, axis=0)

    def embedded(k: NDArray) -> NDArray:
        """Coordinates in which distances are periodic, and kept by the group."""
        return np.exp(2j * np.pi * (k @ steps.T)).view(float)

    nearest = np.argmax(
        [embedded(each) @ embedded(_IN_THE_WEDGE[: model.dimension]) for each in images], axis=0
    )
    folded = images[nearest, np.arange(len(nearest))]
    chosen, weights = [], []
    for band in crossings.bands:
        members = np.flatnonzero(crossings.band == band)
        centres, sums = _merged(embedded(folded[members]), crossings.weight[members], count)
        chosen.append(members[centres])
        weights.append(sums)
    points = np.concatenate(chosen)
    return folded[points], crossings.band[points], np.concatenate(weights)


def _merged(places: NDArray, weights: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Lloyd's clusters of points on a sphere: the point nearest to each centre, and the summed weights."""
    seeds, closeness = [0], places @ places[0]
    for _ in range(min(count, len(places)) - 1):  # each as far as can be from those before it
        seeds.append(int(closeness.argmin()))
        closeness = np.maximum(closeness, places @ places[seeds[-1]])
    centres = places[seeds]
    for _ in range(_MERGING_ROUNDS):
        nearness = places @ centres.T - (centres**2).sum(axis=1) / 2
        owner = nearness.argmax(axis=1)
        shares = (np.unique(owner)[:, None] == owner) * weights  # (clusters, points)
        centres = shares @ places / shares.sum(axis=1, keepdims=True)
    return (centres @ places.T).argmax(axis=1), shares.sum(axis=1)
