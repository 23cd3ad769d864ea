"""A solution as bars, one for each stream."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .. import _validation as validation
from .._declaration.declaration import Declaration, declaration_of
from .._link.parts import parts_of
from .._results.own_units import own_units
from .._results.quantities import Measure
from .._results.result import Result
from .._results.stream_table import sensitivities, stream_variables
from .._validation import Floats
from .chart import COLOURS, GRID, mcs_text

_MOST_LABELLED, _MOST_SCHEMES = 8, 4
_MOST_SPACED = 64  # more bars than this touch, and have no outline
_LEAST_DECADES = 0.3  # the height of the lowest bar
_HATCHES = ("", "/////", ".....", "xxxxx", "\\\\\\\\\\")
_FILLS = (COLOURS[0], "#f2c9a6", "#a8dccd", "#ecd0e0", "#dddddd")


def stream_quantity(source: Result | Declaration, y: str, option: str = "y") -> Measure:
    """What `y` draws. With its declaration, a solution's `y` can be checked before it is solved."""
    declaration = source if isinstance(source, Declaration) else declaration_of(source)
    units, unit_of = parts_of(declaration.link).units, own_units(declaration)
    known = {name: Measure(name, unit_of.get(name, ""), is_users=True) for name in stream_variables(source)}
    known |= {
        "power": Measure.of_power("power", units.power_unit),
        "rate": Measure("rate", units.rate_unit),
        "stream_outage": Measure("outage probability"),
    }
    for name in sensitivities(declaration):
        known[name] = Measure(f"sensitivity to {name.removesuffix('_sensitivity')}, δ")
    if declaration.rate_table:
        known["mcs"] = Measure("MCS index")
    return known[validation.one_of(option, _field(y), known)]


def _field(y: str) -> str:
    return "stream_outage" if y == "outage" else y


def draw_streams(axes: Axes, solutions: Mapping[str, Result], y: str) -> tuple[str, list[tuple[str, Artist]]]:
    """The name of the vertical axis is returned, and the legend's entries."""
    quantities = [stream_quantity(solution, y) for solution in solutions.values()]
    y = _field(y)
    quantity = Measure.shared(quantities, y)
    heights = [
        quantity.converted(np.array(solution.variables[y] if own.is_users else getattr(solution, y), float))
        for solution, own in zip(solutions.values(), quantities, strict=True)
    ]
    everything, count, floor = np.concatenate(heights), max(map(len, heights)), 0.0
    # Neither decibels nor a logarithmic axis have a zero for a bar to stand on.
    if quantity.unit == "W" and np.isfinite(everything).any():
        floor = 10 * np.floor(np.nanmin(everything) / 10 - _LEAST_DECADES)
    if y == "stream_outage" and everything.any():
        floor = 10 ** np.floor(np.log10(everything[everything > 0].min()) - _LEAST_DECADES)
        axes.set_yscale("log")
    width, entries = (0.7 if count <= _MOST_SPACED else 1) / len(heights), []
    for place, ((name, solution), values) in enumerate(zip(solutions.items(), heights, strict=True)):
        centres = np.arange(len(values)) + width * (place - (len(heights) - 1) / 2)
        look: dict[str, Any] = {"color": _FILLS[place % len(_FILLS)], "hatch": _HATCHES[place % len(_HATCHES)]}
        look |= {"edgecolor": "#222222", "linewidth": 0.4 if count <= _MOST_SPACED else 0}
        bars = axes.bar(centres, np.fmax(values - floor, 0), width, bottom=floor, label=name, **look)
        if count * len(heights) <= _MOST_LABELLED:
            has_schemes = y == "mcs" and count * len(heights) <= _MOST_SCHEMES
            axes.bar_label(bars, _bar_labels(solution, values, has_schemes), padding=2, fontsize="small")
        entries += [(name, bars[0])] if name else []
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.set_xlim(-0.6, count - 0.4)
    axes.margins(y=0.14)
    axes.grid(axis="y", **GRID)
    return quantity.shown().label(), list(entries)


def _bar_labels(solution: Result, values: Floats, has_schemes: bool) -> list[str]:
    """`has_schemes` adds the modulation and the code rate to each index of a 5G NR table."""
    table = declaration_of(solution).rate_table
    if has_schemes and solution.mcs and table and table.name:
        return ["off" if index is None else mcs_text(table.name, index) for index in solution.mcs]
    is_off = (~solution.active & (values == 0)) | np.isnan(values)
    return ["off" if off else f"{value:.3g}" for value, off in zip(values, is_off, strict=True)]
