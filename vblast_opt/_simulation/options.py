"""The simulator's options, and which of them go together."""

import secrets
from typing import Any, NamedTuple

from .. import _validation as validation
from .._errors import InputError
from .._link.channels.channel import Stages
from .._link.channels.fading import Fading
from .._link.channels.measured import Measured
from .._link.channels.multipath import Multipath
from .._link.link import Link
from .._link.parts import parts_of
from .._parallel import checked_n_jobs

MAX_TRIALS = 10**12
METHODS = ("auto", "plain", "importance")
CHOICES = {"receiver": ("zf", "mmse"), "ordering": ("fixed", "optimal"), "allocation": ("average", "instantaneous")}


class Options(NamedTuple):
    trials: int | None
    seed: int
    method: str
    receiver: str
    ordering: str
    allocation: str
    n_jobs: int | None


def checked_options(
    link: Link, trials: Any, seed: Any, method: Any, receiver: Any, ordering: Any, allocation: Any, n_jobs: Any
) -> Options:
    """With a seed and the link's receiver if none was given, and "plain" for "auto" where nothing else is possible."""
    options = Options(
        None if trials is None else validation.whole("trials", trials, 1, MAX_TRIALS),
        secrets.randbits(48) if seed is None else validation.whole("seed", seed, 0),
        validation.one_of("method", method, METHODS),
        validation.one_of("receiver", link.receiver if receiver is None else receiver, CHOICES["receiver"]),
        validation.one_of("ordering", ordering, CHOICES["ordering"]),
        validation.one_of("allocation", allocation, CHOICES["allocation"]),
        checked_n_jobs(n_jobs),
    )
    _check_receiver(link, options)
    channel = parts_of(link).channel
    only_plain = _first(
        ("a measured link, which has only samples", isinstance(channel, Measured)),
        ("a wideband link", not isinstance(channel, Fading | Multipath | Stages)),
        ("receiver 'mmse' on an equaliser", isinstance(channel, Multipath) and options.receiver == "mmse"),
        ("ordering 'optimal'", ordering == "optimal"),
        ("allocation 'instantaneous'", allocation == "instantaneous"),
    )
    return plain_only(options, only_plain) if only_plain else options


def plain_only(options: Options, reason: str) -> Options:
    if options.method == "importance":
        raise InputError(f"method 'importance' is not available with {reason}: that needs plain sampling")
    return options._replace(method="plain")


def _check_receiver(link: Link, options: Options) -> None:
    parts = parts_of(link)
    mmse, optimal = options.receiver == "mmse", options.ordering == "optimal"
    instantaneous = options.allocation == "instantaneous"
    if isinstance(parts.channel, Stages) and (mmse or optimal):
        choice = "receiver 'mmse'" if mmse else "ordering 'optimal'"
        raise InputError(f"{choice} needs channel matrices, and a link given by its shapes has none")
    if not mmse and (link.rx < link.tx or link.interferers_db):
        obstacle = "outside interferers" if link.interferers_db else "rx < tx"
        raise InputError(f"receiver 'zf' cannot be simulated on a link with {obstacle}, which needs 'mmse'")
    if optimal and instantaneous:
        raise InputError("ordering 'optimal' and allocation 'instantaneous' cannot be combined: choose one")
    obstacle = _first(
        ("a wideband link", parts.channel.width > 1),
        ("codeword_length", link.codeword_length is not None),
        ("cancel=False", not link.cancel and (optimal or mmse)),
        ("an estimated channel", instantaneous and parts.receiver.is_estimated),
    )
    if obstacle and (optimal or instantaneous):
        choice = "ordering 'optimal'" if optimal else "allocation 'instantaneous'"
        raise InputError(f"{choice} is not available with {obstacle}")


def _first(*cases: tuple[str, bool]) -> str:
    return next((words for words, applies in cases if applies), "")
