"""The flags that state a problem or change a file's, shared by the commands that take one."""

import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from .._errors import InputError
from .._warnings import warn
from . import help as topics
from .flags import flag_name, flag_parameters, option, set_signature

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
_ALWAYS_LISTS = ("shapes", "profile", "profile_db", "rate_table", "order", "interferers_db")
TARGET_HELP = (
    "A problem file, or the name of a problem. apa, ara and apra (average power, rate, and power and rate"
    " allocation) find the least outage, and uniform shares both evenly. min_power, max_rate and max_throughput do as"
    " they say. custom is stated by flags alone."
)
_CONSTRAINT_HELP = "A constraint, as in 'amplifier: power <= 1.5'. May be repeated."
_SET_HELP = "A parameter's value, as in cap=1.5. May be repeated."
ProblemArgument = Annotated[str, typer.Argument(metavar="PROBLEM", help=TARGET_HELP)]


def takes_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the problem flags. It gets them in its closing `**flags`, to hand to `problem_of`."""
    *own, _ = inspect.signature(command).parameters.values()
    # The command's own parameter replaces a flag of the same name.
    by_name = {parameter.name: parameter for parameter in (*flag_parameters(_annotations()), *own)}
    set_signature(command, [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in by_name.values()])
    return command


def problem_of(target: str, flags: dict[str, Any], needs_snr: bool = True) -> "ProblemFile":
    from .._files.problem_file import open_problem

    given = {name: value for name, value in flags.items() if value is not None}
    return open_problem(target, _changes(given), needs_snr)


def _annotations() -> dict[str, Any]:
    annotations: dict[str, Any] = {}
    for topic, flags in _BY_TOPIC.items():
        for name, (metavar, text) in flags.items():
            flag = flag_name(name)
            if metavar:
                annotations[name] = Annotated[str | None, option(flag, metavar, text, topic)]
            else:
                annotations[name] = Annotated[bool | None, option(f"{flag}/--no-{flag[2:]}", None, text, topic)]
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
            f"{flag_name(key)} {first},{second} is read as two values. If the comma is a decimal one, write"
            f' {first}.{second}; if two are meant, "{first}, {second}" gives no warning'
        )


def _bracketed(key: str, typed: str) -> str:
    """On the command line a list needs no brackets."""
    starts_with_number = re.match(r"\s*+(?!5[gG])[^a-zA-Z\[]", typed)  # and is no name, such as 5G NR table 1
    is_list = starts_with_number and ("," in typed or key in _ALWAYS_LISTS)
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
