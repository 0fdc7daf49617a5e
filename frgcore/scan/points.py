"""A scan laid out as a grid of points."""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from frgcore import version
from frgcore.config.axis import MAX_POINTS, denoise
from frgcore.config.model import ModelSpec, Python
from frgcore.config.point import ANY_MODEL_KEY, Point, parse_point, set_key
from frgcore.config.scan import Scan
from frgcore.config.table import read_table
from frgcore.config.units import kelvin_in, unit_of
from frgcore.errors import InputError
from frgcore.model.python_file import section_from
from frgcore.scan.identity import file_digest, point_hash
from frgcore.scan.refine import FinestGrid, Index
from frgcore.scan.store import read_record

_NOT_IN_THE_DATASET = {"plot", "sheets", "ranks", "threads", "resources"}


@dataclass(frozen=True)
class Entry:
    """One flow of a scan. `check` is 0 for the point itself, and counts its convergence checks from 1."""

    index: Index
    check: int
    point: Point
    hash: str
    input_files: dict[str, str]  # name → digest of the contents that were hashed
    unit: str  # of its energies; empty if that is not known


class Points:
    """A table of points, or a scan without axes, has the single dimension `point`."""

    def __init__(self, name: str, scan: Scan, source: str, base: Path, rows: list[dict[str, Any]]) -> None:
        self.name, self.scan, self.source, self.base, self.rows = name, scan, source, base, rows
        self.axes = scan.grid()
        self.columns = list(rows[0])
        self.grid = FinestGrid(
            shape=tuple(len(values) for values in self.axes.values()) or (len(rows),),
            refined=tuple(list(self.axes).index(axis) for axis in scan.refined_axes()),
            rounds=scan.boundaries.rounds if scan.boundaries else 0,
        )
        self.start = self.grid.wanted({})
        self._entries: dict[tuple[Index, int], Entry] = {}
        self._indices: dict[str, Index] = {}
        self._returned: dict[str, ModelSpec] = {}

    @classmethod
    def expand(cls, name: str, scan: Scan, source: str, bases: list[Path]) -> "Points":
        """Relative file names count from the first of `bases` under which the scan can be read."""
        errors = []
        for base in dict.fromkeys(bases):
            try:
                points = cls(name, scan, source, base, _rows(scan, base, f"{source}: scans.{name}"))
                points.entry(points.start[0])
                return points
            except InputError as error:
                errors.append(error)
        raise next((error for error in errors if "there is no file" not in str(error)), errors[0])

    @classmethod
    def restore(cls, path: Path) -> "Points":
        record = read_record(path)
        scan = Scan.model_validate(record["scan"])
        return cls(record["name"], scan, str(path), Path(record["base"]), record["rows"])

    def record(self) -> dict[str, Any]:
        """All that the dataset depends on. Jobs read this, so the config may change while they wait."""
        files = {item for entry in self.entries(self.start) for item in entry.input_files.items()}
        returned = [entry.hash for entry in self.entries(self.start) if isinstance(entry.point.model, Python)]
        return {
            "name": self.name,
            "scan": self.settings(),
            "rows": self.rows,
            "base": os.path.relpath(self.base),
            "input_files": sorted(contents for _, contents in files) + returned,
            "release": [version.__version__, version.NUMERICS, version.AUTOMATIC_BONDS, version.ANALYSES],
        }

    def settings(self) -> dict[str, Any]:
        return self.scan.model_dump(mode="json", exclude=_NOT_IN_THE_DATASET)

    @property
    def unit(self) -> str:
        """Of the energies of all points; empty if they have none in common."""
        units = {entry.unit for entry in self.entries(self.start)}
        return units.pop() if len(units) == 1 else ""

    @property
    def kelvin(self) -> float | None:
        """In that unit, if it is an absolute one and all points are temperature flows."""
        regulators = {entry.point.flow.regulator for entry in self.entries(self.start, checks=False)}
        return kelvin_in(self.unit) if regulators == {"temperature"} else None

    @cached_property
    def is_dynamic(self) -> bool:
        """Whether the dynamic solver runs some of the points."""
        return any(entry.point.method.name == "dynamic" for entry in self.entries(self.start, checks=False))

    def values(self, index: Index) -> dict[str, Any]:
        if not self.axes:
            return self.rows[index[0]]
        return {name: values[i] for (name, values), i in zip(self.axes.items(), index)}

    def describe(self, index: Index, check: int = 0) -> str:
        values = self.values(index) | self._changes(check)
        shown = (f"{key} = {v if isinstance(v, str) else json.dumps(v)}" for key, v in values.items())
        return ", ".join(shown) or "the only point"

    def entry(self, index: Index, check: int = 0) -> Entry:
        if (index, check) not in self._entries:
            point = self._point(index, check)
            returned = (
                self._returned_by(point.model, index, check) if isinstance(point.model, Python) else None
            )
            files = {str(path): file_digest(path) for path in point.model.input_files().values()}
            hash_, unit = point_hash(point, returned), unit_of(vars(point.model))
            if returned and not unit:
                unit = unit_of(vars(returned))
            self._entries[index, check] = Entry(index, check, point, hash_, files, unit)
            if not check or hash_ not in self._indices:  # one point's check may be another point itself
                self._indices[hash_] = index
        return self._entries[index, check]

    def _returned_by(self, model: Python, index: Index, check: int) -> ModelSpec:
        """The function runs once for all points that give it the same parameters."""
        key = repr([model.file, model.function, model.parameters, model.lattice, model.positions])
        try:
            if key not in self._returned:
                section = section_from(model)
                if not self._returned and section != section_from(model):
                    raise InputError(
                        f"{model.file}: {model.function}() returns another model each time; seed it"
                    )
                self._returned[key] = section
        except InputError as error:
            raise self.located(error, index, check) from None
        return self._returned[key]

    def _point(self, index: Index, check: int) -> Point:
        data = {"model": self.scan.model, "method": self.scan.method, "flow": self.scan.flow}
        try:
            for key, value in (self.values(index) | self._changes(check)).items():
                data = set_key(data, key, value)
            return parse_point(data, self.source, self.base, ("scans", self.name))
        except InputError as error:
            raise self.located(error, index, check) from None

    def has(self, hash_: str) -> bool:
        """Whether `entry` has given this flow; it has for every point before refinement."""
        return hash_ in self._indices

    def index_of(self, hash_: str) -> Index:
        """Where a point lies that `entry` has already given."""
        return self._indices[hash_]

    def entries(self, indices: Iterable[Index], checks: bool = True) -> Iterator[Entry]:
        count = 1 + len(self.scan.convergence) if checks else 1
        return (self.entry(index, check) for index in indices for check in range(count))

    def located(self, error: object, index: Index, check: int) -> InputError:
        """`error` with the file, the scan and the point, where it does not name them."""
        text = str(error) if self.source in str(error) else f"{self.source}: scans.{self.name}: {error}"
        row = f"row {index[0] + 1} of {self.scan.points}: " if self.scan.points else ""
        varies = self.values(index) or check
        return InputError(f"{text} (at {row}{self.describe(index, check)})" if varies else text)

    def _changes(self, check: int) -> dict[str, Any]:
        changes = self.scan.convergence[check - 1] if check else {}
        return {key if "." in key else f"method.{key}": value for key, value in changes.items()}


def _rows(scan: Scan, base: Path, place: str) -> list[dict[str, Any]]:
    if scan.points is None:
        return [{}]
    path = base / scan.points
    if not path.is_file():
        raise InputError(f"{place}.points: there is no file {path}")
    rows = read_table(path, keys=[key.lower() for key in ANY_MODEL_KEY])
    if not 0 < len(rows) * (1 + len(scan.convergence)) <= MAX_POINTS:
        raise InputError(f"{path}: {len(rows)} rows; a scan needs from 1 to {MAX_POINTS} points")
    return [{key: denoise(v) if isinstance(v, float) else v for key, v in row.items()} for row in rows]
