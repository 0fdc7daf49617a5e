"""The analysis file. Its verdict is read without xarray, since a scan reads thousands."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import h5py

from frgcore.errors import InputError
from frgcore.files import atomic

if TYPE_CHECKING:
    from frgcore.analysis.order import Order

FORMAT_VERSION = 1

_TYPES: dict[Callable, tuple[str, ...]] = {
    float: ("critical_scale", "final_scale", "resolved_scale", "mu"),
    bool: ("diverged", "resolved", "competing", "disagreement"),
    int: ("degeneracy",),
    bytes.decode: ("status", "kind", "label", "irrep"),
}


def write_order(order: "Order", path: str | os.PathLike) -> None:
    with atomic(path) as partial:
        order.dataset.to_netcdf(partial, engine="h5netcdf")


def read_verdict(path: str | os.PathLike) -> dict[str, Any]:
    """The scalar variables of the file, and q as a list."""
    try:
        with h5py.File(path, "r") as file:
            version = file.attrs["format_version"]
            if version > FORMAT_VERSION:
                raise InputError(f"{path}: written by a newer frgcore (format {version}); upgrade frgcore")
            verdict = {name: convert(file[name][()]) for convert, names in _TYPES.items() for name in names}
            return verdict | {"q": file["q"][()].tolist()}
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: not an analysis file, or damaged; run `frgcore analyze` again") from error
