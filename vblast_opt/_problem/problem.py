"""Declaring and solving a problem. A solution leads back to its problem, so its class is here too."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import cvxpy as cp
from numpy.typing import ArrayLike

from .. import _validation as validation
from .._declaration import terms
from .._declaration.compiled import POWER_SIGN, RATE_SIGN
from .._declaration.declaration import Declaration, declaration_of
from .._declaration.rate_table import RateTable
from .._errors import InputError
from .._link.link import Link, checked_link
from .._link.parts import parts_of
from .._outage.choice import MODELS
from .._results.result import Result
from .._results.solving import TIME_LIMIT, Memory, checked_effort, solve
from .._solvers.conic.describing import shown
from .._solvers.conic.expressions import is_repeat
from .._solvers.task import OPTIMAL_GAP
from .convex_model import convex_model
from .presented import Presented

if TYPE_CHECKING:  # loaded on first use, since it needs SymPy
    from .closed_form import ClosedForm

Fixed: TypeAlias = ArrayLike | cp.Expression | None


class Problem:
    """An allocation problem on a link, stated in cvxpy expressions.

    What is not fixed is free, and never negative. Give it an objective with `minimize` or `maximize` and named
    constraints with `subject_to`, then call `solve`. It can be copied, pickled and solved in threads.

    Args:
        link: The link to allocate on.
        power: Fixes the power: one number for every stream, one each, or a cvxpy Parameter. It is in watts on a
            budget link, and otherwise relative to the power that gives the link's `snr_db`.
        rate: Fixes the rate in the same way, in the link's unit.
        model: "exact", or "approx" for the leading term of each stream's outage at high SNR.

    Raises:
        InputError: If an argument is out of range, or has the wrong length.

    Examples:
        >>> problem = Problem(Link(tx=2, rx=2, snr_db=20), rate=1.0)
        >>> problem = problem.minimize(cp.sum(problem.power)).subject_to(reliable=problem.outage <= 1e-3)
        >>> round(problem.solve().objective, 2)
        19.79
    """

    @validation.checks_keywords
    def __init__(self, link: Link, *, power: Fixed = None, rate: Fixed = None, model: str = "exact") -> None:
        link, model = checked_link(link), validation.one_of("model", model, MODELS)
        self._declaration = Declaration.blank(link, model, power, rate)
        self._memory = Memory()

    @property
    def link(self) -> Link:
        """The link that the problem is declared on."""
        return self._declaration.link

    @property
    def model(self) -> str:
        """The outage model: "exact" or "approx"."""
        return self._declaration.model

    @property
    def power(self) -> cp.Expression:
        """Each stream's power: in watts on a budget link, and otherwise 1 where the stream has the link's `snr_db`."""
        return self._declaration.power

    @property
    def rate(self) -> cp.Expression:
        """Each stream's rate, in the link's unit: nat/s/Hz, bit/s/Hz, or Mbit/s on a budget link."""
        return self._declaration.rate

    @property
    def outage(self) -> cp.Expression:
        """The probability that some stream is in outage. It can be minimised, or bounded above by a constant."""
        return self._declaration.outage

    @property
    def stream_outage(self) -> cp.Expression:
        """Each stream's outage. It, a part of it, or its `cp.max` can be minimised, or bounded above."""
        return self._declaration.stream_outage

    @property
    def log_success(self) -> cp.Expression:
        r"""$\ln(1 - P_\text{out})$, the outage as a term.

        It counts as concave: add it to other concave terms that are maximised, or bound it below by a convex
        expression.

        Examples:
            >>> problem = Problem(Link(tx=1, rx=1, snr_db=20), rate=1.0)
            >>> problem = problem.maximize(problem.log_success - 0.01 * cp.sum(problem.power))
            >>> problem.solve().power.round(3)
            array([1.311])
        """
        return self._declaration.log_success

    @property
    def parameters(self) -> dict[str, cp.Parameter]:
        """The problem's cvxpy Parameters by name, for instance those that a problem file declares."""
        return {parameter.name(): parameter for parameter in self._declaration.parameters}

    def minimize(self, objective: cp.Expression) -> Self:
        """Set the objective to be made small.

        Args:
            objective: An outage, or a convex expression. Of several streams' outages, the worst counts.

        Returns:
            This problem, changed.

        Raises:
            InputError: If cvxpy's rules cannot show it convex, or it mixes an outage with other terms.

        Examples:
            >>> problem = Problem(Link(tx=2, rx=2, snr_db=20), rate=1.0)
            >>> problem = problem.minimize(cp.max(problem.stream_outage)).subject_to(budget=cp.sum(problem.power) <= 2)
            >>> problem.solve().stream_outage.round(5)
            array([0.00911, 0.00911])
        """
        return self._set_objective("minimize", objective)

    def maximize(self, objective: cp.Expression) -> Self:
        """Set the objective to be made large.

        Args:
            objective: A concave expression, which may hold `log_success`; or `1 - outage`.

        Returns:
            This problem, changed.

        Raises:
            InputError: If cvxpy's rules cannot show it concave.

        Examples:
            >>> problem = Problem(Link(tx=2, rx=2, snr_db=20), power=1.0)
            >>> problem = problem.maximize(cp.min(problem.rate)).subject_to(reliable=problem.outage <= 0.01)
            >>> problem.solve().rate.round(3)
            array([0.693, 0.693])
        """
        return self._set_objective("maximize", objective)

    def _set_objective(self, sense: str, objective: cp.Expression) -> Self:
        before = self._declaration
        terms.check_objective(before, sense, objective)
        if sense != before.sense or objective is not before.objective:
            self._declaration = replace(before, sense=sense, objective=objective, recipe=None)
        return self

    def subject_to(self, /, *unnamed: Any, **constraints: cp.Constraint) -> Self:
        """Add constraints. If one is refused, none is added.

        Args:
            *unnamed: Refused, since every constraint needs a name.
            **constraints: Convex cvxpy constraints, or upper bounds on outages, in the link's units. Each one's name is
                the key to its multiplier. A limit of infinity, or of 1 on an outage, is no bound.

        Returns:
            This problem, changed.

        Raises:
            InputError: If a name is taken, or cvxpy's rules cannot show a constraint convex.

        Examples:
            >>> problem = Problem(Link(tx=2, rx=2, snr_db=20), rate=1.0)
            >>> problem = problem.minimize(problem.outage).subject_to(amplifier=problem.power <= 1.5)
            >>> problem.solve().effects["amplifier"].round(2)
            array([0.99, 0.01])
        """
        if unnamed:
            raise InputError("every constraint needs a name, as in subject_to(amplifier=problem.power <= 1.5)")
        joined = dict(self._declaration.constraints)
        for name, constraint in constraints.items():
            if name in joined or name in (POWER_SIGN, RATE_SIGN):
                raise InputError(f"the problem already has a constraint named {name!r}: choose another name")
            terms.check_constraint(self._declaration, name, constraint)
            if is_repeat(constraint, joined.values()):
                raise InputError(f"constraint {name!r} is already in the problem under another name")
            joined[name] = constraint
        self._declaration = replace(self._declaration, constraints=joined)
        return self

    @validation.checks_keywords
    def restrict_rates(self, values: Iterable[float] | str, bler: Any = None, block_size: int | None = None) -> Self:
        """Limit every stream to silence or one of a table's rates.

        Args:
            values: The rates, in the link's unit. Or "nr1", "nr2" or "nr3": the 5G NR MCS tables 5.1.3.1-1 to -3 of
                3GPP TS 38.214.
            bler: The block error rate of real codes against the SNR, in place of ideal codes. It is the path of a CSV
                file with the columns `mcs` (or `rate`), `snr_db` and `bler`, those columns as a dict or a tuple of
                arrays, or the path of one of Sionna's JSON tables. Only the rates that have a curve can be chosen.
            block_size: The code block size in bits, where `bler` has curves for several.

        Returns:
            This problem, changed.

        Raises:
            InputError: If the problem fixes the rates, or the table or the curves cannot be read.

        Examples:
            >>> from vblast_opt import ara
            >>> ara(Link(tx=2, rx=4, snr_db=20, unit="bit"), total_rate=8).restrict_rates("nr1").solve().mcs
            (20, 25)
        """
        if self.rate.is_constant():
            raise InputError("restrict_rates needs free rates, but this problem fixes them")
        table = RateTable.of(values, parts_of(self.link).units, bler, block_size)
        restricted = replace(self._declaration, rate_table=table)
        if table.curves is not None:
            restricted.outage_model  # noqa: B018  so that a link which cannot take curves is refused here
        self._declaration = restricted
        return self

    @validation.checks_keywords
    def solve(
        self, solver: str = "CLARABEL", *, gap: float | None = OPTIMAL_GAP, time_limit: float | None = TIME_LIMIT
    ) -> "Solution":
        """Find the optimum, prove it where that is possible, and check it against the problem as you wrote it.

        Args:
            solver: Any installed cvxpy solver that takes exponential cones.
            gap: The relative optimality gap at which the search for the global optimum ends, where the problem is not
                convex. None skips the proof.
            time_limit: Seconds after which that search returns its best allocation so far. None lifts the limit.

        Returns:
            The solution. Its `status` says how far it is proven, and its `notes` say why if it is not.

        Raises:
            InfeasibleError: If no allocation meets the constraints.
            UnboundedError: If the objective improves without end.
            SolverError: If no answer passes the checks.
            InputError: If there is no objective, a parameter has no value, or the solver cannot take the problem.

        Examples:
            >>> from vblast_opt import apra
            >>> solution = apra(Link(tx=2, rx=2, snr_db=20), total_rate=4).solve()
            >>> solution.status, round(solution.outage, 4)
            ('optimal', 0.0301)
        """
        self._declaration.require_objective()
        return solution_from(solve(self._declaration, solver, checked_effort(gap, time_limit), self._memory))

    def to_cvxpy(self) -> cp.Problem:
        """Solve the problem, and give its convex model at the optimum as a plain cvxpy problem.

        Each log outage is replaced by a convex expression that touches it at the optimum, so the optimum solves the
        model too. For zero-forcing with a known channel and ideal codes, that expression is an upper bound, and outage
        bounds stay safe when you add constraints. On any other link it is only a tangent, and a warning says so.

        Returns:
            A problem in this problem's own variables.

        Raises:
            VBlastError: Whatever `solve` raises.

        Examples:
            >>> from vblast_opt import min_power
            >>> model = min_power(Link(tx=2, rx=2, snr_db=20), total_rate=2, max_outage=1e-3).to_cvxpy()
            >>> round(float(model.solve()), 2)
            19.79
        """
        return convex_model(self.solve())

    def closed_form(self, *, rule: int = 24) -> "ClosedForm":
        """The paper's allocation for a standard problem, and the outage that it really has.

        Args:
            rule: The paper's equation that picks the number of active streams: 24, 25 or 26.

        Returns:
            The allocation, its predicted and its true outage, and the constraints that it breaks.

        Raises:
            InputError: If the paper has no formula for this problem or this link.

        Examples:
            >>> from vblast_opt import apa
            >>> apa(Link(tx=2, rx=2, snr_db=30), total_rate=2).closed_form().power.round(2)
            array([1.81, 0.19])
        """
        from .closed_form import closed_form

        return closed_form(self._declaration, rule=rule)

    def __repr__(self) -> str:
        declaration, link = self._declaration, self.link
        lines = [f"Problem on {parts_of(link).description} at {link.snr_db:g} dB, {self.model} outage"]
        objective = declaration.objective
        lines.append("  no objective yet" if objective is None else f"  {declaration.sense} {shown(objective)}")
        return "\n".join(lines + [f"  {name}: {shown(each)}" for name, each in declaration.constraints.items()])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memory": Memory()}  # a compiled program refers to variables by this process's numbers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Presented):
    """An allocation, what it achieves, and how far it is proven. Printing it gives a table.

    Powers, rates and multipliers are in the link's units. Nothing in it can be changed.

    Examples:
        >>> from vblast_opt import apa
        >>> solution = apa(Link(tx=2, rx=2, snr_db=20), total_rate=2).solve()
        >>> solution.power.round(3), round(solution.outage, 5), solution.status
        (array([1.646, 0.354]), 0.01151, 'optimal')
    """

    @property
    def problem(self) -> Problem:
        """The problem that was solved, to extend or solve again. It shares its Parameters with the original."""
        return problem_from(declaration_of(self))


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, such as apa(link, total_rate=4), not {type(problem).__name__}")
    return problem


def solution_from(result: Result) -> Solution:
    solution = object.__new__(Solution)
    vars(solution).update(vars(result))
    return solution


def problem_from(declaration: Declaration) -> Problem:
    """A problem that says the same, in the same cvxpy objects."""
    problem = object.__new__(Problem)
    problem._declaration, problem._memory = declaration, Memory()
    return problem


def follow(problem: Problem, previous: Problem) -> Problem:
    """Start from that problem's last answer, and reuse its compiled program where that is safe."""
    problem._memory = replace(previous._memory, forces_warm_start=True)
    return problem


def labelled(problem: Problem, title: str | None, parameter_keys: Mapping[str, str]) -> Problem:
    """Give the problem what its file says of it."""
    problem._declaration = replace(problem._declaration, title=title, parameter_keys=dict(parameter_keys))
    return problem
