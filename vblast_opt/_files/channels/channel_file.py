"""Reading channel samples from a file."""

import os
import re
import reprlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ... import _validation as validation
from ..._errors import InputError, VBlastWarning
from ..._link.channels.axes import LAYOUTS, axis_roles, ends_in_antennas, last_two, layout_of, warn_of_guess
from ..._warnings import warn
from .matlab import open_mat
from .netcdf import open_netcdf
from .numpy_files import open_npy, open_npz
from .variable import Variable, joined_parts

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_MOST_LISTED = 20
_LOOKALIKES = {
    b"\x80": "a Python pickle, which is never loaded because it can run code; save the array with np.save",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"# Created by Octave": "in Octave's text format; save it with save -v7",
    b"Octave-1-": "in Octave's binary format; save it with save -v7",
    b"CDF\x05": "in NetCDF's 64-bit data format; convert it with nccopy -k nc4",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
}


@validation.checks_keywords
def load_channels(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[Any] | None = None,
    *,
    wideband: bool = False,
) -> NDArray[Any]:
    """Read channel samples from a .npy, .npz, MATLAB, Octave, HDF5 or NetCDF file, for `Link.from_channels`.

    Args:
        path: The file. Its format is told from its content.
        variable: The array's name, where the file holds more than one of three or more axes. Cells and struct arrays
            of equal matrices count as one array, with the cell's index first. So do "H_real" and "H_imag", as "H".
        axes: Its axes as the program that saved it shows them, such as "rx,tx,..." or "user,rx,tx,subcarrier", or
            the positions of rx and tx. Several rx axes are merged, and so are several tx axes. A file that names its
            own axes needs none.
        wideband: Whether to insist on an axis of subcarriers, for `Link.from_channels(..., wideband=True)`.

    Returns:
        The samples, shaped (..., rx, tx). An axis named subcarrier comes just before rx.

    Raises:
        InputError: If the file is missing or damaged, or `variable` or `axes` is needed and not given. The message
            lists what the file holds.

    Examples:
        >>> import numpy as np, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/h.npy", np.ones((4, 2, 16, 500), complex))
        ...     load_channels(f"{folder}/h.npy", axes="rx,tx,subcarrier,snapshot").shape
        (500, 16, 4, 2)
    """
    wideband = validation.flag("wideband", wideband)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a channel file, not {reprlib.repr(path)}")
    if not (variable is None or isinstance(variable, str)):
        raise InputError(f"variable must be a name, not {reprlib.repr(variable)}")
    try:
        with _open(Path(os.path.expanduser(path))) as variables:
            found = variables + joined_parts(variables)
            chosen = _only_channel(found) if variable is None else _named_channel(found, variable)
            layout = layout_of(str(chosen), chosen.shape, _roles(chosen, axes, wideband), wideband)
            assert chosen.read is not None
            return layout.arrange(chosen.read())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: its array does not fit in memory") from None
    except (VBlastWarning, ImportError):
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # on damaged input the libraries raise errors of a dozen kinds
        raise InputError(f"{path} is truncated or damaged, and none of it was used: {str(error)[:200]}") from None


def _open(path: Path) -> AbstractContextManager[list[Variable]]:
    """The reader for the file's content, whatever its suffix says."""
    if not os.path.isfile(path):
        raise InputError("it is not a regular file" if os.path.exists(path) else "there is no such file")
    with path.open("rb") as stream:
        start = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5_MARK))
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if start.startswith(b"PK") and b"/data.pkl" in start[:200]:
        raise InputError("it is a PyTorch pickle, which is never loaded because it can run code; save it with np.save")
    if start.startswith(b"PK"):
        return open_npz(path)
    if start.startswith(b"MATLAB 7.3") or any(start.startswith(_HDF5_MARK, offset) for offset in _HDF5_OFFSETS):
        from .hdf5 import open_hdf5  # h5py is slow to import

        return open_hdf5(path, from_matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB") or start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return open_mat(path)
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return open_netcdf(path)
    for mark, meaning in _LOOKALIKES.items():
        if start.startswith(mark):
            raise InputError(f"it is {meaning}")
    raise InputError("it is not a .npy, .npz, MATLAB (v5 to v7.3), HDF5 or NetCDF file" if start else "it is empty")


def _roles(variable: Variable, axes: Any, wideband: bool) -> list[str]:
    """What each axis is. Without `axes` or the file's own names, the shape must leave little doubt."""
    shape = variable.shape
    if roles := axis_roles(str(variable), len(shape), axes, variable.labels):
        return roles
    # Tools that write MATLAB files disagree even on whether rx or tx comes first.
    if variable.from_matlab or shape[-2] < shape[-1] or not ends_in_antennas(shape, wideband):
        raise InputError(f"which axes of {variable} are rx and tx? Name them with axes, such as {LAYOUTS}")
    if len(shape) > 3 or any(variable.labels):
        warn_of_guess(str(variable), shape)
    return last_two(len(shape), variable.labels)


def _only_channel(variables: list[Variable]) -> Variable:
    """The one array that can be the channel, where the user names none."""
    usable, contents = [variable for variable in variables if variable.may_be_channel], _contents(variables)
    parts = {part for variable in usable for part in variable.parts}
    usable = [variable for variable in usable if variable.name not in parts]
    usable = [variable for variable in usable if not variable.is_stack_of_vectors] or usable
    plain = [variable for variable in usable if variable.cell_axes is None]
    if len(usable) > len(plain) == 1:
        warn(f"{plain[0]} was read as the channel. Give variable to confirm this, or name another. {contents}")
        return plain[0]
    if len(usable) > 1:
        raise InputError(f"which array is the channel? Name it with variable. {contents}")
    if not usable:
        raise InputError(f"it has no array of numbers with axes for rx, tx and the samples. {contents}")
    return usable[0]


def _named_channel(variables: list[Variable], name: str) -> Variable:
    by_name, contents = {variable.name: variable for variable in variables}, _contents(variables)
    chosen = by_name.get(name) or {_spelling(own): found for own, found in by_name.items()}.get(_spelling(name))
    if chosen is None:
        raise InputError(f"it has no variable {reprlib.repr(name)}.{validation.suggestion(name, by_name)} {contents}")
    if not chosen.may_be_channel:
        raise InputError(f"{chosen} is not an array of numbers with axes for rx, tx and the samples. {contents}")
    return chosen


def _contents(variables: list[Variable]) -> str:
    listed = sorted(variables, key=lambda variable: not variable.may_be_channel)
    more = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    return f"It holds {', '.join(map(str, listed[:_MOST_LISTED])) or 'no arrays'}{more}."


def _spelling(name: str) -> str:
    """A name without what differs among tools: HDF5's slashes, Octave's value groups, and an index such as {:}."""
    return re.sub(r"/value\b|[{(][:a-z,]*[})]", "", name).lstrip("/").replace("/", ".")
