"""cvxpy's compiler: from an objective and constraints to arrays, and from a solver's vectors back."""

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from ..._errors import InputError
from ..._validation import Floats
from ..program.cones import Cones, Indices, mix_pairs
from .expressions import LOCK, holding

_MAX_ENTRIES = 5e7
_ADVICE_THRESHOLDS = ("POWERCONE_APPROX_ERROR_THRESHOLD", "POWERCONE_APPROX_SOC_THRESHOLD")


class Compilation:
    """Minimise cost·(x, 1) with rows[:, -1] − rows[:, :-1]·x in the `cones`, whose second-order ones are rotated.

    If `is_parametric`, the arrays are affine in the `parameters`. Otherwise they hold for the present values alone.
    """

    def __init__(
        self, cost: cp.Expression, constraints: list[cp.Constraint], parameters: Sequence[cp.Parameter]
    ) -> None:
        problem = cp.Problem(cp.Minimize(cost), constraints)
        with LOCK:
            self.is_parametric = bool(parameters) and problem.is_dpp()
        try:
            data, self._chain, self._inverse = problem_data(
                problem, cp.CLARABEL, self.is_parametric, solver_opts={"use_quad_obj": False}
            )
        except (cp.SolverError, cp.DCPError, ValueError, NotImplementedError) as error:
            raise InputError(f"cvxpy cannot compile the objective and constraints: {error}") from error
        self.height, self.width = data["A"].shape
        if self.height * float(self.width) > _MAX_ENTRIES:
            raise InputError(
                f"the constraints are too large: {self.height} rows by {self.width} variables, over {_MAX_ENTRIES:g}"
            )
        dims, self._tensors = data["dims"], data["param_prob"]
        self.cones = Cones(
            dims.zero,
            dims.nonneg,
            tuple(dims.soc),
            tuple(dims.psd),
            dims.exp,
            tuple(dims.p3d),
            tuple(map(tuple, dims.pnd)),
        )
        self._rotated = self.cones.first_rows("soc")
        self._starts = [self._tensors.param_id_to_col.get(parameter.id) for parameter in parameters]
        self.cost = np.append(data["c"], self._inverse[-1]["offset"])
        self.rows = mix_pairs(np.column_stack([data["A"].toarray(), data["b"]]), self._rotated)
        # Row numbers, sent back as if they were duals, show where each constraint went.
        self._numbers = self._invert(np.zeros(self.width), np.arange(1.0, self.height + 1)).dual_vars

    def at(self, values: Sequence[Floats]) -> tuple[Floats, Floats]:
        """`cost` and `rows` of a parametric program, with the parameters at those values."""
        vector = np.ones(self._tensors.total_param_size + 1)
        for start, value in zip(self._starts, values, strict=True):
            if start is not None:
                vector[start : start + value.size] = value.ravel(order="F")
        rows = (self._tensors.A @ vector).reshape((self.height, self.width + 1), order="F")
        rows[:, :-1] *= -1
        return self._tensors.q @ vector, mix_pairs(np.ascontiguousarray(rows), self._rotated)

    def columns_of(self, variable: cp.Variable) -> Indices:
        """Of a variable that has no attributes."""
        return self._tensors.var_id_to_col[variable.id] + np.arange(variable.size)

    def rows_of(self, constraint: cp.Constraint) -> Indices:
        """Of a constraint made by `signed`, in its shape."""
        return np.abs(np.reshape(np.real(self._numbers[constraint.id]), constraint.shape)).astype(np.intp) - 1

    def cone_duals(self, constraints: Sequence[cp.Constraint], duals: Floats) -> list[Floats]:
        found = self._invert(np.zeros(self.width), mix_pairs(duals, self._rotated)).dual_vars
        return [np.asarray(found[constraint.id]) for constraint in constraints]

    def values_of(self, variables: Sequence[cp.Variable], x: Floats) -> list[Any]:
        found = self._invert(x, np.zeros(self.height)).primal_vars if variables else {}
        return [found[variable.id] for variable in variables]

    def _invert(self, x: Floats, duals: Floats) -> Any:
        raw = SimpleNamespace(x=x, z=duals, status="Solved", obj_val=0.0, solve_time=0.0, iterations=0)
        return self._chain.invert(raw, self._inverse)


def signed(slack: cp.Expression, is_equality: bool) -> cp.Constraint:
    """slack ≥ 0 or slack = 0, stated so that a row's limit less its product with x is the slack itself."""
    return cp.Zero(-slack) if is_equality else cp.NonNeg(slack)


def problem_data(problem: cp.Problem, solver: str, is_parametric: bool = False, **options: Any) -> Any:
    """`get_problem_data` without cvxpy's advice on speed. A filter would switch warnings off in other threads too."""
    backend = None if problem._supports_cpp() and problem._max_ndim() <= 2 else cp.SCIPY_CANON_BACKEND
    evaluates = not is_parametric and bool(problem.parameters())
    # cvxpy starts some atoms from their variables' old values, and can fail on them.
    with holding((variable, None) for variable in problem.variables()):
        before = {name: getattr(cp.settings, name) for name in _ADVICE_THRESHOLDS}
        vars(cp.settings).update(dict.fromkeys(before, math.inf))
        try:
            return problem.get_problem_data(solver, ignore_dpp=evaluates, canon_backend=backend, **options)
        finally:
            vars(cp.settings).update(before)
