"""What an optimum is compared with: the closed form, the uniform allocation and a simulation."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._declaration.declaration import Declaration, declaration_of
from .._errors import InputError, VBlastError
from .._problem.problem import problem_from
from .._progress import progress_bar
from .._results import channel_check
from .._results.own_units import allocated_variable
from .._simulation.run import quick_simulation
from .._validation import Floats
from .._warnings import held_warnings
from .chart import UNIFORM, Curve, Route
from .sweep_chart import groups, lone_name

if TYPE_CHECKING:
    import xarray as xr

    from .._problem.closed_form import ClosedForm
    from .._sweep.plan import Plan

OVERLAYS = (Route.CLOSED_FORM.value, UNIFORM, Route.SIMULATION.value)
COMPARED = ("outage", "objective", "throughput")
SECONDS_EACH = 2.0
"""The time limit of each further solve."""
_MOST_POINTS = {Route.CLOSED_FORM.value: 101, UNIFORM: 51, Route.SIMULATION.value: 10}
_TRIALS = 20_000  # the 95 % interval is then at most ±14 %, about the size of its marker
_SAME_CURVE = 1e-6  # two optima spend the same budget only to the solver's accuracy


class Merits(NamedTuple):
    log_outage: float = math.nan
    objective: float = math.nan
    total_rate: float = math.nan

    def of(self, quantity: str) -> float:
        """The outage is given as its logarithm."""
        if quantity == "throughput":
            return -self.total_rate * math.expm1(min(self.log_outage, 0.0))
        return self.log_outage if quantity == "outage" else self.objective


def closed_form_of(declaration: Declaration) -> "ClosedForm | None":
    from .._problem.closed_form import quiet_closed_form  # SymPy is slow to load, and most plots need none

    try:
        return quiet_closed_form(declaration)
    except InputError:
        return None


def uniform_performance(declaration: Declaration, power: Floats, rate: Floats) -> Merits:
    """With the same power and the same rate on every stream, as far as the problem leaves them free.

    Where the outage is minimised, the totals of the given optimum are spread evenly, whatever the constraints say.
    Another objective, or a rate table, leaves the totals open, so the problem is solved again with equal streams.
    There is none where the user allocates a variable of their own, for which the powers only stand in.
    """
    if allocated_variable(declaration):
        return Merits()
    free = [quantity for quantity in (declaration.power, declaration.rate) if not quantity.is_constant()]
    if declaration.objective is declaration.outage and declaration.rate_table is None:
        power = power if declaration.power.is_constant() else np.full(len(power), power.mean())
        rate = rate if declaration.rate.is_constant() else np.full(len(rate), rate.mean())
        log_outage = declaration.outages(power, rate).log_system
        return Merits(log_outage, math.exp(min(log_outage, 0.0)), rate.sum())
    problem = problem_from(declaration)
    try:
        if len(power) > 1:
            problem.subject_to(**{f"uniform {place}": one[1:] == one[:-1] for place, one in enumerate(free)})
        with held_warnings(), channel_check.suspended():  # they would be about a problem that the user did not pose
            best = problem.solve(gap=None, time_limit=SECONDS_EACH)
    except VBlastError:
        return Merits()
    return Merits(best.log_outage, best.objective, best.rate.sum())


def overlay_curves(
    sweeps: Mapping[str, "xr.Dataset"], plans: Sequence["Plan"], x: str, y: str, wanted: Collection[str]
) -> list[Curve]:
    """For each of the sweeps' curves, those of the `wanted` that exist. Each sweep was made by its plan."""
    if y not in COMPARED:
        raise InputError(f"an overlay compares the outage, the objective or the throughput, not {y}")
    lines = [
        (label, plan, sweep.isel(selection).sortby(x))
        for (name, sweep), plan in zip(sweeps.items(), plans, strict=True)
        for label, selection in groups(sweep, name, x)
    ]
    curves: list[Curve] = []
    # The sweep has given any warning about these problems.
    with progress_bar("Comparing", len(lines) * len(wanted)) as advance, held_warnings():
        for label, plan, line in lines:
            optima = _Optima(plan, line, x)
            for kind in wanted:
                curves.append(_curve(kind, label or lone_name(line), optima, y))
                advance(1)
    return _with_uniforms_merged(curves, has_own=any(name.lower() == UNIFORM for name in sweeps))


