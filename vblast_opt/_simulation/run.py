"""Choosing how to sample, running the trials, and saying what the result is worth."""

from typing import NamedTuple

import numpy as np

from .._link.channels.channel import Stages
from .._link.channels.measured import Measured
from .._link.channels.stage_gains import chunks, squared
from .._link.curves import BlerCurves
from .._link.link import Link
from .._link.parts import parts_of
from .._notes import Note, Topic
from .._progress import progress_bar
from .._validation import Floats, per_stream, read_only
from .._warnings import held_warnings, warn
from .decoder import Decoder
from .importance import ImportanceSampler, ShrunkColumns, ShrunkTaps
from .intervals import NEVER, Estimate, counted_in_batches
from .options import Options, checked_options, plain_only
from .result import Simulation
from .samplers import CHOOSING, ESTIMATING, TUNING, PlainSampler, Sampler, generator_for
from .sources import GaussianSource, MultipathSource, Source, StageSource, source_of, with_interferers
from .tilting import LOWEST_LINEAR_GAIN, TiltedColumns

_RARE = 0.01
_MOST_PILOT_TRIALS = 2000
_FEW_EVENTS = 20
_MOST_NAMED = 8
_DEFAULT_MICROSECONDS = 3e6
_DEFAULT_TRIALS = (200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000, 200_000, 500_000, 1_000_000)


class _Run(NamedTuple):
    method: str
    trials: int
    events: int | None
    estimates: list[Estimate]
    """The streams in decoding order, then the system."""
    notes: list[Note]


def quick_simulation(
    link: Link,
    power: Floats | float,
    rate: Floats | float,
    trials: int | None,
    *,
    curves: BlerCurves | None = None,
    part: slice = slice(None),
    seed: int = 0,
    method: str = "auto",
) -> Simulation:
    """The link's own receiver, in this process, with no bar and no warning: a poor estimate shows in its interval."""
    options = checked_options(link, trials, seed, method, None, "fixed", "average", 1)
    with held_warnings():
        return run_simulation(
            link, per_stream("power", power, link.tx), per_stream("rate", rate, link.tx), options, curves, part
        )


def run_simulation(
    link: Link,
    power: Floats,
    rate: Floats,
    options: Options,
    curves: BlerCurves | None = None,
    part: slice = slice(None),
    progress: bool = False,
) -> Simulation:
    """`power` and `rate` are in the link's units. `part` picks the samples of a measured link that are counted."""
    decoder, channel = Decoder(link, power, rate, options, curves), parts_of(link).channel
    outside = len(link.interferers_db or ())
    if isinstance(channel, Measured):
        run = _count_samples(channel, part, outside, decoder, options)
    else:
        source = source_of(channel.reordered(link.order) if link.order else channel, outside)
        run = _draw(source, decoder, options, progress)
    streams = tuple(
        run.estimates[place] if decoder.active[place] else NEVER for place in np.argsort(decoder.order).tolist()
    )
    system, precision_notes = NEVER, []
    if decoder.active.any():
        system = run.estimates[-1]
        precision_notes = _weighting_notes(system, streams) if run.events is None else _counting_notes(run, run.events)
    return Simulation(
        link=link,
        power=read_only(power),
        rate=read_only(rate),
        method=run.method,
        receiver=options.receiver,
        ordering=options.ordering,
        allocation=options.allocation,
        trials=run.trials,
        events=run.events,
        seed=options.seed if run.method != "samples" or outside or decoder.codewords.are_random else None,
        notes=(*precision_notes, *run.notes, *_model_notes(link, decoder, curves)),
        _system=system,
        _streams=streams,
    )


