"""The allocations that an optimum is compared with, in plots and in the report: uniform, and the closed form."""

import math
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from .._declaration.declaration import Declaration
from .._errors import InputError, VBlastError
from .._problem.problem import problem_from
from .._results import channel_check
from .._results.own_units import allocated_variable
from .._results.result import Result
from .._results.summary import free_quantities
from .._validation import Floats
from .._warnings import held_warnings

if TYPE_CHECKING:
    from .._problem.closed_form import ClosedForm

SECONDS_EACH = 2.0
"""The time limit of each further solve."""


class Achieved(NamedTuple):
    """What an allocation achieves. NaN stands for what is not known."""

    log_outage: float = math.nan
    objective: float = math.nan
    total_rate: float = math.nan

    @classmethod
    def of(cls, answer: "Result | ClosedForm") -> Self:
        return cls(answer.log_outage, answer.objective, answer.rate.sum())

    def value(self, quantity: str) -> float:
        """The outage is given as its logarithm."""
        if quantity == "throughput":
            return -self.total_rate * math.expm1(min(self.log_outage, 0.0))
        return self.log_outage if quantity == "outage" else self.objective


def closed_form_of(declaration: Declaration) -> "ClosedForm | None":
    from .._problem.closed_form import quiet_closed_form  # SymPy is slow to load, and most plots need none

    try:
        return quiet_closed_form(declaration)
    except InputError:
        return None


def closed_form_performance(declaration: Declaration) -> Achieved | None:
    """None too where it breaks a constraint: it then answers another problem, and would seem to beat the optimum."""
    closed_form = closed_form_of(declaration)
    return Achieved.of(closed_form) if closed_form and not closed_form.broken else None


def uniform_performance(declaration: Declaration, power: Floats, rate: Floats) -> Achieved:
    """With the same power and the same rate on every stream, as far as the problem leaves them free.

    Where the outage is minimised, the totals of the given optimum are spread evenly, whatever the constraints say.
    Another objective, or a rate table, leaves the totals open, so the problem is solved again with equal streams.
    There is none where the user allocates a variable of their own, for which the powers only stand in.
    """
    if allocated_variable(declaration):
        return Achieved()
    free = free_quantities(declaration)
    if declaration.objective is declaration.outage and declaration.rate_table is None:
        power = np.full(len(power), power.mean()) if "power" in free else power
        rate = np.full(len(rate), rate.mean()) if "rate" in free else rate
        log_outage = declaration.outages(power, rate).log_system
        return Achieved(log_outage, math.exp(min(log_outage, 0.0)), rate.sum())
    problem = problem_from(declaration)
    try:
        if len(power) > 1:
            variables = {name: getattr(declaration, name) for name in free}
            problem.subject_to(**{f"uniform {name}": each[1:] == each[:-1] for name, each in variables.items()})
        with held_warnings(), channel_check.suspended():  # they would be about a problem that the user did not pose
            best = problem.solve(gap=None, time_limit=SECONDS_EACH)
    except VBlastError:
        return Achieved()
    return Achieved.of(best)
