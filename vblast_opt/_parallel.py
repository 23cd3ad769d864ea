"""Independent tasks run through joblib, so that the same call works on local processes and on a Dask cluster."""

import itertools
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TypeVar

from . import _validation as validation
from ._errors import InputError

MAX_JOBS = 4096
_TASKS_PER_WORKER = 8

Task = TypeVar("Task")
Result = TypeVar("Result")


def checked_n_jobs(n_jobs: object) -> int | None:
    """joblib's meaning: a number of workers, −1 for every core, or None to follow `joblib.parallel_config`."""
    if n_jobs is None:
        return None
    count = validation.whole("n_jobs", n_jobs, -MAX_JOBS, MAX_JOBS)
    if count == 0:
        raise InputError("n_jobs must not be 0: give a number of workers, or -1 for every core")
    return count


def ordered_map(function: Callable[[Task], Result], tasks: Iterable[Task], n_jobs: int | None) -> Iterator[Result]:
    """`function` of each task, lazily and in the tasks' order, whichever worker finishes first."""
    # Nobody can have configured joblib without importing it, and importing it takes longer than a small job.
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return map(function, tasks)
    import joblib

    calls = (joblib.delayed(function)(task) for task in tasks)
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # a backend, such as "multiprocessing", that returns only whole lists
        parallel = joblib.Parallel(n_jobs=n_jobs)
        size = _TASKS_PER_WORKER * joblib.effective_n_jobs(parallel.n_jobs)
        return itertools.chain.from_iterable(map(parallel, iter(lambda: list(itertools.islice(calls, size)), [])))
    return _closing_quietly(parallel(calls))


def _closing_quietly(results: Generator[Result, None, None]) -> Iterator[Result]:
    """When a job is interrupted, joblib warns of the tasks that it cancels, which is no news to the user."""
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it before the filter is set)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            results.close()
