"""A scan's verdicts as one dataset, phase_diagram.nc."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from frgcore.analysis.verdict import MEASURED, OBSERVABLES, units_of
from frgcore.config.axis import is_number
from frgcore.config.units import is_energy
from frgcore.files import atomic
from frgcore.scan.points import Entry, Points
from frgcore.scan.refine import Index
from frgcore.scan.status import status_of
from frgcore.scan.table import write_table
from frgcore.scan.transition import with_transitions
from frgcore.scan.verdicts import Verdict, Verdicts, order_of
from frgcore.version import __version__

FORMAT_VERSION = 4

# Each variable's value where there is no verdict, and its meaning.
VARIABLES: dict[str, tuple[Any, str]] = {
    "state": ("missing", "computed, filled by boundary refinement, failed or missing"),
    "label": ("", "the order's family"),
    "critical_scale": (np.nan, "the scale of the divergence; NaN without one"),
    "scale_error": (np.nan, "its estimated relative error within the one-loop flow"),
    "resolved": (False, "whether the discretisation supports the verdict"),
    "diverged": (False, "whether the flow diverged"),
    "kind": ("", "SDW, CDW, SC or none"),
    "irrep": ("", "the order's irreducible representation"),
    "degeneracy": (0, "the dimension of that representation"),
    "competing": (False, "whether another order is close behind, or leads with fewer bonds"),
    "disagreement": (False, "whether the analyses disagree"),
    "final_scale": (np.nan, "the scale at which the flow ended"),
    "resolved_scale": (np.nan, "the lowest scale that the mesh resolves"),
    "status": ("", "why the flow ended"),
    "doubts": ("", "why the point is not resolved, and the setting to change"),
    "q_checked": (False, "whether momenta off the mesh were tried"),
    "longest_bond": (np.nan, "the length of the longest bond that TUFRG kept"),
    "tendency": ("", "without a divergence, the pairing that would come first"),
    "tendency_irrep": ("", "its irreducible representation"),
    "tendency_eigenvalue": (np.nan, "its dimensionless coupling at the final scale"),
    "tendency_scale": (np.nan, "the scale at which it would diverge"),
    "chemical_potential": (np.nan, "mu, as given or as found from the filling"),
    "hash": ("", "the flow's folder in results/flows"),
}

# The same for later ones. Beside an axis of such a name, which earlier releases allowed, it is order_<name>.
STATE_VARIABLES: dict[str, tuple[Any, str]] = {
    "name": ("", "the state; the label where nothing finer applies"),
    "mean_field": ("", "how mean-field theory ended, if it was asked for"),
    "form": ("", "how the waves and partners of the lowest state combine"),
    "gap": (np.nan, "the largest, over the Fermi surface, of the lowest quasiparticle energy"),
    "gap_minimum": (np.nan, "the lowest quasiparticle energy"),
    "spectrum": ("", "gapped, nodal or metallic"),
    "condensation_energy": (np.nan, "gained for each cell"),
    "chern": (np.nan, "the Chern number of a gapped layer"),
    "shortfall": ("", "what kept the flow from method.accuracy"),
    "strong_coupling": (False, "whether the flow diverged so high that one loop is a hint only"),
    "accidental_nodes": (False, "whether an s-wave gap passes through zero on a sheet"),
    "singlet_share": (np.nan, "of the leading pairing, from 0 for a triplet to 1"),
    "tendency_symmetry": ("", "the tendency's irrep and, with SU(2) symmetry, its spin: what a phase has"),
    "winner_eigenvalue": (np.nan, "the order's eigenvalue of the vertex at the final scale"),
    "runner_up": ("", "the family of the strongest spin or charge order but the winner"),
    "runner_up_eigenvalue": (np.nan, "its eigenvalue of the vertex at the final scale"),
    "moment_direction": ("", "of the winner's moments if it is a magnet, else of the runner-up's"),
    "phonon_frequency": (np.nan, "of the mode that the electrons soften most, at a density wave's momentum"),
    "bare_phonon_frequency": (np.nan, "of that mode without the electrons"),
    "lattice_unstable": (False, "whether a phonon has gone soft at strong coupling"),
    "moved_filling": (np.nan, "the filling of the bands that a self-energy has moved"),
}

# What a filled point takes from its computed neighbour. Its numbers stay NaN: none was computed.
_FILLED = (
    *("label", "resolved", "diverged", "kind", "irrep", "degeneracy"),
    *("tendency", "tendency_irrep", "tendency_symmetry"),
)


def collect(verdicts: Verdicts) -> xr.Dataset:
    """The dataset of what is finished; other points are marked failed or missing."""
    points = verdicts.points
    indices = verdicts.trace()
    rows: dict[Index, Verdict] = {}
    labels: dict[Index, str | None] = {}
    entries = list(points.entries(indices, checks=False))
    for entry, verdict in zip(entries, verdicts.of(entries)):
        rows[entry.index] = _row(verdicts, entry, verdict)
        labels[entry.index] = order_of(verdict, entry)
    for index, source in points.grid.fill(labels).items():
        if "label" in rows[source]:
            rows[index] = {name: rows[source][name] for name in _FILLED} | {"state": "filled"}
    _fill_names(points, rows, labels)
    found = assemble(points, rows).assign(_convergence(verdicts, indices) | _boundaries(points, labels, rows))
    return _with_units(with_transitions(found), points)


def _with_units(dataset: xr.Dataset, points: Points) -> xr.Dataset:
    """Each energy gets the attribute `units`. A temperature flow also gives its Λc in kelvin."""
    axes, unit = [*points.axes, *points.columns], points.unit
    for name in dataset.data_vars:
        plain = str(name).removeprefix("order_")
        if own := units_of([plain], unit).get(plain):
            dataset[name].attrs["units"] = own
    model = points.entry(points.start[0]).point.model.model_dump(mode="json")
    for axis in axes:
        if unit and is_energy(axis, model):
            dataset[axis].attrs["units"] = unit
    if (kelvin := points.kelvin) and "critical_temperature" not in axes:
        meaning = {"description": "the critical scale of this temperature flow", "units": "K"}
        dataset["critical_temperature"] = (dataset.critical_scale * kelvin).assign_attrs(meaning)
    return dataset.assign_attrs(unit=unit)


def _row(verdicts: Verdicts, entry: Entry, verdict: Verdict | None) -> Verdict:
    if verdict is not None:
        return verdict | {"state": "computed", "hash": entry.hash, "chemical_potential": verdict["mu"]}
    status = status_of(verdicts.store.folder(entry.hash), verdicts.points.scan.analysis)
    return {"state": "failed" if status.state == "failed" else "missing", "hash": entry.hash}


def assemble(points: Points, rows: Mapping[Index, Verdict]) -> xr.Dataset:
    """The dataset of a row for some of the points. The others get each variable's blank value."""
    dimensions, shape = _dimensions(points), points.grid.shape
    variables: dict[str, Any] = {}
    for name, (blank, meaning) in (VARIABLES | STATE_VARIABLES | _observables(points)).items():
        values = _blank(shape, blank)
        for index, row in rows.items():
            values[index] = row.get(name, blank)
        stored = f"order_{name}" if name in (*points.axes, *points.columns) else name
        variables[stored] = (dimensions, values, {"description": meaning})
    for name in ("q", "runner_up_q", *["fluctuation_q"] * points.is_dynamic):
        reduced = {"description": "in units of the reciprocal vectors"}
        stored = f"order_{name}" if name in (*points.axes, *points.columns) else name
        variables[stored] = ((*dimensions, "component"), _momenta(name, shape, rows), reduced)
    irreps, eigenvalues = _pairings(shape, rows)
    meaning = "the leading pairing eigenvalue of each irrep at the final scale"
    variables["pairing_eigenvalue"] = ((*dimensions, "pairing_irrep"), eigenvalues, {"description": meaning})
    attributes = {
        "format_version": FORMAT_VERSION,
        "frgcore_version": __version__,
        "scan": points.name,
        "config": json.dumps(points.settings()),
        "axes": json.dumps(dimensions),
        "log_axes": json.dumps(points.scan.log_axes()),
        "columns": json.dumps(points.columns),
        "base": os.path.relpath(points.base),
    }
    return xr.Dataset(variables, _coordinates(points) | {"pairing_irrep": irreps}, attributes)


