"""A sweep on the terminal."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..._files.sweep_files import columns
from ..._results.quantities import in_dbm
from ..._results.remarks import MODELS_DIFFER
from ..._tables import Table
from ..._text import probability_text

MOST_ROWS = 100_000
_MOST_STREAMS = 8
_BRIEF = ("power_", "rate_", "stream_outage_", "multipliers_", "effects_", "residuals_", "gap")


def table_lines(result: xr.Dataset, chosen: Sequence[str] | None = None) -> Iterator[str]:
    shown = _in_dbm(result.assign(outage=result.log_outage))  # printed from its logarithm, which does not underflow
    yield from _lines(found := columns(shown, chosen or _usual_columns(result)))
    if result.power.units == "W" and any(name.startswith("multipliers") for name in found):
        yield "A multiplier on a power is per W."


def _in_dbm(result: xr.Dataset) -> xr.Dataset:
    """With every power in dBm, an axis of powers too."""
    in_watts = {name: each for name, each in result.variables.items() if each.attrs.get("units") == "W"}
    return result.assign({name: (each.dims, in_dbm(each.values)) for name, each in in_watts.items()})


def switch_lines(result: xr.Dataset, axis: str) -> Iterator[str]:
    """A row for each choice of rates that takes over."""
    result = _in_dbm(result)
    start = result.choice_from
    rows = np.isfinite(start.values)
    places = zip(start.dims[:-1], np.nonzero(rows), strict=False)
    found = {str(name): result[name].values[place] for name, place in places} | {axis: start.values[rows].round(2)}
    found |= {f"mcs_{stream}": mcs for stream, mcs in enumerate(result.choice_mcs.values[rows].T)}
    yield f"The {start.long_name}, in {start.units}:"
    yield from _lines(found) if rows.any() else ["No choice takes over within this range."]


def _usual_columns(result: xr.Dataset) -> list[str]:
    names = ["outage", "status"] if result.objective.equals(result.outage) else ["objective", "outage", "status"]
    if result.sizes["stream"] <= _MOST_STREAMS:
        names += ["power", "rate", *(["mcs"] if "mcs" in result else [])]
    return names


def _lines(found: Mapping[str, np.ndarray]) -> Iterator[str]:
    cells = {name: [_cell(name, value) for value in values.ravel().tolist()] for name, values in found.items()}
    return Table.of_columns(cells, left=()).lines(rule=False)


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
    if off := (result.outage > (1 + MODELS_DIFFER) * result.exact_outage).sum().item():
        yield f"Note: The approximate model is more than 10 % off at {off:,} of them. Use --model exact."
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
