"""Setting a predicted outage beside one counted on the channel itself, where it is fitted, sampled or a bound."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._link.channels.measured import Measured
from .._link.channels.multipath import Multipath
from .._link.channels.screening import FEWEST_SAMPLES
from .._link.curves import BlerCurves
from .._link.link import Link
from .._link.parts import LinkParts, parts_of
from .._link.refitting import Bounds
from .._notes import Note, Topic
from .._outage.logarithms import log_expm1
from .._validation import Floats
from .._warnings import gathered_in, warn_of_trouble

_DISAGREEMENT = 1.5  # how far outside the interval a prediction may lie, and a count above its bound, unwarned
_CLEAR_EXCESS = 1.1  # of the interval's lower limit over a bound
_ENTRIES_SIMULATED = {"fit": 160_000, "bound": 20_000_000}  # an equaliser's matrix is never formed, so costs less
_FEWEST_TRIALS, _MOST_TRIALS = 200, 20_000
_FRESH_OUTAGES = 1000  # more would only narrow an interval of ±6 %
_NARROW = 4  # the ratio of an interval's ends within which a count confirms a fit
_EARLIER_PART = 2 / 3
_UNCHECKED: ContextVar[list[float] | None] = ContextVar("unchecked_outages", default=None)


class ChannelCheck(NamedTuple):
    counted_outage: float | None = None
    counted_interval: tuple[float, float] | None = None
    notes: tuple[Note, ...] = ()


class Prediction(NamedTuple):
    """An allocation in the link's units, and the outages that the exact model predicts for it."""

    link: Link
    power: Floats
    rate: Floats
    outage: float
    stream_outage: Floats
    curves: BlerCurves | None = None


class _Count(NamedTuple):
    outage: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.outage:.3g} ({self.low:.3g} to {self.high:.3g})"


def suspended() -> AbstractContextManager[list[float]]:
    """Skip the check, for the many solutions of a search or a sweep.

    Yields a list that gathers the outages of the streams with targets of their own, which then go unchecked.
    """
    return gathered_in(_UNCHECKED)


def earlier_link(link: Link) -> Link | None:
    """The link on the earlier part of its measurement, if solving on that too would let the later part test it."""
    channel = link.channel
    if _UNCHECKED.get() is not None or not isinstance(channel, Measured) or parts_of(link).accuracy != "sampled":
        return None
    count = int(_EARLIER_PART * channel.sample_count)
    return replace(link, channel=channel.earliest(count)) if count >= FEWEST_SAMPLES else None


def checked_on_channel(answer: Prediction, bounds: Bounds, earlier: Prediction | None) -> ChannelCheck:
    """Count the outage of an answer, and warn where its prediction or the user's `bounds` are not borne out.

    `earlier` is the same problem's answer on `earlier_link`.
    """
    parts = parts_of(answer.link)
    if parts.accuracy == "exact":
        return ChannelCheck()
    limited = [stream for stream in bounds if stream is not None and answer.rate[stream] > 0]
    if (unchecked := _UNCHECKED.get()) is not None:
        unchecked += answer.stream_outage[limited].tolist()
        return ChannelCheck()

    from .._simulation.run import quick_simulation  # slow to import, and exact links never need it

    trials = _trials(parts, answer.outage)
    simulation = quick_simulation(answer.link, answer.power, answer.rate, trials, curves=answer.curves)
    system = _Count(simulation.outage, *simulation.interval)
    notes: list[Note] = []
    if answer.link.tx == 1:
        limited, bounds = [], {None: min(bounds.values(), default=1.0)}
    if answer.rate.any():
        notes += _comparison_notes(parts, "the system", answer.outage, system, bounds.get(None, 1.0))
    for stream in limited:
        count = _Count(simulation.stream_outage[stream], *simulation.stream_interval[stream])
        notes += _comparison_notes(parts, f"stream {stream}", answer.stream_outage[stream], count, bounds[stream])

    if isinstance(parts.channel, Measured):
        notes += _measurement_notes(parts, parts.channel)
        notes += [note for note in simulation.notes if isinstance(note, Note) and note.topic is Topic.DEPENDENT_SAMPLES]
    notes += [Note(text, Topic.MODEL) for text in _basis(answer, system, simulation.trials)]
    if parts.accuracy != "bound" and system.high < min(answer.outage, 1 - np.prod(1 - simulation.stream_outage)):
        text = "The streams tend to fail together, so the predicted system outage is too high: quote the counted one."
        notes.append(Note(text, Topic.MODEL))
    if earlier is not None:
        first = parts_of(earlier.link).channel.sample_count
        later = quick_simulation(
            answer.link, earlier.power, earlier.rate, None, curves=answer.curves, part=slice(first, None)
        )
        notes.append(_later_note(first, later.trials, earlier.outage, _Count(later.outage, *later.interval)))
    if closer := _nested_bound(answer):
        text = f"As the symbols tend to fail together, this allocation's outage is also at most {closer:.3g}."
        notes.append(Note(text, Topic.MODEL))
        if system.high == 1 and system.outage < closer:  # the simulation gave no upper limit
            system = system._replace(high=closer)
    warn_of_trouble(notes)
    return ChannelCheck(system.outage, (system.low, system.high), tuple(notes))


