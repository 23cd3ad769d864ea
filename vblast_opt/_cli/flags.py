"""The flags for solving and simulating that several commands share."""

from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

from .._errors import InputError
from .._reading import located
from .._warnings import warn
from . import help as topics

_LOOKS_LIKE_DECIBELS_FROM = 0.1


def flag_name(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def option(flag: str, metavar: str | None, text: str, topic: str | None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=topic)


_GAP_HELP = "The optimality gap to prove, 1e-4 by default; 'none' skips the proof. See also --gap-db."
_TIME_HELP = "When to stop proving and give the best found; 'none' for never."
SolverFlag = Annotated[str, option("--solver", "NAME", "The cvxpy solver of the convex steps.", topics.SOLVING)]
GapFlag = Annotated[str | None, option("--gap", "GAP", _GAP_HELP, topics.SOLVING)]
TimeLimitFlag = Annotated[str | None, option("--time-limit", "SECONDS", _TIME_HELP, topics.SOLVING)]
JsonFlag = Annotated[bool, option("--json", None, "Print one JSON object in place of the table.", topics.OUTPUT)]
_TRIALS_HELP = "Channels to draw, as in 1e7. A million, or fewer on a large link."
TrialsFlag = Annotated[str | None, option("--trials", "N", _TRIALS_HELP, topics.SIMULATING)]
SeedFlag = Annotated[int, option("--seed", "N", "The same seed gives the same result.", topics.SIMULATING)]


def trial_count(trials: str | None) -> int | None:
    from .._files.reading import values

    with located("--trials"):
        return None if trials is None else values.whole(trials)


def solve_options(solver: str, gap: str | None, time_limit: str | None) -> dict[str, Any]:
    """The keywords of `Problem.solve`, from --solver, --gap and --time-limit."""
    from .._files.reading import values

    options: dict[str, Any] = {"solver": solver.upper()}
    if gap and values.without_db(gap) != gap:
        raise InputError("--gap is the optimality gap to prove, and has no unit; the gap to capacity is --gap-db")
    for key, typed in {"gap": gap, "time_limit": time_limit}.items():
        if typed is not None:
            with located(flag_name(key)):
                options[key] = None if typed.lower() in ("none", "inf") else values.fraction(typed)
    accepted = options.get("gap") or 0
    if accepted >= 1:
        raise InputError("--gap is the optimality gap to prove, and must be below 1; the gap to capacity is --gap-db")
    if accepted >= _LOOKS_LIKE_DECIBELS_FROM and "%" not in str(gap):
        warn(f"--gap {gap} accepts an answer {accepted:.0%} from the optimum. For a gap to capacity, give --gap-db")
    return options


def flag_parameters(annotations: Mapping[str, Any]) -> list[Parameter]:
    return [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in annotations.items()
    ]


def set_signature(command: Callable[..., None], parameters: Sequence[Parameter]) -> None:
    """Typer reads a command's flags from its signature."""
    vars(command)["__signature__"] = Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
