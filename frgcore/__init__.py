"""Phase diagrams of lattice models by the functional renormalization group.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from frgcore.errors import FlowError, InputError
from frgcore.shipped import SNAKEFILE
from frgcore.version import __version__

if TYPE_CHECKING:  # for editors and the API reference
    from frgcore.analysis import analyze
    from frgcore.flow.driver import run
    from frgcore.flow.loading import load
    from frgcore.model.build import bands
    from frgcore.model.libraries import model_from
    from frgcore.plot.public import diagram, sheet

__all__ = [
    "SNAKEFILE",
    "FlowError",
    "InputError",
    "__version__",
    "analyze",
    "bands",
    "diagram",
    "load",
    "model_from",
    "run",
    "sheet",
]

# Loaded on first use: every cluster job parses the Snakefile, which imports this package.
_HOMES = {
    "run": "flow.driver",
    "load": "flow.loading",
    "analyze": "analysis",
    "bands": "model.build",
    "model_from": "model.libraries",
    "sheet": "plot.public",
    "diagram": "plot.public",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'frgcore' has no attribute {name!r}")
    return getattr(import_module(f"frgcore.{_HOMES[name]}"), name)
