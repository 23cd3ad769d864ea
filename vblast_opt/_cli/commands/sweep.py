"""`vblast-opt sweep`."""

import contextlib
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ..._errors import InputError
from .. import help as topics
from ..flags import SolverFlag, TimeLimitFlag, option, solve_options
from ..plot_flags import Plots, takes_plots
from ..problem_flags import takes_problem_flags
from ..terminal import printable, tell

_TARGETS_HELP = "Problem files, or any of apa, ara, apra, uniform, min_power, max_rate, max_throughput and custom."
_OUT_HELP = "Write the data as .csv, .nc or .mat. May be repeated."
_COLUMNS_HELP = "The columns of the printed table and of a CSV file, as in outage,power,multipliers_total_rate."
_SWITCH_HELP = "With a rate table, find the SNR at which each choice takes over."
_PROVE_HELP = "Prove every point globally optimal. By default only those where that costs little are."
_RESUME_HELP = "Go on from the points that an interrupted run finished, or discard them."
_Out = Annotated[
    list[Path] | None,
    typer.Option("--out", "--output", "-o", metavar="FILE", help=_OUT_HELP, rich_help_panel=topics.OUTPUT),
]


@takes_problem_flags
@takes_plots
def command(
    targets: Annotated[list[str], typer.Argument(metavar="PROBLEM...", help=_TARGETS_HELP)],
    *,
    plots: Plots,
    out: _Out = None,
    columns: Annotated[str | None, option("--columns", "NAMES", _COLUMNS_HELP, topics.OUTPUT)] = None,
    switch_points: Annotated[bool, option("--switch-points", None, _SWITCH_HELP, topics.OUTPUT)] = False,
    resume: Annotated[bool, option("--resume/--restart", None, _RESUME_HELP, topics.OUTPUT)] = True,
    prove: Annotated[bool, option("--prove", None, _PROVE_HELP, topics.SOLVING)] = False,
    engine: Annotated[str, option("--engine", "auto|batched|cvxpy", "Force one engine.", topics.SOLVING)] = "auto",
    time_limit: TimeLimitFlag = None,
    solver: SolverFlag = "CLARABEL",
    n_jobs: Annotated[
        int | None, option("--n-jobs", "N", "Worker processes; -1 for every core.", topics.SOLVING)
    ] = None,
    **flags: Any,
) -> None:
    """Solve problems over a grid, and print, save or plot the curves.

    A numeric flag, --model, --receiver or --set becomes an axis when it is START:STOP:STEP (both ends included),
    START:STOP:xFACTOR or a list such as 4,8,16. If a sweep with an output is interrupted, the same command resumes it.

    \b
    vblast-opt sweep problems/apra.toml --snr-db -10:30:1 --out curve.csv --plot curve.png
    vblast-opt sweep uniform apa ara apra --tx 4 --rx 4 --total-rate 8 --snr-db 10:40:1 --plot strategies.png
    """
    from ..._files import sweep_files as files
    from ..._files.sweep_journal import Journal
    from ..._parallel import checked_n_jobs
    from ..._sweep.records import SOLVED
    from ..._sweep.switch_points import switching_axis
    from ..sweeping import table
    from ..sweeping.axes import split_axes
    from ..sweeping.study import Study, sources_of

    axes, flags = split_axes(flags)
    outputs = [*(out or []), *plots.paths]
    for path in out or []:
        files.check_data_path(path)
    plots.check(axes.values, len(targets))
    chosen = None if columns is None else files.checked_columns(columns, [*axes.values, "problem"])
    sources = sources_of(targets, flags)
    resume_path = Path(os.fspath(outputs[0]) + ".resume") if outputs else None
    for source in sources.values():
        source.check_outputs(*outputs, resume_path)
    study = Study.of(sources, axes, engine=engine, prove=prove, **solve_options(solver, None, time_limit))
    switching = [switching_axis(plan) for plan in study.plans.values() if switch_points]
    is_printed = not outputs or (chosen is not None and not any(path.suffix.lower() == ".csv" for path in outputs))
    if is_printed and study.size > table.MOST_ROWS:
        raise InputError(f"{study.size:,} points are too many to print: give --out or --plot")

    with Journal(resume_path, study.fingerprints(), not resume) if resume_path else contextlib.nullcontext() as journal:
        if journal and journal.points:
            tell(f"Resuming: {journal.points:,} of {study.size:,} points are in {journal.path}.")
        try:
            result = study.solve(journal, checked_n_jobs(n_jobs), switch_points)
            for path in out or []:
                files.write_data(result, path, chosen)
            plots.write_sweep(result, study.plans)
        except BaseException:
            if journal and journal.points:
                tell(f"{journal.points:,} of {study.size:,} points are kept in {journal.path}: run again to resume.")
            raise
    lines = [*(table.table_lines(result, chosen) if is_printed else ())]
    lines += table.switch_lines(result, switching[0]) if switching else ()
    print(*lines, *map(printable, table.summary(result, is_printed)), sep="\n")
    if (result.status == "failed").any() or not result.status.isin(SOLVED).any():
        raise typer.Exit(1)
