"""The three frequencies of a channel, Φ(Ω; n, n'), in a few thousand numbers.

The transfer Ω is kept at some values, and interpolated between them. A bond's first leg carries n, and its
other one Ω − 1 − n in the pairing channel or n − Ω in the others. So Φ changes quickly near n = 0 and n = Ω,
and ever more slowly away from them. It is taken as constant on *bins* of n, which are single frequencies near
those two places, then grow, and at last reach to ±∞. The two outer bins are the asymptotic tails.

A loop is summed exactly over each bin, and a vertex is averaged with a weight that resembles a loop. The
error is then of second order in the width of the bins, and touches only the corrections to a ladder.

Only Ω ≥ 0 is kept, since Φ[T][m, m'](−Ω; n, n') = conj Φ[−T][m', m](Ω; −n' − 1, −n − 1): the *mirror* image.
"""

from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array

from frgcore.solvers.channels import LEGS, P
from frgcore.solvers.dynamic.lehmann import Lehmann, opposite

_STENCIL = 4  # transfers from which another is interpolated
_FEWEST_WHOLE = 3  # all transfers up to this one are kept
_LEAST_REACH = 2  # of the bins. With fewer, the equations lose their solution at a strong coupling
_TRANSFER_REACH = 2  # transfers go so much further than bins, as a pair has twice the energy of a fermion
_LAST_STEPS = 3  # the ratio of the last two transfers. From closer ones, the way to ∞ would amplify noise
_SAMPLES = 4  # of a wide bin, as the first of two frequencies in an average
_GROWTH = 1.1  # from one sample to the next, where frequencies are too many to take all
_FAR = 50  # times the outermost edge: where the samples end
_NEGLIGIBLE = 1e-9  # of the largest term of a loop
_KEYS = 2**36  # more than any frequency's index


class LoopTerms(NamedTuple):
    """T Σ_{n in a bin} f(n) g(Ω − 1 − n) = Σ_k (f @ first)[k] (g @ second)[k], over the k with that `bin`."""

    first: NDArray  # (nodes, k)
    second: NDArray
    bin: NDArray  # (k,)


def growing(fineness: float, reach: float, whole: int = 1) -> NDArray:
    """0, 1, …, `whole`, and on in steps of about n / `fineness`, to the first beyond `reach`."""
    found = list(range(whole + 1))
    while found[-1] < reach:
        found.append(found[-1] + max(1, round(found[-1] / fineness)))
    return np.array(found)


