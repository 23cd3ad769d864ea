"""Writing a figure as PNG and PDF, with its numbers as CSV."""

import csv
import io
import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from .._crosscheck.figure_data import CLOSED_FORM, EXACT, OPTIMUM, SIMULATION, Figure, Panel
from .._files.atomic import replacing, write_text

SUFFIXES = (".png", ".pdf", ".csv")

_STRATEGY_COLOURS = {"uniform": "#555555", "APA": "#0072b2", "ARA": "#e69f00", "APRA": "#009e73"}
_OTHER_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
_STYLES: dict[str, dict] = {
    OPTIMUM: {"linewidth": 3.2, "alpha": 0.4},
    CLOSED_FORM: {"linewidth": 1.3, "linestyle": "--"},
    SIMULATION: {"linestyle": "", "marker": "o", "markersize": 5.5, "markerfacecolor": "none"},
}


def write_figure(figure: Figure, stem: Path) -> None:
    count = len(figure.panels)
    canvas = Canvas(figsize=(max(6.8, 4.4 * count), 4.6), layout="constrained")
    canvas.suptitle(figure.title, size=11)
    for axes, panel in zip(canvas.subplots(1, count, squeeze=False)[0], figure.panels, strict=True):
        _draw(axes, panel)
    routes = {series.route for panel in figure.panels for series in panel.series}
    keys = [Line2D([], [], color="black", label=route, **_STYLES[route]) for route in _STYLES if route in routes]
    canvas.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    for suffix, metadata in ((".png", None), (".pdf", {"CreationDate": None})):
        with replacing(stem.with_suffix(suffix)) as temporary:
            canvas.savefig(temporary, dpi=110, metadata=metadata)
    write_text(stem.with_suffix(".csv"), _table(figure))


def _draw(axes: Axes, panel: Panel) -> None:
    names = dict.fromkeys(series.name for series in panel.series)
    colours = {name: _STRATEGY_COLOURS.get(name, other) for name, other in zip(names, _OTHER_COLOURS, strict=False)}
    for series in panel.series:
        axes.plot(
            series.x,
            series.y,
            color=colours[series.name],
            **_STYLES[OPTIMUM if series.route == EXACT else series.route],
        )
        if series.interval is not None:
            axes.vlines(series.x, *series.interval.T, color=colours[series.name], linewidth=1)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale="log" if panel.logarithmic else "linear")
    axes.set_title(panel.title, size=10)
    axes.grid(alpha=0.3)
    axes.legend(handles=[Line2D([], [], color=colour, linewidth=2, label=name) for name, colour in colours.items()])


def _table(figure: Figure) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["panel", "series", "route", "x_quantity", "x", "y_quantity", "y", "y_low", "y_high"])
    for number, panel in enumerate(figure.panels, 1):
        # Spreadsheets misread UTF-8 that has no byte-order mark, so the labels lose their Greek letters.
        x_name, y_name = (_ascii(label) for label in (panel.x_label, panel.y_label))
        for series in panel.series:
            limits = [(math.nan, math.nan)] * len(series.x) if series.interval is None else series.interval
            for x, y, (low, high) in zip(series.x, series.y, limits, strict=True):
                cells = ["" if math.isnan(value) else f"{value:.10g}" for value in (y, low, high)]
                heading = [_ascii(panel.title) or number, series.name, series.route]
                writer.writerow([*heading, x_name, f"{x:.10g}", y_name, *cells])
    return text.getvalue()


def _ascii(label: str) -> str:
    return " ".join(label.replace("×", "x").encode("ascii", "ignore").decode().split())
