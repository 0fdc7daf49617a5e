"""The analysis file: NetCDF, written and read without xarray, which takes longer to load than an analysis."""

import os
from collections.abc import Callable
from typing import Any, Protocol

import h5py
import numpy as np

from frgcore.errors import DamagedFile, InputError
from frgcore.netcdf import write_netcdf

FORMAT_VERSION = 4

# The scalars of the first version, by the function that converts them.
_TYPES: dict[Callable, tuple[str, ...]] = {
    float: ("critical_scale", "final_scale", "resolved_scale", "mu"),
    bool: ("diverged", "resolved", "competing", "disagreement"),
    int: ("degeneracy",),
    bytes.decode: ("status", "kind", "label", "irrep"),
}

# What each version added, and what stands in for it in an older file. There the name is the label.
_ADDED: dict[int, dict[str, Any]] = {
    2: {"q_checked": False}
    | dict.fromkeys(("scale_error", "longest_bond", "tendency_eigenvalue", "tendency_scale"), np.nan)
    | dict.fromkeys(("doubts", "tendency", "tendency_irrep"), ""),
    3: dict.fromkeys(("name", "mean_field", "form", "spectrum"), "")
    | dict.fromkeys(("gap", "gap_minimum", "condensation_energy", "chern"), np.nan),
    4: {"shortfall": "", "strong_coupling": False},
}


class _Analysed(Protocol):
    """What an `Order` holds for its dataset."""

    @property
    def _variables(self) -> dict[str, Any]: ...

    @property
    def _attributes(self) -> dict[str, Any]: ...


def write_order(order: _Analysed, path: str | os.PathLike) -> None:
    """Store what `xarray.load_dataset` reads back as `order.dataset`."""
    write_netcdf(path, order._variables, order._attributes)


def read_verdict(path: str | os.PathLike) -> dict[str, Any]:
    """The scalar variables of the file, q as a list, and the pairings by irrep."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = file.attrs["format_version"]
            is_flow = "format" in file.attrs  # whose versions are its own; it fails below
            if version > FORMAT_VERSION and not is_flow:
                raise InputError(f"{path}: written by a newer frgcore (format {version}); upgrade frgcore")
            return _scalars(file, version) | {"q": file["q"][()].tolist(), "pairings": _pairings(file)}
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, KeyError, RuntimeError) as error:
        raise DamagedFile(f"{path}: not an analysis file, or damaged; run `frgcore analyze` again") from error


def _pairings(file: h5py.File) -> dict[str, float]:
    """A cluster has none, and nor has a file before version 4."""
    if "pairing_irrep" not in file:
        return {}
    return dict(zip(file["pairing_irrep"].asstr()[()], file["pairing_eigenvalue"][()].tolist()))


def _scalars(file: h5py.File, version: int) -> dict[str, Any]:
    scalars = {}
    for convert, names in _TYPES.items():
        for name in names:
            scalars[name] = convert(file[name][()])
    for since, added in _ADDED.items():
        for name, blank in added.items():
            convert = bytes.decode if isinstance(blank, str) else type(blank)
            scalars[name] = convert(file[name][()]) if version >= since else blank
    if not scalars["name"]:
        scalars["name"] = scalars["label"]
    return scalars
