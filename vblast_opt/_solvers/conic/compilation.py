"""cvxpy's compiler: from an objective and constraints to arrays, and from a solver's vectors back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.inverse_data import InverseData
from cvxpy.utilities.coeff_extractor import CoeffExtractor

from ..._errors import InputError
from ..._validation import Floats
from ..program.cones import Cones, Indices, mix_pairs
from .atoms import attributes_of
from .expressions import LOCK, holding, nodes

_MAX_ENTRIES = 5e7
_ADVICE_THRESHOLDS = ("POWERCONE_APPROX_ERROR_THRESHOLD", "POWERCONE_APPROX_SOC_THRESHOLD")


class Compilation(ABC):
    """Minimise cost·(x, 1) with rows[:, -1] − rows[:, :-1]·x in the `cones`, whose second-order ones are rotated."""

    cones: Cones
    is_parametric: bool
    """Whether `arrays` holds at all values of the parameters. Otherwise it holds only at those that they had."""
    _columns: Mapping[int, int]
    _rows: Mapping[int, Any]

    @staticmethod
    def of(cost: cp.Expression, constraints: list[cp.Constraint], parameters: Sequence[cp.Parameter]) -> "Compilation":
        """`parameters` are those whose values may change: all that it holds, or none."""
        problem = cp.Problem(cp.Minimize(cost), constraints)
        with LOCK:
            is_parametric = bool(parameters) and problem.is_dpp()
            if (is_parametric or not problem.parameters()) and _is_linear(problem):
                return LinearCompilation(problem, parameters)
        return ConeCompilation(problem, parameters if is_parametric else [])

    @abstractmethod
    def arrays(self, values: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The cost and the rows, with the parameters at those values."""

    @abstractmethod
    def values_of(self, variables: Sequence[cp.Variable], x: Floats) -> list[Any]: ...

    def cone_duals(self, constraints: Sequence[cp.Constraint], duals: Floats) -> list[Floats]:
        """As cvxpy states them."""
        return [duals[self.rows_of(constraint)] for constraint in constraints]

    def columns_of(self, variable: cp.Variable) -> Indices:
        """Of a variable that has no attributes."""
        return self._columns[variable.id] + np.arange(variable.size)

    def rows_of(self, constraint: cp.Constraint) -> Indices:
        """Of a constraint made by `signed`, in its shape."""
        return np.abs(np.reshape(np.real(self._rows[constraint.id]), constraint.shape)).astype(np.intp) - 1


class ConeCompilation(Compilation):
    """Through cvxpy's whole chain of reductions."""

    def __init__(self, problem: cp.Problem, parameters: Sequence[cp.Parameter]) -> None:
        self.is_parametric = bool(parameters)
        try:
            data, self._chain, self._inverse = problem_data(
                problem, cp.CLARABEL, self.is_parametric, solver_opts={"use_quad_obj": False}
            )
        except (cp.SolverError, cp.DCPError, ValueError, NotImplementedError) as error:
            raise InputError(f"cvxpy cannot compile the objective and constraints: {error}") from error
        self._height, self._width = _checked_size(*data["A"].shape)
        dims, self._tensors, self._data = data["dims"], data["param_prob"], data
        powers = tuple(dims.p3d), tuple(map(tuple, dims.pnd))
        self.cones = Cones(dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd), dims.exp, *powers)
        self._starts = [self._tensors.param_id_to_col.get(parameter.id) for parameter in parameters]
        self._columns, self._rotated = self._tensors.var_id_to_col, self.cones.first_rows("soc")
        # Row numbers, sent back as if they were duals, show where each constraint went.
        self._rows = self._invert(np.zeros(self._width), np.arange(1.0, self._height + 1)).dual_vars

    def arrays(self, values: Sequence[Floats]) -> tuple[Floats, Floats]:
        if self.is_parametric:
            vector = _parameter_vector(self._tensors.total_param_size, self._starts, values)
            cost, rows = self._tensors.q @ vector, (self._tensors.A @ vector).reshape((self._height, -1), order="F")
            rows[:, :-1] *= -1
        else:
            cost = np.append(self._data["c"], self._inverse[-1]["offset"])
            rows = np.column_stack([self._data["A"].toarray(), self._data["b"]])
        return cost, mix_pairs(np.ascontiguousarray(rows), self._rotated)

    def values_of(self, variables: Sequence[cp.Variable], x: Floats) -> list[Any]:
        found = self._invert(x, np.zeros(self._height)).primal_vars if variables else {}
        return [found[variable.id] for variable in variables]

    def cone_duals(self, constraints: Sequence[cp.Constraint], duals: Floats) -> list[Floats]:
        found = self._invert(np.zeros(self._width), mix_pairs(duals, self._rotated)).dual_vars
        return [np.asarray(found[constraint.id]) for constraint in constraints]

    def _invert(self, x: Floats, duals: Floats) -> Any:
        raw = SimpleNamespace(x=x, z=duals, status="Solved", obj_val=0.0, solve_time=0.0, iterations=0)
        return self._chain.invert(raw, self._inverse)


