"""How another allocation compares with a solution, in words."""

import math

from .._declaration.declaration import declaration_of
from .._link.units import NEPERS_PER_DB
from .._notes import Status
from .loosening import NO_CHANGE, Loosening
from .quantities import RELATIVE, objective_quantity
from .result import Result

_MOST_NAMED = 8
_LOG_TWOFOLD, _LOG_MILLION = math.log(2), math.log(1e6)


def _log_ratio(solution: Result, objective: float, log_outage: float) -> float:
    """ln of the other objective over the solution's; NaN unless both are positive."""
    declaration = declaration_of(solution)
    if declaration.objective is declaration.outage:
        return 0.0 if log_outage == solution.log_outage else log_outage - solution.log_outage
    return math.log(objective) - math.log(solution.objective) if min(objective, solution.objective) > 0 else math.nan


def loosening_in_words(solution: Result, loosening: Loosening) -> str:
    looser = loosening.result
    change = change_in_words(solution, looser.objective, looser.log_outage)
    doubt = "" if looser.status == Status.OPTIMAL else ", in the best allocation that was found"
    choice = ""
    if looser.mcs is not None and looser.mcs != solution.mcs and len(looser.mcs) <= _MOST_NAMED:
        choice = f", using MCS {', '.join('off' if index is None else str(index) for index in looser.mcs)}"
    return f"{loosening.step} {change}{choice}{doubt}."


def change_in_words(solution: Result, objective: float, log_outage: float) -> str:
    """As in "lowers the outage by 25 %". The arguments are the other allocation's."""
    declaration = declaration_of(solution)
    quantity, ratio = objective_quantity(declaration), _log_ratio(solution, objective, log_outage)
    name = "objective" if quantity.is_users else quantity.name.removesuffix(" probability")
    difference = objective - solution.objective
    if abs(ratio) <= NO_CHANGE or (math.isnan(ratio) and abs(difference) <= NO_CHANGE * abs(solution.objective)):
        return f"leaves the {name} as it is"
    rises = difference > 0 if math.isnan(ratio) else ratio > 0
    change, is_power = f"{'raises' if rises else 'lowers'} the {name}", quantity.unit in ("W", RELATIVE)
    if not math.isfinite(ratio) and (declaration.minimizes_outage or is_power):
        return f"{change} to {quantity.text(objective, 3)}"
    if declaration.minimizes_outage:
        if abs(ratio) >= _LOG_MILLION:
            return f"{change} by {abs(ratio) / math.log(10):,.0f} orders of magnitude"
        if abs(ratio) >= _LOG_TWOFOLD:
            return f"{change} by a factor of {_two_digits(math.exp(abs(ratio)))}"
        return f"{change} by {_two_digits(100 * abs(math.expm1(ratio)))} %"
    if is_power:
        return f"{change} by {_two_digits(abs(ratio) / NEPERS_PER_DB)} dB"
    amount = f"{change} by {_two_digits(abs(difference))}"
    return f"{amount} {quantity.unit}" if quantity.unit else f"{amount}, to {objective:.5g}"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