class _Optima:
    """The problems and their allocations along one curve of a sweep."""

    def __init__(self, plan: "Plan", line: "xr.Dataset", x: str) -> None:
        self.x = line[x].values
        self._plan, self._name = plan, x
        self._others = plan.grid.fixed | {axis: line[axis].item() for axis in plan.grid.axes if axis != x}
        self._power, self._rate = (line[name].transpose(x, "stream").values for name in ("power", "rate"))
        self._declarations: dict[int, Declaration] = {}

    def at(self, place: int) -> tuple[Declaration, Floats, Floats] | None:
        """None where the sweep has no answer."""
        streams = np.isfinite(self._power[place])
        if not streams.any():
            return None
        if place not in self._declarations:
            problem = self._plan.problem_at(self._others | {self._name: self.x[place].item()})
            self._declarations[place] = declaration_of(problem)
        return self._declarations[place], self._power[place, streams], self._rate[place, streams]


def _curve(kind: str, name: str, optima: _Optima, y: str) -> Curve:
    count = len(optima.x)
    places = [*range(0, count, math.ceil(count / _MOST_POINTS[kind]))]
    if kind != Route.SIMULATION and places[-1] != count - 1:  # a line runs to the end, and markers stay evenly spaced
        places.append(count - 1)
    values = np.full((len(places), 3), math.nan)
    for row, place in zip(values, places, strict=True):
        found = _performances(kind, *optimum) if (optimum := optima.at(place)) else []
        row[: len(found)] = [performance.of(y) for performance in found]
    along = optima.x[places].astype(float)
    if kind == UNIFORM:
        return Curve(f"{UNIFORM}, {name}", along, values[:, 0])
    return Curve(name, along, values[:, 0], Route(kind), values[:, 1:] if kind == Route.SIMULATION else None)


def _performances(kind: str, declaration: Declaration, power: Floats, rate: Floats) -> list[Merits]:
    """A simulation gives the ends of its interval too."""
    if kind == UNIFORM:
        is_itself = declaration.recipe is not None and declaration.recipe.name == UNIFORM
        return [] if is_itself else [uniform_performance(declaration, power, rate)]
    if kind == Route.CLOSED_FORM:
        found = closed_form_of(declaration)
        # One that breaks a constraint answers another problem, and would seem to beat the optimum.
        return [Merits(found.log_outage, found.objective, found.rate.sum())] if found and not found.broken else []
    run = quick_simulation(declaration.link, power, rate, _TRIALS, curves=declaration.curves)
    if run.log_outage == -math.inf and not declaration.is_throughput:
        return []
    found_at = [Merits(log, math.nan, rate.sum()) for log in (run.log_outage, *run.log_interval)]
    if declaration.is_throughput:
        return [one._replace(objective=one.of("throughput")) for one in found_at]
    return found_at


def _with_uniforms_merged(curves: list[Curve], has_own: bool) -> list[Curve]:
    """Problems that share their totals share one uniform curve. A sweep that `has_own` needs no second."""
    uniforms = [curve for curve in curves if curve.route is Route.OPTIMUM and np.isfinite(curve.y).any()]
    others = [curve for curve in curves if curve.route is not Route.OPTIMUM]
    if has_own or not uniforms:
        return others
    first = uniforms[0]
    if all(one.y.shape == first.y.shape and np.allclose(one.y, first.y, _SAME_CURVE, 0, True) for one in uniforms):
        return [replace(first, name=UNIFORM), *others]
    return [*uniforms, *others]
