"""`vblast-opt sweep`."""

import contextlib
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ..._errors import InputError
from ..._plots.pictures import check_picture_path, save_picture
from ..flags import SolverFlag, TimeLimitFlag, problem_of, solve_options, takes_problem_flags
from ..terminal import tell

_TARGETS_HELP = "Problem files, or any of apa, ara, apra, min_power, max_rate, custom and uniform."
_OUT_HELP = "Write the data as .csv, .nc or .mat. May be repeated."
_Y_HELP = "What to plot: outage, objective, power, rate, stream_outage, exact_outage, ber, multipliers or effects."
_RESUME_HELP = "Go on from the points that an interrupted run finished, or discard them."


@takes_problem_flags
def command(
    targets: Annotated[list[str], typer.Argument(metavar="PROBLEM...", help=_TARGETS_HELP)],
    out: Annotated[list[Path] | None, typer.Option("--out", "--output", "-o", metavar="FILE", help=_OUT_HELP)] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curves as .png, .pdf or .svg.")] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="AXIS", help="The plot's axis; the longest by default.")
    ] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="NAME", help=_Y_HELP)] = None,
    engine: Annotated[str, typer.Option(metavar="auto|batched|cvxpy", help="Force one engine.")] = "auto",
    prove: Annotated[bool, typer.Option("--prove", help="Prove each joint optimum global, which is slow.")] = False,
    time_limit: TimeLimitFlag = None,
    solver: SolverFlag = "CLARABEL",
    n_jobs: Annotated[int | None, typer.Option(metavar="N", help="Worker processes; -1 for every core.")] = None,
    resume: Annotated[bool, typer.Option("--resume/--restart", help=_RESUME_HELP)] = True,
    **flags: Any,
) -> None:
    """Solve problems over a grid, and print, save or plot the curves.

    A numeric flag, --model or --set becomes an axis when it is START:STOP:STEP (both ends included), START:STOP:xFACTOR
    or a list such as 4,8,16. If a sweep with an output is interrupted, the same command resumes it.

    \b
    vblast-opt sweep problems/apra.toml --snr-db -10:30:1 --out curve.csv --plot curve.png
    vblast-opt sweep uniform apa ara apra --tx 4 --rx 4 --total-rate 8 --snr-db 10:40:1 --plot strategies.png
    """
    from ..._files import sweep_files as files
    from ..._files.sweep_journal import Journal
    from ..._parallel import checked_n_jobs
    from ..._plots.sweep_plot import checked_choice, draw
    from ..._sweep.records import SOLVED
    from ..sweeping import table
    from ..sweeping.axes import split_axes
    from ..sweeping.study import UNIFORM, Study

    axes, flags = split_axes(flags)
    outputs = [*(out or []), *filter(None, [plot])]
    for path in out or []:
        files.check_data_path(path)
    x, y = (name and (name if name in axes else name.replace("-", "_")) for name in (x, y))
    if plot:
        check_picture_path(plot)
        x = checked_choice(axes, len(targets), x, y)
    elif x or y:
        raise InputError("--x and --y choose what --plot draws, but there is no --plot")
    if len(set(targets)) < len(targets):
        raise InputError("a problem is named twice")
    sources = {target: problem_of("apa" if target == UNIFORM else target, flags) for target in targets}
    resume_path = Path(os.fspath(outputs[0]) + ".resume") if outputs else None
    for source in sources.values():
        source.check_outputs(*outputs, resume_path)
    study = Study.of(sources, axes, engine=engine, prove=prove, **solve_options(solver, None, time_limit))
    if not outputs and study.size > table.MOST_ROWS:
        raise InputError(f"{study.size:,} points are too many to print: give --out or --plot")

    with Journal(resume_path, study.fingerprint(), not resume) if resume_path else contextlib.nullcontext() as journal:
        if journal and journal.points:
            tell(f"Resuming: {journal.points:,} of {study.size:,} points are in {journal.path}.")
        try:
            result = study.solve(journal, checked_n_jobs(n_jobs))
            for path in out or []:
                files.write_data(result, path)
            if plot and x:
                save_picture(draw(result, x, y), plot)
        except BaseException:
            if journal and journal.points:
                tell(f"{journal.points:,} of {study.size:,} points are kept in {journal.path}: run again to resume.")
            raise
    if not outputs:
        print(*table.table_lines(result), sep="\n")
    print(table.summary(result), *table.notes(result), sep="\n")
    if (result.status == "failed").any() or not result.status.isin(SOLVED).any():
        raise typer.Exit(1)
