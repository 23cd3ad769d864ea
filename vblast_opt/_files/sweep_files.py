"""A sweep's dataset as CSV, NetCDF or a MATLAB file. Each holds the problem and the version that made it."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._cli.terminal import printable
from .._errors import InputError
from .._sweep.records import ENGINES, STATUSES
from .atomic import replacing

_ROWS_AT_ONCE = 2048
_FIRST_COLUMNS = ("outage", "objective", "status", "gap", "power", "rate")


def check_data_path(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot write {path}: the name of the data must end in one of {', '.join(_WRITERS)}")


def write_data(result: xr.Dataset, path: Path) -> None:
    with replacing(path) as temporary:
        _WRITERS[path.suffix.lower()](result, temporary)


def columns(result: xr.Dataset, names: list[str]) -> Iterator[tuple[str, NDArray[Any]]]:
    """The axes, then these variables with a column for each stream or constraint. Each has the grid's shape."""
    grid = result.outage
    for place, axis in enumerate(grid.dims):
        labels = result[axis].values.reshape([-1 if other == place else 1 for other in range(grid.ndim)])
        yield str(axis), np.broadcast_to(labels, grid.shape)
    for name in names:
        variable = result[name]
        if variable.ndim == grid.ndim:
            yield name, variable.values
        else:
            for row, label in enumerate(result[variable.dims[-1]].values):
                yield f"{name}_{label}", variable.values[..., row]


def _write_csv(result: xr.Dataset, path: Path) -> None:
    """A row for each point. What describes the sweep is in the first row's last cells, so any reader takes the file."""
    names = [*_FIRST_COLUMNS, *(str(name) for name in result.data_vars if name not in _FIRST_COLUMNS)]
    table = list(columns(result, names))
    about = [result.attrs["vblast_opt_version"], json.dumps(result.attrs | {"units": _units(result)})]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*(_cell(name) for name, _ in table), "vblast_opt_version", "about"])
        for start in range(0, result.outage.size, _ROWS_AT_ONCE):
            cells = [_cells(values.flat[start : start + _ROWS_AT_ONCE]) for _, values in table]
            for row in zip(*cells, strict=True):
                writer.writerow([*row, *about])
                about = ["", ""]


def _cells(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind in "OU":
        safe = {text: _cell(text) for text in set(values.tolist())}
        return [safe[text] for text in values.tolist()]
    return list((values.astype(int) if values.dtype == bool else values).tolist())


def _cell(text: str) -> str:
    """On one line, and never what a spreadsheet would run as a formula."""
    text = printable(text).replace("\n", " ")
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    # HDF5 cannot hold a NUL in a text.
    texts = {
        name: [printable(text) for text in result[name].values]
        for name in ("constraint", "variable")
        if name in result.coords
    }
    safe = result.assign_coords({name: np.array(labels, str) for name, labels in texts.items()})
    notes = np.vectorize(printable, otypes=[object])(result.notes.values)
    safe.assign(notes=result.notes.copy(data=notes)).to_netcdf(path, engine="h5netcdf")


def _write_matlab(result: xr.Dataset, path: Path) -> None:
    from scipy import io

    for name, variable in result.data_vars.items():
        if variable.nbytes >= 2**31:
            raise InputError(f"{name} takes {variable.nbytes / 1e9:.1f} GB, but a .mat variable at most 2: write .nc")
    names = _matlab_names([*map(str, result.data_vars), *map(str, result.coords)])
    contents: dict[str, Any] = {}
    for name, known in (("status", STATUSES), ("engine", ENGINES), ("notes", ("",))):
        # A cell array of texts is slow to write and to load, so each point holds a place in a short list.
        values = result[name].values
        places = {text: place for place, text in enumerate(dict.fromkeys([*known, *values.flat]), start=1)}
        contents[name] = np.fromiter(map(places.get, values.flat), np.uint32).reshape(values.shape)
        contents[f"{name}_names"] = np.array(list(places), object)
    for key, safe in names.items():
        values = result[key].values
        kind = {"O": object, "U": object, "b": bool}.get(
            values.dtype.kind, float
        )  # MATLAB rounds arithmetic on integers
        contents.setdefault(safe, values.astype(kind, copy=False))
    dimensions = {names[str(key)]: [names[str(axis)] for axis in variable.dims] for key, variable in result.items()}
    contents["dimensions"] = {name: np.array(axes, object) for name, axes in dimensions.items()}
    contents["units"] = {names[name]: unit for name, unit in _units(result).items()}
    contents["about"] = result.attrs
    io.savemat(path, contents, long_field_names=True, oned_as="column")


def _matlab_names(names: list[str]) -> dict[str, str]:
    """A distinct MATLAB identifier for each."""
    taken = {"dimensions", "units", "about", "status_names", "engine_names", "notes_names"}
    safe = {}
    for name in names:
        identifier = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:50]
        while identifier in taken:
            identifier += "_"
        taken.add(identifier)
        safe[name] = identifier
    return safe


def _units(result: xr.Dataset) -> dict[str, str]:
    return {str(name): array.attrs["units"] for name, array in result.variables.items() if "units" in array.attrs}


_WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".csv": _write_csv,
    ".nc": _write_netcdf,
    ".mat": _write_matlab,
}
