"""What the user's own parameters and variables stand for, read from how the problem uses them."""

import cvxpy as cp

from .._declaration.declaration import Declaration, distinct_names
from .._link.parts import parts_of
from .._solvers.conic.expressions import argument_of, is_comparison, nodes, sides, unspread

_INDEXING = type(cp.Constant([0])[0])
_KEEP_THE_UNIT = (cp.Sum, cp.max, cp.min, _INDEXING)


def own_units(declaration: Declaration) -> dict[str, str]:
    """Those that are known, by their names in a solution."""
    return {
        name: unit
        for leaves in (declaration.parameters, own_variables(declaration))
        for name, leaf in zip(distinct_names(leaves), leaves, strict=True)
        if (unit := unit_of(declaration, leaf))
    }


def unit_of(declaration: Declaration, expression: cp.Expression) -> str:
    """In `power <= cap` the cap has the unit of power. In `2 * power <= cap` it is unknown, which gives ""."""
    if (leaf := _leaf(expression)) is None:
        return ""
    alike = {id(leaf)}
    for constraint in filter(is_comparison, declaration.constraints.values()):
        compared = {id(other) for other in map(_leaf, sides(constraint)) if other is not None}
        if id(leaf) in compared:
            alike |= compared
    units = parts_of(declaration.link).units
    stated = [(declaration.power, units.power_unit), (declaration.rate, units.rate_unit)]
    if origin := declaration.origin:
        stated += [(origin.total_power, units.power_unit), (origin.total_rate, units.rate_unit)]
    found = {unit for value, unit in stated if id(_leaf(value)) in alike}
    return found.pop() if len(found) == 1 else ""


def own_variables(declaration: Declaration) -> list[cp.Variable]:
    built_in = set(map(id, declaration.built_in))
    found = nodes([declaration.objective, *declaration.constraints.values()])
    return [node for node in found if isinstance(node, cp.Variable) and id(node) not in built_in]


def allocated_variable(declaration: Declaration) -> str | None:
    """A variable with an entry for each stream whose total is the objective, such as a downlink's real powers."""
    total = None if declaration.objective is None else argument_of(declaration.objective, cp.sum)
    per_stream = {id(one): one.name() for one in own_variables(declaration) if one.shape == (declaration.link.tx,)}
    return per_stream.get(id(total))


def _leaf(expression: object) -> cp.Expression | None:
    """The parameter or variable that the expression only picks from, or totals."""
    if not isinstance(expression, cp.Expression):
        return None
    rest = [node for node in nodes([unspread(expression)]) if not isinstance(node, _KEEP_THE_UNIT)]
    return rest[0] if len(rest) == 1 and isinstance(rest[0], cp.Parameter | cp.Variable) else None
