"""A stored phase diagram as a flat list of points, whatever its axes."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frgcore.config.plot import QUANTITIES
from frgcore.errors import InputError
from frgcore.plot.coordinate import irrep_text

Source = xr.Dataset | str | os.PathLike

READABLE_FORMAT = 4
ROW = "point"  # the one dimension of a point table, or of a scan without axes


@dataclass(frozen=True, eq=False)
class DrawnPoints:
    """Every array has one entry for each point."""

    name: str
    provenance: dict[str, Any]
    log_axes: frozenset[str]
    coordinates: dict[str, NDArray]
    unit: str  # of the scales; empty if it is not known
    axis_units: dict[str, str]
    base: str  # the folder from which the names of the model's files count
    state: NDArray  # "computed", "failed", "missing", or "filled" with the label of its neighbours
    label: NDArray  # the order's; "none" without an instability
    critical_scale: NDArray
    scale_error: NDArray  # relative; NaN without an estimate
    tendency: NDArray  # the pairing that a flow with no instability tends to, or ""
    tendency_symmetry: NDArray  # equal where two tendencies are one phase
    irreps: tuple[str, ...]
    pairings: NDArray  # λ, (points, irreps); NaN where a point's group has no such irrep
    floor: NDArray  # a flow that did not diverge vouches for the scales above this
    resolved: NDArray
    competing: NDArray
    strong_coupling: NDArray
    falls_short: NDArray  # of `method.accuracy`
    lowest: NDArray  # the spread of Λc in a convergence check, else NaN
    highest: NDArray
    label_held: NDArray  # False if such a check changed the label
    fluctuation: NDArray  # the label of the dynamic solver's strongest one, or ""
    quantities: tuple[str, ...]  # that it has measured; none for other solvers
    measured: NDArray  # (points, quantities, value and error)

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

    def observable(self, quantity: str) -> tuple[NDArray, NDArray]:
        """Its values and errors. They are NaN if this scan has not measured it."""
        if quantity not in self.quantities:
            return np.full(len(self), np.nan), np.full(len(self), np.nan)
        values, errors = self.measured[:, self.quantities.index(quantity)].T
        return values, errors

    def tendency_of(self, symmetry: str, ending: str = "-wave SC") -> tuple[str, str]:
        """The commonest label of the tendencies with this symmetry, and a name for all: "p/f-wave SC (E)"."""
        counts = Counter(self.tendency[self.tendency_symmetry == symmetry].tolist())
        labels = [label for label, _ in counts.most_common()]
        name = "/".join(label.removesuffix("-wave SC") for label in labels) + ending
        return labels[0], name if "-wave" in symmetry else f"{name} ({irrep_text(symmetry.split()[0])})"

    def in_kelvin(self, kelvin: float) -> "DrawnPoints":
        scales = {
            name: kelvin * getattr(self, name) for name in ("critical_scale", "floor", "lowest", "highest")
        }
        return replace(self, unit="K", **scales)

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


def common_unit(series: Iterable[DrawnPoints], axis: str | None = None) -> str:
    """Of their scales, or of an axis. Empty unless all have the same."""
    units = {points.axis_units.get(axis, "") if axis else points.unit for points in series}
    return units.pop() if len(units) == 1 else ""


def read_points(source: Source, colour_by: str = "label") -> DrawnPoints:
    """Their `label` is the variable `colour_by`. A dataset from before states had names gives its labels."""
    if isinstance(source, xr.Dataset):
        dataset, path = source, "dataset"
    else:
        dataset, path = xr.load_dataset(source, engine="h5netcdf"), os.fspath(source)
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

    # An axis of which one value was selected is no dimension any more.
    axes = json.loads(dataset.attrs.get("columns", "[]")) or [
        name for name in json.loads(dataset.attrs.get("axes", "[]")) or template.dims if name != ROW
    ]
    axes = [name for name in axes if name in dataset.coords]
    irreps = dataset.pairing_irrep.values.reshape(-1).tolist() if "pairing_irrep" in dataset.coords else []
    pairings = np.empty((template.size, 0))
    if irreps:
        pairings = dataset.pairing_eigenvalue.transpose(*template.dims, ...).values.reshape(template.size, -1)
    tendency = column("tendency", "").astype(str)
    symmetry = column("tendency_symmetry", "").astype(str)
    order = next(each for each in (f"order_{colour_by}", colour_by, "label") if each in dataset.data_vars)
    # An axis of that name pushes the variable aside, or comes from a release that had no such variable.
    strong_coupling = "order_strong_coupling" if "strong_coupling" in dataset.coords else "strong_coupling"
    measured = {}
    if "fluctuation" in dataset.data_vars:
        for quantity in (
            each for each in (*QUANTITIES, "transition_temperature") if each in dataset.data_vars
        ):
            is_by_irrep = quantity == "pairing_eigenvalue"
            values = np.fmax.reduce(pairings, axis=1) if is_by_irrep else column(quantity)
            measured[quantity] = values, column(f"{quantity}_error")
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
        unit=str(template.attrs.get("units", "")),
        axis_units={axis: dataset[axis].attrs["units"] for axis in axes if "units" in dataset[axis].attrs},
        base=str(dataset.attrs.get("base", ".")),
        tendency=tendency,
        tendency_symmetry=np.where(symmetry != "", symmetry, tendency),
        irreps=tuple(irreps),
        pairings=pairings,
        floor=np.fmax(column("final_scale"), column("resolved_scale")),
        resolved=flag("resolved", True),
        competing=flag("competing", False),
        strong_coupling=flag(strong_coupling, False),
        falls_short=column("shortfall", "").astype(str) != "",
        lowest=column("critical_scale_min"),
        highest=column("critical_scale_max"),
        label_held=flag("label_held", True),
        fluctuation=column("fluctuation" if colour_by == "name" else "fluctuation_label", "").astype(str),
        quantities=tuple(measured),
        measured=np.reshape([*measured.values()], (len(measured), 2, template.size)).transpose(2, 0, 1),
    )


def _comparable(values: NDArray) -> NDArray:
    """Numbers without their rounding noise, so that equal values of two scans meet; anything else as text."""
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        return np.array([float(f"{value:.13g}") for value in values])
    return values.astype(str)
