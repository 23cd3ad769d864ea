"""A link as the rest of the package reads it: a channel, a receiver, a code and units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _validation as validation
from .._errors import InputError
from .channels.channel import FEWEST_OUTAGES, Accuracy, Channel, Drawn, Laws, Order
from .channels.correlation import is_correlated
from .channels.fading import Rayleigh, Rician
from .channels.fading_laws import DEFAULT_FIT_OUTAGE
from .fields import Followed, LinkFields, Unrefined, is_rician
from .units import Units, dbm

_ALMOST_ONE = 1 - 1e-6  # an outage meets its bound only to rounding


class Receiver(NamedTuple):
    mmse: bool
    cancel: bool
    interferers_db: tuple[float, ...]
    csi_error: float
    pilots: float | None

    @property
    def is_estimated(self) -> bool:
        return bool(self.csi_error or self.pilots)

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's receiver: zero-forcing with cancellation and a perfect estimate."""
        return self.cancel and not (self.mmse or self.is_estimated)

    @property
    def words(self) -> list[str]:
        """What sets it apart from the paper's."""
        count = len(self.interferers_db)
        phrases = {
            ("MMSE" if self.cancel else f"linear {'MMSE' if self.mmse else 'ZF'}"): self.mmse or not self.cancel,
            f"{count} interferer{'s' * (count > 1)}": count,
            f"estimation error {self.csi_error:g}": self.csi_error,
            f"{self.pilots or 0:g} pilot{'s' * (self.pilots != 1)}": self.pilots,
        }
        return [phrase for phrase, applies in phrases.items() if applies]


class Code(NamedTuple):
    gap_db: float
    codeword_length: int | None


@dataclass(frozen=True, eq=False)
class LinkParts:
    """Arrays are by stream number, whatever the decoding `order` (None: by number), and are read-only."""

    channel: Channel
    receiver: Receiver
    code: Code
    units: Units
    order: Order | None
    snr_db: float
    gains_db: tuple[float, ...]

    @cached_property
    def log_snr(self) -> NDArray[np.longdouble]:
        """ln γⱼ at α = 1, with the path gain and without the gap to capacity."""
        return validation.read_only(_nepers(np.asarray(self.gains_db, np.longdouble) + self.snr_db), np.longdouble)

    @property
    def log_gap(self) -> np.longdouble:
        return np.longdouble(_nepers(np.array(self.code.gap_db, np.longdouble)))

    @cached_property
    def laws(self) -> Laws:
        """The gamma distributions of the zero-forcing stage gains."""
        tx, rx = self.channel.size
        if rx < tx:
            raise InputError(f"this link ({self.description}) has no zero-forcing stage gains, because rx < tx")
        return self.channel.laws(self.order) if self.receiver.cancel else self.channel.linear_laws()

    @cached_property
    def log_stage_snr(self) -> NDArray[np.longdouble]:
        """ln of what multiplies α and a gamma gain of unit scale, with the gap to capacity taken off."""
        return validation.read_only(self.log_snr - self.log_gap + self.laws.log_scales, np.longdouble)

    @cached_property
    def interference(self) -> NDArray[np.bool_]:
        """[i, j] is whether stream j is still there when stream i is decoded."""
        places = np.argsort(self.order or range(len(self.gains_db)))
        present = places[:, None] < places if self.receiver.cancel else places[:, None] != places
        return validation.read_only(present, bool)

    @property
    def accuracy(self) -> Accuracy:
        channel, receiver = self.channel, self.receiver
        if isinstance(channel, Rayleigh):
            return "sampled" if receiver.mmse and is_correlated(channel.tx_correlation) else "exact"
        return channel.accuracy if receiver.is_plain else "sampled"

    @property
    def has_independent_streams(self) -> bool:
        """Whether the streams truly fail independently, so that 1 − Π(1 − Pᵢ) is the system outage."""
        coupled = self.receiver.mmse or not self.receiver.cancel
        return len(self.gains_db) == 1 or (self.accuracy == "exact" and not coupled)

    @property
    def can_reorder(self) -> bool:
        return self.channel.has_matrix and self.receiver.cancel

    @property
    def is_papers_model(self) -> bool:
        """Whether the streams are equal, i.i.d. Rayleigh and decoded by number, with its receiver and ideal codes."""
        is_iid = isinstance(self.channel, Rayleigh) and not is_correlated(self.channel.tx_correlation)
        is_alike = self.order is None and len(set(self.gains_db)) == 1
        return is_iid and is_alike and self.receiver.is_plain and self.code.codeword_length is None

    def beyond_reach(self, outage: float) -> str | None:
        """A caution, if the fit or the samples cannot vouch for this outage."""
        count = self.channel.sample_count
        if self.accuracy != "sampled":
            return self.channel.beyond_fit(outage)
        if outage * count >= FEWEST_OUTAGES * _ALMOST_ONE:
            return None
        if outage * count >= _ALMOST_ONE:
            advice = self.samples_needed(FEWEST_OUTAGES / outage)
            return f"{count:,} samples are too few to vouch for an outage of {outage:.2g}. {advice}"
        more = "a higher value of the link's draws" if isinstance(self.channel, Drawn) else "more samples"
        return (
            f"{count:,} samples cannot vouch for an outage of {outage:.2g}, or even see it. Do not quote that figure:"
            f" they show only that it is below about {3 / count:.2g}. To see lower outages takes {more}."
        )

    def samples_needed(self, count: float) -> str:
        needed = f"{float(f'{count:.3g}'):,.0f}" if count < 1e12 else f"{count:.3g}"
        if not isinstance(self.channel, Drawn):
            return f"That takes at least {needed} samples."
        if count > self.channel.most_draws:
            return f"That takes at least {needed} samples, and at most {self.channel.most_draws:,} can be drawn."
        return f"That takes at least {needed} samples: set the link's draws."

    @property
    def description(self) -> str:
        """A few words for a heading."""
        words = [self.channel.description]
        if len(set(self.gains_db)) > 1:
            words.append("unequal gains")
        words += self.receiver.words
        if self.order is not None and self.receiver.cancel:
            words.append("decoded in the order " + " ".join(map(str, self.order)))
        if self.code.codeword_length:
            words.append(f"codewords of {self.code.codeword_length:,}")
        return ", ".join(words)


