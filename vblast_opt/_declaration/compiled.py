"""The objective and the constraints that cvxpy can state, compiled once into a cone program."""

import operator
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .._link.link import NATS_PER_UNIT
from .._solvers.program.cones import ConeProgram, Cones, Indices, mix_pairs
from .._validation import Floats
from .declaration import Declaration, dense
from .outage_terms import EQUALITY, INEQUALITY, mentions

POWER_SIGN, RATE_SIGN = "power >= 0", "rate >= 0"
_MAX_ENTRIES = 5e7


class Convex:
    """The part of a declaration that cvxpy can state by itself: all but the outage."""

    def __init__(self, declaration: Declaration) -> None:
        stand_ins = (declaration.outage, declaration.stream_outage)
        objective = declaration.objective
        self.free = {
            name: variable
            for name, variable in ((POWER_SIGN, declaration.power), (RATE_SIGN, declaration.rate))
            if not variable.is_constant()
        }
        self.constraints = {name: c for name, c in declaration.constraints.items() if not mentions(c, *stand_ins)}
        self.cost = cp.Constant(0.0)
        if objective is not None and not mentions(objective, *stand_ins):
            self.cost = objective if declaration.sense == "minimize" else -objective
        self.nats_per_unit = NATS_PER_UNIT[declaration.link.unit]
        self._objects = (objective, *self.free.values(), *self.constraints.values())
        self._labels = (declaration.sense, *self.free, *self.constraints)

        order = {variable.id: name for name, variable in self.free.items()}
        self.variables: list[cp.Variable] = []
        """The user's own, in the order in which they first appear."""
        self.structure = (
            tuple((name, variable.shape) for name, variable in self.free.items()),
            self.nats_per_unit,
            self._signature(self.cost, order),
            tuple(self._constraint_signature(name, c, order) for name, c in self.constraints.items()),
        )
        """Equal for two declarations whose programs differ at most in the constant sides of their constraints."""

    def shares_objects(self, other: "Convex") -> bool:
        """Whether the two are made of the same objects, and so can differ only in their parameters' values."""
        return self._labels == other._labels and all(map(operator.is_, self._objects, other._objects))

    def _constraint_signature(self, name: str, constraint: cp.Constraint, order: dict[int, str]) -> Any:
        if type(constraint) not in (INEQUALITY, EQUALITY):
            return name, self._signature(constraint, order)
        sides = (side.shape if side.is_constant() else self._signature(side, order) for side in constraint.args)
        return name, type(constraint), *sides

    def _signature(self, node: Any, order: dict[int, str]) -> Any:
        if isinstance(node, cp.Variable):
            if node.id not in order:
                order[node.id] = str(len(order))
                self.variables.append(node)
            attributes = [(key, _frozen(value)) for key, value in node.attributes.items()]
            return order[node.id], node.shape, *attributes
        if isinstance(node, cp.Constant | cp.Parameter):
            return _frozen(node.value)
        return type(node), _frozen(node.get_data()), *(self._signature(part, order) for part in node.args)

    def constants(self) -> dict[str, Floats]:
        """For each ≤ and ==, the constant part of its right side less its left."""
        return {
            name: sum(
                sign * dense(side.value) for sign, side in zip((-1, 1), c.args, strict=True) if side.is_constant()
            )
            + np.zeros(c.shape)
            for name, c in self.constraints.items()
            if type(c) in (INEQUALITY, EQUALITY)
        }


