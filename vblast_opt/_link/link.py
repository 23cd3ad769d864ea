"""A link: its size, its SNR and the gain law of each stream."""

import math
import warnings
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _validation as validation
from .._errors import InputError, VBlastWarning
from .._validation import Floats
from .channels.channel import (
    MAX_RX,
    MAX_TX,
    Accuracy,
    Channel,
    Laws,
    Stages,
    checked_numbers,
    checked_order,
    size_in_words,
)
from .channels.correlation import checked_correlation, is_correlated, log_nulling_losses, reordered_correlation
from .channels.fading_laws import DEFAULT_FIT_OUTAGE, MAX_ENTRIES, MAX_STREAMS, Fading, fading_laws
from .channels.measured import Measured
from .channels.multipath import MAX_DELAY, Multipath
from .channels.tail_fit import DEFAULT_TAIL

MAX_DB = 3000.0
MAX_RICIAN_K = 1e6
NATS_PER_UNIT = {"nat": 1.0, "bit": math.log(2)}


@dataclass(frozen=True, repr=False)
class Link:
    """A link with `tx` streams and `rx` receive antennas. Stream 0 is decoded first, unless `order` says otherwise.

    `snr_db` is γ₀, the SNR at one receive antenna of one stream at unit power. `gap_db` is the codes' gap to
    capacity. `unit` ("nat" or "bit", per s per Hz) holds for every rate and multiplier. `gains_db` is each stream's
    path gain. `tx_correlation` and `rx_correlation` are ρ, meaning C[i, j] = ρ^|i−j|, or the matrix C. `rician_k` is
    the power of the line of sight over that of the scattering, not in decibels. With it or `rx_correlation` the
    gain laws are fitted, and hold within a hundredfold of `fit_outage` (3e-3 unless given). `order` lists the streams
    as they are decoded; everything else keeps the streams' own numbers. `channel` is set by `from_channels`,
    `equalizer` and `from_shapes`.

    >>> Link(tx=2, rx=4, snr_db=20).shapes
    array([3., 4.])
    >>> Link(tx=2, rx=4, snr_db=20, order=[1, 0]).shapes
    array([4., 3.])
    """

    tx: int
    rx: int
    snr_db: float
    _: KW_ONLY
    gap_db: float = 0.0
    unit: str = "nat"
    gains_db: Any = None
    tx_correlation: Any = None
    rx_correlation: Any = None
    rician_k: float = 0.0
    fit_outage: float | None = None
    order: Any = None
    channel: Channel | None = None

    def __post_init__(self) -> None:
        tx = validation.whole("tx", self.tx, 1, MAX_TX)
        rx = validation.whole("rx", self.rx, 1, MAX_RX)
        if self.channel is not None:
            self._check_channel(tx, rx)
        if rx < tx:
            raise InputError(f"rx must be at least tx, to null the other streams, but rx = {rx} and tx = {tx}")
        checked = vars(self)  # the dataclass is frozen, and this is quicker than object.__setattr__
        checked.update(
            tx=tx,
            rx=rx,
            snr_db=validation.real("snr_db", self.snr_db, -MAX_DB, MAX_DB),
            gap_db=validation.real("gap_db", self.gap_db, 0, MAX_DB),
            unit=validation.one_of("unit", self.unit, NATS_PER_UNIT),
            tx_correlation=checked_correlation("tx_correlation", self.tx_correlation, tx),
        )
        if self.gains_db is not None:
            checked["gains_db"] = tuple(validation.per_stream("gains_db", self.gains_db, tx, -MAX_DB, MAX_DB).tolist())
        if self.order is not None:
            checked["order"] = checked_order(self.order, tx)
            if self.order and self.channel is not None and not self.channel.can_reorder:
                raise InputError(f"order cannot be set on this link ({self.channel.description})")
        if self.rx_correlation is not None or self.rician_k is not Link.rician_k:
            checked["rx_correlation"] = checked_correlation("rx_correlation", self.rx_correlation, rx)
            checked["rician_k"] = validation.real("rician_k", self.rician_k, 0, MAX_RICIAN_K)
            if self._is_fading and (tx > MAX_STREAMS or tx * rx > MAX_ENTRIES):
                limits = f"tx must be at most {MAX_STREAMS} and tx × rx at most {MAX_ENTRIES}"
                raise InputError(f"with rician_k or rx_correlation, {limits}, but tx = {tx} and rx = {rx}")
        if self.fit_outage is not None:
            checked["fit_outage"] = validation.real("fit_outage", self.fit_outage, 1e-100, 0.1)

    def _check_channel(self, tx: int, rx: int) -> None:
        if not isinstance(self.channel, Channel):
            raise InputError("channel is set by Link.from_channels, Link.equalizer and Link.from_shapes: use those")
        kind, size = self.channel.description, self.channel.size
        if (tx, rx) != size:
            raise InputError(f"tx and rx cannot be changed on this link ({kind}): they are {size[0]} and {size[1]}")
        for name in ("tx_correlation", "rx_correlation", "rician_k", "fit_outage"):
            value = getattr(self, name)
            if value is not None and not (np.isscalar(value) and value == 0):
                raise InputError(f"{name} cannot be set on this link ({kind}), whose channel is already given")

    @classmethod
    def from_channels(
        cls, h: ArrayLike, snr_db: float, *, normalize: bool = True, tail: float = DEFAULT_TAIL, **options: Any
    ) -> "Link":
        """A link whose laws are fitted to the lowest `tail` of the stage gains of samples `h`, shaped (..., rx, tx).

        The mean of |h|² is scaled to 1 unless `normalize` is False. Samples that hold NaN or are all zero are left
        out, with a warning. `options` are `gap_db`, `unit`, `gains_db` and `order`.
        """
        link = cls._on(Measured.of(h, normalize, tail), snr_db, options)
        assert isinstance(link.channel, Measured)
        link.channel.fits(link.order)  # so that samples which cannot be fitted are refused here
        for caution in link.channel.cautions:
            warnings.warn(caution, VBlastWarning, stacklevel=2)
        return link

    @classmethod
    def equalizer(
        cls, profile: Any = None, block: Any = None, snr_db: Any = None, *, profile_db: Any = None, **options: Any
    ) -> "Link":
        """A block ZF decision-feedback equaliser: each of `block` symbols is a stream. Its outage is an upper bound.

        `profile` (or `profile_db`) is the mean power of each Rayleigh tap, a symbol apart, and is scaled to sum to 1.

        >>> Link.equalizer([0.6, 0.3, 0.1], block=4, snr_db=20).shapes
        array([3., 3., 3., 3.])
        """
        if (profile is None) == (profile_db is None):
            raise InputError(f"give profile or profile_db{'' if profile is None else ', not both'}")
        if profile is None:
            profile = [10 ** (tap / 10) for tap in checked_numbers("profile_db", profile_db, MAX_DELAY, -300, 300)]
        return cls._on(Multipath(profile, block), snr_db, options)

    @classmethod
    def from_shapes(cls, shapes: Any, snr_db: float, **options: Any) -> "Link":
        """Independent Nakagami stages: stream i's gain is Gamma(shapes[i]), of mean shapes[i], times its `gains_db`.

        >>> Link.from_shapes([1.5, 2.5], snr_db=20, gains_db=[0, -3]).stream_snr_db
        array([20., 17.])
        """
        return cls._on(Stages(shapes), snr_db, options)

    @classmethod
    def _on(cls, channel: Channel, snr_db: float, options: dict[str, Any]) -> "Link":
        validation.known_keys(f"this link ({channel.description})", options, ("gap_db", "unit", "gains_db", "order"))
        return cls(*channel.size, snr_db, channel=channel, **options)

    @cached_property
    def shapes(self) -> Floats:
        """The shape k of each stream's gamma-distributed gain: its diversity order."""
        return validation.read_only(self._laws.shapes)

    @property
    def stream_snr_db(self) -> Floats:
        """Each stream's SNR γ at unit power, after the gap, its path gain and the scale of its gain's law."""
        return validation.read_only(self._log_snr * 10 / math.log(10))

    @cached_property
    def _log_snr(self) -> NDArray[np.longdouble]:
        return validation.read_only(self._log_path_snr + self._laws.log_scales, np.longdouble)

    @property
    def _log_path_snr(self) -> NDArray[np.longdouble]:
        """ln of what multiplies each stream's power and stage gain: the SNR, less the gap, with the path gain."""
        # Extended precision, because an outage of order k magnifies this number's rounding k times.
        decibels = np.asarray(self.gains_db or [0.0] * self.tx, np.longdouble) + self.snr_db - self.gap_db
        return decibels * np.log(np.longdouble(10)) / 10

    @cached_property
    def _laws(self) -> Laws:
        if self.channel is not None:
            return self.channel.laws(self.order)
        if self._is_fading:
            return fading_laws(self._fading, self._fitted_near, self.order)
        if self.order is not None:
            places = np.argsort(self.order)
            return Laws(*(values[places] for values in self._in_decoding_order()._laws))
        shapes = np.arange(self.rx - self.tx + 1.0, self.rx + 1)
        if self.tx_correlation is None:
            return Laws(shapes, np.zeros(self.tx))
        return Laws(shapes, log_nulling_losses(self.tx_correlation, self.tx))

    @property
    def _is_fading(self) -> bool:
        return self.rician_k > 0 or is_correlated(self.rx_correlation)

    @property
    def _fitted_near(self) -> float:
        return self.fit_outage or DEFAULT_FIT_OUTAGE

    @property
    def _fading(self) -> Fading:
        """The channel model of a link that has no `channel`, with the streams by number."""
        return Fading(self.tx, self.rx, self.rician_k, self.rx_correlation, self.tx_correlation)

    @property
    def _accuracy(self) -> Accuracy:
        if self.channel is not None:
            return self.channel.accuracy
        return "fit" if self._is_fading else "exact"

    @property
    def _independent(self) -> bool:
        """Whether the outage is the product of equation 4. Fitted laws use it too, and are checked by a count."""
        return self._accuracy != "bound"

    @property
    def _is_iid_rayleigh(self) -> bool:
        """Whether this is the paper's model: equal, uncorrelated Rayleigh streams, decoded by number."""
        plain = self.channel is None and self.order is None and not self._is_fading
        return plain and not is_correlated(self.tx_correlation) and len(set(self.gains_db or ())) <= 1

    @property
    def _description(self) -> str:
        if self.channel is not None:
            words = [self.channel.description]
        else:
            law = f"Rician, K = {self.rician_k:g}" if self.rician_k else "Rayleigh"
            words = [f"{size_in_words(self.tx, self.rx)} {law}"]
        for side, value in (("tx", self.tx_correlation), ("rx", self.rx_correlation)):
            if is_correlated(value):
                words.append(f"{side} correlation " + ("matrix" if isinstance(value, tuple) else f"{value:g}"))
        if len(set(self.gains_db or ())) > 1:
            words.append("unequal gains")
        if self.order is not None:
            words.append("decoded in the order " + " ".join(map(str, self.order)))
        return ", ".join(words)

    def _beyond_fit(self, outage: float) -> str | None:
        """A caution, if the laws are fitted and this outage lies outside the range that they were fitted to."""
        if isinstance(self.channel, Measured):
            return self.channel.too_few_for(outage)
        fitted = self._fitted_near
        if not self._is_fading or fitted / 100 <= min(outage, 0.1) <= fitted * 100:
            return None
        return (
            f"An outage of {outage:.2g} is extrapolated from gain laws fitted near {fitted:g}. Give the link"
            f" fit_outage = {min(max(outage, 1e-100), 0.1):.0e} to fit them there."
        )

    def _in_decoding_order(self) -> "Link":
        """The same link with no `order`: its stream j is this link's stream order[j]."""
        if self.order is None:
            return self
        return replace(
            self,
            order=None,
            gains_db=self.gains_db and [self.gains_db[stream] for stream in self.order],
            tx_correlation=reordered_correlation(self.tx_correlation, self.order, self.tx),
            channel=self.channel and self.channel.reordered(self.order),
        )

    def __repr__(self) -> str:
        given = [(field.name, value) for field in fields(self) if (value := getattr(self, field.name)) != field.default]
        return f"Link({', '.join(f'{name}={value!r}' for name, value in given)})"

    def __getstate__(self) -> dict[str, Any]:
        # Unpickled arrays can be written to, so the public ones are made again.
        return {name: value for name, value in vars(self).items() if name not in ("shapes", "_log_snr")}


Link.__init__ = validation.checks_keywords(Link.__init__)  # type: ignore[method-assign]


def checked_link(link: object) -> Link:
    if not isinstance(link, Link):
        raise InputError(f"link must be a Link, such as Link(tx=4, rx=4, snr_db=20), not {type(link).__name__}")
    return link
