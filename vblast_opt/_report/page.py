"""Filling the page's template, which escapes all but the MathML."""

import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from .._files.problem_file import ProblemFile
from .._link.parts import parts_of
from .._notes import Status
from .._plots.baselines import SECONDS_EACH
from .._problem.problem import Solution
from .._results import channel_check, summary
from .._results.stream_table import checked_columns, constraint_table, legend, stream_table
from .._simulation.result import Simulation, simulation_heading
from .._text import printable_line
from .._version import __version__
from .._warnings import held_warnings
from . import wording
from .charts import curve_charts, stream_charts
from .comparison import compare, comparison_table
from .curves import trace_curves
from .formulation import program
from .model_formulas import symbols

GENERATOR = '<meta name="generator" content="vblast-opt">'
_DIGITS = 3
_INSIDE_A_FIGURE = re.compile(r"(?<=\d) (?=[%×]|dB)|(?<=×) ")


def report_page(source: ProblemFile, solution: Solution, simulation: Simulation, solver: str) -> str:
    """The page. It solves the problem again at other SNRs, and with each binding constraint loosened."""
    # Warnings would be about problems that the user did not pose.
    with held_warnings(), channel_check.suspended():
        curves = trace_curves(solution, solver)
        costs = wording.costs(solution, solver)
    columns = checked_columns(solution, None)
    comparison = compare(solution, simulation)
    troubles = summary.troubles(solution)
    method = simulation_heading(simulation)[1]
    if simulation.method == "samples":
        method = f"Counted on the link's own {method}"
    return _template().render(
        title=source.title or (Path(source.origin).stem if source.origin else "Power and rate allocation"),
        setting=summary.heading(solution),
        answer=wording.answer(solution, curves, comparison),
        troubles=troubles if comparison.acceptable else [*troubles, comparison.sentence],
        notes=[note for note in solution.notes if note not in troubles],
        headline=wording.headline(solution),
        legend=legend(solution, columns),
        has_budget=parts_of(solution.link).units.has_budget,
        stream_charts=stream_charts(solution),
        streams=stream_table(solution, columns),
        facts=summary.facts(solution),
        costs=costs,
        constraints=constraint_table(solution, _DIGITS)[0],
        curve_charts=curve_charts(solution, curves, simulation),
        baselines=wording.baselines(solution, curves),
        curve_remarks=wording.curve_remarks(solution, curves),
        comparison=comparison,
        simulated=comparison_table(solution, simulation, comparison),
        simulation_remarks=[f"{method}.", *simulation.notes],
        is_proven=solution.status == Status.OPTIMAL,
        proof=wording.proof(solution),
        residuals=", ".join(f"{name} {value:.1g}".replace("-", "−") for name, value in solution.residuals.items()),
        seconds_each=f"{SECONDS_EACH:g}",
        program=program(solution, source.statement),
        symbols=symbols(solution),
        problem_file=source.text,
        version=__version__,
    )


def _template() -> jinja2.Template:
    def printable(value: Any) -> Any:
        return printable_line(value) if isinstance(value, str) and not isinstance(value, Markup) else value

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=printable,
        keep_trailing_newline=True,
    )
    environment.filters["unbroken"] = lambda text: Markup(_INSIDE_A_FIGURE.sub("&nbsp;", escape(printable(text))))
    return environment.get_template("page.html.j2")
