"""Why the answer can be trusted: the simulated check, and the proof."""

import math

from .._results.solution import Solution
from .._simulation.result import Simulation
from .._text import probability_text
from . import markup
from .comparison import compare
from .curves import SECONDS_EACH


def simulated_check(solution: Solution, simulation: Simulation) -> str:
    comparison = compare(solution, simulation)
    *predicted_streams, predicted_system = comparison.log_predicted

    def cells(label: str, predicted: float, simulated: float, interval: tuple[float, float]) -> list[str]:
        return [label, *map(probability_text, (predicted, simulated)), " to ".join(map(probability_text, interval))]

    header = ["stream", "predicted", "simulated", "95 % interval"]
    streams = zip(predicted_streams, simulation.stream_log_outage, simulation.stream_log_interval, strict=True)
    rows = [cells(str(stream), *values) for stream, values in enumerate(streams) if solution.active[stream]]
    system = cells("system", predicted_system, simulation.log_outage, simulation.log_interval)
    method = "Counted on the link's own" if simulation.method == "samples" else ""
    parts = [
        markup.paragraph(comparison.sentence, "good" if comparison.acceptable else "bad"),
        markup.long_table(header, rows, system),
        markup.paragraph(f"{method} {simulation._heading()[1]}.".strip(), "aside"),
        *(markup.paragraph(note, "aside") for note in simulation.notes),
    ]
    return markup.section("Simulated check", *parts)


def proof(solution: Solution) -> str:
    bound = f"The proven bound on the objective's relative distance from the global optimum is {solution.gap:.2g}."
    if not math.isfinite(solution.gap):
        bound = "No bound on the distance to the global optimum is known, so a better allocation may exist."
    opening = {
        "optimal": "Proven optimal.",
        "locally_optimal": "Locally optimal: the optimality conditions hold, but the proof is not complete.",
    }.get(solution.status, "Feasible only: the constraints hold, and optimality is not established.")
    searches = solution._declaration.is_joint or solution._declaration.rate_table is not None
    others = (
        "This holds for the allocation above. The solves behind the curves and the sentences each had "
        f"{SECONDS_EACH:g} seconds, and then took the best allocation found."
    )
    residuals = ", ".join(f"{name} {value:.1g}" for name, value in solution.residuals.items())
    return markup.section(
        "Proof status",
        markup.paragraph(f"{opening} {bound}", "good" if solution.status == "optimal" else "bad"),
        markup.paragraph(f"Relative KKT residuals, on the true outage: {residuals}.", "aside"),
        markup.paragraph(others, "aside") if searches else "",
    )
