"""Validation that forgives spelling (letter case, numbers as text) and explains everything else."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

from pydantic import BaseModel, ValidationError

from frgcore.config.text import as_number, as_number_or_fraction, has_decimal_comma
from frgcore.errors import InputError

Checked = TypeVar("Checked", bound=BaseModel)

_FAULTS_SHOWN = 5

Place = tuple[str | int, ...]  # the keys and list indices that lead to a value

_QUOTED, _COMPARED = 60, 80  # characters of what the user wrote


def validate(cls: type[Checked], data: Any, source: object, prefix: Sequence[str | int] = ()) -> Checked:
    """`data` as a `cls`, or one InputError that names `source` and each key below `prefix`."""
    tidier = _Tidier()
    data = tidier.tidy(_shape(cls), data, ())
    faults = tidier.faults
    try:
        checked = cls.model_validate(data)
        if not faults:
            return checked
    except ValidationError as error:
        for place, cause in explain(error, data, tidier.hints).items():
            faults.setdefault(place, cause)
    lines = []
    for place, cause in faults.items():
        key = dotted((*prefix, *place))
        lines.append(f"{key}: {cause}" if key else cause)
    more = f" (and {len(lines) - _FAULTS_SHOWN} more)" if len(lines) > _FAULTS_SHOWN else ""
    raise InputError(f"{source}: {' | '.join(lines[:_FAULTS_SHOWN])}{more}")


def dotted(place: Iterable[str | int]) -> str:
    return ".".join(map(str, place))


def match_name(word: str, names: Iterable[str]) -> str:
    """The one of `names` that differs from `word` only in letter case, or else `word`."""
    same = [name for name in names if name.lower() == word.strip().lower()]
    # T would be a temperature, not the hopping t.
    return same[0] if len(same) == 1 and word != "T" else word


@dataclass(eq=False)
class _Shape:
    """What a type annotation admits, with its unions flattened."""

    types: set[Any] = field(default_factory=set)  # plain ones, such as float
    words: list[str] = field(default_factory=list)  # of a Literal
    sections: list[type[BaseModel]] = field(default_factory=list)
    items: list[Any] = field(default_factory=list)  # the annotations of a list's entries
    values: list[Any] = field(default_factory=list)  # and of a dict's

    def admit(self, annotation: Any) -> None:
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            self.admit(arguments[0])
        elif origin in (Union, UnionType):
            for option in arguments:
                self.admit(option)
        elif origin is Literal:
            self.words += [word for word in arguments if isinstance(word, str)]
            self.types |= {type(word) for word in arguments} - {str}
        elif origin in (list, tuple):
            self.items += [item for item in arguments if item is not ...]
        elif origin is dict:
            self.values.append(arguments[1])
        elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
            self.sections.append(annotation)
        else:
            self.types.add(annotation)


@cache
def _shape(*annotations: Any) -> _Shape:
    shape = _Shape()
    for annotation in annotations:
        shape.admit(annotation)
    return shape


@cache
def _of_items(shape: _Shape) -> _Shape:
    return _shape(*shape.items)


@cache
def _of_values(shape: _Shape) -> _Shape:
    return _shape(*shape.values)


@cache
def _keys(section: type[BaseModel]) -> dict[str, _Shape]:
    return {
        info.alias or name: _shape(cast(Any, info.annotation)) for name, info in section.model_fields.items()
    }


@dataclass
class _Tidier:
    """Respells raw data as its annotations want it, and collects the faults that pydantic would let pass."""

    faults: dict[Place, str] = field(default_factory=dict)
    hints: dict[Place, Iterable[str]] = field(default_factory=dict)  # the keys allowed beside an unknown one

    def tidy(self, shape: _Shape, value: Any, place: Place) -> Any:
        if hasattr(value, "tolist"):  # NumPy's arrays and numbers, without importing it
            value = value.tolist()
        numeric = float in shape.types or int in shape.types
        if isinstance(value, str):
            read = as_number if str in shape.types else as_number_or_fraction
            number = read(value) if numeric else None
            return match_name(value, shape.words) if number is None else number
        if isinstance(value, bool) and numeric and bool not in shape.types:
            self.faults[place] = f"expected a number, not {str(value).lower()}"
        elif isinstance(value, complex) and shape.items:
            return [value.real, value.imag]
        elif isinstance(value, list | tuple) and shape.items:
            return [self.tidy(_of_items(shape), item, (*place, n)) for n, item in enumerate(value)]
        elif isinstance(value, Mapping) and shape.sections:
            return self._section(_keys(_choose(shape.sections, value)), value, place)
        elif isinstance(value, Mapping) and shape.values:
            return {key: self.tidy(_of_values(shape), item, (*place, key)) for key, item in value.items()}
        return value

    def _section(self, keys: dict[str, _Shape], value: Mapping, place: Place) -> dict[str, Any]:
        tidied: dict[str, Any] = {}
        for written, item in value.items():
            key = written if written in keys else match_name(str(written), keys)
            if key in tidied:
                self.faults[(*place, key)] = "duplicate key, in different letter case; keep one"
            if key in keys:
                item = self.tidy(keys[key], item, (*place, key))
            else:
                self.hints[(*place, key)] = keys
            tidied[key] = item
        return tidied


def _choose(sections: list[type[BaseModel]], value: Mapping) -> type[BaseModel]:
    """The member of a union that `value` names, or else the one that has most of its keys."""
    if len(sections) == 1:
        return sections[0]
    lowered = {str(key).lower(): item for key, item in value.items()}
    for section in sections:
        for tag in ("name", "type"):
            if tag in _keys(section) and str(lowered.get(tag)).strip().lower() in _keys(section)[tag].words:
                return section
    return max(sections, key=lambda section: len(_keys(section).keys() & lowered.keys()))


def suggest(word: object, choices: Iterable[str]) -> str:
    """The closest of `choices` as a question, or else all of them."""
    folded = {choice.lower(): choice for choice in choices}
    close = get_close_matches(str(word).lower()[:_COMPARED], folded, n=1)
    return f"did you mean {folded[close[0]]!r}?" if close else f"choose from {', '.join(folded.values())}"


def explain(error: ValidationError, data: Any, hints: dict[Place, Iterable[str]]) -> dict[Place, str]:
    """One cause for each faulty place in `data`. `hints` has the keys allowed in place of an unknown one."""
    found: dict[Place, list[Any]] = {}
    for fault in error.errors(include_url=False):
        found.setdefault(_place(fault, data), []).append(fault)
    # Where one branch of a union got further, the complaints of the others are noise.
    parents = {place[:n] for place in found for n in range(len(place))}
    return {
        place: _merged(faults, hints.get(place)) for place, faults in found.items() if place not in parents
    }


def _merged(faults: list[Any], keys: Iterable[str] | None) -> str:
    """Each member of a union complains of the same value. Those that take its type have more to say."""
    given = faults[0]["input"]
    if isinstance(given, str) and has_decimal_comma(given):
        return f"{given} has a decimal comma; write {given.replace(',', '.')}"
    telling = [fault for fault in faults if not fault["type"].endswith("_type")] or faults
    causes = dict.fromkeys(_cause(fault, keys) for fault in telling)
    cause = ", or ".join(causes).replace(", or expected ", ", or ")
    if cause.startswith("expected") and not isinstance(given, dict | list | tuple):
        cause += f", not {'an empty value' if given is None else repr(given)[:_QUOTED]}"
    return cause


def _place(fault: Any, data: Any) -> Place:
    """The fault's location without the names of union members: model.hubbard.U is the user's model.U."""
    place = []
    member_skipped = False  # at this level of `data`, where a key may have the same name
    for n, step in enumerate(fault["loc"]):
        is_last = n == len(fault["loc"]) - 1
        names_the_member = isinstance(data, dict) and step in (data.get("name"), data.get("type"))
        if names_the_member and not member_skipped and not (is_last and step in data):
            member_skipped = True
        elif _holds(data, step):
            place.append(step)
            data, member_skipped = data[step], False
        elif is_last and fault["type"] == "missing":
            place.append(step)
    return tuple(place)


def _holds(data: Any, step: str | int) -> bool:
    if isinstance(data, list):
        return isinstance(step, int) and step < len(data)
    return isinstance(data, dict) and step in data


def _cause(fault: Any, keys: Iterable[str] | None) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key; {suggest(fault['loc'][-1], keys)}" if keys else "unknown key"
    if kind == "missing":
        return "the list is too short" if isinstance(fault["loc"][-1], int) else "this key is required"
    if kind == "union_tag_invalid":
        choices = context["expected_tags"].replace("'", "").split(", ")
        tag = context["discriminator"].strip("'")
        return f"unknown {tag} {context['tag'][:_QUOTED]!r}; {suggest(context['tag'], choices)}"
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is required"
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return "expected keys and values"
    if kind in ("tuple_type", "list_type"):
        return "expected a list"
    if kind == "too_short" and not context["actual_length"]:
        return "the list is empty"
    message = fault["msg"].removeprefix("Value error, ").split(", unable to parse")[0]
    return (
        message.replace("Input should be", "expected")
        .replace("a valid ", "a ")
        .replace("a integer", "an integer")
    )
