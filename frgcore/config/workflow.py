"""The config file as a whole."""

import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from frgcore.config.base import Section
from frgcore.config.plot import Overlay
from frgcore.config.publication import Publication
from frgcore.config.scan import Scan
from frgcore.config.yaml_file import read_yaml
from frgcore.errors import InputError

DEFAULT_FILE = Path("config/config.yaml")

_LONGEST_NAME = 100  # bytes


class Config(Section):
    """The scans of one run. A profile's `config` overrides the keys that describe the machine."""

    scans: dict[str, Scan] = Field(default={}, description="Name → scan.")
    overlays: dict[str, Overlay] = Field(default={}, description="Name → a figure of several scans.")
    publication: Publication | None = Field(default=None, description="Make the paper's figures.")
    ranks: int = Field(default=1, ge=1, le=65536, description="MPI ranks of each flow, unless its scan says.")
    max_memory_mb: int | None = Field(
        default=None,
        ge=1,
        description="The most memory of a flow, all ranks together; the partition's or this machine's.",
    )
    max_hours: float | None = Field(
        default=None, gt=0, description="The longest a job may run; the partition's limit."
    )
    checkpoint_seconds: float = Field(default=300, ge=0, description="Time between a flow's checkpoints.")

    @field_validator("scans", "overlays", mode="before")
    @classmethod
    def _names_are_folders(cls, entries: Any) -> Any:
        if not isinstance(entries, dict):
            return {} if entries is None else entries
        seen: dict[str, str] = {}
        for name in map(str, entries):
            if fault := _name_fault(name):
                raise ValueError(f"the name {name!r} {fault}; it becomes a file's name in results/")
            folded = unicodedata.normalize("NFC", name).casefold()
            if folded in seen:
                raise ValueError(
                    f"{seen[folded]!r} and {name!r} are one name to some file systems; rename one"
                )
            seen[folded] = name
        return {str(name): entry for name, entry in entries.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.scans and self.publication is None:
            raise ValueError("there is nothing to compute; add a scan under scans")
        for name, overlay in self.overlays.items():
            if unknown := [scan for scan in overlay.scans if scan not in self.scans]:
                raise ValueError(
                    f"overlays.{name}.scans: {unknown[0]!r} is not one of {', '.join(self.scans)}"
                )
        if self.publication and self.publication.doped_models:
            for key, scan in self.publication.doped_models:
                if scan not in self.scans:
                    raise ValueError(f"publication.doped_models.{key}: there is no scan {scan!r}")
        return self


def _name_fault(name: str) -> str | None:
    if not name.strip() or name != name.strip() or name.startswith("."):
        return "must not be empty, start with a dot, or start or end with a space"
    if any(letter in "/\\{}<>" or unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        return "must not contain / \\ { } < > or control characters"
    if len(name.encode()) > _LONGEST_NAME:
        return f"must not be longer than {_LONGEST_NAME} bytes"
    return None


def holds_scans(data: Mapping[str, Any]) -> bool:
    return any(key.lower() in ("scans", "publication") for key in data)


def files_in_use(files: Sequence[Path], overrides: Mapping[str, Any]) -> list[Path]:
    """`files` alone; the default file if neither they nor `overrides` hold a scan."""
    if not files and not holds_scans(overrides):
        if not DEFAULT_FILE.exists():
            raise InputError(f"there is no {DEFAULT_FILE} here; `frgcore init DIR` makes a working folder")
        return [DEFAULT_FILE]
    return [path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path for path in files]


def read_config(files: Sequence[Path], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The files merged in turn, then the overrides, as Snakemake merges them."""
    merged: dict[str, Any] = {}
    for path in files:
        data = read_yaml(path)
        if not isinstance(data, dict):
            raise InputError(f"{path}: expected keys such as scans at the top level")
        merged = _merge(merged, data)
    return _merge(merged, overrides)


def _merge(old: Any, new: Any) -> Any:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old} | {key: _merge(old.get(key), value) for key, value in new.items()}
