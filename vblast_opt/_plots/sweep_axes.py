"""What a plot of a sweep has on its axes, and what its quantities and curves are called."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import _validation as validation
from .._errors import InputError
from .._results.quantities import Measure
from .chart import MOST_CURVES, UNIFORM, Route

PROBABILITIES = ("outage", "exact_outage", "ber", "stream_outage")
TOTALS = {"total_power": "power", "total_rate": "rate"}
# Where a sweep's own description is too long for an axis.
_SHORT_NAMES = {
    "power": "power",
    "mcs": "MCS index",
    "multipliers": "multiplier",
    "effects": "gain in % per 1 % of loosening",
    "power_sensitivity": "sensitivity of the outage to power, δ",
    "rate_sensitivity": "sensitivity of the outage to rate, δ",
    "gap": "proven optimality gap",
}
QUANTITIES = (
    *PROBABILITIES,
    "objective",
    "continuous_objective",
    "throughput",
    "rate",
    *TOTALS,
    *_SHORT_NAMES,
    "variables",
)
_POWERS = ("power", "total power", "peak power", "least power")
_ROUNDING = 1e-9  # between a total and the solver's own sum
_ABBREVIATIONS = ("apa", "ara", "apra", "zf", "mmse")

Selection = dict[str, Any]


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
    titles = [result.attrs.get(f"title_{place}") or _legend_name(name) for place, name in enumerate(names)]
    # The titles are kept by their places in the whole sweep, so they cannot name a selection from it.
    is_whole = len(names) == sum(key.startswith("link_") for key in result.attrs)
    labels = titles if is_whole and len(set(titles)) == len(titles) else list(map(_legend_name, names))
    return {label: result.isel(problem=place) for place, label in enumerate(labels)}


def _legend_name(name: str) -> str:
    return name.upper() if name in _ABBREVIATIONS else name


def chosen_axes(sweeps: Mapping[str, xr.Dataset], x: str | None, y: str | None) -> tuple[str, str]:
    """By default the longest axis; and the objective, unless it is an outage or the sweeps' objectives differ."""
    for sweep in sweeps.values():
        if not {"status", "log_outage", "objective"} <= set(sweep.data_vars):
            raise InputError("result must be the whole dataset that sweep returns, or a selection of its points")
        x = bottom_axis({str(name): sweep[name].values for name in sweep.status.dims}, len(sweeps), x)
        if y is not None:
            known = [name for name in QUANTITIES if TOTALS.get(name, name) in sweep.data_vars]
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


def quantity_of(sweep: xr.Dataset, name: str) -> Measure:
    is_total = name in TOTALS and name not in sweep.dims
    attributes = sweep[TOTALS[name] if is_total else name].attrs
    words = name.replace("_", " ") if is_total else _SHORT_NAMES.get(name) or attributes.get("long_name") or name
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
    for name in ("outage", *TOTALS, "throughput"):
        if solved.any() and TOTALS.get(name, name) in sweep.data_vars and "stream" in sweep.dims:
            values = sweep[TOTALS[name]].sum("stream") if name in TOTALS else sweep[name]
            if ((abs(values - sweep.objective) <= _ROUNDING * abs(values)) | ~solved).all():
                return quantity_of(sweep, name)
    owner = sweep.problem.item() if "problem" in sweep.coords else sweep.attrs.get("problem", "the problem")
    return Measure(f"optimal value of {owner}")


def _value_text(value: xr.DataArray) -> str:
    if value.dtype.kind not in "iuf":
        return _legend_name(value.item()) if isinstance(value.item(), str) else f"{value.name} = {value.item()}"
    unit = value.attrs.get("units", "1")
    measure, number = Measure("", unit), value.item()
    if np.isfinite(converted := measure.converted(value.values)):
        number, unit = float(converted), measure.shown().unit
    text = f"{value.attrs.get('long_name') or value.name} = {number:g}"
    return text if unit == "1" else f"{text} {unit}"
