"""Phase diagrams of lattice models by the functional renormalization group.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frgcore.errors import FlowError, InputError
from frgcore.version import __version__

if TYPE_CHECKING:  # for editors and the API reference
    from frgcore.analysis import analyze
    from frgcore.flow.driver import run
    from frgcore.flow.result import load
    from frgcore.model.build import bands
    from frgcore.plot.public import sheet

__all__ = ["SNAKEFILE", "FlowError", "InputError", "__version__", "analyze", "bands", "load", "run", "sheet"]

# A wheel holds a copy of the repository's workflow (see pyproject.toml); a checkout has it above the package.
_PACKAGE = Path(__file__).resolve().parent
_TOP = _PACKAGE / "template" if (_PACKAGE / "template").is_dir() else _PACKAGE.parent

SNAKEFILE = str(_TOP / "workflow/Snakefile")
"""The rules of this release, which the Snakefile of a working folder includes."""

# Loaded on first use: every cluster job parses the Snakefile, which imports this package.
_HOMES = {
    "run": "flow.driver",
    "load": "flow.result",
    "analyze": "analysis",
    "bands": "model.build",
    "sheet": "plot.public",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'frgcore' has no attribute {name!r}")
    return getattr(import_module(f"frgcore.{_HOMES[name]}"), name)
