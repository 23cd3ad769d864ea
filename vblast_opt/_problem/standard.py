"""The standard problems: the paper's five, the uniform baseline, and the greatest throughput."""

from typing import TypeAlias

import cvxpy as cp

from .. import _validation as validation
from .._declaration.declaration import Recipe
from .._declaration.recipes import checked_recipe, standard_declaration
from .._link.link import Link, checked_link
from .._outage.choice import MODELS
from .problem import Problem, problem_from

Value: TypeAlias = float | cp.Expression | None


@validation.checks_keywords
def uniform(
    link: Link,
    total_rate: Value = None,
    model: str = "exact",
    *,
    multiplexing_gain: Value = None,
    total_power: Value = None,
) -> Problem:
    r"""The baseline: the same power and the same rate on every stream.

    With `restrict_rates` it is one MCS on all streams: the one of least outage that gives the total rate.

    Args:
        link: The link to allocate on.
        total_rate: The sum of the streams' rates, in the link's unit. It may be a cvxpy Parameter.
        model: "exact", or "approx" for the leading term of each stream's outage at high SNR.
        multiplexing_gain: In place of `total_rate`: that many times $\ln(1 + \gamma_0)$ nat/s/Hz, with $\gamma_0$ the
            link's SNR.
        total_power: The power budget: in watts on a budget link, and otherwise in units of one stream's nominal
            power. The default is the link's own budget, or `tx`. It may be a cvxpy Parameter.

    Returns:
        A problem that minimises the outage, with the constraints `total_rate` and `equal_rates`.

    Raises:
        InputError: If an argument is missing or out of range.

    Examples:
        >>> round(uniform(Link(tx=2, rx=2, snr_db=20), total_rate=2).solve().outage, 5)
        0.01718
    """
    return _declared(link, model, Recipe("uniform", total_rate, None, False, multiplexing_gain, total_power))


@validation.checks_keywords
def apa(
    link: Link,
    total_rate: Value = None,
    model: str = "exact",
    *,
    multiplexing_gain: Value = None,
    total_power: Value = None,
) -> Problem:
    r"""Average power allocation (APA): the powers of least outage, with the total rate split evenly.

    It minimises $P_\text{out}$ subject to $\sum_i \alpha_i \le$ `total_power`: problem 8 of the paper.

    Args:
        link: The link to allocate on.
        total_rate: The sum of the streams' rates, in the link's unit. It may be a cvxpy Parameter.
        model: "exact", or "approx" for the leading term of each stream's outage at high SNR.
        multiplexing_gain: In place of `total_rate`: that many times $\ln(1 + \gamma_0)$ nat/s/Hz, with $\gamma_0$ the
            link's SNR.
        total_power: The power budget: in watts on a budget link, and otherwise in units of one stream's nominal
            power. The default is the link's own budget, or `tx`. It may be a cvxpy Parameter.

    Returns:
        A problem with the constraint `total_power`.

    Raises:
        InputError: If an argument is missing or out of range.

    Examples:
        >>> round(apa(Link(tx=2, rx=2, snr_db=20), total_rate=2).solve().outage, 5)
        0.01151
    """
    return _declared(link, model, Recipe("apa", total_rate, None, False, multiplexing_gain, total_power))


@validation.checks_keywords
def ara(
    link: Link,
    total_rate: Value = None,
    model: str = "exact",
    *,
    multiplexing_gain: Value = None,
    total_power: Value = None,
) -> Problem:
    r"""Average rate allocation (ARA): the rates of least outage, with the power split evenly.

    It minimises $P_\text{out}$ subject to $\sum_i R_i \ge$ `total_rate`: problem 21 of the paper.

    Args:
        link: The link to allocate on.
        total_rate: The sum of the streams' rates, in the link's unit. It may be a cvxpy Parameter.
        model: "exact", or "approx" for the leading term of each stream's outage at high SNR.
        multiplexing_gain: In place of `total_rate`: that many times $\ln(1 + \gamma_0)$ nat/s/Hz, with $\gamma_0$ the
            link's SNR.
        total_power: The power budget: in watts on a budget link, and otherwise in units of one stream's nominal
            power. The default is the link's own budget, or `tx`. It may be a cvxpy Parameter.

    Returns:
        A problem with the constraint `total_rate`.

    Raises:
        InputError: If an argument is missing or out of range.

    Examples:
        >>> ara(Link(tx=2, rx=2, snr_db=20), total_rate=4).solve().rate.round(2)
        array([1.06, 2.94])
    """
    return _declared(link, model, Recipe("ara", total_rate, None, False, multiplexing_gain, total_power))


