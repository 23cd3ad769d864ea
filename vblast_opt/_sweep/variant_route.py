"""Any problem through the batched engine for variants, with every answer held against what the user wrote."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from .._declaration.declaration import distinct_names
from .._declaration.translation import Translation
from .._outage.separable import SeparableModel
from .._results.sensitivity import stated_multipliers
from .._solvers.batched.variants.check import KktPoints, kkt_points
from .._solvers.batched.variants.proof import global_bounds
from .._solvers.batched.variants.tasks import TaskBatch, at_points
from .._solvers.conic.batch_values import batch_value
from .._solvers.conic.expressions import EQUALITY, dense, has_limit_on_left, is_comparison, sides
from .._solvers.program.cones import Flags
from .._solvers.task import FEASIBLE
from .._validation import Floats
from .batch_records import allocation_values, batch_records
from .program import Program
from .records import Records, as_run
from .template import Template

_AT_ONCE = 16384  # points in one record, whose arrays then stay in the processor's cache
_NUDGE = 1e-3  # by which the variables are moved to find the size of the terms that cancel in a constraint


def variant_records(program: Program, found: KktPoints, branch: bool, template: Template) -> Iterator[Records]:
    """Of those of the template's points that pass their check. With `branch`, joint ones get the whole proof.

    `found` is for all the program's points. Where the template's link is fitted otherwise, it gives the starts.
    """
    for start in range(0, len(template), _AT_ONCE):
        part = template.points(slice(start, start + _AT_ONCE))
        batch, places = program.batch_of(part), as_run(program.template.places_of(part.index))
        points = KktPoints._make(field[..., places] for field in found)
        if batch.layout is not program.batch.layout:
            points = kkt_points(batch, points.iterates)
            if not (passed := np.flatnonzero(points.passed)).size:
                continue
            part, batch, points = part.points(passed), batch.points(passed), at_points(points, passed)
        if batch.layout.task.is_joint and isinstance(batch.model, SeparableModel):
            points = points._replace(bound=global_bounds(batch, points, branch))
        yield from audited_records(part, program.translation, batch, points, {})


def audited_records(
    template: Template, translation: Translation, batch: TaskBatch, points: KktPoints, known: dict[str, Floats]
) -> Iterator[Records]:
    """Of the points that the user's own terms bear out, if any. `known` are values that are already in their units."""
    with np.errstate(all="ignore"):
        records = _records(template, translation, batch, points, known)
    if len(records.index):
        yield records


def _records(
    template: Template, translation: Translation, batch: TaskBatch, points: KktPoints, known: dict[str, Floats]
) -> Records:
    declaration, layout, compiled = template.declaration, batch.layout, translation.compiled
    values = allocation_values(template, *batch.allocation(points.x), points) | known
    values["objective"], values["gap"] = translation.user_objective(points.value), _gap(translation, points)
    own = translation.convex.variables
    variables = (
        _linear_map(lambda x: list(map(dense, compiled.variable_values(x))), points.x[: layout.variables])
        if own
        else []
    )

    given = template.given | {id(leaf): np.moveaxis(value, -1, 0) for leaf, value in zip(own, variables, strict=True)}
    for name in ("power", "rate", "outage", "stream_outage"):
        if isinstance(leaf := getattr(declaration, name), cp.Variable):
            given[id(leaf)] = values[name].T
    saturates = declaration.outage_model.system_scale.saturates
    hazard_sum = np.exp(points.log_sum)
    given[id(declaration.log_success)] = -hazard_sum if saturates else np.log1p(-hazard_sum)
    limits, holds = _audit(template, translation, given, points.value)

    duals = {name: points.duals[rows] for name, rows in compiled.rows.items()}
    if cones := [name for name in translation.convex.constraints if name not in duals]:
        duals |= zip(
            cones, _linear_map(lambda z: [compiled.duals(z)[name] for name in cones], points.duals), strict=True
        )
    outage_duals = points.multipliers[layout.outage]
    stated = stated_multipliers(translation, points.value, outage_duals, batch.numbers.log_bounds, duals, limits)
    named = {"multipliers": stated.absolute, "effects": stated.relative}
    named["variables"] = dict(zip(distinct_names(own), variables, strict=True))
    return batch_records(template, values, named).points(holds)


def _gap(translation: Translation, points: KktPoints) -> Floats:
    log_sizes = [translation.log_objective_size(value) for value in (points.value, points.bound)]
    gap = np.expm1(np.abs(log_sizes[0] - log_sizes[1]))
    crosses_zero = translation.user_objective(points.value) * translation.user_objective(points.bound) < 0
    return np.where(np.isnan(gap) | crosses_zero | (points.bound == -np.inf), np.inf, gap)


def _linear_map(function: Any, columns: Floats) -> list[Floats]:
    """What a linear function from a vector to some arrays gives for each column, along a last axis."""
    images = [function(unit) for unit in np.eye(len(columns))]
    return [np.stack(parts, axis=-1) @ columns for parts in zip(*images, strict=True)]


def _audit(
    template: Template, translation: Translation, given: dict[int, Floats], value: Floats
) -> tuple[dict[str, Floats], Flags]:
    """What each comparison is measured against, and where the user's own terms bear the answer out."""
    declaration, limits = template.declaration, {}
    holds = np.ones(len(template), bool)
    for name, constraint in declaration.constraints.items():
        if is_comparison(constraint):
            left, right = (_in_shape(batch_value(side, given), constraint.shape) for side in sides(constraint))
            limits[name] = np.moveaxis(left if has_limit_on_left(constraint) else right, 0, -1)
            excess = np.abs(left - right) if type(constraint) is EQUALITY else left - right
            holds &= _is_small(excess, np.abs(right), sides(constraint), template, given)
    if translation.goal is None:
        found = translation.sign * batch_value(declaration.objective, given).ravel()
        size = np.abs(value) + translation.task.logarithmic
        holds &= _is_small(np.abs(found - value), size, [declaration.objective], template, given)
    return limits, holds


def _in_shape(values: Floats, shape: tuple[int, ...]) -> Floats:
    padded = values.reshape(len(values), *(1,) * (len(shape) + 1 - values.ndim), *values.shape[1:])
    return np.broadcast_to(padded, (len(values), *shape))


def _is_small(excess: Floats, size: Floats, terms: list[Any], template: Template, given: dict[int, Floats]) -> Flags:
    """Against `size`, or else against how much the terms change when the variables do."""
    within = excess <= FEASIBLE * size
    if not within.all():
        rng, fixed = np.random.default_rng(0), template.given
        nudged = {key: v if key in fixed else v * (1 + _NUDGE * rng.random(v.shape[1:])) for key, v in given.items()}
        for term in terms:
            change = np.abs(batch_value(term, nudged) - batch_value(term, given)) / _NUDGE
            within |= excess <= FEASIBLE * _in_shape(
                change.reshape(len(change), *term.shape[: excess.ndim - 1]), excess.shape[1:]
            )
    return np.broadcast_to(within.all(axis=tuple(range(1, within.ndim))), len(template))
