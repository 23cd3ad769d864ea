"""The outage of an allocation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as validation
from .._link.link import NATS_PER_UNIT, Link, checked_link
from .._validation import Floats
from .._warnings import warn
from .choice import MODELS, outage_model
from .logarithms import log_sum_exp, saturating_exp


class Outages(NamedTuple):
    log_hazards: Floats
    log_streams: Floats
    log_system: float


def evaluate(link: Link, power: Floats, rate: Floats, model: str) -> Outages:
    """The outages of an allocation that is already checked. `rate` is in the link's unit."""
    unit = np.log(np.longdouble(2)) if NATS_PER_UNIT[link.unit] != 1 else np.longdouble(1)
    chosen = outage_model(link, model)
    log_hazards = chosen.reported_log_hazards(power, rate.astype(np.longdouble) * unit)
    log_system = chosen.system_scale.log_outage(log_sum_exp(log_hazards))
    return Outages(log_hazards, chosen.stream_scale.log_outage(log_hazards), float(log_system) + 0.0)


def log_outage(link: Link, power: ArrayLike, rate: ArrayLike, model: str = "exact") -> float:
    """The natural logarithm of `outage`, right even where that underflows.

    >>> round(log_outage(Link(tx=1, rx=256, snr_db=30), power=1, rate=1), 3)
    -2797.065
    """
    link = checked_link(link)
    model = validation.one_of("model", model, MODELS)
    powers, rates = validation.per_stream("power", power, link.tx), validation.per_stream("rate", rate, link.tx)
    value = evaluate(link, powers, rates, model).log_system
    if value > 0:
        reason = "equation 6 holds only at low outage" if model == "approx" else "it is only an upper bound"
        warn(f"this outage exceeds 1: {reason}")
    elif link._accuracy == "fit" and rates.any() and (caution := link._beyond_fit(math.exp(value))):
        warn(caution)
    return value


def outage(link: Link, power: ArrayLike, rate: ArrayLike, model: str = "exact") -> float:
    """The probability that some stream cannot carry its rate.

    With x = (e^R − 1)/(αγ), "exact" is 1 − Π P(Gamma(k) > x) (equation 4) and "approx" is Σ x^k/k! (equation 6).
    `power` and `rate` are one number for every stream, or one each.

    >>> round(outage(Link(tx=2, rx=2, snr_db=20), power=1, rate=[1, 2]), 6)
    0.018959
    """
    return float(saturating_exp(log_outage(link, power, rate, model)))
