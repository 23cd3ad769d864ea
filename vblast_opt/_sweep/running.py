"""Carrying out a plan: its points are solved, first in batches and then one by one, and their records are gathered.

The cuts depend on the grid alone, never on the number of workers.
"""

import functools
import itertools
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._link.link_data import link_to_data
from .._parallel import ordered_map
from .._progress import progress_bar
from .._results.remarks import HOPELESS_OUTAGE
from .._version import __version__
from .._warnings import warn
from .batches import BLOCK_ENTRIES, solve_block
from .dataset import Gathering
from .grid import label
from .one_by_one import chains, solve_chain
from .plan import Plan
from .records import LINK_FIELD, MIXED, STATUSES, TROUBLE, Records

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2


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
        for records in _solved(plan, gathering.done, n_jobs):
            if STATUSES[records.status[0]] not in TROUBLE:  # those are worth another try
                keep(records)
            gathering.add(records)
            advance(len(records.index))
    if gathering.having(*TROUBLE).all():  # the fault is likely the call's, but a solver's failure is only marked
        plan.problem_at(plan.grid.point(0))  # a fault in the user's function shows with its own traceback
        if gathering.having("invalid")[0]:
            raise InputError(gathering.note(0))
    for text in _warnings(plan, gathering):
        warn(text)
    return gathering.dataset(plan.subject.link, plan.subject.labels, _attributes(plan))


def _solved(plan: Plan, finished: NDArray[np.bool_], n_jobs: int | None) -> Iterator[Records]:
    """The records of every point that is not `finished`, each once."""
    done = finished.copy()
    if plan.engine != "cvxpy" and plan.subject.batched is not None:
        # glibc gives freed memory back to the system, and faults it in again for every block, until it has seen one
        # large array freed.
        np.empty(2**21)
        blocks = plan.grid.blocks(max(BLOCK_ENTRIES // plan.most_streams, 1))
        for records in _mapped(
            solve_block, plan, (block for block in blocks if not finished[block.index].all()), n_jobs
        ):
            if (is_new := ~done[records.index]).any():
                done[records.index] = True
                yield records.points(is_new)
    if not done.all():
        yield from _mapped(solve_chain, plan, chains(plan.grid, done), n_jobs)


def _mapped(
    solve: Callable[[Plan, Any], Iterator[Records]], plan: Plan, parts: Iterable[Any], n_jobs: int | None
) -> Iterator[Records]:
    """Only in this process can each record be handed on as it is made."""
    joblib = sys.modules.get("joblib")
    if n_jobs == 1 or (n_jobs is None and (joblib is None or joblib.effective_n_jobs(None) == 1)):
        return itertools.chain.from_iterable(solve(plan, part) for part in parts)
    return itertools.chain.from_iterable(ordered_map(functools.partial(_listed, solve, plan), parts, n_jobs))


def _listed(solve: Callable[[Plan, Any], Iterator[Records]], plan: Plan, part: Any) -> list[Records]:
    return list(solve(plan, part))


def _warnings(plan: Plan, gathering: Gathering) -> Iterator[str]:
    grid = plan.grid
    yield from (text for _, text in gathering.cautions.values())
    if (least := gathering.least("exact_outage")) > HOPELESS_OUTAGE:
        yield (
            f"The outage is {least:.3g} or more at every point, so the link cannot carry these rates. They are in"
            f" {gathering.units['rate']}: check their unit, and the SNR."
        )
    if len(troubled := np.flatnonzero(gathering.having(*TROUBLE))):
        count = f"{len(troubled):,} of {grid.size:,} points are invalid or failed, and hold NaN."
        yield f"{count} At {grid.where(troubled[0])}: {gathering.note(troubled[0])}"
        return
    for name, axis in grid.coordinates.items():
        if (value := gathering.units.get(LINK_FIELD + name, MIXED)) != MIXED and (axis != axis[0]).any():
            yield (
                f"{name} is swept, but every problem's link has {name} = {value}. {plan.subject.name} seems to ignore"
                " the link that it is given: declare the problem on its first argument."
            )


def _attributes(plan: Plan) -> dict[str, Any]:
    subject = plan.subject
    return {
        "format": "vblast-opt sweep",
        "format_version": FORMAT_VERSION,
        "vblast_opt_version": __version__,
        "problem": subject.name,
        **({"title": subject.title} if subject.title else {}),
        "link": json.dumps(link_to_data(subject.link, samples=False)),
        "arguments": json.dumps(getattr(subject.declare, "keywords", {}) | plan.grid.fixed, default=label),
        "proof_requested": int(plan.prove),
    }
