"""The standard problems as declarations, and what becomes of a declaration on another link."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._link.link import Link
from .._link.parts import parts_of
from .._link.units import NEPERS_PER_DB
from .._outage.choice import MODELS
from .._solvers.conic.expressions import substituted
from .._solvers.task import MAX_NATS
from .declaration import Declaration, Recipe, fixed_quantity


def checked_recipe(link: Link, given: Recipe) -> Recipe:
    """From a standard problem's arguments as the user gave them."""
    total_rate, gain = given.total_rate, given.multiplexing_gain
    max_outage, total_power = given.max_outage, given.total_power
    if not given.name.startswith("max_") and (total_rate is None) == (gain is None):
        raise InputError(f"give total_rate or multiplexing_gain{'' if total_rate is None else ', not both'}")
    if max_outage is None and given.name in ("min_power", "max_rate"):
        raise InputError("give max_outage, a probability such as 1e-6")
    if _is_number("total_rate", total_rate):
        total_rate, units = validation.real("total_rate", total_rate, 0), parts_of(link).units
        if total_rate > (most := MAX_NATS / units.nats_per_rate):
            raise InputError(f"total_rate must be at most {most:g}, but is {total_rate:g}: it is in {units.rate_unit}")
    if _is_number("max_outage", max_outage):
        max_outage = validation.probability("max_outage", max_outage)
    if _is_number("total_power", total_power):
        total_power = validation.real("total_power", total_power, 0)
        if total_power == 0:
            raise InputError("total_power must be above 0")
    gain = None if gain is None else validation.real("multiplexing_gain", gain, 0)
    return Recipe(given.name, total_rate, max_outage, validation.flag("joint", given.joint), gain, total_power)


def standard_declaration(link: Link, model: str, recipe: Recipe) -> Declaration:
    recipe = _recipe_on(link, recipe)
    blank = Declaration.blank(link, model, *_fixed_values(link, recipe))
    if recipe.name == "max_throughput":
        sense, objective = "maximize", cp.log(cp.sum(blank.rate)) + blank.log_success
    elif recipe.name == "max_rate":
        sense, objective = "maximize", cp.sum(blank.rate)
    elif recipe.name == "min_power":
        sense, objective = "minimize", cp.sum(blank.power)
    else:
        sense, objective = "minimize", blank.outage
    constraints = _own_constraints(blank, recipe)
    return replace(blank, sense=sense, objective=objective, constraints=constraints, recipe=recipe, origin=recipe)


def on_link(declaration: Declaration, link: Link, **arguments: Any) -> Declaration:
    """The same problem on another link. What a standard problem or a rate table took from its link is taken anew.

    `arguments` replace those of the standard problem that this began as: fields of its `Recipe`, or `model`.
    """
    before, model = declaration.link, validation.one_of("model", arguments.pop("model", declaration.model), MODELS)
    origin = _with_arguments(link, declaration.origin, arguments)
    table = declaration.rate_table and declaration.rate_table.in_units(parts_of(link).units)
    if link.tx != before.tx:
        if origin is None or not declaration.has_only_its_recipe:
            raise InputError(
                f"tx cannot change, since this problem's own terms are written for {before.tx} streams:"
                " declare it in a function of the link"
            )
        labels: dict[str, Any] = {"title": declaration.title, "parameter_keys": declaration.parameter_keys}
        return replace(standard_declaration(link, model, origin), rate_table=table, **labels)
    moved = replace(declaration, link=link, model=model, rate_table=table)
    if origin is None:
        return moved
    same_budget = origin.total_power is not None or power_budget(link, origin) == power_budget(before, origin)
    if same_budget and origin.multiplexing_gain is None and not arguments:
        return moved
    return _with_recipe(moved, _recipe_on(link, origin))


def _with_recipe(declaration: Declaration, origin: Recipe) -> Declaration:
    """With that recipe's fixed values and constraints in place of the old one's, inside the user's terms too."""
    link = declaration.link
    values = dict(zip(("power", "rate"), _fixed_values(link, origin), strict=True))
    fixed = {name: fixed_quantity(name, value, link.tx) for name, value in values.items() if value is not None}
    moved = replace(declaration, **fixed, origin=origin, recipe=declaration.recipe and origin)
    renewed = {id(getattr(declaration, name)): quantity for name, quantity in fixed.items()}
    constraints = {name: substituted(constraint, renewed) for name, constraint in declaration.constraints.items()}
    objective = substituted(declaration.objective, renewed)
    return replace(moved, objective=objective, constraints=constraints | _own_constraints(moved, origin))


def power_budget(link: Link, recipe: Recipe) -> Any:
    """The total power in the link's unit: the recipe's own, or else the nominal power on every stream."""
    return link.tx * parts_of(link).units.power_per_alpha if recipe.total_power is None else recipe.total_power


def _with_arguments(link: Link, recipe: Recipe | None, arguments: dict[str, Any]) -> Recipe | None:
    if not arguments:
        return recipe
    if recipe is None:
        raise InputError(f"{next(iter(arguments))} is an argument of the standard problems, and this is not one")
    takes = {"total_power": recipe.name != "min_power", "max_outage": recipe.max_outage is not None}
    takes |= dict.fromkeys(("total_rate", "multiplexing_gain"), recipe.total_rate is not None)
    for name in arguments:
        if not takes.get(name):
            raise InputError(f"this {recipe.name} problem has no {name} to change")
    if "total_rate" in arguments or "multiplexing_gain" in arguments:
        recipe = replace(recipe, total_rate=None, multiplexing_gain=None)
    elif recipe.multiplexing_gain is not None:
        recipe = replace(recipe, total_rate=None)
    return checked_recipe(link, replace(recipe, **arguments))


def _is_number(name: str, value: Any) -> bool:
    """Whether it is given, and not by parameters."""
    if isinstance(value, cp.Expression) and not (value.is_scalar() and value.is_constant()):
        raise InputError(f"{name} must be a number or a scalar cvxpy Parameter, not {value}")
    return value is not None and not isinstance(value, cp.Expression)


def _recipe_on(link: Link, recipe: Recipe) -> Recipe:
    if recipe.multiplexing_gain is None:
        return recipe
    return replace(recipe, total_rate=recipe.multiplexing_gain * float(rate_per_gain(link, link.snr_db)))


def rate_per_gain(link: Link, snr_db: Any) -> Any:
    """ln(1 + γ₀) in the link's unit: the total rate at a multiplexing gain of 1."""
    return np.logaddexp(0, snr_db * NEPERS_PER_DB) / parts_of(link).units.nats_per_rate


def _fixed_values(link: Link, recipe: Recipe) -> tuple[Any, Any]:
    """Each stream's power and rate; None for what is free."""
    power = parts_of(link).units.power_per_alpha if recipe.total_power is None else recipe.total_power / link.tx
    return None if recipe.frees_power else power, None if recipe.frees_rate else recipe.total_rate / link.tx


def _own_constraints(declaration: Declaration, recipe: Recipe) -> dict[str, cp.Constraint]:
    power, rate = declaration.power, declaration.rate
    build = {
        "max_outage": lambda: declaration.outage <= recipe.max_outage,
        "total_power": lambda: cp.sum(power) <= power_budget(declaration.link, recipe),
        "total_rate": lambda: cp.sum(rate) >= recipe.total_rate,
        "equal_rates": lambda: rate == rate[0],
    }
    return {name: build[name]() for name in recipe.constraint_names}
