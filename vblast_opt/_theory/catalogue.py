"""Finding a result by its name or its equation number."""

import reprlib
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, overload

from .. import _validation as validation
from .._errors import InputError
from . import power_results, rate_results, receiver_results  # noqa: F401 (importing them fills FORMULAS)
from .formula import FORMULAS, Formula, source_of
from .numeric import Values, evaluate

__all__ = ["FORMULAS", "formula", "value_of"]


def value_of(name: str, values: Values, *, log: bool = False) -> Any:
    """A formula on values that are already checked, whatever its regime."""
    return evaluate(FORMULAS[name].expr, values, log=log)


@overload
def formula() -> Mapping[str, Formula]: ...
@overload
def formula(key: str | int) -> Formula: ...
def formula(key: str | int | None = None) -> Formula | Mapping[str, Formula]:
    """A result in SymPy: one of Kostina and Loyka's paper, or the outage of MMSE, throughput or short codewords.

    Where the printed paper is wrong, this is the right form, and its `printed` is the wrong one.

    Args:
        key: A formula's name, or its equation number in the paper.

    Returns:
        The `Formula`; with no key, all of them by name.

    Raises:
        InputError: If no formula has that key, or several share that equation number.

    Examples:
        >>> formula(13).expr
        (i - m + n)*(-m + n + 2)/(i - m + n + 1)
        >>> formula("apa_power")(m=2, n=2, i=[1, 2], R=1, snr_db=30).round(4)
        array([1.8099, 0.1901])
        >>> round(formula("mmse_stream_outage")(n=2, R=1, snr_db=20, alpha=1, beta=[0.5]), 6)
        0.007951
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
        raise InputError(f"{source_of(found[0])} holds several formulas; ask for one of {names}")
    hint = validation.suggestion(text, FORMULAS) or " formula() lists them all."
    raise InputError(f"key {reprlib.repr(key)} is neither a formula's name nor its equation number.{hint}")
