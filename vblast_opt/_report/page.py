"""Putting the page together."""

import html
import math
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import VBlastWarning
from .._files.declaring import declare
from .._files.problem_file import ProblemFile
from .._problem.closed_form import ClosedForm
from .._results import channel_check
from .._results.solution import Solution
from .._results.stream_table import checked_columns, constraint_table, stream_table
from .._results.summary import facts, heading
from .._simulation.result import Simulation
from .._text import probability_text
from .._version import __version__
from . import evidence, markup
from .charts import draw_charts
from .curves import OPTIMISED, SECONDS_EACH, UNIFORM, Curves, minimises_an_outage, trace_curves
from .formulation import formulation
from .loosening import objective_name, remarks_on_constraints

GENERATOR = '<meta name="generator" content="vblast-opt">'
_ON_THIS_LINK = {
    "exact": "",
    "bound": " On this link every curve, and every outage in the text above, is an upper bound.",
    "fit": " The curves come from fitted gain laws. Only the point at the link's own SNR is checked by a count.",
}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def report_page(source: ProblemFile, solution: Solution, simulation: Simulation, solver: str) -> str:
    """The page. It solves the problem again at other SNRs, and with each binding constraint loosened."""
    options: dict[str, Any] = {"solver": solver, "time_limit": SECONDS_EACH}
    with warnings.catch_warnings(), channel_check.suspended():
        warnings.simplefilter("ignore", VBlastWarning)  # they would be about problems that the user did not pose
        curves = trace_curves(solution, lambda link: declare(source.statement, link, {}), options)
        remarks = remarks_on_constraints(solution, options)
    table, binding = stream_table(solution, checked_columns(solution, None)), constraint_table(solution)[0]
    charts = draw_charts(solution, curves, simulation, objective_name(solution))
    title = source.title or (Path(source.origin).stem if source.origin else "Power and rate allocation")
    *streams, total = table.rows
    parts = [
        f"<header><h1>{markup.text(title)}</h1>{markup.paragraph(heading(solution), 'aside')}",
        _headline(solution),
        *(markup.paragraph(note, "note") for note in solution.notes),
        "</header>",
        markup.section("Problem", formulation(solution, source.statement)),
        markup.section(
            "Allocation",
            markup.figures((charts["power"], "Each stream's power"), (charts["rate"], "Each stream's rate")),
            markup.long_table(table.header, streams, total),
            markup.paragraph(
                "δ is the outage's change, in %, when that stream's power or rate is off by 1 %.", "aside"
            ),
            markup.folded(
                "All figures", markup.definitions(((k, markup.text(v)) for k, v in facts(solution)), "facts")
            ),
        ),
        markup.section(
            "What each constraint costs",
            markup.definitions(((name, markup.text(words)) for name, words in remarks), "remarks"),
            markup.table(binding.header, binding.rows) if binding.rows else "",
            markup.paragraph(
                "The sentences come from solving again with that one change. A multiplier is the slope at the optimum: "
                "how much the objective improves per unit that the constraint is loosened.",
                "aside",
            ),
        )
        if remarks
        else "",
        _against_snr(solution, curves, charts) if "outage" in charts else "",
        evidence.simulated_check(solution, simulation),
        evidence.proof(solution),
        "<footer>",
        markup.folded("The problem file", f"<pre>{html.escape(source.text)}</pre>"),
        markup.paragraph(
            f"Made with vblast-opt {__version__}. The model and the closed forms are Kostina and Loyka's."
        ),
        "</footer>",
    ]
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    head = [
        '<meta charset="utf-8">',
        GENERATOR,
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',
        f"<title>{markup.text(title)}</title>",
        f"<style>\n{style}</style>",
    ]
    opening = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body><main>"]
    return "\n".join([*opening, *filter(None, parts), "</main></body></html>\n"])


def _headline(solution: Solution) -> str:
    figures = {
        "outage" if solution.link._accuracy != "bound" else "outage, at most": probability_text(solution.log_outage),
        "total power": f"{solution.power.sum():.4g}",
        "total rate": f"{solution.rate.sum():.4g} {solution.link.unit}/s/Hz",
    }
    if (name := objective_name(solution)) not in ("outage", *figures):
        figures[name] = format(solution.objective, ".3e" if minimises_an_outage(solution) else ".4g")
    figures["status"] = solution.status.replace("_", " ")
    return markup.definitions(((label, markup.text(value)) for label, value in figures.items()), "headline")


def _against_snr(solution: Solution, curves: Curves, charts: dict[str, str]) -> str:
    def beside(log_outage: float) -> str:
        excess = log_outage - solution.log_outage
        ratio = f", {math.exp(excess):,.3g} times this solution's" if abs(excess) < 600 else ""
        return f"{probability_text(log_outage)}{ratio}"

    findings = []
    if UNIFORM in curves.log_outage:
        outage = beside(curves.log_outage[UNIFORM][curves.design])
        findings.append(
            f"At {solution.link.snr_db:g} dB, spreading the same totals evenly gives an outage of {outage}."
        )
    if isinstance(paper := curves.closed_form, ClosedForm):
        result = f"an outage of {beside(paper.log_outage)}"
        if not minimises_an_outage(solution):
            result = f"a {objective_name(solution)} of {paper.objective:.5g}, against {solution.objective:.5g}"
        findings.append(f"The closed form, {paper.source}, gives {result}.")
        if paper.broken:
            findings.append(f"It ignores and breaks: {', '.join(paper.broken)}.")
        if not paper.in_regime:
            findings.append("It is outside the regime where it is claimed to hold.")
    else:
        findings.append(f"{paper[0].upper()}{paper[1:].partition('. Use ')[0]}.")
    method = "“This allocation” is held fixed as the SNR changes. The uniform one ignores the constraints."
    method += _ON_THIS_LINK[solution.link._accuracy]
    if np.isnan((curves.objective or curves.log_outage).get(OPTIMISED, math.nan)).any():
        method += " Where the optimised curve is missing, the problem has no solution or none was found."
    return markup.section(
        "Outage against SNR",
        markup.figures(
            (charts["outage"], "The outage against the SNR"), (charts.get("objective"), "The objective against the SNR")
        ),
        markup.paragraph(" ".join(findings)),
        markup.paragraph(method, "aside"),
    )
