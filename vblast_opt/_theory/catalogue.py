"""Finding a result of the paper by its name or its equation number."""

import reprlib
from collections.abc import Mapping
from types import MappingProxyType
from typing import overload

from .. import _validation as validation
from .._errors import InputError
from .formula import FORMULAS, Formula

__all__ = ["FORMULAS", "formula"]


@overload
def formula() -> Mapping[str, Formula]: ...
@overload
def formula(key: str | int) -> Formula: ...
def formula(key: str | int | None = None) -> Formula | Mapping[str, Formula]:
    """A result of Kostina and Loyka's paper, by name or equation number; with no argument, all of them by name.

    Each has `expr` (SymPy), `latex`, `equation` and `regime`, and can be called for numbers. Where the printed
    paper is wrong, this is the right form, and its `printed` is the wrong one.

    >>> formula(13).expr
    (i - m + n)*(-m + n + 2)/(i - m + n + 1)
    >>> formula("apa_power")(m=2, n=2, i=[1, 2], R=1, snr_db=30).round(4)
    array([1.8099, 0.1901])
    """
    if key is None:
        return MappingProxyType(FORMULAS)
    text = str(key).strip("() ")
    if text in FORMULAS:
        return FORMULAS[text]
    found = [entry for entry in FORMULAS.values() if entry.equation.lower() == text.lower()]
    if len(found) == 1:
        return found[0]
    if found:
        names = ", ".join(repr(entry.name) for entry in found)
        raise InputError(f"{found[0]._source} holds several formulas; ask for one of {names}")
    hint = validation.suggestion(text, FORMULAS) or " formula() lists them all."
    raise InputError(f"key {reprlib.repr(key)} is neither a formula's name nor its equation number.{hint}")
