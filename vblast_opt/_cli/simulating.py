"""A simulation beside a solution's own prediction, for `simulate` and `solve --simulate`."""

import math
import textwrap
from typing import Any

from .._files.solution_data import as_json_data
from .._link.parts import parts_of
from .._report.comparison import Comparison
from .._simulation.result import Simulation, simulation_heading, simulation_table
from .._tables import Sheet

_FORMAT_VERSION = 1
_PREDICTION_HEADERS = {"exact": "predicted", "bound": "upper bound", "fit": "fitted", "sampled": "on samples"}
_SIMULATION_FIELDS = (
    *("outage", "interval", "log_outage", "log_interval"),
    *("stream_outage", "stream_interval", "stream_log_outage", "stream_log_interval"),
    *("power", "rate", "method", "receiver", "ordering", "allocation", "trials", "events", "seed", "notes"),
)


def comparison_text(result: Simulation, comparison: Comparison) -> str:
    table = simulation_table(result, comparison.log_predicted, _PREDICTION_HEADERS[parts_of(result.link).accuracy])
    sheet = Sheet(simulation_heading(result), [table], result.notes)
    return f"{sheet.text(rule=False)}\n\n{textwrap.fill(comparison.sentence, 100)}"


def comparison_data(result: Simulation, comparison: Comparison) -> dict[str, Any]:
    predicted = comparison.log_predicted
    prediction = {
        "accuracy": parts_of(result.link).accuracy,
        "outage": math.exp(predicted[-1]),
        "log_outage": predicted[-1],
        "stream_outage": list(map(math.exp, predicted[:-1])),
        "stream_log_outage": predicted[:-1],
    }
    fields = {name: getattr(result, name) for name in _SIMULATION_FIELDS}
    data = {"version": _FORMAT_VERSION, "verdict": comparison.agreement, **fields, "predicted": prediction}
    return dict(as_json_data(data))
