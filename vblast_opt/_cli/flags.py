"""The command-line flags that state a problem or change a file's, shared by the subcommands that take one."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from .._errors import InputError

if TYPE_CHECKING:
    from .._files.problem_file import ProblemFile


class _Flag(NamedTuple):
    """A flag for the file key of the same name. Its value stays text, and is read as a file's would be."""

    metavar: str
    help: str

    @property
    def takes_list(self) -> bool:
        return "LIST" in self.metavar


_PROBLEM_FLAGS = {
    "total_rate": _Flag("RATE", "The sum of the streams' rates."),
    "multiplexing_gain": _Flag("R", "Instead of --total-rate: a total of R ln(1 + SNR) nats."),
    "max_outage": _Flag("P", "The outage bound of min_power and max_rate."),
    "joint": _Flag("", "In min_power and max_rate, free both power and rate."),
    "model": _Flag("exact|approx", "The outage: equation 4 (the default) or equation 6."),
    "minimize": _Flag("EXPR", "An objective of your own, such as 'max(stream_outage)'."),
    "maximize": _Flag("EXPR", "Likewise, such as 'sum(log(rate))'."),
    "power": _Flag("LIST", "In a custom problem, fix the power: one number, or one a stream."),
    "rate": _Flag("LIST", "In a custom problem, fix the rate."),
    "rate_table": _Flag("NAME|LIST", "Limit the rates to nr1, nr2, nr3 or a list."),
}
_LINK_FLAGS = {
    "tx": _Flag("N", "The number of streams."),
    "rx": _Flag("N", "The number of receive antennas."),
    "snr_db": _Flag("DB", "The SNR of one stream at unit power, at one receive antenna."),
    "gap_db": _Flag("DB", "The codes' gap to capacity."),
    "unit": _Flag("nat|bit", "The unit of every rate, per s per Hz. The default is nat."),
    "gains_db": _Flag("LIST", "Each stream's path gain, as in 0,-3,-6."),
    "order": _Flag("best|LIST", "The decoding order, or a search for the best one."),
    "tx_correlation": _Flag("RHO", "The correlation of neighbouring transmit antennas."),
    "rx_correlation": _Flag("RHO", "The correlation of neighbouring receive antennas."),
    "rician_k": _Flag("K", "The Rician factor, as a ratio."),
    "fit_outage": _Flag("P", "The outage near which Rician or rx-correlated laws are fitted."),
    "shapes": _Flag("LIST", "Nakagami stages with these shapes, instead of --tx and --rx."),
    "profile": _Flag("LIST", "An equaliser over taps with these mean powers."),
    "profile_db": _Flag("LIST", "Likewise, in decibels."),
    "block": _Flag("N", "The equaliser's block length."),
    "channels": _Flag("FILE", "Measured channels: .npy, .npz, .mat or HDF5."),
    "variable": _Flag("NAME", "Which array in the channel file to use."),
    "axes": _Flag("AXES", "The layout of that array, as in 'rx,tx,...'."),
    "normalize": _Flag("", "Whether to scale the channels' mean power to 1. The default is to."),
    "tail": _Flag("SHARE", "The lowest share of the measured gains that is fitted."),
}
_TARGET_HELP = "A problem file, or one of apa, ara, apra, min_power, max_rate and custom."
_CONSTRAINT_HELP = "A constraint, as in 'amplifier: power <= 1.5'. May be repeated."
_SET_HELP = "A parameter's value, as in cap=1.5. May be repeated."

SolverFlag = Annotated[str, typer.Option(metavar="NAME", help="The cvxpy solver of the convex steps.")]
GapFlag = Annotated[
    str | None,
    typer.Option("--gap", metavar="GAP", help="The relative gap to prove, 1e-4 by default; 'none' skips the proof."),
]
TimeLimitFlag = Annotated[
    str | None, typer.Option(metavar="SECONDS", help="When to stop proving and give the best found; 'none' for never.")
]


