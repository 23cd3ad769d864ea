"""The units in which a user gives and reads powers and rates."""

import math
from typing import Any, NamedTuple, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as validation
from .._errors import InputError
from .._validation import Floats

MAX_DB = 3000.0
UNITS = ("nat", "bit")
NEPERS_PER_DB = math.log(10) / 10


class _Unstated(str):
    """The unit of a user who chose none. It equals the one that they could have chosen."""


DEFAULT_UNIT = _Unstated("nat")


class Units(NamedTuple):
    """A user's power is α times `power_per_alpha`. A user's rate times `nats_per_rate` is in nat/s/Hz."""

    power_per_alpha: float
    precise_nats_per_rate: np.longdouble
    """In extended precision, because an outage of diversity order k magnifies its rounding k times."""
    power_unit: str
    rate_unit: str
    is_stated: bool = True

    @classmethod
    def plain(cls, unit: str) -> Self:
        nats = np.log(np.longdouble(2)) if unit == "bit" else np.longdouble(1)
        return cls(1.0, nats, "", f"{unit}/s/Hz", not isinstance(unit, _Unstated))

    @classmethod
    def physical(cls, watts_per_stream: float, bandwidth_hz: float) -> Self:
        return cls(watts_per_stream, np.log(np.longdouble(2)) * 1e6 / bandwidth_hz, "W", "Mbit/s")

    @property
    def nats_per_rate(self) -> float:
        return float(self.precise_nats_per_rate)

    @property
    def has_budget(self) -> bool:
        return bool(self.power_unit)


@overload
def dbm(x: float) -> float: ...
@overload
def dbm(x: ArrayLike) -> Floats: ...
def dbm(x: Any) -> Any:
    """Convert a power from dBm to watts, the unit of a link made by `Link.from_budget`: $10^{(x - 30)/10}$.

    Args:
        x: A power in dBm, or an array of them.

    Returns:
        The power in watts: a number, or an array of the same shape.

    Raises:
        InputError: If `x` holds anything but finite numbers.

    Examples:
        >>> dbm(20)
        0.1
        >>> dbm([0, 30])
        array([0.001, 1.   ])
    """
    try:
        levels = np.asarray(x)
    except (TypeError, ValueError):
        raise InputError("x must be a power in dBm or an array of them, but its rows are ragged") from None
    checked = [validation.real("x, a power in dBm,", level, -MAX_DB, MAX_DB) for level in levels.ravel().tolist()]
    watts = np.reshape([10 ** ((level - 30) / 10) for level in checked], levels.shape)
    return watts if levels.ndim else float(watts)
