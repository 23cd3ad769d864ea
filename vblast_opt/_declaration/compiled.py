"""The objective and the constraints that cvxpy can state, compiled once into a cone program."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .._link.units import Units
from .._solvers.conic.compilation import Compilation, signed
from .._solvers.conic.expressions import EQUALITY, is_comparison, mentions, sides, substituted, value_of
from .._solvers.conic.structure import Structure
from .._solvers.program.cones import ConeProgram
from .._validation import Floats
from .declaration import CONSTANT_ROUNDING, Declaration

POWER_SIGN, RATE_SIGN = "power >= 0", "rate >= 0"


class ConvexPart:
    """The part of a declaration that cvxpy can state by itself: all but the outage."""

    def __init__(self, declaration: Declaration) -> None:
        self._made_of = _identity(declaration)
        quantities = {POWER_SIGN: declaration.power, RATE_SIGN: declaration.rate}
        self.free = {name: variable for name, variable in quantities.items() if not variable.is_constant()}
        self.constraints = {
            name: constraint
            for name, constraint in declaration.constraints.items()
            if name not in declaration.outage_bounds
        }
        self.cost, objective = cp.Constant(0.0), declaration.objective
        if objective is not None and not declaration.minimizes_outage:
            self.cost = objective if declaration.sense == "minimize" else -objective
        is_used = any(mentions(item, declaration.log_success) for item in (self.cost, *self.constraints.values()))
        self.log_success = declaration.log_success if is_used else None
        self.saturates = is_used and declaration.outage_model.system_scale.saturates

        structure = Structure([*self.free.values(), declaration.log_success])
        keys = [(name, _key(structure, constraint)) for name, constraint in self.constraints.items()]
        self.key = (tuple(self.free), declaration.link.tx, self.saturates, structure.key(self.cost), *keys)
        """Equal where programs differ at most in their `parameters` and in the constant sides of comparisons."""
        self.variables, self.parameters = structure.variables, structure.parameters
        """The user's own variables, and the parameters other than those of a constant side."""
        self.is_understood, self.has_plain_parameters = structure.is_understood, structure.has_plain_parameters

    def describes(self, declaration: Declaration) -> bool:
        theirs = _identity(declaration)
        if len(theirs) != len(self._made_of) or not all(map(operator.is_, theirs, self._made_of)):
            return False
        return self.log_success is None or self.saturates == declaration.outage_model.system_scale.saturates

    def parameter_values(self) -> list[Floats]:
        return [np.array(value_of(parameter)) for parameter in self.parameters]