class Compiled:
    """A cone program, and where the user's variables and constraints went in it. Its rates are in nats."""

    def __init__(self, convex: Convex) -> None:
        self._source = convex
        self._constraints = {name: variable >= 0 for name, variable in convex.free.items()} | convex.constraints
        # cvxpy solves nothing, and so compiles nothing, for a problem that has no variable.
        placeholder = [] if convex.free else [cp.Variable() == 0]
        self._problem = cp.Problem(cp.Minimize(convex.cost), [*self._constraints.values(), *placeholder])
        self._compile(convex)

    def fits(self, convex: Convex) -> bool:
        """Whether `program` can serve that declaration with no new compilation."""
        return convex.structure == self._structure or convex.shares_objects(self._source)

    def program(self, convex: Convex) -> ConeProgram:
        if convex.structure != self._structure:
            self._compile(convex)  # only parameters have changed, so cvxpy reuses its own compilation
        limits = self._program.limits.copy()
        for name, constant in convex.constants().items():
            rows, sign = self._rows[name], self._signs[name]
            if not np.array_equal(constant, self._constants[name]):
                limits[rows] = (limits[rows] - sign * self._constants[name]) + sign * constant
        return replace(self._program, limits=limits)

    def _compile(self, convex: Convex) -> None:
        for variable in self._source.free.values():
            variable.value = None  # cvxpy starts some atoms from old values, and can fail on them
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # cvxpy's advice on speed
            try:
                data, self._chain, self._inverse = self._problem.get_problem_data(
                    cp.CLARABEL, solver_opts={"use_quad_obj": False}
                )
            except (cp.SolverError, cp.DCPError, ValueError, NotImplementedError) as error:
                raise InputError(f"cvxpy cannot compile the objective and constraints: {error}") from error
        if np.prod(data["A"].shape, dtype=float) > _MAX_ENTRIES:
            rows, columns = data["A"].shape
            raise InputError(
                f"the constraints are too large: {rows} rows by {columns} variables, over {_MAX_ENTRIES:g}"
            )
        dims, starts = data["dims"], data["param_prob"].var_id_to_col
        cones = Cones(
            dims.zero,
            dims.nonneg,
            tuple(dims.soc),
            tuple(dims.psd),
            dims.exp,
            tuple(dims.p3d),
            tuple(map(tuple, dims.pnd)),
        )
        self.columns = {name: starts[v.id] + np.arange(v.size) for name, v in self._source.free.items()}
        self._units = np.ones(len(data["c"]))
        self._units[self.columns.get(RATE_SIGN, [])] = convex.nats_per_unit
        rows = mix_pairs(np.column_stack([data["A"].toarray() / self._units, data["b"]]), cones.first_rows("soc"))
        if not (np.isfinite(rows).all() and np.isfinite(data["c"]).all()):
            raise InputError("the objective or a constraint holds a constant that is NaN or infinite")
        offset = float(self._inverse[-1]["offset"])
        self._program = ConeProgram(data["c"] / self._units, offset, rows[:, :-1], rows[:, -1], cones)
        self._structure, self._constants = convex.structure, convex.constants()

        # Row numbers, sent back as if they were duals, show where each constraint went.
        numbers = self._invert(np.zeros(len(self._units)), np.arange(1.0, len(rows) + 1)).dual_vars
        plain = {name: c for name, c in self._constraints.items() if type(c) in (INEQUALITY, EQUALITY)}
        found = {name: np.reshape(np.real(numbers[c.id]), c.shape) for name, c in plain.items()}
        self._rows: dict[str, Indices] = {name: np.abs(value).astype(np.intp) - 1 for name, value in found.items()}
        self._signs = {name: np.sign(value) for name, value in found.items()}

    def _invert(self, x: Floats, duals: Floats) -> Any:
        raw = SimpleNamespace(x=x, z=duals, status="Solved", obj_val=0.0, solve_time=0.0, iterations=0)
        return self._chain.invert(raw, self._inverse)

    def duals(self, duals: Floats) -> Mapping[str, Floats]:
        """Each constraint's dual, in its shape: for ≤ and ==, the fall in cost per unit that the right side grows."""
        found = {name: self._signs[name] * duals[rows] for name, rows in self._rows.items()}
        if len(found) < len(self._constraints):
            plain = mix_pairs(duals, self._program.cones.first_rows("soc"))
            cones = self._invert(np.zeros(len(self._units)), plain).dual_vars
            found |= {name: np.asarray(cones[c.id]) for name, c in self._constraints.items() if name not in found}
        return found

    def variable_values(self, x: Floats) -> list[Floats]:
        """The values of `Convex.variables`."""
        if not self._source.variables:
            return []
        values = self._invert(x / self._units, np.zeros(len(self._program.limits))).primal_vars
        return [values[variable.id] for variable in self._source.variables]


def _frozen(value: Any) -> Hashable:
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    if isinstance(value, cp.Expression):
        return _frozen(value.value) if value.is_constant() else value.id
    if isinstance(value, np.ndarray) or hasattr(value, "toarray"):
        array = dense(value)
        return array.shape, array.dtype.str, array.tobytes()
    return repr(value)
