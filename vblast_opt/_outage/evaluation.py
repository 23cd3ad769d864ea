"""The outage of an allocation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as validation
from .._link.curves import BlerCurves
from .._link.link import Link, checked_link
from .._link.parts import parts_of
from .._link.refitting import MOST_REFITS, next_link
from .._validation import Floats
from .._warnings import warn
from .choice import MODELS, outage_model
from .logarithms import log_sum_exp, saturating_exp


class Outages(NamedTuple):
    log_hazards: Floats
    log_streams: Floats
    log_system: float


def evaluate(link: Link, power: Floats, rate: Floats, model: str, curves: BlerCurves | None = None) -> Outages:
    """The outages of an allocation that is already checked. It is in the link's units."""
    chosen, units = outage_model(link, model, curves), parts_of(link).units
    nats = rate.astype(np.longdouble) * units.precise_nats_per_rate
    log_hazards = chosen.reported_log_hazards(power / units.power_per_alpha, nats)
    log_system = chosen.system_scale.log_outage(log_sum_exp(log_hazards))
    return Outages(log_hazards, chosen.stream_scale.log_outage(log_hazards), float(log_system) + 0.0)


def evaluate_refitted(
    link: Link, power: Floats, rate: Floats, model: str, curves: BlerCurves | None = None
) -> tuple[Link, Outages]:
    """`evaluate` on a link whose fit or number of draws has followed these outages, with that link."""
    outages = evaluate(link, power, rate, model, curves)
    for _ in range(MOST_REFITS):
        if (refitted := next_link(link, saturating_exp(outages.log_streams))) is None:
            break
        link, outages = refitted, evaluate(refitted, power, rate, model, curves)
    return link, outages


def log_outage(link: Link, power: ArrayLike, rate: ArrayLike, model: str = "exact") -> float:
    """The natural logarithm of `outage`, right even where that underflows.

    Args:
        link: The link.
        power: One power for every stream, or one each: α, or watts on a link with a budget.
        rate: One rate for every stream, or one each, in the link's unit.
        model: "exact", or "approx" for the high-SNR approximation.

    Returns:
        The logarithm, which is −∞ if nothing is sent.

    Raises:
        InputError: If a power or a rate is negative or not finite, or the link has no such model.

    Examples:
        >>> round(log_outage(Link(tx=1, rx=256, snr_db=30), power=1, rate=1), 3)
        -2797.065
    """
    link = checked_link(link)
    model = validation.one_of("model", model, MODELS)
    powers, rates = validation.per_stream("power", power, link.tx), validation.per_stream("rate", rate, link.tx)
    link, outages = evaluate_refitted(link, powers, rates, model)
    if outages.log_system > 0:
        reason = "the approximate model holds only at low outage" if model == "approx" else "it is only an upper bound"
        warn(f"this outage exceeds 1: {reason}")
    elif rates.any() and (caution := parts_of(link).beyond_reach(math.exp(outages.log_system))):
        warn(caution)
    return outages.log_system


def outage(link: Link, power: ArrayLike, rate: ArrayLike, model: str = "exact") -> float:
    r"""The probability that some stream cannot carry its rate, $1 - \prod_i (1 - P_i)$.

    With zero-forcing, a stream of diversity order $k$ fails when its gamma-distributed gain is below
    $x = (e^R - 1)/(\alpha\gamma)$. The approximate model is $\sum x^k/k!$, which is not clipped and warns above 1.
    Other receivers, codes and channels have their own $P_i$.

    Args:
        link: The link.
        power: One power for every stream, or one each: α, or watts on a link with a budget.
        rate: One rate for every stream, or one each, in the link's unit.
        model: "exact", or "approx" for the high-SNR approximation.

    Returns:
        The outage probability.

    Raises:
        InputError: If a power or a rate is negative or not finite, or the link has no such model.

    Examples:
        >>> round(outage(Link(tx=2, rx=2, snr_db=20), power=1, rate=[1, 2]), 6)
        0.018959
    """
    return float(saturating_exp(log_outage(link, power, rate, model)))
