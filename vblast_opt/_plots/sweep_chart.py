"""A sweep as curves: one axis runs along the bottom, and the others tell the curves apart."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import _validation as validation
from .._errors import InputError
from .._notes import Status
from .._results.quantities import Measure, in_dbm
from .._validation import Floats
from .chart import DASHES, MOST_CURVES, UNIFORM, Chart, Curve, Route, mcs_text, of_probabilities

PROBABILITIES = ("outage", "exact_outage", "ber", "stream_outage")
_TOTALS = {"total_power": "power", "total_rate": "rate"}
_PRICES = ("multipliers", "effects")
# Where a sweep's own description is too long for an axis.
_SHORT = {
    "power": "power",
    "mcs": "MCS index",
    "multipliers": "multiplier",
    "effects": "gain in % per 1 % of loosening",
    "power_sensitivity": "sensitivity of the outage to power, δ",
    "rate_sensitivity": "sensitivity of the outage to rate, δ",
    "gap": "proven optimality gap",
}
QUANTITIES = (*PROBABILITIES, "objective", "continuous_objective", "throughput", "rate", *_TOTALS, *_SHORT, "variables")
_POWERS = ("power", "total power", "peak power", "least power")
_ROWS = ("stream", "constraint", "variable", "condition")
_SIGN = r"(?:power|rate)(?:\[\d+\])? >= 0$"
_ROUNDING = 1e-9  # between a total and the solver's own sum
_MOST_MCS_TICKS = 9
_ABBREVIATIONS = ("apa", "ara", "apra", "zf", "mmse")

Selection = dict[str, Any]


class _Slice(NamedTuple):
    """A sweep along the bottom axis, at one choice of the others."""

    name: str
    x: Floats
    rows: dict[str, Floats]
    is_infeasible: NDArray[np.bool_]


def bottom_axis(
    axes: Mapping[str, Sequence[Any] | NDArray[Any]], problems: int, x: str | None, option: str = "x"
) -> str:
    """The axis along the bottom. Refuses, before anything is solved, a plot that cannot be drawn."""
    numeric = [name for name, values in axes.items() if np.asarray(values[:1]).dtype.kind in "iuf"]
    if not numeric:
        example = "--snr-db 0:40:1" if option.startswith("-") else "snr_db=range(41)"
        raise InputError(f"a plot of a sweep needs an axis of numbers, such as {example}")
    x = validation.one_of(option, x, numeric) if x is not None else max(numeric, key=lambda name: len(axes[name]))
    curves = problems * math.prod(len(values) for name, values in axes.items() if name != x)
    if curves > MOST_CURVES:
        raise InputError(f"the plot would have {curves:,} curves against {x}, and can tell {MOST_CURVES} apart")
    return x


def split_by_problem(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """By their names in a legend: a file's title, where that tells them apart."""
    if "problem" not in result.dims:
        return {"": result}
    names = [str(name) for name in result.problem.values]
    titles = [result.attrs.get(f"title_{place}") or _named(name) for place, name in enumerate(names)]
    labels = (
        titles
        if len(set(titles)) == len(titles) and len(names) == len(_all_problems(result))
        else list(map(_named, names))
    )
    return {label: result.isel(problem=place) for place, label in enumerate(labels)}


def _named(name: str) -> str:
    return name.upper() if name in _ABBREVIATIONS else name


def _all_problems(result: xr.Dataset) -> list[str]:
    """Those of the whole sweep, of which the user may have selected some."""
    return [key for key in result.attrs if key.startswith("link_")]


def choose(sweeps: Mapping[str, xr.Dataset], x: str | None, y: str | None) -> tuple[str, str]:
    """By default the longest axis; and the objective, unless it is an outage or the sweeps' objectives differ."""
    for sweep in sweeps.values():
        if not {"status", "log_outage", "objective"} <= set(sweep.data_vars):
            raise InputError("result must be the whole dataset that sweep returns, or a selection of its points")
        x = bottom_axis({str(name): sweep[name].values for name in sweep.status.dims}, len(sweeps), x)
        if y is not None:
            known = [name for name in QUANTITIES if _TOTALS.get(name, name) in sweep.data_vars]
            validation.one_of("y", y, known)
    assert x is not None
    if y is None:
        is_outage = any(((one.objective == one.outage) | one.outage.isnull()).all() for one in sweeps.values())
        is_mixed = len({quantity_of(sweep, "objective") for sweep in sweeps.values()}) > 1
        y = "outage" if is_outage or is_mixed else "objective"
    return x, y


def lone_name(sweep: xr.Dataset) -> str:
    """What a sweep's only curve is called beside its overlay."""
    return UNIFORM if sweep.attrs.get("problem") == UNIFORM else Route.OPTIMUM.value


