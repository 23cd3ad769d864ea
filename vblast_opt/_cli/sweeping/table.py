"""A sweep on the terminal."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import xarray as xr

from ..._files.sweep_files import columns
from ..._simulation.text import probability_text
from ..terminal import printable

MOST_ROWS = 100_000
_MOST_STREAMS = 8


def table_lines(result: xr.Dataset) -> Iterator[str]:
    names = ["outage", "status"]
    shown = result.assign(outage=result.log_outage)  # printed from its logarithm, which does not underflow
    if not result.objective.equals(result.outage):
        names.insert(0, "objective")
    if result.sizes["stream"] <= _MOST_STREAMS:
        names += ["power", "rate"]
    table = [[name, *(_cell(name, value) for value in values.flat)] for name, values in columns(shown, names)]
    widths = [max(map(len, column)) for column in table]
    for row in zip(*table, strict=True):
        yield printable("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def summary(result: xr.Dataset) -> str:
    counts = Counter(result.status.values.flat)
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    return f"{counts.total():,} point{'s' * (counts.total() != 1)}: {tally}. Rates are in {result.rate.units}."


def notes(result: xr.Dataset) -> Iterator[str]:
    """What the outages are worth, where they are not exact."""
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
    return format(value, ".4g" if name.startswith(("power_", "rate_")) else ".7g")
