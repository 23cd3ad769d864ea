"""The report's sentences."""

import math
import re

import numpy as np

from .._declaration.declaration import declaration_of
from .._declaration.nr_tables import modulation_and_code_rate
from .._link.parts import parts_of
from .._notes import Status
from .._plots.chart import UNIFORM
from .._problem.problem import Solution
from .._results.changes import change_in_words, loosening_in_words
from .._results.loosening import loosenings
from .._results.own_units import allocated_variable
from .._results.quantities import in_dbm, objective_quantity
from .._results.stream_table import priced_constraints
from .._results.summary import extreme, free_quantities, gap_text, is_superlative, is_uniform
from .._text import in_words, probability_text
from .comparison import Comparison
from .curves import OPTIMISED, SnrCurves

_MOST_NAMED = 8
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_OPTIMAL_FOR = {
    "approx": " on the approximate model",
    "bound": " for this upper bound",
    "fit": " for the fitted distributions",
    "sampled": " for these samples",
}
_ON_THIS_LINK = {
    "bound": "On this link every outage is an upper bound.",
    "fit": "The curves come from fitted distributions. Only the link's own point is checked by a simulation.",
    "sampled": "The curves come from samples, and end where too few of them are in outage.",
}


def probability(log_value: float) -> str:
    """As a book prints it."""
    if log_value >= math.log(0.0009995):  # what rounds to 0.001 or more
        return f"{math.exp(min(log_value, 700)):.3g}"
    text = probability_text(log_value, 3)
    return re.sub(r"e(-)0?(\d+)$", lambda match: " × 10" + "".join(match.groups()).translate(_SUPERSCRIPTS), text)


def headline(solution: Solution) -> dict[str, str]:
    parts, objective = parts_of(solution.link), objective_quantity(declaration_of(solution))
    figures = {"outage, at most" if parts.accuracy == "bound" else "outage": probability(solution.log_outage)}
    figures |= _totals(solution)
    if objective.name not in ("outage probability", *figures):
        figures[objective.name] = _objective_text(solution, solution.objective)
    return figures | {"status": solution.status.replace("_", " ")}


def _objective_text(solution: Solution, value: float) -> str:
    declaration = declaration_of(solution)
    if declaration.minimizes_outage and value > 0:
        return probability(math.log(value))
    return objective_quantity(declaration).text(value, 4)


def _totals(solution: Solution) -> dict[str, str]:
    units, power = parts_of(solution.link).units, solution.power.sum()
    totals = {"total rate": f"{solution.rate.sum():.4g} {units.rate_unit}"}
    # The user's own variables may be what is really sent, as in a downlink, and `power` only a means to state it.
    if not allocated_variable(declaration_of(solution)):
        totals["total power"] = f"{in_dbm(power):z.4g} dBm" if units.has_budget and power > 0 else f"{power:.4g}"
    return totals


def answer(solution: Solution, curves: SnrCurves, comparison: Comparison) -> list[str]:
    """What was found, what it gains, and how far it can be trusted."""
    model = _OPTIMAL_FOR.get("approx" if solution.model == "approx" else parts_of(solution.link).accuracy, "")
    trust = {
        Status.OPTIMAL: f"proven optimal{model}",
        Status.LOCALLY_OPTIMAL: "locally optimal, but not proven the best",
    }.get(solution.status, "feasible, but not shown to be optimal")
    sentences = [_result(solution), *_streams(solution), *_against_uniform(solution, curves)]
    sentences.append(f"The allocation is {trust}.")
    if comparison.confirms:
        sentences.append("A simulation agrees with the outage.")
    return sentences


def _result(solution: Solution) -> str:
    declaration, outage = declaration_of(solution), _outage_in_words(solution)
    objective = objective_quantity(declaration)
    totals = [f"a {name} of {text}" for name, text in _totals(solution).items() if name != objective.name]
    if is_uniform(declaration):
        return f"With {in_words(totals)}, spread evenly, the outage is {outage}."
    if declaration.objective is declaration.outage:
        return f"With {in_words(totals)}, the least outage is {outage}."
    name = objective.name
    if not allocated_variable(declaration):
        if objective.is_users:
            name = f"value of {name}"
        elif is_superlative(objective):
            name = f"value of the {name}"
    value = headline(solution).get(objective.name) or _objective_text(solution, solution.objective)
    beside = f", with {in_words(totals)}" if totals else ""
    return f"The {extreme(declaration)} {name} is {value}{beside}. The outage is then {outage}."


def _outage_in_words(solution: Solution) -> str:
    outage = probability(solution.log_outage)
    if parts_of(solution.link).accuracy == "bound":
        return f"at most {outage}"
    if math.log(1e-7) < solution.log_outage < math.log(0.3):
        blocks = float(f"{math.exp(-solution.log_outage):.2g}")
        return f"{outage}, about one block in {blocks:,.0f}"
    return outage