def _draw(source: Source, decoder: Decoder, options: Options, progress: bool) -> _Run:
    if not decoder.cancel and -np.inf < decoder.typical.max() < np.log(LOWEST_LINEAR_GAIN):
        options = plain_only(options, f"cancel=False where every stream needs a gain below {LOWEST_LINEAR_GAIN:g}")
    method, seed = options.method, options.seed
    sampler: Sampler = PlainSampler(source, decoder)
    if method == "auto":
        pilot = sampler.run(min(_default_trials(sampler) // 10, _MOST_PILOT_TRIALS), seed, CHOOSING, n_jobs=1)
        method = "importance" if pilot.totals[-1] < _RARE * pilot.trials else "plain"
    if method == "importance":
        sampler = _importance_sampler(source, decoder, seed)
    trials = options.trials or _default_trials(sampler)
    with progress_bar("Simulating", trials, progress) as advance:
        tally = sampler.run(trials, seed, ESTIMATING, options.n_jobs, advance)
    return _Run(method, trials, int(tally.totals[-1]) if method == "plain" else None, sampler.estimates(tally), [])


def _importance_sampler(source: Source, decoder: Decoder, seed: int) -> ImportanceSampler:
    if isinstance(source, MultipathSource):
        return ShrunkTaps(source, decoder)
    if isinstance(source, StageSource):
        return ShrunkColumns(source, decoder, source.shapes, np.ones(len(source.shapes)))
    assert isinstance(source, GaussianSource)
    if not (source.isotropic and decoder.only_nulls):
        return TiltedColumns(source, decoder, generator_for(seed, TUNING))
    nulled = np.arange(source.tx, dtype=float)[::-1]
    return ShrunkColumns(source, decoder, source.rx - nulled, squared(source.innovations(cancel=True).diagonal()))


def _default_trials(sampler: Sampler) -> int:
    affordable = [trials for trials in _DEFAULT_TRIALS if trials * sampler.cost <= _DEFAULT_MICROSECONDS]
    return max(affordable, default=_DEFAULT_TRIALS[0])


def _count_samples(channel: Measured, part: slice, outside: int, decoder: Decoder, options: Options) -> _Run:
    samples, generator, blocks = channel.design_samples()[part], generator_for(options.seed, ESTIMATING), []
    count, subcarriers, rx, tx = samples.shape
    for some in chunks(count, subcarriers * rx * tx):
        h = with_interferers(samples[some].reshape(-1, rx, tx)[:, :, decoder.order], outside, generator, subcarriers)
        blocks.append(decoder.margins(decoder.gains(h), generator))
    margins = np.hstack(blocks)
    worst = margins.min(axis=0)
    estimates, notes = [counted_in_batches(row) for row in (*margins, worst)], []
    if options.trials not in (None, count):
        text = f"Each of the {count:,} measured samples was counted once, whatever the number of trials."
        notes.append(Note(text, Topic.SAMPLES))
    if (effective := estimates[-1].trials) < count / 2:
        text = f"Neighbouring samples are alike, so the interval is that of about {effective:,.0f} independent ones."
        notes.append(Note(text, Topic.DEPENDENT_SAMPLES))
    return _Run("samples", count, int(np.count_nonzero(worst < 1)), estimates, notes)


def _counting_notes(run: _Run, events: int) -> list[Note]:
    more = "samples" if run.method == "samples" else "trials"
    text = f"The estimate rests on few outages: quote the interval, or use more {more}."
    if events == 0:
        text = f"No outage was seen: only the interval's upper limit means anything. More {more} would lower it."
    return [Note(text, Topic.SAMPLES)] * (events < _FEW_EVENTS)


def _weighting_notes(system: Estimate, streams: tuple[Estimate, ...]) -> list[Note]:
    reason = "few trials carry the weight, so the estimate may be too low and its interval was widened"
    if not system.settled:
        warn(text := f"Importance sampling has not settled on the system outage: {reason}. More trials may help.")
        return [Note(text, Topic.SAMPLES, is_trouble=True)]
    unsettled = [str(stream) for stream, estimate in enumerate(streams) if not estimate.settled]
    named = f"stream{'s' * (len(unsettled) > 1)} {', '.join(unsettled)}"
    if len(unsettled) > _MOST_NAMED:
        named = f"{len(unsettled)} of the streams"
    return [Note(f"Importance sampling has not settled on {named}: {reason}.", Topic.SAMPLES)] * bool(unsettled)


def _model_notes(link: Link, decoder: Decoder, curves: BlerCurves | None) -> list[Note]:
    parts, silent = parts_of(link), ~decoder.active
    is_met = (decoder.active[:-1] & silent[1:]).any() if decoder.cancel else silent.any() and not silent.all()
    in_the_way = is_met and not decoder.best_first and not isinstance(parts.channel, Stages)
    cases = {
        "This link has no channel matrices, so its gains were drawn from its own gamma distributions. That checks the"
        " arithmetic of the outage, and not the distributions.": isinstance(parts.channel, Stages),
        "A silent stream is still nulled, as in the model. A receiver that skips it would do better.": (
            in_the_way and not decoder.mmse
        ),
        "A stream of rate 0 still interferes with others, unless its power is 0 too.": (
            in_the_way and not decoder.instantaneous and np.isfinite(decoder.log_noise[: link.tx][silent]).any()
        ),
        "The total power is shared to give every stream the same margin, so all fail together.": decoder.instantaneous,
        "Block errors were drawn from the normal approximation.": curves is None and decoder.codewords.are_random,
    }
    notes = [Note(text, Topic.MODEL) for text, applies in cases.items() if applies]
    where = ", at the SINR that gives the same mean rate over the subcarriers" * (decoder.subcarriers > 1)
    return notes + [Note(f"Block errors were drawn from the BLER curves{where}.", Topic.RATE_TABLE)] * bool(curves)
