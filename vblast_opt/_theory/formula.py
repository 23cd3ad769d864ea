"""One result of the paper, from which its numbers and its LaTeX are derived."""

import math
import reprlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from .. import _validation as validation
from .._errors import InputError
from .._link.channels.channel import MAX_RX
from .._warnings import warn
from .numeric import Values, evaluate, one_list
from .symbols import MEANINGS, R, beta, gamma_0, i, m, m_A, n, r

_KEYWORDS = {symbol.name: symbol for symbol in MEANINGS} | {"snr_db": gamma_0}


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """A result as a symbolic object, from `formula`. Call it with its symbols as keywords, for numbers or arrays.

    The notation is the paper's:

    | Symbol | Meaning |
    |---|---|
    | `m`, `n`, `m_A` | The numbers of streams, receive antennas and active streams. |
    | `i` | The stream, counted from 1. |
    | `R`, `r` | The rate per stream in nat/s/Hz, and the multiplexing gain. |
    | `snr_db` or `gamma_0` | The SNR, in dB or as a ratio. |
    | `alpha`, `beta` | The stream's power, where 1 is nominal, and one list of its interferers' powers. |
    | `N` | The channel uses in a codeword. |

    Examples:
        >>> from vblast_opt import formula
        >>> formula("apa_gain_limit").latex
        'G = m'
    """

    name: str
    """The key under which `formula` finds it."""
    equation: str
    """The equation's number in the paper, or the statement that it comes from."""
    title: str
    """What it gives, in a few words."""
    _symbol: sp.Symbol
    _body: sp.Expr
    """The right-hand side, in terms of the symbols of `_where`."""
    _conditions: tuple[sp.Basic, ...] = ()
    _where: tuple["Formula", ...] = ()
    _printed_body: sp.Expr | None = None

    @cached_property
    def expr(self) -> sp.Expr:
        """The SymPy expression, with every abbreviation written out."""
        return self._written_out(self._body)

    @property
    def regime(self) -> sp.Basic:
        """Where the result holds, as a SymPy condition."""
        return sp.And(*self._full_conditions)

    @cached_property
    def printed(self) -> "Formula | None":
        """The form in the printed paper, where that is wrong."""
        if self._printed_body is None:
            return None
        name, title = f"{self.name}.printed", f"{self.title}, as misprinted"
        return replace(self, name=name, title=title, _body=self._printed_body, _printed_body=None)

    @property
    def latex(self) -> str:
        """The equation, followed by the abbreviations that it uses."""
        parts = (self, *self._abbreviations())
        return r",\quad ".join(f"{_latex(part._symbol)} = {_latex(part._body)}" for part in parts)

    def __call__(self, **values: Any) -> Any:
        """Its value. A call outside the regime warns.

        Args:
            **values: A number or an array for each symbol of `expr`, named as in the table above.

        Returns:
            A number, or an array of the shape to which the values broadcast.

        Raises:
            InputError: If a symbol is missing, unknown or out of its range.

        Examples:
            >>> from vblast_opt import formula
            >>> formula("throughput_rate")(snr_db=[10, 20]).round(3)
            array([1.746, 3.386])
        """
        return self._for_user(values, log=False)

    def log(self, **values: Any) -> Any:
        """The natural logarithm of the value, right even where that underflows.

        Args:
            **values: As for a call.

        Returns:
            A number or an array.

        Raises:
            InputError: If a symbol is missing, unknown or out of its range.

        Examples:
            >>> from vblast_opt import formula
            >>> round(formula("stream_outage").log(m=1, n=256, i=1, R=1, alpha=1, snr_db=30), 3)
            -2797.065
        """
        return self._for_user(values, log=True)

    def holds(self, **values: Any) -> Any:
        """Whether these values lie in the regime. A condition on a symbol that is not given is passed over.

        Args:
            **values: As for a call, but any may be left out.

        Returns:
            True or False, or an array of them.

        Raises:
            InputError: If a symbol is unknown or out of its range.

        Examples:
            >>> from vblast_opt import formula
            >>> formula("apa_outage").holds(R=[1, 5], snr_db=20).tolist()
            [True, False]
        """
        return _plain(in_regime(self, _checked(self.name, values)))

    def __repr__(self) -> str:
        return f"<Formula {self.name}, {source_of(self)}: {self.title}>"

    def __str__(self) -> str:
        lines = [f"{self.title[0].upper()}{self.title[1:]}, {source_of(self)}", f"  {self._symbol} = {self._body}"]
        lines += [f"  where {part._symbol} = {part._body}" for part in self._abbreviations()]
        return "\n".join(lines + [f"  for {self._regime_text}"] * bool(self._conditions))

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.latex}$"

    def _for_user(self, keywords: dict[str, Any], log: bool) -> Any:
        values = _checked(self.name, keywords)
        if missing := sorted(self.expr.free_symbols - values.keys(), key=str):
            wanted = (f"{'snr_db' if symbol == gamma_0 else symbol} ({MEANINGS[symbol]})" for symbol in missing)
            raise InputError(f"{self.name} needs {', '.join(wanted)}")
        inside = in_regime(self, values)
        if not inside.all():
            warn(f"{self.name} is used outside its regime, {self._regime_text}")
        return _plain(evaluate(self.expr, values, log=log) + np.zeros(inside.shape))

    @cached_property
    def _full_conditions(self) -> tuple[sp.Basic, ...]:
        own = {self._symbol: self.expr}
        return tuple(self._written_out(condition).xreplace(own) for condition in self._conditions)

    @property
    def _regime_text(self) -> str:
        return " and ".join(f"{c.lhs} {c.rel_op.replace('==', '=')} {c.rhs}" for c in self._conditions)

    def _written_out(self, expression: sp.Basic) -> sp.Basic:
        # xreplace, unlike subs, lets a sum capture the index inside an abbreviation.
        return expression.xreplace({part._symbol: part.expr for part in self._where})

    def _abbreviations(self) -> list["Formula"]:
        used = [part for part in self._where if self._body.has(part._symbol)]
        return list(dict.fromkeys(used + [deeper for part in used for deeper in part._abbreviations()]))


