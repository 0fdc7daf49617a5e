"""From a flow file to its result."""

import os
from dataclasses import replace
from typing import Any

from frgcore.flow import storage
from frgcore.flow.result import SCALES, STORED, Result
from frgcore.flow.trust import Sentence, Trust, doubts_of_depth
from frgcore.flow.validity import doubts_of_model
from frgcore.model.model import Model

_EARLIER_INTEGRATION = 0.003  # the part of the error that format versions 2 and 3 imply


def result_type(point: dict[str, Any]) -> type[Result]:
    if point["method"]["name"] != "dynamic":
        return Result
    from frgcore.flow.dynamic_result import DynamicResult  # other flows need none of its solver

    return DynamicResult


def load(path: str | os.PathLike) -> Result:
    """Open a flow that `Result.save` or `frgcore flow` wrote, in this or any earlier release.

    A scan keeps its flows in `results/flows/<hash>/flow.h5`.

    Raises:
        InputError: The file is missing, damaged, or of a newer release.
    """
    summary, model, columns, vertex, one_particle = storage.read_flow(path)
    is_current = summary["format_version"] > 3
    return result_type(summary["point"])(
        model=model,
        vertex=vertex,
        columns=columns,
        one_particle=one_particle,
        trust=Trust.from_json(summary["trust"]) if is_current else _earlier_trust(summary, model),
        **{name: summary[name] for name in STORED},
    )


def _earlier_trust(summary: dict[str, Any], model: Model) -> Trust:
    """Format versions 2 and 3 hold some doubts as words, and leave the others implied. Version 1 has none."""
    stored, scales = summary.get("trust", {}), (summary[name] for name in SCALES)
    doubts = doubts_of_depth(summary["point"]["method"], summary["status"], *scales)
    doubts += map(Sentence, stored.get("q_doubts", []))
    filling = summary["point"]["model"].get("filling")
    doubts += doubts_of_model(replace(model, filling=filling), summary["critical_scale"])
    errors = {"integration": _EARLIER_INTEGRATION} | stored["errors"] if stored.get("errors") else {}
    return Trust(stored.get("q_checked", False), doubts, stored.get("contested", False), errors)
