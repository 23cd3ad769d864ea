"""Setting a predicted outage beside one counted on the channel itself, where the gain laws are fitted or bounds."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import VBlastWarning
from .._link.channels.measured import Measured
from .._link.channels.multipath import Multipath
from .._link.link import NATS_PER_UNIT, Link
from .._outage.logarithms import log_expm1
from .._validation import Floats

if TYPE_CHECKING:
    from .._simulation.result import Simulation

_DISAGREEMENT = 1.5  # how far outside the interval a fitted prediction may lie
_ENTRIES_SIMULATED = {"fit": 160_000, "bound": 20_000_000}  # an equaliser's matrix is never formed, so costs less
_FEWEST_TRIALS, _MOST_TRIALS = 200, 20_000
_UNCHECKED: ContextVar[list[float] | None] = ContextVar("unchecked_outages", default=None)


class ChannelCheck(NamedTuple):
    counted_outage: float | None = None
    counted_interval: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()


@contextmanager
def suspended() -> Iterator[list[float]]:
    """Skip the check, for the many solutions of a search or a sweep.

    Yields a list that gathers the outages of the streams with targets of their own, which then go unchecked.
    """
    unchecked: list[float] = []
    token = _UNCHECKED.set(unchecked)
    try:
        yield unchecked
    finally:
        _UNCHECKED.reset(token)


def check_on_channel(
    link: Link, power: Floats, rate: Floats, outage: float, limited: Mapping[int, float] | None = None
) -> ChannelCheck:
    """Count the outage of an allocation, and warn where its exact-model prediction `outage` is not borne out.

    `limited` gives the predicted outages of streams that have a target of their own, which are checked too.
    """
    if link._accuracy == "exact":
        return ChannelCheck()
    if (unchecked := _UNCHECKED.get()) is not None:
        unchecked += (limited or {}).values()
        return ChannelCheck()
    counted = _count(link, power, rate)
    cautions, interval = [], counted.interval
    if link._accuracy == "fit" and rate.any():
        cautions += _doubts(link, "the system", outage, counted.outage, *counted.interval)
        for stream, predicted in (limited or {}).items():
            if rate[stream] > 0 and link.tx > 1:
                low, high = counted.stream_interval[stream]
                cautions += _doubts(link, f"stream {stream}", predicted, counted.stream_outage[stream], low, high)
    if isinstance(link.channel, Measured):
        cautions += link.channel.shape_cautions(link.order)
        notes = [*link.channel.cautions, *link.channel.notes(link.order)]
        notes += [note for note in counted.notes if note.startswith("Neighbouring")]
    elif link._accuracy == "bound":
        notes = [
            "The stage gains depend on one another, so equation 4 does not hold. The outages are upper bounds, and the"
            " allocation is optimal for those. The counted outage is from a simulation."
        ]
        if isinstance(link.channel, Multipath) and (closer := link.channel.nested_bound(_needed(link, power, rate))):
            notes.append(
                f"As the symbols tend to fail together, this allocation's outage is also at most {closer:.3g}."
            )
            if interval[1] == 1 and counted.outage < closer:  # the simulation gave no upper limit
                interval = (interval[0], closer)
    else:
        notes = ["The gain laws are fitted, and are taken as independent. The counted outage is from a simulation."]
    for caution in cautions:
        _warn(caution)
    return ChannelCheck(counted.outage, interval, (*cautions, *notes))


def _needed(link: Link, power: Floats, rate: Floats) -> Floats:
    """The stage gain below which each stream is in outage."""
    with np.errstate(all="ignore"):
        log_needed = log_expm1(rate * NATS_PER_UNIT[link.unit]) - np.log(power) - link._log_path_snr.astype(float)
    return np.where(rate > 0, np.exp(np.minimum(log_needed, 300.0)), 0.0)


def _count(link: Link, power: Floats, rate: Floats) -> "Simulation":
    from .._simulation.simulate import simulate

    trials = min(max(_ENTRIES_SIMULATED[link._accuracy] // (link.tx * link.rx), _FEWEST_TRIALS), _MOST_TRIALS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VBlastWarning)  # a poor estimate shows in its interval
        return simulate(link, power, rate, trials, seed=0, n_jobs=1, progress=False)


def _doubts(link: Link, subject: str, predicted: float, counted: float, low: float, high: float) -> list[str]:
    disagrees = not low / _DISAGREEMENT <= predicted <= high * _DISAGREEMENT
    doubts = []
    if disagrees:
        doubts.append(
            f"The outage predicted for {subject}, {predicted:.3g}, disagrees with the counted one, {counted:.3g}"
            f" ({low:.3g} to {high:.3g}): the fitted laws do not describe this channel there."
        )
    confirmed = not (disagrees or isinstance(link.channel, Measured)) and high < 4 * low
    beyond = link._beyond_fit(predicted)
    if beyond and not confirmed:
        doubts.append(beyond if subject == "the system" else f"{subject.capitalize()}: {beyond[0].lower()}{beyond[1:]}")
    return doubts


def _warn(message: str) -> None:
    """Warn from the user's own line, however deep in the package this is called."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, VBlastWarning, stacklevel=level)