FORMULAS: dict[str, Formula] = {}


def define(
    name: str, equation: int | str, title: str, symbol: str, body: Any, *conditions: Any, printed: Any = None
) -> sp.Symbol:
    """Enter a result in the catalogue. Returns its symbol, for use as an abbreviation in later ones."""
    body = sp.sympify(body)
    used = sp.Tuple(body, printed or 0, *conditions).atoms(sp.Symbol)
    where = tuple(earlier for earlier in FORMULAS.values() if earlier._symbol in used)
    FORMULAS[name] = Formula(name, str(equation), title, sp.Symbol(symbol), body, conditions, where, printed)
    return FORMULAS[name]._symbol


def in_regime(formula: Formula, values: Values) -> Any:
    inside = np.ones(np.broadcast_shapes(*map(np.shape, values.values())), bool)
    for condition in formula._full_conditions:
        if condition.free_symbols <= values.keys():
            inside = inside & evaluate(condition, values)
    return inside


def source_of(formula: Formula) -> str:
    return f"equation {formula.equation}" if formula.equation.isdigit() else formula.equation


def _latex(expression: sp.Basic) -> str:
    return sp.latex(expression, ln_notation=True)


def _plain(array: Any) -> Any:
    return array if np.ndim(array) else array.item()


def _checked(owner: str, keywords: dict[str, Any]) -> Values:
    validation.known_keys(owner, keywords, _KEYWORDS)
    if "snr_db" in keywords and "gamma_0" in keywords:
        raise InputError("give snr_db or gamma_0, not both")
    values = {_KEYWORDS[name]: _checked_array(name, value) for name, value in keywords.items()}
    try:
        np.broadcast_shapes(*map(np.shape, values.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in keywords.items())
        raise InputError(f"the arrays do not broadcast together: {shapes}") from None
    for small, large in ((m, n), (i, m), (m_A, m), (m_A, n), (r, m)):
        if small in values and large in values and np.any(values[small] > values[large]):
            raise InputError(f"{small} ({MEANINGS[small]}) must be at most {large} ({MEANINGS[large]})")
    return values


def _checked_array(name: str, value: Any) -> Any:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be a finite number or an array of them, not {reprlib.repr(value)}")
    array, symbol = array.astype(float), _KEYWORDS[name]
    if symbol == beta:
        if array.ndim > 1 or (array < 0).any():
            raise InputError(f"beta ({MEANINGS[beta]}) must be one list with no negative entry")
        return one_list(array)
    if name == "snr_db":
        return array * math.log(10) / 10
    if symbol.is_integer:
        rule, met = f"a whole number from 1 to {MAX_RX}", (array % 1 == 0) & (array >= 1) & (array <= MAX_RX)
    else:
        rule, met = ("at least 0", array >= 0) if symbol in (R, r) else ("positive", array > 0)
    if not met.all():
        raise InputError(f"{name} ({MEANINGS[symbol]}) must be {rule}, not {array[~met].flat[0]:g}")
    return np.log(array) if symbol == gamma_0 else array
