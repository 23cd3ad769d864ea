"""Choosing how a block of points is solved at once. Whatever is not answered here is left to `Problem.solve`."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import InputError
from .._outage.model import SweptModel
from .._outage.separable import SeparableModel
from .._validation import Floats
from .._warnings import held_warnings
from .anchors import Anchors
from .continuation import follow
from .grid import Block
from .plan import Plan
from .program import NotBatchable, Program
from .records import STATUSES, Records, unsolved
from .refitting import refitted
from .standard_route import is_for_standard_engine, standard_records
from .template import Template
from .variant_route import VariantAnswers

BLOCK_ENTRIES = 2**19
"""Streams × points in one block, which is what a worker takes at a time."""

_FEWEST = 8  # points, below which the anchors would be most of a variant's block


def solve_block(plan: Plan, block: Block) -> Iterator[Records]:
    try:
        plan.link_at(plan.grid.point(block.start))
    except InputError as error:
        yield unsolved(block.index, "invalid", "batched", str(error))
        return
    try:
        with held_warnings():
            template = Template.of_block(plan, block)
        is_swept = isinstance(template.declaration.outage_model, SweptModel)
    except InputError:
        return  # which of its points are at fault shows when each is declared
    if is_swept:
        yield from solve_template(plan, template, plan.grid.sides(block))
    elif plan.engine == "batched":
        yield unsolved(block.index, "invalid", "batched", "the batched engine cannot take this link's outage model")


def solve_template(plan: Plan, template: Template, axes: Sequence[Floats]) -> Iterator[Records]:
    """`axes` hold the values along each side of the box that the points fill."""
    declaration, is_forced = template.declaration, plan.engine == "batched"
    left = np.ones(len(template), bool)

    def accepted(candidates: Iterator[Records]) -> Iterator[Records]:
        for found in candidates:
            records = found.points((found.status == STATUSES.index("optimal")) | (not plan.prove))
            left[np.searchsorted(template.index, records.index)] = False
            if len(records.index):
                yield records

    if is_for_standard_engine(declaration, np.inf if is_forced else len(template)):
        yield from accepted(refitted(template, standard_records))
        if not (plan.prove and declaration.is_joint):
            return
    is_provable = isinstance(declaration.outage_model, SeparableModel)
    if left.sum() < (1 if is_forced else _FEWEST) or (plan.prove and not is_provable) or declaration.rate_table:
        return
    try:
        with held_warnings():
            program = Program(template, plan.solve_options["solver"])
            found = follow(anchors := Anchors(plan, program), axes)
    except NotBatchable as obstacle:
        if is_forced:
            yield unsolved(
                template.index[left], "invalid", "batched", f"the batched engine cannot take this problem: {obstacle}"
            )
        return
    yield from anchors.records
    answers = VariantAnswers(program, found, plan.prove)
    yield from accepted(refitted(template.points(left & found.passed), answers.records))
