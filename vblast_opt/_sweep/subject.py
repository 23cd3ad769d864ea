"""What is swept: a problem, a standard function, or any function from a link to a problem."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from .. import _validation as validation
from .._declaration.declaration import Declaration, declaration_of, distinct_names
from .._declaration.recipes import on_link
from .._errors import InputError
from .._link.link import SCALAR_FIELDS, Link, checked_link
from .._problem import standard
from .._problem.problem import Problem, Solution, problem_from
from .._solvers.conic.batch_values import takes_any_number, with_value
from .._solvers.conic.expressions import private_copy

STANDARD_ARGUMENTS = ("total_rate", "multiplexing_gain", "max_outage", "total_power")
_PER_STREAM = ("gains_db", "order", "interferers_db")
_STANDARD = {
    name: getattr(standard, name)
    for name in ("apa", "ara", "apra", "min_power", "max_rate", "max_throughput", "uniform")
}


@dataclass(frozen=True, eq=False)
class Subject:
    declare: Callable[..., Problem | Solution]
    """From a link and the other keywords of a point."""
    link: Link
    name: str
    keywords: Collection[str] | None = None
    """Those that `declare` takes, if that is known."""
    batched: Collection[str] | None = None
    """The keywords that `declare` also takes as cvxpy Parameters. None if only a call shows what it does with the
    link's SNR, so that it must be called at every point."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    """Of the problem's parameters, by their keywords."""
    array_shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Of the keywords whose one value is an array."""
    title: str | None = None
    has_fixed_size: bool = False
    """Whether its terms are written for one number of streams."""

    def check_keywords(self, given: Collection[str]) -> None:
        for name in set(self.labels).intersection(given).intersection(SCALAR_FIELDS):
            raise InputError(f"{name} names both a field of the link and a parameter: rename the parameter")
        if self.keywords is not None:
            for name in set(_PER_STREAM).intersection(given).difference(self.keywords):
                raise InputError(f"{name} is a list, so it cannot be swept: set it on the link")
            validation.known_keys(f"a sweep of {self.name}", given, [*self.keywords, *SCALAR_FIELDS])
        arguments = dict.fromkeys([*self.defaults, *(name for name in given if name not in SCALAR_FIELDS)])
        try:
            inspect.signature(self.declare).bind(self.link, **arguments)
        except ValueError:
            pass  # a built-in with no signature
        except TypeError as error:
            raise InputError(f"{self.name} cannot be called with a link and these keywords: {error}") from None


def subject_of(declare: Any, link: Link | None) -> Subject:
    if isinstance(declare, Subject):
        return declare
    if isinstance(declare, Problem):
        return _of_problem(declaration_of(declare), declare.link if link is None else checked_link(link))
    if not callable(declare):
        advice = ": give its .problem" if isinstance(declare, Solution) else ""
        raise InputError(
            f"sweep takes a Problem, or a function that makes one such as vb.apa, not {type(declare).__name__}{advice}"
        )
    if link is None:
        raise InputError("to sweep a function, give the link that it is to be called with: sweep(vb.apa, link, ...)")
    function, defaults = declare, getattr(declare, "keywords", {})
    if type(declare) is functools.partial and not declare.args:
        function = declare.func
    name = getattr(getattr(declare, "func", declare), "__name__", type(declare).__name__)
    if name not in _STANDARD or function is not _STANDARD[name]:
        return Subject(declare, checked_link(link), name, _keywords_of(declare))
    for key in defaults.keys() & SCALAR_FIELDS:
        raise InputError(f"{key} is a field of the link: give it to sweep, not to functools.partial")
    return Subject(function, checked_link(link), name, _keywords_of(function), STANDARD_ARGUMENTS, defaults)


def _keywords_of(function: Callable[..., Any]) -> list[str] | None:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None
    return None if any(each.kind is each.VAR_KEYWORD for each in parameters) else [each.name for each in parameters[1:]]


def _of_problem(declaration: Declaration, link: Link) -> Subject:
    declaration.require_objective()
    keys = {label: key for key, label in declaration.parameter_keys.items()}
    names = [keys.get(name, name) for name in distinct_names(declaration.parameters)]
    parameters = dict(zip(names, declaration.parameters, strict=True))
    origin = declaration.origin
    arguments = [] if origin is None else _keywords_of(_STANDARD[origin.name]) or []
    keywords = [*names, *(name for name in STANDARD_ARGUMENTS if name in arguments), "model"]
    return Subject(
        functools.partial(_moved, declaration, tuple(names)),
        link,
        declaration.recipe.name if declaration.recipe else "problem",
        keywords,
        [name for name in keywords[:-1] if name not in parameters or takes_any_number(parameters[name])],
        labels={name: parameter.name() for name, parameter in parameters.items()},
        array_shapes={name: parameter.shape for name, parameter in parameters.items() if parameter.shape},
        title=declaration.title,
        has_fixed_size=not declaration.has_only_its_recipe,
    )


def _moved(declaration: Declaration, names: tuple[str, ...], link: Link, /, **values: Any) -> Problem:
    """A private copy of the problem on that link. `names` are those of its parameters, whose values stay the user's."""
    parameters, replaced = dict(zip(names, declaration.parameters, strict=True)), {}
    for name in values.keys() & parameters.keys():
        old, value = parameters[name], values.pop(name)
        if not isinstance(value, cp.Parameter):
            try:
                value = with_value(old, np.asarray(value, float))
            except (TypeError, ValueError) as error:
                raise InputError(f"parameter {name!r} cannot take that value: {error}") from None
        replaced[id(old)] = value
    twin = private_copy(declaration, (declaration.link, declaration.rate_table), replaced)
    return problem_from(on_link(twin, link, **values))
