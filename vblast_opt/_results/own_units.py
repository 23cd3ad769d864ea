"""The units of the user's own parameters and variables, read from what they are compared with."""

import itertools

import cvxpy as cp

from .._declaration.declaration import Declaration, distinct_names
from .._link.parts import parts_of
from .._solvers.conic.expressions import is_comparison, nodes, sides, unspread

_INDEXING = type(cp.Constant([0])[0])
_KEEP_THE_UNIT = (cp.Sum, cp.max, cp.min, _INDEXING)


def own_units(declaration: Declaration) -> dict[str, str]:
    """By their names in a solution. In `power <= cap` the cap is a power; in `2 * power <= cap` its unit is unknown."""
    units = parts_of(declaration.link).units
    stated = [(declaration.power, units.power_unit), (declaration.rate, units.rate_unit)]
    if origin := declaration.origin:
        stated += [(origin.total_power, units.power_unit), (origin.total_rate, units.rate_unit)]
    known = {id(leaf): unit for value, unit in stated if (leaf := _leaf(value)) is not None}
    found = {leaf: {unit} for leaf, unit in known.items()}
    for constraint in filter(is_comparison, declaration.constraints.values()):
        for one, other in itertools.permutations(map(_leaf, sides(constraint))):
            if one is not None and id(other) in known:
                found.setdefault(id(one), set()).add(known[id(other)])
    leaves = [*declaration.parameters, *own_variables(declaration)]
    names = [*distinct_names(declaration.parameters), *distinct_names(own_variables(declaration))]
    named = ((name, found.get(id(leaf), set())) for name, leaf in zip(names, leaves, strict=True))
    return {name: unit for name, candidates in named if len(candidates) == 1 for unit in candidates if unit}


def own_variables(declaration: Declaration) -> list[cp.Variable]:
    items = [item for item in (declaration.objective, *declaration.constraints.values()) if item is not None]
    built_in = declaration.power, declaration.rate, declaration.outage, declaration.stream_outage
    taken = {*map(id, built_in), id(declaration.log_success)}
    return [node for node in nodes(items) if isinstance(node, cp.Variable) and id(node) not in taken]


def _leaf(expression: object) -> cp.Expression | None:
    """The parameter or variable that the expression only picks from, or totals."""
    if not isinstance(expression, cp.Expression):
        return None
    rest = [node for node in nodes([unspread(expression)]) if not isinstance(node, _KEEP_THE_UNIT)]
    return rest[0] if len(rest) == 1 and isinstance(rest[0], cp.Parameter | cp.Variable) else None
