"""A solution as bars, one for each stream."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .. import _validation as validation
from .._declaration.declaration import declaration_of
from .._link.parts import parts_of
from .._results.own_units import own_units
from .._results.quantities import Measure
from .._results.result import Result
from .._results.stream_table import stream_variables
from .._validation import Floats
from .chart import COLOURS, GRID, mcs_text

_MOST_LABELLED, _MOST_SCHEMES = 8, 4
_LEAST_DECADES = 0.3  # the height of the lowest bar
_HATCHES = ("", "/////", ".....", "xxxxx", "\\\\\\\\\\")
_FILLS = (COLOURS[0], "#f2c9a6", "#a8dccd", "#ecd0e0", "#dddddd")


def stream_quantities(solution: Result) -> dict[str, tuple[Measure, Floats]]:
    units = parts_of(solution.link).units
    unit_of = own_units(declaration_of(solution))
    quantities = {
        name: (Measure(name, unit_of.get(name, ""), is_users=True), value)
        for name, value in stream_variables(solution).items()
    }
    quantities |= {
        "power": (Measure.of_power("power", units.power_unit), solution.power),
        "rate": (Measure("rate", units.rate_unit), solution.rate),
        "stream_outage": (Measure("outage probability"), solution.stream_outage),
        "power_sensitivity": (Measure("sensitivity to power, δ"), solution.power_sensitivity),
        "rate_sensitivity": (Measure("sensitivity to rate, δ"), solution.rate_sensitivity),
    }
    if declaration_of(solution).curves:  # as in the printed table
        del quantities["rate_sensitivity"]
    if solution.mcs is not None:
        quantities["mcs"] = (Measure("MCS index"), np.array(solution.mcs, float))
    return quantities


def draw_streams(axes: Axes, solutions: Mapping[str, Result], y: str) -> tuple[str, list[tuple[str, Artist]]]:
    """The name of the vertical axis is returned, and the legend's entries."""
    y = "stream_outage" if y == "outage" else y
    offered = [stream_quantities(solution) for solution in solutions.values()]
    chosen = [quantities[validation.one_of("y", y, quantities)] for quantities in offered]
    quantity = Measure.shared([one for one, _ in chosen], y)
    heights = [quantity.converted(values) for _, values in chosen]
    everything, count, floor = np.concatenate(heights), max(map(len, heights)), 0.0
    # Neither decibels nor a logarithmic axis have a zero for a bar to stand on.
    if quantity.unit == "W" and np.isfinite(everything).any():
        floor = 10 * np.floor(np.nanmin(everything) / 10 - _LEAST_DECADES)
    if y == "stream_outage" and everything.any():
        floor = 10 ** np.floor(np.log10(everything[everything > 0].min()) - _LEAST_DECADES)
        axes.set_yscale("log")
    width, entries = (0.7 if count <= 64 else 1) / len(heights), []
    for place, ((name, solution), values) in enumerate(zip(solutions.items(), heights, strict=True)):
        centres = np.arange(len(values)) + width * (place - (len(heights) - 1) / 2)
        look: dict[str, Any] = {"color": _FILLS[place % len(_FILLS)], "hatch": _HATCHES[place % len(_HATCHES)]}
        look |= {"edgecolor": "#222222", "linewidth": 0.4 if count <= 64 else 0}
        bars = axes.bar(centres, np.fmax(values - floor, 0), width, bottom=floor, label=name, **look)
        if count * len(heights) <= _MOST_LABELLED:
            is_off = (~solution.active & (values == 0)) | np.isnan(values)
            texts = ["off" if off else f"{value:.3g}" for value, off in zip(values, is_off, strict=True)]
            table = declaration_of(solution).rate_table
            if solution.mcs and y == "mcs" and table and table.name and count * len(heights) <= _MOST_SCHEMES:
                texts = ["off" if index is None else mcs_text(table.name, index) for index in solution.mcs]
            axes.bar_label(bars, texts, padding=2, fontsize="small")
        entries += [(name, bars[0])] if name else []
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.set_xlim(-0.6, count - 0.4)
    axes.margins(y=0.14)
    axes.grid(axis="y", **GRID)
    return quantity.shown().label(), list(entries)
