"""What a solution shows, as rows of text, before any choice of plain text, HTML or LaTeX."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._tables import Table
from .._text import printable_line, probability_text

_MAX_BINDING = 24
_MAX_VALUES = 8


class Summary(NamedTuple):
    title: str
    facts: list[tuple[str, str]]
    streams: Table
    constraints: Table
    remarks: list[str]


def summarize(solution: Any) -> Summary:
    """`solution` is a `Solution`, which imports this module."""
    link = solution.link
    model = {"exact": "exact", "fit": "fitted", "bound": "bounded"}[link._accuracy]
    model = model if solution.model == "exact" else "approximate"
    title = f"{link._description} at {link.snr_db:g} dB, {model} outage"
    constraints, remarks = _constraints(solution)
    remarks += [f"Note: {note}" for note in solution.notes]
    return Summary(title, _facts(solution), _streams(solution), constraints, [printable_line(line) for line in remarks])


def _rounded_up(gap: float) -> float:
    """To one digit, so that the printed bound is still a bound."""
    unit = 10.0 ** math.floor(math.log10(gap)) if gap else 1.0
    return math.ceil(gap / unit) * unit


def _facts(solution: Any) -> list[tuple[str, str]]:
    declaration = solution._declaration
    proof = f"proven gap {_rounded_up(solution.gap):.0e}" if math.isfinite(solution.gap) else "no bound on the gap"
    facts = [("status", f"{solution.status} ({proof})")]
    is_outage = declaration.objective is declaration.outage
    aim = "least outage" if is_outage else f"{solution.objective:.7g} ({declaration.sense[:-2]}sed)"
    label = "outage at most" if solution.link._accuracy == "bound" else "outage"
    facts += [("objective", aim), (label, probability_text(solution.log_outage, digits=7))]
    facts.append(("bit error rate", f"about {solution.ber:.2e}" if solution.ber else "about half the outage"))
    if solution.model != "exact":
        facts.append(("exact outage", f"{solution.exact_outage:.6e}"))
    if solution.counted_outage is not None:
        low, high = solution.counted_interval
        label = "counted outage" if hasattr(solution.link.channel, "samples") else "simulated outage"
        facts.append((label, f"{solution.counted_outage:.3e} (95 % interval {low:.3e} to {high:.3e})"))
    if solution.continuous_objective is not None:
        facts.append(("with continuous rates", f"{solution.continuous_objective:.7g}"))
    if solution.link.order:
        facts.append(("decoding order", ", ".join(map(str, solution.link.order))))
    for name, value in {**solution.parameters, **solution.variables}.items():
        entries = np.ravel(value)
        shown = ", ".join(f"{entry:.6g}" for entry in entries[:_MAX_VALUES])
        facts.append((printable_line(name), shown + ", ..." * (len(entries) > _MAX_VALUES)))
    return facts


def _streams(solution: Any) -> Table:
    columns = {
        "stream": [*map(str, range(solution.link.tx)), "total"],
        "power": [f"{value:.6g}" for value in (*solution.power, solution.power.sum())],
        f"rate ({solution.link.unit}/s/Hz)": [f"{value:.6g}" for value in (*solution.rate, solution.rate.sum())],
    }
    if solution.mcs is not None:
        columns["MCS"] = [*("-" if index is None else str(index) for index in solution.mcs), ""]
    sending = {
        "outage": [f"{value:.3e}" if value else "< 1e-308" for value in solution.stream_outage],
        "δ power": [f"{value:.3g}" for value in solution.power_sensitivity],
        "δ rate": [f"{value:.3g}" for value in solution.rate_sensitivity],
    }
    for heading, cells in sending.items():
        silent = "off" if heading == "outage" else "-"
        columns[heading] = [*(cell if on else silent for cell, on in zip(cells, solution.active, strict=True)), ""]
    return Table.of_columns(columns)


def _constraints(solution: Any) -> tuple[Table, list[str]]:
    """The binding constraints, most effective first, and remarks on the rest."""
    binding, slack = [], []
    for name in solution._declaration.constraints:
        values, effects = np.asarray(solution.multipliers[name]), np.asarray(solution.effects[name])
        entries = [tuple(index) for index in np.argwhere((values != 0) | (effects != 0)).tolist()]
        slack += [] if entries else [name]
        for index in entries:
            label = printable_line(name) + (str(list(index)) if index else "")
            binding.append((label, float(values[index]), float(effects[index])))
    binding.sort(key=lambda row: (-float(f"{abs(row[2]):.9g}"), -float(f"{abs(row[1]):.9g}")))
    rows: list[tuple[str, ...]] = [(label, f"{value:.6e}", f"{effect:.3g} %") for label, value, effect in binding]
    remarks = (
        [f"{len(rows) - _MAX_BINDING} more binding rows are in `multipliers`."] if len(rows) > _MAX_BINDING else []
    )
    condition = "" if solution.mcs is None else " while the rates stay fixed"
    remarks += [f"No gain from loosening{condition}: {', '.join(slack)}."] if slack else []
    label = "multiplier" if solution.mcs is None else "multiplier at fixed rates"
    return Table(("binding constraint", label, "gain per 1 % looser"), rows[:_MAX_BINDING]), remarks
