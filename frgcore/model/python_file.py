"""The model that a function in the user's file returns."""

import inspect
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import invalidate_caches
from importlib.util import source_from_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from frgcore.config.expression import evaluate
from frgcore.config.model import ModelSpec, Python
from frgcore.config.point import parse_model
from frgcore.config.text import read_text
from frgcore.config.validate import suggest
from frgcore.errors import InputError
from frgcore.shipped import PACKAGE

_MODULE = "frgcore_user_model"
_LARGEST_SIZE = 2**31


def section_from(spec: Python) -> ModelSpec:
    source = f"{spec.file}, returned by {spec.function}()"
    try:
        with _beside(spec.file):
            returned = _as_section(_call(spec), spec, source)
    except InputError:
        raise
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        lines = [
            at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == str(spec.file)
        ]
        place = f"{spec.file}, line {lines[-1]}" if lines else spec.file
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    section = parse_model(returned, source, spec.file.parent)
    if section.input_files():
        raise InputError(f"{source}: it names a file; give that model in the config itself")
    return section


def files_read_by(spec: Python) -> list[Path]:
    """The user's own modules and data that Python opens for the function."""
    opened = _opened_files()
    opened.append([])
    try:
        section_from(spec)
    finally:
        names = opened.pop()
    # A module that has been compiled is read from its cache.
    sources = [source_from_cache(name) if name.endswith(".pyc") else name for name in names]
    paths = {Path(os.path.abspath(name)) for name in sources}
    return sorted(path for path in paths if _is_own(path, spec.file) and path.is_file())


@cache
def _opened_files() -> list[list[str]]:
    """While this holds a list, that gets the name of each file that is opened. The hook cannot be removed."""
    listeners: list[list[str]] = []

    def note(event: str, arguments: tuple) -> None:
        if listeners and event == "open" and isinstance(arguments[0], str | os.PathLike):
            listeners[-1].append(os.fsdecode(arguments[0]))

    sys.addaudithook(note)
    return listeners


def _is_own(path: Path, file: Path) -> bool:
    """Whether it lies with the model's file or in the working folder, and is not installed."""
    is_near = path.is_relative_to(file.parent) or path.is_relative_to(Path.cwd())
    installed = [PACKAGE, *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib"))]
    return is_near and "site-packages" not in path.parts and not any(map(path.is_relative_to, installed))


@contextmanager
def _beside(file: Path) -> Iterator[None]:
    """Lets it import the modules that lie beside it. They are read anew each time, as they may be edited."""
    known, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(file.parent))
    sys.dont_write_bytecode = True  # whose time stamp would miss a quick edit
    invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(file.parent))
        sys.dont_write_bytecode = wrote_bytecode
        for name in sys.modules.keys() - known - {_MODULE}:
            origin = vars(sys.modules[name]).get("__file__") if sys.modules[name] else None
            if origin and origin.endswith(".py") and _is_own(Path(origin), file):
                del sys.modules[name]


def _as_section(returned: object, spec: Python, source: str) -> Mapping[str, Any]:
    geometry = {
        key: [[evaluate(x, spec.parameters) for x in row] for row in rows]
        for key, rows in (("lattice", spec.lattice), ("positions", spec.positions))
        if rows
    }
    if isinstance(returned, Mapping):
        if geometry:
            raise InputError(f"{source}: a section brings its geometry; remove model.{min(geometry)}")
        return returned
    from frgcore.model.libraries import model_from  # slow to import, and most functions return a section

    try:
        return model_from(returned, geometry.get("lattice"), geometry.get("positions"))
    except InputError as error:
        cause = (
            str(error)
            .removeprefix("model_from: ")
            .replace("expected a", "expected a dict like a model section, a")
        )
        raise InputError(f"{source}: {cause}") from None


def _function(spec: Python) -> Callable[..., object]:
    # Compiled from the text, so that what runs is never a stale .pyc.
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(spec.file)
    exec(compile(read_text(spec.file), spec.file, "exec"), module.__dict__)
    functions = {name: value for name, value in vars(module).items() if callable(value)}
    if spec.function not in functions:
        hint = suggest(spec.function, functions) if functions else "define it"
        raise InputError(f"{spec.file} has no function {spec.function!r}; {hint}")
    return functions[spec.function]


def _argument(value: float) -> float:
    """Whole numbers arrive as int, so that they can be sizes."""
    return int(value) if value.is_integer() and abs(value) < _LARGEST_SIZE else value


def _call(spec: Python) -> object:
    function = _function(spec)
    arguments = {name: _argument(value) for name, value in spec.parameters.items()}
    signature = inspect.signature(function)
    for name in signature.parameters.keys() - arguments.keys():
        if name in Python.model_fields and getattr(spec, name) != Python.model_fields[name].default:
            raise InputError(
                f"{name} is set beside {spec.function}(), which takes it too; list it under parameters"
            )
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"parameters do not fit {spec.function}{signature} in {spec.file}: {error}"
        ) from None
    return function(**arguments)
