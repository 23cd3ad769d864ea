"""Argument checks whose errors name the argument and the rule."""

import difflib
import functools
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number in [low, high]."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {reprlib.repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}")
    if number < low:
        rule = "must not be negative" if low == 0 else f"must be at least {low:g}"
        raise InputError(f"{name} {rule}, but is {number:g}")
    if number > high:
        raise InputError(f"{name} must be at most {high:g}, but is {number:g}")
    return number


def whole(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> int:
    """A whole number in [low, high]. A float such as 1e6 counts."""
    number = real(name, value, low, high)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:g}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def probability(name: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must be a probability strictly between 0 and 1, but is {number:g}")
    return number


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {reprlib.repr(value)}")
    return bool(value)


def per_stream(name: str, value: Any, streams: int, low: float = 0.0, high: float = math.inf) -> Floats:
    """One finite number for each stream, from a single number or a sequence."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or {streams} numbers, not {reprlib.repr(value)}")
    if array.ndim == 0:
        return np.full(streams, real(name, array, low, high))
    if array.shape != (streams,):
        found = f"length {len(array)}" if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(f"{name} must be one number, or one for each of the {streams} streams, but has {found}")
    for index in np.flatnonzero(~(np.isfinite(array) & (array >= low) & (array <= high))):
        real(f"{name}[{index}]", array[index], low, high)
    return array.astype(float)


def one_of(name: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    listed = ", ".join(map(repr, options))
    raise InputError(f"{name} must be one of {listed}, not {reprlib.repr(value)}.{suggestion(value, options)}")


def known_keys(owner: str, keys: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first key that `owner` does not take."""
    for key in keys:
        if key not in known:
            hint = suggestion(key, known) or f" It takes: {', '.join(known)}."
            raise InputError(f"{owner} has no key {reprlib.repr(key)}.{hint}")


def checks_keywords(function: Function, options: Iterable[str] = ()) -> Function:
    """Make an unknown keyword an `InputError` that offers the nearest one. `options` are those that `**` takes."""
    own = [name for name, kind in inspect.signature(function).parameters.items() if kind.kind is not kind.VAR_KEYWORD]
    known = [name for name in dict.fromkeys([*own, *options]) if name not in ("self", "cls")]
    public = [name for name in known if not name.startswith("_")]
    owner = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        known_keys(owner, (key for key in keywords if key not in known), public)
        return function(*arguments, **keywords)

    return cast(Function, checked)


def suggestion(word: object, options: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the nearest option; empty if none is near."""
    if not isinstance(word, str):
        return ""
    typed, known = word[:100].lower(), list(options)
    jumbled = [option for option in known if sorted(option) == sorted(typed)]
    nearest = jumbled or difflib.get_close_matches(typed, known, 1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def read_only(values: Any, dtype: Any = float) -> NDArray[Any]:
    """A copy that cannot be written to."""
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array
