"""What a solution says about itself: what was asked, what was assumed, and what was found."""

import math
from typing import Any

import numpy as np

from .._declaration.declaration import Declaration, declaration_of
from .._link.channels.channel import Stages
from .._link.channels.measured import Measured
from .._link.link import Link
from .._link.parts import LinkParts, parts_of
from .._text import in_words, probability_text
from .own_units import own_units
from .quantities import Measure, objective_quantity
from .result import Result
from .stream_table import stream_variables

_MOST_VALUES = 8
_KINDS_OF_OUTAGE = {
    "exact": "exact outage",
    "fit": "fitted outage",
    "bound": "upper bound on the outage",
    "sampled": "outage from samples",
}


def heading(solution: Result) -> str:
    parts = parts_of(solution.link)
    kind = _KINDS_OF_OUTAGE[parts.accuracy] if solution.model == "exact" else "approximate outage"
    if kind == _KINDS_OF_OUTAGE["exact"] and not parts.has_independent_streams:
        kind = "streams taken as independent"
    return f"{setting(solution.link)}, {kind}"


def setting(link: Link) -> str:
    parts = parts_of(link)
    return f"{parts.description}, SNR {link.snr_db:.{4 if parts.units.has_budget else 6}g} dB"


def asked(solution: Result) -> str:
    """As in "least outage at a total rate of 8 nat/s/Hz"."""
    declaration, units = declaration_of(solution), parts_of(solution.link).units
    recipe, quantity = declaration.recipe, objective_quantity(declaration)
    if is_uniform(declaration):
        words = "equal powers and rates"
    elif quantity.is_users:
        words = f"{verb(declaration)} {quantity.name}"
    elif is_superlative(quantity):
        words = f"{verb(declaration)} the {quantity.name}"
    else:
        words = f"{extreme(declaration)} {quantity.name.removesuffix(' probability')}"
    targets = []
    # A target that is a parameter is listed with the others.
    if recipe and isinstance(recipe.total_rate, float | int):
        targets.append(f"a total rate of {recipe.total_rate:.6g} {units.rate_unit}")
    if recipe and isinstance(recipe.max_outage, float):
        targets.append(f"an outage of at most {recipe.max_outage:g}")
    return f"{words} at {in_words(targets)}" if targets else words


def verb(declaration: Declaration) -> str:
    return "minimise" if declaration.sense == "minimize" else "maximise"


def extreme(declaration: Declaration) -> str:
    return "least" if declaration.sense == "minimize" else "greatest"


def is_superlative(quantity: Measure) -> bool:
    """Such a name cannot follow `extreme`, as in "greatest least rate"."""
    return quantity.name.startswith(("least", "worst"))


def free_quantities(declaration: Declaration) -> list[str]:
    return [name for name in ("power", "rate") if not getattr(declaration, name).is_constant()]


def is_uniform(declaration: Declaration) -> bool:
    return declaration.recipe is not None and declaration.recipe.name == "uniform"


def troubles(solution: Result) -> list[str]:
    """The notes that are given as warnings too."""
    return [note for note in solution.notes if note.is_trouble]


def _chosen(declaration: Declaration) -> str:
    free = [f"{name}s" for name in free_quantities(declaration)]
    if table := declaration.rate_table:
        free[-1] += f" from 5G NR table {table.name[-1]}" if table.name else " from a list"
    return in_words(free) if free else "nothing"


def _receiver(parts: LinkParts) -> str:
    if isinstance(parts.channel, Stages):
        return "successive cancellation, known channel"
    receiver = parts.receiver
    kind = "MMSE" if receiver.mmse else "zero-forcing"
    words = [f"{kind} with cancellation" if receiver.cancel else f"linear {kind}"]
    words.append("estimated channel" if receiver.is_estimated else "known channel")
    if receiver.interferers_db:
        words.append(f"interferers {_listed(receiver.interferers_db)} dB above the noise")
    return ", ".join(words)


def _codes(solution: Result) -> str:
    code, curves = parts_of(solution.link).code, declaration_of(solution).curves
    if curves:
        return "by their BLER curves"
    length = f"{code.codeword_length:,} symbols long" if code.codeword_length else "long codewords"
    return f"{length}, gap to capacity {code.gap_db:g} dB"


def facts(solution: Result) -> list[tuple[str, str]]:
    link, declaration = solution.link, declaration_of(solution)
    parts, objective = parts_of(link), objective_quantity(declaration)
    rows = [("asked", asked(solution)), ("chosen", _chosen(declaration))]
    rows += [("receiver", _receiver(parts)), ("codes", _codes(solution))]
    if link.bandwidth_hz is not None:
        budget = f"{link.power_dbm:g} dBm, path loss {_listed(link.path_loss_db)} dB, {link.bandwidth_hz / 1e6:g} MHz"
        rows.append(("budget", f"{budget}, noise figure {link.noise_figure_db or 0:g} dB"))
    elif any(parts.gains_db):
        rows.append(("path gains", f"{_listed(parts.gains_db)} dB"))
    proof = "no bound on the optimality gap"
    if math.isfinite(solution.gap):
        proof = f"proven optimality gap {gap_text(solution.gap)}"
    rows.append(("status", f"{solution.status} ({proof})"))
    if declaration.objective is not declaration.outage and not declaration.is_throughput:
        value = f"{solution.objective:.6e}" if declaration.minimizes_outage else objective.text(solution.objective, 7)
        rows.append(("objective" if objective.is_users else objective.name, value))
    rows.append(("outage at most" if parts.accuracy == "bound" else "outage", probability_text(solution.log_outage, 7)))
    if solution.model != "exact":
        rows.append(("exact outage", f"{solution.exact_outage:.6e}"))
    if solution.counted_outage is not None:
        label = "outage on the samples" if isinstance(parts.channel, Measured) else "simulated outage"
        rows.append((label, _with_interval(solution.counted_outage, solution.counted_interval)))
    throughput = Measure("", parts.units.rate_unit).text(solution.throughput, 7)
    rows.append(("throughput at least" if parts.accuracy == "bound" else "throughput", throughput))
    if solution.continuous_objective is not None:
        best = solution.continuous_objective
        text = f"outage {best:.6e}" if declaration.objective is declaration.outage else objective.text(best, 7)
        rows.append(("with continuous rates", text))
    in_columns = stream_variables(solution)
    named = [*solution.parameters.items(), *(item for item in solution.variables.items() if item[0] not in in_columns)]
    unit_of = own_units(declaration)
    return rows + [(name, _with_unit(value, unit_of.get(name, ""))) for name, value in named]


def gap_text(gap: float) -> str:
    """Rounded up to one digit, so that the printed bound is still a bound."""
    if not gap:
        return "0"
    unit = 10.0 ** math.floor(math.log10(gap))
    return f"{math.ceil(gap / unit) * unit:.0e}"


def _with_interval(value: float, interval: Any) -> str:
    low, high = interval
    return f"{value:.3e} (95 % interval {low:.3e} to {high:.3e})"


def _with_unit(value: Any, unit: str) -> str:
    return Measure("", unit).text(value, 6) if np.ndim(value) == 0 else f"{_listed(value)} {unit}".rstrip()


def _listed(value: Any) -> str:
    entries = np.ravel(value)
    shown = ", ".join(f"{entry:.6g}" for entry in entries[:_MOST_VALUES])
    return f"{shown}, ..." if len(entries) > _MOST_VALUES else shown
