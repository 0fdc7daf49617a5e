"""A point: the model, method and flow sections that determine one flow."""

import os
import re
from collections.abc import Sequence
from math import isclose
from pathlib import Path
from typing import Any, get_args

from pydantic import Field, field_validator

from frgcore.config.base import Section
from frgcore.config.flow import Flow
from frgcore.config.method import ACCURACY, Dynamic, Method, Tufrg
from frgcore.config.model import ModelSpec
from frgcore.config.validate import dotted, match_name, suggest, validate
from frgcore.config.wannier90 import Wannier90
from frgcore.config.yaml_file import read_yaml
from frgcore.errors import InputError

Prefix = Sequence[str | int]

_SECTIONS = ("model", "method", "flow")
_ROUNDING = 1e-12  # relative


def _members(union: Any) -> tuple[Any, ...]:
    """The classes of Annotated[A | B | …, …]."""
    return get_args(get_args(union)[0])


# A model's name → its keys.
_MODEL_KEYS = {
    name: list(section.model_fields)
    for section in _members(ModelSpec)
    for name in get_args(section.model_fields["name"].annotation)
}
ANY_MODEL_KEY = {key for keys in _MODEL_KEYS.values() for key in keys}
_METHOD_KEYS = {key for section in _members(Method) for key in section.model_fields}


class Point(Section):
    model: ModelSpec = Field(description="The Hamiltonian.")
    method: Method = Field(
        default_factory=Tufrg.automatic, description="The solver and its discretisation; TUFRG, all auto."
    )
    flow: Flow = Field(default_factory=Flow, description="The regulator and the integration in Λ.")

    @field_validator("method", mode="before")
    @classmethod
    def _all_automatic(cls, section: Any) -> Any:
        """A section that is empty, or only sets the accuracy, is like none at all, on a cluster too."""
        if section is None or (isinstance(section, dict) and set(section) <= {"accuracy"}):
            return {"mesh": "auto"} | (section or {})
        return section


class _ModelOnly(Section):
    model: ModelSpec


def parse_point(data: Any, source: object = "point", base: Path = Path("."), prefix: Prefix = ()) -> Point:
    """Check a raw point. File names become absolute, relative to `base`."""
    point = validate(Point, data, source, prefix)
    place = f"{source}: {dotted((*prefix, 'model'))}"
    model = _without_implied(_with_files(_with_symmetry(point.model), base, place))
    if isinstance(model, Wannier90):
        _require_geometry_and_level(model, place)
    method = _without_default_accuracy(_with_planar_mesh(point.method, model))
    if model.is_periodic():
        method = method.on_lattice(source, (*prefix, "method"))
    flow = point.flow
    if isinstance(method, Dynamic):
        method.require_carriers(model.filling, f"{place}.filling")
        if flow != Flow():
            raise InputError(
                f"{source}: {dotted((*prefix, 'flow'))}: method.name: dynamic has no cutoff to set; leave "
                "this section out. Its accuracy is method.tolerance"
            )
    # With the automatic settings, the unit of a lattice follows from its bands and not from its name.
    elif not (method.is_automatic and model.is_periodic()) and (unit := model.energy_unit()):
        try:
            flow = flow.in_units(unit, meshless=method.mesh == "auto")
        except ValueError:
            raise InputError(
                f"{source}: {dotted((*prefix, 'flow'))}: stop must lie below start; give both of them"
            ) from None
    return point.model_copy(update={"model": model, "method": method, "flow": flow})


def parse_model(
    data: Any, source: object = "model", base: Path = Path("."), prefix: Prefix = (), as_written: bool = False
) -> ModelSpec:
    """Check a raw model section alone. It is what a flow would run, unless `as_written`."""
    model = validate(_ModelOnly, {"model": data}, source, prefix).model
    if not as_written:
        model = _with_symmetry(model)
    return _with_files(model, base, f"{source}: {dotted((*prefix, 'model'))}")


def read_point(path: str | os.PathLike) -> Point:
    """A YAML or JSON point file. File names in it are relative to its folder."""
    return parse_point(read_yaml(path), path, Path(path).parent)


def _require_geometry_and_level(model: Wannier90, place: str) -> None:
    """Bands can be drawn without them, so the section itself does not ask."""
    if missing := model.missing_geometry():
        raise InputError(f"{place}: a flow needs the geometry; give {missing}")
    if not model.has_level():
        offer = ", or mu: fermi_energy for that of the .win file" if model.win_file else ""
        raise InputError(
            f"{place}: a flow needs the Fermi level; give mu, in eV, filling or electrons{offer}"
        )


def _with_symmetry(model: ModelSpec) -> ModelSpec:
    """`seedname`, and `layer_normal` on Wannier90's files, make `symmetrize: auto` the default."""
    implied = isinstance(model, Wannier90) and (model.seedname or model.layer_normal)
    if implied and "symmetrize" not in model.model_fields_set:
        return model.model_copy(update={"symmetrize": "auto"})
    return model


