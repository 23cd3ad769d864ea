"""The command-line flags that state a problem or change a file's, shared by the subcommands that take one."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from .._errors import InputError
from .._reading import located
from .._warnings import warn
from . import help as topics

if TYPE_CHECKING:
    from .._files.problem_file import ProblemFile


class _Flag(NamedTuple):
    """A flag for the file key of the same name. Its value stays text, and is read as a file's would be."""

    metavar: str
    help: str

    @property
    def takes_list(self) -> bool:
        return "LIST" in self.metavar


_BY_TOPIC = {
    topics.PROBLEM: {
        "total_rate": _Flag("RATE", "The sum of the streams' rates, as in 8, '12 bit/s/Hz' or '100 Mbit/s'."),
        "multiplexing_gain": _Flag("R", "In place of --total-rate: a total of R ln(1 + SNR) nats."),
        "total_power": _Flag("POWER", "The power to share out. The default is 1 for each stream, or --power-dbm."),
        "max_outage": _Flag("P", "The greatest outage allowed, in min_power, max_rate and max_throughput."),
        "joint": _Flag("", "In those three, choose both the powers and the rates."),
        "model": _Flag("exact|approx", "The exact outage (the default), or its approximation for low outages."),
        "minimize": _Flag("EXPR", "An objective of your own, such as 'max(stream_outage)'."),
        "maximize": _Flag("EXPR", "Likewise, such as 'sum(log(rate))' or 'log(sum(rate)) + log_success'."),
        "power": _Flag("LIST", "In a custom problem, fix the power: one number, or one for each stream."),
        "rate": _Flag("LIST", "In a custom problem, fix the rate."),
    },
    topics.LINK: {
        "tx": _Flag("N", "The number of streams, one for each transmit antenna."),
        "rx": _Flag("N", "The number of receive antennas."),
        "snr_db": _Flag("DB", "The mean SNR at one receive antenna of one stream whose power is 1."),
        "unit": _Flag("nat|bit", "The unit of every rate, per s per Hz. The default is nat."),
        "gains_db": _Flag("LIST", "Each stream's path gain, as in 0,-3,-6."),
    },
    topics.BUDGET: {
        "power_dbm": _Flag("POWER", "The total transmit power, as in 23 or 200mW. Powers are then in W."),
        "path_loss_db": _Flag("LIST", "The path loss: one number, or one for each stream."),
        "bandwidth_hz": _Flag("HZ", "The bandwidth, as in 20e6 or 20MHz. Rates are then in Mbit/s."),
        "noise_figure_db": _Flag("DB", "The receiver's noise figure, 0 by default."),
    },
    topics.RECEIVER: {
        "receiver": _Flag("zf|mmse", "Zero-forcing (the default), or MMSE, which allows fewer antennas than streams."),
        "cancel": _Flag("", "Cancel each stream once it is decoded (the default), or be a linear receiver."),
        "order": _Flag("best|LIST", "The decoding order, or a search for the best one."),
        "interferers_db": _Flag("LIST", "Outside interferers, each by its power over the noise. MMSE only."),
        "csi_error": _Flag("FRACTION", "The fraction of each channel's power that its estimate misses."),
        "pilots": _Flag("N", "In place of --csi-error: the pilot symbols that each channel is estimated from."),
    },
    topics.CODES: {
        "gap_db": _Flag("DB", "The codes' gap to capacity."),
        "codeword_length": _Flag("N", "Channel uses in each stream's codeword, for short packets."),
        "rate_table": _Flag("NAME|LIST", "Limit the rates to a 5G NR MCS table (nr1, nr2 or nr3), or to a list."),
        "bler": _Flag("FILE", "The table's BLER curves: CSV with mcs (or rate), snr_db and bler, or Sionna's JSON."),
        "block_size": _Flag("BITS", "Which code block size's curves to take from that file."),
    },
    topics.FADING: {
        "tx_correlation": _Flag("RHO", "The correlation of neighbouring transmit antennas."),
        "rx_correlation": _Flag("RHO", "The correlation of neighbouring receive antennas."),
        "rician_k": _Flag("K", "The Rician factor, as a ratio."),
        "fit_outage": _Flag("P", "The outage near which such a channel is fitted. By default it follows the answer."),
        "draws": _Flag("N", "Channels to draw where no formula gives the outage. By default it follows the answer."),
    },
    topics.OTHER_CHANNELS: {
        "subcarriers": _Flag("N", "An OFDM link whose codewords span this many subcarriers. Needs --profile-db."),
        "block": _Flag("N", "A decision-feedback equaliser with this block length. Needs a profile."),
        "profile_db": _Flag("LIST", "The mean power of each tap, in decibels."),
        "profile": _Flag("LIST", "For an equaliser, the same as ratios."),
        "shapes": _Flag("LIST", "Nakagami stages with these diversity orders, in place of --tx and --rx."),
    },
    topics.MEASURED: {
        "channels": _Flag("FILE", "Channel matrices: .npy, .npz, .mat, HDF5 or NetCDF."),
        "variable": _Flag("NAME", "Which array in the file to use."),
        "axes": _Flag("AXES", "The layout of that array, as in 'rx,tx,...'."),
        "wideband": _Flag("", "Each codeword spans the axis named subcarrier, or else the one before rx."),
        "normalize": _Flag("", "Whether to scale the channels' mean power to 1. The default is to."),
        "tail": _Flag("FRACTION", "The lowest fraction of the measured gains that is fitted."),
    },
}
_FLAGS = {key: flag for flags in _BY_TOPIC.values() for key, flag in flags.items()}
_ONE_NUMBER_OR_SEVERAL = ("power", "rate", "gains_db", "path_loss_db", "interferers_db")
_LOOKS_LIKE_DECIBELS_FROM = 0.1
TARGET_HELP = (
    "A problem file, or the name of a problem. apa, ara and apra (average power, rate, and power and rate"
    " allocation) find the least outage, and uniform shares both evenly. min_power, max_rate and max_throughput do as"
    " they say. custom is stated by flags alone."
)
_CONSTRAINT_HELP = "A constraint, as in 'amplifier: power <= 1.5'. May be repeated."
_SET_HELP = "A parameter's value, as in cap=1.5. May be repeated."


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
    """The keywords of `Problem.solve`, from the three flags above."""
    from .._files.reading import values

    options: dict[str, Any] = {"solver": solver.upper()}
    if gap and values.without_db(gap) != gap:
        raise InputError("--gap is the optimality gap to prove, and has no unit; the gap to capacity is --gap-db")
    for key, typed in {"gap": gap, "time_limit": time_limit}.items():
        if typed is not None:
            with located(f"--{key.replace('_', '-')}"):
                options[key] = None if typed.lower() in ("none", "inf") else values.fraction(typed)
    if (options.get("gap") or 0) >= 1:
        raise InputError("--gap is the optimality gap to prove, and must be below 1; the gap to capacity is --gap-db")
    if (options.get("gap") or 0) >= _LOOKS_LIKE_DECIBELS_FROM and "%" not in str(gap):
        warn(
            f"--gap {gap} accepts an answer {options['gap']:.0%} from the optimum. For a gap to capacity, give --gap-db"
        )
    return options


