"""NumPy's .npy and .npz. Arrays of Python objects are listed but never read, since unpickling runs code."""

import math
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from .variable import Variable


@contextmanager
def open_npy(path: Path) -> Iterator[list[Variable]]:
    yield [_describe("", lambda: path.open("rb"), os.path.getsize(path))]


@contextmanager
def open_npz(path: Path) -> Iterator[list[Variable]]:
    with zipfile.ZipFile(path) as archive:
        yield [
            _describe(member.filename.removesuffix(".npy"), partial(archive.open, member), member.file_size)
            for member in archive.infolist()
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/")
        ]


def _describe(name: str, reopen: Callable[[], IO[bytes]], size: int) -> Variable:
    with reopen() as stream:
        first_version = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(stream)
        present = size - stream.tell()
    if dtype.hasobject:
        return Variable(name, shape, "pickled Python objects, which are never loaded", None)

    def read() -> NDArray[Any]:
        # Checked first, so that a header that promises too much costs no memory.
        promised = math.prod(shape) * dtype.itemsize
        if present < promised:
            raise EOFError(f"{present:,} of its {promised:,} bytes of data are there")
        if present > promised:
            raise ValueError(f"{present - promised:,} bytes follow the array, as after several np.save to one file")
        with reopen() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Variable(name, shape, dtype.name, read if dtype.kind in "iufc" else None)
