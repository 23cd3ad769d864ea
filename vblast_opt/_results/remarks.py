"""The notes on a result: what limits its proof, its multipliers and its outage."""

import math
from collections.abc import Iterator

import numpy as np

from .._declaration.declaration import declaration_of
from .._declaration.translation import Translation
from .._link.parts import parts_of
from .._notes import Note, Status, Topic
from .._outage.evaluation import Outages
from .._outage.logarithms import log_sum_exp, saturating_exp
from .._solvers.local.multipliers import Residuals
from .._solvers.proof.unproven import Unproven
from .._solvers.search import Outcome
from .._text import probability_text
from .result import Result

MODELS_DIFFER = 0.1  # the relative error of the approximate model that gets a note
HOPELESS_OUTAGE = 0.9  # an outage that nobody designs for, and that a rate in the wrong unit gives
_USUAL_OUTAGE = 0.1  # the block error rate that link adaptation aims at
_WORTH_MORE_TIME = 1e-6  # a search that ran out of time with a narrower gap had nothing left to find


def proof_notes(translation: Translation, outcome: Outcome, result: Result) -> Iterator[Note]:
    """Every status below optimal has one that says why."""
    timed_out = outcome.unproven is Unproven.TIME_LIMIT and result.gap > _WORTH_MORE_TIME
    if result.status != Status.OPTIMAL or timed_out:
        yield Note((outcome.unproven or Unproven.WEAK_BOUND).value, Topic.PROOF)
    if outcome.rival is None:
        return
    now, other = (translation.task.rate.read(point.x) > 0 for point in (outcome.point, outcome.rival))
    changes = [
        f"stream{'s' * (len(streams) > 1)} {', '.join(map(str, streams))} {state}"
        for state, streams in (("on", np.flatnonzero(other & ~now)), ("off", np.flatnonzero(now & ~other)))
        if len(streams)
    ]
    best, rival = (translation.log_objective_size(point.value) for point in (outcome.point, outcome.rival))
    loss = abs(math.expm1(rival - best)) if np.isfinite(best) else abs(outcome.rival.value - outcome.point.value)
    yield Note(
        f"Another on/off pattern is nearly as good: with {' and '.join(changes)}, the objective is "
        f"{100 * loss:.2g} % worse. The allocation and the multipliers jump where the two change places.",
        Topic.MULTIPLIERS,
    )


def multiplier_notes(result: Result, is_polished: bool, kkt: Residuals) -> Iterator[Note]:
    if result.mcs is not None:
        sentences = []
        if any(np.any(result.multipliers[name]) for name in declaration_of(result).constraints):
            sentences.append("The multipliers are those of the problem that remains once these rates are fixed.")
        if result.continuous_objective:
            cost = 100 * abs(result.objective / result.continuous_objective - 1)
            sentences.append(f"Against continuous rates, the table costs {cost:.3g} % of the objective.")
        if sentences:
            yield Note(" ".join(sentences), Topic.RATE_TABLE)
    if not is_polished:
        yield Note(
            "The optimum lies where a constraint has no derivative, or Newton's method did not settle. The allocation "
            "and the multipliers are not confirmed, with a stationarity residual of "
            f"{result.residuals['stationarity']:.0e}. Where constraints tie, the multipliers can exceed what "
            "loosening gains.",
            Topic.MULTIPLIERS,
        )
    if kkt.overpriced:
        yield Note(
            "Some binding constraints tie, so their multipliers are not unique, and the least could not be found. They "
            "need not be what loosening gains: to see that, solve again with the looser limit.",
            Topic.MULTIPLIERS,
        )
    elif kkt.degenerate:
        yield Note(
            "Some binding constraints repeat one another, so their multipliers are not unique. An inequality's is what "
            "loosening it alone gains; tightening it, or moving an equality, can cost more.",
            Topic.MULTIPLIERS,
        )


def outage_notes(result: Result, exact: Outages, limited: list[int]) -> Iterator[Note]:
    """`limited` are the streams that have an outage bound of their own."""
    parts, sending = parts_of(result.link), result.rate > 0
    log_exact, log_streams = exact.log_system, exact.log_streams
    if starved := np.flatnonzero(sending & (result.power <= 0)).tolist():
        yield Note(f"Stream {starved[0]} carries a rate with no power, so it is always in outage.", Topic.MODEL)
        return
    if result.exact_outage > HOPELESS_OUTAGE:
        yield Note(_overload_text(result), Topic.MODEL, is_trouble=True)
    if result.model == "approx" and result.log_outage > log_exact + math.log1p(MODELS_DIFFER):
        yield Note(
            "The approximate model is more than 10 % off here: it gives"
            f" {saturating_exp(result.log_outage - log_exact):.3g} times this allocation's exact outage,"
            f' {result.exact_outage:.4g}. Use model="exact".',
            Topic.MODEL,
        )
    if parts.accuracy == "exact" and not parts.has_independent_streams and sending.sum() > 1:
        ends = (probability_text(end, 3) for end in (log_streams.max(), min(log_sum_exp(log_streams), 0.0)))
        yield Note(
            "Each stream's outage is exact, but the system outage takes the streams as independent, which on this"
            f" receiver they are not. The true one lies between {' and '.join(ends)}; with_simulation() shows it.",
            Topic.MODEL,
        )
    if (curves := declaration_of(result).curves) is not None and sending.any():
        lowest = min([result.outage, *(result.stream_outage[stream] for stream in limited if sending[stream])])
        if lowest < curves.resolution:
            yield Note(
                f"An outage of {lowest:.2g} is below what the BLER curves resolve: they fall from"
                f" {curves.resolution:.2g} to 0, which means only that no error was seen. The true outage may be as"
                " high as that; give curves from longer simulations.",
                Topic.RATE_TABLE,
                is_trouble=True,
            )


def _overload_text(result: Result) -> str:
    """With a total rate that the link can carry: at an even split of this power, and of the usual outage."""
    declaration, units, count = declaration_of(result), parts_of(result.link).units, len(result.power)
    model, power = declaration.outage_model, np.full(count, result.power.mean() / units.power_per_alpha)
    log_hazard = np.full(count, model.system_scale.log_sum(_USUAL_OUTAGE) - math.log(count))
    if declaration.rate_table is None:
        carried = model.reachable_rates(power, log_hazard) / units.nats_per_rate
    else:
        levels = declaration.rate_table.levels[:, None] * np.ones(count)
        log_hazards = model.log_hazards(power * np.ones(levels.shape), levels * units.nats_per_rate)
        carried = np.where(log_hazards <= log_hazard, levels, 0.0).max(axis=0)
    advice = (
        "Check that rates are in Mbit/s and powers in watts."
        if units.has_budget
        else f"Rates here are in {units.rate_unit}: if yours are in Mbit/s, give the link a budget and a bandwidth."
    )
    return (
        f"The outage is {probability_text(min(result.log_outage, 0.0))}, so nearly every block fails. The total rate is"
        f" {result.rate.sum():.4g} {units.rate_unit}, but at an outage of 10 % this power carries only about"
        f" {carried.sum():.2g}. {advice}"
    )
