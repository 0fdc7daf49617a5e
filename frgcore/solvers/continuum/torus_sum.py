"""The integral over two propagators, as a sum over the cells of a `torus`.

    S[key] = Σ_T exp(2πi q·T) g[T][a, a'] K g[−T − δ][b', b]

K conjugates for pairs, and does nothing for particles and holes. Cells are counted by their flat index. So a
step over a face of the torus comes back in at the opposite one, where G is as small.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.mesh import Mesh
from frgcore.jit import kernel, uint

_IN_CACHE = 2**15  # products that are formed at once, about
_SHORTEST_PIECE = 16  # cells, so that BLAS has something to sum


def sum_over_cells(table: NDArray, elements: NDArray, steps: NDArray, q: NDArray, pairing: bool) -> NDArray:
    """S[q, key], from g[T…, n, n]. A key has the flat `elements` (a a', b b') and the `steps` δ."""
    torus, n = Mesh(table.shape[:-2]), table.shape[-1]
    b, b_prime = np.divmod(elements[:, 1], n)
    shifts = steps @ torus.strides
    second = b_prime * n + b - shifts * n * n  # relative to the start of the cell −T
    margin = int(abs(shifts).max())
    first = np.ascontiguousarray(elements[:, 0])
    *outer, last = (np.arange(side) - side // 2 for side in torus.shape)
    along_line, of_lines = np.exp(2j * np.pi * q[:, -1:] * last), np.ones((len(q), 1), complex)
    for x, cells in zip(q.T, outer):
        of_lines = (of_lines[:, :, None] * np.exp(2j * np.pi * x[:, None, None] * cells)).reshape(len(q), -1)

    piece = max(_SHORTEST_PIECE, _IN_CACHE // len(elements))
    products, waves = np.empty((piece, len(elements)), complex), np.empty((len(q), piece), complex)
    total = np.zeros((len(q), len(elements)), complex)
    for start in range(margin, torus.size - margin, piece):
        count = min(piece, torus.size - margin - start)
        _multiply(table.reshape(torus.size, -1), first, second, start, pairing, products[:count])
        _plane_waves(of_lines, along_line, start, count, waves)
        total += waves[:, :count] @ products[:count]
    return total


# out[i, key] = g[T][first] K g[−T][second], at the cell T = start + i
@kernel
def _multiply(
    table: NDArray, first: NDArray, second: NDArray, start: int, pairing: bool, out: NDArray
) -> None:
    flat, sign = table.reshape(-1), -1.0 if pairing else 1.0
    for i in range(len(out)):
        here, opposite = (start + i) * table.shape[1], (len(table) - 1 - start - i) * table.shape[1]
        for key in range(len(first)):
            a, b = flat[uint(here + first[key])], flat[uint(opposite + second[key])]
            out[i, key] = complex(a) * complex(b.real, sign * b.imag)


# out[q, i] = exp(2πi q·T) at the cell T = start + i, from the waves at its line and along that
@kernel
def _plane_waves(of_lines: NDArray, along_line: NDArray, start: int, count: int, out: NDArray) -> None:
    done, side = 0, along_line.shape[1]
    while done < count:
        line, place = divmod(start + done, side)
        length = min(side - place, count - done)
        for q in range(len(out)):
            for i in range(length):
                out[q, uint(done + i)] = of_lines[q, line] * along_line[q, uint(place + i)]
        done += length
