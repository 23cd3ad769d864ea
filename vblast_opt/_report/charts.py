"""The report's charts, as SVG. No user's text goes into one."""

import io
import math

import numpy as np
from matplotlib import rc_context, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._results.solution import Solution
from .._simulation.result import Simulation
from .._validation import Floats
from .curves import CLOSED_FORM, HELD, OPTIMISED, UNIFORM, Curves

_BLUE, _ORANGE, _GREY, _GREEN = "#1f5fa8", "#d9730d", "#6b7280", "#16866f"
_LINES = {
    UNIFORM: {"color": _GREY, "linewidth": 1.5},
    HELD: {"color": _GREEN, "linewidth": 1.5, "linestyle": (0, (1, 1.2))},
    OPTIMISED: {"color": _BLUE, "linewidth": 2, "marker": "o", "markersize": 3},
    CLOSED_FORM: {"color": _ORANGE, "linewidth": 1.5, "linestyle": (0, (4, 2.5))},
}
_STYLE = {"axes.spines.top": False, "axes.spines.right": False, "axes.axisbelow": True, "grid.color": "#e5e7eb"}
_STYLE |= {"legend.frameon": False, "legend.fontsize": 9, "svg.hashsalt": "vblast-opt"}
_MOST_LABELLED = 8


def draw_charts(solution: Solution, curves: Curves, simulation: Simulation | None, objective: str) -> dict[str, str]:
    """SVG by name: "power", "rate", and where there is something to show, "outage" and "objective"."""
    rate_unit = f"{solution.link.unit}/s/Hz"
    with style.context("default"), rc_context(_STYLE):  # type: ignore[arg-type]
        charts = {
            "power": _bars(solution.power, "power", _BLUE),
            "rate": _bars(solution.rate, f"rate ({rate_unit})", _GREEN),
        }
        if curves.log_outage:
            charts["outage"] = _outages(curves, simulation)
        if curves.objective:
            label = f"{objective} ({rate_unit})" if objective == "total rate" else objective
            charts["objective"] = _objectives(curves, label)
        return {name: _svg(axes) for name, axes in charts.items()}


def _new_axes(height: float, x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(4.5, height), layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    return axes


def _bars(values: Floats, label: str, colour: str) -> Axes:
    axes = _new_axes(2.5, "stream", label)
    if len(values) <= _MOST_LABELLED:
        bars = axes.bar(range(len(values)), values, 0.7, color=colour)
        axes.bar_label(bars, [f"{value:.3g}" for value in values], padding=2, fontsize=9)
        axes.set_xticks(range(len(values)))
    else:
        axes.bar(range(len(values)), values, 0.8 if len(values) <= 64 else 1, color=colour)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.set(xlim=(-0.7, len(values) - 0.3), ylim=(0, 1.15 * values.max() or 1))
    axes.grid(axis="y")
    return axes


def _lines(curves: Curves, values: dict[str, Floats], label: str) -> Axes:
    axes = _new_axes(3.8, "SNR (dB)", label)
    breaks = not isinstance(curves.closed_form, str) and curves.closed_form.broken
    for name, look in _LINES.items():
        if name in values:
            legend = f"{name} (breaks constraints)" if breaks and name == CLOSED_FORM else name
            axes.plot(curves.snr_db, values[name], label=legend, **look)  # type: ignore[arg-type]
    axes.axvline(curves.snr_db[curves.design], color=_GREY, linewidth=0.6, zorder=1)
    axes.grid()
    return axes


def _outages(curves: Curves, simulation: Simulation | None) -> Axes:
    # Exponents on a linear axis, since the outages themselves may underflow.
    axes = _lines(curves, {name: values / math.log(10) for name, values in curves.log_outage.items()}, "outage")
    if simulation and math.isfinite(simulation.log_outage):
        point = (simulation.link.snr_db, simulation.log_outage / math.log(10))
        axes.plot(*point, "D", color="black", markerfacecolor="none", markersize=7, label="simulated")
    low, high = axes.get_ylim()
    low = min(math.floor(low), -1)
    axes.set_ylim(low, min(math.ceil(high), -0.02 * low))
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda exponent, _: f"$10^{{{round(exponent)}}}$"))
    axes.figure.legend(loc="outside upper center", ncols=2)
    return axes


def _objectives(curves: Curves, label: str) -> Axes:
    axes = _lines(curves, curves.objective, label)
    everything = np.concatenate(list(curves.objective.values()))
    if 0 < 30 * np.nanmin(everything) < np.nanmax(everything):
        axes.set_yscale("log")
    axes.figure.legend(loc="outside upper center", ncols=2)
    return axes


def _svg(axes: Axes) -> str:
    text = io.StringIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
