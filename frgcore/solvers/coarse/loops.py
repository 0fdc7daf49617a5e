"""Loops for a coarse mesh, averaged over the neighbourhood of each of its momenta.

    L[T][m, m'] = window(distance between the two bonds) · G(T) G(∓T ∓ δ)

A loop's value at a mesh point misjudges a peak that is narrower than the mesh's cells. The Cooper peak at
q = 0, say, would keep a weight of 1/N down to Λ = 0, though it shrinks like Λᵈ. Cut off in real space, the
loops keep the right weight of every peak, and only G at short distances is needed. That has a limit for
Λ → 0, so the crosstalk between the channels comes to rest in proportion to Λ, even at a van Hove point.
"""

from functools import cached_property
from math import ceil

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.columns import distinct_cells
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.basis.offsets import Offsets, periodic_offsets
from frgcore.jit import kernel, uint
from frgcore.parallel import world
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.refinements import elements_of_point, next_refine
from frgcore.solvers.propagators.shifted import OrbitalGreen, ShiftedMeshes
from frgcore.solvers.propagators.velocities import speeds, symmetric_sides, velocity_tensor
from frgcore.solvers.tufrg.keys import KeyedLoops

WINDOW_FLAT, WINDOW_ZERO = 0.35, 0.7  # the window falls from 1 to 0 between these shares of the torus's side

_FINE_POINTS = {1: 2**15, 2: 800**2, 3: 130**3}  # the most from which G is computed
_FINE_ELEMENTS = 2**25  # the same for points × orbitals²
_DECAY_LENGTHS = 12  # that the fine torus should span, at the typical velocity
_LAST_DECAY_LENGTHS = 3  # at which the largest fine torus is still of use
_BLOCK = 2**17  # propagator elements transformed in one call, about

# Fast to transform. A mesh with odd sides holds no zone boundary, along which Fermi surfaces like to run.
_ODD_SIDES = sorted(3**a * 5**b * 7**c for a in range(9) for b in range(5) for c in range(3))


