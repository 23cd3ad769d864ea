"""`vblast-opt simulate`."""

import math
import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..flags import GapFlag, SolverFlag, TimeLimitFlag, solve_options, takes_problem
from ..terminal import printable, tell

if TYPE_CHECKING:
    from ..._files.problem_file import ProblemFile
    from ..._report.comparison import Comparison
    from ..._simulation.result import Simulation

_FORMAT_VERSION = 1
_PREDICTION_HEADERS = {"exact": "predicted", "bound": "upper bound", "fit": "fitted"}
_SIMULATION_FIELDS = (
    *("outage", "interval", "log_outage", "log_interval"),
    *("stream_outage", "stream_interval", "stream_log_outage", "stream_log_interval"),
    *("power", "rate", "method", "receiver", "ordering", "allocation", "trials", "events", "seed", "notes"),
)


@takes_problem
def command(
    source: "ProblemFile",
    trials: Annotated[
        str | None, typer.Option(metavar="N", help="Channels to draw, as in 1e7. A million, or fewer on a large link.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same result.")] = 0,
    method: Annotated[
        str, typer.Option(metavar="auto|plain|importance", help="auto is importance sampling for a rare outage.")
    ] = "auto",
    receiver: Annotated[str, typer.Option(metavar="zf|mmse", help="How the later streams are suppressed.")] = "zf",
    ordering: Annotated[
        str, typer.Option(metavar="fixed|optimal", help="optimal decodes each channel in its own best order.")
    ] = "fixed",
    allocation: Annotated[
        str, typer.Option(metavar="average|instantaneous", help="instantaneous shares the power for each channel.")
    ] = "average",
    n_jobs: Annotated[int | None, typer.Option(metavar="N", help="Worker processes; -1 for every core.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the table.")] = False,
    solver: SolverFlag = "CLARABEL",
    gap: GapFlag = None,
    time_limit: TimeLimitFlag = None,
) -> None:
    """Solve a problem, then simulate the answer on channel matrices.

    Exits with 1 if the simulation clearly contradicts an exact prediction or a bound.

    \b
    vblast-opt simulate problems/apra.toml --snr-db 60
    vblast-opt simulate problems/apa.toml --receiver mmse --trials 1e7 --n-jobs -1
    """
    from ..._files.reading import text, values
    from ..._files.solution_data import json_text, solution_to_data
    from ..._report.comparison import compare
    from ..._simulation.options import checked_options
    from ..._simulation.simulate import simulate

    with text.located("--trials"):
        count = None if trials is None else values.number(trials)
    choices = method.lower(), receiver.lower(), ordering.lower(), allocation.lower()
    options = checked_options(source.link, count, seed, *choices, n_jobs)  # before a solve that may be long
    solution = source.solve(**solve_options(solver, gap, time_limit))
    result = simulate(solution.link, solution.power, solution.rate, **options._asdict())

    comparison = compare(solution, result)
    if as_json:
        print(json_text(_as_data(result, comparison) | {"solution": solution_to_data(solution)}))
    else:
        table = _as_table(result, comparison.log_predicted)
        print(printable(table), textwrap.fill(comparison.sentence, 100), sep="\n\n")
    if comparison.verdict == "contradicted":
        if as_json:
            tell(f"error: {comparison.sentence}")
        raise typer.Exit(1)


def _as_table(result: "Simulation", predicted: list[float]) -> str:
    from ..._simulation.text import as_text, probability_text

    column = [_PREDICTION_HEADERS[result.link._accuracy], *map(probability_text, predicted)]
    rows = [[*row[:3], cell, *row[3:]] for row, cell in zip(result._rows(), column, strict=True)]
    return as_text(result._heading(), rows, result.notes)


def _as_data(result: "Simulation", comparison: "Comparison") -> dict[str, Any]:
    from ..._files.solution_data import as_json_data

    predicted = comparison.log_predicted
    prediction = {
        "accuracy": result.link._accuracy,
        "outage": math.exp(predicted[-1]),
        "log_outage": predicted[-1],
        "stream_outage": list(map(math.exp, predicted[:-1])),
        "stream_log_outage": predicted[:-1],
    }
    fields = {name: getattr(result, name) for name in _SIMULATION_FIELDS}
    data = {"version": _FORMAT_VERSION, "verdict": comparison.verdict, **fields, "predicted": prediction}
    return as_json_data(data)
