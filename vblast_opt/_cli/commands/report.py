"""`vblast-opt report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..._errors import InputError
from ..._files.atomic import write_text
from ..flags import GapFlag, SolverFlag, TimeLimitFlag, solve_options, takes_problem
from ..terminal import printable, tell

if TYPE_CHECKING:
    from ..._files.problem_file import ProblemFile

_OUTPUT_HELP = "The page to write. The default is the problem file's name with .html, in the working folder."


@takes_problem
def command(
    source: "ProblemFile",
    output: Annotated[Path | None, typer.Option("--out", "--output", "-o", metavar="FILE", help=_OUTPUT_HELP)] = None,
    trials: Annotated[
        float | None, typer.Option(metavar="N", help="Channels for the check to draw, as in 1e5.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of the simulated check.")] = 0,
    solver: SolverFlag = "CLARABEL",
    gap: GapFlag = None,
    time_limit: TimeLimitFlag = None,
) -> None:
    """Solve a problem and write one self-contained HTML page.

    The exit status is 1 if the simulation disagrees with the predicted outage; the page is still written.
    """
    from ... import _validation as validation
    from ..._report.comparison import compare
    from ..._report.page import report_page
    from ..._simulation.simulate import simulate

    options = solve_options(solver, gap, time_limit)
    count = None if trials is None else validation.whole("--trials", trials, 1)
    path = output or Path(f"{Path(source.origin or 'report').stem}.html")
    source.check_outputs(path)
    if output is None and path.exists():
        _check_is_a_report(path)
    solution = source.solve(**options)
    simulation = simulate(solution.link, solution.power, solution.rate, count, seed)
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
