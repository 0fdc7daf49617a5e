"""The verdict on a flow: the leading eigenvector of the channels, over all kinds and momenta."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis import evidence, fermi_gap, state_evidence
from frgcore.analysis.fermi_loops import fermi_loops
from frgcore.analysis.growth import growth_rates
from frgcore.analysis.instability import Instability
from frgcore.analysis.labels import label_of
from frgcore.analysis.mean_field.ordered import (
    NOT_APPLICABLE,
    MeanField,
    OrderedState,
    at_divergence,
    below_stop,
)
from frgcore.analysis.names import name_of
from frgcore.analysis.order_matrices import KINDS, OrderMatrices
from frgcore.analysis.pairings import PairingSpectrum
from frgcore.analysis.runner_up import runner_up
from frgcore.analysis.softening import softening
from frgcore.analysis.spectrum import leading_space, leading_values, peak, winner
from frgcore.analysis.states import OrderPattern
from frgcore.analysis.symmetry.mode import Classifier, member
from frgcore.analysis.tendency import Tendency, pairing_tendency, tendency_variables
from frgcore.analysis.verdict import FORMAT_VERSION, MIXED, is_mixed, name_text, reduced_q_text, units_of
from frgcore.config.analysis import Analysis
from frgcore.config.units import unit_of
from frgcore.errors import InputError
from frgcore.flow.result import Result
from frgcore.flow.trust import NothingJoinsCells, error_text
from frgcore.notebook import html_table
from frgcore.references import MEAN_FIELD, references_of
from frgcore.version import __version__

if TYPE_CHECKING:
    import xarray

    from frgcore.analysis.fluctuation import Fluctuation

_FROM_FLOW = (
    "critical_scale",
    "final_scale",
    "resolved_scale",
    "diverged",
    "resolved",
    "status",
    "scale_error",
    "q_checked",
    "strong_coupling",
)
# The leading eigenvalue explains a divergence if it is this share of the largest element. A whole vertex,
# as the grid has it, also holds the bare interaction and the other channels.
_EXPLAINS_CHANNELS, _EXPLAINS_WHOLE = 0.4, 0.15


@dataclass(frozen=True, eq=False, repr=False)
class Order:
    """What a flow ends in, as `analyze` returns it. Without a divergence, kind, label and name are "none".

    Attributes:
        kind: `"SDW"` (spin), `"CDW"` (charge), `"SC"` (pairing) or `"none"`.
        label: The family of the order: `"AFM"`, `"d-wave SC"`, …
        name: The state: `"Néel"`, `"d+id"`, …; the label where nothing finer applies.
        q: The order's momentum in units of the reciprocal vectors, one member of its star. NaN without one.
        irrep: The irreducible representation of the order parameter, in the little group of q.
        degeneracy: Its partners at this q, not counting the spin directions of SU(2) models.
        competing: Whether another order is close behind, or another order or tendency leads with other
            numerical settings.
        disagreement: Whether one of the analyses names another kind, or another irrep of the gap.
        tendency: For a flow with no instability, the pairing that would come first, with its `label`,
            `irrep`, `eigenvalue` and `scale`. Else None.
        pairings: The leading pairing eigenvalue of each irrep at the final scale, the largest first, on the
            scale of `tendency.eigenvalue`. It is 0 where nothing attracts. Empty for a finite cluster.
        singlet_share: Of the leading pairing at rest, from 0 for a triplet to 1. NaN if nothing attracts, and
            for a finite cluster.
        accidental_nodes: Whether an s-wave gap passes through zero on a sheet of the Fermi surface.
        state: The mean-field state at T = 0, if the `methods` include `"mean_field"`. Else None.
        fluctuation: For the dynamic solver, the strongest fluctuation, with its `kind`, `label`, `name`, `q`,
            `irrep`, `degeneracy` and `eigenvalue`, which is 1 at a transition. So are the `pairings` then.
    """

    kind: str
    label: str
    name: str
    q: tuple[float, ...]
    irrep: str
    degeneracy: int
    competing: bool
    disagreement: bool
    tendency: Tendency | None
    pairings: dict[str, float]
    singlet_share: float
    accidental_nodes: bool
    state: OrderedState | None
    _variables: evidence.Variables = field(repr=False)
    _attributes: dict[str, Any] = field(repr=False)
    fluctuation: "Fluctuation | None" = None

    @property
    def gap(self) -> float:
        """The largest, over the Fermi surface, of the lowest quasiparticle energy; NaN without a solution."""
        return self.state.gap if self.state else np.nan

    @property
    def phonon_frequency(self) -> float:
        """That of the mode which the electrons soften most, at the final scale; NaN without phonons.

        It is taken at the momentum of a density wave, and else where the charge vertex is largest.
        """
        return self._variables["phonon_frequency"]

    @property
    def lattice_unstable(self) -> bool:
        """Whether a phonon has gone soft at strong coupling: it would on any Fermi surface."""
        return self._variables["lattice_unstable"]

    @property
    def chern(self) -> int | None:
        """The Chern number of a gapped layer, else None. Of the spin-↑ block where spin is conserved."""
        return self.state.chern if self.state else None

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The verdict and its evidence."""
        import xarray

        dataset = xarray.Dataset(self._variables, attrs=self._attributes)
        for name, units in units_of(self._variables, self._attributes["unit"]).items():
            dataset[name].attrs["units"] = units
        return dataset

    def gap_on_fermi_surface(self) -> "xarray.Dataset":
        """The superconductor's gap, or else that of the leading pairing, along the dimension `point`.

        Points are sorted by their `sheet`, and by their `angle` around its centre. Each has its reduced
        momentum `k`, the `gap` relative to the largest, the Cartesian `velocity`, its share of the
        `density_of_states`, and the `orbital_weight` of each site. The gap is complex for a chiral state.
        Unless it `has_sign`, as for a triplet within Kramers' pairs, it is a magnitude.

        Raises:
            InputError: There is no Fermi surface or no attraction, or the `methods` lack `"gap"`.
        """
        if "fermi_gap" not in self._variables:
            raise InputError(
                "gap_on_fermi_surface: it needs a Fermi surface, some attraction, and the analysis 'gap'"
            )
        return fermi_gap.as_dataset(self.dataset)

    @property
    def references(self) -> list[str]:
        """The papers that describe the methods of the flow and of this analysis."""
        of_flow = references_of(json.loads(self._attributes["point"]))
        return [*of_flow, MEAN_FIELD] if self.state else of_flow

    def __repr__(self) -> str:
        return "; ".join([self._headline(), *(f"{name}: {text}" for name, text in self._remarks() if text)])

    def _repr_html_(self) -> str:
        return html_table(f"Order: {self._headline()}", self._remarks())

    def _headline(self) -> str:
        end, is_dynamic = self._variables["final_scale"], "fluctuation" in self._variables
        if self.label == "none" and is_dynamic:
            return (
                f"no {'order' if self._variables['status'] == 'converged' else 'solution'} at T = {end:.3g}"
            )
        if self.label == "none":
            return f"no instability above Λ = {end:.3g}"
        state = name_text(self.name, self.label)
        state += " with nodes" if self.accidental_nodes and "nodal" not in self.name else ""
        if is_dynamic:
            return f"{state} at or above T = {end:.3g}"
        error = error_text(self._variables["scale_error"])
        return f"{state} at Λc = {self._variables['critical_scale']:.3g}{error}"

    def _remarks(self) -> list[tuple[str, str]]:
        """Pairs of a name and a text, which is empty where there is nothing to say."""
        partners = f", {self.degeneracy}-fold" if self.irrep and self.degeneracy > 1 else ""
        tendency, bare = self.tendency, self._variables["bare_phonon_frequency"]
        approximation, rival = "one loop", "another order"
        if "fluctuation" in self._variables:
            approximation, rival = "the approximation", self._variables["runner_up"]
        return [
            ("q", reduced_q_text(self.q) if self.q and self.kind != "none" else ""),
            ("irrep", self.irrep + partners),
            ("tendency", f"{tendency.label}, λ = {tendency.eigenvalue:.2g}" if tendency else ""),
            (
                "strongest fluctuation",
                str(self.fluctuation) if self.fluctuation and self.kind == "none" else "",
            ),
            ("singlet share", f"{self.singlet_share:.2f}" if is_mixed(self.singlet_share) else ""),
            ("phonon", "" if np.isnan(bare) else f"ω = {self.phonon_frequency:.3g}, from {bare:.3g}"),
            ("lattice", "unstable from the start" if self.lattice_unstable else ""),
            ("mean field", str(self.state or self._variables["mean_field"])),
            ("competing", f"{rival} is close" if self.competing else ""),
            ("disagreement", "the analyses name different orders" if self.disagreement else ""),
            ("unresolved", self._variables["doubts"]),
            ("note", self._variables["shortfall"]),
            (
                "strong coupling",
                f"{approximation} is a hint only" if self._variables["strong_coupling"] else "",
            ),
        ]