def _observables(points: Points) -> dict[str, tuple[Any, str]]:
    """A filling that is an axis is not measured."""
    given = ("filling", "filling_error") if "filling" in (*points.axes, *points.columns) else ()
    return {name: each for name, each in OBSERVABLES.items() if points.is_dynamic and name not in given}


def _momenta(name: str, shape: tuple[int, ...], rows: Mapping[Index, Verdict]) -> np.ndarray:
    """Each point's momentum of this name, (*shape, components), padded with NaN where dimensions mix."""
    vectors = {index: np.atleast_1d(row[name]) for index, row in rows.items() if name in row}
    components = max([1, *(np.size(row.get("q", ())) for row in rows.values())])
    q = np.full((*shape, components), np.nan)
    for index, vector in vectors.items():
        q[index][: len(vector)] = vector
    return q


def _pairings(shape: tuple[int, ...], rows: Mapping[Index, Verdict]) -> tuple[np.ndarray, np.ndarray]:
    """The irreps of all points, and the eigenvalues (*shape, irreps): NaN where a point's group lacks one."""
    found = {index: row.get("pairings", {}) for index, row in rows.items()}
    irreps = sorted({irrep for pairings in found.values() for irrep in pairings}) or [""]
    eigenvalues = np.full((*shape, len(irreps)), np.nan)
    for index, pairings in found.items():
        eigenvalues[index] = [pairings.get(irrep, np.nan) for irrep in irreps]
    return np.array(irreps, dtype=object), eigenvalues


