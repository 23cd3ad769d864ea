"""A sweep's dataset as CSV, NetCDF or a MATLAB file. Each holds the problem and the version that made it."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import _validation as validation
from .._errors import InputError
from .._sweep.dataset import VARIABLES
from .._sweep.records import ENGINES, ROWS, STATUSES
from .._text import printable_line
from .atomic import replacing
from .sweep_matlab import write_matlab

_ROWS_AT_ONCE = 2048
_FIRST_COLUMNS = ("outage", "objective", "status", "gap", "power", "rate")
_ONLY_IF_CHOSEN = ("throughput",)  # scripts read the default columns by their places
_SUFFIXES = (".csv", ".nc", ".mat")


def check_data_path(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {path}: the name of the data must end in one of {', '.join(_SUFFIXES)}")


def write_data(result: xr.Dataset, path: Path, chosen: Sequence[str] | None = None) -> None:
    """`chosen` are the columns of a CSV file."""
    with replacing(path) as temporary:
        if path.suffix.lower() == ".csv":
            _write_csv(result, temporary, chosen)
        else:
            (_write_netcdf if path.suffix.lower() == ".nc" else _write_matlab)(result, temporary)


def checked_columns(typed: str, axes: Sequence[str]) -> list[str]:
    """As far as they can be checked before the sweep. The axes always come first, so naming one does nothing."""
    names = [name.strip() for name in re.split(r",(?![^\[]*\])", typed) if name.strip() not in ("", *axes)]
    if not names:
        raise InputError("--columns needs a list of names, as in outage,power,multipliers")
    for name in names:
        if not name.startswith(tuple(f"{variable}_" for variable in (*ROWS, "active"))):
            validation.one_of("each of --columns", name, VARIABLES)
    return names


def columns(result: xr.Dataset, names: Sequence[str]) -> dict[str, NDArray[Any]]:
    """The axes, then these variables with a column for each stream or constraint, or such columns by their names.

    Each has the grid's shape. A constraint's name stands for all its entries.
    """
    grid, found = result.outage, {}
    for place, axis in enumerate(grid.dims):
        labels = result[axis].values.reshape([-1 if other == place else 1 for other in range(grid.ndim)])
        found[str(axis)] = np.broadcast_to(labels, grid.shape)
    known = {name: dict(_columns_of(result[name], grid.ndim)) for name in _at_each_point(result)}
    single = {label: values for group in known.values() for label, values in group.items()}
    for name in names:
        group = known.get(name) or {
            key: values for key, values in single.items() if name in (key, key.partition("[")[0])
        }
        if not group and name not in known:
            raise InputError(f"this sweep has no column {name!r}.{validation.suggestion(name, [*known, *single])}")
        found |= group
    return found


def _at_each_point(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if name in VARIABLES]


def _columns_of(variable: xr.DataArray, axes: int) -> Iterator[tuple[str, NDArray[Any]]]:
    if variable.ndim == axes:
        yield str(variable.name), variable.values
    else:
        for row, label in enumerate(variable[variable.dims[-1]].values):
            yield f"{variable.name}_{label}", variable.values[..., row]


def _write_csv(result: xr.Dataset, path: Path, chosen: Sequence[str] | None) -> None:
    """A row for each point. What describes the sweep is in the first row's last cells, so any reader takes the file."""
    usual = [*_FIRST_COLUMNS, *(name for name in _at_each_point(result) if name not in _ONLY_IF_CHOSEN)]
    table = columns(result, chosen or usual).items()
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
    text = printable_line(text.replace("\n", " "))
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    # HDF5 cannot hold a NUL in a text.
    texts = {
        name: [printable_line(text) for text in result[name].values]
        for name in ("constraint", "variable")
        if name in result.coords
    }
    safe = result.assign_coords({name: np.array(labels, str) for name, labels in texts.items()})
    notes = np.vectorize(printable_line, otypes=[object])(result.notes.values)
    safe.assign(notes=result.notes.copy(data=notes)).to_netcdf(path, engine="h5netcdf")


def _write_matlab(result: xr.Dataset, path: Path) -> None:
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
        contents.setdefault(
            safe, result[key].values.astype(float) if result[key].dtype.kind == "u" else result[key].values
        )
    dimensions = {names[str(key)]: [names[str(axis)] for axis in variable.dims] for key, variable in result.items()}
    contents["dimensions"] = {name: np.array(axes, object) for name, axes in dimensions.items()}
    contents["units"] = {names[name]: unit for name, unit in _units(result).items()}
    contents["about"] = result.attrs
    write_matlab(path, contents)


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
