"""Block error rates against SNR, from a CSV file, one of Sionna's JSON tables, or arrays."""

import json
import os
import reprlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._reading import located, read_text
from .._validation import Floats
from .._warnings import warn
from .bler_csv import Column, Columns, named_columns, read_csv

MAX_BYTES = 2**25
_FORMS = "a CSV or JSON file's path, or columns such as {'mcs': [...], 'snr_db': [...], 'bler': [...]}"


class BlerRows(NamedTuple):
    """The points of all the curves, sorted by level and then by SNR."""

    key: str | None
    """What `levels` holds: "mcs", "rate", or None for whole numbers that came with no name."""
    levels: Floats
    snr_db: Floats
    bler: Floats
    table: str | None = None
    """The 5G NR table that the MCS indices refer to, if the source says."""
    rate_unit: str | None = None
    """One of "bit", "nat" and "Mbit/s", if the heading of the rates says."""


def read_bler(source: Any, block_size: int | None = None) -> BlerRows:
    """The curves of `source`. `block_size` chooses among those of several code block sizes."""
    if isinstance(source, BlerRows):
        return source
    if isinstance(source, tuple | list) and len(source) == 2 and isinstance(source[0], str | os.PathLike):
        if block_size is not None:
            raise InputError("the block size is given twice")
        source, block_size = source
    size = None if block_size is None else validation.whole("block_size", block_size, 1)
    if not isinstance(source, str | os.PathLike):
        with located("bler"):
            return _rows(_from_data(source), size)
    with located(os.fspath(source)):
        text = read_text(Path(source), MAX_BYTES)
        is_json = text.lstrip().startswith("{") or Path(source).suffix.lower() == ".json"
        return _rows(_from_data(_parsed_json(text)) if is_json else read_csv(text), size)


def _parsed_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON, or it is cut short: {error}") from None


def _from_data(data: Any) -> Columns:
    is_sionna = isinstance(data, Mapping) and "category" in data and "bler" not in data
    return _from_sionna(data) if is_sionna else _from_arrays(data)


def _from_sionna(data: Mapping[str, Any]) -> Columns:
    points, places = [], []
    try:
        tables = [item for category in data["category"].values() for item in category["index"].items()]
        if len(tables) != 1:
            raise InputError(f"it holds {len(tables)} MCS tables; keep one category and one index in a file")
        ((index, table),) = tables
        for mcs, curves in table["MCS"].items():
            for size, curve in curves["CBS"].items():
                with located(place := f"MCS {mcs}, CBS {size}"):
                    snr_db, bler = _numbers("SNR_db", curves["SNR_db"]), _numbers("BLER", curve["BLER"])
                points += [(float(mcs), float(size), float(x), float(y)) for x, y in zip(snr_db, bler, strict=True)]
                places += [place] * len(bler)
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError):
        layout = "category, index and MCS, then SNR_db, and for each CBS a BLER of the same length"
        raise InputError(f"this is not laid out as one of Sionna's BLER tables: {layout}") from None
    values = np.reshape(points, (-1, 4)).T
    columns = dict(zip(("mcs", "block_size", "snr_db", "bler"), map(Column, values), strict=True))
    return Columns(columns, places, f"nr{index}")


def _from_arrays(source: Any) -> Columns:
    names = getattr(getattr(source, "dtype", None), "names", None) or (list(source) if hasattr(source, "keys") else [])
    if names and all(isinstance(name, str) and not name.isdigit() for name in names):
        columns = {
            role: Column(_numbers(names[place], source[names[place]]), unit)
            for role, (place, unit) in named_columns(names).items()
        }
    else:
        levels, snr_db, bler = _curves_by_level(source) if isinstance(source, Mapping) else _three_columns(source)
        columns = {"rate" if np.any(levels % 1) else "level": Column(levels)}
        columns |= {"snr_db": Column(snr_db), "bler": Column(bler)}
    return _flattened(columns)


def _flattened(columns: dict[str, Column]) -> Columns:
    """One row for each point, from columns that broadcast to the shape of the BLERs."""
    shapes = {role: column.values.shape for role, column in columns.items()}
    grid = (columns[next(iter(columns))].values.size, columns["snr_db"].values.size)
    if shapes["bler"] == grid and len(shapes["snr_db"]) == 1:  # a row for each level, on one grid of SNRs
        columns = {
            role: column if role in ("snr_db", "bler") else column._replace(values=column.values.reshape(-1, 1))
            for role, column in columns.items()
        }
    try:
        spread = np.broadcast_arrays(*(column.values for column in columns.values()))
    except ValueError:
        spread = None
    if spread is None or spread[0].shape != shapes["bler"]:
        raise InputError("the columns differ in length: " + ", ".join(f"{role} {s}" for role, s in shapes.items()))
    flat = {role: c._replace(values=values.ravel()) for (role, c), values in zip(columns.items(), spread, strict=True)}
    return Columns(flat, [f"row {row}" for row in range(spread[0].size)])


