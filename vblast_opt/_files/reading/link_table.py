"""The [link] table: one class for each kind of link."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Discriminator, Tag, TypeAdapter, ValidationError, model_validator

from ..._errors import InputError
from ..._link.budget import BUDGET_FIELDS
from ..._link.link import Link
from ..._link.parts import parts_of
from ..._link.units import MAX_DB
from ..._warnings import warn
from ..expressions.units import BUDGET_ADVICE, MEGABIT
from . import values
from .section import Section, read_by, refused

BEST = "best"
_LOOKS_LINEAR_FROM = 100


def _snr_db(value: Any) -> float:
    number = values.decibels(value)
    if number >= _LOOKS_LINEAR_FROM and values.without_db(value) == value:
        doubt = f"{number:g} looks like a linear ratio, which would be {10 * math.log10(number):.4g} dB"
        if number > MAX_DB:
            raise InputError(doubt)
        warn(f'snr_db = {doubt}. It is taken as decibels; write "{number:g} dB" if that is what you mean')
    return number


def _ratio(value: Any) -> float:
    """A ratio, unless it says dB."""
    is_plain = values.without_db(value) == value
    return values.fraction(value) if is_plain else 10 ** (min(values.decibels(value), MAX_DB) / 10)


def _order(value: Any) -> Any:
    is_word = isinstance(value, str) and "[" not in value
    return values.choice(value, [BEST]) if is_word else values.numbers(value)


def _axes(value: Any) -> str:
    return ",".join(map(values.text, value)) if isinstance(value, list) else values.text(value)


def _receiver(value: Any) -> str:
    is_spelled_out = isinstance(value, str) and values.plain_word(value) == "zero_forcing"
    return "zf" if is_spelled_out else values.choice(value, ("zf", "mmse"))


Whole = Annotated[int | None, read_by(values.whole)]
Number = Annotated[float | None, read_by(values.number)]
Numbers = Annotated[Any, read_by(values.numbers)]
Decibels = Annotated[float | None, read_by(values.decibels)]
DecibelList = Annotated[Any, read_by(lambda value: values.numbers(values.without_db(value)))]
Switch = Annotated[bool | None, read_by(values.switch)]
Correlation = Annotated[Any, read_by(values.correlation)]


class LinkTable(Section):
    """The keys that every kind of link takes. `Link` itself refuses those that its channel cannot have."""

    given_by: ClassVar[str]

    tx: Whole = None
    rx: Whole = None
    snr_db: Annotated[float | None, read_by(_snr_db)] = None
    power_dbm: Annotated[float | None, read_by(values.power_dbm)] = None
    path_loss_db: DecibelList = None
    bandwidth_hz: Annotated[float | None, read_by(values.hertz)] = None
    noise_figure_db: Decibels = None
    gap_db: Decibels = None
    codeword_length: Whole = None
    unit: Annotated[str | None, read_by(values.unit)] = None
    gains_db: DecibelList = None
    order: Annotated[Any, read_by(_order)] = None
    receiver: Annotated[str | None, read_by(_receiver)] = None
    cancel: Switch = None
    interferers_db: DecibelList = None
    csi_error: Annotated[float | None, read_by(_ratio)] = None
    pilots: Number = None

    @model_validator(mode="after")
    def _has_one_snr(self) -> Self:
        budget = [key for key in BUDGET_FIELDS if getattr(self, key) is not None]
        if self.snr_db is None and not budget:
            raise InputError("snr_db is missing; give it, or a budget: power_dbm, path_loss_db and bandwidth_hz")
        if self.snr_db is not None and budget:
            raise InputError(f"give snr_db or a budget, not both: {budget[0]} is part of a budget, which sets the SNR")
        for key in ("power_dbm", "path_loss_db", "bandwidth_hz"):
            if budget and key not in budget:
                raise InputError(f"{key} is missing: a budget needs power_dbm, path_loss_db and bandwidth_hz")
        if self.unit == MEGABIT and not budget:
            raise InputError(f"unit = {MEGABIT} {BUDGET_ADVICE}")
        if self.unit == "nat" and budget:
            raise InputError("a link with a budget counts its rates in Mbit/s, so leave out unit")
        return self

    def build(self, folder: Path) -> Link:
        """The link. A channel file is looked for from `folder`."""
        keywords = self.given()
        if self.order == BEST:  # searched for once there is a problem
            del keywords["order"]
        if self.unit == MEGABIT:  # a budget implies it
            del keywords["unit"]
        size = {key: keywords.pop(key) for key in ("tx", "rx") if key in keywords}
        link = self._link(folder, keywords)
        for key, stated in size.items():
            if stated != (found := getattr(link, key)):
                raise InputError(f"{key} = {stated} disagrees with {self.given_by}, which gives {key} = {found}")
        for setting in ("fit_outage", "draws"):
            if setting in keywords and parts_of(link).accuracy == "exact":
                warn(f"{setting} has no effect on this link, whose outage is exact")
        return link

    @abstractmethod
    def _link(self, folder: Path, keywords: dict[str, Any]) -> Link: ...

    def channel_path(self, folder: Path) -> Path | None:
        return None

    def written(self) -> dict[str, Any]:
        entries: dict[str, Any] = values.written(self.given())
        if (self.snr_db or 0) >= _LOOKS_LINEAR_FROM:
            entries["snr_db"] = f"{entries['snr_db']} dB"
        return entries


class _DrawnTable(LinkTable):
    tx: Annotated[int, read_by(values.whole)]
    rx: Annotated[int, read_by(values.whole)]
    fit_outage: Numbers = None
    draws: Whole = None


class _FadingTable(_DrawnTable):
    given_by = "tx and rx"

    tx_correlation: Correlation = None
    rx_correlation: Correlation = None
    rician_k: Annotated[float | None, read_by(_ratio)] = None

    def _link(self, folder: Path, keywords: dict[str, Any]) -> Link:
        return (Link.from_budget if self.snr_db is None else Link)(self.tx, self.rx, **keywords)


class _OfdmTable(_DrawnTable):
    given_by = "subcarriers"

    subcarriers: Annotated[int, read_by(values.whole)]
    profile_db: DecibelList

    def _link(self, folder: Path, keywords: dict[str, Any]) -> Link:
        return Link.ofdm(self.tx, self.rx, **keywords)


class _MeasuredTable(LinkTable):
    given_by = "channels"

    channels: Annotated[str, read_by(values.path)]
    variable: Annotated[str | None, read_by(values.text)] = None
    axes: Annotated[str | None, read_by(_axes)] = None
    wideband: Switch = None
    normalize: Switch = None
    tail: Number = None

    def channel_path(self, folder: Path) -> Path:
        return values.found_from(folder, self.channels)

    def _link(self, folder: Path, keywords: dict[str, Any]) -> Link:
        from ..channels.channel_file import load_channels

        options = {key: value for key, value in keywords.items() if key not in ("channels", "variable", "axes")}
        samples = load_channels(self.channel_path(folder), self.variable, self.axes, wideband=bool(self.wideband))
        return Link.from_channels(samples, axes="...,rx,tx", **options)


class _EqualizerTable(LinkTable):
    given_by = "profile or profile_db"

    profile: Numbers = None
    profile_db: DecibelList = None
    block: Annotated[int, read_by(values.whole)]

    def _link(self, folder: Path, keywords: dict[str, Any]) -> Link:
        return Link.equalizer(**keywords)


class _StagesTable(LinkTable):
    given_by = "shapes"

    shapes: Numbers

    def _link(self, folder: Path, keywords: dict[str, Any]) -> Link:
        return Link.from_shapes(**keywords)


_KINDS: dict[str, type[LinkTable]] = {
    "measured": _MeasuredTable,
    "ofdm": _OfdmTable,
    "equalizer": _EqualizerTable,
    "stages": _StagesTable,
    "fading": _FadingTable,
}
LINK_KEYS = tuple(dict.fromkeys(key for kind in _KINDS.values() for key in kind.model_fields))


def _kind(entries: Mapping[str, Any]) -> str:
    """The first kind whose own key is among the entries."""
    return next((tag for tag, kind in _KINDS.items() if entries.keys() & kind.given_by.split(" or ")), "fading")


_ANY_KIND: TypeAdapter[LinkTable] = TypeAdapter(
    Annotated[
        Annotated[_MeasuredTable, Tag("measured")]
        | Annotated[_OfdmTable, Tag("ofdm")]
        | Annotated[_EqualizerTable, Tag("equalizer")]
        | Annotated[_StagesTable, Tag("stages")]
        | Annotated[_FadingTable, Tag("fading")],
        Discriminator(_kind),
    ]
)


def read_link_table(entries: Mapping[str, Any]) -> LinkTable:
    try:
        return _ANY_KIND.validate_python(entries)
    except ValidationError as refusal:
        error = min(refusal.errors(), key=lambda error: error["type"] != "extra_forbidden")
    tag, *place = error["loc"]
    if error["type"] == "extra_forbidden":
        kinds = " or ".join(kind.given_by for kind in _KINDS.values() if place[0] in kind.model_fields)
        hint = "" if kinds == place[0] else f"; it goes with {kinds}"
        raise InputError(f"link: {place[0]} does not apply to a link given by {_KINDS[str(tag)].given_by}{hint}")
    if error["type"] == "missing" and place == ["block"]:
        raise InputError("link: give block for an equaliser, or tx, rx and subcarriers for OFDM")
    if error["type"] == "missing":
        raise InputError(f"link.{place[0]} is missing (as a flag: --{str(place[0]).replace('_', '-')})")
    raise refused(error, ("link", *place))
