"""What a diagram gets from the scan's model and not from its dataset: electrons, and the van Hove line."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.config.model_base import LEVELS
from frgcore.config.plot import Plot, plain_axis
from frgcore.config.point import parse_model, set_key
from frgcore.config.units import NEEDS_FOR_KELVIN, kelvin_in
from frgcore.errors import InputError
from frgcore.model.model import Model
from frgcore.plot.coordinate import Coordinate
from frgcore.plot.points import DrawnPoints, Source, read_points

_SAMPLES = 21  # along the van Hove line
_SAMPLE_KEYS = ("supercell", "boundary", "flake", "disorder", "seed")


def points_to_draw(source: Source, settings: Plot) -> tuple[DrawnPoints, Plot]:
    """In the units that the settings ask for, and those settings with the labels that this needs."""
    points = read_points(source, settings.colour_by)
    if settings.kelvin:
        flow = (points.provenance["config"] or {}).get("flow", {})
        is_thermal = "temperature" in [str(value).lower() for value in flow.values()]
        if not (is_thermal and (kelvin := kelvin_in(points.unit))):
            raise InputError(f"plot: {NEEDS_FOR_KELVIN}")
        points = points.in_kelvin(kelvin)
    for name in points.coordinates:
        if settings.electrons and plain_axis(name) == "filling":
            first = {axis: values[0].item() for axis, values in points.coordinates.items()}
            electrons = _states(_bulk(points, first, level=0.0)) * points.coordinates[name]
            points = replace(points, coordinates=points.coordinates | {name: electrons})
            settings = settings.model_copy(update={"labels": {name: "electrons in a cell"} | settings.labels})
    return points, settings


def van_hove_line(points: DrawnPoints, x: Coordinate, y: Coordinate, as_electrons: bool) -> NDArray:
    """The level of `mu: van_hove` against the map's other axis: (2, places). NaN where there is none."""
    from frgcore.model.bands.spectrum import filling_of

    level, other = (y, x) if plain_axis(y.name) in LEVELS else (x, y)
    if plain_axis(level.name) not in LEVELS or not (x.numeric and y.numeric):
        raise InputError("plot.lines: van_hove needs a map of mu, filling or electrons against a number")
    fixed = {axis: values[0].item() for axis, values in points.coordinates.items()}
    places = (np.geomspace if other.log else np.linspace)(other.values[0], other.values[-1], _SAMPLES)
    if all(value == round(value) for value in other.values) and not other.unit:  # they may count something
        places = np.array(other.values)

    def level_at(place: float) -> float:
        try:
            model = _bulk(points, fixed | {other.name: place}, level="van_hove")
        except InputError as error:
            if "saddle point" not in str(error):
                raise
            return np.nan
        if plain_axis(level.name) == "mu":
            return model.mu
        counts = as_electrons or plain_axis(level.name) == "electrons"
        return filling_of(model) * (_states(model) if counts else 1)

    line = np.array([places, [level_at(place) for place in places.tolist()]])
    return line if level is y else line[::-1]


def _states(model: Model) -> int:
    return model.spin.states_per_site * model.sites


def _bulk(points: DrawnPoints, values: dict[str, Any], level: float | str) -> Model:
    """The scan's model with these values on its axes, in its own cell and with this μ."""
    from frgcore.model.build import build_model

    if not (config := points.provenance["config"]):
        raise InputError(
            f"plot: the dataset of {points.name!r} has lost the attribute config, and so its model"
        )
    data = {"model": config["model"]}
    for axis, value in values.items():
        data = set_key(data, axis, value)
    model = {
        key: value for key, value in data["model"].items() if key.lower() not in (*LEVELS, *_SAMPLE_KEYS)
    }
    return build_model(parse_model(model | {"mu": level}, f"plot of {points.name!r}", Path(points.base)))
