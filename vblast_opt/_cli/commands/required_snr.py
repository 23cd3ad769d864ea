"""`vblast-opt required-snr`."""

from typing import TYPE_CHECKING, Annotated, Any

from ..._reading import located
from ..flags import GapFlag, JsonFlag, SolverFlag, TimeLimitFlag, option, solve_options
from ..help import PROBLEM
from ..problem_flags import ProblemArgument, problem_of, takes_problem_flags

if TYPE_CHECKING:
    from ..._files.problem_file import ProblemFile
    from ..._problem.problem import Solution

_FORMAT_VERSION = 1


@takes_problem_flags
def command(
    target: ProblemArgument,
    max_outage: Annotated[str, option("--max-outage", "P", "The outage to reach, as in 1e-5 or 10%.", PROBLEM)],
    as_json: JsonFlag = False,
    solver: SolverFlag = "CLARABEL",
    gap: GapFlag = None,
    time_limit: TimeLimitFlag = None,
    **flags: Any,
) -> None:
    """Find the SNR at which a problem's optimised outage meets a target, and the allocation there.

    On a link with a budget it also gives the margin and the greatest path loss. Without a budget, --snr-db may be left
    out.

    \b
    vblast-opt required-snr apra --tx 4 --rx 4 --total-rate 8 --max-outage 1e-4
    vblast-opt required-snr problems/urllc.toml --max-outage 1e-5
    """
    import numpy as np

    from ... import _validation as validation
    from ..._files.reading import values
    from ..._files.solution_data import as_json_data, json_text, solution_to_data
    from ..._tables import Table

    with located("--max-outage"):
        outage = validation.probability("the value", values.fraction(max_outage))
    source = problem_of(target, flags, needs_snr=False)
    solution = _solution_that_reaches(source, outage, solve_options(solver, gap, time_limit))
    needed, link = solution.link, source.link
    data = {"version": _FORMAT_VERSION, "max_outage": outage, "snr_db": needed.snr_db}
    rows = [("outage target", f"{outage:g}"), ("SNR needed", f"{needed.snr_db:.2f} dB")]
    if link.power_dbm is not None:
        margin = link.snr_db - needed.snr_db
        data |= {"link_snr_db": link.snr_db, "margin_db": margin, "max_path_loss_db": needed.path_loss_db}
        rows += [
            ("SNR of the budget", f"{link.snr_db:.2f} dB"),
            ("margin", f"{margin:+.2f} dB" + (" (the budget falls short)" if margin < 0 else "")),
            ("greatest path loss", ", ".join(f"{loss:.2f}" for loss in np.atleast_1d(needed.path_loss_db)) + " dB"),
        ]
    if as_json:
        print(json_text(as_json_data(data) | {"solution": solution_to_data(solution)}))
    else:
        print(Table((), rows, left=(0, 1)).text(), solution, sep="\n\n")


def _solution_that_reaches(source: "ProblemFile", outage: float, options: dict[str, Any]) -> "Solution":
    """The best decoding order depends on the SNR, so it is searched for again until it stays."""
    from ..._link.link import changed
    from ..._problem.required_snr import solution_at_required_snr

    found: dict[Any, Solution] = {}
    link = source.link
    while (problem := source.declare(link)).link.order not in found:
        found[problem.link.order] = solution = solution_at_required_snr(problem, outage, **options)
        link = changed(source.link, snr_db=solution.link.snr_db)
    return min(found.values(), key=lambda solution: solution.link.snr_db)
