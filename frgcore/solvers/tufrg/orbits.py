"""From a fold over irreducible offsets to the loops L(q)[m, m'].

The group average is taken for one key of each orbit only, and only those are Fourier transformed.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.jit import kernel, uint
from frgcore.solvers.tufrg.fold import Fold


class KeyOrbits:
    def __init__(self, fold: Fold, bonds: Bonds, group: Group, q: NDArray) -> None:
        self._fold, mesh, every = fold, group.mesh, np.arange(len(group))
        self._shape, images = mesh.shape, group.bond_images(bonds)
        keys = fold.key_of[images[:, fold.left], images[:, fold.right]]
        kept, self._orbit = np.unique(keys.min(axis=0), return_inverse=True)
        self._reducer, self._images = keys.argmin(axis=0), np.ascontiguousarray(keys[:, kept].T)

        # g takes T to rotation·T + shift(a') − shift(a); few such differences occur.
        jumps = group.shifts[:, bonds.start[fold.right[kept]]] - group.shifts[:, bonds.start[fold.left[kept]]]
        moves, move_of = np.unique(every * mesh.size + mesh.index(jumps).T, return_inverse=True)
        g, jump = np.divmod(moves, mesh.size)
        turned = mesh.points @ group.rotations[g].transpose(0, 2, 1) + mesh.points[jump, None]
        self._move_of, self._moves = move_of.reshape(self._images.shape), fold.torus[mesh.index(turned)]

        def phases(q: NDArray) -> NDArray:
            return np.array(
                [group.bond_phases(bonds, pairing, every, q[:, None]) for pairing in (True, False)]
            )

        self._turned = np.ascontiguousarray(group.momenta[:, q].T)
        self._phases, self._spin_phases = phases(q), np.ascontiguousarray(phases(np.zeros(1, int))[:, 0])
        self._ends = np.stack([fold.left, fold.right], axis=1)
        self.kept_ends = self._ends[kept]  # (orbit, 2): one pair of bonds for each orbit

    def average(self, total: NDArray) -> NDArray:
        """The group average of an accumulator of the fold: (pp/ph, orbit, T)."""
        out = np.zeros((2, len(self._images), self._moves.shape[1]), complex)
        _average(total, self._images, self._move_of, self._moves, self._spin_phases, self.kept_ends, out)
        return out

    def loops(self, averaged: NDArray) -> NDArray:
        """(pp/ph, q, M, M). Overwrites its argument."""
        cube, key_of = averaged.reshape(-1, *self._shape), self._fold.key_of
        for axis in range(1, cube.ndim):
            np.fft.ifft(cube, axis=axis, out=cube)
        out = np.empty((2, len(self._turned), *key_of.shape), complex)
        _expand(averaged, self._orbit, self._reducer, self._turned, self._phases, self._ends, key_of, out)
        return out


# out[key(m,m'), T] = 1/(N |G|) Σ_g χ̄_m χ_m' total[key(gm,gm'), gT]
@kernel
def _average(
    total: NDArray,
    images: NDArray,
    move_of: NDArray,
    moves: NDArray,
    phases: NDArray,
    ends: NDArray,
    out: NDArray,
) -> None:
    order, size = images.shape[1], moves.shape[1]
    for kind in range(2):
        for orbit in range(len(images)):
            for g in range(order):
                phase = phases[kind, g, ends[orbit, 0]].conjugate() * phases[kind, g, ends[orbit, 1]]
                phase *= 1.0 / (order * size)
                key, move = uint(images[orbit, g]), uint(move_of[orbit, g])
                for t in range(size):
                    x = uint(moves[move, t])
                    imaginary = total[kind, key, 1, x] if total.shape[2] == 2 else 0.0
                    out[kind, orbit, t] += phase * complex(total[kind, key, 0, x], imaginary)


# S(q)[m, m'] = χ̄_m χ_m' values[orbit, gq], and L = (S + S†) / 2π
@kernel
def _expand(
    values: NDArray,
    orbit: NDArray,
    reducer: NDArray,
    turned: NDArray,
    phases: NDArray,
    ends: NDArray,
    key_of: NDArray,
    out: NDArray,
) -> None:
    row = np.empty(len(orbit), np.complex128)
    for kind in range(2):
        for q in range(len(turned)):
            for key in range(len(orbit)):
                g = uint(reducer[key])
                phase = (
                    phases[kind, q, g, uint(ends[key, 0])].conjugate()
                    * phases[kind, q, g, uint(ends[key, 1])]
                )
                row[key] = phase * values[kind, uint(orbit[key]), uint(turned[q, g])] * (0.5 / np.pi)
            for m in range(len(key_of)):
                for n in range(len(key_of)):
                    out[kind, q, m, n] = row[uint(key_of[m, n])] + row[uint(key_of[n, m])].conjugate()
