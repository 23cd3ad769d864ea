"""Measures of any strategy: its SNR gain (equation 15), its diversity slope, and its loss against an optimum."""

import inspect
import math
import reprlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .. import _validation as validation
from .._errors import InputError
from .._link.link import Link, checked_link
from .._outage.choice import MODELS, outage_model
from .._outage.evaluation import evaluate
from .._validation import Floats

DB_PER_NEPER = 10 / math.log(10)
_FARTHEST = 640.0


class Outcome(NamedTuple):
    """What a strategy does on one link."""

    link: Link
    model: str
    power: Floats
    rate: Floats
    log_outage: float


def snr_gain(strategy: Any, link: Link | None = None, **arguments: Any) -> float:
    """The SNR gain G of equation 15, in dB: how much more power a uniform allocation needs for the same outage.

    The uniform allocation starts from the strategy's own total power and total rate. `strategy` is a `Solution`, a
    closed form, a `Simulation` or a `Problem`; or a function, such as `apa`, that makes one of those or a pair
    (power, rate) from `link` and `arguments`.

    >>> from vblast_opt import apa
    >>> round(snr_gain(apa, Link(tx=2, rx=2, snr_db=120), total_rate=2), 2)
    3.01
    """
    found = outcome_of(strategy, link, arguments)
    if found.log_outage == -math.inf or _is_certain(found, found.log_outage):
        raise InputError("strategy has no SNR gain: its outage is 0 or 1, or no outage was simulated")
    even = np.ones(found.link.tx)
    uniform = found._replace(power=even * found.power.mean(), rate=even * found.rate.mean())
    return _boost_db(uniform, found.log_outage)


def diversity_slope(strategy: Callable[..., Any], link: Link, *, step_db: float = 0.05, **arguments: Any) -> float:
    """The diversity gain at a finite SNR, −d ln P / d ln γ₀, with the strategy applied afresh at ± `step_db`.

    `strategy` is a function, as for `snr_gain`. With `multiplexing_gain` among its arguments, the rate grows with
    the SNR, and the result is a point of the diversity-multiplexing trade-off.

    >>> from vblast_opt import ara
    >>> round(diversity_slope(ara, Link(tx=2, rx=2, snr_db=100), multiplexing_gain=1), 2)
    0.67
    """
    if not callable(strategy):
        raise InputError(f"strategy must be a function of a link, such as apa, not {reprlib.repr(strategy)}")
    step_db = validation.real("step_db", step_db, 1e-4, 100)
    links = [replace(checked_link(link), snr_db=link.snr_db + side * step_db) for side in (-1, 1)]
    below, above = (outcome_of(strategy, moved, arguments).log_outage for moved in links)
    if not math.isfinite(below + above):
        raise InputError("strategy has no diversity slope here: its outage is 0, or no outage was simulated")
    return (below - above) * DB_PER_NEPER / (2 * step_db)


def loss_db(allocation: Any, optimum: Any) -> float:
    """How much all the allocation's powers must rise for it to reach the optimum's outage."""
    found = outcome_of(allocation)
    if found.log_outage == optimum.log_outage == -math.inf:
        return 0.0
    return _boost_db(found, optimum.log_outage)


def called(function: Callable[..., Any], link: Link, arguments: dict[str, Any]) -> Any:
    """`function(link, **arguments)`, with a clear error for arguments that it does not take."""
    try:
        inspect.signature(function).bind(link, **arguments)
    except TypeError as error:
        name = getattr(function, "__name__", "the function")
        raise InputError(f"{name} cannot be called with a link and these arguments: {error}") from None
    return function(link, **arguments)


def outcome_of(strategy: Any, link: Link | None = None, arguments: dict[str, Any] | None = None) -> Outcome:
    result = strategy
    if callable(strategy):
        result = called(strategy, checked_link(link), arguments or {})
    elif link is not None or arguments:
        raise InputError("link and further arguments go with a strategy that is a function, such as apa")
    if hasattr(result, "solve"):
        result = result.solve()
    if all(hasattr(result, name) for name in ("link", "power", "rate", "log_outage")):
        return Outcome(result.link, getattr(result, "model", "exact"), result.power, result.rate, result.log_outage)
    if link is None or not (isinstance(result, tuple) and len(result) == 2):
        raise InputError(
            "strategy must be a Solution, a closed form, a Simulation or a Problem, or a function of a link that "
            f"returns one of those or (power, rate); found {reprlib.repr(result)}"
        )
    model = validation.one_of("model", (arguments or {}).get("model", "exact"), MODELS)
    power, rate = validation.per_stream("power", result[0], link.tx), validation.per_stream("rate", result[1], link.tx)
    return Outcome(link, model, power, rate, evaluate(link, power, rate, model).log_system)


def _is_certain(setting: Outcome, log_outage: float) -> bool:
    """Whether the outage is so near 1 that no digits are left to compare."""
    saturates = outage_model(setting.link, setting.model).system_scale.saturates
    return log_outage == math.inf or (saturates and log_outage > -1e-12)


def _boost_db(start: Outcome, log_target: float) -> float:
    """The gain on every power that brings the outage to the target; infinite if none does."""

    def excess(log_boost: float) -> float:
        power = start.power.astype(np.longdouble) * np.exp(np.longdouble(log_boost))
        return min(evaluate(start.link, power, start.rate, start.model).log_system - log_target, 1e6)

    if _is_certain(start, log_target):
        return math.nan
    direction = 1.0 if excess(0.0) > 0 else -1.0
    near, far = 0.0, direction * _FARTHEST / 2**10
    while (excess(far) > 0) == (direction > 0):
        if abs(far) >= _FARTHEST:
            return direction * math.inf
        near, far = far, 2 * far
    return optimize.brentq(excess, near, far, xtol=1e-13) * DB_PER_NEPER
