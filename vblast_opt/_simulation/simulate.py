"""The simulator's entry point: choose how to sample, run the trials, and say what the result is worth."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as validation
from .._errors import VBlastWarning
from .._link.channels.channel import Stages
from .._link.channels.measured import Measured
from .._link.link import Link, checked_link
from .._progress import progress_bar
from .importance import importance_sampler
from .intervals import NEVER, Estimate, counted_in_batches
from .options import Options, checked_options
from .receivers import Receiver
from .result import Simulation
from .samplers import CHOOSING, ESTIMATING, TUNING, PlainSampler, Sampler, generator_for
from .sources import source_of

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
    notes: list[str]


def simulate(
    link: Link,
    power: ArrayLike,
    rate: ArrayLike,
    trials: int | None = None,
    seed: int | None = None,
    *,
    method: str = "auto",
    receiver: str = "zf",
    ordering: str = "fixed",
    allocation: str = "average",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Simulation:
    """The outage of an allocation, found by drawing channel matrices and nulling and cancelling their streams.

    `trials` defaults to a million, or to fewer on a large link. A measured link counts each of its samples once.
    `method` is "plain", "importance", or "auto": importance sampling if a short pilot finds the outage below 1 %.
    `receiver="mmse"`, `ordering="optimal"` (the best order for each channel) and `allocation="instantaneous"` (the
    total of `power`, shared afresh for each channel) are points of comparison, and use plain sampling.
    `n_jobs` is joblib's, and does not change a seeded result.

    >>> result = simulate(Link(tx=2, rx=2, snr_db=120), power=1, rate=1, trials=100_000, seed=1)
    >>> result.method, f"{result.outage:.1e}"
    ('importance', '1.7e-12')
    """
    link = checked_link(link)
    powers, rates = validation.per_stream("power", power, link.tx), validation.per_stream("rate", rate, link.tx)
    options = checked_options(link, trials, seed, method, receiver, ordering, allocation, n_jobs)
    progress = validation.flag("progress", progress)

    decoder = Receiver(link, powers, rates, receiver, ordering, allocation)
    if isinstance(link.channel, Measured):
        run = _count_samples(link.channel, link, decoder, options.trials)
    else:
        run = _draw(link, decoder, options, progress)
    streams = tuple(
        run.estimates[place] if decoder.active[place] else NEVER for place in np.argsort(decoder.order).tolist()
    )
    system, precision_notes = NEVER, []
    if decoder.active.any():
        system = run.estimates[-1]
        precision_notes = _weighting_notes(system, streams) if run.events is None else _counting_notes(run, run.events)
    return Simulation(
        link=link,
        power=validation.read_only(powers),
        rate=validation.read_only(rates),
        method=run.method,
        receiver=receiver,
        ordering=ordering,
        allocation=allocation,
        trials=run.trials,
        events=run.events,
        seed=None if run.method == "samples" else options.seed,
        notes=(*precision_notes, *run.notes, *_model_notes(link, decoder)),
        _system=system,
        _streams=streams,
    )


def _draw(link: Link, decoder: Receiver, options: Options, progress: bool) -> _Run:
    source, method, seed = source_of(link), options.method, options.seed
    sampler: Sampler = PlainSampler(link, source, decoder)
    if method == "auto":
        pilot = sampler.run(min(_default_trials(sampler) // 10, _MOST_PILOT_TRIALS), seed, CHOOSING, n_jobs=1)
        method = "importance" if pilot.totals[-1] < _RARE * pilot.trials else "plain"
    if method == "importance":
        sampler = importance_sampler(source, decoder.log_thresholds, generator_for(seed, TUNING))
    trials = options.trials or _default_trials(sampler)
    with progress_bar("Simulating", trials, progress) as advance:
        tally = sampler.run(trials, seed, ESTIMATING, options.n_jobs, advance)
    return _Run(method, trials, int(tally.totals[-1]) if method == "plain" else None, sampler.estimates(tally), [])


def _default_trials(sampler: Sampler) -> int:
    affordable = [trials for trials in _DEFAULT_TRIALS if trials * sampler.cost <= _DEFAULT_MICROSECONDS]
    return max(affordable, default=_DEFAULT_TRIALS[0])


def _count_samples(channel: Measured, link: Link, decoder: Receiver, trials: int | None) -> _Run:
    if decoder.needs_matrices:
        margins = decoder.margins_of_matrices(channel.samples[:, :, decoder.order] if link.order else channel.samples)
    else:
        margins = decoder.margins_of_gains(channel.gains(link.order)[:, decoder.order])
    samples, worst = len(channel.samples), margins.min(axis=0)
    estimates = [counted_in_batches(row) for row in (*margins, worst)]
    notes = []
    if trials not in (None, samples):
        notes.append(f"Each of the {samples:,} measured samples was counted once, whatever the number of trials.")
    if estimates[-1].trials < samples / 2:
        notes.append(
            f"Neighbouring samples are alike, so the interval is that of about {estimates[-1].trials:,.0f} independent"
            " ones."
        )
    return _Run("samples", samples, int(np.count_nonzero(worst < 1)), estimates, notes)


def _counting_notes(run: _Run, events: int) -> list[str]:
    more = "samples" if run.method == "samples" else "trials"
    if events == 0:
        return [f"No outage was seen: only the interval's upper limit means anything. More {more} would lower it."]
    if events < _FEW_EVENTS:
        return [f"The estimate rests on few outages: quote the interval, or use more {more}."]
    return []


def _weighting_notes(system: Estimate, streams: tuple[Estimate, ...]) -> list[str]:
    reason = "few trials carry the weight, so the estimate may be too low and its interval was widened"
    if not system.settled:
        note = f"Importance sampling has not settled on the system outage: {reason}. More trials may help."
        warnings.warn(note, VBlastWarning, stacklevel=3)
        return [note]
    unsettled = [str(stream) for stream, estimate in enumerate(streams) if not estimate.settled]
    named = f"stream{'s' * (len(unsettled) > 1)} {', '.join(unsettled)}"
    if len(unsettled) > _MOST_NAMED:
        named = f"{len(unsettled)} of the streams"
    return [f"Importance sampling has not settled on {named}: {reason}."] if unsettled else []


def _model_notes(link: Link, decoder: Receiver) -> list[str]:
    notes = []
    if isinstance(link.channel, Stages):
        notes.append(
            "This link has no channel matrices, so its gains were drawn from its own gamma laws. That checks the"
            " arithmetic of the outage, and not the laws."
        )
    elif decoder.ordering == "fixed" and (decoder.active[:-1] & ~decoder.active[1:]).any():
        if decoder.kind == "zf":
            notes.append("A silent stream is still nulled, as in the model. A receiver that skips it would do better.")
        elif decoder.allocation == "average":
            notes.append("A stream of rate 0 still interferes with the earlier ones, unless its power is 0 too.")
    if decoder.allocation == "instantaneous":
        notes.append("The total power is shared to give every stream the same margin, so all fail together.")
    return notes