def groups(sweep: xr.Dataset, name: str, x: str) -> Iterator[tuple[str, Selection]]:
    """Each choice of the other axes, as places along them, with its name in the legend."""
    others = [str(axis) for axis in sweep.status.dims if axis != x]
    for places in itertools.product(*(range(sweep.sizes[axis]) for axis in others)):
        selection = dict(zip(others, places, strict=True))
        words = [_value_text(sweep[axis][place]) for axis, place in selection.items()]
        yield ", ".join(filter(None, (name, *words))), selection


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
    x_quantity, quantity = (
        Measure.shared([quantity_of(sweep, name) for sweep in sweeps.values()], name) for name in (x, y)
    )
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


def scaled(chart: Chart, quantity: Measure, is_logarithmic: bool = False) -> Chart:
    """Watts become dBm, and values that span decades get a logarithmic axis."""
    if quantity.unit == "W":
        return replace(chart, curves=[replace(curve, y=in_dbm(curve.y)) for curve in chart.curves])
    values = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in chart.curves] or [np.empty(0)])
    if is_logarithmic and (values >= 0).all() and values.any():
        curves = [replace(curve, y=np.where(curve.y > 0, curve.y, np.nan)) for curve in chart.curves]
        return replace(chart, curves=curves, scale="log")
    is_wide = values.size and 0 < 100 * values.min() < values.max() and np.median(values) < values.max() / 8
    return replace(chart, scale="log") if is_wide else chart


def quantity_of(sweep: xr.Dataset, name: str) -> Measure:
    is_total = name in _TOTALS and name not in sweep.dims
    attributes = sweep[_TOTALS[name] if is_total else name].attrs
    words = name.replace("_", " ") if is_total else _SHORT.get(name) or attributes.get("long_name") or name
    unit = attributes.get("units", "1")
    if words == "objective":
        return _unnamed_objective(sweep)
    if name == "multipliers":
        words += f" ({quantity_of(sweep, 'objective').name.removesuffix(' probability')} per unit)"
    if words in _POWERS and unit == "1":
        return Measure.of_power(words, "")
    return Measure(words, "" if unit == "1" or " " in unit else unit, is_users=words == name and name in sweep.dims)


def _unnamed_objective(sweep: xr.Dataset) -> Measure:
    """A sweep of several problems has no one name for their objectives, so each is known by its values."""
    solved = sweep.objective.notnull()
    for name in ("outage", *_TOTALS, "throughput"):
        if solved.any() and _TOTALS.get(name, name) in sweep.data_vars and "stream" in sweep.dims:
            values = sweep[_TOTALS[name]].sum("stream") if name in _TOTALS else sweep[name]
            if ((abs(values - sweep.objective) <= _ROUNDING * abs(values)) | ~solved).all():
                return quantity_of(sweep, name)
    owner = sweep.problem.item() if "problem" in sweep.coords else sweep.attrs.get("problem", "the problem")
    return Measure(f"optimal value of {owner}")


def _values(sweep: xr.Dataset, y: str, signs: bool) -> xr.DataArray:
    if y in _TOTALS:
        power_or_rate = sweep[_TOTALS[y]]
        if "stream" not in power_or_rate.dims:
            raise InputError(f"{y} needs all the streams, but one is selected")
        return power_or_rate.sum("stream", min_count=1)
    values = sweep.log_outage if y == "outage" else sweep[y]
    if y in PROBABILITIES and y != "outage":
        values = values.copy(data=np.log(values.where(values > 0).values))
    if y == "mcs":  # a silent stream lies below the table
        values = values.where(values.notnull() | sweep.rate.isnull(), -1)
    if y in _PRICES and "constraint" in values.dims:
        binds = (values.fillna(0) != 0).any([axis for axis in values.dims if axis != "constraint"])
        values = values.isel(constraint=binds & (signs | ~values.constraint.astype(str).str.match(_SIGN)))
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


def _value_text(value: xr.DataArray) -> str:
    if value.dtype.kind not in "iuf":
        return _named(value.item()) if isinstance(value.item(), str) else f"{value.name} = {value.item()}"
    unit = value.attrs.get("units", "1")
    measure, number = Measure("", unit), value.item()
    if np.isfinite(converted := measure.converted(value.values)):
        number, unit = float(converted), measure.shown().unit
    return f"{value.attrs.get('long_name') or value.name} = {number:g}" + f" {unit}" * (unit != "1")


def _mcs_ticks(curves: Sequence[Curve], table: str | None) -> dict[int, str]:
    used = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves]).astype(int)
    sending = used[used >= 0]
    places = range(sending.min(), sending.max() + 1) if sending.size else range(0)
    ticks = {place: str(place) for place in places[:: math.ceil(len(places) / _MOST_MCS_TICKS) or 1]}
    if table:
        ticks = {place: mcs_text(table, place) for place in ticks}
    if (used < 0).any():
        ticks = {-1: "off"} | {
            place: text for place, text in ticks.items() if place >= len(places) / _MOST_MCS_TICKS - 1
        }
    return ticks
