"""Solving a problem at every point of a grid."""

import functools
import itertools
import json
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _validation as validation
from .._errors import InputError, VBlastWarning
from .._link.link import Link
from .._link.link_data import link_to_data
from .._parallel import checked_n_jobs, ordered_map
from .._problem.problem import TIME_LIMIT, Problem
from .._progress import progress_bar
from .._results.solution import Solution
from .._version import __version__
from . import tasks
from .dataset import Gathering
from .grid import label
from .plan import Plan
from .records import STATUSES, Records

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_TROUBLE = ("invalid", "failed")


def sweep(
    declare: Callable[..., Problem | Solution],
    link: Link,
    *,
    engine: str = "auto",
    prove: bool = False,
    time_limit: float | None = TIME_LIMIT,
    solver: str = "CLARABEL",
    n_jobs: int | None = None,
    progress: bool = True,
    **values: Any,
) -> "xr.Dataset":
    """Solve `declare(link, ...)` at every point of a grid, and return what a `Solution` holds, by the same names.

    A keyword that names a scalar field of `Link` replaces it, and the rest go to `declare`. Each sequence becomes an
    axis. A point with no answer holds NaN, with the reason in `status` and `notes`. `declare` may also return a
    `Solution`, such as that of `best_order`, which is then taken as it is.

    Standard problems are solved all at once, and others one by one through cvxpy; `engine` ("batched" or "cvxpy")
    forces either. Joint problems are "locally_optimal" unless `prove` asks for the global proof, which then has
    `time_limit` seconds at each point. `n_jobs` is joblib's, and does not change the result.

    >>> from vblast_opt import apa
    >>> curve = sweep(apa, Link(tx=2, rx=2, snr_db=0), total_rate=2, snr_db=[10, 20, 30])
    >>> curve.outage.values.round(5)
    array([0.14529, 0.01151, 0.00099])
    """
    plan = Plan.of(declare, link, values, engine=engine, prove=prove, time_limit=time_limit, solver=solver)
    return run(plan, checked_n_jobs(n_jobs), validation.flag("progress", progress))


def run(
    plan: Plan,
    n_jobs: int | None = None,
    progress: bool = True,
    finished: Iterable[Records] = (),
    keep: Callable[[Records], None] = lambda records: None,
) -> "xr.Dataset":
    """`finished` are the records of an earlier, interrupted run. Each new record goes to `keep` as it arrives."""
    gathering = Gathering(plan.grid)
    for records in finished:
        gathering.add(records)
    with progress_bar("Sweeping", int((~gathering.done).sum()), progress) as advance:
        for records in _remaining(plan, gathering, n_jobs):
            if STATUSES[records.status[0]] not in _TROUBLE:  # those are worth another try
                keep(records)
            gathering.add(records)
            advance(len(records.index))
    _report_trouble(plan, gathering)
    return gathering.dataset(plan.link, _attributes(plan))


def _remaining(plan: Plan, gathering: Gathering, n_jobs: int | None) -> Iterator[Records]:
    if plan.engine != "cvxpy" and plan.is_standard:
        # glibc gives freed memory back to the system, and faults it in again for every block, until it has seen one
        # large array freed.
        np.empty(2**21)
        jobs = tasks.standard_jobs(plan, gathering.done)
        yield from itertools.chain.from_iterable(ordered_map(tasks.do_job, jobs, n_jobs))
    if not gathering.done.all():
        walk = tasks.walk if _runs_here(n_jobs) else tasks.walk_whole  # only here can each point be kept as it ends
        n_jobs = 1 if walk is tasks.walk else n_jobs
        chains = tasks.chains(plan, gathering.done)
        yield from itertools.chain.from_iterable(ordered_map(functools.partial(walk, plan), chains, n_jobs))


def _runs_here(n_jobs: int | None) -> bool:
    if n_jobs is None and "joblib" in sys.modules:
        return bool(sys.modules["joblib"].effective_n_jobs(None) == 1)
    return n_jobs in (None, 1)


def _report_trouble(plan: Plan, gathering: Gathering) -> None:
    troubled = np.flatnonzero(gathering.having(*_TROUBLE))
    if len(troubled) == plan.grid.size:
        _raise_first_mistake(plan, gathering)
    cautions = [text for _, text in gathering.cautions.values()]
    if len(troubled):
        point = plan.grid.point(troubled[0])
        where = ", ".join(f"{name} = {label(point[name])}" for name in plan.grid.axes) or "the only point"
        count = f"{len(troubled):,} of {plan.grid.size:,} points are invalid or failed, and hold NaN."
        cautions.append(f"{count} At {where}: {gathering.note(troubled[0])}")
    for text in cautions:
        warnings.warn(text, VBlastWarning, stacklevel=4)


def _raise_first_mistake(plan: Plan, gathering: Gathering) -> None:
    """When no point works, the fault is likely the call's. A solver's failure is still only marked."""
    plan.problem_at(plan.grid.point(0))  # a fault in the user's function shows with its own traceback
    if gathering.having("invalid")[0]:
        raise InputError(gathering.note(0))


def _attributes(plan: Plan) -> dict[str, Any]:
    declare = getattr(plan.declare, "func", plan.declare)
    return {
        "format": "vblast-opt sweep",
        "format_version": FORMAT_VERSION,
        "vblast_opt_version": __version__,
        "problem": getattr(declare, "__name__", type(declare).__name__),
        "link": json.dumps(link_to_data(plan.link, samples=False)),
        "arguments": json.dumps(getattr(plan.declare, "keywords", {}) | plan.grid.fixed, default=label),
        "proof_requested": int(plan.prove),
    }
