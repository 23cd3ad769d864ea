"""Measures of any strategy: its SNR gain (equation 15), its diversity slope, and its loss against an optimum."""

import inspect
import math
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .. import _validation as validation
from .._declaration.declaration import declaration_of
from .._errors import InputError
from .._link.channels.fading_laws import DEFAULT_FIT_OUTAGE
from .._link.curves import BlerCurves
from .._link.link import Link, changed, checked_link
from .._link.parts import parts_of
from .._link.refitting import MOST_REFITS, follows_answer
from .._notes import Topic
from .._outage.choice import MODELS, outage_model
from .._outage.evaluation import evaluate, evaluate_refitted
from .._results.result import Result
from .._simulation.result import Simulation
from .._simulation.run import quick_simulation
from .._validation import Floats
from .._warnings import held_warnings, warn

DB_PER_NEPER = 10 / math.log(10)
_FARTHEST = 640.0  # ln of the greatest boost that is tried
_GREATEST_POWER = 1e300  # leaves room to add powers
_CORRECTIONS = 2  # a model's error changes slowly with the power, so each leaves a small part of the last


class Performance(NamedTuple):
    """What a strategy does on one link."""

    link: Link
    model: str
    power: Floats
    rate: Floats
    log_outage: float
    curves: BlerCurves | None = None
    simulation: Simulation | None = None
    """Where `log_outage` came from, if not from the model."""

    def boosted(self, log_boost: float) -> "Performance":
        """With every power multiplied by exp(`log_boost`), and the model's outage."""
        with np.errstate(over="ignore"):
            power = np.minimum(self.power * math.exp(log_boost), _GREATEST_POWER)
        log_outage = evaluate(self.link, power, self.rate, self.model, self.curves).log_system
        return self._replace(power=power, log_outage=log_outage, simulation=None)

    def refitted(self) -> "Performance":
        """With the model's outage, on a link whose fit or number of draws has followed it."""
        link, outages = evaluate_refitted(self.link, self.power, self.rate, self.model, self.curves)
        return self._replace(link=link, log_outage=outages.log_system, simulation=None)


def snr_gain(strategy: Any, link: Link | None = None, **arguments: Any) -> float:
    """How much more power a uniform allocation needs to reach a strategy's outage (the paper's equation 15).

    The uniform allocation starts from the strategy's own total power and total rate, with the link's own receiver.
    Its outage comes from the model. Where that is only an estimate and the strategy is a `Simulation`, it is
    simulated too.

    Args:
        strategy: A `Solution`, `ClosedForm`, `Simulation` or `Problem`; or a function, such as `apa`, that makes one
            of those or a pair (power, rate) in the link's units.
        link: The link to call a function with.
        **arguments: The function's further keywords.

    Returns:
        The gain in dB. It is infinite if no power is enough, as where the uniform allocation has an outage floor.

    Raises:
        InputError: If the strategy's outage is 0 or 1, or it uses BLER curves.

    Examples:
        >>> from vblast_opt import apa
        >>> round(snr_gain(apa, Link(tx=2, rx=2, snr_db=120), total_rate=2), 2)
        3.01
    """
    found = performance_of(strategy, link, arguments)
    notes = found.simulation.notes if found.simulation else ()  # a simulation does not keep its curves
    if found.curves or Topic.RATE_TABLE in (getattr(note, "topic", None) for note in notes):
        raise InputError("snr_gain is not available with BLER curves, which hold no code for the mean rate")
    if found.log_outage == -math.inf or _is_certain(found, found.log_outage):
        raise InputError("strategy has no SNR gain: its outage is 0 or 1, or no outage was simulated")
    even = np.ones(found.link.tx)
    uniform = found._replace(power=even * found.power.mean(), rate=even * found.rate.mean())
    gain_db = _boost_db(uniform, found.log_outage)
    if found.simulation is None or parts_of(found.link).has_independent_streams:
        return gain_db
    # The model's system outage is only an estimate here, so a simulation is compared with a simulation.
    for _ in range(_CORRECTIONS):
        if not math.isfinite(gain_db):
            break
        modelled, trials = uniform.boosted(gain_db / DB_PER_NEPER).refitted(), found.simulation.trials
        simulated = quick_simulation(found.link, modelled.power, modelled.rate, trials, seed=found.simulation.seed or 0)
        if simulated.log_outage == -math.inf:
            raise InputError("strategy has no SNR gain: no outage was simulated for the uniform allocation")
        gain_db = _boost_db(uniform, found.log_outage + modelled.log_outage - simulated.log_outage)
    return gain_db


