"""Choosing how a block of points is solved at once. Whatever is not answered here is left to `Problem.solve`."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._outage.model import SweptModel
from .._outage.separable import SeparableModel
from .._solvers.program.cones import Flags
from .._validation import Floats
from .._warnings import held_warnings
from .anchors import Anchors
from .continuation import follow
from .grid import GridBlock
from .plan import Plan
from .program import NotBatchable, Program
from .records import STATUSES, Records, as_cautions, unsolved
from .refitting import refitted
from .standard_route import is_for_standard_engine, standard_records
from .table_route import table_records
from .template import Template
from .variant_route import variant_records

BLOCK_ENTRIES = 2**19
"""Streams × points in one block, which is what a worker takes at a time."""

_FEWEST = 8  # points, below which the anchors would be most of a variant's block
_UNPROVEN = [STATUSES.index("locally_optimal"), STATUSES.index("feasible")]


def solve_block(plan: Plan, block: GridBlock) -> Iterator[Records]:
    try:
        plan.link_at(plan.grid.point(block.start))
    except InputError as error:
        yield unsolved(block.index, "invalid", "batched", str(error))
        return
    try:
        with held_warnings() as warnings:
            template = Template.of_block(plan, block)
        is_swept = isinstance(template.declaration.outage_model, SweptModel)
    except InputError:
        return  # which of its points are at fault shows when each is declared
    if is_swept:
        for records in solve_template(plan, template, plan.grid.sides(block)):
            yield replace(records, cautions={**as_cautions(warnings), **records.cautions})
    elif plan.engine == "batched":
        yield unsolved(block.index, "invalid", "batched", "the batched engine cannot take this link's outage model")


def solve_template(plan: Plan, template: Template, axes: Sequence[Floats]) -> Iterator[Records]:
    """`axes` hold the values along each side of the box that the points fill."""
    declaration, is_forced = template.declaration, plan.engine == "batched"
    left = np.ones(len(template), bool)

    def accepted(found: Iterator[Records], only_proven: bool) -> Iterator[Records]:
        for records in found:
            kept = records.points(~np.isin(records.status, _UNPROVEN)) if only_proven else records
            if len(kept.index):
                left[template.places_of(kept.index)] = False
                yield kept

    if is_for_standard_engine(declaration, np.inf if is_forced else len(template)):
        yield from accepted(refitted(template, standard_records), plan.prove)
        if not (plan.prove and declaration.is_joint):
            return
    if left.sum() < (1 if is_forced else _FEWEST):
        return
    try:
        route = _on_table if declaration.rate_table else _continued
        yield from accepted(route(plan, template, axes, left.copy()), plan.prove and not is_forced)
    except NotBatchable as obstacle:
        if is_forced:
            reason = f"the batched engine cannot take this problem: {obstacle}"
            yield unsolved(template.index[left], "invalid", "batched", reason)


def _continued(plan: Plan, template: Template, axes: Sequence[Floats], wanted: Flags) -> Iterator[Records]:
    if plan.prove and not isinstance(template.declaration.outage_model, SeparableModel):
        raise NotBatchable("it proves only zero-forcing with a perfect estimate and ideal codes")
    with held_warnings():
        program = Program(template, plan.solve_options["solver"])
        found = follow(anchors := Anchors(plan, program), axes)
    solve = functools.partial(variant_records, program, found, plan.prove)
    yield from refitted(template.points(wanted & found.passed), solve, program.limited_streams)
    yield from anchors.records


def _on_table(plan: Plan, template: Template, axes: Sequence[Floats], wanted: Flags) -> Iterator[Records]:
    with held_warnings():
        program = Program(template, plan.solve_options["solver"])
    solve = functools.partial(table_records, program)
    chosen = refitted(template.points(wanted & program.is_sound), solve, program.limited_streams)
    for records in _with_continuous(plan, template, axes, chosen):
        wanted[template.places_of(records.index)] = False
        yield records
    with held_warnings():
        (anchors := Anchors(plan, program)).rule_out(np.flatnonzero(wanted))
    yield from anchors.records


def _with_continuous(
    plan: Plan, template: Template, axes: Sequence[Floats], chosen: Iterator[Records]
) -> Iterator[Records]:
    """Add what continuous rates would reach. BLER curves say nothing of those."""
    declaration, objective = template.declaration, None
    for records in chosen:
        if declaration.curves is None:
            if objective is None:
                relaxed = replace(template, declaration=replace(declaration, rate_table=None))
                objective = np.full(len(template), np.nan)
                for part in solve_template(replace(plan, engine="batched", prove=False), relaxed, axes):
                    objective[template.places_of(part.index)] = part.values.get("objective", np.nan)
            records = replace(
                records, values={**records.values, "continuous_objective": objective[template.places_of(records.index)]}
            )
        yield records
