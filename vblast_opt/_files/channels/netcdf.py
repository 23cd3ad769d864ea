"""Classic NetCDF. NetCDF-4 is HDF5."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .variable import Variable

_MISSING = ("_FillValue", "missing_value")
_PACKING = (*_MISSING, "scale_factor", "add_offset")


@contextmanager
def open_netcdf(path: Path) -> Iterator[list[Variable]]:
    from scipy.io import netcdf_file

    with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
        yield [_describe(name, stored) for name, stored in file.variables.items()]


def _describe(name: str, stored: Any) -> Variable:
    attributes = {key: getattr(stored, key) for key in _PACKING if hasattr(stored, key)}
    read = partial(unpacked, stored.data, attributes) if stored.data.dtype.kind in "iuf" else None
    return Variable(name, stored.data.shape, stored.data.dtype.name, read, tuple(stored.dimensions))


def unpacked(values: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """The numbers that are meant by NetCDF's conventions: missing ones are NaN, and packed ones are scaled back."""
    for key in _MISSING:
        marks = np.asarray(attributes.get(key, ()))
        if marks.dtype.kind in "iufc" and marks.size and (missing := np.isin(values, marks)).any():
            values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        return np.asarray(values * np.float64(attributes.get("scale_factor", 1)) + attributes.get("add_offset", 0))
    return values
