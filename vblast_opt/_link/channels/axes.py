"""Which axes of a user's array are the receive antennas, the transmit antennas and the subcarriers."""

import math
import re
import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._warnings import warn

LAYOUTS = '"rx,tx,..." (QuaDRiGa, MATLAB), "user,rx,tx,..." (DeepMIMO) or "...,rx,tx"'
_OTHERS = "..."
_ANTENNA = r"(ant|antenna|element|port|chain)s?"
_INDEX = r"(_?(index|idx|id))?"
_SPELLINGS = {
    "rx": rf"(num|n|{_ANTENNA})?_?(rx|receive|receivers?)(_?{_ANTENNA})?{_INDEX}|n_?r",
    "tx": rf"(num|n|{_ANTENNA})?_?(tx|transmit|transmitters?)(_?{_ANTENNA})?{_INDEX}|n_?t",
    "subcarrier": rf"(num|n)?_?sub_?carriers?{_INDEX}|fft_size",
    "frequency": r"(num|n)?_?(carriers?|sc|tones?|f|freqs?|frequency|frequencies)(_hz)?",
    "re_im": r"re_?im|real_imag|ri|complex",
    "delay": rf"(num|n)?_?(path|tap|delay|cluster|ray)s?{_INDEX}",
}


class Layout(NamedTuple):
    rx: tuple[int, ...]
    """Several axes are merged, the first varying most slowly."""
    tx: tuple[int, ...]
    subcarrier: tuple[int, ...] = ()
    re_im: tuple[int, ...] = ()
    """An axis of length 2 that holds the real and the imaginary part."""

    def arrange(self, values: NDArray[Any]) -> NDArray[Any]:
        """The array as (..., rx, tx) or (..., subcarrier, rx, tx), with its other axes in their stored order."""
        groups = [group for group in (self.subcarrier, self.rx, self.tx, self.re_im) if group]
        named = [axis for group in groups for axis in group]
        moved = np.moveaxis(values, named, range(-len(named), 0))
        lengths = [math.prod(values.shape[axis] for axis in group) for group in groups]
        arranged = moved.reshape(*moved.shape[: -len(named)], *lengths)
        if not self.re_im:
            return arranged
        if values.dtype.kind == "c":
            raise InputError("axes names a re_im axis, but the array is already complex")
        joined = np.empty(arranged.shape[:-1], np.result_type(arranged, np.complex64))
        joined.real, joined.imag = arranged[..., 0], arranged[..., 1]
        return joined


def axis_roles(subject: str, count: int, axes: Any, labels: Sequence[str]) -> list[str] | None:
    """What each of `count` axes is, by `axes` or else by the array's own labels; None if neither says."""
    if axes is not None:
        roles = _roles(_given_names(subject, count, axes))
        if missing := [name for name in ("rx", "tx") if name not in roles]:
            raise InputError(f"axes must name {missing[0]}, as in {LAYOUTS}, but is {reprlib.repr(axes)}")
        return roles
    roles = _roles(labels)
    if {"rx", "tx"} <= set(roles):
        return roles
    if {"rx", "tx"} & set(roles) or any(roles[-2:]):
        raise InputError(
            f"the axes of {subject} are called {reprlib.repr(tuple(labels))}, which does not say where both rx and tx"
            f" are. Name them with axes, such as {LAYOUTS}"
        )
    return None


def last_two(count: int, labels: Sequence[str]) -> list[str]:
    """The roles of an array that is taken to be (..., rx, tx)."""
    return [*_roles(labels[:-2] or [""] * (count - 2)), "rx", "tx"]


def ends_in_antennas(shape: tuple[int, ...], wideband: bool) -> bool:
    """Whether the last two axes are the shortest, as antennas nearly always are."""
    *others, rx, tx = shape
    if wideband and len(others) > 1:
        return min(others[:-1]) > max(rx, tx)
    # After several axes of samples, a last axis of length 1 is as likely a single subcarrier as a single antenna.
    return min(others) > max(rx, tx) and (tx > 1 or len(others) == 1)


