"""The candidate states of a flow, and the one among them that gains the most energy."""

from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.instability import Instability
from frgcore.analysis.labels import label_of
from frgcore.analysis.mean_field.chern import chern_number
from frgcore.analysis.mean_field.excitations import GAPPED, excitations, largest_gap
from frgcore.analysis.mean_field.ladder import SummedLadder
from frgcore.analysis.mean_field.solve import CONVERGED, NORMAL, NOT_CONVERGED, Candidate, Solution
from frgcore.analysis.order_matrices import KINDS, OrderMatrices
from frgcore.analysis.spectrum import leading_space, peak
from frgcore.analysis.states import (
    OrderPattern,
    is_singled_out,
    multiple_q_states,
    period_of,
    single_q_states,
)
from frgcore.flow.result import Result

INCOMMENSURATE, DEGENERATE, NOT_APPLICABLE = "incommensurate", "degenerate", "not applicable"

_BELOW_STOP = 30  # a flow that did not diverge is continued to this factor below its end
_TIED = 0.005  # the relative difference of two energies, beyond their errors, that decides nothing
_CHANNELS = {"SC": "P", "SDW": "C", "CDW": "D"}


@dataclass(frozen=True, eq=False)
class OrderedState:
    """Energies are in the model's units, and NaN unless `status` is "converged"."""

    status: str  # "converged", "not converged", "normal", "incommensurate", "degenerate" or "not applicable"
    kind: str = ""  # "SDW", "CDW" or "SC"
    form: str = ""  # "chiral", "triple-q, noncoplanar", …; "A or B" if their energies are tied
    gap: float = nan  # the largest, over the Fermi surface, of the lowest quasiparticle energy
    gap_minimum: float = nan  # over the whole zone
    spectrum: str = ""  # "gapped", "nodal" or "metallic"
    nodes: tuple[tuple[float, ...], ...] = ()  # in units of the reciprocal vectors
    condensation_energy: float = nan  # gained, for each cell of the model
    chern: int | None = None  # of a gapped layer
    candidates: tuple[tuple[str, str, float], ...] = ()  # the form, status and energy of each that was tried

    def __str__(self) -> str:
        if self.status != CONVERGED:
            return self.status
        parts = [f"{self.kind} ({self.form})", f"gap {self.gap:.4g}"]
        parts.append(f"minimum {self.gap_minimum:.4g}" if self.spectrum == GAPPED else self.spectrum)
        parts.append(f"condensation energy {self.condensation_energy:.3g}")
        return ", ".join(parts if self.chern is None else [*parts, f"Chern number {self.chern}"])


@dataclass(frozen=True, eq=False)
class MeanField:
    """`contenders` are the states that may be the lowest; the first is that of `best`."""

    state: OrderedState
    instability: Instability | None = None
    best: Solution | None = None
    contenders: list[OrderPattern] = field(default_factory=list)


class _Tried(NamedTuple):
    """One kind's leading eigenvector, below the end of a flow."""

    eigenvalue: float
    outcome: MeanField


def at_divergence(result: Result, matrices: OrderMatrices, instability: Instability, row: int) -> MeanField:
    """For a flow that diverged with this instability, in this row of its matrices."""
    if obstacle := _obstacle(result, instability):
        return MeanField(OrderedState(obstacle))
    return _compare(instability, _candidates(result, matrices, instability, row, result.final_scale))


def below_stop(result: Result, matrices: OrderMatrices, leading: dict[str, NDArray]) -> MeanField:
    """For a flow that did not diverge: each kind's leading eigenvector is tried, if its channel flowed."""
    if not _has_plain_ladder(result):
        return MeanField(OrderedState(NOT_APPLICABLE))
    solved, unsolvable = [], []
    for kind in KINDS:
        if not _has_flowed(result, kind) or not (leading[kind] > 0).any():
            continue
        row = 0 if kind == "SC" else peak(leading[kind])
        space = leading_space(matrices, kind, matrices.own[kind][row])
        instability = Instability.of(matrices, kind, matrices.momentum(row), space)
        if obstacle := _obstacle(result, instability):
            unsolvable.append(_Tried(leading[kind][row], MeanField(OrderedState(obstacle))))
            continue
        candidates = _candidates(result, matrices, instability, row, result.final_scale / _BELOW_STOP)
        if candidates[0].is_unstable():
            solved.append(_Tried(leading[kind][row], _compare(instability, candidates)))
    return _lowest(solved, unsolvable)


