"""A user's own formula for the powers or the rates, as numbers on one link."""

import contextlib
import math
import reprlib
from typing import Any

import numpy as np
import sympy as sp

from .._declaration.declaration import Declaration
from .._errors import InputError
from .._link.parts import parts_of
from .._theory.formula import Formula
from .._validation import Floats


def values_of(name: str, formula: Any, declaration: Declaration) -> Floats:
    """Each stream's `name`, "power" or "rate". Negative values and NaN are passed on, to be reported."""
    link, quantity = declaration.link, getattr(declaration, name)
    if quantity.is_constant():
        if formula is not None:
            raise InputError(f"{name} is fixed by this problem, so it takes no formula")
        return np.asarray(quantity.value, float)
    if formula is None:
        raise InputError(f"{name} is free in this problem, so it needs a formula too")
    if isinstance(formula, Formula | sp.Expr):
        values = _from_sympy(name, formula.expr if isinstance(formula, Formula) else formula, declaration)
        units = parts_of(link).units
        return values / units.nats_per_rate if name == "rate" else values * units.power_per_alpha
    result = formula(link) if callable(formula) else formula
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf" or values.shape not in ((), (link.tx,)):
        raise InputError(
            f"{name} must be a SymPy expression, or one number or {link.tx}, or a function of the link that returns "
            f"those; found {reprlib.repr(result)}"
        )
    return values + np.zeros(link.tx)


def _from_sympy(name: str, expression: sp.Expr, declaration: Declaration) -> Floats:
    known = _paper_symbols(declaration)
    if unknown := sorted({str(symbol) for symbol in expression.free_symbols} - known.keys()):
        raise InputError(
            f"{name} uses the symbol {unknown[0]!r}, which has no value in this problem. Use only "
            f"{', '.join(known)}, and put numbers in place of the rest with subs"
        )
    values = []
    for stream in range(declaration.link.tx):
        point = {symbol: known[str(symbol)][stream] for symbol in expression.free_symbols}
        value = expression.subs(point).doit().evalf()
        values.append(float(value) if value.is_real else math.nan)
    return np.array(values)


def _paper_symbols(declaration: Declaration) -> dict[str, list[Any]]:
    """Each symbol's value for each stream. Floats have 30 digits, so that a formula may cancel some."""
    link, recipe, parts = declaration.link, declaration.recipe, parts_of(declaration.link)
    known: dict[str, list[Any]] = {"m": [link.tx] * link.tx, "n": [link.rx] * link.tx, "i": [*range(1, link.tx + 1)]}
    log_snrs = parts.log_snr - parts.log_gap
    with contextlib.suppress(InputError):  # overloaded and wideband links have no stage gains
        known["k"] = [int(order) if order.is_integer() else sp.Float(order, 30) for order in link.shapes]
        log_snrs = parts.log_stage_snr
    known["gamma_0"] = [sp.exp(sp.Float(float(log_snr), 30)) for log_snr in log_snrs]
    if declaration.power.is_constant():
        known["alpha"] = [sp.Float(power / parts.units.power_per_alpha, 30) for power in declaration.power.value]
    rates = None
    if declaration.rate.is_constant():
        rates = declaration.rate.value
    elif recipe is not None and recipe.total_rate is not None:
        rates = np.full(link.tx, np.ravel(getattr(recipe.total_rate, "value", recipe.total_rate))[0] / link.tx)
    if rates is not None:
        known["R"] = [sp.Float(rate * parts.units.nats_per_rate, 30) for rate in rates]
    return known
