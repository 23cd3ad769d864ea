"""A solution's predicted outages set against a simulation. The simulate command and the report share this verdict."""

import math
from typing import NamedTuple

from .._outage.evaluation import evaluate
from .._results.solution import Solution
from .._simulation.result import Simulation

_FIT_FACTOR = 2.0


class Comparison(NamedTuple):
    log_predicted: list[float]
    """On the exact model, whichever was solved: each stream's outage, then the system's."""
    verdict: str
    """One of "consistent", "contradicted", "differs" and "not_comparable"."""
    sentence: str
    acceptable: bool
    """False if contradicted, or if a fitted outage is further off than fits are held to."""


def compare(solution: Solution, simulation: Simulation) -> Comparison:
    exact = evaluate(solution.link, solution.power, solution.rate, "exact")
    predicted = [*exact.log_streams.tolist(), min(exact.log_system, 0.0)]  # a union bound can exceed 1
    verdict, sentence = _judge(simulation, predicted)
    is_near = verdict == "differs" and abs(predicted[-1] - simulation.log_outage) <= math.log(_FIT_FACTOR)
    if solution.model == "approx":
        sentence += " The prediction is the exact model's, for the allocation that the approximate one gave."
    return Comparison(predicted, verdict, sentence, is_near or verdict in ("consistent", "not_comparable"))


def _judge(simulation: Simulation, predicted: list[float]) -> tuple[str, str]:
    if simulation._is_comparison:
        return "not_comparable", "The prediction is for ZF-SIC in a fixed order, with the powers as solved."
    accuracy = simulation.link._accuracy
    streams = [*range(simulation.link.tx), None]
    simulated = [*simulation.stream_log_outage, simulation.log_outage]
    wrong = [
        "the system" if stream is None else f"stream {stream}"
        for stream, claimed, found in zip(streams, predicted, simulated, strict=True)
        if simulation.contradicts(claimed, stream) and (accuracy == "exact" or claimed < found)
    ]
    if wrong and accuracy != "fit":
        claim = "prediction" if accuracy == "exact" else "upper bound"
        return "contradicted", f"The simulation contradicts the {claim} for {', '.join(wrong)}."
    if accuracy == "bound":
        return "consistent", "The prediction is an upper bound on this link, and the simulation does not contradict it."
    low, high = simulation.log_interval
    if low <= predicted[-1] <= high:
        doubt = ", but that is too wide to confirm it" if high - low > math.log(10) else ""
        return "consistent", f"The predicted system outage is inside the 95 % interval{doubt}."
    if not simulation.contradicts(predicted[-1]):
        return "consistent", (
            "The predicted system outage is outside the 95 % interval, as a right one is one time in twenty, but not"
            " by enough to contradict it."
        )
    ratio = math.exp(min(predicted[-1] - simulation.log_outage, 700))
    compared = f"{ratio:.3g} times the simulated one" if simulation.log_outage > -math.inf else "above the interval"
    return "differs", f"The fitted system outage is {compared}, by more than chance. Quote the simulation."
