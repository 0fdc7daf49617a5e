"""Which points go in which panel, against which axes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frgcore.config.plot import NEEDS_DYNAMIC, QUANTITIES, Plot, is_temperature
from frgcore.errors import InputError
from frgcore.plot.coordinate import Coordinate, fixed_text, wrapped
from frgcore.plot.curves import MAX_SERIES, NAME_INCHES
from frgcore.plot.points import ROW, DrawnPoints, common_unit

_MOST_CURVES = MAX_SERIES // 2  # that share a panel, where each could have its own
_CONSTANT = 1e-4  # relative


@dataclass(frozen=True, eq=False)
class Panel:
    series: dict[str, DrawnPoints]  # by their names in the legend; a map has one
    x: Coordinate
    y: Coordinate | None  # None: Λc is on the vertical axis
    fixed: dict[str, Any]  # the values of the other axes
    heading: str = ""
    quantity: str = ""  # of the dynamic solver, in place of Λc


def side_by_side(scans: dict[str, DrawnPoints], settings: Plot) -> list[Panel]:
    """Panels for each scan in turn, headed by its name. The scans need not share their axes."""
    panels = []
    for name, points in scans.items():
        heading = wrapped(name, NAME_INCHES)
        panels += [replace(panel, heading=heading) for panel in together({name: points}, settings)]
    return panels


def together(scans: dict[str, DrawnPoints], settings: Plot) -> list[Panel]:
    """Panels that each hold every scan: one for each combination of the axes that are not drawn.

    The dynamic solver's scans have those for each of its quantities.
    """
    is_dynamic = all(points.quantities for points in scans.values())
    if (settings.style == "observables" or settings.quantities) and not is_dynamic:
        raise InputError(f"plot: {NEEDS_DYNAMIC}")
    if not is_dynamic and any(points.quantities for points in scans.values()):
        return side_by_side(scans, settings)
    if not is_dynamic or settings.style in ("map", "pairings") or settings.y or settings.lines:
        return _by_axes(scans, settings)
    panels = []
    for panel in _by_axes(scans, settings.model_copy(update={"style": "observables"})):
        quantities = [panel.quantity] if panel.quantity else settings.quantities or _varying_quantities(panel)
        panels += [replace(panel, quantity=each) for each in quantities]
    return panels


def _varying_quantities(panel: Panel) -> list[str]:
    """Of a single point, all that have a number."""
    found = []
    for name in QUANTITIES:
        values = np.concatenate([points.observable(name)[0] for points in panel.series.values()])
        values = values[np.isfinite(values)]
        if len(values) == 1 or (len(values) and np.ptp(values) > _CONSTANT * abs(values).max()):
            found.append(name)
    return found or ["fluctuation_eigenvalue"]


def _by_axes(scans: dict[str, DrawnPoints], settings: Plot) -> list[Panel]:
    varying = list(dict.fromkeys(name for points in scans.values() for name in points.varying()))
    drawn = _drawn_axes(scans, varying, settings)
    if (len(drawn) == 2 or settings.style == "pairings") and len(
        scans
    ) > 1:  # these cannot lie over each other
        return side_by_side(scans, settings)
    others = [name for name in varying if name not in drawn]
    combinations = _combinations(scans, others)
    total_points = sum(len(points) for points in scans.values())
    if len(combinations) > max(1, total_points / 2):
        # A table whose columns all change together would get a panel for each row.
        others, combinations = [], [{}]
        if not settings.x:
            drawn = []
    if not drawn:
        if len(scans) > 1 and varying:
            return side_by_side(scans, settings)
        scans, drawn = {name: _numbered(name, points) for name, points in scans.items()}, [ROW]

    x = _coordinate(scans, drawn[0])
    y = _coordinate(scans, drawn[1]) if len(drawn) == 2 else None
    constant = _constants(scans, drawn)
    shares_a_panel = y is None and settings.style != "pairings"
    if shares_a_panel and others and 1 < len(combinations) * len(scans) <= _MOST_CURVES:
        return [Panel(_all_curves(scans, combinations, settings), x, None, constant)]
    panels = []
    for values in combinations:
        series = {wrapped(name, NAME_INCHES): points.where(values) for name, points in scans.items()}
        panels.append(Panel(_not_empty(series), x, y, values | constant))
    return panels


def _all_curves(
    scans: dict[str, DrawnPoints], combinations: list[dict[str, Any]], settings: Plot
) -> dict[str, DrawnPoints]:
    """One for each scan and combination, by its name in the legend."""
    series = {}
    for name, points in scans.items():
        for values in combinations:
            text = fixed_text(values, settings.labels, points.axis_units)
            if len(scans) > 1:
                text = f"{wrapped(name, NAME_INCHES)}, {text}"
            series[text] = points.where(values)
    return _not_empty(series)


def _drawn_axes(scans: dict[str, DrawnPoints], varying: list[str], settings: Plot) -> list[str]:
    """The horizontal axis and, for a map, the vertical one. Numbers come before names."""
    _require_chosen_axes(scans, settings)
    first = next(iter(scans.values()))
    candidates = varying if varying else list(first.coordinates)[:1]
    shared = [name for name in candidates if all(name in points.coordinates for points in scans.values())]
    free = [name for name in shared if name not in (settings.x, settings.y)]
    free.sort(key=lambda name: first.coordinates[name].dtype.kind == "U")
    if settings.style == "observables":
        free.sort(key=is_temperature, reverse=True)
    x, y = settings.x, settings.y
    if not x and free:
        x = free.pop(0)
    if not y and free and settings.style not in ("curves", "pairings", "observables"):
        y = free.pop(0)
    return [name for name in (x, y) if name]


def _require_chosen_axes(scans: dict[str, DrawnPoints], settings: Plot) -> None:
    for points in scans.values():
        for key, name in (("x", settings.x), ("y", settings.y)):
            if name is not None and name not in points.coordinates:
                listed = ", ".join(points.coordinates) or "none"
                raise InputError(f"plot.{key}: scan {points.name!r} has no axis {name!r}; it has {listed}")


def _combinations(scans: dict[str, DrawnPoints], names: list[str]) -> list[dict[str, Any]]:
    """The values that these axes take together, in the order in which they occur."""
    found: dict[tuple, None] = {}
    for points in scans.values():
        own = [name for name in names if name in points.coordinates]
        for row in zip(*(points.coordinates[name].tolist() for name in own)):
            found[tuple(zip(own, row))] = None
    return [dict(items) for items in found] if found else [{}]


def _constants(scans: dict[str, DrawnPoints], drawn: list[str]) -> dict[str, Any]:
    """The axes with one value, the same in every scan."""
    first = next(iter(scans.values()))
    return {
        name: values[0].item()
        for name, values in first.coordinates.items()
        if name not in drawn and all(np.all(p.coordinates.get(name) == values[0]) for p in scans.values())
    }


def _coordinate(scans: dict[str, DrawnPoints], name: str) -> Coordinate:
    log = any(name in points.log_axes for points in scans.values())
    return Coordinate.of(
        name, [points.coordinates[name] for points in scans.values()], log, common_unit(scans.values(), name)
    )


def _numbered(name: str, points: DrawnPoints) -> DrawnPoints:
    """With an axis for points that have none to be drawn against: their numbers, or a single one's scan."""
    values = np.array([name]) if len(points) == 1 else np.arange(1.0, len(points) + 1)
    return replace(points, coordinates=points.coordinates | {ROW: values})


def _not_empty(series: dict[str, DrawnPoints]) -> dict[str, DrawnPoints]:
    return {name: points for name, points in series.items() if len(points)}
