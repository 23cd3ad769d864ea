"""`vblast-opt solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..._files.atomic import write_text
from ..flags import GapFlag, SolverFlag, TimeLimitFlag, solve_options, takes_problem

if TYPE_CHECKING:
    from ..._files.problem_file import ProblemFile


@takes_problem
def command(
    source: "ProblemFile",
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the table.")] = False,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the solution and its problem.")] = None,
    latex: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the allocation as a LaTeX table.")] = None,
    solver: SolverFlag = "CLARABEL",
    gap: GapFlag = None,
    time_limit: TimeLimitFlag = None,
) -> None:
    """Solve a problem given by a file or by flags. Flags override the file.

    \b
    vblast-opt solve problems/apra.toml --snr-db 25
    vblast-opt solve apra --tx 4 --rx 4 --snr-db 20 --total-rate 8 --constraint "amplifier: power <= 1.5"
    """
    from ..._files.solution_data import json_text, solution_to_data
    from ..._files.solution_file import save_solution

    options = solve_options(solver, gap, time_limit)
    source.check_outputs(save, latex)
    solution = source.solve(**options)
    try:
        if latex:
            write_text(latex, solution.to_latex())
        if save:
            save_solution(solution, save)
    finally:  # so that neither a full disk nor a closed pipe loses the answer
        print(json_text(solution_to_data(solution)) if as_json else solution)
