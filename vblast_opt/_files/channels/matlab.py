"""MATLAB's .mat files of versions 5 to 7. Version 7.3 is HDF5."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .variable import Variable, stacked, under

NUMERIC_CLASSES = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_HEADER_BYTES = 128
_BEGINNING_BYTES = 1 << 16  # holds a name and a shape, even compressed


@contextmanager
def open_mat(path: Path) -> Iterator[list[Variable]]:
    from scipy import io

    with path.open("rb") as stream:

        def read(name: str) -> NDArray[Any]:
            stream.seek(0)
            return io.loadmat(stream, variable_names=[name])[name]

        variables: list[Variable] = []
        # Each is listed from a file of its own, because SciPy gives up on all at the first string, table or object.
        for alone in _beginnings(stream):
            try:
                name, shape, kind = io.whosmat(BytesIO(alone))[0]
            except TypeError:
                variables.append(_object(io.loadmat(BytesIO(alone))))
                continue
            if kind in ("struct", "cell"):
                variables += under(name, _contents(read(name)))
            elif name != "__function_workspace__":
                reader = partial(read, name) if kind in NUMERIC_CLASSES else None
                variables.append(Variable(name, shape, kind, reader, from_matlab=True))
        yield variables


def _beginnings(stream: IO[bytes]) -> list[bytes]:
    """For each variable, the file's header and the variable's first bytes. A file that is cut short is refused."""
    header = stream.read(_HEADER_BYTES)
    order = "<" if header[-2:] == b"IM" else ">"
    size, end, found = stream.seek(0, os.SEEK_END), _HEADER_BYTES, []
    while end < size:
        stream.seek(end)
        tag = stream.read(8).ljust(8, b"\0")
        length = struct.unpack(f"{order}II", tag)[1]
        if not length:
            raise ValueError(f"there is no variable at byte {end:,}")
        found.append(header + tag + stream.read(min(length, _BEGINNING_BYTES)))
        end += 8 + length
    if end > size:
        raise EOFError(f"{size:,} of at least {end:,} bytes are there")
    return found


def _object(loaded: dict[str, Any]) -> Variable:
    """An object is stored as its name, its type system, its class, and a few numbers that point to its data."""
    name, _, kind, _ = next(value for key, value in loaded.items() if not key.startswith("__")).item()
    return Variable(name.decode(errors="replace"), (), kind.decode(errors="replace")[:40], None)


def _contents(value: Any) -> list[Variable]:
    """The arrays within a value, named relative to it as MATLAB would: `.results.H`."""
    if type(value) is not np.ndarray:
        return [Variable("", (), "sparse" if hasattr(value, "nnz") else "object", None)]
    if value.dtype.names:
        return [found for field in value.dtype.names for found in under(f".{field}", _contents(value[field]))]
    if value.dtype.kind == "O":
        elements = [_contents(element) for element in value.ravel(order="F")]
        return elements[0] if len(elements) == 1 else list(stacked(value.shape, elements))
    if value.dtype.kind in "iufc":
        return [Variable("", value.shape, value.dtype.name, lambda: value, from_matlab=True)]
    return [Variable("", value.shape, "char", None)]
