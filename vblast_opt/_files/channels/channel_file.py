"""Reading channel samples from a file."""

import os
import reprlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ... import _validation as validation
from ..._errors import InputError, VBlastWarning
from .axes import layout_of
from .hdf5 import open_hdf5
from .matlab import open_mat
from .numpy_files import open_npy, open_npz
from .variable import Variable

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_MOST_LISTED = 20
_LOOKALIKES = {
    b"\x80": "a Python pickle, which is never loaded because it can run code; save the array with np.save",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"# Created by Octave": "in Octave's text format; save it with save -v7",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
}


def load_channels(
    path: str | os.PathLike[str], variable: str | None = None, axes: str | Sequence[Any] | None = None
) -> NDArray[Any]:
    """The channel samples in a .npy, .npz, MATLAB or HDF5 file, shaped (..., rx, tx) for `Link.from_channels`.

    `variable` names the array, where the file holds more than one of three or more axes. `axes` names its axes as
    the program that saved it shows them: "rx,tx,..." or "user,rx,tx,subcarrier", or the positions of rx and tx.
    Where either is needed and missing, the error lists what the file holds.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a channel file, not {reprlib.repr(path)}")
    if not (variable is None or isinstance(variable, str)):
        raise InputError(f"variable must be a name, not {reprlib.repr(variable)}")
    try:
        with _open(Path(os.path.expanduser(path))) as variables:
            chosen = _choose(variables, variable)
            layout = layout_of(chosen, axes)
            assert chosen.read is not None
            return layout.arrange(chosen.read())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: its array does not fit in memory") from None
    except (VBlastWarning, ImportError):
        raise
    except Exception as error:  # on damaged input the libraries raise errors of a dozen kinds
        if isinstance(error, PermissionError):
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        raise InputError(f"{path} is truncated or damaged, and none of it was used: {str(error)[:200]}") from None


def _open(path: Path) -> AbstractContextManager[list[Variable]]:
    """The reader for the file's content, whatever its suffix says."""
    if not os.path.isfile(path):
        raise InputError("it is not a regular file" if os.path.exists(path) else "there is no such file")
    with path.open("rb") as stream:
        start = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5_MARK))
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if start.startswith(b"PK"):
        return open_npz(path)
    if start.startswith(b"MATLAB 7.3") or any(start.startswith(_HDF5_MARK, offset) for offset in _HDF5_OFFSETS):
        return open_hdf5(path, from_matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB") or start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return open_mat(path)
    for mark, meaning in _LOOKALIKES.items():
        if start.startswith(mark):
            raise InputError(f"it is {meaning}")
    raise InputError("it is not a .npy, .npz, MATLAB (v5 to v7.3) or HDF5 file" if start else "it is empty")


def _choose(variables: list[Variable], name: str | None) -> Variable:
    usable = [variable for variable in variables if variable.read is not None and len(variable.shape) >= 3]
    listed = usable + [variable for variable in variables if variable.read is None or len(variable.shape) < 3]
    more = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    contents = f"It holds {', '.join(map(str, listed[:_MOST_LISTED])) or 'no arrays'}{more}."
    if name is None:
        if len(usable) > 1:
            raise InputError(f"which array is the channel? Name it with variable. {contents}")
        if not usable:
            raise InputError(f"it has no array of numbers with axes for rx, tx and the samples. {contents}")
        return usable[0]

    # HDF5 tools show a path with a slash before it, and MATLAB's structs with dots.
    by_name = {variable.name: variable for variable in variables}
    chosen = by_name.get(name) or by_name.get(name.lstrip("/")) or by_name.get(name.lstrip("/").replace("/", "."))
    if chosen is None:
        raise InputError(f"it has no variable {reprlib.repr(name)}.{validation.suggestion(name, by_name)} {contents}")
    if chosen not in usable:
        raise InputError(f"{chosen} is not an array of numbers with axes for rx, tx and the samples. {contents}")
    return chosen