class LinearCompilation(Compilation):
    """A linear program needs no reduction, and reading its coefficients alone is several times faster."""

    def __init__(self, problem: cp.Problem, parameters: Sequence[cp.Parameter]) -> None:
        self.is_parametric, layout = bool(parameters), InverseData(problem)
        ordered = sorted(problem.constraints, key=lambda constraint: type(constraint) is cp.NonNeg)
        ends = np.cumsum([0] + [constraint.size for constraint in ordered])
        equalities = sum(constraint.size for constraint in ordered if type(constraint) is cp.Zero)
        height, _ = _checked_size(int(ends[-1]), layout.x_length)
        self.cones, self._columns = Cones(equalities, height - equalities), layout.var_offsets
        self._rows = {
            constraint.id: np.arange(start + 1, end + 1).reshape(constraint.shape, order="F")
            for constraint, start, end in zip(ordered, ends, ends[1:], strict=False)
        }
        self._starts = [layout.param_id_map.get(parameter.id) for parameter in parameters]
        expressions = [problem.objective.expr, *(constraint.expr for constraint in ordered)]
        self._tensor = CoeffExtractor(layout, _backend(problem)).affine(expressions)

    def arrays(self, values: Sequence[Floats]) -> tuple[Floats, Floats]:
        vector = _parameter_vector(self._tensor.shape[1] - 1, self._starts, values)
        terms = np.ascontiguousarray((self._tensor @ vector).reshape((self.cones.linear + 1, -1), order="F"))
        cost, rows = terms[0], terms[1:]
        rows[: self.cones.zero, -1] *= -1
        rows[self.cones.zero :, :-1] *= -1
        return cost, rows

    def values_of(self, variables: Sequence[cp.Variable], x: Floats) -> list[Any]:
        return [x[self.columns_of(variable)].reshape(variable.shape, order="F") for variable in variables]


def signed(slack: cp.Expression, is_equality: bool) -> cp.Constraint:
    """slack ≥ 0 or slack = 0, stated so that a row's limit less its product with x is the slack itself."""
    return cp.Zero(-slack) if is_equality else cp.NonNeg(slack)


def problem_data(problem: cp.Problem, solver: str, is_parametric: bool = False, **options: Any) -> Any:
    """`get_problem_data` without cvxpy's advice on speed. A filter would switch warnings off in other threads too."""
    # `parameters` misses one that sits inside an atom such as perspective, but `is_dpp` does not.
    evaluates = not is_parametric and (bool(problem.parameters()) or not problem.is_dpp())
    # cvxpy starts some atoms from their variables' old values, and can fail on them.
    with holding((variable, None) for variable in problem.variables()):
        before = {name: getattr(cp.settings, name) for name in _ADVICE_THRESHOLDS}
        vars(cp.settings).update(dict.fromkeys(before, math.inf))
        try:
            return problem.get_problem_data(solver, ignore_dpp=evaluates, canon_backend=_backend(problem), **options)
        finally:
            vars(cp.settings).update(before)


def _backend(problem: cp.Problem) -> str | None:
    """Named where cvxpy would otherwise warn that it must leave its default."""
    return None if problem._supports_cpp() and problem._max_ndim() <= 2 else cp.SCIPY_CANON_BACKEND


def _is_linear(problem: cp.Problem) -> bool:
    """Whether every one of cvxpy's reductions would leave it as it is."""
    if any(type(constraint) not in (cp.NonNeg, cp.Zero) for constraint in problem.constraints):
        return False
    for node in nodes([problem.objective.expr, *(constraint.expr for constraint in problem.constraints)]):
        if isinstance(node, cp.Variable):
            is_plain = not attributes_of(node)
        else:
            is_plain = isinstance(node, cp.Constant | cp.Parameter | AffAtom) and type(node) not in CANON_METHODS
        if not (is_plain and node.size) or node.is_complex() or type(node) in (cp.real, cp.imag, cp.conj):
            return False
    return True


def _parameter_vector(size: int, starts: Sequence[int | None], values: Sequence[Floats]) -> Floats:
    """Its last entry, 1, multiplies the constants."""
    vector = np.ones(size + 1)
    for start, value in zip(starts, values, strict=False):
        if start is not None:
            vector[start : start + value.size] = value.ravel(order="F")
    return vector


def _checked_size(height: int, width: int) -> tuple[int, int]:
    if height * float(width) > _MAX_ENTRIES:
        raise InputError(f"the constraints are too large: {height} rows by {width} variables, over {_MAX_ENTRIES:g}")
    return height, width
