"""The sharp cutoff's loops between bonds at any transfer momentum q and any frequency, with no mesh.

    L(q)[m, m'] = (S + S†) / 2π,        S[m, m'] = ∫_p G_aa'(iω, p + q) B_bb'(p) exp(i p·(R' − R))

with B(p) = G(−iω, −p) for pairs, and B(p) = G(iω, p)ᵀ for particles and holes. A loop is an inverse energy
squared. S is kept on `Rungs`, once for all pairs of bonds that have the same *key*: (a a', b b', R' − R).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.parallel import world
from frgcore.solvers.continuum.integrals import LoopIntegrals, RungGreen
from frgcore.solvers.continuum.integrands import Task
from frgcore.solvers.continuum.rungs import Sums
from frgcore.solvers.tufrg.keys import are_joined, key_labels

_COOPER_SHARE = 0.1  # of the tolerance, for pairs at q = 0, whose error adds up over many e-folds


class Transfer(NamedTuple):
    """A reduced momentum that pairs carry, or else particles and holes."""

    pairing: bool
    q: tuple[float, ...]

    @property
    def is_cooper(self) -> bool:
        return self.pairing and not any(self.q)


@dataclass
class _Known:
    """S[key] on all rungs from the `lowest` up. The next starts from the panels that the lowest needed."""

    lowest: int
    edges: NDArray
    rungs: list[NDArray] = field(default_factory=list)

    @property
    def above(self) -> int:
        """The first rung that is not known."""
        return self.lowest + len(self.rungs)

    def on(self, wanted: range) -> list[NDArray]:
        return self.rungs[wanted.start - self.lowest : wanted.stop - self.lowest]


class PointLoops:
    """Collective: the ranks share the momenta, and all get every result."""

    def __init__(self, green: RungGreen, bonds: Bonds) -> None:
        self.green, self.rungs, self.bonds = green, green.rungs, bonds
        self._known: dict[Transfer, _Known] = {}
        propagator = green.propagator
        self._labels, n = key_labels(bonds, propagator.blocks), len(propagator.legs)
        left, right = np.divmod(np.unique(self._labels, return_index=True)[1], len(bonds))
        is_joined = are_joined(bonds, propagator.blocks, left, right)  # all but perhaps the last
        left, right = left[is_joined], right[is_joined]
        elements = [ends[left] * n + ends[right] for ends in map(propagator.leg_of, (bonds.start, bonds.end))]
        steps = bonds.cells[right] - bonds.cells[left]
        self._integrals = LoopIntegrals(green, np.stack(elements, axis=1), steps)

    def summed(
        self, transfers: Sequence[Transfer], sums: Sums, left: NDArray, right: NDArray, ahead: float = 0.0
    ) -> NDArray:
        """L[transfer, sum, left, right], for index arrays of bonds.

        If the scale `ahead` will be reached, then cheap rungs down to there are computed in the same go.
        """
        self._prepare(transfers, sums.rungs, ahead)
        half = np.zeros((len(transfers), len(sums.weights), self._integrals.keys + 1), complex)  # and a zero
        values = np.array([self._known[each].on(sums.rungs) for each in transfers])
        half[..., :-1] = (sums.weights / (2 * np.pi) @ values.view(float)).view(complex)
        return half.take(self._labels[left, right], -1) + half.take(self._labels[right, left], -1).conj()

    def keep_only(self, transfers: Sequence[Transfer]) -> None:
        self._known = {each: self._known[each] for each in transfers if each in self._known}

    def _prepare(self, transfers: Sequence[Transfer], wanted: range, ahead: float) -> None:
        """Go from high rungs to low ones: narrow features are found by following them as they sharpen."""
        alike = defaultdict(list)
        for transfer in dict.fromkeys(transfers):
            if transfer not in self._known:
                top = max(wanted.stop, self.green.broad_rung + 1)
                self._known[transfer] = _Known(top, self._integrals.first_edges)
            known = self._known[transfer]
            if wanted.start < known.lowest or wanted.stop > known.above:
                alike[transfer.pairing, transfer.is_cooper, known.lowest, known.above].append(transfer)
        for (_, _, lowest, above), group in alike.items():
            if wanted.stop > above:
                self._add_above(group, range(above, wanted.stop))
            if wanted.start < lowest:
                self._add_below(group, range(self._lowest_in_one_go(wanted.start, ahead), lowest))

    def _lowest_in_one_go(self, rung: int, ahead: float) -> int:
        last = self.rungs.lowest_for(ahead) if ahead else rung
        while rung > last and self._integrals.routes.is_cheap(rung - 1):
            rung -= 1
        return rung

    def _add_above(self, transfers: list[Transfer], added: range) -> None:
        fresh = [self._integrals.first_edges] * len(transfers)
        for transfer, (values, _) in zip(transfers, self._compute(transfers, added, fresh), strict=True):
            self._known[transfer].rungs += list(values)

    def _add_below(self, transfers: list[Transfer], added: range) -> None:
        known = [self._known[each] for each in transfers]
        results = self._compute(transfers, added, [each.edges for each in known])
        for each, (values, edges) in zip(known, results, strict=True):
            each.lowest, each.edges, each.rungs = added.start, edges, [*values, *each.rungs]

    def _compute(
        self, transfers: list[Transfer], rungs: range, edges: list[NDArray]
    ) -> list[tuple[NDArray, NDArray]]:
        """S[rung, key] and the last panels, for each of some transfers of one kind."""
        ranks, integrals = world(), self._integrals
        own = ranks.share(len(transfers))
        q, edges = np.array([each.q for each in transfers])[own], edges[own]
        tolerance = self.green.tolerance * (_COOPER_SHARE if transfers[0].is_cooper else 1)
        routes = [integrals.routes.of(rung) for rung in reversed(rungs)]

        def integrate(part: slice) -> list[tuple[NDArray, NDArray]]:
            values, last = integrals(routes, Task(q[part], transfers[0].pairing, edges[part], tolerance))
            return list(zip(values[::-1].swapaxes(0, 1), last))

        flops = len(q) * sum(route.flops for route in routes)
        parts = ranks.each(integrate, ranks.split(len(q), flops)) if len(q) else []
        return [result for shares in ranks.gather(parts) for part in shares for result in part]
