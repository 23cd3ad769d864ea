"""Standard problems through their own batched engine, which needs no anchors."""

from collections.abc import Iterator

import numpy as np

from .._declaration.compiled import POWER_SIGN, RATE_SIGN
from .._declaration.declaration import Declaration
from .._declaration.recipes import power_budget
from .._link.parts import parts_of
from .._outage.model import SweptModel
from .._outage.separable import SeparableModel
from .._solvers.batched.standard.batch import Batch, Goal, Streams
from .._solvers.batched.standard.check import StandardAnswers
from .._solvers.batched.standard.engine import BLOCK, solve_batch
from .._solvers.batched.standard.joint import promising_patterns
from .._validation import Floats
from .batch_records import allocation_values, batch_records
from .records import Records
from .template import Template

_GOALS: dict[str, Goal] = {"min_power": "power", "max_rate": "rate", "max_throughput": "throughput"}
_TOTALS = {"max_outage": "outage", "total_power": "power", "total_rate": "rate"}


def is_for_standard_engine(declaration: Declaration, points: float = np.inf) -> bool:
    """Each on/off pattern has a fixed cost, about a sixteenth of one `solve`, which few `points` do not repay."""
    recipe, model = declaration.recipe, declaration.outage_model
    if not (
        recipe and declaration.is_plain_standard and isinstance(model, SeparableModel) and isinstance(model, SweptModel)
    ):
        return False
    if recipe.name == "uniform" or (
        declaration.is_throughput and not (recipe.max_outage is None and model.system_scale.saturates)
    ):
        return False
    patterns = promising_patterns(Streams.of(model)) if declaration.is_joint else ()
    return patterns is not None and len(patterns) <= max(len(model), 64) + 16 * points


def standard_records(template: Template) -> Iterator[Records]:
    """Of the points that pass their check."""
    declaration = template.declaration
    recipe, model, units = declaration.recipe, declaration.outage_model, parts_of(declaration.link).units
    assert recipe
    assert isinstance(model, SeparableModel)
    total_power = template.column(power_budget(declaration.link, recipe)) / units.power_per_alpha
    total_rate, max_outage = (
        template.column(recipe.total_rate) * units.nats_per_rate,
        template.column(recipe.max_outage),
    )
    log_snr, log_gap = template.shifts
    with np.errstate(all="ignore"):  # a parameter can hold what a number could not, and its point then fails the check
        log_bound = model.system_scale.log_sum(np.where(max_outage < 1, max_outage, np.nan))
    kind = (_GOALS.get(recipe.name, "outage"), recipe.frees_power, recipe.frees_rate, Streams.of(model))
    whole, length = Batch(*kind, log_snr - log_gap, total_power, total_rate, log_bound), max(BLOCK // len(model), 1)
    for start in range(0, len(template), length):
        part, batch = template.points(run := slice(start, start + length)), whole.points(run)
        answers = solve_batch(batch)
        if not (passed := answers.passed).all():
            part, answers = part.points(passed), StandardAnswers._make(field[..., passed] for field in answers)
        if len(part):
            with np.errstate(all="ignore"):
                records = _records(part, batch, answers)
            yield records


def _records(template: Template, batch: Batch, answers: StandardAnswers) -> Records:
    declaration, goal = template.declaration, batch.goal
    units, sending = parts_of(declaration.link).units, answers.log_sum > -np.inf
    assert declaration.recipe
    values = allocation_values(template, answers.power, answers.rate, answers)

    # A multiplier is a ratio of two prices, each what a unit of its quantity is worth in S.
    log_rate_unit = np.log(units.nats_per_rate)
    log_total = {
        "outage": values["log_outage"],
        **{name: np.log(values[name].sum(axis=0)) for name in ("power", "rate")},
    }
    log_price = {
        "outage": answers.log_sum - declaration.outage_model.system_scale.log_derivative(answers.log_sum),
        "power": answers.log_power_price - np.log(units.power_per_alpha),
        "rate": answers.log_rate_price + log_rate_unit,
    }
    if goal == "throughput":
        log_total[goal] = log_total["rate"] - np.exp(answers.log_sum)
        log_price[goal] = -log_total[goal]
        values["objective"] = np.exp(log_total[goal])
    else:
        values["objective"] = values[goal] if goal == "outage" else values[goal].sum(axis=0)
    multipliers: dict[str, Floats] = {}
    effects: dict[str, Floats] = {}
    for name in declaration.recipe.constraint_names:
        log_multiplier = np.where(sending, log_price[_TOTALS[name]] - log_price[goal], -np.inf)
        multipliers[name] = np.exp(log_multiplier)
        effects[name] = np.where(sending, np.exp(log_multiplier + log_total[_TOTALS[name]] - log_total[goal]), 0.0)

    nothing, silent = np.broadcast_to(0.0, answers.rate.shape), answers.rate == 0
    if batch.free_power:  # a silent stream's power would be wasted
        multipliers[POWER_SIGN], effects[POWER_SIGN] = (
            np.where(silent, multipliers.get("total_power", 1.0), 0.0),
            nothing,
        )
    if batch.free_rate:
        multipliers[RATE_SIGN], effects[RATE_SIGN] = np.zeros(silent.shape), nothing
    if not batch.free_power:  # only at diversity order 1 can the first bit cost too much; other zeros are underflow
        streams, points = np.nonzero(silent & sending & (batch.streams.diversity == 1)[:, None])
        marginal = answers.log_rate_marginal[streams, points]
        beyond_price = -np.expm1(np.minimum(answers.log_rate_price[points] - marginal, 0.0))
        multipliers[RATE_SIGN][streams, points] = (
            np.exp(marginal + log_rate_unit - log_price[goal][points]) * beyond_price
        )
    return batch_records(template, values | {"gap": answers.gap}, {"multipliers": multipliers, "effects": effects})
