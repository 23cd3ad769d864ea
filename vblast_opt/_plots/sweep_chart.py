"""A sweep as curves: one axis runs along the bottom, and the others tell the curves apart."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._errors import InputError
from .._notes import Status
from .._results.quantities import Measure
from .._validation import Floats
from .chart import DASHES, MOST_CURVES, UNIFORM, Chart, Curve, mcs_text, of_probabilities, scaled
from .sweep_axes import PROBABILITIES, TOTALS, groups, lone_name, quantity_of

_ROWS = ("stream", "constraint", "variable", "condition")
_SIGN_CONSTRAINT = r"(?:power|rate)(?:\[\d+\])? >= 0$"
_MOST_MCS_TICKS = 9


class _Slice(NamedTuple):
    """A sweep along the bottom axis, at one choice of the others."""

    name: str
    x: Floats
    rows: dict[str, Floats]
    is_infeasible: NDArray[np.bool_]


def sweep_chart(sweeps: Mapping[str, xr.Dataset], x: str, y: str, signs: bool, beside: Sequence[Curve] = ()) -> Chart:
    """`beside` are further curves, in the sweep's units, and as a natural logarithm if they are outages."""
    lines = []
    for name, sweep in sweeps.items():
        sweep = sweep.sortby(x)
        along, values = sweep[x].values.astype(float), _values(sweep, y, signs)
        for label, selection in groups(sweep, name, x):
            is_infeasible = sweep.status.isel(selection).values == Status.INFEASIBLE
            lines.append(_Slice(label, along, _rows(values.isel(selection), x), is_infeasible))
    curves, keys = _curves(lines)
    curves += beside
    if beside and not any(sweeps) and len(lines) == 1:
        curves[0] = replace(curves[0], name=lone_name(sweeps[""]))
    first = next(iter(sweeps.values()))
    x_quantity = Measure.shared([quantity_of(sweep, x) for sweep in sweeps.values()], x)
    quantity = Measure.shared([quantity_of(sweep, y) for sweep in sweeps.values()], y)
    if y == "variables" and len(stems := {row.partition("[")[0] for line in lines for row in line.rows}) == 1:
        quantity = Measure(stems.pop(), is_users=True)
    title = first.attrs.get("title", "") if len(sweeps) == 1 else ""
    chart = Chart(
        x_quantity.label(), quantity.shown().label(), curves, title=title, stretches=_stretches(lines), keys=keys
    )
    if all(np.isfinite(x_quantity.converted(line.x)).all() for line in lines):  # 0 W has no place in dBm
        chart = _along_shown_unit(chart, x_quantity)
    if y in PROBABILITIES:
        return of_probabilities(chart)
    if y == "mcs":
        return replace(chart, scale="steps", ticks=_mcs_ticks(curves, first.mcs.attrs.get("rate_table")))
    return scaled(chart, quantity, is_logarithmic=y in ("multipliers", "gap"))


def _along_shown_unit(chart: Chart, x_quantity: Measure) -> Chart:
    curves = [replace(curve, x=x_quantity.converted(curve.x)) for curve in chart.curves]
    stretches = {name: (x_quantity.converted(along), chosen) for name, (along, chosen) in chart.stretches.items()}
    return replace(chart, x_label=x_quantity.shown().label(), curves=curves, stretches=stretches)


def _values(sweep: xr.Dataset, y: str, signs: bool) -> xr.DataArray:
    if y in TOTALS:
        power_or_rate = sweep[TOTALS[y]]
        if "stream" not in power_or_rate.dims:
            raise InputError(f"{y} needs all the streams, but one is selected")
        return power_or_rate.sum("stream", min_count=1)
    values = sweep.log_outage if y == "outage" else sweep[y]
    if y in PROBABILITIES and y != "outage":
        values = values.copy(data=np.log(values.where(values > 0).values))
    if y == "mcs":  # a silent stream lies below the table
        values = values.where(values.notnull() | sweep.rate.isnull(), -1)
    if y in ("multipliers", "effects") and "constraint" in values.dims:
        binds = (values.fillna(0) != 0).any([axis for axis in values.dims if axis != "constraint"])
        values = values.isel(constraint=binds & (signs | ~values.constraint.astype(str).str.match(_SIGN_CONSTRAINT)))
    return values.where(np.isfinite(values))


def _rows(values: xr.DataArray, x: str) -> dict[str, Floats]:
    """By the names of their streams or constraints; the one row of a whole link has none."""
    row = next((axis for axis in values.dims if axis in _ROWS), None)
    if row is None:
        return {"": values.values}
    names = (f"stream {entry}" if row == "stream" else str(entry) for entry in values[row].values)
    return dict(zip(names, values.transpose(row, x).values, strict=True))


def _curves(lines: Sequence[_Slice]) -> tuple[list[Curve], tuple[list[str], list[str]] | None]:
    """With a few lines of several rows, the colour and the marker show the row, and the dashes show the line."""
    rows = list(dict.fromkeys(row for line in lines for row in line.rows))
    has_keys = len(rows) > 1 and 1 < len(lines) <= len(DASHES)
    curves = []
    for place, line in enumerate(lines):
        for row, values in line.rows.items():
            name = ", ".join(filter(None, (line.name, row)))
            look = (rows.index(row), place) if has_keys else None
            curves.append(Curve(UNIFORM if name.lower() == UNIFORM else name, line.x, values, look=look))
    if len(curves) > MOST_CURVES:
        raise InputError(
            f"the plot would have {len(curves):,} curves, and can tell {MOST_CURVES} apart: plot a total, or select "
            "some first, as in result.sel(stream=[0, 1])"
        )
    return curves, (rows, [line.name for line in lines]) if has_keys else None


def _stretches(lines: Sequence[_Slice]) -> dict[str, Any]:
    along = np.unique(np.concatenate([line.x for line in lines]))
    marks = np.array([np.interp(along, line.x, line.is_infeasible, 0, 0) > 0.5 for line in lines])
    every = marks.all(axis=0)
    return {"infeasible": (along, every), "infeasible for some curves": (along, marks.any(axis=0) & ~every)}


def _mcs_ticks(curves: Sequence[Curve], table: str | None) -> dict[int, str]:
    used = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves]).astype(int)
    sending = used[used >= 0]
    places = range(sending.min(), sending.max() + 1) if sending.size else range(0)
    step = math.ceil(len(places) / _MOST_MCS_TICKS) or 1
    ticks = {place: mcs_text(table, place) if table else str(place) for place in places[::step]}
    if (used >= 0).all():
        return ticks
    lowest = len(places) / _MOST_MCS_TICKS - 1  # a lower tick would overlap "off"
    return {-1: "off"} | {place: text for place, text in ticks.items() if place >= lowest}