@dataclass(frozen=True, eq=False)
class _Finding:
    """The verdict's fields of `Order`, the evidence for them, and the ordered state if it was asked for."""

    kind: str = "none"
    label: str = "none"
    name: str = "none"
    irrep: str = ""
    degeneracy: int = 0
    competing: bool = False
    disagreement: bool = False
    accidental_nodes: bool = False
    q: NDArray | None = None
    variables: evidence.Variables = field(default_factory=dict)
    solved: MeanField | None = None
    row: int = 0  # of the deciding matrices
    pairs_at_rest: tuple[Instability, OrderPattern] | None = None

    def verdict(self) -> dict[str, Any]:
        names = ("kind", "label", "name", "irrep", "degeneracy", "competing", "disagreement")
        return {name: getattr(self, name) for name in (*names, "accidental_nodes")}


def find_order(result: Result, settings: Analysis) -> Order:
    """Find the leading eigenvector, run the analyses of `settings` beside it, and name the state."""
    on_mesh = OrderMatrices(result.model, result.vertex)
    matrices = on_mesh.deciding
    maps, leading = evidence.on_mesh_and_deciding(on_mesh, lambda each: leading_values(each, each.own))
    spectrum = (
        PairingSpectrum(result, matrices, _refine(result, matrices)) if result.model.dimension else None
    )
    variables = evidence.by_kind(on_mesh, "eigenvalue", maps, leading) | (
        spectrum.variables() if spectrum else {}
    )
    variables |= _analyses(result, on_mesh, spectrum, settings)
    if result.diverged:
        kind, row, rates = _diverging(result, matrices, leading)
        variables |= rates
        can_order = NothingJoinsCells() not in result.trust.doubts
        if can_order and _explains_divergence(matrices, leading[kind][row]):
            finding = _ordered(result, matrices, settings, kind, row)
            finding = replace(
                finding,
                competing=_has_rival(leading, kind, row, settings) or result.trust.contested,
                disagreement=_disagree(finding, variables),
            )
        else:
            finding = _undetermined(settings)
    else:
        finding = replace(_stable(result, matrices, settings, leading), competing=result.trust.contested)

    state = finding.solved.state if finding.solved else None
    variables |= finding.variables | state_evidence.scalars(state)
    if finding.solved:
        variables |= state_evidence.details(finding.solved)
    won = None if finding.kind == "none" else (finding.kind, finding.row)
    variables |= runner_up(matrices, leading, won) | softening(result, matrices, leading, won)
    if spectrum and "gap" in settings.methods:
        variables |= _gap_on_fermi_surface(finding, spectrum)
    tendency = pairing_tendency(result, spectrum) if spectrum else None
    singlet_share = spectrum.singlet_share if spectrum else np.nan
    if finding.pairs_at_rest and is_mixed(singlet_share):
        finding = replace(finding, name=finding.name + MIXED)
    variables |= tendency_variables(tendency, spectrum) | {"singlet_share": singlet_share}
    q = np.full(result.model.dimension, np.nan)
    if finding.q is not None:
        q = matrices.written_momentum(finding.kind, finding.q)
    summary = finding.verdict() | {"q": ("component", q)} | _about_flow(result, matrices)
    return Order(
        **finding.verdict(),
        q=tuple(q.tolist()),
        tendency=tendency,
        pairings=spectrum.eigenvalues if spectrum else {},
        singlet_share=singlet_share,
        state=state,
        _variables=summary | evidence.coordinates(on_mesh) | variables,
        _attributes=provenance(result, settings),
    )


