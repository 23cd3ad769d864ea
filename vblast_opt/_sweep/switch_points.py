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
    for taken in {"choice", "choice_from", "choice_mcs", "switch_point"}.intersection(plan.grid):
        raise InputError(f"with switch points the result has its own {taken}: use another keyword")
    with held_warnings():
        if declaration_of(plan.problem_at(plan.grid.point(0))).rate_table is None:
            raise InputError(f"switch points are those of a rate table, and {plan.subject.name} has none")
    return name


def with_switch_points(plan: Plan, result: "xr.Dataset", n_jobs: int | None) -> "xr.Dataset":
    """Add each choice that takes over as the SNR rises, and to each point the value at which its own choice did."""
    name = switching_axis(plan)
    others, sign = [axis for axis in plan.grid.axes if axis != name], _RISING[name]
    choices, along = _choices(result.transpose(*others, name, ...)), sign * result[name].values.astype(float)
    own, lines = np.full(choices.shape[:-1], np.nan), {}
    for line in np.ndindex(own.shape[:-1]):
        fixed = plan.grid.fixed | {axis: plan.grid.axes[axis][place] for axis, place in zip(others, line, strict=True)}
        starts, taking = _changes(
            replace(plan, grid=replace(plan.grid, fixed=fixed)), name, along, choices[line], n_jobs
        )
        starts_or_none = np.append(np.nan, np.where(taking[:, 0] == _NO_ANSWER, np.nan, sign * starts))
        own[line] = starts_or_none[np.searchsorted(starts, along, "right")]
        lines[line] = np.column_stack([sign * starts, taking])[taking[:, 0] != _NO_ANSWER]
    table = np.full((*own.shape[:-1], max(map(len, lines.values())), 1 + choices.shape[-1]), np.nan)
    for line, rows in lines.items():
        table[line][: len(rows)] = rows
    axis, mcs = result[name], np.where(table[..., 1:] == _SILENT, np.nan, table[..., 1:])
    about = {"long_name": f"{axis.long_name} at which the choice of rates takes over", "units": axis.units}
    return result.assign(
        switch_point=(result.outage.dims, np.moveaxis(own, -1, result.outage.dims.index(name)), about),
        choice_from=((*others, "choice"), table[..., 0], about),
        choice_mcs=((*others, "choice", "stream"), mcs, result.mcs.attrs if "mcs" in result else {}),
    ).assign_coords(choice=np.arange(table.shape[-2]))


def _changes(plan: Plan, name: str, along: Floats, choices: Floats, n_jobs: int | None) -> tuple[Floats, Floats]:
    """Where along one line the choice changes, and to what. `along` is the axis, signed so that the SNR rises."""
    while True:
        order = np.argsort(along)
        along, choices = along[order], choices[order]
        differ = np.flatnonzero((choices[1:] != choices[:-1]).any(axis=1))
        wide = differ[along[differ + 1] - along[differ] > RESOLUTION_DB]
        if not len(wide):
            return along[differ + 1], choices[differ + 1]
        middle = (along[wide] + along[wide + 1]) / 2
        grid = Grid(plan.grid.fixed, {name: _RISING[name] * middle}).batching(plan.grid.inner)
        with held_warnings():
            there = run(replace(plan, grid=grid), n_jobs, progress=False).reindex(stream=range(choices.shape[1]))
        along, choices = np.append(along, middle), np.vstack([choices, _choices(there)])


def _choices(result: "xr.Dataset") -> Floats:
    mcs = result.mcs.values if "mcs" in result else np.full(result.rate.shape, np.nan)
    return np.where(result.outage.isnull().values[..., None], _NO_ANSWER, np.nan_to_num(mcs, nan=_SILENT))
