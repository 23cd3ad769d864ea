"""The fields that a user gives a link, and the rules that they obey."""

from collections.abc import Callable
from dataclasses import KW_ONLY, InitVar, dataclass
from typing import Any

import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .budget import BUDGET_FIELDS, Implied, settled_budget
from .channels.channel import MAX_RX, MAX_TX, Channel, Drawn, checked_numbers, checked_order
from .channels.correlation import checked_correlation, is_correlated
from .channels.fading_laws import FIT_RANGE, MAX_ENTRIES, MAX_STREAMS
from .channels.screening import FEWEST_SAMPLES
from .units import DEFAULT_UNIT, MAX_DB, UNITS

MAX_RICIAN_K = 1e6
MAX_SIGNALS, MAX_SIGNALS_CODED = 128, 64  # at an MMSE receiver, whose outage takes memory in their cube
RECEIVERS = ("zf", "mmse")
FADING_FIELDS = ("tx_correlation", "rx_correlation", "rician_k")
_WIDEST_INTERFERER_DB = 300.0


class Followed(tuple[float, ...]):
    """A `fit_outage` that was set to follow an answer and not by the user, so that the next answer may move it."""


class Unrefined(tuple[float, ...]):
    """A `fit_outage` at which the gains are fitted as release 0.1.0 did it, to check a solution that it saved."""


@dataclass(frozen=True, repr=False)
class LinkFields:
    """The base of `Link`, which documents each field. After checking, every field is plain and hashable."""

    tx: int
    rx: int
    snr_db: float
    _: KW_ONLY
    gap_db: float = 0.0
    unit: str = DEFAULT_UNIT
    gains_db: Any = None
    tx_correlation: Any = None
    rx_correlation: Any = None
    rician_k: float = 0.0
    fit_outage: Any = None
    order: Any = None
    channel: Channel | None = None
    receiver: str = "zf"
    cancel: bool = True
    interferers_db: Any = None
    csi_error: float = 0.0
    pilots: float | None = None
    codeword_length: int | None = None
    draws: int | None = None
    power_dbm: float | None = None
    path_loss_db: Any = None
    bandwidth_hz: float | None = None
    noise_figure_db: float | None = None
    _implied: InitVar[Implied | None] = None

    def __post_init__(self, _implied: Implied | None) -> None:
        checked = vars(self)  # the dataclass is frozen, and this is quicker than object.__setattr__
        checked.update(tx=validation.whole("tx", self.tx, 1, MAX_TX), rx=validation.whole("rx", self.rx, 1, MAX_RX))
        if self.channel is not None:
            _check_given_channel(self)
        if any(checked[name] is not None for name in BUDGET_FIELDS):
            checked.update(settled_budget(checked, _implied))
        checked.update(
            snr_db=validation.real("snr_db", self.snr_db, -MAX_DB, MAX_DB),
            gap_db=validation.real("gap_db", self.gap_db, 0, MAX_DB),
            unit=validation.one_of("unit", self.unit, UNITS),
        )
        for name, check in _OPTIONAL_FIELDS.items():
            if checked[name] is not getattr(LinkFields, name):  # the default
                checked[name] = check(checked[name], self)
        _check_combination(self)


def is_rician(link: LinkFields) -> bool:
    """Whether there is a line of sight or receive correlation, so that the stage gains are not gamma."""
    return link.rician_k > 0 or is_correlated(link.rx_correlation)


def _gains(value: Any, link: LinkFields) -> tuple[float, ...]:
    return tuple(validation.per_stream("gains_db", value, link.tx, -MAX_DB, MAX_DB).tolist())


def _fit_outage(value: Any, link: LinkFields) -> float | tuple[float, ...]:
    levels = validation.per_stream("fit_outage", value, link.tx, *FIT_RANGE).tolist()
    if isinstance(value, Followed | Unrefined):
        return type(value)(levels)
    return tuple(levels) if np.ndim(value) else levels[0]