def _diverging(
    result: Result, matrices: OrderMatrices, leading: dict[str, NDArray]
) -> tuple[str, int, evidence.Variables]:
    """The kind and the row that diverge, and the growth rates if it took those to tell."""
    kind, row = winner(leading)
    if matrices.apart:
        return kind, row, {}
    rates = growth_rates(matrices, leading, result.final_scale, _refine(result, matrices))
    if rates.max() > 0:
        kind = KINDS[peak(rates)]
    return kind, peak(leading[kind]), {"growth_rate": ("order", rates)}


def _ordered(result: Result, matrices: OrderMatrices, settings: Analysis, kind: str, row: int) -> _Finding:
    """Irrep and q belong to the cell in which the model flowed, and label and name to the primitive one."""
    q, matrix = matrices.momentum(row), matrices.own[kind][row]
    classifier = Classifier(matrices, kind, q)
    if matrices.peaks:  # loops off the mesh keep the symmetry only to their tolerance
        matrix = classifier.unmixed(matrix)
    space = leading_space(matrices, kind, matrix)
    mode = classifier(space)
    instability = Instability.of(matrices, kind, q, space)
    is_supercell = instability.cell.copies > 1
    label = label_of(instability.basis, instability.mode) if is_supercell else label_of(matrices, mode)
    solved = at_divergence(result, matrices, instability, row) if "mean_field" in settings.methods else None
    name, pattern, nodes = name_of(
        instability, label, result.final_scale, solved.contenders if solved else []
    )
    variables = evidence.order_parameter(matrices, mode) | state_evidence.waves(instability, pattern)
    finding = _Finding(
        kind, label, name, mode.irrep, mode.degeneracy, q=q, variables=variables, solved=solved
    )
    at_rest = (instability, pattern) if instability.pairing and not instability.q.any() else None
    return replace(finding, accidental_nodes=nodes, row=row, pairs_at_rest=at_rest)


