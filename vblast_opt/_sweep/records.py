"""The answers at some of a sweep's points, in the one form that both engines, the dataset and a resume file share."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._declaration.declaration import Declaration, declaration_of
from .._errors import InfeasibleError, InputError, SolverError, UnboundedError
from .._link.channels.fading import Rician
from .._link.channels.measured import Measured
from .._link.link import Link
from .._link.parts import parts_of
from .._notes import Note, Status, Topic
from .._results.own_units import own_units
from .._results.quantities import RELATIVE, objective_quantity
from .._results.remarks import HOPELESS_OUTAGE
from .._results.result import Result
from .._validation import Floats

STATUSES = tuple(status.value for status in Status)
SOLVED, TROUBLE = STATUSES[:3], STATUSES[-2:]
ENGINES = ("batched", "cvxpy")
CONDITIONS = ("feasibility", "stationarity", "complementarity")

PER_POINT = ("outage", "log_outage", "exact_outage", "objective", "gap")
PER_STREAM = ("power", "rate", "stream_outage", "power_sensitivity", "rate_sensitivity")
ROWS = dict.fromkeys((*PER_STREAM, "mcs", "decoding_order"), "stream")
"""For each value that has rows, the dimension that they make."""
ROWS |= {"multipliers": "constraint", "effects": "constraint", "residuals": "condition", "variables": "variable"}

MIXED = "differs from point to point"
LINK_FIELD = "link."
"""In `Records.units`, the start of the keys that hold a swept field's value in the links that a function declared."""
PARAMETER = "parameter."
"""Likewise of those that hold the unit of a parameter, by its label."""
_STATUS_OF = {InfeasibleError: "infeasible", UnboundedError: "unbounded", InputError: "invalid", SolverError: "failed"}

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
    """What the numbers are in and what they are worth, by the keys of `units_of`."""
    cautions: Mapping[str, Caution] = field(default_factory=dict)

    def points(self, which: NDArray[np.bool_]) -> "Records":
        if which.all():
            return self
        values = {name: np.compress(which, array, axis=-1) for name, array in self.values.items()}
        return replace(self, index=self.index[which], status=self.status[which], values=values)


def as_run(index: NDArray[np.int64]) -> slice | NDArray[np.int64]:
    """Rising numbers, as a slice if they have no holes: NumPy takes that far more quickly."""
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] < len(index) else index


def unsolved(index: Any, status: str, engine: str, reason: str) -> Records:
    index = np.atleast_1d(index)
    return Records(index, np.full(len(index), STATUSES.index(status), np.int8), engine, note=reason)


def of_error(index: int, error: Exception, engine: str) -> Records:
    status = next((word for kind, word in _STATUS_OF.items() if isinstance(error, kind)), None)
    return unsolved(index, status or "failed", engine, str(error) if status else f"{type(error).__name__}: {error}")


def of_solution(index: int, solution: Result, warnings: Iterable[str], limited_outages: list[float]) -> Records:
    """`limited_outages` are those of the streams that have a target of their own."""
    values = {name: getattr(solution, name) for name in (*PER_POINT, *PER_STREAM)}
    values["residuals"] = [solution.residuals[name] for name in CONDITIONS]
    labels = {}
    for name in ("multipliers", "effects", "variables"):
        if entries := flattened(getattr(solution, name)):
            labels[ROWS[name]], values[name] = tuple(entries), list(entries.values())
    if solution.mcs is not None:
        values["mcs"] = [np.nan if place is None else place for place in solution.mcs]
    if solution.continuous_objective is not None:
        values["continuous_objective"] = solution.continuous_objective
    if solution.link.order is not None:
        values["decoding_order"] = solution.link.order
    columns = {name: np.asarray(value, float)[..., None] for name, value in values.items()}
    status, units = np.array([STATUSES.index(solution.status)], np.int8), units_of(declaration_of(solution))
    cautions = cautions_of(solution.link, columns["outage"], np.append(columns["exact_outage"], limited_outages))
    is_hopeless = solution.exact_outage > HOPELESS_OUTAGE  # which is no news at one end of a curve
    cautions |= as_cautions(w for w in warnings if not (is_hopeless and isinstance(w, Note) and w.topic is Topic.MODEL))
    return Records(np.array([index]), status, "cvxpy", columns, labels, " ".join(solution.notes), units, cautions)


def entry_label(name: str, place: tuple[int, ...]) -> str:
    """The name of one entry of a constraint or a variable: "amplifier[2]", or "rate[0] >= 0"."""
    subscript = f"[{','.join(map(str, place))}]" if place else ""
    return name.replace(" ", subscript + " ", 1) if name in ("power >= 0", "rate >= 0") else name + subscript


def flattened(named: Mapping[str, Any], trailing: int = 0) -> dict[str, Any]:
    """Each entry of each array under its own label, with that many `trailing` axes left whole."""
    entries: dict[str, Any] = {}
    for name, value in named.items():
        array = np.asarray(value, float)
        for place in np.ndindex(array.shape[: array.ndim - trailing]):
            key = entry_label(name, place)
            while key in entries:  # a constraint can itself be named "amplifier[2]"
                key += "'"
            entries[key] = array[place]
    return entries


def link_units(link: Link) -> dict[str, str]:
    parts = parts_of(link)
    is_formula = parts.accuracy == "exact" and not parts.has_independent_streams
    outages = "independent" if is_formula else parts.accuracy
    return {"rate": parts.units.rate_unit, "power": parts.units.power_unit or "1", "outages": outages}


def units_of(declaration: Declaration) -> dict[str, str]:
    name, unit, is_users = objective_quantity(declaration)
    unit = "as declared" if is_users and not unit else "1" if unit in ("", RELATIVE) else unit
    table = declaration.rate_table and declaration.rate_table.name
    own = {PARAMETER + label: own_unit for label, own_unit in own_units(declaration).items()}
    return link_units(declaration.link) | own | {"objective": unit, "objective_name": name, "rate_table": table or ""}


def as_cautions(warnings: Iterable[str]) -> dict[str, Caution]:
    """Warnings that differ only in their figures count as one."""
    return {re.sub(r"[-+.,\d]*\d[-+e\d]*", "#", text): (0.0, str(text)) for text in warnings}


def cautions_of(link: Link, outage: Floats, exact_outage: Floats) -> dict[str, Caution]:
    cautions: dict[str, Caution] = {}
    parts = parts_of(link)
    channel = parts.channel
    if (highest := outage.max(initial=0.0)) > 1:
        text = f"Some outages exceed 1, up to {highest:.3g}: an approximation or a bound holds only at low outage."
        cautions["above 1"] = (float(min(highest, 1e300)), text)
    if parts.accuracy in ("fit", "sampled") and (sending := exact_outage[exact_outage > 0]).size:
        for extreme in {float(sending.min()), float(sending.max())}:
            if beyond := parts.beyond_reach(extreme):
                is_below = not isinstance(channel, Rician) or extreme < max(channel.fit_outages)
                key, caution = (
                    ("below the fit", (-extreme, beyond)) if is_below else ("above the fit", (extreme, beyond))
                )
                cautions[key] = max(caution, cautions.get(key, caution))
    if isinstance(channel, Measured) and parts.accuracy == "fit":
        cautions |= as_cautions(channel.shape_cautions(link.order))
    return cautions
