"""One or more problem files swept over the same axes, into one dataset."""

import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from ..._errors import InputError
from ..._files.problem_file import ProblemFile
from ..._files.reading.text import located
from ..._files.sweep_journal import Journal
from ..._link.link import Link
from ..._problem import standard
from ..._problem.ordering import best_order
from ..._problem.problem import Problem
from ..._results.solution import Solution
from ..._sweep.dataset import IN_PART, OUTAGES
from ..._sweep.memory import check_memory
from ..._sweep.plan import Plan
from ..._sweep.sweep import run
from ..._version import __version__
from ..terminal import printable

UNIFORM = "uniform"
"""The baseline, with unit powers and even rates. Its flags are read as those of "apa"."""

_ATTRIBUTES_OF_EACH = ("link", "arguments", "outages", "problem_file")


@dataclass(frozen=True)
class Study:
    plans: dict[str, Plan]
    """By the problems' names in tables and legends."""
    sources: dict[str, ProblemFile]

    @classmethod
    def of(cls, sources: Mapping[str, ProblemFile], axes: Mapping[str, Sequence[Any]], **options: Any) -> "Study":
        """`sources` are by the words that named them on the command line."""
        if len({source.link.unit for source in sources.values()}) > 1:
            units = ", ".join(f"{target} in {source.link.unit}s" for target, source in sources.items())
            raise InputError(f"the problems must count rates in one unit, but there are {units}")
        plans = {}
        for name, (target, source) in zip(_names(sources), sources.items(), strict=True):
            with located(target if len(sources) > 1 else None):
                plan = Plan.of(_declare(target, source, axes), source.link, axes, **options)
            if source.searches_order:
                plan = replace(plan, declare=functools.partial(_in_best_order, source, plan.solve_options))
            plans[name] = plan
            check_memory(plan.grid, plan.most_streams, 2 * len(sources) if len(sources) > 1 else 1)
        return cls(plans, dict(zip(plans, sources.values(), strict=True)))

    @property
    def size(self) -> int:
        return sum(plan.grid.size for plan in self.plans.values())

    def fingerprint(self) -> str:
        """Changes with anything that changes the answers."""
        digest = hashlib.sha256(__version__.encode())
        for name, plan in self.plans.items():
            source = self.sources[name]
            digest.update(repr((name, source.text, plan.engine, plan.solve_options, plan.grid.order)).encode())
            for axis in plan.grid.coordinates.values():
                digest.update(repr(axis.shape).encode() + axis.tobytes())
            if source.channel_path:
                with source.channel_path.open("rb") as channels:
                    digest.update(hashlib.file_digest(channels, "sha256").digest())
        return digest.hexdigest()

    def solve(self, journal: Journal | None, n_jobs: int | None) -> xr.Dataset:
        """Several problems get a "problem" axis."""
        results = []
        for place, (name, plan) in enumerate(self.plans.items()):
            kept = (journal.records(place), functools.partial(journal.keep, place)) if journal else ()
            result = run(plan, n_jobs, True, *kept).reset_coords(drop=True)
            results.append(result.assign_attrs(problem=name, problem_file=self._text(name)))
        if len(results) == 1:
            return results[0]
        whole = xr.concat(
            results, "problem", data_vars="all", join="outer", fill_value={"active": False}, combine_attrs="override"
        )
        whole.attrs = whole.attrs | {"problem": ", ".join(self.plans)}
        if len({result.objective.units for result in results}) > 1:
            whole.objective.attrs["units"] = "differs from problem to problem"
        if len({result.attrs["outages"] for result in results}) > 1:
            for key in OUTAGES:
                whole[key].attrs["long_name"] = whole[key].long_name.partition(" (")[0] + IN_PART
        for key in _ATTRIBUTES_OF_EACH:
            del whole.attrs[key]
            whole.attrs |= {f"{key}_{place}": result.attrs[key] for place, result in enumerate(results)}
        return whole.assign_coords(problem=list(self.plans))

    def _text(self, name: str) -> str:
        remark = "# Unit powers and even rates, on this link and at this total rate.\n"
        is_uniform = getattr(self.plans[name].declare, "func", None) is _uniform
        return (remark if is_uniform else "") + self.sources[name].text


def _names(sources: Mapping[str, ProblemFile]) -> list[str]:
    """The files' names without folder and suffix, if that tells them apart."""
    short = [Path(target).stem for target in sources]
    return [printable(name) for name in (short if len(set(short)) == len(short) else sources)]


def _declare(target: str, source: ProblemFile, axes: Mapping[str, Any]) -> Callable[..., Problem]:
    """The standard function itself, where it is certain to state the same problem at every point."""
    if target == UNIFORM:
        if source.statement.constraints or source.statement.rate_table or source.searches_order:
            raise InputError("uniform has nothing to choose, so it takes no constraint, rate table or order search")
        return functools.partial(_uniform, source)
    if source.searches_order:
        return source.declare
    declaration = source.declare(source.link)._declaration
    recipe = declaration.recipe
    # An expression such as total_rate = "2 * tx" changes with the size.
    size_matters = axes.keys() & {"tx", "rx"} and any(
        node.op == "name" and node.value.lower() in ("tx", "rx") for node in source.statement.nodes()
    )
    if recipe is None or not declaration.is_plain_standard or size_matters or source.parameters:
        return source.declare
    given = {key: getattr(recipe, key) for key in source.overridable if hasattr(recipe, key)}
    if axes.keys() & {"total_rate", "multiplexing_gain"}:
        given |= {"total_rate": None, "multiplexing_gain": None}
    elif recipe.multiplexing_gain is not None:
        given["total_rate"] = None
    keywords = {key: value for key, value in given.items() if value is not None}
    return functools.partial(getattr(standard, recipe.name), model=declaration.model, **keywords)


def _in_best_order(source: ProblemFile, options: dict[str, Any], link: Link, /, **overrides: Any) -> Solution:
    """Solved here, so that the status and the gap hold over all orders."""
    return best_order(source.declare_in_order(link, overrides), progress=False, **options)


def _uniform(source: ProblemFile, link: Link, /, **overrides: Any) -> Problem:
    even = source.declare(link, **overrides)
    problem = Problem(even.link, power=1, rate=even.rate, model=even.model)
    return problem.minimize(problem.outage)
