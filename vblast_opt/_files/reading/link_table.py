"""The [link] table: every kind of link."""

import math
import os
import warnings
from pathlib import Path
from typing import Annotated, Any

from ..._errors import InputError, VBlastWarning
from ..._link.link import MAX_DB, Link
from . import values
from .table import Table, read_by

BEST = "best"
_LOOKS_LINEAR_FROM = 100
_COMMON_KEYS = ("tx", "rx", "snr_db", "gap_db", "unit", "gains_db")
_KINDS = {
    "channels": ("channels", "variable", "axes", "normalize", "tail", "order"),
    "profile": ("profile", "block"),
    "profile_db": ("profile_db", "block"),
    "shapes": ("shapes",),
    "tx and rx": ("tx_correlation", "rx_correlation", "rician_k", "fit_outage", "order"),
}
"""The further keys that each kind of link takes, by the key that gives it."""


def _decibels(value: Any) -> float:
    return values.number(values.without_db(value))


def _snr_db(value: Any) -> float:
    number = _decibels(value)
    if number >= _LOOKS_LINEAR_FROM and values.without_db(value) == value:
        doubt = f"{number:g} looks like a linear ratio, which would be {10 * math.log10(number):.4g} dB"
        if number > MAX_DB:
            raise InputError(doubt)
        message = f'snr_db = {doubt}. It is taken as decibels; write "{number:g} dB" if that is what you mean'
        warnings.warn(message, VBlastWarning, stacklevel=2)
    return number


def _rician_k(value: Any) -> float:
    """A ratio, unless it says dB."""
    return values.number(value) if values.without_db(value) == value else 10 ** (min(_decibels(value), MAX_DB) / 10)


def _order(value: Any) -> Any:
    is_word = isinstance(value, str) and "[" not in value
    return values.choice(value, [BEST]) if is_word else values.numbers(value)


def _axes(value: Any) -> str:
    return ",".join(map(values.text, value)) if isinstance(value, list) else values.text(value)


def _path(value: Any) -> str:
    if not values.text(value).isprintable():
        raise InputError(f"{value!r} holds a control character: in a path, write / for \\")
    return values.text(value)


Whole = Annotated[int | None, read_by(values.whole)]
Numbers = Annotated[Any, read_by(values.numbers)]
Decibels = Annotated[Any, read_by(lambda value: values.numbers(values.without_db(value)))]
Correlation = Annotated[Any, read_by(values.correlation)]


class LinkTable(Table):
    tx: Whole = None
    rx: Whole = None
    snr_db: Annotated[float, read_by(_snr_db)]
    gap_db: Annotated[float | None, read_by(_decibels)] = None
    unit: Annotated[str | None, read_by(values.unit)] = None
    gains_db: Decibels = None
    order: Annotated[Any, read_by(_order)] = None
    tx_correlation: Correlation = None
    rx_correlation: Correlation = None
    rician_k: Annotated[float | None, read_by(_rician_k)] = None
    fit_outage: Annotated[float | None, read_by(values.number)] = None
    shapes: Numbers = None
    profile: Numbers = None
    profile_db: Decibels = None
    block: Whole = None
    channels: Annotated[str | None, read_by(_path)] = None
    variable: Annotated[str | None, read_by(values.text)] = None
    axes: Annotated[str | None, read_by(_axes)] = None
    normalize: Annotated[bool | None, read_by(values.switch)] = None
    tail: Annotated[float | None, read_by(values.number)] = None

    def build(self, folder: Path) -> Link:
        """The link. A channel file is looked for from `folder`."""
        given = self.given()
        kind = next((key for key in _KINDS if key in given), "tx and rx")
        for key in given:
            if key not in _COMMON_KEYS + _KINDS[kind]:
                takers = " or ".join(name for name, keys in _KINDS.items() if key in keys and name != key)
                hint = f"; it goes with {takers}" if takers else ""
                raise InputError(f"{key} does not apply to a link given by {kind}{hint}")
        if self.order == BEST:
            del given["order"]
        for key in ("tx", "rx") if kind == "tx and rx" else ("block",) if "block" in _KINDS[kind] else ():
            if key not in given:
                raise InputError(f"{key} is missing")
        if "fit_outage" in given and not given.keys() & {"rician_k", "rx_correlation"}:
            message = "fit_outage has no effect without rician_k or rx_correlation, since this link's laws are exact"
            warnings.warn(message, VBlastWarning, stacklevel=2)
        if kind == "tx and rx":
            return Link(**given)
        size = {key: given.pop(key) for key in ("tx", "rx") if key in given}
        if kind == "channels":
            given["channels"] = self.channel_path(folder)
            link = _measured(**given)
        else:
            link = Link.from_shapes(**given) if kind == "shapes" else Link.equalizer(**given)
        for key, stated in size.items():
            if stated != getattr(link, key):
                raise InputError(f"{key} = {stated} disagrees with {kind}, which gives {key} = {getattr(link, key)}")
        return link

    def channel_path(self, folder: Path) -> Path | None:
        if self.channels is None:
            return None
        as_typed = folder / self.channels
        return as_typed if os.path.exists(as_typed) else folder / self.channels.replace("\\", "/")  # from Windows

    def written(self) -> dict[str, Any]:
        entries = values.written(self.given())
        return entries | {"snr_db": f"{entries['snr_db']} dB"} if self.snr_db >= _LOOKS_LINEAR_FROM else entries


def _measured(channels: Path, variable: Any = None, axes: Any = None, **options: Any) -> Link:
    from ..channels.channel_file import load_channels

    return Link.from_channels(load_channels(channels, variable=variable, axes=axes), **options)
