"""Writing MATLAB's version 5 format. SciPy's writer stores texts as UTF-8, which Octave cuts short."""

import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

# The format's codes for the type of an element, and for the class of an array.
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16, _UTF32 = 1, 2, 5, 6, 9, 14, 17, 18
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC = {"b": (_UINT8, "u1", 9 | 0x200), "u": (_UINT32, "<u4", 13), "f": (_DOUBLE, "<f8", 6)}
_FIELD_WIDTH = 64


def write_matlab(path: Path, variables: Mapping[str, Any]) -> None:
    """A dictionary becomes a struct, an array of texts a cell array, a vector a column, and a whole number a double."""
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, written by vblast-opt".ljust(116) + bytes(8) + b"\x00\x01IM")
        for name, value in variables.items():
            file.write(_array(value, name))


def _array(value: Any, name: str = "") -> bytes:
    shape: tuple[int, ...]
    if isinstance(value, str):
        # UTF-16 is MATLAB's own, but readers disagree on the length of a text in which it needs pairs.
        kind, codec = (_UTF16, "utf-16-le") if max(value, default="") <= "\uffff" else (_UTF32, "utf-32-le")
        flags, shape, body = _CHAR, (int(bool(value)), len(value)), _element(kind, value.encode(codec, "replace"))
    elif isinstance(value, Mapping):
        names = b"".join(key.encode().ljust(_FIELD_WIDTH, b"\0") for key in value)
        heading = struct.pack("<HHi", _INT32, 4, _FIELD_WIDTH) + _element(_INT8, names)
        flags, shape, body = _STRUCT, (1, 1), heading + b"".join(map(_array, value.values()))
    else:
        array = np.asarray(value)
        shape = (*array.shape, 1, 1)[: max(array.ndim, 2)]
        if array.dtype.kind in "OU":
            flags, body = _CELL, b"".join(_array(str(text)) for text in array.ravel("F"))
        else:  # MATLAB rounds arithmetic on integers
            kind, dtype, flags = _NUMERIC.get(array.dtype.kind, _NUMERIC["f"])
            body = _element(kind, array.astype(dtype, copy=False).tobytes("F"))
    heading = _element(_UINT32, struct.pack("<II", flags, 0)) + _element(_INT32, np.array(shape, "<i4").tobytes())
    return _element(_MATRIX, heading + _element(_INT8, name.encode()) + body)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
