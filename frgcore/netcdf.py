"""Small NetCDF-4 files, written with h5py: h5netcdf takes ten times as long, more than most analyses."""

import os
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from frgcore.files import atomic

# By this name, NetCDF tells a dimension that has no coordinate.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{size:10}"


def write_netcdf(
    path: str | os.PathLike,
    variables: Mapping[str, Any],
    attributes: Mapping[str, Any],
    units: Mapping[str, str] | None = None,
) -> None:
    """Store what xarray reads back as `Dataset(variables, attrs=attributes)`, with `units` on some variables.

    A variable is a scalar, the values of a coordinate, or a pair of dimensions and values.
    """
    with atomic(path) as partial, h5py.File(partial, "w", track_order=True, locking=False) as file:
        file.attrs.update(attributes)
        dimensions = {}
        for name, entry in variables.items():
            dimensions[name], values = _dimensions_and_values(name, entry)
            _put(file, name, np.asarray(values))
        _attach_dimensions(file, dimensions)
        for name, unit in (units or {}).items():
            file[name].attrs["units"] = unit


def _dimensions_and_values(name: str, entry: Any) -> tuple[tuple[str, ...], Any]:
    if not isinstance(entry, tuple):  # a scalar, or a coordinate, which is its own dimension
        return (name,) * np.ndim(entry), entry
    names, values = entry
    return ((names,) if isinstance(names, str) else tuple(names)), values


def _attach_dimensions(file: Any, dimensions: Mapping[str, tuple[str, ...]]) -> None:
    """NetCDF's dimensions are HDF5's dimension scales, numbered as they first occur."""
    scales: dict[str, Any] = {}
    for name, names in dimensions.items():
        for axis, dimension in enumerate(names):
            if dimension not in scales:
                scales[dimension] = _scale(file, dimension, file[name].shape[axis], len(scales))
            if dimension != name:
                file[name].dims[axis].attach_scale(scales[dimension])


def _put(file: Any, name: str, values: np.ndarray) -> None:
    if values.dtype.kind == "U":
        file.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
    elif values.dtype == bool:
        file.create_dataset(name, data=values.astype(np.int8)).attrs["dtype"] = "bool"
    elif values.dtype.kind == "c":
        if str(values.dtype) not in file:  # NetCDF knows a compound type only by a name
            file[str(values.dtype)] = values.dtype
        file.create_dataset(name, data=values, dtype=file[str(values.dtype)])
    else:
        file.create_dataset(name, data=values)


def _scale(file: Any, name: str, size: int, number: int) -> Any:
    if name in file:
        file[name].make_scale(name)
    else:
        file.create_dataset(name, (size,), ">f4").make_scale(_BARE_DIMENSION.format(size=size))
    file[name].attrs["_Netcdf4Dimid"] = np.int32(number)
    return file[name]