def stencil(
    transfers: NDArray, scale: float, transfer: NDArray, vanishes: bool = True
) -> tuple[NDArray, NDArray]:
    """The j and the weights, each (len(transfer), 4), that interpolate from the `transfers` to others ≥ 0.

    The polynomial is one in Ω / (Ω + scale). If the function `vanishes` at Ω = ∞, that counts as a node.
    """
    known = np.append(transfers / (transfers + scale), [1.0] * vanishes)
    x = transfer / (transfer + scale)
    first = (np.searchsorted(known, x) - _STENCIL // 2).clip(0, len(known) - _STENCIL)
    j = first[:, None] + np.arange(_STENCIL)
    weights = (j < len(transfers)).astype(float)
    for shift in range(1, _STENCIL):
        other = np.roll(known[j], shift, axis=1)
        weights *= (x[:, None] - other) / (known[j] - other)
    return j.clip(max=len(transfers) - 1), weights


class Frequencies:
    """A channel is an array (`size`, …): for each of the `transfers` its bins × bins, from `starts` on.

    `scale` is the energy up to which the model has structure. Bins are 1 / `fineness` of their n wide.
    """

    def __init__(self, lehmann: Lehmann, scale: float, fineness: float) -> None:
        self.lehmann, self.fineness = lehmann, fineness
        self.scale = max(scale / (2 * np.pi * lehmann.temperature), 1.0)  # as an index
        reach = max(fineness * self.scale, _LEAST_REACH)
        self.transfers = growing(fineness, _TRANSFER_REACH * reach, _FEWEST_WHOLE)
        while self.transfers[-1] < _LAST_STEPS * self.transfers[-2]:
            self.transfers = np.append(self.transfers, _LAST_STEPS * self.transfers[-1])
        self.edges = [
            self._edges_at(transfer, reach) for transfer in self.transfers
        ]  # first n of bin 1, 2, …
        self.bins = np.array([len(edges) + 1 for edges in self.edges])
        self.starts = np.concatenate([[0], np.cumsum(self.bins**2)])
        self.size = int(self.starts[-1])
        self._edge_keys = np.concatenate([j * _KEYS + edges for j, edges in enumerate(self.edges)])
        self._first_edge = np.concatenate([[0], np.cumsum(self.bins - 1)])
        self._projections: dict[tuple[int, int, int], csr_array] = {}

    def _edges_at(self, transfer: int, reach: float) -> NDArray:
        """Symmetric about the middle between n = 0 and n = Ω. High transfers weigh less, and get fewer."""
        fineness = self.fineness / (1 + min(transfer / self.scale, 1.0))
        steps = growing(fineness, reach)
        inner = steps[2 * steps + np.diff(steps, prepend=0) // 2 <= transfer]
        half = np.concatenate([-steps, inner])
        return np.unique(np.concatenate([half, transfer - half]))

    def part(self, j: int) -> slice:
        return slice(self.starts[j], self.starts[j + 1])

    def _key(self, j: NDArray, transfer: NDArray, n: NDArray) -> NDArray:
        """Of the n' at transfers[j] that stands for n at another: the slower leg keeps its frequency.

        The middle between the legs stays the middle, which may then lie between two whole numbers.
        """
        kept, is_first = self.transfers[j], 2 * n < transfer
        slower = np.where(is_first, n, transfer - 1 - n)
        slower = np.where(2 * slower + 1 == transfer, (kept - 1) / 2, np.minimum(slower, (kept - 1) // 2))
        return j * _KEYS + np.where(is_first, slower, kept - 1 - slower)

    def _bins_of(self, j: NDArray, transfer: NDArray, n: NDArray) -> list[NDArray]:
        """Those to either side of the `_key`. They differ only for a middle that lies on an edge."""
        key = self._key(j, transfer, n)
        found = (np.searchsorted(self._edge_keys, each, side="right") for each in (key, key + 1 / 2))
        return [each - self._first_edge[j] for each in found]

    @cached_property
    def _places(self) -> tuple[NDArray, NDArray]:
        """Keys, and where each lies among the bins of all transfers: at a whole number in a bin's centre.

        A bin's mean is about the value where half of its weight lies to either side.
        """
        keys, places, first = [], [], 0
        for j, count in enumerate(self.bins):
            n, weights, bins = self._weighted(j)
            below, of_bins = np.cumsum(weights) - weights / 2, np.bincount(bins, weights)
            line = make_interp_spline(np.cumsum(of_bins) - of_bins / 2, first + np.arange(count), k=1)
            keys.append(j * _KEYS + np.concatenate([[-_KEYS // 4], n, [_KEYS // 4]]))
            places.append(line(below[[0, *range(len(n)), -1]]))
            first += count
        return np.concatenate(keys), np.concatenate(places)

    def reading(self, transfer: NDArray, n: NDArray, n_prime: NDArray) -> csr_array:
        """Gives Φ(Ω; n, n') at these points from Φ stacked on its mirror image: (points, 2 size)."""
        mirrored = transfer < 0
        n, n_prime = np.where(mirrored, opposite(n_prime), n), np.where(mirrored, opposite(n), n_prime)
        distinct, which = np.unique(abs(transfer), return_inverse=True)
        j, weights = (each[which] for each in stencil(self.transfers, self.scale, distinct))
        left, right = (self._bins_of(j, abs(transfer)[:, None], each[:, None]) for each in (n, n_prime))
        first, on_edge = (
            self.size * mirrored[:, None] + self.starts[j],
            (left[0] != left[1]) | (right[0] != right[1]),
        )
        weights = np.where(on_edge, weights / 4, weights)
        points, rows, values = [], [], []
        for corner, (row, column) in enumerate(product(left, right)):
            used = np.nonzero((weights != 0) & (on_edge | (corner == 0)))
            points.append(used[0])
            rows.append(first[used] + row[used] * self.bins[j[used]] + column[used])
            values.append(weights[used])
        places = np.concatenate(points), np.concatenate(rows)
        return csr_array((np.concatenate(values), places), (len(transfer), 2 * self.size))

    def projection(self, target: int, source: int, j: int) -> csr_array:
        """The mean of a `source` channel over the bins of a `target` one at transfers[j]: (bins², 2 size)."""
        if (target, source, j) not in self._projections:
            self._projections[target, source, j] = self._projection(target, source, j)
        return self._projections[target, source, j]

    def _projection(self, target: int, source: int, j: int) -> csr_array:
        pair, n, n_prime, shares = self._pairs[j]
        transfer, legs = self.transfers[j], np.empty((4, len(n)), np.int64)
        for start, end, frequency in ((*LEGS[target][:2], n), (*LEGS[target][2:], n_prime)):
            legs[start] = frequency
            legs[end] = transfer - 1 - frequency if target == P else frequency - transfer
        first, second, third, _ = legs[list(LEGS[source])]
        at_samples = self.reading(first + second + 1 if source == P else first - second, first, third)
        return csr_array((shares, (pair, np.arange(len(pair)))), (self.bins[j] ** 2, len(pair))) @ at_samples

    @cached_property
    def _pairs(self) -> list[tuple[NDArray, NDArray, NDArray, NDArray]]:
        """For each transfer, samples of the pairs of bins: the pair's index, n, n' and the share in its mean.

        Another channel is sharp along n' = ±n, so one of the two takes every frequency, and the other a few.
        """
        found = []
        for j, bins in enumerate(self.bins):
            every, few = self._samples(j)
            halves = []
            for left, right in ((few, every), (every, few)):
                row, column = np.indices((len(left[0]), len(right[0]))).reshape(2, -1)
                pair, shares = left[0][row] * bins + right[0][column], left[2][row] * right[2][column] / 2
                halves.append((pair, left[1][row], right[1][column], shares))
            pair, n, n_prime, shares = (np.concatenate(each) for each in zip(*halves))
            found.append((pair, n, n_prime, shares))
        return found

    def _weighted(self, j: int) -> tuple[NDArray, NDArray, NDArray]:
        """Many frequencies n, with the weights of a typical loop and with their bins."""
        transfer, edges = self.transfers[j], self.edges[j]
        start = max(-2 * edges[0], _SAMPLES / (_GROWTH - 1))
        outer = np.rint(start * _GROWTH ** np.arange(np.log(_FAR) / np.log(_GROWTH))).astype(np.int64)
        n = np.concatenate(
            [opposite(outer[::-1]), np.arange(-outer[0], transfer + outer[0]), transfer + outer]
        )
        widths = np.gradient(n.astype(float))
        widths[[0, -1]] += outer[-1]  # what lies beyond them, for a weight of 1 / n²
        typical = self.scale / 2
        weights = widths / (np.hypot(n + 0.5, typical) * np.hypot(n + 0.5 - transfer, typical))
        return n, weights, np.searchsorted(edges, n, side="right")

    def _samples(self, j: int) -> tuple[tuple[NDArray, ...], tuple[NDArray, ...]]:
        """Many and few frequencies, each as bins, n and shares of their bin. Both are symmetric."""
        n, weights, bins = self._weighted(j)
        shares = weights / np.bincount(bins, weights)[bins]
        few = np.zeros(len(n))
        for members in np.split(np.arange(len(n)), np.flatnonzero(np.diff(bins)) + 1):
            if len(members) <= _SAMPLES:
                few[members] = shares[members]
            else:
                medians = np.searchsorted(np.cumsum(shares[members]), (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
                np.add.at(few, members[medians], 1 / _SAMPLES)
        few = (few + few[::-1]) / 2
        return (bins, n, shares), (bins[few > 0], n[few > 0], few[few > 0])

    def from_other(self, other: "Frequencies") -> csr_array:
        """Reads a channel on `other` frequencies at one point of each of these bins: (size, other.size)."""
        points = []
        for transfer, edges in zip(self.transfers, self.edges):
            middles = np.concatenate(
                [[2 * edges[0]], (edges[:-1] + edges[1:] - 1) // 2, [edges[-1] - edges[0]]]
            )
            n, n_prime = np.meshgrid(middles, middles, indexing="ij")
            points.append([np.full(n.size, transfer), n.ravel(), n_prime.ravel()])
        return other.reading(*np.hstack(points))[:, : other.size]

    @cached_property
    def loop_terms(self) -> list[LoopTerms]:
        """For each transfer. The sum over a bin is a form of low rank in the lines at the nodes."""
        lehmann, found = self.lehmann, []
        for transfer, edges in zip(self.transfers, self.edges):
            above, weights = lehmann.sum_from(edges[-1])
            inner = [(np.arange(low, high), np.ones(high - low)) for low, high in pairwise(edges)]
            ranges = [(transfer - 1 - above, weights), *inner, (above, weights)]
            n = np.concatenate([points for points, _ in ranges])
            ends = np.cumsum([len(points) for points, _ in ranges])[:-1]
            lines = (np.split(lehmann.cardinals(each), ends) for each in (n, transfer - 1 - n))
            forms = [(first.T * weights) @ second for first, second, (_, weights) in zip(*lines, ranges)]
            size = 1 / lehmann.frequency(lehmann.nodes)  # of G at each node, at most
            left, values, right = np.linalg.svd(lehmann.temperature * np.array(forms) * np.outer(size, size))
            which, k = np.nonzero(values > _NEGLIGIBLE * values.max())
            first, second = left[which, :, k] * values[which, k, None] / size, right[which, k] / size
            found.append(LoopTerms(first.T.astype(complex), second.T.astype(complex), which))
        return found

    @cached_property
    def closings(self) -> list[NDArray]:
        """For each transfer (bins × nodes, nodes): how X(Ω; bin) g(node) enters f at the nodes, in

            f(n) = T Σ_{Ω ≥ 0} X(Ω; n) g(n − Ω),        with Ω = 0 taken half

        X is interpolated between the bins. That leaves f slightly rough, so its nodes are fitted to many n.
        """
        lehmann = self.lehmann
        positive = growing(1 / (_GROWTH - 1), 2 * lehmann.positive[-1])
        samples = np.concatenate([positive, opposite(positive)])
        emphasis = np.tile(np.sqrt(np.gradient(positive.astype(float)) * (positive + 0.5)), 2)
        fit = np.linalg.pinv(emphasis[:, None] * lehmann.cardinals(samples)) * emphasis
        transfer, weights = lehmann.sum_from(0, positive[-1])
        weights[0] /= 2
        j, shares = stencil(self.transfers, self.scale, transfer)
        shares *= lehmann.temperature * weights[:, None]
        first_bin = np.concatenate([[0], np.cumsum(self.bins)])
        whole, points = np.rint(transfer).astype(np.int64), np.arange(len(transfer)).repeat(2 * _STENCIL)
        sums = np.empty((len(samples), first_bin[-1], len(lehmann)))
        for row, n in enumerate(samples):
            place = np.interp(self._key(j, whole[:, None], n), *self._places)
            lower = place.astype(np.int64).clip(first_bin[j], first_bin[j + 1] - 2)
            bins = np.hstack([lower, lower + 1])
            parts = np.hstack([shares * (lower + 1 - place), shares * (place - lower)])
            summing = csr_array((parts.ravel(), (bins.ravel(), points)), (first_bin[-1], len(transfer)))
            sums[row] = summing @ lehmann.cardinals(n - transfer)
        fitted = np.einsum("fs,sbp->bpf", fit, sums, optimize=True).astype(complex)
        return [
            np.ascontiguousarray(part.reshape(-1, len(lehmann))) for part in np.split(fitted, first_bin[1:-1])
        ]