def diversity_slope(strategy: Callable[..., Any], link: Link, *, step_db: float = 0.05, **arguments: Any) -> float:
    r"""The diversity gain at a finite SNR, $-d \ln P / d \ln \gamma_0$, with the strategy applied afresh at each SNR.

    With `multiplexing_gain` among the arguments the rate grows with the SNR, and the result is a point of the
    diversity-multiplexing trade-off. On a link with a budget it is the path loss that changes.

    Args:
        strategy: A function of a link, as for `snr_gain`.
        link: The link, at the SNR where the slope is wanted.
        step_db: How far to either side the outage is found, in dB.
        **arguments: The function's further keywords.

    Returns:
        The decades by which the outage falls per 10 dB.

    Raises:
        InputError: If `strategy` is not a function, or its outage is 0.

    Examples:
        >>> from vblast_opt import ara
        >>> round(diversity_slope(ara, Link(tx=2, rx=2, snr_db=100), multiplexing_gain=1), 2)
        0.67
    """
    if not callable(strategy):
        raise InputError(f"strategy must be a function of a link, such as apa, not {reprlib.repr(strategy)}")
    step_db = validation.real("step_db", step_db, 1e-4, 100)
    if follows_answer(checked_link(link)):  # a refit between the two sides would swamp their difference
        with held_warnings():
            link = _with_fit_held(link, performance_of(strategy, link, arguments).refitted().link)
    links = [changed(link, snr_db=link.snr_db + side * step_db) for side in (-1, 1)]
    below, above = (performance_of(strategy, moved, arguments) for moved in links)
    if not math.isfinite(fall := below.log_outage - above.log_outage):
        raise InputError("strategy has no diversity slope here: its outage is 0, or no outage was simulated")
    if below.simulation and above.simulation and below.simulation.seed != above.simulation.seed:
        low, high = above.simulation.log_interval
        if high - low > abs(fall) / 2:
            warn("this slope is mostly sampling noise: give both simulations one seed, or raise step_db or trials")
    return fall * DB_PER_NEPER / (2 * step_db)


def loss_db(allocation: Any, optimum: Any) -> float:
    """How much all the allocation's powers must rise for it to reach the optimum's outage."""
    found = performance_of(allocation)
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


def performance_of(strategy: Any, link: Link | None = None, arguments: dict[str, Any] | None = None) -> Performance:
    result = strategy
    if callable(strategy):
        result = called(strategy, checked_link(link), arguments or {})
    elif link is not None or arguments:
        raise InputError("link and further arguments go with a strategy that is a function, such as apa")
    if hasattr(result, "solve"):
        result = result.solve()
    if all(hasattr(result, name) for name in ("link", "power", "rate", "log_outage")):
        curves = declaration_of(result).curves if isinstance(result, Result) else None
        model, simulation = getattr(result, "model", "exact"), result if isinstance(result, Simulation) else None
        return Performance(result.link, model, result.power, result.rate, result.log_outage, curves, simulation)
    if link is None or not (isinstance(result, tuple) and len(result) == 2):
        raise InputError(
            "strategy must be a Solution, a closed form, a Simulation or a Problem, or a function of a link that "
            f"returns one of those or (power, rate); found {reprlib.repr(result)}"
        )
    model = validation.one_of("model", (arguments or {}).get("model", "exact"), MODELS)
    power, rate = validation.per_stream("power", result[0], link.tx), validation.per_stream("rate", result[1], link.tx)
    found = Performance(link, model, power, rate, math.nan).refitted()
    if rate.any() and (caution := parts_of(found.link).beyond_reach(math.exp(min(found.log_outage, 0)))):
        warn(caution)
    return found


def _with_fit_held(link: Link, fitted: Link) -> Link:
    parts = parts_of(fitted)
    if parts.accuracy == "sampled":
        return changed(link, draws=parts.channel.sample_count)
    return changed(link, fit_outage=list(fitted.fit_outage) if np.iterable(fitted.fit_outage) else DEFAULT_FIT_OUTAGE)


def _is_certain(setting: Performance, log_outage: float) -> bool:
    """Whether the outage is so near 1 that no digits are left to compare."""
    saturates = outage_model(setting.link, setting.model, setting.curves).system_scale.saturates
    return log_outage == math.inf or (saturates and log_outage > -1e-12)


def _boost_db(start: Performance, log_target: float) -> float:
    """The gain on every power that brings the outage to the target; infinite if none does."""
    for _ in range(MOST_REFITS):
        log_boost = _log_boost(start, log_target)
        if not (math.isfinite(log_boost) and follows_answer(start.link)):
            break
        if (link := start.boosted(log_boost).refitted().link) == start.link:
            break
        start = start._replace(link=link)
    return log_boost * DB_PER_NEPER


def _log_boost(start: Performance, log_target: float) -> float:
    def excess(log_boost: float) -> float:
        return min(start.boosted(log_boost).log_outage - log_target, 1e6)

    if _is_certain(start, log_target):
        return math.nan
    direction = 1.0 if excess(0.0) > 0 else -1.0
    near, far = 0.0, direction * _FARTHEST / 2**10
    while (excess(far) > 0) == (direction > 0):
        if abs(far) >= _FARTHEST:
            return direction * math.inf
        near, far = far, 2 * far
    return optimize.brentq(excess, near, far, xtol=1e-13)
