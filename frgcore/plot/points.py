"""A stored phase diagram as a flat list of points, whatever its axes."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frgcore.errors import InputError

READABLE_FORMAT = 4
ROW = "point"  # the one dimension of a point table, or of a scan without axes


@dataclass(frozen=True, eq=False)
class DrawnPoints:
    """Every array has one entry for each point."""

    name: str
    provenance: dict[str, Any]
    log_axes: frozenset[str]
    coordinates: dict[str, NDArray]
    state: NDArray  # "computed", "failed", "missing", or "filled" with the label of its neighbours
    label: NDArray  # the order's; "none" without an instability
    critical_scale: NDArray
    scale_error: NDArray  # relative; NaN without an estimate
    tendency: NDArray  # the pairing that a flow with no instability tends to, or ""
    floor: NDArray  # a flow that did not diverge vouches for the scales above this
    resolved: NDArray
    competing: NDArray
    strong_coupling: NDArray
    lowest: NDArray  # the spread of Λc in a convergence check, else NaN
    highest: NDArray
    label_held: NDArray  # False if such a check changed the label

    def __len__(self) -> int:
        return len(self.state)

    @property
    def known(self) -> NDArray:
        return (self.state == "computed") | (self.state == "filled")

    @property
    def ordered(self) -> NDArray:
        return self.known & (self.label != "none")

    @property
    def stable(self) -> NDArray:
        return self.known & (self.label == "none")

    @property
    def error_bar(self) -> tuple[NDArray, NDArray]:
        """Its ends, a factor 1 + `scale_error` to either side."""
        return self.critical_scale / (1 + self.scale_error), self.critical_scale * (1 + self.scale_error)

    def varying(self) -> list[str]:
        return [name for name, values in self.coordinates.items() if len(set(values.tolist())) > 1]

    def take(self, index: NDArray) -> "DrawnPoints":
        """The points with these indices, or in this mask."""
        taken: dict[str, Any] = {
            "coordinates": {axis: each[index] for axis, each in self.coordinates.items()}
        }
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                taken[field.name] = value[index]
        return replace(self, **taken)

    def where(self, values: Mapping[str, Any]) -> "DrawnPoints":
        """The points with these coordinates. An axis that this scan lacks selects nothing away."""
        kept = np.ones(len(self), dtype=bool)
        for name in values.keys() & self.coordinates.keys():
            kept &= self.coordinates[name] == values[name]
        return self.take(kept)


def read_points(path: str | os.PathLike, colour_by: str = "label") -> DrawnPoints:
    """Their `label` is the variable `colour_by`. A dataset from before states had names gives its labels."""
    dataset = xr.load_dataset(path, engine="h5netcdf")
    if not {"critical_scale", "label", "resolved"} <= set(dataset.data_vars):
        raise InputError(f"{path}: not a phase diagram; it lacks critical_scale, label or resolved")
    if int(dataset.attrs.get("format_version", 1)) > READABLE_FORMAT:
        raise InputError(f"{path}: written in a newer format than this frgcore reads; upgrade frgcore")
    template = dataset["critical_scale"]

    def column(name: str, default: Any = np.nan) -> NDArray:
        if name not in dataset.variables:
            return np.full(template.size, default)
        return dataset[name].broadcast_like(template).transpose(*template.dims).values.ravel()

    def flag(name: str, default: bool) -> NDArray:
        return np.nan_to_num(column(name, default).astype(float), nan=default) > 0

    axes = json.loads(dataset.attrs.get("columns", "[]")) or [d for d in template.dims if d != ROW]
    order = next(each for each in (f"order_{colour_by}", colour_by, "label") if each in dataset.data_vars)
    # An axis of that name pushes the variable aside, or comes from a release that had no such variable.
    strong_coupling = "order_strong_coupling" if "strong_coupling" in dataset.coords else "strong_coupling"
    name = str(dataset.attrs.get("scan", Path(path).parent.name))
    return DrawnPoints(
        name=name,
        provenance={
            "scan": name,
            "dataset_version": dataset.attrs.get("frgcore_version"),
            "config": json.loads(dataset.attrs.get("config", "null")),
        },
        log_axes=frozenset(json.loads(dataset.attrs.get("log_axes", "[]"))),
        coordinates={axis: _comparable(column(axis)) for axis in axes},
        state=column("state", "computed").astype(str),
        label=column(order).astype(str),
        critical_scale=column("critical_scale"),
        scale_error=column("scale_error"),
        tendency=column("tendency", "").astype(str),
        floor=np.fmax(column("final_scale"), column("resolved_scale")),
        resolved=flag("resolved", True),
        competing=flag("competing", False),
        strong_coupling=flag(strong_coupling, False),
        lowest=column("critical_scale_min"),
        highest=column("critical_scale_max"),
        label_held=flag("label_held", True),
    )


def _comparable(values: NDArray) -> NDArray:
    """Numbers without their rounding noise, so that equal values of two scans meet; anything else as text."""
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        return np.array([float(f"{value:.13g}") for value in values])
    return values.astype(str)
