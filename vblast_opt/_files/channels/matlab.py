"""MATLAB's .mat files of versions 5 to 7. Version 7.3 is HDF5."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .variable import Variable

NUMERIC_CLASSES = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_HEADER_BYTES = 128


@contextmanager
def open_mat(path: Path) -> Iterator[list[Variable]]:
    from scipy import io

    with path.open("rb") as stream:

        def read(name: str) -> NDArray[Any]:
            stream.seek(0)
            return io.loadmat(stream, variable_names=[name])[name]

        _check_whole(stream)
        variables: list[Variable] = []
        for name, shape, kind in io.whosmat(stream):
            if kind == "struct" and shape == (1, 1):
                variables += _members(name, read(name))
            else:
                reader = partial(read, name) if kind in NUMERIC_CLASSES else None
                variables.append(Variable(name, shape, kind, reader, from_matlab=True))
        yield variables


def _check_whole(stream: IO[bytes]) -> None:
    """SciPy lists what it finds before a cut, and the variables that were lost would go unnoticed."""
    order = "<" if stream.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
    size, end = stream.seek(0, os.SEEK_END), _HEADER_BYTES
    while end < size:
        stream.seek(end)
        end += 8 + struct.unpack(f"{order}II", stream.read(8).ljust(8, b"\0"))[1]
    if end > size:
        raise EOFError(f"{size:,} of at least {end:,} bytes are there")
    stream.seek(0)


def _members(name: str, value: Any) -> Iterator[Variable]:
    """The arrays in a struct, named as MATLAB would: `results.H`."""
    if not isinstance(value, np.ndarray):
        yield Variable(name, (), type(value).__name__, None)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _members(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "iufc":
        yield Variable(name, value.shape, value.dtype.name, lambda: value, from_matlab=True)
    else:
        yield Variable(name, value.shape, {"U": "char", "V": "struct"}.get(value.dtype.kind, "cell"), None)
