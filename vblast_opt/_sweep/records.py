"""The answers at some of a sweep's points, in the one form that both engines, the dataset and a resume file share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._link.channels.measured import Measured
from .._link.link import Link
from .._solvers.batched.standard.batch import Goal
from .._validation import Floats

if TYPE_CHECKING:
    from .._results.solution import Solution

SOLVED = ("optimal", "locally_optimal", "feasible")
STATUSES = (*SOLVED, "infeasible", "unbounded", "invalid", "failed")
ENGINES = ("batched", "cvxpy")
CONDITIONS = ("feasibility", "stationarity", "complementarity")

PER_POINT = ("outage", "log_outage", "exact_outage", "objective", "gap")
PER_STREAM = ("power", "rate", "stream_outage", "power_sensitivity", "rate_sensitivity")
ROWS = dict.fromkeys((*PER_STREAM, "mcs", "decoding_order"), "stream")
"""For each value that has rows, the dimension that they make."""
ROWS |= {"multipliers": "constraint", "effects": "constraint", "residuals": "condition", "variables": "variable"}

Caution = tuple[float, str]
"""How severe a warning is, and its text. Of those with the same key a sweep gives only the most severe."""


@dataclass(frozen=True, eq=False)
class Records:
    """The last axis of every array runs over the points."""

    index: NDArray[np.int64]
    """The points' numbers in the grid, rising."""
    status: NDArray[np.int8]
    """Places in `STATUSES`."""
    engine: str
    values: Mapping[str, Floats] = field(default_factory=dict)
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The names of the rows along "constraint" and "variable"."""
    note: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    """Those of "rate" and "objective", and as "outages" whether these are exact, bounds or fitted."""
    cautions: Mapping[str, Caution] = field(default_factory=dict)


def unsolved(index: Any, status: str, engine: str, reason: str) -> Records:
    index = np.atleast_1d(index)
    return Records(index, np.full(len(index), STATUSES.index(status), np.int8), engine, note=reason)


def of_solution(index: int, solution: "Solution", limited_outages: list[float]) -> Records:
    """`limited_outages` are those of the streams that have a target of their own."""
    values = {name: getattr(solution, name) for name in (*PER_POINT, *PER_STREAM)}
    values["residuals"] = [solution.residuals[name] for name in CONDITIONS]
    labels = {}
    for name in ("multipliers", "effects", "variables"):
        if entries := _flattened(getattr(solution, name)):
            labels[ROWS[name]], values[name] = tuple(entries), list(entries.values())
    if solution.mcs is not None:
        values["mcs"] = [np.nan if place is None else place for place in solution.mcs]
    if solution.continuous_objective is not None:
        values["continuous_objective"] = solution.continuous_objective
    if solution.link.order is not None:
        values["decoding_order"] = solution.link.order
    columns = {name: np.asarray(value, float)[..., None] for name, value in values.items()}
    declaration, status = solution._declaration, np.array([STATUSES.index(solution.status)], np.int8)
    goal = goal_of(declaration.recipe.name) if declaration.recipe else None
    units = units_of(solution.link, "outage" if declaration.objective is declaration.outage else goal)
    cautions = cautions_of(solution.link, columns["outage"], np.append(columns["exact_outage"], limited_outages))
    return Records(np.array([index]), status, "cvxpy", columns, labels, " ".join(solution.notes), units, cautions)


def entry_label(name: str, place: tuple[int, ...]) -> str:
    """The name of one entry of a constraint or a variable: "amplifier[2]", or "rate[0] >= 0"."""
    subscript = f"[{','.join(map(str, place))}]" if place else ""
    return name.replace(" ", subscript + " ", 1) if name in ("power >= 0", "rate >= 0") else name + subscript


def _flattened(named: Mapping[str, Any]) -> dict[str, float]:
    entries: dict[str, float] = {}
    for name, value in named.items():
        for place, number in np.ndenumerate(value):
            key = entry_label(name, place)
            while key in entries:  # a constraint can itself be named "amplifier[2]"
                key += "'"
            entries[key] = float(number)
    return entries


def goal_of(standard_problem: str) -> Goal:
    return "power" if standard_problem == "min_power" else "rate" if standard_problem == "max_rate" else "outage"


def units_of(link: Link, goal: str | None) -> dict[str, str]:
    rate = f"{link.unit}/s/Hz"
    objective = {"outage": "1", "power": "1", "rate": rate}.get(goal or "", "as declared")
    return {"rate": rate, "objective": objective, "outages": link._accuracy}


def cautions_of(link: Link, outage: Floats, exact_outage: Floats) -> dict[str, Caution]:
    cautions: dict[str, Caution] = {}
    if (highest := outage.max()) > 1:
        text = f"Some outages exceed 1, up to {highest:.3g}: an approximation or a bound holds only at low outage."
        cautions["above 1"] = (float(min(highest, 1e300)), text)
    if link._accuracy == "fit" and (sending := exact_outage[exact_outage > 0]).size:
        for extreme in sorted({float(sending.min()), float(sending.max())}):
            if beyond := link._beyond_fit(extreme):
                is_above = link._is_fading and extreme > link._fitted_near
                key, caution = (
                    ("above the fit", (extreme, beyond)) if is_above else ("below the fit", (-extreme, beyond))
                )
                cautions[key] = max(caution, cautions.get(key, caution))
    if isinstance(link.channel, Measured):
        cautions |= {text: (0.0, text) for text in link.channel.shape_cautions(link.order)}
    return cautions