def _with_planar_mesh(method: Method, model: ModelSpec) -> Method:
    """A layer's mesh may be written as DFT codes want it, with a 1 for the direction that is gone."""
    if not (isinstance(method.mesh, tuple) and len(method.mesh) == 3 and model.is_planar()):
        return method
    directions = [2]
    if isinstance(model, Wannier90) and model.stacking_axis:
        directions = [model.stacking_axis - 1, 2]
    for gone in directions:
        if method.mesh[gone] == 1:
            return method.model_copy(update={"mesh": method.mesh[:gone] + method.mesh[gone + 1 :]})
    return method


def _without_default_accuracy(method: Method) -> Method:
    """Spelled out, it is the same point as if left out."""
    if isinstance(method, Tufrg) and isclose(method.accuracy or ACCURACY, ACCURACY, rel_tol=_ROUNDING):
        return method.model_copy(update={"accuracy": None})
    return method


def _without_implied(model: ModelSpec) -> ModelSpec:
    """No strain, and Kanamori's U′ and pair hopping at their defaults, are the same point as if left out."""
    if model.strain and model.strain.is_zero:
        model = model.model_copy(update={"strain": None})
    if isinstance(model, Wannier90) and (model.ur_file or model.jr_file):
        return model  # beside these files U′ has another default
    implied = {"U_prime": model.U - 2 * model.J, "J_pair": model.J}
    same = []
    for key, default in implied.items():
        given = getattr(model, key)
        if given is not None and isclose(given, default, rel_tol=_ROUNDING):
            same.append(key)
    return model.model_copy(update=dict.fromkeys(same)) if same else model


def _with_files(model: ModelSpec, base: Path, place: str) -> ModelSpec:
    files = {
        key: Path(os.path.abspath(base / os.path.expanduser(name)))
        for key, name in model.input_files().items()
    }
    for key, path in files.items():
        if key != "seedname" and not os.path.isfile(path):
            raise InputError(f"{place}.{key}: there is no file {path}")
    model = model.model_copy(update=files) if files else model
    try:
        return model.with_files_found() if isinstance(model, Wannier90) else model
    except InputError as error:
        raise InputError(f"{place}.seedname: {error}") from None


def set_key(data: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of a raw point with one scan axis set.

    `key` is a named parameter, a key of the model, `temperature`, or a dotted path such as
    `method.bond_length`, `flake.radius` or `model.interactions.0.J`. `parse_point` tells whether it exists.
    """
    steps = key.split(".")
    if len(steps) == 1 or steps[0].lower() not in _SECTIONS:
        steps.insert(0, "model")
    model = data.get(match_name("model", data))
    if "." not in key and isinstance(model, dict):
        steps[1:] = _bare_axis({str(name).lower(): item for name, item in model.items()}, key)
    if steps == ["model", key] and key.lower() == "temperature":
        steps[0] = "method"
    return _replaced(data, steps, value, key)


def overwritten_key(data: dict[str, Any], keys: Sequence[str]) -> str | None:
    """The first of a scan's axes that a later one sets too, perhaps under another spelling."""
    # Each axis sets a mark of its own, and the marks that are gone at the end were overwritten.
    for n, key in enumerate(keys):
        try:
            data = set_key(data, key, {f"<axis {n}>": None})
        except InputError:
            return None  # each point reports it
    return next((key for n, key in enumerate(keys) if f"<axis {n}>" not in str(data)), None)


def _bare_axis(model: dict[str, Any], key: str) -> list[str]:
    """A declared parameter comes first, then a key of the model, then a parameter that the axis declares."""
    kind = str(model.get("name")).lower()
    own_keys = _MODEL_KEYS.get(kind, ())
    declared = model["parameters"] if isinstance(model.get("parameters"), dict) else {}
    is_key = match_name(key, own_keys) in own_keys
    # Letter case is forgiven in a parameter's name, unless the axis could mean a key.
    name = key if is_key else match_name(key, declared)
    if name in declared:
        if is_key and key.lower() in model:
            raise InputError(f"the axis {key} is ambiguous; write model.{key} or parameters.{key}")
        return ["parameters", name]
    if is_key or kind not in _MODEL_KEYS:
        return [key]
    terms = [item for item in model.values() if isinstance(item, list | tuple)]
    if kind == "python" or key in re.findall(r"\w+", str(terms)):
        return ["parameters", key]
    if key.lower() == "temperature":
        return [key]
    if match_name(key, _METHOD_KEYS) in _METHOD_KEYS:
        raise InputError(f"the axis {key} is not a model parameter; write method.{key}")
    if declared:
        raise InputError(f"the model has no parameter {key!r}; {suggest(key, [*declared, *own_keys])}")
    return [key]


def _replaced(data: Any, steps: list[str], value: Any, key: str) -> Any:
    """A copy of `data` with `value` at the end of the path `steps`. The axis `key` is for messages."""
    if not steps:
        return value
    if isinstance(data, list | tuple) and steps[0].isdecimal() and int(steps[0]) < len(data):
        return [
            _replaced(item, steps[1:], value, key) if n == int(steps[0]) else item
            for n, item in enumerate(data)
        ]
    if not isinstance(data, dict | None):
        raise InputError(f"the axis {key} leads nowhere: there is no {steps[0]!r} in {str(data)[:60]}")
    data = data or {}
    step = steps[0] if steps[0] in data else match_name(steps[0], data)
    return data | {step: _replaced(data.get(step), steps[1:], value, key)}
