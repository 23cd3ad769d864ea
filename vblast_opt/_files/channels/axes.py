"""Which axes of a stored array are the receive and the transmit antennas."""

import re
import reprlib
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, VBlastWarning
from .variable import Variable

_LAYOUTS = '"rx,tx,..." (QuaDRiGa, MATLAB), "user,rx,tx,..." (DeepMIMO) or "...,rx,tx"'
_OTHERS = "..."


class Layout(NamedTuple):
    rx: int
    tx: int
    re_im: int | None = None
    """An axis of length 2 that holds the real and the imaginary part."""

    def arrange(self, values: NDArray[Any]) -> NDArray[Any]:
        """The array as (..., rx, tx), with its other axes in their stored order."""
        if self.re_im is None:
            return np.moveaxis(values, (self.rx, self.tx), (-2, -1))
        if values.dtype.kind == "c":
            raise InputError("axes names a re_im axis, but the array is already complex")
        parts = np.moveaxis(values, (self.re_im, self.rx, self.tx), (0, -2, -1))
        joined = np.empty(parts.shape[1:], np.result_type(parts, np.complex64))
        joined.real, joined.imag = parts
        return joined


def layout_of(variable: Variable, axes: Any) -> Layout:
    """The layout that `axes` names; without it, the one that the file's labels or the shape leave no doubt about."""
    labels = [label.lower() for label in variable.labels]
    if axes is None and not {"rx", "tx"} <= set(labels):
        return _default_layout(variable)
    names = labels if axes is None else _names(axes, variable)
    for name in ("rx", "tx"):
        if names.count(name) != 1:
            raise InputError(f"axes must name {name} exactly once, as in {_LAYOUTS}, but is {reprlib.repr(axes)}")
    layout = Layout(names.index("rx"), names.index("tx"), names.index("re_im") if "re_im" in names else None)
    if layout.re_im is not None and variable.shape[layout.re_im] != 2:
        raise InputError(f"the re_im axis must have length 2, but axis {layout.re_im} of {variable} does not")
    rx, tx = variable.shape[layout.rx], variable.shape[layout.tx]
    if rx < tx:
        raise InputError(
            f"these axes give {variable} {rx} rx and {tx} tx antennas, but nulling needs rx ≥ tx. For the uplink of a"
            " downlink channel, swap rx and tx in axes"
        )
    return layout


def _default_layout(variable: Variable) -> Layout:
    *others, rx, tx = variable.shape
    # Tools that write MATLAB files disagree even on whether rx or tx comes first, and a last axis of length 1 is
    # as likely a single subcarrier as a single antenna.
    single = len(others) == 1
    if variable.from_matlab or not min(others) > rx >= tx >= (1 if single else 2):
        raise InputError(f"which axes of {variable} are rx and tx? Name them with axes, such as {_LAYOUTS}")
    if not single:
        warnings.warn(
            f'{variable} was read as {rx} rx and {tx} tx antennas. Give axes "...,rx,tx" to confirm this, or name'
            " other axes",
            VBlastWarning,
            stacklevel=4,
        )
    return Layout(len(others), len(others) + 1)


def _names(axes: Any, variable: Variable) -> list[str]:
    """A name for every axis."""
    count = len(variable.shape)
    if isinstance(axes, str):
        words = re.findall(r"\.\.\.|[^\s,;()\[\]'\"×.]+", axes.lower().replace("…", _OTHERS))
    elif isinstance(axes, list | tuple):
        words = [_OTHERS if word is ... else str(word).strip().lower().replace("…", _OTHERS) for word in axes]
    else:
        raise InputError(f"axes must name the array's axes, as in {_LAYOUTS}, not {reprlib.repr(axes)}")

    if len(words) == 2 and all(re.fullmatch(r"-?[0-9]{1,9}", word) for word in words):
        rx, tx = map(int, words)
        if not (-count <= rx < count and -count <= tx < count) or rx % count == tx % count:
            raise InputError(f"axes must be two different positions among the {count} axes of {variable}, from 0")
        return [{rx % count: "rx", tx % count: "tx"}.get(axis, "") for axis in range(count)]

    named = len(words) - words.count(_OTHERS)
    if words.count(_OTHERS) == 1 and named <= count:
        gap = words.index(_OTHERS)
        return words[:gap] + [""] * (count - named) + words[gap + 1 :]
    if len(words) != count or _OTHERS in words:
        raise InputError(
            f'axes must name all {count} axes of {variable}, or stand for the rest with one "...", as in {_LAYOUTS},'
            f" but is {reprlib.repr(axes)}"
        )
    return words
