"""A user's CSV table of published values, to be drawn over a phase diagram."""

import os
from collections.abc import Iterable
from math import isfinite
from typing import Any, NamedTuple

from frgcore.config.plot import QUANTITIES
from frgcore.config.table import read_table
from frgcore.errors import InputError

_COLUMNS = ("critical_scale", "label", "source", "scan")


class Value(NamedTuple):
    coordinates: dict[str, Any]
    critical_scale: float | None
    label: str | None
    source: str
    scan: str | None  # draw it only with this scan
    quantities: dict[str, float]  # for the panels of style: observables


def read_published(path: str | os.PathLike, axes: Iterable[str]) -> list[Value]:
    """The rows of a table whose columns are some of `axes`, and critical_scale, label, source, scan or
    a quantity of the dynamic solver.
    """
    axes = list(axes)
    measured = [name for name in QUANTITIES if name not in axes]
    known = {name.casefold(): name for name in (*_COLUMNS, *measured, *axes)} | {name: name for name in axes}
    choice = f"{', '.join([*axes, *_COLUMNS])}, or for the dynamic solver {', '.join(measured)}"
    values = []
    table = read_table(
        path, optional=(*_COLUMNS, *measured), text=_COLUMNS[1:], keys=[axis.lower() for axis in axes]
    )
    for number, cells in enumerate(table, 1):
        row = {}
        for column, cell in cells.items():
            name = known.get(column) or known.get(column.casefold())
            if not name:
                raise InputError(f"{path}: unknown column {column!r}; use {choice}")
            row[name] = cell
        scale, label, source, scan = (row.pop(name, None) for name in _COLUMNS)
        quantities = {name: value for name in measured if (value := row.pop(name, None)) is not None}
        for name, value in quantities.items():
            if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
                raise InputError(f"{path}: row {number}: {name} is {value!r}; give a number or nothing")
        if not row:
            raise InputError(f"{path}: row {number} gives no value of an axis ({', '.join(axes)})")
        if scale is not None and not (isinstance(scale, int | float) and 0 <= scale < float("inf")):
            raise InputError(
                f"{path}: row {number}: critical_scale is {scale!r}; give a positive number or nothing"
            )
        values.append(Value(row, scale or None, label, source or "published", scan, quantities))
    if not any(value.critical_scale or value.label or value.quantities for value in values):
        raise InputError(f"{path}: nothing to draw; add a column critical_scale or label")
    return values
