"""Commands whose help lists their flags by topic."""

from typing import Any

import typer.core

PROBLEM = "The problem"
LINK = "The link"
BUDGET = "A link budget, in place of --snr-db"
RECEIVER = "The receiver"
CODES = "Codes"
FADING = "Correlation and line of sight"
OTHER_CHANNELS = "Other kinds of channel"
MEASURED = "Measured channels"
OUTPUT = "Output"
SIMULATING = "Simulating"
SOLVING = "Solving"
_FIRST = ("Arguments", "Options", PROBLEM, LINK, BUDGET, RECEIVER, CODES, FADING, OTHER_CHANNELS, MEASURED)


class TopicalCommand(typer.core.TyperCommand):
    """Typer groups flags only in its Rich help, which would take text such as rate[0] for markup."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        topics: dict[str, list[tuple[str, str]]] = {topic: [] for topic in _FIRST}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
                topics.setdefault(getattr(parameter, "rich_help_panel", None) or plain, []).append(record)
        for topic, records in topics.items():
            if records:
                with formatter.section(topic):
                    formatter.write_dl(records)
