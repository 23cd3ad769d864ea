"""Solving a problem at every point of a grid."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .. import _validation as validation
from .._link.link import Link
from .._parallel import checked_n_jobs
from .._problem.problem import Problem, Solution
from .._results.solving import TIME_LIMIT
from .plan import Plan
from .running import run
from .switch_points import switching_axis, with_switch_points

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    declare: Problem | Callable[..., Problem | Solution],
    link: Link | None = None,
    *,
    engine: str = "auto",
    prove: bool = False,
    time_limit: float | None = TIME_LIMIT,
    solver: str = "CLARABEL",
    n_jobs: int | None = None,
    progress: bool = True,
    switch_points: bool = False,
    **values: Any,
) -> "xr.Dataset":
    """Solve a problem at every point of a grid, many points at once wherever that can be done.

    Each keyword that holds a sequence becomes an axis, and any other is a fixed value. A point with no answer holds
    NaN, with the reason in `status` and `notes`. The problem and its parameters are left as they are.

    Args:
        declare: A `Problem`; or a function from a link and keywords to one, such as `apa`. A function may also
            return a `Solution`, such as that of `best_order`, which is taken as it is.
        link: The link that a function is called with. A `Problem` needs none, and is moved to one that is given.
        engine: "auto", or "batched" or "cvxpy" to force one.
        prove: Whether to prove every point globally optimal. Without it, points whose proof would be costly are
            "locally_optimal".
        time_limit: Seconds for the search at each point that goes through cvxpy; None for no limit.
        solver: The cvxpy solver for those points.
        n_jobs: The number of joblib workers, or -1 for every core. It does not change the result.
        progress: Whether a long sweep shows a progress bar.
        switch_points: With a rate table, whether to find where each choice of rates takes over along the axis that
            moves the SNR, in dB. The result then has `choice_from`, `choice_mcs` and each point's `switch_point`.
        **values: Scalar fields of the link, such as `snr_db` or `path_loss_db`. For a `Problem`, also its cvxpy
            Parameters by name, and the `total_rate`, `multiplexing_gain`, `max_outage` or `total_power` of the standard
            problem that it began as, in the link's units. For a function, also its own keywords.

    Returns:
        An `xarray.Dataset` with the fields of `Solution` by the same names, each with its `units` and `long_name`.

    Raises:
        InputError: If a keyword is unknown, a value is impossible, or the result would not fit in memory.

    Examples:
        >>> import cvxpy as cp
        >>> from vblast_opt import apa
        >>> problem = apa(Link(tx=2, rx=2, snr_db=20), total_rate=2)
        >>> sweep(problem, snr_db=[10, 20, 30]).outage.values.round(5)
        array([0.14529, 0.01151, 0.00099])
        >>> problem = problem.subject_to(amplifier=problem.power <= cp.Parameter(name="cap"))
        >>> sweep(problem, cap=[1.2, 1.4, 2.0]).power.sel(stream=0).values.round(2)
        array([1.2 , 1.4 , 1.65])
    """
    plan = Plan.of(declare, link, values, engine=engine, prove=prove, time_limit=time_limit, solver=solver)
    if validation.flag("switch_points", switch_points):
        switching_axis(plan)
    result = run(plan, checked_n_jobs(n_jobs), validation.flag("progress", progress))
    return with_switch_points(plan, result, n_jobs) if switch_points else result