@validation.checks_keywords
def apra(
    link: Link,
    total_rate: Value = None,
    model: str = "exact",
    *,
    multiplexing_gain: Value = None,
    total_power: Value = None,
) -> Problem:
    r"""Average power and rate allocation (APRA): the least outage over both.

    It minimises $P_\text{out}$ subject to $\sum_i \alpha_i \le$ `total_power` and $\sum_i R_i \ge$ `total_rate`:
    problem 33 of the paper.

    Args:
        link: The link to allocate on.
        total_rate: The sum of the streams' rates, in the link's unit. It may be a cvxpy Parameter.
        model: "exact", or "approx" for the leading term of each stream's outage at high SNR.
        multiplexing_gain: In place of `total_rate`: that many times $\ln(1 + \gamma_0)$ nat/s/Hz, with $\gamma_0$ the
            link's SNR.
        total_power: The power budget: in watts on a budget link, and otherwise in units of one stream's nominal
            power. The default is the link's own budget, or `tx`. It may be a cvxpy Parameter.

    Returns:
        A problem with the constraints `total_power` and `total_rate`.

    Raises:
        InputError: If an argument is missing or out of range.

    Examples:
        >>> round(apra(Link(tx=2, rx=2, snr_db=20), total_rate=4).solve().outage, 4)
        0.0301
    """
    return _declared(link, model, Recipe("apra", total_rate, None, True, multiplexing_gain, total_power))


@validation.checks_keywords
def min_power(
    link: Link,
    total_rate: Value = None,
    max_outage: Value = None,
    joint: bool = False,
    model: str = "exact",
    *,
    multiplexing_gain: Value = None,
) -> Problem:
    r"""The least total power that carries a total rate within an outage bound.

    It minimises $\sum_i \alpha_i$ subject to $P_\text{out} \le$ `max_outage`: problem 45 of the paper.

    Args:
        link: The link to allocate on.
        total_rate: The sum of the streams' rates, in the link's unit. It may be a cvxpy Parameter.
        max_outage: The greatest outage probability allowed. It may be a cvxpy Parameter.
        joint: Whether the rates are chosen too. Otherwise the total rate is split evenly.
        model: "exact", or "approx" for the leading term of each stream's outage at high SNR.
        multiplexing_gain: In place of `total_rate`: that many times $\ln(1 + \gamma_0)$ nat/s/Hz, with $\gamma_0$ the
            link's SNR.

    Returns:
        A problem with the constraint `max_outage`, and `total_rate` if `joint`.

    Raises:
        InputError: If an argument is missing or out of range.

    Examples:
        >>> round(min_power(Link(tx=2, rx=2, snr_db=20), total_rate=2, max_outage=1e-3).solve().objective, 2)
        19.79
    """
    return _declared(link, model, Recipe("min_power", total_rate, max_outage, joint, multiplexing_gain))


@validation.checks_keywords
def max_rate(
    link: Link, max_outage: Value = None, joint: bool = False, model: str = "exact", *, total_power: Value = None
) -> Problem:
    r"""The greatest total rate within an outage bound.

    It maximises $\sum_i R_i$ subject to $P_\text{out} \le$ `max_outage`: problem 46 of the paper.

    Args:
        link: The link to allocate on.
        max_outage: The greatest outage probability allowed. It may be a cvxpy Parameter.
        joint: Whether the powers are chosen too. Otherwise the budget is split evenly.
        model: "exact", or "approx" for the leading term of each stream's outage at high SNR.
        total_power: The power budget: in watts on a budget link, and otherwise in units of one stream's nominal
            power. The default is the link's own budget, or `tx`. It may be a cvxpy Parameter.

    Returns:
        A problem with the constraint `max_outage`, and `total_power` if `joint`.

    Raises:
        InputError: If an argument is missing or out of range.

    Examples:
        >>> round(max_rate(Link(tx=2, rx=2, snr_db=20), max_outage=0.01).solve().objective, 2)
        2.86
    """
    return _declared(link, model, Recipe("max_rate", None, max_outage, joint, None, total_power))


@validation.checks_keywords
def max_throughput(
    link: Link, joint: bool = False, max_outage: Value = None, model: str = "exact", *, total_power: Value = None
) -> Problem:
    r"""The greatest throughput, $(1 - P_\text{out}) \sum_i R_i$: the usual aim of link adaptation.

    The solution's `objective` is the throughput in the link's unit of rate, and its multipliers are in that unit too.

    Args:
        link: The link to allocate on.
        joint: Whether the powers are chosen too. Otherwise the budget is split evenly.
        max_outage: The greatest outage probability allowed, if there is one. It may be a cvxpy Parameter.
        model: "exact", or "approx" for the leading term of each stream's outage at high SNR.
        total_power: The power budget: in watts on a budget link, and otherwise in units of one stream's nominal
            power. The default is the link's own budget, or `tx`. It may be a cvxpy Parameter.

    Returns:
        A problem with the constraint `total_power` if `joint`, and `max_outage` if that is given.

    Raises:
        InputError: If an argument is missing or out of range.

    Examples:
        >>> max_throughput(Link(tx=1, rx=1, snr_db=20)).solve().rate.round(4)  # Lambert's W(100)
        array([3.3856])
    """
    return _declared(link, model, Recipe("max_throughput", None, max_outage, joint, None, total_power))


def _declared(link: Link, model: str, given: Recipe) -> Problem:
    link, model = checked_link(link), validation.one_of("model", model, MODELS)
    return problem_from(standard_declaration(link, model, checked_recipe(link, given)))
