"""The whole vertex X(q) of one kind of order at any momentum, from what a flow has kept.

X is sharp in q only through the loop Δ(q) that its own ladder has summed. With another loop Δ₀ in its place,

    Γ = (1 + X (Δ − Δ₀))⁻¹ X

is smooth. So Γ is interpolated between the momenta of the mesh, and the ladder is summed again with the exact
Δ(q). That is exact where only this channel flows. Near the peaks that riders have followed, Γ gets the
difference between theirs and that of the mesh.

Matrices are mixed with their phases counted from the bonds' centres, in which they vary most slowly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.model.couplings import box
from frgcore.model.symmetry.isometries import short_basis

_REACH_OF_PEAK = 2.5  # steps of the mesh: as far as the interpolation feels one of its points
_DIGITS = 9  # of a momentum in steps of the mesh, so that one on the mesh is exactly there
_AT_THE_PEAK = 1e-12
_NEAREST_TO_POLE = 0.7  # of the way there
_NEARNESS = 2.5  # over a step of the mesh squared: such weights fall about as the linear ones do


class Ladder(NamedTuple):
    """X and Δ at some reduced momenta: (points, d), and (points, M, M) each."""

    q: NDArray
    vertex: NDArray
    loop: NDArray


@dataclass(frozen=True, eq=False)
class VertexAnywhere:
    """`on_mesh` gives the ladder at flat indices of the `mesh`. `peaks` holds whole stars.

    `centres` (M, d) are those of the bonds, in cells, and the rows of `reciprocal` are Cartesian.
    """

    mesh: Mesh
    on_mesh: Callable[[NDArray], Ladder]
    peaks: Ladder
    centres: NDArray
    reciprocal: NDArray

    def nodes(self, q: NDArray) -> NDArray:
        """The points of the mesh that these momenta need."""
        near_peaks = [place for each in q for place in self._peaks_near(each)[1]]
        return np.unique(
            np.concatenate([self.mesh.index(self._stencil(each)[0]) for each in (*q, *near_peaks)])
        )

    def __call__(self, q: NDArray, loop: NDArray) -> NDArray:
        """At one momentum, whose exact Δ is `loop`. NaN if the ladder has passed its pole there."""
        points, _, linear = self._stencil(q)
        reference = np.tensordot(linear, self._around(points).loop, 1)
        smooth = self._interpolated(q, reference)
        for index, place, weight in zip(*self._peaks_near(q)):
            peak = self._centred(Ladder(place[None], *(each[[index]] for each in self.peaks[1:])))
            if _is_far_from_poles(peak, reference)[0]:
                smooth += weight * (_with_loop(peak, reference)[0] - self._interpolated(place, reference))
            elif weight > 1 / 2:
                smooth, reference = peak.vertex[0], peak.loop[0]
                break
        phases = self._phases(q[None])[0]
        growth = smooth @ (phases * loop - reference)
        if np.linalg.eigvals(growth).real.max() >= 1:
            return np.full_like(smooth, np.nan)
        return np.asarray(phases.conj() * np.linalg.solve(np.eye(len(smooth)) - growth, smooth))

    def _interpolated(self, q: NDArray, reference: NDArray) -> NDArray:
        """Γ with this Δ₀. Where Δ jumps from point to point, some have a pole in Γ, and are left out."""
        points, weights, _ = self._stencil(q)
        around = self._around(points)
        if not (is_sound := _is_far_from_poles(around, reference)).all():
            nearness = np.exp(-_NEARNESS * ((points - q * self.mesh.extent) ** 2).sum(axis=1))
            weights = np.where(is_sound, nearness, 0) if is_sound.any() else nearness == nearness.max()
            weights = weights / weights.sum()
        return np.tensordot(weights, _with_loop(around, reference), 1)

    def _stencil(self, q: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Points of the mesh around q, not wrapped, and their cubic and linear Lagrange weights."""
        below, x = np.divmod((q * self.mesh.extent).round(_DIGITS), 1)
        steps = np.array(list(product(range(-1, 3), repeat=len(q)))).reshape(4 ** len(q), len(q))
        by_step = np.array([-x * (x - 1) * (x - 2) / 3, (x + 1) * (x - 1) * (x - 2)])
        by_step = np.vstack([by_step, [-(x + 1) * x * (x - 2), (x + 1) * x * (x - 1) / 3]]) / 2
        cubic = by_step[steps.astype(int) + 1, np.arange(len(q))].prod(axis=1)
        linear = (1 - abs(steps - x)).clip(min=0).prod(axis=1)
        used = cubic != 0
        return (below + steps).astype(int)[used], cubic[used], linear[used]

    def _around(self, points: NDArray) -> Ladder:
        return self._centred(self.on_mesh(self.mesh.index(points))._replace(q=points / self.mesh.extent))

    def _peaks_near(self, q: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Their indices, their images next to q, and weights that are 1 on a peak and 0 far from all."""
        if not len(self.peaks.q):
            return np.zeros(0, int), self.peaks.q, np.zeros(0)
        d, spacings = len(q), self.reciprocal / self.mesh.extent[:, None]
        step = np.linalg.norm(short_basis(spacings) @ spacings, axis=1).max()
        images = (self.peaks.q + np.rint(q - self.peaks.q))[:, None] + box([-1] * d, [1] * d)
        distances = np.linalg.norm((images - q) @ self.reciprocal, axis=-1) / (_REACH_OF_PEAK * step)
        peak, image = np.nonzero(distances < 1)
        windows = (1 - distances[peak, image] ** 2) ** 2
        odds = windows / (1 - windows + _AT_THE_PEAK)
        return peak, images[peak, image], odds / (1 + odds.sum())

    def _centred(self, ladder: Ladder) -> Ladder:
        phases = self._phases(ladder.q)
        return Ladder(ladder.q, phases * ladder.vertex, phases * ladder.loop)

    def _phases(self, q: NDArray) -> NDArray:
        waves = np.exp(2j * np.pi * (q @ self.centres.T))
        return np.asarray(waves.conj()[:, :, None] * waves[:, None])


def _is_far_from_poles(ladder: Ladder, loop: NDArray) -> NDArray:
    """For each momentum, whether no eigenvalue of X (Δ − Δ₀) comes near −1."""
    step = ladder.vertex @ (ladder.loop - loop)
    is_far = np.linalg.norm(step @ step, axis=(1, 2)) < _NEAREST_TO_POLE**2
    is_far[~is_far] = np.linalg.eigvals(step[~is_far]).real.min(axis=1) > -_NEAREST_TO_POLE
    return np.asarray(is_far)


def _with_loop(ladder: Ladder, loop: NDArray) -> NDArray:
    """Γ, if each ladder had summed this loop in place of its own."""
    return np.linalg.solve(np.eye(len(loop)) + ladder.vertex @ (ladder.loop - loop), ladder.vertex)
