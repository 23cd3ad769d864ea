"""Curves, and how they are drawn so that a print in grey still tells them apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .._declaration.nr_tables import modulation_and_code_rate
from .._results.quantities import Measure, in_dbm
from .._validation import Floats

MOST_CURVES = 40
UNIFORM = "uniform"
# Okabe and Ito's colours, which colour-blind readers tell apart. The three lengths share no factor.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "os^Dv<>pP"
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (8, 1.5)))
GRID: dict[str, Any] = {"color": "#dddddd", "linewidth": 0.4}
_GREY = "#555555"
_MARKS_ON_A_CURVE = 9
_LEAST_DRAWN = math.log(1e-280)  # a logarithmic axis needs room below its lowest value, and a double ends at 1e-308


class Route(StrEnum):
    """How a curve's numbers were found."""

    OPTIMUM = "optimum"
    CLOSED_FORM = "closed form"
    SIMULATION = "simulation"


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    x: Floats
    y: Floats
    route: Route = Route.OPTIMUM
    interval: Floats | None = None
    """Of a simulation, shaped (points, 2)."""
    look: tuple[int, int] | None = None
    """Its places in the chart's two `keys`. By default each name has a look of its own."""


@dataclass(frozen=True, eq=False)
class Chart:
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    scale: Literal["linear", "log", "exponent", "steps"] = "linear"
    """With "exponent", `y` holds logarithms to base 10. "steps" is for whole numbers that hold over a stretch."""
    title: str = ""
    stretches: dict[str, tuple[Floats, NDArray[np.bool_]]] = field(default_factory=dict)
    """What to shade, by its name in the legend: the points along the bottom, and which of them."""
    ticks: dict[int, str] = field(default_factory=dict)
    """Named places on the vertical axis, in place of its numbers."""
    keys: tuple[Sequence[str], Sequence[str]] | None = None
    """What the markers and the dashes stand for, where the legend says that in place of each curve's name."""


def of_probabilities(chart: Chart) -> Chart:
    """From a chart of natural logarithms. Where a double cannot hold the values, their exponents are drawn."""
    underflows = any(((curve.y < _LEAST_DRAWN) & np.isfinite(curve.y)).any() for curve in chart.curves)

    def drawn(logs: Floats) -> Floats:
        logs = np.where(np.isfinite(logs), logs, np.nan)
        return logs / math.log(10) if underflows else np.exp(np.minimum(logs, -_LEAST_DRAWN))

    curves = [
        replace(curve, y=drawn(curve.y), interval=None if curve.interval is None else drawn(curve.interval))
        for curve in chart.curves
    ]
    return replace(chart, curves=curves, scale="exponent" if underflows else "log")


def scaled(chart: Chart, quantity: Measure, is_logarithmic: bool = False) -> Chart:
    """Watts become dBm, and values that span decades get a logarithmic axis."""
    if quantity.unit == "W":
        return replace(chart, curves=[replace(curve, y=in_dbm(curve.y)) for curve in chart.curves])
    values = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in chart.curves] or [np.empty(0)])
    if is_logarithmic and (values >= 0).all() and values.any():
        curves = [replace(curve, y=np.where(curve.y > 0, curve.y, np.nan)) for curve in chart.curves]
        return replace(chart, curves=curves, scale="log")
    return replace(chart, scale="log") if _spans_decades(values) else chart


def _spans_decades(values: Floats) -> bool:
    """Whether they cover two decades, and would crowd the low end of a linear axis."""
    return bool(values.size and 0 < 100 * values.min() <= values.max() and np.median(values) < values.max() / 8)


def mcs_text(table: str, index: int) -> str:
    modulation, code_rate = modulation_and_code_rate(table, index)
    return f"{index} ({modulation} {code_rate / 1024:.2f})"


def draw_chart(axes: Axes, chart: Chart) -> list[tuple[str, Artist]]:
    """Draw all but the words. The legend's entries are returned."""
    curves = [curve for curve in chart.curves if np.isfinite(curve.y).any()]
    names = list(dict.fromkeys(curve.name for curve in curves if curve.name != UNIFORM))
    names_by_route = {route: {curve.name for curve in curves if curve.route is route} for route in Route}
    simulated, with_closed_form = names_by_route[Route.SIMULATION], names_by_route[Route.CLOSED_FORM]
    compared = (with_closed_form | simulated) - {UNIFORM}
    first = len(axes.lines)  # on the user's own axes, go on from the curves that are there
    drawstyle = "steps-mid" if chart.scale == "steps" else "default"
    entries: list[tuple[str, Artist]] = []
    route_keys: dict[Route, dict[str, Any]] = {}
    for curve in curves:
        place = first + (names.index(curve.name) if curve.name in names else 0)
        colour, marker, dashes = _look(curve, place)
        if with_closed_form and dashes == DASHES[1]:
            dashes = DASHES[2]
        style = _style(curve.route, colour, marker, dashes, curve.name in compared)
        if curve.route is Route.OPTIMUM:
            # Markers tell the names apart. Where there is a simulation, they are its own.
            label, marked = curve.name, [] if curve.name in simulated else _marked(curve.y, place)
            if simulated and curve.name not in simulated:  # an open marker would pass for a simulation
                style["markerfacecolor"] = colour
            key: dict[str, Any] = style | {"marker": ""} if simulated == {curve.name} else style
            if curve.name:
                entries.append((curve.name, Line2D([], [], **key)))
        else:
            label, marked = ", ".join(filter(None, (curve.name, curve.route))), None
            is_alone = len(names_by_route[curve.route]) == 1
            route_keys[curve.route] = style if is_alone else _style(curve.route, "black", "o", "-", True)
        axes.plot(curve.x, curve.y, label=label, drawstyle=drawstyle, markevery=marked, **style)
        if curve.interval is not None:
            axes.vlines(curve.x, *curve.interval.T, color=colour, linewidth=0.7)
    if chart.keys:
        entries = _two_keys(*chart.keys, used={curve.look[0] for curve in curves if curve.look})
    entries += [(route.value, Line2D([], [], **route_keys[route])) for route in Route if route in route_keys]
    if not curves:
        axes.text(0.5, 0.5, "No point has a value to draw", ha="center", transform=axes.transAxes)
    _scale(axes, chart, bool(curves))
    return entries + _shade(axes, chart)


