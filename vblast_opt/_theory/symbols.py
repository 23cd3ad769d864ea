"""The paper's notation. Streams count from 1 and rates are in nats, as there."""

import itertools
from typing import Any

import sympy as sp
from sympy.concrete.expr_with_limits import ExprWithLimits

m, n, i, j, m_A = sp.symbols("m n i j m_A", positive=True, integer=True)
R, r, gamma_0, alpha = sp.symbols("R r gamma_0 alpha", positive=True)
N = sp.Symbol("N", positive=True)
beta = sp.Symbol("beta")
"""Stands for a whole list. Put a `sympy.Tuple` in its place."""

MEANINGS = {
    m: "the number of streams",
    n: "the number of receive antennas",
    i: "the stream, counted from 1",
    m_A: "the number of active streams",
    R: "the rate per stream in nats",
    r: "the multiplexing gain",
    gamma_0: "the SNR",
    alpha: "the stream's power",
    beta: "the list of the interferers' powers",
    N: "the codeword length",
}

LOW_OUTAGE = sp.Lt(R, sp.log(1 + gamma_0))
MODERATE_RATE = sp.Gt(R, 1)
TWO_BY_TWO = (sp.Eq(m, 2), sp.Eq(n, 2))


class Length(sp.Function):
    """The number of entries in a list."""

    is_integer = True

    @classmethod
    def eval(cls, entries: Any) -> Any:
        return sp.Integer(len(entries)) if isinstance(entries, sp.Tuple) else None

    def _latex(self, printer: Any) -> str:
        return rf"\left|{printer._print(self.args[0])}\right|"


class Elementary(sp.Function):
    """`Elementary(j, list)` is the elementary symmetric polynomial: the sum of all products of j entries."""

    @classmethod
    def eval(cls, degree: Any, entries: Any) -> Any:
        if not (degree.is_Integer and isinstance(entries, sp.Tuple)):
            return None
        return sp.Add(*(sp.Mul(*chosen) for chosen in itertools.combinations(entries, int(degree))))

    def _latex(self, printer: Any) -> str:
        return r"\sigma_{{{}}}({})".format(*map(printer._print, self.args))


class ArgMin(ExprWithLimits):
    """`ArgMin(f, (k, low, high))` is the first whole k in the range at which f is least."""

    def __new__(cls, function: Any, limits: Any) -> "ArgMin":
        return sp.Expr.__new__(cls, function, sp.Tuple(*limits))

    @property
    def is_commutative(self) -> bool:
        return True

    def doit(self, **hints: Any) -> sp.Expr:
        index, low, high = self.limits[0]
        if self.free_symbols:
            return self
        return sp.Integer(min(range(low, high + 1), key=lambda value: self.function.subs(index, value).doit().evalf()))

    def _latex(self, printer: Any) -> str:
        index, low, high = map(printer._print, self.limits[0])
        return rf"\arg\min_{{{low} \leq {index} \leq {high}}} {printer._print(self.function)}"
