"""A solution's predicted outages set against a simulation, for the simulate command and the report."""

import math
from typing import Literal, NamedTuple

import numpy as np

from .._declaration.declaration import declaration_of
from .._link.parts import parts_of
from .._results.result import Result
from .._simulation.result import Simulation, is_comparison
from .._tables import Table
from .._text import in_words, probability_text

Agreement = Literal["consistent", "contradicted", "differs", "not_comparable"]
_LOG_NEAR = math.log(2)  # what a fitted or sampled outage is held to
_LOG_WIDE = math.log(10)  # an interval wider than this confirms nothing


class Comparison(NamedTuple):
    log_predicted: list[float]
    """On the exact model, whichever was solved: each stream's outage, then the system's."""
    agreement: Agreement
    sentence: str
    acceptable: bool
    """False if contradicted, or if a fitted or sampled outage is further off than those are held to."""
    confirms: bool
    """Whether the simulation agrees with the outage that the solution gives, and is sharp enough to have disagreed."""


def compare(solution: Result, simulation: Simulation) -> Comparison:
    accuracy = parts_of(solution.link).accuracy
    exact = declaration_of(solution).outages(solution.power, solution.rate, "exact")
    predicted = [*exact.log_streams.tolist(), min(exact.log_system, 0.0)]  # a union bound can exceed 1
    agreement, sentence = _agreement(simulation, predicted)
    # With exact streams, only their dependence can make the system differ, and no fit is at fault.
    is_near = accuracy == "exact" or abs(predicted[-1] - simulation.log_outage) <= _LOG_NEAR
    if solution.model == "approx":
        sentence += " The prediction is the exact model's, for the allocation that the approximate one gave."
    low, high = simulation.log_interval
    is_claimed = agreement == "consistent" and accuracy != "bound" and solution.model == "exact"
    confirms = is_claimed and low <= predicted[-1] <= high <= low + _LOG_WIDE
    acceptable = is_near if agreement == "differs" else agreement != "contradicted"
    return Comparison(predicted, agreement, sentence, acceptable, confirms)


def comparison_table(solution: Result, simulation: Simulation, comparison: Comparison) -> Table:
    """The streams that send, and the system."""
    found = [*zip(simulation.stream_log_outage, simulation.stream_log_interval, strict=True)]
    found.append((simulation.log_outage, simulation.log_interval))
    rows = []
    for place in (*np.flatnonzero(solution.active).tolist(), -1):
        simulated, interval = found[place]
        cells = map(probability_text, (comparison.log_predicted[place], simulated))
        rows.append(["system" if place < 0 else str(place), *cells, " to ".join(map(probability_text, interval))])
    return Table(("stream", "predicted", "simulated", "95 % interval"), rows)


def _agreement(simulation: Simulation, predicted: list[float]) -> tuple[Agreement, str]:
    if is_comparison(simulation):
        return "not_comparable", "The prediction is for the link's own receiver and order, with the powers as solved."
    accuracy = parts_of(simulation.link).accuracy
    if wrong := _contradicted(simulation, predicted):
        claim = "prediction" if accuracy == "exact" else "upper bound"
        return "contradicted", f"The simulation contradicts the {claim} for {in_words(wrong)}."
    if accuracy == "bound":
        return "consistent", "The prediction is an upper bound on this link, and the simulation does not contradict it."
    low, high = simulation.log_interval
    if low <= predicted[-1] <= high:
        doubt = ", but that is too wide to confirm it" if high - low > _LOG_WIDE else ""
        return "consistent", f"The predicted system outage is inside the 95 % interval{doubt}."
    if not simulation.contradicts(predicted[-1]):
        return "consistent", (
            "The predicted system outage is outside the 95 % interval, as a right one is one time in twenty, but not"
            " by enough to contradict it."
        )
    compared = _difference_in_words(predicted[-1], simulation.log_outage)
    if accuracy == "exact":
        return "differs", (
            f"Each stream's outage agrees with the simulation. The system's is predicted {compared}, because the"
            " formula takes the streams to fail independently."
        )
    kind = "fitted" if accuracy == "fit" else "sampled"
    return "differs", f"The {kind} system outage is {compared}, by more than chance. Quote the simulation."


def _difference_in_words(log_predicted: float, log_simulated: float) -> str:
    if log_simulated == -math.inf:
        return "above the interval"
    excess = min(log_predicted - log_simulated, 700)  # beyond which exp overflows
    side = "above" if excess > 0 else "below"
    if abs(excess) < _LOG_NEAR:
        return f"{100 * abs(math.expm1(excess)):.2g} % {side} the simulated one"
    return f"a factor of {math.exp(abs(excess)):.3g} {side} the simulated one"


def _contradicted(simulation: Simulation, predicted: list[float]) -> list[str]:
    """Only what is claimed exactly, or as a bound, can be."""
    parts = parts_of(simulation.link)
    if parts.accuracy in ("fit", "sampled"):
        return []
    *streams, system = predicted
    if parts.accuracy == "exact" and not parts.has_independent_streams:
        # All that is claimed of dependent streams is that the system lies between the worst of them and their sum.
        system = float(np.clip(simulation.log_outage, max(streams), min(np.logaddexp.reduce(streams), 0)))
    claims: list[tuple[int | None, float]] = [*enumerate(streams), (None, system)]
    simulated = [*simulation.stream_log_outage, simulation.log_outage]
    return [
        "the system" if stream is None else f"stream {stream}"
        for (stream, claimed), found in zip(claims, simulated, strict=True)
        if simulation.contradicts(claimed, stream) and (parts.accuracy == "exact" or claimed < found)
    ]
