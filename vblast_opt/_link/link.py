"""A link, and the ways to make one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from numpy.typing import ArrayLike

from .. import _validation as validation
from .._errors import InputError
from .._validation import Floats
from .._warnings import warn
from .budget import BUDGET_FIELDS, warn_of_mistaken_units
from .channels.channel import Channel, Stages, checked_numbers
from .channels.measured import Measured
from .channels.multipath import MAX_DELAY, Multipath
from .channels.ofdm import Ofdm
from .channels.tail_fit import DEFAULT_TAIL
from .fields import LinkFields
from .parts import parts_of

FIELDS = tuple(field.name for field in fields(LinkFields))
SCALAR_FIELDS = tuple(name for name in FIELDS if name not in ("gains_db", "order", "channel", "interferers_db"))
_OPTIONS = tuple(name for name in FIELDS if name not in ("tx", "rx", "snr_db", "channel"))


def _takes_options(constructor: validation.Function) -> validation.Function:
    return validation.checks_keywords(constructor, _OPTIONS)


@dataclass(frozen=True, repr=False)
class Link(LinkFields):
    r"""A link with `tx` streams and `rx` receive antennas: its channel, its receiver and its codes.

    Stream $i$ fails when $\ln(1 + \mathrm{SINR}_i/\Gamma)$ is below its rate. A link cannot be changed;
    `dataclasses.replace(link, snr_db=25)` makes a copy that differs.

    Args:
        tx: The number of streams, one for each transmit antenna.
        rx: The number of receive antennas. Zero-forcing needs at least `tx`.
        snr_db: $\gamma_0$ in dB: the mean SNR at one receive antenna of one stream whose power is 1.
        gap_db: $\Gamma$ in dB, the codes' gap to capacity.
        unit: "nat" or "bit", per second per hertz, for every rate and multiplier.
        gains_db: Each stream's path gain in dB.
        tx_correlation: A coefficient $\rho$, meaning $C_{ij} = \rho^{|i-j|}$, or the matrix $C$.
        rx_correlation: The same for the receive antennas.
        rician_k: The power of the line of sight over that of the scattering, as a ratio and not in dB.
        fit_outage: The outage, or one for each stream, near which a Rician or receive-correlated channel is fitted,
            and for which enough samples are drawn. Leave it out, and it follows each answer.
        order: The streams as they are decoded; 0, 1, 2, ... unless given. Everything else keeps the streams' numbers.
        channel: Set by `from_channels`, `ofdm`, `equalizer` and `from_shapes`.
        receiver: "zf" (zero-forcing) or "mmse".
        cancel: False for a linear receiver, which cancels no stream.
        interferers_db: For each outside Rayleigh interferer, its power over the noise at one antenna in dB. MMSE only.
        csi_error: $\sigma^2$, the fraction of each channel's power that its estimate misses.
        pilots: In place of `csi_error`, the number of pilot symbols at power 1:
            $\sigma_j^2 = 1/(1 + \mathrm{pilots}\,\gamma_j)$.
        codeword_length: Channel uses in each stream's codeword, for the normal approximation.
        draws: How many channels to draw where no formula gives the outage. Leave it out, and it follows each answer.
        power_dbm: Set by `from_budget`.
        path_loss_db: Set by `from_budget`.
        bandwidth_hz: Set by `from_budget`.
        noise_figure_db: Set by `from_budget`.

    Raises:
        InputError: If a value is out of range, or two cannot go together.

    Examples:
        >>> Link(tx=2, rx=4, snr_db=20).shapes
        array([3., 4.])
        >>> Link(tx=4, rx=2, snr_db=20, receiver="mmse")
        Link(tx=4, rx=2, snr_db=20.0, receiver='mmse')
    """

    @classmethod
    @_takes_options
    def from_budget(
        cls,
        tx: int,
        rx: int,
        *,
        power_dbm: float,
        path_loss_db: ArrayLike,
        bandwidth_hz: float,
        noise_figure_db: float = 0.0,
        **options: Any,
    ) -> "Link":
        r"""A link whose powers are in watts and whose rates are in Mbit/s, multipliers too.

        Its `snr_db` is that of an even part of the power $P$ over the least path loss $L$:
        $\gamma_0 = P/(\mathrm{tx} \cdot L \cdot kTBF)$ at $T = 290$ K. A copy with another `snr_db` gets the path loss
        to match. The other constructors take the same four keywords in place of `snr_db`.

        Args:
            tx: The number of streams.
            rx: The number of receive antennas.
            power_dbm: The total transmit power in dBm.
            path_loss_db: The path loss in dB: one number, or one for each stream.
            bandwidth_hz: The bandwidth $B$ in hertz.
            noise_figure_db: The receiver's noise figure $F$ in dB.
            **options: Other keywords of `Link`, but not `unit`.

        Returns:
            The link.

        Raises:
            InputError: If a value is out of range, or two cannot go together.

        Examples:
            >>> link = Link.from_budget(2, 4, power_dbm=23, path_loss_db=100, bandwidth_hz=20e6, noise_figure_db=7)
            >>> round(link.snr_db, 2)
            13.95
        """
        budget = dict(zip(BUDGET_FIELDS, (power_dbm, path_loss_db, bandwidth_hz, noise_figure_db), strict=True))
        return cls._build((tx, rx), None, None, options | budget)

    @classmethod
    @_takes_options
    def from_channels(
        cls,
        h: ArrayLike,
        snr_db: float | None = None,
        axes: str | Sequence[Any] | None = None,
        wideband: bool = False,
        *,
        normalize: bool = True,
        tail: float = DEFAULT_TAIL,
        **options: Any,
    ) -> "Link":
        """A link given by measured or simulated samples of its channel matrix.

        With zero-forcing and cancellation on a flat channel, a gamma distribution is fitted to each stream's lowest
        gains. Otherwise the outage is taken from the samples themselves.

        Args:
            h: At least 100 samples, shaped (..., rx, tx) unless its axes are named: an array of NumPy, xarray,
                PyTorch or the like, or a list of them. Samples with NaN, or all zero, are left out with a warning.
            snr_db: The SNR in dB at one antenna of a stream whose power and mean channel power are 1.
            axes: The names of the axes, as for `load_channels`: "user,rx,tx,subcarrier", or for Sionna
                "batch,rx,rx_ant,tx,tx_ant,symbol,subcarrier". An xarray's own names serve if none are given.
            wideband: Whether a codeword spans the axis named subcarrier, or else the one before rx. If not, each
                subcarrier is a sample of its own.
            normalize: Whether to scale the mean of $|h|^2$ to 1.
            tail: The fraction of each stream's gains, the lowest, that is fitted.
            **options: Other keywords of `Link`, but no correlation or line of sight.

        Returns:
            The link, which keeps a copy of the samples.

        Raises:
            InputError: If the axes are unclear, or too few samples can be used.

        Examples:
            >>> import numpy as np
            >>> h = np.random.default_rng(0).standard_normal((500, 16, 3, 4)).view(complex)
            >>> Link.from_channels(h, snr_db=15, wideband=True, receiver="mmse").channel
            <2 tx × 3 rx measured, 500 samples of 16 subcarriers>
        """
        channel = Measured.of(h, axes, wideband, normalize, tail)
        tx, rx = channel.size
        if rx < tx and options.get("receiver", "zf") == "zf":
            raise InputError(
                f"h was read as {rx} rx and {tx} tx antennas, but zero-forcing needs rx ≥ tx. Give receiver='mmse', or"
                ' swap rx and tx in axes, as in "...,tx,rx" for the uplink of a downlink channel'
            )
        link = cls._on_channel(channel, snr_db, options)
        if is_fitted := parts_of(link).accuracy == "fit":
            channel.fits(link.order)  # so that samples which cannot be fitted are refused here
        for caution in channel.cautions if is_fitted else channel.screening.cautions(channel.sample_count):
            warn(caution)
        return link

    @classmethod
    @_takes_options
    def ofdm(
        cls, tx: int, rx: int, snr_db: float | None = None, *, profile_db: Any, subcarriers: int, **options: Any
    ) -> "Link":
        r"""A wideband link of independent Rayleigh taps, whose codewords span all the subcarriers.

        A stream carries the mean over the subcarriers of $\ln(1 + \mathrm{SINR}/\Gamma)$. No formula gives its
        distribution, so the outage rests on drawn samples.

        Args:
            tx: The number of streams.
            rx: The number of receive antennas.
            snr_db: The mean SNR in dB, on one subcarrier at one antenna, of a stream whose power is 1.
            profile_db: The power in dB of each tap, a sample apart. The powers are scaled to sum to 1.
            subcarriers: The number of subcarriers, at least that of the taps.
            **options: Other keywords of `Link`, but no correlation or line of sight.

        Returns:
            The link.

        Raises:
            InputError: If a value is out of range, or two cannot go together.

        Examples:
            >>> Link.ofdm(2, 2, 15, profile_db=[0, -3, -6], subcarriers=16, receiver="mmse").channel
            Ofdm(tx=2, rx=2, profile_db=(0.0, -3.0, -6.0), subcarriers=16)
        """
        return cls._on_channel(Ofdm(tx, rx, profile_db, subcarriers), snr_db, options)

    @classmethod
    @_takes_options
    def equalizer(
        cls, profile: Any = None, block: Any = None, snr_db: Any = None, *, profile_db: Any = None, **options: Any
    ) -> "Link":
        """A block zero-forcing decision-feedback equaliser, each symbol a stream. Its outage is an upper bound.

        Args:
            profile: The mean power of each Rayleigh tap, a symbol apart. The powers are scaled to sum to 1.
            block: The number of symbols in a block.
            snr_db: The mean SNR in dB of a symbol whose power is 1.
            profile_db: In place of `profile`, the same in dB.
            **options: `gap_db`, `unit`, `gains_db`, `codeword_length` or a budget, as for `Link`.

        Returns:
            The link.

        Raises:
            InputError: If a value is out of range, or both profiles are given.

        Examples:
            >>> Link.equalizer([0.6, 0.3, 0.1], block=4, snr_db=20).shapes
            array([3., 3., 3., 3.])
        """
        if (profile is None) == (profile_db is None):
            raise InputError(f"give profile or profile_db{'' if profile is None else ', not both'}")
        if profile is None:
            profile = [10 ** (tap / 10) for tap in checked_numbers("profile_db", profile_db, MAX_DELAY, -300, 300)]
        return cls._on_channel(Multipath(profile, block), snr_db, options)

    @classmethod
    @_takes_options
    def from_shapes(cls, shapes: Any, snr_db: float | None = None, **options: Any) -> "Link":
        """Independent Nakagami stages: stream $i$'s gain is gamma-distributed, with shape and mean `shapes[i]`.

        Args:
            shapes: Each stream's diversity order, at least 1 and not necessarily whole.
            snr_db: The SNR in dB of a stream whose power and gain are 1.
            **options: `gap_db`, `unit`, `gains_db`, `codeword_length` or a budget, as for `Link`.

        Returns:
            The link.

        Raises:
            InputError: If a value is out of range.

        Examples:
            >>> Link.from_shapes([1.5, 2.5], snr_db=20, gains_db=[0, -3]).stream_snr_db
            array([20., 17.])
        """
        return cls._on_channel(Stages(shapes), snr_db, options)

    @classmethod
    def _on_channel(cls, channel: Channel, snr_db: float | None, options: dict[str, Any]) -> "Link":
        return cls._build(channel.size, snr_db, channel, options)

    @classmethod
    def _build(cls, size: tuple[int, int], snr_db: Any, channel: Channel | None, options: dict[str, Any]) -> "Link":
        if any(options.get(name) is not None for name in BUDGET_FIELDS):
            options = {"unit": "bit"} | options
        link = cls(*size, snr_db, channel=channel, **options)
        if link.power_dbm is not None and link.bandwidth_hz is not None:
            warn_of_mistaken_units(link.power_dbm, link.bandwidth_hz)
        return link

    @property
    def shapes(self) -> Floats:
        """Each stream's diversity order: the shape $k$ of its gamma-distributed gain under zero-forcing.

        A wideband link, or one with rx < tx, has no such gains and raises `InputError`.
        """
        return validation.read_only(parts_of(self).laws.shapes)

    @property
    def stream_snr_db(self) -> Floats:
        """Each stream's SNR in dB at power 1, after the gap to capacity, its path gain and the scale of that gain."""
        return validation.read_only(parts_of(self).log_stage_snr * 10 / math.log(10))

    def __repr__(self) -> str:
        given = [(field.name, value) for field in fields(self) if (value := getattr(self, field.name)) != field.default]
        return f"Link({', '.join(f'{name}={value!r}' for name, value in given)})"

    def __getstate__(self) -> dict[str, Any]:
        # Unpickled arrays can be written to, so the parts are made again.
        return {name: value for name, value in vars(self).items() if name != "_parts"}


Link.__init__ = validation.checks_keywords(Link.__init__)  # type: ignore[method-assign]


def checked_link(link: object) -> Link:
    if not isinstance(link, Link):
        raise InputError(f"link must be a Link, such as Link(tx=4, rx=4, snr_db=20), not {type(link).__name__}")
    return link


def changed(link: Link, **values: Any) -> Link:
    """A copy with other fields. On a budget link `snr_db` moves the path loss, and the budget moves `snr_db`."""
    if isinstance(link.channel, Ofdm) and values.keys() & {"tx", "rx"}:
        values["channel"] = replace(link.channel, tx=values.get("tx", link.tx), rx=values.get("rx", link.rx))
    if link.power_dbm is not None and "snr_db" not in values and "path_loss_db" in values:
        values["snr_db"] = None
    return replace(link, **values) if values else link
