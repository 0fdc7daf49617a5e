"""Products of two real-space propagators, summed onto the coarse torus.

The fine mesh is a set of shifted coarse meshes, and G^s(R) is the Fourier transform over one of them. Summing
G(T) G(∓T ∓ δ) over all fine T that fall on one cell of the coarse torus equals a sum over the offsets s:

    pp[T, key] = Σ_s w_s G^s_aa'(T) conj G^−s_b'b(−T − δ)        key = (a, b, a', b', δ = R' − R)
    ph[T, key] = Σ_s w_s G^s_aa'(T)      G^s_b'b(−T − δ)

So no array grows with the fine mesh, symmetry thins the offsets, and ranks share them. The torus is padded with
a halo and flattened, which makes δ a plain offset and the inner loop one long vector operation.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel

_CACHE_BYTES = 2**19  # padded propagators of one batch of offsets stay in the second-level cache


class Fold:
    """With real hoppings G^−s_b'b(−X) = G^s_bb'(X), and only real parts are needed."""

    def __init__(self, mesh: Mesh, bonds: Bonds, real: bool) -> None:
        self._mesh, self._real, self._orbitals = mesh, real, bonds.orbitals
        n, halo = bonds.orbitals, 2 * bonds.reach
        steps = Mesh(tuple(2 * halo + 1))
        pair = bonds.start * n + bonds.end
        codes = (pair[:, None] * n * n + pair) * steps.size + steps.index(bonds.cells - bonds.cells[:, None])
        _, first, self.key_of = np.unique(codes, return_index=True, return_inverse=True)
        self.key_of = self.key_of.reshape(codes.shape)
        self.left, self.right = np.divmod(first, len(bonds))  # one pair of bonds for each key

        padded = Mesh(tuple(mesh.extent + 2 * halo))
        self._cells = padded.points - halo
        self._torus = mesh.points @ padded.strides
        self._centre = int(halo @ padded.strides)
        self._sources = np.stack([mesh.index(self._cells), mesh.index(-self._cells)])
        self._keys = np.stack(
            [
                bonds.start[self.left] * n + bonds.start[self.right],
                bonds.end[self.left] * n + bonds.end[self.right],
                self._centre + (bonds.cells[self.right] - bonds.cells[self.left]) @ padded.strides,
            ],
            axis=1,
        )

    def empty(self) -> NDArray:
        """An accumulator (pp/ph, key, re/im, padded T)."""
        return np.zeros((2, len(self._keys), 1 if self._real else 2, self._torus[-1] + 1))

    def add(self, total: NDArray, offsets: NDArray, weights: NDArray, plus: NDArray, minus: NDArray) -> None:
        """`plus` and `minus` are `transform`s of G(l + s) and G(l − s); real models ignore the latter."""
        n, size = self._orbitals, len(self._cells)
        batch = min(len(weights), max(1, _CACHE_BYTES // (48 * n * n * size)))
        work = np.empty((3, batch, n * n, 2, size))
        halo = -self._cells[0]
        axes = [np.arange(-h, extent + h) for h, extent in zip(halo, self._mesh.shape)]
        twists = [np.exp(-2j * np.pi * s[:, None] * axis) for s, axis in zip(offsets.T, axes)]
        twists += [np.ones((len(weights), 1), complex)] * (3 - len(twists))
        twists[0] = twists[0] * np.sqrt(weights)[:, None]
        for start in range(0, len(weights), batch):
            part = slice(start, start + batch)
            used = [array[: len(weights[part])] for array in work]
            _pad(plus[part], minus[part], *(t[part] for t in twists), self._sources, self._real, work)
            _multiply(used[0], used[0 if self._real else 1], self._keys, self._centre, -1.0, total[0])
            _multiply(used[0], used[2], self._keys, self._centre, 1.0, total[1])

    def transform(self, g: NDArray) -> NDArray:
        """N·exp(i s·R) G^s(R) from G(l + s), in place: (S, n, n, N)."""
        cube = g.reshape(-1, *self._mesh.shape)
        for axis in range(1, cube.ndim):
            np.fft.fft(cube, axis=axis, out=cube)
        return g

    def in_momentum_space(self, total: NDArray) -> NDArray:
        """Σ_T exp(i q·T) of an accumulator: (pp/ph, key, q)."""
        parts = total[..., self._torus] / self._mesh.size
        values = parts[:, :, 0] if self._real else parts[:, :, 0] + 1j * parts[:, :, 1]
        axes = range(2, 2 + len(self._mesh.shape))
        cube = np.fft.ifftn(values.reshape(*values.shape[:2], *self._mesh.shape), axes=axes)
        return np.ascontiguousarray(cube, dtype=complex).reshape(values.shape)


# work[0, s, ab] = G^s_ab(X), work[1, s, ab] = G^−s_ba(−X), work[2, s, ab] = G^s_ba(−X), each as re and im
@kernel
def _pad(
    plus: NDArray,
    minus: NDArray,
    twist0: NDArray,
    twist1: NDArray,
    twist2: NDArray,
    sources: NDArray,
    real: bool,
    work: NDArray,
) -> None:
    n, size = plus.shape[1], sources.shape[1]
    twist = np.empty((2, size))
    for s in range(len(plus)):
        x = 0
        for t0 in twist0[s]:
            for t1 in twist1[s]:
                for t2 in twist2[s]:
                    phase = t0 * t1 * t2
                    twist[0, x], twist[1, x] = phase.real, phase.imag
                    x += 1
        for a in range(n):
            for b in range(n):
                for which in range(0, 3, 2 if real else 1):
                    g = plus[s, a, b] if which == 0 else minus[s, b, a] if which == 1 else plus[s, b, a]
                    source, sign = sources[min(which, 1)], -1.0 if which == 2 else 1.0
                    re, im = work[which, s, a * n + b, 0], work[which, s, a * n + b, 1]
                    for x in range(size):
                        value = g[np.uint64(source[x])] * complex(twist[0, x], sign * twist[1, x])
                        re[x], im[x] = value.real, value.imag


# total[key, T] += Σ_s first[s, aa', T] · second[s, bb', T + δ], the second conjugated if sign = −1
@kernel
def _multiply(
    first: NDArray, second: NDArray, keys: NDArray, centre: int, sign: float, total: NDArray
) -> None:
    size = total.shape[2]
    for key in range(len(keys)):
        left, right, shift = keys[key, 0], keys[key, 1], keys[key, 2]
        re, im = total[key, 0], total[key, -1]
        for s in range(len(first)):
            ar, ai = first[s, left, 0, centre:], first[s, left, 1, centre:]
            br, bi = second[s, right, 0, shift:], second[s, right, 1, shift:]
            if total.shape[1] == 1:
                for x in range(size):
                    re[x] += ar[x] * br[x] - sign * ai[x] * bi[x]
            else:
                for x in range(size):
                    re[x] += ar[x] * br[x] - sign * ai[x] * bi[x]
                    im[x] += ai[x] * br[x] + sign * ar[x] * bi[x]
