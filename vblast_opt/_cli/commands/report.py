"""`vblast-opt report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..._errors import InputError
from ..._files.atomic import write_text
from ..flags import GapFlag, SeedFlag, SolverFlag, TimeLimitFlag, TrialsFlag, solve_options, trial_count
from ..help import OUTPUT
from ..problem_flags import ProblemArgument, problem_of, takes_problem_flags
from ..terminal import printable, tell

_OUTPUT_HELP = "The page to write. The default is the problem file's name with .html, in the working folder."


@takes_problem_flags
def command(
    target: ProblemArgument,
    output: Annotated[
        Path | None, typer.Option("--out", "--output", "-o", metavar="FILE", help=_OUTPUT_HELP, rich_help_panel=OUTPUT)
    ] = None,
    trials: TrialsFlag = None,
    seed: SeedFlag = 0,
    solver: SolverFlag = "CLARABEL",
    gap: GapFlag = None,
    time_limit: TimeLimitFlag = None,
    **flags: Any,
) -> None:
    """Solve a problem and write one self-contained HTML page.

    The exit status is 1 if the simulation disagrees with the predicted outage; the page is still written.
    """
    from ..._crosscheck.simulate import simulate
    from ..._report.comparison import compare
    from ..._report.page import report_page

    source = problem_of(target, flags)
    options = solve_options(solver, gap, time_limit)
    count = trial_count(trials)
    path = output or Path(f"{Path(source.origin or 'report').stem}.html")
    source.check_outputs(path)
    if output is None and path.exists():
        _check_is_a_report(path)
    solution = source.solve(**options)
    simulation = simulate(solution, trials=count, seed=seed)
    write_text(path, report_page(source, solution, simulation, options["solver"]))
    print(printable(f"Wrote {path}"))
    comparison = compare(solution, simulation)
    if not comparison.acceptable:
        tell(f"check failed: {comparison.sentence}")
        raise typer.Exit(1)


def _check_is_a_report(path: Path) -> None:
    """A name that the user did not choose must not replace a page of their own."""
    from ..._report.page import GENERATOR

    with path.open("rb") as page:
        if GENERATOR.encode() not in page.read(1000):
            raise InputError(f"{path} exists and is not a report; name the page to write with --out")