def _streams(solution: Solution) -> list[str]:
    silent, sentences = np.flatnonzero(~solution.active).tolist(), []
    if len(silent) == solution.link.tx:
        return ["No stream sends."]
    if silent:
        named = f"Streams {in_words(silent)} stay" if len(silent) <= _MOST_NAMED else f"{len(silent)} streams stay"
        sentences.append(f"Stream {silent[0]} stays silent." if len(silent) == 1 else f"{named} silent.")
    table = declaration_of(solution).rate_table
    indices = [index for index in solution.mcs or () if index is not None]
    if table and table.name and len(indices) <= _MOST_NAMED:
        schemes = (f"{index} ({modulation_and_code_rate(table.name, index)[0]})" for index in indices)
        subject = "The other" if silent else "The"
        sentences.append(f"{subject} {'streams use' if len(indices) > 1 else 'stream uses'} MCS {in_words(schemes)}.")
    return sentences


def _against_uniform(solution: Solution, curves: SnrCurves) -> list[str]:
    uniform = curves.own.get(UNIFORM)
    if uniform is None or math.isnan(uniform.log_outage) or not solution.active.any():
        return []
    change = change_in_words(solution, uniform.objective, uniform.log_outage)
    return [f"Giving every stream the same {in_words(free_quantities(declaration_of(solution)))} {change}."]


def costs(solution: Solution, solver: str) -> dict[str, str]:
    """A sentence for each constraint, those with most effect first."""
    found, priced = loosenings(solution, solver=solver), priced_constraints(solution)
    sentences = {
        name: loosening_in_words(solution, looser) if looser else "What loosening it gains was not found by solving."
        for name, looser in found.items()
        if name in priced
    }
    slack = [name for name in priced if name not in found]
    return sentences | dict.fromkeys(slack, "Loosening it a little gains nothing.")


def baselines(solution: Solution, curves: SnrCurves) -> list[str]:
    """The uniform allocation and the closed form, on the link itself."""
    declaration, sentences = declaration_of(solution), []

    def reached(objective: float, log_outage: float) -> str:
        quantity = objective_quantity(declaration)
        if declaration.objective is declaration.outage:
            return f"an outage of {probability(log_outage)}"
        name = "an objective" if quantity.is_users else f"a {quantity.name}"
        return f"{name} of {_objective_text(solution, objective)}"

    if (uniform := curves.own.get(UNIFORM)) and not math.isnan(uniform.log_outage):
        equal = in_words(f"{name}s" for name in free_quantities(declaration))
        sentences.append(f"On the link itself, equal {equal} give {reached(uniform.objective, uniform.log_outage)}.")
    if (closed_form := curves.closed_form) is None:
        return sentences
    if closed_form.broken:
        broken = in_words(
            "the rate table" if name not in declaration.constraints else f"“{name}”" for name in closed_form.broken
        )
        return [
            *sentences,
            f"The closed form, {closed_form.source}, does not apply here: its allocation violates {broken}.",
        ]
    result = reached(closed_form.objective, closed_form.log_outage)
    change = change_in_words(solution, closed_form.objective, closed_form.log_outage)
    sentences.append(f"The closed form, {closed_form.source}, gives {result}. Using it {change}.")
    if not closed_form.in_regime:
        sentences.append("The link is outside the regime where that formula is claimed to hold.")
    return sentences


def curve_remarks(solution: Solution, curves: SnrCurves) -> list[str]:
    declaration = declaration_of(solution)
    remarks = ["The optimum is found afresh at each point, while “this allocation” keeps the powers and rates above."]
    if UNIFORM in curves.own and declaration.objective is declaration.outage and declaration.rate_table is None:
        remarks.append("The uniform curve spreads the same totals evenly, whatever the constraints say.")
    if any(OPTIMISED not in point for point in curves.points):
        remarks.append("Where the optimum is missing, the problem has no solution or none was found.")
    if caveat := _ON_THIS_LINK.get(parts_of(solution.link).accuracy):
        remarks.append(caveat)
    return remarks


def proof(solution: Solution) -> str:
    bound = "No bound on the optimality gap is known, so a better allocation may exist."
    if math.isfinite(solution.gap):
        bound = f"No allocation improves the objective by more than a fraction {gap_text(solution.gap)} of it."
    opening = {
        Status.OPTIMAL: "Proven optimal.",
        Status.LOCALLY_OPTIMAL: "Locally optimal: no small change improves it, but the proof is not complete.",
    }.get(solution.status, "Feasible only: the constraints hold, and optimality is not established.")
    return f"{opening} {bound}"
