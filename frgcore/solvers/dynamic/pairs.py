"""The linear gap equation λ Δ = −Γ L Δ for pairs at rest, with its frequencies, in each irrep. λ = 1 is Tc.

A gap has nodes on far longer bonds than the ladders keep, so Γ is collected anew between those.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.basis.bonds import Bonds
from frgcore.parallel import world
from frgcore.solvers.dynamic.bare import Bare, BareCrosstalk
from frgcore.solvers.dynamic.crosstalk import Crosstalk
from frgcore.solvers.dynamic.discretisation import Discretisation, Ladder
from frgcore.solvers.dynamic.ladders import Batch, as_matrices, in_bins, times_loop
from frgcore.solvers.dynamic.lines import Lines
from frgcore.solvers.leading_pairings import Pairings
from frgcore.solvers.pairing.symmetry import PairSymmetry

_AT_REST = Ladder(pairing=True, j=0)
_NOISE = 1e-8  # of λ
_DEGENERATE = 1e-5  # relative


class GapEquation:
    """It must `watch` a sweep before it can `solve`. The `bonds` include those of the grid."""

    def __init__(self, grid: Discretisation, bonds: Bonds) -> None:
        self._grid, self._bonds = grid, bonds
        self._crosstalk = Crosstalk(grid.model, grid.group, grid.bonds, bonds, only_pairs_at_rest=True)
        counts = [len(self._crosstalk.elements(branch)) for branch in range(len(grid.branches))]
        self._kept = [
            [np.zeros((count, bins**2), complex) for bins in grid.frequencies.bins] for count in counts
        ]

    def watch(self, batch: Batch, phi: NDArray) -> None:
        j = batch.ladder.j
        matrices = in_bins(phi, self._grid.frequencies.bins[j])
        self._crosstalk.elements(batch.branch).collect(matrices, batch.momenta, self._kept[batch.branch][j])

    def solve(self, bare: Bare, green: NDArray, coupling: float) -> Pairings:
        """Of gaps that are even in the frequency. Collective."""
        grid, bonds, bins = self._grid, self._bonds, self._grid.frequencies.bins[0]
        loop = Lines(grid.torus, bonds, grid.group).loop_at_rest(green, grid.frequencies.loop_terms[0])
        kernel = -times_loop(coupling * loop.mT, self._irreducible(bare).mT)[0].T
        bases = PairSymmetry.of(grid.model).on_bonds(bonds, grid.torus.mesh) or {
            "": sparse.eye_array(len(bonds))
        }
        found = {name: _leading(kernel, basis, bins) for name, basis in bases.items()}
        names = sorted(found, key=lambda name: -found[name][0])
        eigenvalues, gaps = zip(*(found[name] for name in names))
        degeneracies = np.array([len(each) for each in gaps])
        pairings = Pairings(
            tuple(names), np.array(eigenvalues), degeneracies, np.concatenate(gaps), bonds, False
        )
        return world().broadcast(pairings)

    def _irreducible(self, bare: Bare) -> NDArray:
        grid, crosstalk, at_rest = self._grid, self._crosstalk, slice(1)
        vertex = [world().sum(np.hstack(by_transfer).T.copy()) for by_transfer in self._kept]
        sources = crosstalk.in_bins(crosstalk.channels(vertex), grid.frequencies, *_AT_REST)
        (gamma,) = crosstalk.matrices(sources, True, at_rest)
        gamma += crosstalk.matrices(BareCrosstalk(bare, grid, crosstalk).sources(_AT_REST), True, at_rest)[0]
        own, short = np.zeros((len(self._bonds),) * 2, complex), grid.bonds.among(self._bonds)
        own[short[:, None], short] = bare.own(0, 0)[0]
        return as_matrices(gamma + own[:, None])


def _leading(kernel: NDArray, basis: sparse.sparray, bins: int) -> tuple[float, NDArray]:
    """The largest λ in the span of the `basis`, or 0, and its gaps at ±πT: (partners, bonds)."""
    bonds, fields = basis.shape
    spread = sparse.kron(sparse.eye_array(bins), basis, format="csr")
    values, vectors = np.linalg.eig(spread.conj().T @ kernel @ spread)
    above, below = vectors.reshape(bins, fields, len(values))[[bins // 2, bins // 2 - 1]]
    is_even = np.linalg.norm(above + below, axis=0) > np.linalg.norm(above - below, axis=0)
    values = np.where(is_even, values.real, 0)
    largest = values.max(initial=0)
    if largest < _NOISE:
        return 0.0, np.zeros((0, bonds), complex)
    partners = (above + below)[:, values > (1 - _DEGENERATE) * largest]
    return float(largest), np.linalg.qr(basis @ partners)[0].T
