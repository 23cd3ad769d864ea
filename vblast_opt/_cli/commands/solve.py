"""`vblast-opt solve`."""

from pathlib import Path
from typing import Annotated, Any

from ..._errors import InputError
from ..._files.atomic import write_text
from ..flags import (
    GapFlag,
    JsonFlag,
    SeedFlag,
    SolverFlag,
    TimeLimitFlag,
    TrialsFlag,
    option,
    solve_options,
    trial_count,
)
from ..help import OUTPUT, SIMULATING
from ..plot_flags import Plots, takes_solution_plots
from ..problem_flags import ProblemArgument, problem_of, takes_problem_flags

_COLUMNS_HELP = "The columns of the printed and the LaTeX table, as in power,rate,stream_outage."
_SIMULATE_HELP = "Also simulate the answer, and show that outage beside the predicted one."


@takes_problem_flags
@takes_solution_plots
def command(
    target: ProblemArgument,
    plots: Plots,
    as_json: JsonFlag = False,
    columns: Annotated[str | None, option("--columns", "NAMES", _COLUMNS_HELP, OUTPUT)] = None,
    save: Annotated[Path | None, option("--save", "FILE", "Save the solution and its problem as JSON.", OUTPUT)] = None,
    latex: Annotated[Path | None, option("--latex", "FILE", "Write the allocation as a LaTeX table.", OUTPUT)] = None,
    caption: Annotated[str | None, option("--caption", "TEXT", "The LaTeX table's caption.", OUTPUT)] = None,
    label: Annotated[str | None, option("--label", "TEXT", "The LaTeX table's label.", OUTPUT)] = None,
    digits: Annotated[int | None, option("--digits", "N", "The LaTeX table's significant digits.", OUTPUT)] = None,
    simulates: Annotated[bool, option("--simulate", None, _SIMULATE_HELP, SIMULATING)] = False,
    trials: TrialsFlag = None,
    seed: SeedFlag = 0,
    solver: SolverFlag = "CLARABEL",
    gap: GapFlag = None,
    time_limit: TimeLimitFlag = None,
    **flags: Any,
) -> None:
    """Solve a problem given by a file or by flags. Flags override the file.

    \b
    vblast-opt solve problems/apra.toml --snr-db 25
    vblast-opt solve apra --tx 4 --rx 4 --snr-db 20 --total-rate 8 --constraint "amplifier: power <= 1.5"
    vblast-opt solve max_throughput --tx 2 --rx 4 --power-dbm 23 --path-loss-db 100 --bandwidth-hz 20MHz
    """
    from ..._declaration.declaration import declaration_of
    from ..._files.solution_data import json_text, solution_to_data
    from ..._files.solution_file import save_solution
    from ..._results.rendering import as_latex, as_text
    from ..._results.stream_table import checked_columns
    from ..._simulation.options import checked_options

    source = problem_of(target, flags)
    options = solve_options(solver, gap, time_limit)
    sampling = None
    if simulates:
        sampling = checked_options(source.link, trial_count(trials), seed, "auto", None, "fixed", "average", None)
    elif trials or seed:
        raise InputError("--trials and --seed go with --simulate")
    chosen = columns and columns.replace("-", "_")
    style: dict[str, Any] = {"caption": caption, "label": label, "digits": digits}
    style = {key: value for key, value in style.items() if value is not None}
    if style and not latex:
        raise InputError(f"--{next(iter(style))} goes with --latex")
    if chosen is not None or plots.wanted:
        declaration = declaration_of(source.declare_in_order(source.link, {}))
        checked_columns(declaration, chosen)
        plots.check_solution(declaration)
    source.check_outputs(save, latex, *plots.paths)
    solution = source.solve(**options)
    text, data = as_text(solution, chosen), solution_to_data(solution)
    try:
        if latex:
            write_text(latex, as_latex(solution, columns=chosen, **style))
        if save:
            save_solution(solution, save)
        plots.write_solution(solution)
        if sampling:
            from ..._crosscheck.simulate import simulate
            from ..._report.comparison import compare
            from ..simulating import comparison_data, comparison_text

            result = simulate(solution, **sampling._asdict())
            comparison = compare(solution, result)
            text += "\n\n" + comparison_text(result, comparison)
            data["simulation"] = comparison_data(result, comparison)
    finally:  # so that neither a full disk nor a closed pipe loses the answer
        print(json_text(data) if as_json else text)
