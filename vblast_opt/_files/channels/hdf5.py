"""HDF5, and the formats on top of it: NetCDF-4, MATLAB's version 7.3 and Octave's.

Links and data that lead to other files are never followed.
"""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from .matlab import NUMERIC_CLASSES
from .netcdf import unpacked
from .variable import Variable, stacked, under

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_MOST_ITEMS = 5_000_000  # links and references can reach one item by countless paths
_OCTAVE_NUMBERS = re.compile(r"((float )?(complex )?|u?int\d+ )(matrix|scalar)")


@contextmanager
def open_hdf5(path: Path, from_matlab: bool) -> Iterator[list[Variable]]:
    with h5py.File(path, "r") as file:
        variables = _Walk().members(file, from_matlab, ())
        yield [variable._replace(name=variable.name[1:]) for variable in variables]


class _Walk:
    """Lists what an item holds, with names relative to it. `above` are the items that it was reached through."""

    def __init__(self) -> None:
        self._visits = itertools.count()

    def contents(self, item: Any, from_matlab: bool, above: tuple[Any, ...]) -> list[Variable]:
        if next(self._visits) > _MOST_ITEMS:
            raise InputError(f"it holds more than {_MOST_ITEMS:,} items: save the channel as one array")
        if item.id in above:
            return []
        above, from_matlab = (*above, item.id), from_matlab or "MATLAB_class" in item.attrs
        if isinstance(item, h5py.Group):
            kind = _octave_type(item)
            return self._octave_value(kind, item["value"], above) if kind else self.members(item, from_matlab, above)
        if not isinstance(item, h5py.Dataset):
            return []
        if item.external or item.is_virtual:
            return [Variable("", item.shape or (), "kept in other files, which are never opened", None)]
        if from_matlab and h5py.check_ref_dtype(item.dtype) is h5py.Reference:  # a cell, or a struct array's field
            elements = [self.contents(item.file[place], True, above) if place else [] for place in np.ravel(item[()])]
            return list(stacked(item.shape[::-1], elements))
        return [_array(item, from_matlab)]

    def members(self, group: Any, from_matlab: bool, above: tuple[Any, ...]) -> list[Variable]:
        found = []
        for name, item in _children(group).items():
            # MATLAB keeps the contents of cells and objects under "#refs#" and "#subsystem#".
            if not name.startswith("#"):
                found += under(("." if from_matlab else "/") + name, self.contents(item, from_matlab, above))
        return found

    def _octave_value(self, kind: str, value: Any, above: tuple[Any, ...]) -> list[Variable]:
        if kind in ("struct", "scalar struct") or _OCTAVE_NUMBERS.fullmatch(kind):
            return self.contents(value, True, above)
        if kind == "cell" and isinstance(value, h5py.Group):
            items = _children(value)
            shape = tuple(items.pop("dims")[()].tolist()[::-1])
            places = sorted(items, key=lambda name: int(name[1:]))
            return list(stacked(shape, [self.contents(items[place], True, above) for place in places]))
        return [Variable("", (), kind[:40], None)]


def _children(group: Any) -> dict[str, Any]:
    return {_text(name): group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}


def _octave_type(group: Any) -> str | None:
    """Octave saves each variable as a group of its type's name and its value."""
    if len(group) != 2 or set(items := _children(group)) != {"type", "value"}:
        return None
    kind = items["type"]
    is_name = isinstance(kind, h5py.Dataset) and kind.shape == () and kind.dtype.kind == "S" and not kind.external
    is_marked = "OCTAVE_NEW_FORMAT" in group.attrs
    return _text(kind[()]) if is_name and (is_marked or _OCTAVE_NUMBERS.fullmatch(_text(kind[()]))) else None


def _array(dataset: Any, from_matlab: bool) -> Variable:
    shape, dtype = tuple(dataset.shape or ()), dataset.dtype
    parts = _complex_parts(dtype)
    kind, numeric = ("complex" if parts else dtype.name), bool(parts) or dtype.kind in "iufc"
    if from_matlab:
        # MATLAB and Octave store columns first, so HDF5 sees the axes reversed.
        shape, kind = shape[::-1], _text(dataset.attrs.get("MATLAB_class", "double"))
        numeric = numeric and kind in NUMERIC_CLASSES

    def read() -> NDArray[Any]:
        if dataset.size and not dataset.id.get_storage_size():
            raise EOFError("its array was created but never written")
        values = _read_complex(dataset, *parts) if parts else np.asarray(dataset[()])
        return values.T if from_matlab else unpacked(values, dataset.attrs)

    labels = () if from_matlab or len(shape) < 3 else tuple(map(_label, dataset.dims))
    return Variable("", shape, kind[:40], read if numeric else None, labels, from_matlab)


def _label(axis: Any) -> str:
    """HDF5's own label, or the name of the dimension that NetCDF attaches."""
    return _text(axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else ""))


def _complex_parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and the imaginary field, if this compound type is a complex number."""
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _PART_NAMES:
        if len(dtype.names or ()) == 2 and set(fields) == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None


def _read_complex(dataset: Any, real: str, imaginary: str) -> NDArray[Any]:
    """HDF5 converts the fields by name straight into the complex array, so no second copy is made."""
    values = np.empty(dataset.shape, np.result_type(dataset.dtype[real], dataset.dtype[imaginary], np.complex64))
    if values.size:
        dataset.read_direct(values.view([(real, values.real.dtype), (imaginary, values.real.dtype)]))
    return values


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