def solve_options(solver: str, gap: str | None, time_limit: str | None) -> dict[str, Any]:
    """The keywords of `Problem.solve`, from the three flags above."""
    from .._files.reading import values
    from .._files.reading.text import located

    options: dict[str, Any] = {"solver": solver.upper()}
    for key, typed in {"gap": gap, "time_limit": time_limit}.items():
        if typed is not None:
            with located(f"--{key.replace('_', '-')}"):
                options[key] = None if typed.lower() in ("none", "inf") else values.number(typed)
    if (options.get("gap") or 0) >= 1:
        raise InputError("--gap is the relative gap to prove, and must be below 1; the gap to capacity is --gap-db")
    return options


def takes_problem(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the problem argument and flags. It gets them as its first argument, a `ProblemFile`."""
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def with_problem(target: str, **given: Any) -> None:
        arguments = {parameter.name: given.pop(parameter.name) for parameter in own}
        command(problem_of(target, given), **arguments)

    target = Annotated[str, typer.Argument(metavar="PROBLEM", help=_TARGET_HELP)]
    _set_parameters(
        with_problem, [inspect.Parameter("target", inspect.Parameter.KEYWORD_ONLY, annotation=target), *own]
    )
    return with_problem


def takes_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the problem flags alone. It gets them in its closing `**flags`, to hand to `problem_of`."""
    _set_parameters(command, list(inspect.signature(command).parameters.values())[:-1])
    return command


def problem_of(target: str, flags: dict[str, Any]) -> "ProblemFile":
    from .._files.problem_file import open_problem

    return open_problem(target, _changes({name: value for name, value in flags.items() if value is not None}))


def _set_parameters(command: Callable[..., None], own: list[inspect.Parameter]) -> None:
    """Show Typer these parameters, and after them the problem flags."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [parameter.replace(kind=keyword) for parameter in own]
    parameters += [
        inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in _annotations().items()
    ]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


def _annotations() -> dict[str, Any]:
    annotations: dict[str, Any] = {
        "constraint": Annotated[list[str] | None, typer.Option("--constraint", metavar="TEXT", help=_CONSTRAINT_HELP)],
        "settings": Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help=_SET_HELP)],
    }
    for name, (metavar, text) in (_PROBLEM_FLAGS | _LINK_FLAGS).items():
        flag = name.replace("_", "-")
        if metavar:
            annotations[name] = Annotated[str | None, typer.Option(f"--{flag}", metavar=metavar, help=text)]
        else:
            annotations[name] = Annotated[bool | None, typer.Option(f"--{flag}/--no-{flag}", help=text)]
    return annotations


def _changes(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags in the layout of a problem file."""

    def entries(known: dict[str, _Flag]) -> dict[str, Any]:
        return {key: _bracketed(key, v) if known[key].takes_list else v for key, v in flags.items() if key in known}

    return entries(_PROBLEM_FLAGS) | {
        "link": entries(_LINK_FLAGS),
        "constraints": _constraints(flags.get("constraint", [])),
        "parameters": _parameters(flags.get("settings", [])),
    }


def _bracketed(key: str, typed: str) -> str:
    """On the command line a list needs no brackets."""
    is_always_list = key in ("shapes", "profile", "profile_db", "rate_table", "order")
    is_list = ("," in typed or is_always_list) and re.match(r"\s*+(?!5[gG])[^a-zA-Z\[]", typed)
    return f"[{typed}]" if is_list else typed


def _constraints(typed: list[str]) -> dict[str, str]:
    constraints = {}
    for place, text in enumerate(typed, start=1):
        # A colon after an opening bracket belongs to a range, as in rate[1:].
        named = re.fullmatch(r"((?:[^:\[]|\[[^:\]]*+\])*+):(.*)", text, re.DOTALL)
        name, comparison = (named[1].strip(), named[2]) if named else (f"constraint_{place}", text)
        if name in constraints:
            raise InputError(f"--constraint: the name {name!r} is given twice")
        constraints[name] = comparison
    return constraints


def _parameters(typed: list[str]) -> dict[str, str]:
    parameters = {}
    for text in typed:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in parameters:
            raise InputError(f"--set takes NAME=VALUE, each name once, not {text!r}")
        parameters[name] = value
    return parameters
