"""A sweep on the terminal."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..._files.sweep_files import columns
from ..._results.quantities import in_dbm
from ..._tables import Table
from ..._text import probability_text

MOST_ROWS = 100_000
_MOST_STREAMS = 8
_BRIEF = ("power_", "rate_", "stream_outage_", "multipliers_", "effects_", "residuals_", "gap")


def table_lines(result: xr.Dataset, chosen: Sequence[str] | None = None) -> Iterator[str]:
    return _table(result, chosen or _usual_columns(result), np.ones(result.outage.shape, bool)).lines(rule=False)


def switch_lines(result: xr.Dataset, axis: str) -> Iterator[str]:
    """A row for each choice, at the point nearest to where it takes over."""
    distance = np.abs(result[axis] - result.switch_point).transpose(*result.outage.dims)
    switch, is_first = result.switch_point, np.isfinite(distance)
    for step in (1, -1):
        is_first &= ~((switch.shift({axis: step}) == switch) & (distance.shift({axis: step}) < distance))
    table = _table(result.assign(switch_point=switch.round(2)), ["switch_point", "mcs"], is_first.values, axis)
    yield f"The {switch.long_name}, in {switch.units}:"
    yield from table.lines(rule=False) if is_first.any() else ["No choice takes over within this range."]


def _usual_columns(result: xr.Dataset) -> list[str]:
    names = ["outage", "status"] if result.objective.equals(result.outage) else ["objective", "outage", "status"]
    if result.sizes["stream"] <= _MOST_STREAMS:
        names += ["power", "rate", *(["mcs"] if "mcs" in result else [])]
    return names


def _table(result: xr.Dataset, names: Sequence[str], rows: np.ndarray, without: str | None = None) -> Table:
    shown = result.assign(outage=result.log_outage)  # printed from its logarithm, which does not underflow
    if result.power.units == "W":
        shown["power"] = result.power.copy(data=in_dbm(result.power.values))
    found = {name: values for name, values in columns(shown, names).items() if name != without}
    return Table.of_columns(
        {name: [_cell(name, v) for v in values[rows].tolist()] for name, values in found.items()}, left=()
    )


def summary(result: xr.Dataset, is_printed: bool) -> Iterator[str]:
    counts = Counter(result.status.values.flat)
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    units = f"Rates are in {result.rate.units}"
    if result.power.units == "W":
        units += ", and powers in dBm" if is_printed else ", and powers in W"
    if result.objective.long_name != "objective" and not result.objective.equals(result.outage):
        unit = result.objective.units
        units += f". The objective is {result.objective.long_name}" + f", in {unit}" * (
            unit not in ("1", "as declared")
        )
    yield f"{counts.total():,} point{'s' * (counts.total() != 1)}: {tally}. {units}."
    if unproven := counts["locally_optimal"] + counts["feasible"]:
        advice = "Their notes say why" if result.attrs["proof_requested"] else "--prove tries the whole proof at each"
        yield f"{unproven:,} {'is' if unproven == 1 else 'are'} not proven to be the global optimum. {advice}."
    owners = {"outages": ""}
    if "problem" in result.dims:
        owners = {f"outages_{place}": f" of {name}" for place, name in enumerate(result.problem.values)}
    for key, owner in owners.items():
        if result.attrs[key] != "exact":
            yield f"Note: The outages{owner} are {result.attrs[key]}."


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if name == "outage":
        return probability_text(value, digits=5)
    return format(value, ".4g" if name.startswith(_BRIEF) and name not in ("power_dbm", "gap_db") else ".7g")
