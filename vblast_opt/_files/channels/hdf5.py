"""HDF5, and MATLAB's version 7.3 on top of it. Links and data that lead to other files are never followed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .matlab import NUMERIC_CLASSES
from .variable import Variable

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))


@contextmanager
def open_hdf5(path: Path, from_matlab: bool = False) -> Iterator[list[Variable]]:
    import h5py

    variables: list[Variable] = []

    def visit(name: str | bytes, item: Any) -> None:
        # MATLAB keeps the contents of cells and objects under "#refs#" and "#subsystem#".
        if isinstance(item, h5py.Dataset) and not _text(name).startswith("#"):
            variables.append(_describe(_text(name), item, from_matlab or "MATLAB_class" in item.attrs))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        yield variables


def _describe(name: str, dataset: Any, from_matlab: bool) -> Variable:
    shape, dtype = tuple(dataset.shape or ()), dataset.dtype
    parts = _complex_parts(dtype)
    kind, numeric = ("complex" if parts else dtype.name), bool(parts) or dtype.kind in "iufc"
    if from_matlab:
        # MATLAB stores columns first, so HDF5 sees the axes reversed.
        name, shape, kind = name.replace("/", "."), shape[::-1], _text(dataset.attrs.get("MATLAB_class", "double"))
        numeric = numeric and kind in NUMERIC_CLASSES
    if dataset.external or dataset.is_virtual:
        return Variable(name, shape, "kept in other files, which are never opened", None)

    def read() -> NDArray[Any]:
        if dataset.size and not dataset.id.get_storage_size():
            raise EOFError("its array was created but never written")
        values = _read_complex(dataset, *parts) if parts else dataset[()]
        return values.T if from_matlab else values

    labels = () if from_matlab else tuple(_text(axis.label) for axis in dataset.dims)
    return Variable(name, shape, kind[:40], read if numeric else None, labels, from_matlab)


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