def warn_of_guess(subject: str, shape: tuple[int, ...]) -> None:
    warn(
        f'{subject} was read as {shape[-2]} rx and {shape[-1]} tx antennas. Give axes "...,rx,tx" to confirm this, or'
        " name other axes"
    )


def layout_of(subject: str, shape: tuple[int, ...], roles: list[str], wideband: bool) -> Layout:
    found = {role: tuple(axis for axis, own in enumerate(roles) if own == role) for role in (*_SPELLINGS, "")}
    if found["re_im"] and [shape[axis] for axis in found["re_im"]] != [2]:
        raise InputError(f"there may be one re_im axis, of length 2, but that is not so in {subject}")
    if any(shape[axis] > 1 for axis in found["delay"]):
        warn(
            f"An axis of {subject} holds paths or taps, and each was taken as a channel of its own. For the channel"
            " that they make together, first turn them into subcarriers"
        )
    band = found["subcarrier"]
    if wideband and not band:
        band = found["frequency"] or _band_before_rx(subject, shape, found["rx"][0], found[""])
    others = {*found[""], *found["subcarrier"], *found["frequency"], *found["delay"]}
    sample_axes = others - set(band) if wideband else others
    if not sample_axes:
        wanted = "(..., subcarrier, rx, tx)" if wideband else "(..., rx, tx)"
        raise InputError(f"{subject} must be shaped {wanted}, with at least one axis of samples")
    return Layout(found["rx"], found["tx"], band, found["re_im"])


def _band_before_rx(subject: str, shape: tuple[int, ...], rx: int, others: tuple[int, ...]) -> tuple[int]:
    before = [axis for axis in others if axis < rx]
    if not before:
        raise InputError(f'which axis of {subject} holds the subcarriers? Name it, as in axes "rx,tx,subcarrier,..."')
    if any(shape[axis] > 1 for axis in others if axis > rx):
        warn(
            f"The axis before rx in {subject}, of length {shape[before[-1]]}, was read as the subcarriers. Name one of"
            " the axes subcarrier to confirm or change this"
        )
    return (before[-1],)


def _roles(names: Sequence[str]) -> list[str]:
    plain = [re.sub(r"[\s-]+", "_", name.strip().lower()[:100]) for name in names]
    roles = [next((role for role, form in _SPELLINGS.items() if re.fullmatch(form, name)), "") for name in plain]
    # Beside rx itself, a word such as "receiver" numbers the users, who do not pool their antennas.
    return [
        "" if role in ("rx", "tx") and role in plain and role not in name else role
        for name, role in zip(plain, roles, strict=True)
    ]


def _given_names(subject: str, count: int, axes: Any) -> list[str]:
    """A name for every axis."""
    if isinstance(axes, str):
        text = axes.replace("…", _OTHERS)
        if text.count(",") == count - 1:  # then spaces are within the names
            text = re.sub(r"(?<=\w) +(?=\w)", "_", text)
        words = re.findall(r"\.\.\.|[^\s,;()\[\]'\"×.]+", text)
    elif isinstance(axes, list | tuple):
        words = [_OTHERS if word is ... else str(word).strip().replace("…", _OTHERS) for word in axes]
    else:
        raise InputError(f"axes must name the array's axes, as in {LAYOUTS}, not {reprlib.repr(axes)}")

    if len(words) == 2 and all(re.fullmatch(r"-?[0-9]{1,9}", word) for word in words):
        rx, tx = map(int, words)
        if not (-count <= rx < count and -count <= tx < count) or rx % count == tx % count:
            raise InputError(f"axes must be two different positions among the {count} axes of {subject}, from 0")
        return [{rx % count: "rx", tx % count: "tx"}.get(axis, "") for axis in range(count)]

    named = len(words) - words.count(_OTHERS)
    if words.count(_OTHERS) == 1 and named <= count:
        place = words.index(_OTHERS)
        return words[:place] + [""] * (count - named) + words[place + 1 :]
    if len(words) != count or _OTHERS in words:
        raise InputError(
            f'axes must name all {count} axes of {subject}, or stand for the rest with one "...", as in {LAYOUTS},'
            f" but is {reprlib.repr(axes)}"
        )
    return words
