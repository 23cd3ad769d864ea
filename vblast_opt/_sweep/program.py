"""The solvers' task at every point of a template, from a few compilations.

Each largest constant term that holds a swept parameter is given a parameter of its own. By cvxpy's rules for
parametrised programs the task's numbers are then affine in those, so one more compilation for each finds its slopes.
"""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .._declaration.outage_terms import tightest_bounds
from .._declaration.translation import Translation
from .._errors import InputError
from .._solvers.batched.variants.tasks import KktLayout, TaskBatch, TaskNumbers
from .._solvers.conic.batch_values import batch_value, constant_terms
from .._solvers.conic.expressions import assign, nodes, sides, substituted
from .._validation import Floats
from .records import as_run
from .template import Template, signed_parameter

_ROUNDING = 1e-15  # of a number of the task, per unit of the terms that make it up
_AGREEMENT = 1e-11  # to which a compilation must confirm the slopes


class NotBatchable(Exception):
    """The points must be solved one by one. The message says why."""


class Program:
    """`is_sound` marks the points whose numbers make a problem."""

    def __init__(self, template: Template, solver: str) -> None:
        self.template, self._solver = template, solver
        self._terms: list[tuple[cp.Parameter, Floats]] = []
        self._declaration = self._with_own_parameters()
        self._values = np.hstack([np.empty((len(template), 0)), *(v.reshape(len(v), -1) for _, v in self._terms)])
        self._first: Translation | None = None
        numbers = self._numbers()
        task = self.translation.task
        if any(block.kind == "psd" for block in task.program.cones.blocks):
            raise NotBatchable("it has a semidefinite constraint")
        probabilities = numbers.log_bounds[
            : sum(len(bound.probabilities) for bound in self.translation.bounds.values())
        ]
        checks = [
            np.isfinite(self._values.T),
            numbers.power >= 0,
            numbers.nats >= 0,
            probabilities > 0,
            probabilities < 1,
        ]
        self.is_sound = np.logical_and.reduce([np.broadcast_to(check.all(axis=0), len(template)) for check in checks])
        first = 0
        for bound in self.translation.bounds.values():
            rows = slice(first, first := first + len(bound.probabilities))
            with np.errstate(all="ignore"):
                numbers.log_bounds[rows] = self.translation.scale_of(bound.term).log_sum(numbers.log_bounds[rows])
        entries = (np.nan_to_num(numbers.matrix) != 0).any(axis=-1)
        self.batch = TaskBatch(KktLayout(task, entries), numbers, *template.shifts)

    @property
    def translation(self) -> Translation:
        """That of one of the points."""
        assert self._first
        return self._first

    @property
    def limited_streams(self) -> list[int]:
        """Those that have an outage bound of their own."""
        return [stream for stream in tightest_bounds(self.translation.bounds) if stream is not None]

    def batch_of(self, template: Template) -> TaskBatch:
        """Of some of the points, on the outage model of that template's link."""
        places = as_run(self.template.places_of(template.index))
        return self.batch.points(places).with_model(template.declaration.outage_model)

    def translation_at(self, place: int) -> Translation:
        """It holds only until the next one is made."""
        self._assign(self._values[place], place)
        return Translation(
            replace(self._declaration, link=self.template.link_at(place)), self._solver, self.translation
        )

    def _with_own_parameters(self) -> Any:
        declaration, given = self.template.declaration, self.template.given
        replacements: dict[int, cp.Expression] = {}

        def renewed(item: Any) -> Any:
            if (terms := constant_terms(item, given)) is None:
                raise NotBatchable("a swept parameter is an exponent, a variable's bound, or a setting of an atom")
            for term in (term for term in terms if id(term) not in replacements):
                values = batch_value(term, given)
                self._terms.append((replacements.setdefault(id(term), signed_parameter(None, values)), values))
            return substituted(item, replacements)

        constraints = {name: renewed(constraint) for name, constraint in declaration.constraints.items()}
        parts = {name: renewed(getattr(declaration, name)) for name in ("power", "rate", "objective")}
        own = {id(parameter) for parameter, _ in self._terms}
        for item in (parts["objective"], *constraints.values()):
            varying = [
                side for side in ([item] if item is parts["objective"] else sides(item)) if not side.is_constant()
            ]
            for side in (side for side in varying if any(id(node) in own for node in nodes([side]))):
                if declaration.speaks_of_outage(side) or not side.is_dpp():
                    raise NotBatchable("a swept parameter scales an outage, or breaks cvxpy's DPP rules")
        return replace(declaration, constraints=constraints, **parts)

    def _assign(self, values: Floats, place: int) -> None:
        first = 0
        for parameter, _ in self._terms:
            assign(parameter, values[first : (first := first + parameter.size)].reshape(parameter.shape))
        for parameter, column in self.template.parameters:
            assign(parameter, np.array(column[place]))

    def _compiled(self, values: Floats, place: int) -> list[Floats] | None:
        """The task's numbers, with the outage bounds as probabilities; None if these values make no problem."""
        if not np.isfinite(values).all():
            return None
        self._assign(values, place)
        try:
            translation = Translation(self._declaration, self._solver, self._first)
        except InputError:
            return None
        self._first = self._first or translation
        bounds = [bound.probabilities for bound in translation.bounds.values()]
        numbers = [part[..., 0] for part in TaskNumbers.of(translation.task)]
        numbers[-1] = np.concatenate([*bounds, numbers[-1][sum(map(len, bounds)) :]])
        known = TaskNumbers.of(self.translation.task)
        return numbers if all(new.shape == old.shape[:-1] for new, old in zip(numbers, known, strict=True)) else None

    def _numbers(self) -> TaskNumbers:
        values, count = self._values, len(self._values)
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
        for place in dict.fromkeys((count // 2, 0, count - 1)):
            if (base := self._compiled(values[place], place)) is not None:
                break
        else:
            raise NotBatchable("its first, middle and last points state no problem")
        slopes = [np.zeros((*part.shape, values.shape[1])) for part in base]
        for entry, own in enumerate(values[place]):
            largest = values[sizes[:, entry].argmax(), entry] * sizes[:, entry].any()
            for other in (largest, own / 2) if abs(largest - own) > abs(own) / 2 else (own / 2,):
                step = np.eye(values.shape[1])[entry] * (other - own)
                if other != own and (moved := self._compiled(values[place] + step, place)) is not None:
                    for slope, new, old in zip(slopes, moved, base, strict=True):
                        slope[..., entry] = (new - old) / step[entry]
                    break
        numbers = []
        for slope, old in zip(slopes, base, strict=True):
            constant = old - slope @ values[place]
            constant = np.where(np.abs(constant) <= _ROUNDING * np.abs(slope) @ sizes[place], 0.0, constant)[..., None]
            numbers.append(constant + slope @ np.nan_to_num(values.T, posinf=0, neginf=0) if slope.any() else constant)
        least = np.where(sizes > 0, sizes, np.inf).argmin(axis=0)
        for other in {0, count - 1, *least.tolist(), *sizes.argmax(axis=0).tolist()} if self._terms else ():
            for ours, slope, theirs in zip(numbers, slopes, self._compiled(values[other], other) or (), strict=False):
                allowed = _AGREEMENT * (np.abs(theirs) + np.abs(slope) @ sizes[other])
                if not (np.abs(ours[..., other % ours.shape[-1]] - theirs) <= allowed).all():
                    raise NotBatchable("its compiled program is not affine in the swept parameters")
        return TaskNumbers(*numbers)
