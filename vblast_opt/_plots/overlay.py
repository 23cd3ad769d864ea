"""The curves beside a sweep's optimum: the closed form, the uniform allocation and a simulation."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._declaration.declaration import Declaration, declaration_of
from .._errors import InputError
from .._progress import progress_bar
from .._results.summary import is_uniform
from .._simulation.run import quick_simulation
from .._validation import Floats
from .._warnings import held_warnings
from .baselines import Achieved, closed_form_performance, uniform_performance
from .chart import UNIFORM, Curve, Route
from .sweep_axes import groups, lone_name

if TYPE_CHECKING:
    import xarray as xr

    from .._sweep.plan import Plan

OVERLAYS = (Route.CLOSED_FORM.value, UNIFORM, Route.SIMULATION.value)
COMPARED = ("outage", "objective", "throughput")
_MOST_POINTS = {Route.CLOSED_FORM.value: 101, UNIFORM: 51, Route.SIMULATION.value: 10}
_TRIALS = 20_000  # the 95 % interval is then at most ±14 %, about the size of its marker
_SAME_CURVE = 1e-6  # two optima spend the same budget only to the solver's accuracy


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
        row[: len(found)] = [performance.value(y) for performance in found]
    along = optima.x[places].astype(float)
    if kind == UNIFORM:
        return Curve(f"{UNIFORM}, {name}", along, values[:, 0])
    return Curve(name, along, values[:, 0], Route(kind), values[:, 1:] if kind == Route.SIMULATION else None)


def _performances(kind: str, declaration: Declaration, power: Floats, rate: Floats) -> list[Achieved]:
    """A simulation gives the ends of its interval too."""
    if kind == UNIFORM:
        return [] if is_uniform(declaration) else [uniform_performance(declaration, power, rate)]
    if kind == Route.CLOSED_FORM:
        return [found] if (found := closed_form_performance(declaration)) else []
    run = quick_simulation(declaration.link, power, rate, _TRIALS, curves=declaration.curves)
    if run.log_outage == -math.inf and not declaration.is_throughput:
        return []
    simulated = [Achieved(log, math.nan, rate.sum()) for log in (run.log_outage, *run.log_interval)]
    if declaration.is_throughput:
        return [one._replace(objective=one.value("throughput")) for one in simulated]
    return simulated


def _with_uniforms_merged(curves: list[Curve], has_own: bool) -> list[Curve]:
    """Problems that share their totals share one uniform curve. A sweep that `has_own` needs no second."""
    uniforms = [curve for curve in curves if curve.route is Route.OPTIMUM and np.isfinite(curve.y).any()]
    others = [curve for curve in curves if curve.route is not Route.OPTIMUM]
    if has_own or not uniforms:
        return others
    first = uniforms[0]
    if all(_coincide(one, first) for one in uniforms):
        return [replace(first, name=UNIFORM), *others]
    return [*uniforms, *others]


def _coincide(first: Curve, second: Curve) -> bool:
    return first.y.shape == second.y.shape and np.allclose(first.y, second.y, rtol=_SAME_CURVE, atol=0, equal_nan=True)
