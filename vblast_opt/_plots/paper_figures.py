"""Writing a figure as PNG and PDF, with its numbers as CSV."""

import csv
import io
import math
from pathlib import Path

from .._crosscheck.figure_data import EXACT, Figure, Panel
from .._files.atomic import write_text
from .chart import Chart, Curve, Route
from .drawing import show_chart
from .options import SIZES, PlotOptions
from .pictures import save_picture
from .style import new_figure, paper_style

SUFFIXES = (".png", ".pdf", ".csv")


def write_figure(figure: Figure, stem: Path) -> None:
    """One panel fills a column, and several fill the page. The title is left to the caption."""
    count = len(figure.panels)
    with paper_style():
        canvas = new_figure(SIZES["column" if count == 1 else "page"])
        for axes, panel in zip(canvas.subplots(1, count, squeeze=False)[0], figure.panels, strict=True):
            show_chart(_chart(panel), axes, PlotOptions())
    for suffix in (".png", ".pdf"):
        save_picture(canvas, stem.with_suffix(suffix))
    write_text(stem.with_suffix(".csv"), _table(figure))


def _chart(panel: Panel) -> Chart:
    curves = [
        Curve(one.name, one.x, one.y, Route.OPTIMUM if one.route == EXACT else Route(one.route), one.interval)
        for one in panel.series
    ]
    x_label, y_label = (label[0].upper() + label[1:] for label in (panel.x_label, panel.y_label))
    return Chart(x_label, y_label, curves, "log" if panel.logarithmic else "linear", panel.title)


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