class NearGreen:
    """G(iω, R) between the legs, for the cells R of a box around the origin, from a fine mesh. Collective."""

    def __init__(self, propagator: BarePropagator, reach: NDArray, symmetry: bool) -> None:
        sides = np.array([next(side for side in _ODD_SIDES if side > 2 * each) for each in reach])
        self.box = box = Mesh(symmetric_sides(propagator.lattice, sides))
        self.propagator, self._group = propagator, propagator.group_on_legs(box, symmetry)
        blocks = propagator.blocks[propagator.legs]
        self._size, self._joined = len(blocks), np.flatnonzero(blocks[:, None] == blocks)
        self._meshes = ShiftedMeshes(propagator, box)
        self._cells = (box.points + box.extent // 2) % box.extent - box.extent // 2
        self._crossing = float(
            (speeds(propagator) / box.extent).max()
        )  # the ω at which G decays over the box
        elements = elements_of_point(propagator.orbitals, self._size)
        most, self.finest = min(_FINE_POINTS[propagator.dimension], _FINE_ELEMENTS / elements), 1
        while box.refined(self.finest + 2).size <= most:
            self.finest += 2
        self.lowest = _LAST_DECAY_LENGTHS * self._crossing / self.finest
        self._refine = 0
        self._blocks: list[tuple[Offsets, OrbitalGreen]] = []
        self._known: dict[float, NDArray] = {}

    def refine_at(self, frequency: float) -> int:
        """The refinement of the box at which G has decayed before it wraps around the fine torus."""
        refine = 1
        while refine < self.finest and (refine - 0.5) * frequency < _DECAY_LENGTHS * self._crossing:
            refine = next_refine(refine)
        return min(refine, self.finest)

    def __call__(self, frequency: float) -> NDArray:
        """(legs, legs, *box), R = 0 in the middle. Corners that a rotation takes outside are wrong."""
        if frequency not in self._known:
            self._prepare(self.refine_at(frequency))
            partial = np.zeros((self._size, self._size, self.box.size), complex)
            for part in world().each(lambda block: self._transform(*block, frequency), self._blocks):
                partial.reshape(self._size**2, -1)[self._joined] += part
            green = self._averaged(world().sum(partial)).reshape(*partial.shape[:2], *self.box.shape)
            self._known[frequency] = np.fft.fftshift(green, axes=range(2, green.ndim))
        return self._known[frequency]

    def places(self, a: NDArray, b: NDArray, cells: NDArray) -> NDArray:
        """Where each G_ab(R) lies in the flat array of a call."""
        middle = self.box.extent // 2
        a, b = self.propagator.leg_of(a), self.propagator.leg_of(b)
        return (a * self._size + b) * self.box.size + (middle + cells) @ self.box.strides

    def _prepare(self, refine: int) -> None:
        if refine == self._refine:
            return
        offsets = periodic_offsets(self.box, refine, self._group.on_points)
        offsets = offsets[world().share(len(offsets))]
        size = max(1, _BLOCK // (self.box.size * self.propagator.orbitals**2))
        self._refine, self._blocks = refine, []  # frees the previous mesh first
        parts = [offsets[first : first + size] for first in range(0, len(offsets), size)]
        self._blocks = world().each(lambda part: (part, OrbitalGreen(self._meshes, part.momenta)), parts)

    def _transform(self, offsets: Offsets, on_block: OrbitalGreen, frequency: float) -> NDArray:
        """Σ_s w_s Σ_l exp(−i (l + s)·R) G(l + s) / N, for the elements that are not zero."""
        green = np.ascontiguousarray(on_block(frequency)).reshape(len(offsets), self._size**2, -1)
        if len(self._joined) < self._size**2:
            green = green.take(self._joined, axis=1)
        cube = green.reshape(*green.shape[:2], *self.box.shape)
        for axis, side in enumerate(self.box.shape):
            cells = (np.arange(side) + side // 2) % side - side // 2
            twist = np.exp(-2j * np.pi * offsets.momenta[:, axis, None] * cells)
            np.fft.fft(cube, axis=2 + axis, out=cube)
            cube *= twist.reshape(len(twist), *(side if i == 1 + axis else 1 for i in range(cube.ndim - 1)))
        return np.tensordot(offsets.weights / self.box.size, green, 1)

    def _averaged(self, partial: NDArray) -> NDArray:
        """The offsets left out follow from G_ab(R) = χ̄_a χ_b G_ga,gb(gR + shift_b − shift_a)."""
        total = np.zeros_like(partial)
        for places, phases in zip(self._images, self._group.phases):
            total += (phases.conj()[:, None] * phases)[:, :, None] * partial.take(places)
        return total / len(self._group)

    @cached_property
    def _images(self) -> list[NDArray]:
        """For each g, the flat place of the image of every G_ab(R)."""
        group, n, places = self._group, self._size, []
        for rotation, images, shifts in zip(group.rotations, group.images, group.shifts):
            jumps, jump_of = distinct_cells((shifts - shifts[:, None]).reshape(n * n, -1))
            cells = self.box.index(self._cells @ rotation.T + jumps[:, None])[jump_of].reshape(n, n, -1)
            places.append(
                ((images[:, None] * n + images)[:, :, None] * self.box.size + cells).astype(np.int32)
            )
        return places


def needed_reach(propagator: BarePropagator, mesh: Mesh, bonds: Bonds) -> NDArray:
    """How far, in cells along each axis, smoothed loops need G and its images under the group."""
    across = np.ceil(np.ptp(propagator.positions, axis=0)).astype(int)
    return _window_reach(propagator, mesh) + bonds.reach + 2 * across


def _window_radius(propagator: BarePropagator, mesh: Mesh) -> float:
    """The side of the torus, in the metric of the velocities."""
    return float((mesh.extent / speeds(propagator)).min())


def _window_reach(propagator: BarePropagator, mesh: Mesh) -> NDArray:
    return np.array(
        [ceil(each) for each in WINDOW_ZERO * _window_radius(propagator, mesh) * speeds(propagator)]
    )


class SmoothedLoops(KeyedLoops):
    """Loops at the irreducible momenta `owned`. It also answers for its own fine mesh, as a resolution."""

    def __init__(self, green: NearGreen, bonds: Bonds, group: Group, owned: slice) -> None:
        propagator, mesh, self._green, self._size = green.propagator, group.mesh, green, group.mesh.size
        super().__init__(propagator, bonds, group, group.irreducible[owned])
        left, right, sites = self._left, self._right, propagator.positions
        centres = (sites[bonds.start] + sites[bonds.end] + bonds.cells) / 2
        between = centres[right] - centres[left]  # of each key's two bonds at T = 0, in cells

        # Each key gets a box of cells T around the one in which its two bonds coincide.
        reach = _window_reach(propagator, mesh)
        box, home = Mesh(tuple(2 * reach + 1)).points - reach, -np.rint(between).astype(int)
        homes, self._home_of = np.unique(home, axis=0, return_inverse=True)
        self._torus = mesh.index(homes[:, None] + box)

        # The window's argument is the length of box + between, in the metric of the velocities.
        whiten = np.linalg.cholesky(np.linalg.inv(velocity_tensor(propagator))) / _window_radius(
            propagator, mesh
        )
        self._box, self._between = box @ whiten, (between + home) @ whiten

        # Places in the flat G: of G_aa'(T) and G_b'b(−T − δ) at the home cell, and the steps from there.
        delta, self._steps = bonds.cells[right] - bonds.cells[left], box @ green.box.strides
        self._first = green.places(bonds.start[left], bonds.start[right], home)
        self._second = green.places(bonds.end[right], bonds.end[left], -(home + delta))

    def _in_cells(self, frequency: float, refine: int) -> NDArray:
        """The frequency sets the fine mesh, not `refine`."""
        cells = np.zeros((2, len(self._first), self._size), complex)
        green = self._green(frequency).ravel()
        _products(
            green,
            self._first,
            self._second,
            self._steps,
            self._box,
            self._between,
            self._torus,
            self._home_of,
            cells,
        )
        return cells

    def refine_at(self, scale: float) -> int:
        return self._green.refine_at(scale)

    def error(self, scale: float) -> float:
        return 0.0

    def resolved_scale(self, scale: float) -> float:
        return 0.0

    def limit(self, scale: float) -> float:
        return 0.0


# out[pp or ph, key, T] += window · G_aa'(T) · G_b'b(−T − δ), the second factor conjugated for pp
@kernel
def _products(
    green: NDArray,
    first: NDArray,
    second: NDArray,
    steps: NDArray,
    box: NDArray,
    between: NDArray,
    torus: NDArray,
    home_of: NDArray,
    out: NDArray,
) -> None:
    for key in range(len(first)):
        for cell in range(len(steps)):
            square = 0.0
            for axis in range(box.shape[1]):
                square += (box[cell, axis] + between[key, axis]) ** 2
            if square >= WINDOW_ZERO**2:
                continue
            # The window falls as the smooth step 1 − x² (3 − 2x).
            x = max(np.sqrt(square) - WINDOW_FLAT, 0.0) / (WINDOW_ZERO - WINDOW_FLAT)
            one = (1 - x * x * (3 - 2 * x)) * green[uint(first[key] + steps[cell])]
            other, target = green[uint(second[key] - steps[cell])], uint(torus[home_of[key], cell])
            out[0, key, target] += one * other.conjugate()
            out[1, key, target] += one * other