class Compiled:
    """A cone program in α and nats, and where the user's variables and constraints went in it."""

    def __init__(self, convex: ConvexPart) -> None:
        hazard_sum, replacements = cp.Variable(), {}
        stated = {name: signed(variable, is_equality=False) for name, variable in convex.free.items()}
        # cvxpy solves nothing, and so compiles nothing, for a problem that has no variable.
        extra = [] if convex.free else [signed(hazard_sum, is_equality=True)]
        if convex.log_success is not None:
            extra = [signed(hazard_sum, is_equality=False)]
            replacements = {id(convex.log_success): -hazard_sum if convex.saturates else cp.log(1 - hazard_sum)}
        for name, constraint in convex.constraints.items():
            stated[name] = _without_constant_sides(constraint, replacements)
        cost = substituted(convex.cost, replacements)
        parameters = convex.parameters if convex.has_plain_parameters else []
        self._compilation = Compilation.of(cost, [*stated.values(), *extra], parameters)
        self._source, self._values = convex, convex.parameter_values()
        self._cones = {name: stated[name] for name, c in convex.constraints.items() if not is_comparison(c)}
        self.rows = {name: self._compilation.rows_of(c) for name, c in stated.items() if name not in self._cones}
        self.columns = {name: self._compilation.columns_of(variable) for name, variable in convex.free.items()}
        self.hazard_column = None if convex.log_success is None else int(self._compilation.columns_of(hazard_sum)[0])
        """Of the variable that bounds the sum of all hazards, if `log_success` is used."""
        self._programs: dict[Units, ConeProgram] = {}

    def fits(self, convex: ConvexPart) -> bool:
        """Whether `program` is known to give what a new compilation would."""
        if not convex.is_understood or not (convex is self._source or convex.key == self._source.key):
            return False
        return self._compilation.is_parametric or all(map(np.array_equal, convex.parameter_values(), self._values))

    def program(self, convex: ConvexPart, units: Units) -> ConeProgram:
        """With the parameters' present values. A bound of infinity becomes the row 0 ≤ 1."""
        program = self._programs.get(units)
        if program is None:
            program = self._scaled(*self._compilation.arrays(convex.parameter_values()), units)
            self._programs = {} if self._compilation.is_parametric else {units: program}
        limits, cones = program.limits.copy(), program.cones
        for name, constraint in convex.constraints.items():
            if name in self.rows:
                limits[self.rows[name]] += _constant_slack(constraint)
        if np.isfinite(limits).all():
            return replace(program, limits=limits)
        unbounded = limits == np.inf
        unbounded[: cones.zero] = unbounded[cones.linear :] = False
        self._refuse_rows(~np.isfinite(limits) & ~unbounded)
        matrix = np.where(unbounded[:, None], 0.0, program.matrix)
        return replace(program, matrix=matrix, limits=np.where(unbounded, 1.0, limits))

    def duals(self, duals: Floats) -> Mapping[str, Floats]:
        """Each constraint's dual, in its shape: for ≤ and ==, the fall in cost per unit that the right side grows."""
        found = {name: duals[rows] for name, rows in self.rows.items()}
        if self._cones:
            found |= zip(self._cones, self._compilation.cone_duals(list(self._cones.values()), duals), strict=True)
        return found

    def variable_values(self, x: Floats) -> list[Any]:
        """The values of `ConvexPart.variables`."""
        return self._compilation.values_of(self._source.variables, x)

    def _scaled(self, cost: Floats, rows: Floats, units: Units) -> ConeProgram:
        if not np.isfinite(cost).all():
            raise InputError("the objective must hold finite numbers, but holds NaN or infinity")
        self._refuse_rows(~np.isfinite(rows[:, :-1]).all(axis=1))
        factors = np.ones(len(cost) - 1)
        for name, factor in ((POWER_SIGN, units.power_per_alpha), (RATE_SIGN, 1 / units.nats_per_rate)):
            if name in self.columns:
                factors[self.columns[name]] = factor
        cones = self._compilation.cones
        return ConeProgram(cost[:-1] * factors, float(cost[-1]), rows[:, :-1] * factors, rows[:, -1].copy(), cones)

    def _refuse_rows(self, not_finite: Any) -> None:
        if not_finite.any():
            owners = [f"constraint {name!r}" for name, rows in self.rows.items() if not_finite[rows].any()]
            owner = owners[0] if owners else "the objective or a constraint"
            raise InputError(f"{owner} holds NaN, or infinity other than as a bound that always holds")


def _identity(declaration: Declaration) -> tuple[Any, ...]:
    aim = (declaration.sense, declaration.objective)
    return declaration.power, declaration.rate, *aim, *declaration.constraints, *declaration.constraints.values()


def _key(structure: Structure, constraint: cp.Constraint) -> Any:
    if not is_comparison(constraint):
        return structure.key(constraint)
    varying = (None if side.is_constant() else structure.key(side) for side in sides(constraint))
    return type(constraint), constraint.shape, *varying


def _without_constant_sides(constraint: cp.Constraint, replacements: Mapping[int, cp.Expression]) -> cp.Constraint:
    """A comparison is compiled without its constant sides, so that no value of theirs can leave a trace."""
    if not is_comparison(constraint):
        return substituted(constraint, replacements)
    left, right = (None if side.is_constant() else substituted(side, replacements) for side in sides(constraint))
    slack = right
    if left is not None:
        slack = -left if right is None else right - left
    if slack is None or slack.shape != constraint.shape:
        zeros = cp.Constant(np.zeros(constraint.shape))
        slack = zeros if slack is None else slack + zeros
    return signed(slack, type(constraint) is EQUALITY)


def _constant_slack(constraint: cp.Constraint) -> Any:
    """What `_without_constant_sides` left out."""
    left, right = (value_of(side) if side.is_constant() else None for side in sides(constraint))
    if left is None or right is None:
        return (0.0 if right is None else right) - (0.0 if left is None else left)
    return np.where(np.isclose(left, right, rtol=CONSTANT_ROUNDING, atol=0), 0.0, right - left)