def _coordinates(points: Points) -> dict[str, Any]:
    if points.axes:
        return {name: _coordinate(values) for name, values in points.axes.items()}
    coordinates: dict[str, Any] = {"point": np.arange(len(points.rows))}
    for column in points.columns:
        coordinates[column] = ("point", _coordinate([row[column] for row in points.rows]))
    return coordinates


def write(dataset: xr.Dataset, folder: Path) -> Path:
    """Write the table and the dataset into `folder`; return the dataset's path."""
    write_table(dataset, folder / "points.csv")
    with atomic(folder / "phase_diagram.nc") as partial:
        dataset.to_netcdf(partial, engine="h5netcdf")
    return folder / "phase_diagram.nc"


def _fill_names(points: Points, rows: dict[Index, Verdict], labels: Mapping[Index, str | None]) -> None:
    """Refinement follows the labels. Between computed points of different names, the label stands."""
    names = {index: rows[index]["name"] if label else label for index, label in labels.items()}
    sources = points.grid.fill(names)
    for index, row in rows.items():
        if row["state"] == "filled":
            source = rows[sources[index]] if index in sources else {}
            row["name"] = source.get("name", row["label"])


def _dimensions(points: Points) -> list[str]:
    return list(points.axes) or ["point"]


def _blank(shape: tuple[int, ...], value: Any) -> np.ndarray:
    return np.full(shape, value, dtype=object if isinstance(value, str) else type(value))


def _coordinate(values: list[Any]) -> np.ndarray:
    if all(value is None or is_number(value) for value in values):
        return np.array([np.nan if value is None else value for value in values])
    return np.array([_text(value) for value in values], dtype=object)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return "×".join(map(_text, value))
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value)


def _convergence(verdicts: Verdicts, indices: list[Index]) -> dict[str, Any]:
    """The point itself is check 0. A check that is not finished does not count as agreeing."""
    points = verdicts.points
    if not points.scan.convergence:
        return {}
    shape = (*points.grid.shape, 1 + len(points.scan.convergence))
    scales, labels, resolved = _blank(shape, np.nan), _blank(shape, ""), _blank(shape, False)
    measured = {name: _blank(shape, np.nan) for name in MEASURED if points.is_dynamic}
    entries = list(points.entries(indices))
    for entry, verdict in zip(entries, verdicts.of(entries)):
        if verdict is not None:
            at = (*entry.index, entry.check)
            scales[at] = verdict["critical_scale"]
            labels[at] = verdict.get("fluctuation_label") or verdict["label"]
            for name, values in measured.items():
                values[at] = verdict.get(name, np.nan)
            resolved[at] = verdict["resolved"]
    dimensions = _dimensions(points)
    return {
        "critical_scale_min": (dimensions, np.fmin.reduce(scales, axis=-1)),
        "critical_scale_max": (dimensions, np.fmax.reduce(scales, axis=-1)),
        "label_held": (dimensions, ((labels == labels[..., :1]) & (labels != "")).all(axis=-1)),
        "check": ("check", _coordinate(["as given", *map(json.dumps, points.scan.convergence)])),
        "check_critical_scale": ((*dimensions, "check"), scales),
        "check_label": ((*dimensions, "check"), labels),
        "check_resolved": ((*dimensions, "check"), resolved),
        **{f"check_{name}": ((*dimensions, "check"), values) for name, values in measured.items()},
    }


def _boundaries(
    points: Points, labels: Mapping[Index, str | None], rows: Mapping[Index, Verdict]
) -> dict[str, Any]:
    """For each bracket of a phase boundary: its axis, and the label and coordinates at both ends."""
    if points.scan.boundaries is None:
        return {}

    def shown(index: Index) -> str | None:
        is_tendency = labels[index] != rows[index]["label"]
        return f"{rows[index]['tendency']} tendency" if is_tendency else labels[index]

    brackets, names = list(points.grid.brackets(labels)), list(points.axes)
    columns = {"axis": np.array([names[dimension] for dimension, _, _ in brackets], dtype=str)}
    # The ends are ordered by value, whichever way the axis runs.
    ends = [sorted(pair, key=lambda index: points.axes[names[d]][index[d]]) for d, *pair in brackets]
    for side, end in enumerate(("lower", "upper")):
        columns[f"label_{end}"] = np.array([shown(pair[side]) for pair in ends], dtype=str)
        for dimension, (name, values) in enumerate(points.axes.items()):
            taken = _coordinate(values)[[pair[side][dimension] for pair in ends]]
            columns[f"{name}_{end}"] = taken.astype(str) if taken.dtype == object else taken
    return {f"boundary_{name}": ("boundary", values) for name, values in columns.items()}
