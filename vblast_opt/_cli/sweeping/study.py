"""One or more problem files swept over the same axes, into one dataset."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import InputError
from ..._files.problem_file import ProblemFile
from ..._files.sweep_journal import Journal
from ..._link.link import Link
from ..._link.parts import parts_of
from ..._problem.ordering import best_order
from ..._problem.problem import Problem, Solution
from ..._reading import located
from ..._sweep.dataset import IN_PART, OUTAGES
from ..._sweep.memory import check_memory
from ..._sweep.plan import Plan
from ..._sweep.running import run
from ..._sweep.subject import STANDARD_ARGUMENTS, Subject
from ..._sweep.switch_points import with_switch_points
from ..._text import printable_line
from ..._version import __version__
from ..problem_flags import problem_of
from .axes import TypedAxes

_ATTRIBUTES_OF_EACH = ("link", "arguments", "outages", "problem_file", "title")
_UNIFORM = "uniform"
_EARLIER_RELEASES = ("0.1.0",)  # whose resume files hold the same records


@dataclass(frozen=True)
class Study:
    plans: dict[str, Plan]
    """By the problems' names in tables and legends."""
    sources: dict[str, ProblemFile]
    axes: TypedAxes

    @classmethod
    def of(cls, sources: Mapping[str, ProblemFile], axes: TypedAxes, **options: Any) -> "Study":
        """`sources` are by the words that named them on the command line."""
        units = {target: parts_of(source.link).units.rate_unit for target, source in sources.items()}
        if len(set(units.values())) > 1:
            found = ", ".join(f"{target} in {unit}" for target, unit in units.items())
            raise InputError(f"the problems must count rates in one unit, but there are {found}")
        plans = {}
        for name, (target, source) in zip(_names(sources), sources.items(), strict=True):
            with located(target if len(sources) > 1 else None):
                plan = Plan.of(_subject(name, source), None, axes.values, **options)
            if source.searches_order:
                declare = functools.partial(_in_best_order, source, plan.solve_options)
                plan = replace(plan, subject=replace(plan.subject, declare=declare, batched=None))
            plans[name] = plan
            check_memory(plan.grid, plan.most_streams, 2 * len(sources) if len(sources) > 1 else 1)
        return cls(plans, dict(zip(plans, sources.values(), strict=True)), axes)

    @property
    def size(self) -> int:
        return sum(plan.grid.size for plan in self.plans.values())

    def fingerprints(self) -> list[str]:
        """Each changes with anything that changes the answers. The first is this release's."""
        digests = [hashlib.sha256(version.encode()) for version in (__version__, *_EARLIER_RELEASES)]
        for name, plan in self.plans.items():
            source = self.sources[name]
            parts = [repr((name, source.text, plan.engine, plan.solve_options, plan.grid.order)).encode()]
            parts += [repr(axis.shape).encode() + axis.tobytes() for axis in plan.grid.coordinates.values()]
            for path in source.inputs:
                with path.open("rb") as file:
                    parts.append(hashlib.file_digest(file, "sha256").digest())
            for digest in digests:
                digest.update(b"".join(parts))
        return [digest.hexdigest() for digest in digests]

    def solve(self, journal: Journal | None, n_jobs: int | None, switch_points: bool) -> xr.Dataset:
        """Several problems get a "problem" axis."""
        results = []
        for place, (name, plan) in enumerate(self.plans.items()):
            kept = (journal.records(place), functools.partial(journal.keep, place)) if journal else ()
            result = run(plan, n_jobs, True, *kept).reset_coords(drop=True)
            result = with_switch_points(plan, result, n_jobs) if switch_points else result
            for axis, unit in self.axes.units.items():
                result[axis].attrs["units"] = unit
            results.append(result.assign_attrs(problem_file=self.sources[name].text))
        return results[0] if len(results) == 1 else _side_by_side(results, list(self.plans))


def sources_of(targets: Sequence[str], flags: dict[str, Any]) -> dict[str, ProblemFile]:
    """Unless the flags alone state it, "uniform" is the baseline of the first file beside it."""
    if len(set(targets)) < len(targets):
        raise InputError("a problem is named twice")
    sources = {target: problem_of(target, flags) for target in targets if target != _UNIFORM}
    if _UNIFORM in targets:
        try:
            sources[_UNIFORM] = problem_of(_UNIFORM, flags)
        except InputError:
            if not (files := [source for source in sources.values() if source.origin]):
                raise
            sources[_UNIFORM] = _baseline(files[0])
    return {target: sources[target] for target in targets}


def _baseline(source: ProblemFile) -> ProblemFile:
    """With the file's link, totals and rate table, and none of its own terms."""
    statement = source.statement
    if statement.total_rate is None and statement.multiplexing_gain is None:
        raise InputError(f"uniform shares out a total rate, and {source.origin} has none")
    dropped = dict.fromkeys(("title", "max_outage", "joint", "minimize", "maximize"))
    changes = dropped | {"problem": _UNIFORM, "variables": {}, "constraints": {}}
    return replace(source, statement=statement.model_copy(update=changes))


def _side_by_side(results: list[xr.Dataset], names: list[str]) -> xr.Dataset:
    whole = xr.concat(
        results, "problem", data_vars="all", join="outer", fill_value={"active": False}, combine_attrs="override"
    )
    whole.attrs = {key: value for key, value in whole.attrs.items() if key not in _ATTRIBUTES_OF_EACH}
    whole.attrs["problem"] = ", ".join(names)
    for key in _ATTRIBUTES_OF_EACH:
        whole.attrs |= {f"{key}_{place}": each.attrs[key] for place, each in enumerate(results) if key in each.attrs}
    if len({result.objective.long_name for result in results}) > 1:
        whole.objective.attrs = whole.objective.attrs | {"long_name": "objective"}
    if len({result.objective.units for result in results}) > 1:
        whole.objective.attrs["units"] = "differs from problem to problem"
    if len({result.mcs.attrs.get("rate_table") for result in results if "mcs" in result}) > 1:
        whole.mcs.attrs.pop("rate_table", None)
    if len({result.outage.long_name for result in results}) > 1:
        for key in OUTAGES:
            whole[key].attrs["long_name"] = whole[key].long_name.partition(" (")[0] + IN_PART
    return whole.assign_coords(problem=names)


def _names(sources: Mapping[str, ProblemFile]) -> list[str]:
    """The files' names without folder and suffix, if that tells them apart."""
    short = [Path(target).stem for target in sources]
    return [printable_line(name) for name in (short if len(set(short)) == len(short) else sources)]


def _subject(name: str, source: ProblemFile) -> Subject:
    """A file's expressions cannot read the SNR, so it need not be declared at each point."""
    scalars = [key for key, value in source.parameters.items() if np.ndim(value) == 0]
    declare, batched = functools.partial(_declared, source), (*STANDARD_ARGUMENTS, *scalars)
    return Subject(declare, source.link, name, source.overridable, batched, labels=source.labels, title=source.title)


def _declared(source: ProblemFile, link: Link, /, **overrides: Any) -> Problem:
    return source.declare_in_order(link, overrides)


def _in_best_order(source: ProblemFile, options: dict[str, Any], link: Link, /, **overrides: Any) -> Solution:
    """Solved here, so that the status and the gap hold over all orders."""
    return best_order(source.declare_in_order(link, overrides), progress=False, **options)
