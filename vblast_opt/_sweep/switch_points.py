"""Where each choice from a rate table takes over, found by halving the intervals of a finished sweep."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._declaration.declaration import declaration_of
from .._errors import InputError
from .._validation import Floats
from .._warnings import held_warnings
from .grid import SNR_FIELDS, Grid
from .plan import Plan
from .running import run

if TYPE_CHECKING:
    import xarray as xr

RESOLUTION_DB = 0.005
_RISING = {**SNR_FIELDS, "power_dbm": 1}
_SILENT, _NO_ANSWER = -1, -2


def switching_axis(plan: Plan) -> str:
    """The axis that moves the SNR. Refuses, before anything is solved, a sweep that has no switch points."""
    name = next((name for name in _RISING if len(plan.grid.axes.get(name, ())) > 1), None)
    if name is None:
        raise InputError(f"switch points need an axis that moves the SNR: one of {', '.join(_RISING)}")
    with held_warnings():
        if declaration_of(plan.problem_at(plan.grid.point(0))).rate_table is None:
            raise InputError(f"switch points are those of a rate table, and {plan.subject.name} has none")
    return name


def with_switch_points(plan: Plan, result: "xr.Dataset", n_jobs: int | None) -> "xr.Dataset":
    """Each point gets the value at which its choice takes over as the SNR rises; NaN if that is before the first."""
    name = switching_axis(plan)
    order = np.argsort(_RISING[name] * result[name].values)
    others = [axis for axis in plan.grid.axes if axis != name]
    choices = _choices(result.transpose(*others, name, ...))[..., order, :]
    along, found = result[name].values[order].astype(float), np.full(choices.shape[:-1], np.nan)
    for line in np.ndindex(found.shape[:-1]):
        is_new = np.append(False, (choices[line][1:] != choices[line][:-1]).any(axis=1))
        fixed = plan.grid.fixed | {axis: plan.grid.axes[axis][place] for axis, place in zip(others, line, strict=True)}
        new = np.flatnonzero(is_new)
        before, after = along[new - 1], along[new]
        while np.abs(after - before).max(initial=0.0) > RESOLUTION_DB:
            middle = (before + after) / 2
            with held_warnings():
                there = _choices(run(replace(plan, grid=Grid(fixed, {name: middle}).batching(plan.grid.inner)), n_jobs))
            has_switched = (there == choices[line][new][:, : there.shape[1]]).all(axis=1)
            before, after = np.where(has_switched, before, middle), np.where(has_switched, middle, after)
        values = np.append(np.nan, after)[is_new.cumsum()]
        found[line][order] = np.where(choices[line][:, 0] == _NO_ANSWER, np.nan, values)
    about = {
        "long_name": f"{result[name].long_name} at which the choice of rates takes over",
        "units": result[name].units,
    }
    return result.assign(
        switch_point=result.outage.transpose(*others, name)
        .copy(data=found)
        .assign_attrs(about)
        .transpose(*plan.grid.axes)
    )


def _choices(result: "xr.Dataset") -> Floats:
    mcs = result.mcs.values if "mcs" in result else np.full(result.rate.shape, np.nan)
    return np.where(result.outage.isnull().values[..., None], _NO_ANSWER, np.nan_to_num(mcs, nan=_SILENT))