def takes_problem(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the problem argument and flags. It gets them as its first argument, a `ProblemFile`."""
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def with_problem(target: str, **given: Any) -> None:
        arguments = {parameter.name: given.pop(parameter.name) for parameter in own}
        command(problem_of(target, given), **arguments)

    target = Annotated[str, typer.Argument(metavar="PROBLEM", help=TARGET_HELP)]
    _set_parameters(
        with_problem, [inspect.Parameter("target", inspect.Parameter.KEYWORD_ONLY, annotation=target), *own]
    )
    return with_problem


def takes_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the problem flags alone. It gets them in its closing `**flags`, to hand to `problem_of`."""
    _set_parameters(command, list(inspect.signature(command).parameters.values())[:-1])
    return command


def problem_of(target: str, flags: dict[str, Any], needs_snr: bool = True) -> "ProblemFile":
    from .._files.problem_file import open_problem

    return open_problem(
        target, _changes({name: value for name, value in flags.items() if value is not None}), needs_snr
    )


def _set_parameters(command: Callable[..., None], own: list[inspect.Parameter]) -> None:
    """Show Typer the problem flags and these parameters, which replace any flag of the same name."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    shared = (inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in _annotations().items())
    parameters = {parameter.name: parameter.replace(kind=keyword) for parameter in (*shared, *own)}
    vars(command)["__signature__"] = inspect.Signature(list(parameters.values()))
    command.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}


def _annotations() -> dict[str, Any]:
    annotations: dict[str, Any] = {}
    for topic, flags in _BY_TOPIC.items():
        for name, (metavar, text) in flags.items():
            flag = name.replace("_", "-")
            if metavar:
                annotations[name] = Annotated[str | None, option(f"--{flag}", metavar, text, topic)]
            else:
                annotations[name] = Annotated[bool | None, option(f"--{flag}/--no-{flag}", None, text, topic)]
    return annotations | {
        "constraint": Annotated[list[str] | None, option("--constraint", "TEXT", _CONSTRAINT_HELP, topics.PROBLEM)],
        "settings": Annotated[list[str] | None, option("--set", "NAME=VALUE", _SET_HELP, topics.PROBLEM)],
    }


def _changes(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags in the layout of a problem file."""
    from .._files.reading.link_table import LINK_KEYS

    entries = {key: typed for key, typed in flags.items() if key in _FLAGS}
    for key, typed in entries.items():
        if _FLAGS[key].takes_list:
            _warn_of_decimal_comma(key, typed)
            entries[key] = _bracketed(key, typed)
    link = {key: entries.pop(key) for key in LINK_KEYS if key in entries}
    constraints, parameters = _constraints(flags.get("constraint", [])), _parameters(flags.get("settings", []))
    return entries | {"link": link, "constraints": constraints, "parameters": parameters}


def _warn_of_decimal_comma(key: str, typed: str) -> None:
    """100,5 is a list of two, but may be meant as 100.5 where one number would do. Few write three decimals."""
    pair = re.fullmatch(r"\s*([-+−]?\d+),(\d\d?)\s*(?i:db)?\s*", typed)
    if pair and key in _ONE_NUMBER_OR_SEVERAL:
        first, second = pair.groups()
        warn(
            f"--{key.replace('_', '-')} {first},{second} is read as two values. If the comma is a decimal one, write"
            f' {first}.{second}; if two are meant, "{first}, {second}" gives no warning'
        )


def _bracketed(key: str, typed: str) -> str:
    """On the command line a list needs no brackets."""
    is_always_list = key in ("shapes", "profile", "profile_db", "rate_table", "order", "interferers_db")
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
