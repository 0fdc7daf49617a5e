"""Crystals that were read from files, kept so that a scan reads its files once.

The process that plans a scan keeps them in memory and stores them in a folder. Its flows are other
processes, which find that folder through an environment variable.
"""

import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

import numpy as np

from frgcore.config.digest import digest, file_digest
from frgcore.config.wannier90 import Wannier90
from frgcore.files import atomic
from frgcore.model.model import Interaction, Model
from frgcore.model.spin import SPINFUL, SU2
from frgcore.version import NUMERICS, __version__

FOLDER_VARIABLE = "FRGCORE_MODELS"

_IN_MEMORY = 16
_READERS = 1  # raise it when files are read differently within a release
_APPLIED_LATER = {
    *("mu", "filling", "electrons", "U", "V", "J", "U_prime", "J_pair", "interactions", "interaction_scale"),
    *("supercell", "boundary", "flake", "disorder", "seed", "spinless", "strain", "unit"),
}
_ARRAYS = ("lattice", "positions", "cells", "hoppings")

_recent: dict[str, Model] = {}


def kept(spec: Wannier90, build: Callable[[Wannier90], Model]) -> Model:
    """`build(spec)`, which must not depend on the keys that are applied later."""
    name = _name(spec)
    # Taken out and put back, so that the first in `_recent` is the one unused for longest.
    model = _recent.pop(name, None) or _stored(name) or build(spec)
    _recent[name] = model
    if len(_recent) > _IN_MEMORY:
        del _recent[next(iter(_recent))]
    return model


def store(spec: Wannier90, folder: Path) -> None:
    """Write the crystal of `spec` to `folder`, if it is in memory."""
    name = _name(spec)
    if name in _recent and not (folder / name).exists():
        model = _recent[name]
        rest = json.dumps([model.spinful, model.warnings, model.notes])
        terms = {f"interaction_{key}": value for key, value in vars(model.interaction).items()}
        with atomic(folder / name) as partial, partial.open("wb") as handle:
            np.savez(handle, rest=rest, **{key: getattr(model, key) for key in _ARRAYS}, **terms)


def _name(spec: Wannier90) -> str:
    ignored = set(_APPLIED_LATER)
    if spec.lattice is None and spec.positions is None:  # only these two may hold expressions
        ignored.add("parameters")
    keys = spec.model_dump(mode="json", exclude=ignored)
    contents = {key: file_digest(path) for key, path in spec.input_files().items()}
    return f"{digest([__version__, NUMERICS, _READERS, keys, contents])}.npz"


def _stored(name: str) -> Model | None:
    """None if it is missing or damaged: then the files are read again."""
    if FOLDER_VARIABLE not in os.environ:
        return None
    try:
        with np.load(Path(os.environ[FOLDER_VARIABLE]) / name) as file:
            spinful, warnings, notes = json.loads(file["rest"].item())
            terms = Interaction(*(file[f"interaction_{field.name}"] for field in fields(Interaction)))
            arrays = {key: file[key] for key in _ARRAYS}
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        return None
    spin = SPINFUL if spinful else SU2
    return Model(spin=spin, interaction=terms, warnings=tuple(warnings), notes=tuple(notes), **arrays)
