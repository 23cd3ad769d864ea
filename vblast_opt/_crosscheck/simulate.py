"""The simulator's public entry point. It stands above the results, so that it can take a solution."""

from os import PathLike
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .. import _validation as validation
from .._errors import InputError
from .._link.curves import BlerCurves
from .._link.link import Link
from .._simulation.options import checked_options
from .._simulation.result import Simulation
from .._simulation.run import run_simulation

if TYPE_CHECKING:
    from .._problem.closed_form import ClosedForm
    from .._results.result import Result


@validation.checks_keywords
def simulate(
    link: "Link | Result | ClosedForm",
    power: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    trials: int | None = None,
    seed: int | None = None,
    *,
    method: str = "auto",
    receiver: str | None = None,
    ordering: str = "fixed",
    allocation: str = "average",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Simulation:
    """The outage of an allocation, found by drawing channels and running the receiver on each.

    No outage formula is used, so this is an independent check of `outage` and of a solution. With short codewords
    or BLER curves, each block error is drawn too.

    Args:
        link: A `Link`; or a `Solution` or `ClosedForm`, which brings its link, powers, rates and BLER curves.
            `load_solution` reads a saved one.
        power: With a link, one power for all streams or one each: 1 is nominal, or watts on a link with a budget.
        rate: With a link, one rate for all streams or one each, in the link's unit.
        trials: How many channels to draw: a million by default, or fewer on a large link. A measured link counts
            each of its samples once.
        seed: A whole number that makes the result repeatable. By default one is drawn, and kept in the result.
        method: "plain" counts outages. "importance" draws likely failures and weighs them, which reaches any depth.
            "auto" is importance sampling if a short pilot run finds the outage below 1 % and the link allows it.
        receiver: "zf" or "mmse", to compare with another filter than the link's own.
        ordering: "fixed", or "optimal" to decode each channel in its own best order.
        allocation: "average", or "instantaneous" to share the total power afresh for each channel.
        n_jobs: The number of worker processes, as in joblib; −1 for every core. It does not change a seeded result.
        progress: Whether to show a bar during a long run.

    Returns:
        The outage of the system and of each stream, with 95 % intervals.

    Raises:
        InputError: If an argument breaks a rule, or the options do not go together on this link.

    Examples:
        >>> result = simulate(Link(tx=2, rx=2, snr_db=120), power=1, rate=1, trials=100_000, seed=1)
        >>> result.method, f"{result.outage:.1e}"
        ('importance', '1.7e-12')
        >>> from vblast_opt import apa
        >>> solution = apa(Link(tx=2, rx=2, snr_db=20), total_rate=2).solve()
        >>> simulate(solution, trials=100_000, seed=1).contradicts(solution.log_outage)
        False
    """
    curves = None
    if not isinstance(link, Link):
        curves = _curves_of(link)
        if power is not None or rate is not None:
            raise InputError("a solution brings its own power and rate: give trials and seed by keyword")
        power, rate, link = link.power, link.rate, link.link
    elif power is None or rate is None:
        raise InputError("give power and rate with a link, or a Solution in its place")
    powers, rates = validation.per_stream("power", power, link.tx), validation.per_stream("rate", rate, link.tx)
    options = checked_options(link, trials, seed, method, receiver, ordering, allocation, n_jobs)
    return run_simulation(link, powers, rates, options, curves, progress=validation.flag("progress", progress))


def _curves_of(solution: object) -> BlerCurves | None:
    # These import cvxpy, which simulating a link does not need.
    from .._declaration.declaration import declaration_of
    from .._problem.closed_form import ClosedForm
    from .._results.result import Result

    if isinstance(solution, ClosedForm):
        return None
    if not isinstance(solution, Result):
        hint = ": call its solve() first" * hasattr(solution, "solve")
        hint += ": read a saved one with load_solution(path)" * isinstance(solution, str | PathLike)
        raise InputError(f"link must be a Link or a Solution, not {type(solution).__name__}{hint}")
    return declaration_of(solution).curves