def _interferers(value: Any, link: LinkFields) -> tuple[float, ...] | None:
    levels = value if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0 else [value]
    if not len(levels):
        return None
    return checked_numbers("interferers_db", levels, MAX_SIGNALS, -_WIDEST_INTERFERER_DB, _WIDEST_INTERFERER_DB)


def _csi_error(value: Any, link: LinkFields) -> float:
    error = validation.real("csi_error", value, 0)
    if error >= 1:
        raise InputError(f"csi_error is a fraction of the channel's power, so must be below 1, but is {error:g}")
    return error


def _pilots(value: Any, link: LinkFields) -> float:
    pilots = validation.real("pilots", value, 0, 1e12)
    if pilots == 0:
        raise InputError("pilots must be above 0; leave it out for a perfect estimate")
    return pilots


_OPTIONAL_FIELDS: dict[str, Callable[[Any, LinkFields], Any]] = {
    "gains_db": _gains,
    "tx_correlation": lambda value, link: checked_correlation("tx_correlation", value, link.tx),
    "rx_correlation": lambda value, link: checked_correlation("rx_correlation", value, link.rx),
    "rician_k": lambda value, link: validation.real("rician_k", value, 0, MAX_RICIAN_K),
    "fit_outage": _fit_outage,
    "order": lambda value, link: checked_order(value, link.tx),
    "receiver": lambda value, link: validation.one_of("receiver", value, RECEIVERS),
    "cancel": lambda value, link: validation.flag("cancel", value),
    "interferers_db": _interferers,
    "csi_error": _csi_error,
    "pilots": _pilots,
    "codeword_length": lambda value, link: validation.whole("codeword_length", value, 1, 1e15),
    "draws": lambda value, link: validation.whole("draws", value, FEWEST_SAMPLES, 1e9),
}


def _check_given_channel(link: LinkFields) -> None:
    if not isinstance(link.channel, Channel):
        raise InputError("channel is set by Link.from_channels, Link.ofdm, Link.equalizer and Link.from_shapes")
    kind, size = link.channel.description, link.channel.size
    if (link.tx, link.rx) != size:
        raise InputError(f"tx and rx cannot be changed on this link ({kind}): they are {size[0]} and {size[1]}")
    refused = FADING_FIELDS if isinstance(link.channel, Drawn) else (*FADING_FIELDS, "fit_outage", "draws")
    for name in refused:
        value = getattr(link, name)
        if value is not None and not (np.isscalar(value) and value == 0):
            raise InputError(f"{name} cannot be set on this link ({kind}), whose channel is already given")


def _check_combination(link: LinkFields) -> None:
    tx, rx, channel = link.tx, link.rx, link.channel
    signals = tx + len(link.interferers_db or ())
    if channel is not None and not channel.has_matrix:
        for name in ("order", "receiver", "cancel", "interferers_db", "csi_error", "pilots"):
            if getattr(link, name) != getattr(LinkFields, name):
                raise InputError(f"{name} cannot be set on this link ({channel.description}), whose stages are given")
    if link.receiver == "zf":
        if rx < tx:
            raise InputError(
                f"rx must be at least tx, to null the other streams, but rx = {rx} and tx = {tx}."
                " With fewer, use receiver='mmse'"
            )
        if link.interferers_db:
            raise InputError("interferers_db needs receiver='mmse': zero-forcing nulls only the link's own streams")
    elif signals > (MAX_SIGNALS_CODED if link.codeword_length else MAX_SIGNALS):
        raise InputError(
            f"with receiver='mmse', tx and the interferers may number at most {MAX_SIGNALS} together, or"
            f" {MAX_SIGNALS_CODED} with codeword_length, but number {signals}"
        )
    if link.csi_error and link.pilots:
        raise InputError("give csi_error or pilots, not both: each sets the error of the channel estimate")
    if (tx > MAX_STREAMS or tx * rx > MAX_ENTRIES) and is_rician(link):
        limits = f"tx must be at most {MAX_STREAMS} and tx × rx at most {MAX_ENTRIES}"
        raise InputError(f"with rician_k or rx_correlation, {limits}, but tx = {tx} and rx = {rx}")
