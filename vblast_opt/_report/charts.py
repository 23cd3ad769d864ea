"""The report's charts, each as an SVG in base 64 under a description of it."""

import base64
import io
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from .._declaration.declaration import declaration_of
from .._link.parts import parts_of
from .._plots.chart import UNIFORM, Chart, Curve, Route, of_probabilities, scaled
from .._plots.drawing import show_chart, show_solutions
from .._plots.options import SIZES, PlotOptions
from .._plots.style import new_figure, paper_style
from .._problem.problem import Solution
from .._results.own_units import allocated_variable
from .._results.quantities import objective_quantity
from .._results.stream_table import stream_variables
from .._simulation.result import Simulation
from .curves import CLOSED_FORM, HELD, OPTIMISED, SnrCurves

_MOST_VARIABLES = 2


def stream_charts(solution: Solution) -> dict[str, str]:
    first = allocated_variable(declaration_of(solution)) or "power"
    names = dict.fromkeys([first, *stream_variables(solution)[:_MOST_VARIABLES], "rate"])
    return {f"Each stream's {name}": _svg(1.8, partial(show_solutions, {"": solution}, name)) for name in names}


def curve_charts(solution: Solution, curves: SnrCurves, simulation: Simulation) -> dict[str, str]:
    link, declaration = solution.link, declaration_of(solution)
    x_label, own, sign = "SNR (dB)", link.snr_db, 1
    if parts_of(link).units.has_budget and link.path_loss_db is not None:
        x_label = "Least path loss (dB)" if np.ndim(link.path_loss_db) else "Path loss (dB)"
        own, sign = float(np.min(link.path_loss_db)), -1
    x = own + sign * curves.offsets_db

    def lines(quantity: str, *names: str) -> list[Curve]:
        return [
            Curve(OPTIMISED, x, curves.values(name, quantity), Route.CLOSED_FORM)
            if name == CLOSED_FORM
            else Curve(name, x, curves.values(name, quantity))
            for name in names
        ]

    charts, outages = {}, lines("outage", OPTIMISED, HELD, UNIFORM, CLOSED_FORM)
    if declaration.objective is not declaration.outage:
        quantity, outages = objective_quantity(declaration), lines("outage", HELD)
        chart = Chart(x_label, quantity.shown().label(), lines("objective", OPTIMISED, UNIFORM, CLOSED_FORM))
        charts["The objective at other SNRs"] = scaled(chart, quantity, is_logarithmic=declaration.minimizes_outage)
    at, found, interval = (np.array([value]) for value in (own, simulation.log_outage, simulation.log_interval))
    outages.append(Curve(outages[0].name, at, found, Route.SIMULATION, interval))
    charts["The outage at other SNRs"] = of_probabilities(Chart(x_label, "Outage probability", outages))
    return {
        description: _svg(2.8, partial(show_chart, chart))
        for description, chart in charts.items()
        if any(np.isfinite(curve.y).any() for curve in chart.curves)
    }


def _svg(height: float, draw: Callable[[Axes, PlotOptions], Axes]) -> str:
    picture = io.BytesIO()
    with paper_style():
        figure = new_figure((SIZES["column"][0], height))
        draw(figure.subplots(), PlotOptions(title=""))
        figure.savefig(picture, format="svg", metadata={"Date": None})
    return base64.b64encode(picture.getvalue()).decode()
