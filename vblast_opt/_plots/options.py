"""What a user can set on a figure, checked before anything is solved or drawn."""

import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .. import _validation as validation
from .._errors import InputError
from .pictures import check_picture_path

SIZES = {"column": (3.5, 2.6), "page": (7.16, 3.4), "slide": (5.6, 3.5)}
"""Width and height in inches. The first two are one column of an IEEE paper, and both."""
_INCHES = (1.5, 30.0)  # below, the words leave no room for a curve; above, the size is likely in pixels or millimetres

Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class PlotOptions:
    """The keywords of `plot`, which documents them."""

    path: str | os.PathLike[str] | None = None
    size: Any = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    xlim: Any = None
    ylim: Any = None
    labels: Mapping[str, str] | None = None
    signs: bool = False

    def __post_init__(self) -> None:
        if self.path is not None:
            check_picture_path(self.path)
        for name in ("title", "xlabel", "ylabel"):
            if not isinstance(text := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {reprlib.repr(text)}")
        labels = {} if self.labels is None else self.labels
        if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
            raise InputError("labels must give new names for the legend's, as in {'APRA': 'power and rate'}")
        validation.flag("signs", self.signs)
        object.__setattr__(self, "size", _size(self.size))
        for name in ("xlim", "ylim"):
            object.__setattr__(self, name, _limits(name, getattr(self, name)))


def _size(size: Any) -> tuple[float, float] | None:
    if size is None:
        return None
    if isinstance(size, str):
        return SIZES[validation.one_of("size", size, SIZES)]
    width, height = _pair("size", size, "a width and a height in inches, or one of 'column', 'page' and 'slide'")
    width = validation.real("size's width in inches", width, *_INCHES)
    height = validation.real("size's height in inches", height, *_INCHES)
    return width, height


def _limits(name: str, limits: Any) -> Limits | None:
    if limits is None:
        return None
    ends = _pair(name, limits, "two limits, of which one may be None")
    low, high = (None if end is None else validation.real(name, end) for end in ends)
    if low is not None and low == high:
        raise InputError(f"{name} must be two different limits, but both are {low:g}")
    return low, high


def _pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {meaning}, not {reprlib.repr(value)}") from None
    return first, second