def _has_flowed(result: Result, kind: str) -> bool:
    """Whether the channel that drives this kind of order was among the flow's."""
    channel = "C" if kind == "CDW" and result.model.spin.antisymmetric else _CHANNELS[kind]
    return channel in result.point["method"]["channels"]


def _lowest(solved: list[_Tried], unsolvable: list[_Tried]) -> MeanField:
    """The kind that gains the most energy, unless one whose energy is unknown might have won."""
    if any(each.outcome.state.status == NOT_CONVERGED for each in solved):
        return MeanField(OrderedState(NOT_CONVERGED))
    ordered = [each for each in solved if each.outcome.best]
    if not ordered:
        return MeanField(OrderedState(NORMAL))
    best = max(ordered, key=lambda each: each.outcome.state.condensation_energy)
    stronger = [each for each in unsolvable if each.eigenvalue > best.eigenvalue]
    if stronger:
        return max(stronger, key=lambda each: (each.eigenvalue, each.outcome.state.status)).outcome
    return best.outcome


def _has_plain_ladder(result: Result) -> bool:
    """Whether the flow's loops were those of the result's bands, and left something to solve for."""
    is_dressed_cluster = result.point["method"].get("self_energy") and not result.model.dimension
    return not is_dressed_cluster and result.final_scale > 0


def _obstacle(result: Result, instability: Instability) -> str:
    """The status of an instability that cannot be solved for; else empty."""
    if not _has_plain_ladder(result) or label_of(instability.basis, instability.mode) == "phase separation":
        return NOT_APPLICABLE
    if instability.pairing:
        # Partners that no rotation relates, such as ↑↑ and ↓↓ pairs, gain most in some unknown combination.
        return "" if is_singled_out(instability) else DEGENERATE
    return INCOMMENSURATE if period_of(instability.q) is None else ""


def _candidates(
    result: Result, matrices: OrderMatrices, instability: Instability, row: int, lowest: float
) -> list[Candidate]:
    flow, vertex = result.point["flow"], instability.unfolded(matrices.whole[instability.kind][row])
    ladder = SummedLadder(flow["regulator"], flow["start"], result.final_scale)
    seeds = single_q_states(instability) + multiple_q_states(instability)
    return [Candidate(instability, vertex, ladder, lowest, seed) for seed in seeds]


def _compare(instability: Instability, candidates: list[Candidate]) -> MeanField:
    """Solve each candidate, and describe the one that gains the most energy."""
    solutions = [candidate.solve() for candidate in candidates]
    copies = instability.written.copies
    tried = tuple((each.pattern.form, each.status, copies * each.energy) for each in solutions)
    # The state that failed might have been the lowest.
    if any(each.status == NOT_CONVERGED for each in solutions):
        return MeanField(OrderedState(NOT_CONVERGED, candidates=tried))
    solved = sorted((each for each in solutions if each.status == CONVERGED), key=lambda each: -each.energy)
    if not solved:
        return MeanField(OrderedState(NORMAL, candidates=tried))
    best = solved[0]
    least = (1 - _TIED) * best.energy - best.energy_error
    contenders = [each.pattern for each in solved if each.energy + each.energy_error >= least]
    form = " or ".join(dict.fromkeys(each.form for each in contenders))
    return MeanField(_described(instability, best, form, tried), instability, best, contenders)


def _described(instability: Instability, best: Solution, form: str, tried: tuple) -> OrderedState:
    assert best.k is not None
    model, ordered = instability.basis.model, best.hamiltonian
    gap = largest_gap(model, ordered)
    found = excitations(ordered, best.particles.zone, best.k, gap)
    has_chern = found.spectrum == GAPPED and model.dimension == 2
    written = instability.written
    nodes = (found.nodes + written.shift) @ written.repeat.T
    return OrderedState(
        status=CONVERGED,
        kind=instability.kind,
        form=form,
        gap=gap,
        gap_minimum=found.minimum,
        spectrum=found.spectrum,
        nodes=tuple(map(tuple, (nodes - np.rint(nodes)).tolist())),
        condensation_energy=written.copies * best.energy,
        chern=chern_number(best.particles, ordered, found.minimum) if has_chern else None,
        candidates=tried,
    )
