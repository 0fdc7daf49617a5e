"""The verdict on a flow: the leading eigenvector of the channels, over all kinds and momenta."""

import json
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from frgcore.analysis import evidence
from frgcore.analysis.fermi_loops import fermi_loops
from frgcore.analysis.kinds import KINDS, Kinds
from frgcore.analysis.labels import label_of
from frgcore.analysis.mode import Classifier
from frgcore.analysis.spectrum import leading_space, leading_values, winner
from frgcore.analysis.verdict import FORMAT_VERSION
from frgcore.config.analysis import Analysis
from frgcore.flow.result import Result
from frgcore.version import __version__

_FROM_FLOW = ("critical_scale", "final_scale", "resolved_scale", "diverged", "resolved", "status")


@dataclass(frozen=True, eq=False)
class Order:
    """What a flow ends in. One that did not diverge has kind and label "none", and NaN for q."""

    kind: str  # "SDW", "CDW", "SC" or "none"
    label: str  # "AFM", "d-wave SC", …
    q: tuple[float, ...]  # in units of the reciprocal vectors; one member of its star
    irrep: str  # of the little group of q
    degeneracy: int  # at this q, not counting the spin directions of SU(2) models
    competing: bool  # another kind's leading eigenvalue is at least a third of the winner's
    disagreement: bool  # one of the three analyses names another kind, or another irrep of the gap
    dataset: xr.Dataset = field(repr=False)  # all of the above, and the evidence


def find_order(result: Result, settings: Analysis) -> Order:
    kinds = Kinds(result.model, result.vertex)
    leading = leading_values(kinds, kinds.own)
    variables = evidence.by_kind(kinds, "eigenvalue", leading) | _analyses(result, kinds, settings)
    verdict: dict = {"kind": "none", "label": "none", "irrep": "", "degeneracy": 0}
    verdict |= {"competing": False, "disagreement": False}
    q = np.full(result.model.dimension, np.nan)

    if result.diverged:
        kind, row = winner(leading)
        q = kinds.momentum(row)
        mode = Classifier(kinds, kind, q)(leading_space(kinds, kind, kinds.own[kind][row]))
        rival = np.nanmax([leading[other] for other in KINDS if other != kind])
        named = {variables.get(name, kind) for name in ("element_kind", "chi_leading_kind")}
        other_gap = kind == "SC" and not q.any() and variables.get("gap_irrep", mode.irrep) != mode.irrep
        verdict = {
            "kind": kind,
            "label": label_of(kinds, mode),
            "irrep": mode.irrep,
            "degeneracy": mode.degeneracy,
        }
        verdict["competing"] = bool(rival >= settings.competing_ratio * leading[kind][row])
        verdict["disagreement"] = named != {kind} or other_gap
        variables |= evidence.pattern(kinds, mode)

    flow = {name: getattr(result, name) for name in _FROM_FLOW} | {"mu": result.model.mu}
    attributes = {
        "format_version": FORMAT_VERSION,
        "frgcore_version": __version__,
        "point": json.dumps(result.point),
        "settings": settings.model_dump_json(),
    }
    variables = verdict | {"q": ("component", q)} | flow | variables
    dataset = xr.Dataset(variables, evidence.coordinates(kinds), attributes)
    return Order(**verdict, q=tuple(q.tolist()), dataset=dataset)


def _analyses(result: Result, kinds: Kinds, settings: Analysis) -> evidence.Variables:
    variables = evidence.elements(kinds) if "elements" in settings.methods else {}
    if {"susceptibility", "gap"} & set(settings.methods):
        loops = fermi_loops(kinds, result.final_scale, int(result.columns["refine"].max(initial=1)))
        if "susceptibility" in settings.methods:
            variables |= evidence.susceptibilities(kinds, loops)
        if "gap" in settings.methods:
            variables |= evidence.gap_equation(kinds, loops, settings.gap_modes)
    return variables