def _trials(parts: LinkParts, outage: float) -> int | None:
    tx, rx = parts.channel.size
    if isinstance(parts.channel, Measured):
        return None
    if parts.accuracy == "sampled":
        rarest = _FRESH_OUTAGES / parts.channel.sample_count  # so that there are no more trials than design samples
        return max(int(_FRESH_OUTAGES / max(outage, rarest)), _FEWEST_TRIALS)
    return min(max(_ENTRIES_SIMULATED[parts.accuracy] // (tx * rx), _FEWEST_TRIALS), _MOST_TRIALS)


def _comparison_notes(parts: LinkParts, subject: str, predicted: float, count: _Count, bound: float) -> Iterator[Note]:
    is_measured = isinstance(parts.channel, Measured)
    found = "counted" if is_measured else "simulated"
    disagrees = parts.accuracy != "bound" and not count.low / _DISAGREEMENT <= predicted <= count.high * _DISAGREEMENT
    if disagrees:
        basis = "fitted distributions" if parts.accuracy == "fit" else "smoothed samples"
        text = (
            f"The outage predicted for {subject}, {predicted:.3g}, disagrees with the {found} one, {count}: the"
            f" {basis}, with the streams taken as independent, do not describe this channel there."
        )
        yield Note(text, Topic.MODEL, is_trouble=True)
    is_confirmed = parts.accuracy == "fit" and not (disagrees or is_measured) and count.high < _NARROW * count.low
    if not is_confirmed and (beyond := parts.beyond_reach(predicted)):
        text = beyond if subject == "the system" else f"{subject.capitalize()}: {beyond[0].lower()}{beyond[1:]}"
        yield Note(text, Topic.SAMPLES, is_trouble=True)
    if count.outage > bound:
        chance = ", though that may be chance" if count.low <= bound else ""
        text = f"The {found} outage of {subject}, {count}, exceeds its bound of {bound:.3g}{chance}."
        is_clear = count.outage > _DISAGREEMENT * bound or count.low > _CLEAR_EXCESS * bound
        yield Note(text, Topic.SAMPLES, is_trouble=bool(is_clear))


def _measurement_notes(parts: LinkParts, channel: Measured) -> list[Note]:
    if parts.accuracy == "sampled":
        texts = [*channel.screening.cautions(channel.sample_count), channel.screening.scaling]
        return [Note(text, Topic.SAMPLES) for text in texts]
    troubles = [Note(text, Topic.MODEL, is_trouble=True) for text in channel.shape_cautions(parts.order)]
    return troubles + [Note(text, Topic.SAMPLES) for text in (*channel.cautions, *channel.notes(parts.order))]


def _basis(answer: Prediction, count: _Count, trials: int) -> Iterator[str]:
    """What the prediction rests on."""
    parts = parts_of(answer.link)
    is_measured = isinstance(parts.channel, Measured)
    if parts.accuracy == "bound":
        yield (
            "The stage gains depend on one another. The outages are upper bounds that hold all the same, and the"
            " allocation is optimal for those."
        )
    elif parts.accuracy == "fit" and not is_measured:
        yield "The gains' distributions are fitted, and are taken as independent."
    elif parts.accuracy == "sampled":
        independent = ", with the streams taken as independent" if np.count_nonzero(answer.rate) > 1 else ""
        counted = "Counted on those same samples" if is_measured else f"On {trials:,} fresh draws"
        yield (
            f"The outage rests on {parts.channel.sample_count:,} {'measured' if is_measured else 'drawn'} samples"
            f"{independent}. {counted} it is {count}."
        )
    if parts.channel.width > 1 and answer.curves is not None:
        yield "The BLER curves are read at the one SINR that gives the same mean rate as the subcarriers do."


def _later_note(first: int, rest: int, predicted: float, count: _Count) -> Note:
    text = (
        f"Solved on the first {first:,} samples alone, this problem has a predicted outage of {predicted:.3g}. On the"
        f" later {rest:,}, which that answer did not use, the count is {count}."
    )
    if count.low > _DISAGREEMENT * predicted:
        return Note(f"{text} The channel changes during the measurement.", Topic.SAMPLES, is_trouble=True)
    return Note(text, Topic.SAMPLES)


def _nested_bound(answer: Prediction) -> float:
    """An equaliser's nested bound, from the gain that each ideal code needs; 0 where there is none."""
    parts = parts_of(answer.link)
    if not isinstance(parts.channel, Multipath) or answer.curves or parts.code.codeword_length:
        return 0.0
    log_snr = (parts.log_snr - parts.log_gap).astype(float)
    with np.errstate(all="ignore"):
        log_power = np.log(answer.power / parts.units.power_per_alpha)
        log_needed = log_expm1(answer.rate * parts.units.nats_per_rate) - log_power - log_snr
    return parts.channel.nested_bound(np.where(answer.rate > 0, np.exp(np.minimum(log_needed, 300.0)), 0.0))
