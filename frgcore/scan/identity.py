"""The hash under which a flow is stored: of all that determines it, and of nothing else."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from frgcore import version
from frgcore.config.axis import denoise
from frgcore.config.base import Section
from frgcore.config.digest import digest, file_digest
from frgcore.config.model import ModelSpec, Python
from frgcore.config.point import Point
from frgcore.config.wannier90 import Wannier90
from frgcore.model.python_file import section_from
from frgcore.model.wannier90.crystal import was_misread

__all__ = ["digest", "file_digest", "point_hash"]

_LABELS = ("unit", "fit_error")  # keys of a model that change no number
_PLAIN = (str, int, bool, type(None))  # most values; asking whether they are a Section is slow


def point_hash(point: Point, returned: ModelSpec | None = None) -> str:
    """A Python model counts by what its function has `returned`, and not by its text."""
    model = _canonical_model(point.model)
    if isinstance(point.model, Python):
        model |= {"file": None, "function": _canonical_model(returned or section_from(point.model))}
    sections = [model, _canonical(point.method, 0.0), _canonical(point.flow, 0.0)]
    contents = [version.NUMERICS, sections]
    if correction := version.CORRECTED_MODELS.get(point.model.name):
        contents.append(correction)
    if isinstance(point.model, Wannier90) and was_misread(point.model):
        contents.append("moved functions")
    if point.method.has_automatic_bonds:
        contents.append({"automatic_bonds": version.AUTOMATIC_BONDS})
    return digest(contents)


def _canonical_model(model: ModelSpec) -> dict[str, Any]:
    # Beside the model's largest number, a value such as 1e-17 is a range's rounding of 0.
    keys = _canonical(model, scale=max(_magnitudes(model), default=0.0))
    return {key: value for key, value in keys.items() if key not in _LABELS}


def _magnitudes(data: Any) -> Iterator[float]:
    if isinstance(data, float):
        yield abs(data)
    elif isinstance(data, Section):
        yield from _magnitudes(vars(data))
    elif isinstance(data, dict | list | tuple):
        for value in data.values() if isinstance(data, dict) else data:
            if type(value) not in _PLAIN:
                yield from _magnitudes(value)


def _canonical(data: Any, scale: float) -> Any:
    """`data` in JSON's types, the same however it was written: 3 and 3.0, or 0.3 and 0.1 + 0.2."""
    if type(data) in _PLAIN:
        return data
    if isinstance(data, float):
        value = denoise(data, scale)
        return int(value) if value.is_integer() else value
    if isinstance(data, Path):
        return file_digest(data)  # not its name, so that a working folder can move
    if isinstance(data, list | tuple):
        return [_canonical(value, scale) for value in data]
    if isinstance(data, dict):
        return {key: _canonical(value, scale) for key, value in data.items()}
    if isinstance(data, Section):
        # Keys that are off by default, and left off, do not count: a release may add them and keep the flows.
        off = _off_by_default(type(data))
        keys = _canonical(vars(data), scale)
        return {key: value for key, value in keys.items() if key not in off or value != off[key]}
    return data


@cache
def _off_by_default(section: type[Section]) -> dict[str, Any]:
    defaults = {key: field.default for key, field in section.model_fields.items()}
    return {key: _canonical(default, 0.0) for key, default in defaults.items() if not default}
