"""A scan's dataset as points.csv, and in a few lines for the end of a run."""

import csv
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from frgcore.files import atomic

_DOUBTS_SHOWN = 2
_TRANSITION = ("transition_temperature", "transition_temperature_error")


def write_table(dataset: xr.Dataset, path: Path) -> None:
    axes = json.loads(dataset.attrs["axes"])
    names = [*axes, *json.loads(dataset.attrs["columns"])]
    names += [name for name, variable in dataset.data_vars.items() if list(variable.dims) == axes]
    names += [name for name in _TRANSITION if name in dataset.data_vars]
    columns = {name: dataset[name].broadcast_like(dataset["label"]).transpose(*axes) for name in names}
    columns |= {f"q{i + 1}": dataset["q"].isel(component=i) for i in range(dataset.sizes["component"])}
    for name in (each for each in ("runner_up_q", "fluctuation_q") if each in dataset.data_vars):
        columns |= {
            f"{name}{i + 1}": dataset[name].isel(component=i) for i in range(dataset.sizes["component"])
        }
    if unit := dataset.attrs.get("unit"):
        columns["energy_unit"] = xr.full_like(dataset["label"], unit, dtype=object).transpose(*axes)
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as handle:
        writer = csv.writer(handle, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows(zip(*(map(_cell, column.values.ravel().tolist()) for column in columns.values())))


def _cell(value: Any) -> Any:
    if isinstance(value, float) and np.isnan(value):
        return ""
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def summary(dataset: xr.Dataset) -> str:
    computed = dataset["state"].values == "computed"
    orders = Counter(dataset["label"].values[computed].tolist())
    marked = _marked_points(dataset, computed)
    notes = [f"{mask.sum()} {name}" for name, mask in marked.items() if mask.any() or name == "unresolved"]
    found = ", ".join(f"{count} {label}" for label, count in orders.most_common())
    line = f"{dataset.attrs['scan']}: {computed.sum()} computed ({found or 'no orders'}); {', '.join(notes)}"
    doubts = dataset["doubts"].values[marked["unresolved"]].tolist()
    shown = [f"  unresolved: {doubt}" for doubt in list(dict.fromkeys(doubts))[:_DOUBTS_SHOWN]]
    if len(set(doubts)) > _DOUBTS_SHOWN:
        shown.append("  … points.csv gives the reason for each")
    if _TRANSITION[0] in dataset.data_vars and dataset[_TRANSITION[0]].size == 1:
        temperature, error = (dataset[name].item() for name in _TRANSITION)
        line += f"; Tc = {temperature:.3g} ± {error:.1g}" if np.isfinite(temperature) else ""
    return "\n".join([line, *shown])


def _marked_points(dataset: xr.Dataset, computed: np.ndarray) -> dict[str, np.ndarray]:
    """Each remark of the summary, and the points to which it applies."""
    marked = {
        "unresolved": computed & ~dataset["resolved"].values,
        "competing": computed & dataset["competing"].values,
    }
    for state in ("filled", "failed", "missing"):
        marked[state] = dataset["state"].values == state
    if "label_held" in dataset:
        marked["changed label in the convergence check"] = computed & ~dataset["label_held"].values
    shortfall = dataset.get("order_shortfall", dataset["shortfall"]).values
    marked[f"short of method.{'tolerance' if 'fluctuation' in dataset else 'accuracy'}"] = computed & (
        shortfall != ""
    )
    marked["at strong coupling"] = dataset.get("order_strong_coupling", dataset["strong_coupling"]).values
    marked["with an unstable lattice"] = dataset.get(
        "order_lattice_unstable", dataset["lattice_unstable"]
    ).values
    marked["with q not checked"] = computed & ~dataset["q_checked"].values
    mean_field = dataset.get("order_mean_field", dataset["mean_field"]).values
    marked["where mean-field theory did not converge"] = computed & (mean_field == "not converged")
    return marked