def _curves_by_level(source: Mapping[Any, Any]) -> Sequence[Floats]:
    blocks = [np.empty((3, 0))]
    for level, curve in source.items():
        pair = _numbers(f"the curve of {level}", curve)
        if pair.ndim != 2 or len(pair) != 2:
            raise InputError(f"the curve of {level} must be a pair (snr_db, bler) of lists of one length")
        blocks.append(np.vstack([np.full(pair.shape[1], _numbers("a level", level)), pair]))
    return list(np.hstack(blocks))


def _three_columns(source: Any) -> Sequence[Floats]:
    if isinstance(source, tuple) and len(source) == 3:
        return [_numbers(name, values) for name, values in zip(("mcs", "snr_db", "bler"), source, strict=True)]
    array = _numbers("the source", source) if np.iterable(source) else np.empty(0)
    if array.ndim != 2 or array.shape.count(3) != 1:
        raise InputError(f"give {_FORMS}, not {reprlib.repr(source)}")
    return list(array if len(array) == 3 else array.T)


def _numbers(name: str, values: Any) -> Floats:
    try:
        if not np.iscomplexobj(values):
            return np.array(list(values) if isinstance(values, range) else values, float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold real numbers, in rows of one length, not {reprlib.repr(values)}")


def _rows(source: Columns, block_size: int | None) -> BlerRows:
    if not source.places:
        raise InputError("there is no point of any curve")
    key = next(role for role in ("mcs", "rate", "level") if role in source.columns)
    for role in (key, "snr_db", "bler"):
        source.require(role, np.isfinite(source.columns[role].values), "must be a finite number")
    levels, snr_db = source.columns[key].values, source.columns["snr_db"].values
    source.require(key, levels >= 0, "must not be negative")
    source.require(key, (levels % 1 == 0) | (key == "rate"), "must be a whole number")
    if source.columns["snr_db"].unit == "linear":
        source.require("snr_db", snr_db > 0, "is headed as a linear ratio, so it must be above 0")
        snr_db = 10 * np.log10(snr_db)
    elif source.columns["snr_db"].unit == "unstated" and snr_db.min() > 0:
        warn("the SNRs of the BLER curves are taken as decibels; head their column snr_db if they are")
    bler = _fractions(source, levels)

    chosen = np.flatnonzero(_of_block_size(source, levels, block_size))
    chosen = chosen[np.lexsort((snr_db[chosen], levels[chosen]))]
    repeats = np.flatnonzero((np.diff(levels[chosen]) == 0) & (np.diff(snr_db[chosen]) == 0))
    for first, second in zip(chosen[repeats], chosen[repeats + 1], strict=True):
        if bler[first] != bler[second]:
            point = f"{key} {levels[first]:g} at {snr_db[first]:g} dB"
            raise InputError(f"{source.places[second]}: {point} already has another BLER, on {source.places[first]}")
    chosen = np.delete(chosen, repeats)
    levels, snr_db, bler = (validation.read_only(column[chosen]) for column in (levels, snr_db, bler))
    return BlerRows(None if key == "level" else key, levels, snr_db, bler, source.table, source.columns[key].unit)


def _fractions(source: Columns, levels: Floats) -> Floats:
    bler, unit = source.columns["bler"]
    # One value above 1 may be a slip. One on every curve is a column in per cent.
    if unit is None and set(levels[bler > 1]) == set(levels) and 10 <= bler.max() <= 100:
        warn(f"the BLERs reach {bler.max():g}, so they are taken as per cent; head their column `bler (%)` if they are")
        unit = "%"
    fractions = bler / 100 if unit == "%" else bler
    rule = "must be from 0 to 100 %" if unit == "%" else "must be from 0 to 1, unless its column is headed `bler (%)`"
    source.require("bler", (fractions >= 0) & (fractions <= 1), rule)
    return fractions


def _of_block_size(source: Columns, levels: Floats, block_size: int | None) -> Any:
    if "block_size" not in source.columns:
        if block_size is not None:
            raise InputError("block_size is given, but these curves have no block sizes to choose from")
        return np.ones(len(source.places), bool)
    sizes = source.columns["block_size"].values
    if block_size is None and len(set(zip(levels, sizes, strict=True))) == len(set(levels)):
        return np.ones(len(sizes), bool)
    if block_size not in sizes:
        known = ", ".join(f"{size:g}" for size in np.unique(sizes)[:40])
        wanted = "choose the curves with block_size" if block_size is None else f"no curve has block_size {block_size}"
        raise InputError(f"{wanted}: there are {known}")
    return sizes == block_size
