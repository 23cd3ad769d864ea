"""The three routes to an outage, as the checks use them: closed form, solver and simulator."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .._declaration.declaration import declaration_of
from .._link.link import Link
from .._problem import standard
from .._problem.closed_form import ClosedForm, quiet_closed_form
from .._problem.problem import Solution
from .._simulation.result import Simulation
from .._theory import symbols
from .._theory.catalogue import FORMULAS
from .._theory.numeric import evaluate
from .simulate import simulate
from .strategies import DB_PER_NEPER

SIZES = ((2, 2), (3, 3), (4, 4), (2, 4), (3, 5))


class Case(NamedTuple):
    """An i.i.d. Rayleigh link and a total rate in nats."""

    tx: int
    rx: int
    snr_db: float
    total_rate: float

    @classmethod
    def at_gain(cls, tx: int, rx: int, snr_db: float, multiplexing_gain: float) -> "Case":
        return cls(tx, rx, snr_db, multiplexing_gain * math.log1p(10 ** (snr_db / 10)))

    @classmethod
    def all_on(cls, tx: int, rx: int, snr_db: float) -> "Case":
        """Each stream's rate is 2 nats below ln γ₀, so that all are on and every e^(−R) falls as 1/γ₀."""
        return cls(tx, rx, snr_db, tx * (snr_db / DB_PER_NEPER - 2))

    @property
    def link(self) -> Link:
        return Link(self.tx, self.rx, self.snr_db)

    @property
    def size(self) -> str:
        return f"{self.tx} × {self.rx}"

    def __str__(self) -> str:
        return f"{self.size}, {self.snr_db:g} dB, {self.total_rate:.3g} nats"

    def value(self, name: str, *, printed: bool = False, **more: Any) -> Any:
        """A formula here: for every stream if it has an i, and with all streams on unless m_A is given."""
        values = {
            symbols.m: self.tx,
            symbols.n: self.rx,
            symbols.i: np.arange(1.0, self.tx + 1),
            symbols.m_A: self.tx,
            symbols.R: self.total_rate / self.tx,
            symbols.r: self.total_rate / math.log1p(10 ** (self.snr_db / 10)),
            symbols.gamma_0: self.snr_db / DB_PER_NEPER,
            symbols.alpha: 1.0,
        }
        values |= {getattr(symbols, key): value for key, value in more.items()}
        formula = FORMULAS[name].printed if printed else FORMULAS[name]
        assert formula is not None
        return np.asarray(evaluate(formula.expr, values))[()]


def symbolic(name: str, **values: Any) -> sp.Expr:
    """A formula with some of its symbols replaced."""
    replacements = {getattr(symbols, key): value for key, value in values.items()}
    listed = FORMULAS[name].expr.xreplace({symbols.beta: replacements.pop(symbols.beta, symbols.beta)})
    return listed.subs(replacements, simultaneous=True).doit()


def partly_on(snr_db: float) -> Iterator[tuple[Case, int]]:
    """For each size and each number of active streams, a multiplexing gain in the middle of its range."""
    for tx, rx in SIZES:
        # At high SNR, stream k joins where the gain r reaches Σ (1 − k/j) over the better streams j.
        starts = [sum(1 - order / better for better in range(order, rx + 1)) for order in range(rx, rx - tx, -1)]
        for active, (low, high) in enumerate(zip(starts, [*starts[1:], tx], strict=True), 1):
            yield Case.at_gain(tx, rx, snr_db, (low + high) / 2), active


class Routes:
    """Solves and simulates each case once, for all the checks."""

    def __init__(self) -> None:
        self._solutions: dict[tuple, Solution] = {}
        self._simulations: dict[tuple, Simulation] = {}
        self.requests = 0

    @property
    def solved(self) -> int:
        return len(self._solutions)

    def solve(self, name: str, case: Case, model: str = "exact") -> Solution:
        return self.solve_on(name, case.link, total_rate=case.total_rate, model=model)

    def solve_on(self, name: str, link: Link, **arguments: Any) -> Solution:
        key = (name, link, *sorted(arguments.items()))
        self.requests += 1
        if key not in self._solutions:
            self._solutions[key] = getattr(standard, name)(link, **arguments).solve(time_limit=None)
        return self._solutions[key]

    def closed_form(self, name: str, case: Case, model: str = "exact", rule: int = 24) -> ClosedForm:
        return quiet_closed_form(declaration_of(getattr(standard, name)(case.link, case.total_rate, model)), rule)

    def closed_form_on(self, name: str, link: Link, **arguments: Any) -> ClosedForm:
        return quiet_closed_form(declaration_of(getattr(standard, name)(link, **arguments)))

    def simulate(self, link: Link, power: Any, rate: Any, trials: int = 100_000, **options: Any) -> Simulation:
        key = (link, tuple(np.atleast_1d(power)), tuple(np.atleast_1d(rate)), trials, *sorted(options.items()))
        if key not in self._simulations:
            self._simulations[key] = simulate(link, power, rate, trials, seed=1, n_jobs=1, progress=False, **options)
        return self._simulations[key]
