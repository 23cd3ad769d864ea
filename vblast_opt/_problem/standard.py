"""The paper's five problems, each declared on `Problem` as a user would."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from .. import _validation as validation
from .._declaration.declaration import Recipe
from .._errors import InputError
from .._link.link import NATS_PER_UNIT, Link, checked_link
from .._solvers.task import MAX_NATS
from .problem import Problem


class StandardProblem(Problem):
    """A problem that remembers the call that made it, so that its closed form and its fast sweep can be found."""

    def __init__(self, link: Link, recipe: Recipe, **options: Any) -> None:
        super().__init__(link, **options)
        self._recipe = recipe


@validation.checks_keywords
def apa(link: Link, total_rate: Any = None, model: str = "exact", *, multiplexing_gain: Any = None) -> Problem:
    """Average power allocation: the least outage, with the total rate split evenly (problem 8).

    >>> round(apa(Link(tx=2, rx=2, snr_db=20), total_rate=2).solve().outage, 5)
    0.01151
    """
    total_rate = _total_rate(link, total_rate, multiplexing_gain)
    recipe = Recipe("apa", total_rate, multiplexing_gain=multiplexing_gain)
    problem = StandardProblem(link, recipe, rate=total_rate / link.tx, model=model)
    return problem.minimize(problem.outage).subject_to(total_power=cp.sum(problem.power) <= link.tx)


@validation.checks_keywords
def ara(link: Link, total_rate: Any = None, model: str = "exact", *, multiplexing_gain: Any = None) -> Problem:
    """Average rate allocation: the least outage, with unit power on every stream (problem 21)."""
    total_rate = _total_rate(link, total_rate, multiplexing_gain)
    problem = StandardProblem(
        link, Recipe("ara", total_rate, multiplexing_gain=multiplexing_gain), power=1, model=model
    )
    return problem.minimize(problem.outage).subject_to(total_rate=cp.sum(problem.rate) >= total_rate)


@validation.checks_keywords
def apra(link: Link, total_rate: Any = None, model: str = "exact", *, multiplexing_gain: Any = None) -> Problem:
    """Average power and rate allocation: the least outage over both (problem 33)."""
    total_rate = _total_rate(link, total_rate, multiplexing_gain)
    problem = StandardProblem(link, Recipe("apra", total_rate, None, True, multiplexing_gain), model=model)
    return problem.minimize(problem.outage).subject_to(
        total_power=cp.sum(problem.power) <= link.tx,
        total_rate=cp.sum(problem.rate) >= total_rate,
    )


@validation.checks_keywords
def min_power(
    link: Link,
    total_rate: Any = None,
    max_outage: Any = None,
    joint: bool = False,
    model: str = "exact",
    *,
    multiplexing_gain: Any = None,
) -> Problem:
    """The least total power that meets an outage bound: the dual of `apa` (45), or of `apra` if `joint`."""
    total_rate = _total_rate(link, total_rate, multiplexing_gain)
    recipe = Recipe("min_power", total_rate, _bound(max_outage), validation.flag("joint", joint), multiplexing_gain)
    problem = StandardProblem(link, recipe, rate=None if joint else total_rate / link.tx, model=model)
    problem.minimize(cp.sum(problem.power)).subject_to(max_outage=problem.outage <= recipe.max_outage)
    return problem.subject_to(total_rate=cp.sum(problem.rate) >= total_rate) if joint else problem


@validation.checks_keywords
def max_rate(link: Link, max_outage: Any = None, joint: bool = False, model: str = "exact") -> Problem:
    """The greatest total rate that meets an outage bound: the dual of `ara` (46), or of `apra` if `joint`."""
    recipe = Recipe("max_rate", None, _bound(max_outage), validation.flag("joint", joint))
    problem = StandardProblem(link, recipe, power=None if joint else 1, model=model)
    problem.maximize(cp.sum(problem.rate)).subject_to(max_outage=problem.outage <= recipe.max_outage)
    return problem.subject_to(total_power=cp.sum(problem.power) <= link.tx) if joint else problem


def _total_rate(link: Link, total_rate: Any, multiplexing_gain: Any) -> Any:
    checked_link(link)
    if (total_rate is None) == (multiplexing_gain is None):
        raise InputError(f"give total_rate or multiplexing_gain{'' if total_rate is None else ', not both'}")
    if total_rate is None:
        capacity = float(np.logaddexp(0, link.snr_db * math.log(10) / 10)) / NATS_PER_UNIT[link.unit]
        return validation.real("multiplexing_gain", multiplexing_gain, 0) * capacity
    return (
        total_rate
        if _is_parameter("total_rate", total_rate)
        else validation.real("total_rate", total_rate, 0, MAX_NATS)
    )


def _bound(max_outage: Any) -> Any:
    if max_outage is None:
        raise InputError("give max_outage, a probability such as 1e-6")
    return max_outage if _is_parameter("max_outage", max_outage) else validation.probability("max_outage", max_outage)


def _is_parameter(name: str, value: Any) -> bool:
    if isinstance(value, cp.Expression) and not (value.is_scalar() and value.is_constant()):
        raise InputError(f"{name} must be a number or a scalar cvxpy Parameter, not {value}")
    return isinstance(value, cp.Expression)