def _gap_on_fermi_surface(finding: _Finding, spectrum: PairingSpectrum) -> evidence.Variables:
    """That of the named state, if it is a superconductor; else that of the leading pairing."""
    if finding.pairs_at_rest:
        instability, pattern = finding.pairs_at_rest
        return fermi_gap.on_fermi_surface(instability.basis, pattern.fields[0, 0], instability.written)
    if not spectrum.leading:
        return {}
    return fermi_gap.on_fermi_surface(spectrum.basis, member(spectrum.leading_gaps), spectrum.basis.rewriting)


def _undetermined(settings: Analysis) -> _Finding:
    solved = MeanField(OrderedState(NOT_APPLICABLE)) if "mean_field" in settings.methods else None
    return _Finding(label="undetermined", name="undetermined", disagreement=True, solved=solved)


def _stable(
    result: Result, matrices: OrderMatrices, settings: Analysis, leading: dict[str, NDArray]
) -> _Finding:
    """No order, though mean-field theory may find one below the flow's end."""
    if "mean_field" not in settings.methods:
        return _Finding()
    solved = below_stop(result, matrices, leading)
    if solved.instability is None:
        return _Finding(solved=solved)
    return _Finding(variables=state_evidence.waves(solved.instability, solved.contenders[0]), solved=solved)


def _has_rival(leading: dict[str, NDArray], kind: str, row: int, settings: Analysis) -> bool:
    rival = np.nanmax([leading[other] for other in KINDS if other != kind])
    return bool(rival >= settings.competing_ratio * leading[kind][row])


def _about_flow(result: Result, matrices: OrderMatrices) -> evidence.Variables:
    variables = {name: getattr(result, name) for name in _FROM_FLOW}
    variables["shortfall"] = result.trust.shortfall
    variables["moved_filling"] = result.filling if "hoppings" in result.one_particle else np.nan
    variables |= {"mu": result.model.mu, "doubts": " ".join(result.doubts)}
    longest = matrices.peaks.longest_bond if matrices.peaks else matrices.bonds.lengths.max()
    variables["longest_bond"] = longest if matrices.apart else np.nan
    return variables


def provenance(result: Result, settings: Analysis) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "frgcore_version": __version__,
        "point": json.dumps(result.point),
        "settings": settings.model_dump_json(),
        "unit": unit_of(result.point["model"]),
    }


def _explains_divergence(matrices: OrderMatrices, eigenvalue: float) -> bool:
    """A vertex can also run away in a repulsive direction. The leading attraction is then a bystander."""
    largest = max(abs(each).max() for each in matrices.own.values())
    return bool(eigenvalue > largest * (_EXPLAINS_CHANNELS if matrices.apart else _EXPLAINS_WHOLE))


def _disagree(finding: _Finding, analyses: evidence.Variables) -> bool:
    """Whether one of the analyses that ran names another kind, or another irrep of a uniform gap."""
    for name in ("element_kind", "chi_leading_kind"):
        if name in analyses and analyses[name] != finding.kind:
            return True
    has_gap = finding.kind == "SC" and not np.any(finding.q) and "gap_irrep" in analyses
    return has_gap and analyses["gap_irrep"] != finding.irrep


def _refine(result: Result, matrices: OrderMatrices) -> int:
    """The refinement of the analysis' mesh that equals the flow's finest."""
    return matrices.stride * int(np.max(result.columns.get("refine", 1), initial=1))


def _analyses(
    result: Result, matrices: OrderMatrices, spectrum: PairingSpectrum | None, settings: Analysis
) -> evidence.Variables:
    variables = evidence.elements(matrices) if "elements" in settings.methods else {}
    if {"susceptibility", "gap"} & set(settings.methods):
        scale, refine = result.final_scale, _refine(result, matrices)
        loops = evidence.on_mesh_and_deciding(matrices, lambda each: fermi_loops(each, scale, refine))
        if "susceptibility" in settings.methods:
            variables |= evidence.susceptibilities(matrices, loops)
        if "gap" in settings.methods:
            variables |= evidence.gap_equation(matrices, loops[1], spectrum, settings.gap_modes)
    return variables