def _two_keys(marked: Sequence[str], dashed: Sequence[str], used: set[int]) -> list[tuple[str, Artist]]:
    styles = [(marked[place], _style(Route.OPTIMUM, *look_at(place, 0), False)) for place in sorted(used)]
    styles += [(name, _style(Route.OPTIMUM, "black", "", DASHES[place], False)) for place, name in enumerate(dashed)]
    return [(name, Line2D([], [], **style)) for name, style in styles]


def _look(curve: Curve, place: int) -> tuple[str, str, Any]:
    if curve.name == UNIFORM and curve.look is None:
        return _GREY, "x", DASHES[3]
    return look_at(*curve.look or (place, place))


def look_at(marks: int, dashes: int) -> tuple[str, str, Any]:
    """The colour, the marker and the dashes at these places in their cycles."""
    return COLOURS[marks % len(COLOURS)], _MARKERS[marks % len(_MARKERS)], DASHES[dashes % len(DASHES)]


def _style(route: Route, colour: str, marker: str, dashes: Any, is_compared: bool) -> dict[str, Any]:
    style = {"color": colour, "linewidth": 1.1, "linestyle": dashes}
    if route is Route.CLOSED_FORM:
        return style | {"linestyle": DASHES[1], "linewidth": 0.9, "zorder": 2.5}
    style |= {"marker": marker, "markersize": 3.8, "markeredgewidth": 0.8}
    style |= {"markeredgecolor": colour, "markerfacecolor": "none"}
    if route is Route.SIMULATION:
        return style | {"linestyle": "", "zorder": 3}
    if is_compared:  # broad and pale, so that what lies on it still shows
        pale = tuple(0.55 + 0.45 * part for part in to_rgb(colour))
        return style | {"color": pale, "linestyle": "-", "linewidth": 2.4, "zorder": 1.9}
    return style


def _marked(values: Floats, place: int) -> list[int]:
    """A few points, staggered from curve to curve, and every lone point, which no line would show."""
    drawn = np.isfinite(values)
    points, padded = np.flatnonzero(drawn), np.pad(drawn, 1)
    step = math.ceil(len(points) / _MARKS_ON_A_CURVE)
    lone = np.flatnonzero(drawn & ~padded[:-2] & ~padded[2:])
    return np.union1d(points[place * max(step // 4, 1) % step :: step], lone).tolist()


def _scale(axes: Axes, chart: Chart, has_curves: bool) -> None:
    if chart.scale == "log" and has_curves:
        axes.set_yscale("log")
    elif chart.scale in ("exponent", "steps"):
        axes.yaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if chart.scale == "exponent":
        axes.yaxis.set_major_formatter(lambda exponent, _: rf"$\mathdefault{{10^{{{exponent:g}}}}}$")
    if chart.ticks:
        axes.set_yticks(list(chart.ticks), list(chart.ticks.values()))
    if chart.scale == "linear" and max(map(abs, axes.get_ylim())) >= 1e6:  # "× 10⁶" in place of "1e6"
        axes.ticklabel_format(axis="y", useMathText=True)
    along = np.unique(np.concatenate([curve.x for curve in chart.curves] or [np.zeros(1)]))
    if _spans_decades(along):
        axes.set_xscale("log")
    elif (along % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.grid(**GRID)


def _shade(axes: Axes, chart: Chart) -> list[tuple[str, Artist]]:
    """Each stretch reaches half way to the next point."""
    entries: list[tuple[str, Artist]] = []
    for (name, (x, chosen)), hatch in zip(chart.stretches.items(), ("////", "...."), strict=False):
        middles = np.sqrt(x[1:] * x[:-1]) if axes.get_xscale() == "log" else (x[1:] + x[:-1]) / 2
        edges = np.concatenate([x[:1], middles, x[-1:]])
        changes = edges[np.flatnonzero(np.diff(np.pad(chosen, 1)))].reshape(-1, 2)
        look: dict[str, Any] = {"facecolor": "#f4f4f4", "edgecolor": "#b5b5b5", "linewidth": 0, "zorder": 0}
        spans = [axes.axvspan(low, high, hatch=hatch, label=name, **look) for low, high in changes]
        entries += [(name, span) for span in spans[:1]]
    return entries
