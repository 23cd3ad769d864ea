"""`vblast-opt simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..._errors import InputError
from ..flags import (
    GapFlag,
    JsonFlag,
    SeedFlag,
    SolverFlag,
    TimeLimitFlag,
    TrialsFlag,
    flag_name,
    option,
    solve_options,
    trial_count,
)
from ..help import RECEIVER, SIMULATING
from ..problem_flags import TARGET_HELP, problem_of, takes_problem_flags
from ..terminal import tell

if TYPE_CHECKING:
    from ..._files.problem_file import ProblemFile

_METHOD_HELP = "auto is importance sampling for a rare outage."
_RECEIVER_HELP = "Simulate this receiver, for comparison. The default is the link's; to change that, give --solve-for."
_SOLVE_FOR_HELP = "The link's receiver, which the problem is solved for: zero-forcing (the default) or MMSE."
_ORDERING_HELP = "optimal decodes each channel in its own best order."
_ALLOCATION_HELP = "instantaneous shares the power out anew for each channel."


@takes_problem_flags
def command(
    target: Annotated[str, typer.Argument(metavar="PROBLEM", help=f"A saved solution (.json). Or: {TARGET_HELP}")],
    solve_for: Annotated[str | None, option("--solve-for", "zf|mmse", _SOLVE_FOR_HELP, RECEIVER)] = None,
    trials: TrialsFlag = None,
    seed: SeedFlag = 0,
    method: Annotated[str, option("--method", "auto|plain|importance", _METHOD_HELP, SIMULATING)] = "auto",
    receiver: Annotated[str | None, option("--receiver", "zf|mmse", _RECEIVER_HELP, SIMULATING)] = None,
    ordering: Annotated[str, option("--ordering", "fixed|optimal", _ORDERING_HELP, SIMULATING)] = "fixed",
    allocation: Annotated[
        str, option("--allocation", "average|instantaneous", _ALLOCATION_HELP, SIMULATING)
    ] = "average",
    n_jobs: Annotated[int | None, option("--n-jobs", "N", "Worker processes; -1 for every core.", SIMULATING)] = None,
    as_json: JsonFlag = False,
    solver: SolverFlag = "CLARABEL",
    gap: GapFlag = None,
    time_limit: TimeLimitFlag = None,
    **flags: Any,
) -> None:
    """Simulate a saved solution, or solve a problem and simulate the answer.

    Exits with 1 if the simulation clearly contradicts an exact prediction or a bound.

    \b
    vblast-opt simulate problems/apra.toml --snr-db 60
    vblast-opt simulate design.json --trials 1e7 --n-jobs -1
    vblast-opt simulate problems/apa.toml --solve-for mmse
    """
    from ..._crosscheck.simulate import simulate
    from ..._files.solution_data import json_text, solution_to_data
    from ..._files.solution_file import is_saved_solution, load_solution
    from ..._report.comparison import compare
    from ..._simulation.options import checked_options
    from ..simulating import comparison_data, comparison_text

    receiver = receiver and receiver.lower()
    choices = trial_count(trials), seed, method.lower(), receiver, ordering.lower(), allocation.lower(), n_jobs
    if is_saved_solution(Path(target)):
        _refuse_changes(flags | {"solve_for": solve_for, "gap": gap, "time_limit": time_limit})
        solution = load_solution(target)
        options = checked_options(solution.link, *choices)
    else:
        source = _problem(target, flags | {"receiver": solve_for}, receiver)
        options = checked_options(source.link, *choices)  # before a solve that may be long
        solution = source.solve(**solve_options(solver, gap, time_limit))
    result = simulate(solution, **options._asdict())

    comparison = compare(solution, result)
    if as_json:
        print(json_text(comparison_data(result, comparison) | {"solution": solution_to_data(solution)}))
    else:
        print(comparison_text(result, comparison))
        if result.receiver != solution.link.receiver and not solve_for:
            print(f"To optimise for the simulated receiver, simulate the problem with --solve-for {result.receiver}.")
    if comparison.agreement == "contradicted":
        if as_json:
            tell(f"error: {comparison.sentence}")
        raise typer.Exit(1)


def _refuse_changes(flags: dict[str, Any]) -> None:
    for name, value in flags.items():
        if value not in (None, []):
            flag = "--set" if name == "settings" else flag_name(name)
            raise InputError(f"a saved solution is simulated as it stands, so {flag} does not apply")


def _problem(target: str, flags: dict[str, Any], simulated: str | None) -> "ProblemFile":
    """Where only MMSE can receive the link, there is nothing to compare it with, so it is the link's own."""
    try:
        return problem_of(target, flags)
    except InputError:
        if simulated != "mmse" or flags["receiver"]:
            raise
    return problem_of(target, flags | {"receiver": simulated})