def parts_of(link: LinkFields) -> LinkParts:
    cache = vars(link)
    if "_parts" not in cache:
        cache["_parts"] = _assembled(link)
    parts: LinkParts = cache["_parts"]
    return parts


def _assembled(link: LinkFields) -> LinkParts:
    receiver = Receiver(link.receiver == "mmse", link.cancel, link.interferers_db or (), link.csi_error, link.pilots)
    if link.power_dbm is None or link.bandwidth_hz is None:
        units = Units.plain(link.unit)
    else:
        units = Units.physical(dbm(link.power_dbm) / link.tx, link.bandwidth_hz)
    code, gains_db = Code(link.gap_db, link.codeword_length), link.gains_db or (0.0,) * link.tx
    return LinkParts(_channel_of(link, receiver), receiver, code, units, link.order, link.snr_db, gains_db)


def _channel_of(link: LinkFields, receiver: Receiver) -> Channel:
    channel = link.channel
    if is_rician(link):
        levels, refined = link.fit_outage or DEFAULT_FIT_OUTAGE, not isinstance(link.fit_outage, Unrefined)
        channel = Rician(link.tx, link.rx, link.tx_correlation, link.rx_correlation, link.rician_k, levels, refined)
        if isinstance(levels, Followed) and receiver.is_plain:
            channel = channel.within_reach(link.order)
    elif channel is None:
        channel = Rayleigh(link.tx, link.rx, link.tx_correlation)
    if isinstance(channel, Drawn) and (link.draws or link.fit_outage):
        return replace(channel, draws=link.draws or channel.draws_for(float(np.min(link.fit_outage))))
    return channel


def _nepers(decibels: NDArray[np.longdouble]) -> NDArray[np.longdouble]:
    # Extended precision, because an outage of diversity order k magnifies this number's rounding k times.
    return decibels * np.log(np.longdouble(10)) / 10
