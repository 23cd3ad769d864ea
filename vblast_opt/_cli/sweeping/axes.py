"""Axes as they are typed: 0:40:1, 1e-9:1e-3:x10 or 4,8,16."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from ..._errors import InputError
from ..._files.expressions import units
from ..._files.reading import values
from ..._link.fields import RECEIVERS
from ..._link.link import SCALAR_FIELDS
from ..._outage.choice import MODELS
from ..._reading import located
from ..._sweep.subject import STANDARD_ARGUMENTS
from ..flags import flag_name

AXIS_FLAGS = (
    *dict.fromkeys(("snr_db", "gap_db", *(name for name in SCALAR_FIELDS if name not in ("unit", "cancel")))),
    *STANDARD_ARGUMENTS,
    "model",
)
_WORDS = {"model": MODELS, "receiver": RECEIVERS}
_WHOLE = ("tx", "rx", "codeword_length", "draws")
_MOST_VALUES, _MOST_WRITTEN_OUT = 10**15, 10**5


@dataclass(frozen=True)
class Steps(Sequence[Any]):
    """Written out only on demand, so that a huge one can be refused. In decimal, so that 0.1 steps hit 0.3."""

    start: Decimal
    step: Decimal
    length: int
    multiplies: bool

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place := range(self.length)[place], range):
            return [self[each] for each in place]
        return float(self.start * self.step**place if self.multiplies else self.start + self.step * place)


class TypedAxes(NamedTuple):
    values: dict[str, Sequence[Any]]
    """As Python would be given them."""
    units: dict[str, str]
    """Of the parameters whose values were typed with one."""


def split_axes(flags: dict[str, Any]) -> tuple[TypedAxes, dict[str, Any]]:
    """The axes among the flags, and the flags with one value of each axis in its place."""
    axes, plain = TypedAxes({}, {}), dict(flags)
    for name in AXIS_FLAGS:
        if _is_axis(name, typed := flags.get(name) or ""):
            with located(flag_name(name)):
                axis, plain[name], _ = _in_units(name, typed)
                axes.values[name] = axis = _whole(axis) if name in _WHOLE else axis
            if name in ("tx", "rx"):  # the fewest streams and the most antennas make a valid link if any pair does
                plain[name] = str(min(axis) if name == "tx" else max(axis))
            if name == "snr_db":
                plain[name] = _telling_snr(axis, typed)
    plain["settings"] = []
    for setting in flags.get("settings") or []:
        name, _, typed = (part.strip() for part in setting.partition("="))
        if _is_axis("", typed):
            with located(f"--set {name}"):
                if name in (*AXIS_FLAGS, "unit", "cancel", "problem"):
                    raise InputError("this name has another meaning in a sweep: rename the parameter")
                axes.values[name], first, unit = _in_units(name, typed)
            axes.units.update({name: unit.base} if unit else {})
            setting = f"{name}={first}"
        plain["settings"].append(setting)
    return axes, plain


def _in_units(name: str, typed: str) -> tuple[Sequence[Any], str, units.Unit | None]:
    """The axis, its first value as a flag would have it, and the one unit that any of its numbers may carry."""
    spelled = re.compile(rf"(?<=[\d.])\s*({units.SPELLING})")
    found = {units.unit_spelled(word) for word in spelled.findall(typed)}
    if len(found) > 1:
        raise InputError(f"write the whole axis in one unit, as in 5:40:5MHz, not {typed!r}")
    unit, axis = next(iter(found), None), _axis(name, spelled.sub("", typed))
    if unit is None:
        return axis, str(axis[0]), None
    if unit.base in (units.BIT, units.NAT):
        raise InputError(f"an axis is in the link's own unit of rate, which --unit sets: leave out {unit.name}")
    _refuse_beyond(axis, "can be converted from a unit")
    return [values.flag_number(name, f"{value!r} {unit.name}") for value in axis], f"{axis[0]!r} {unit.name}", unit


def _telling_snr(axis: Sequence[Any], typed: str) -> str:
    """Of a bare list the greatest value, so that 10,100,1000 is warned of as linear. A range is surely decibels."""
    is_sure = isinstance(axis, Steps) or values.without_db(typed) != typed
    return f"{axis[0]} dB" if is_sure else str(max(axis))


def _is_axis(name: str, typed: str) -> bool:
    """Brackets mean a vector, a matrix or an expression, which is one value. So does a plain list of path losses."""
    return bool(re.search(r":|,\s*$" if name == "path_loss_db" else "[:,]", typed)) and not re.search(r"[\[(]", typed)


def _axis(name: str, typed: str) -> Sequence[Any]:
    if name.endswith("_db"):
        typed = values.without_db(typed)
    elif name == "rician_k" and values.without_db(typed) != typed:
        raise InputError("an axis takes K as a ratio, not in decibels: steps of 3 dB from 0 dB are 1:16:x2")
    if name in _WORDS:
        listed = [values.choice(word.strip(), _WORDS[name]) for word in typed.split(",")]
    elif ":" not in typed:
        listed = [values.number(word.strip()) for word in typed.strip().removesuffix(",").split(",")]  # type: ignore[misc]
    elif "," in typed or typed.count(":") > 2:
        raise InputError(f"give START:STOP:STEP or a list such as 4,8,16, with a point for decimals, not {typed!r}")
    else:
        return _steps(*(word.strip() for word in typed.split(":")))
    if len(set(listed)) < len(listed):
        raise InputError(f"{typed!r} holds a value twice")
    return listed


def _steps(first: str, last: str, by: str = "1") -> Steps:
    multiplies = by[:1] in ("x", "X", "×", "*")
    start, stop, step = (Decimal(repr(values.number(word))) for word in (first, last, by[multiplies:]))
    if multiplies and (min(start, stop, step) <= 0 or step == 1):
        raise InputError("steps by a factor need a positive start and stop, and a positive factor other than 1")
    if step == 0:
        raise InputError("the step must not be 0")
    span = (stop / start).ln() / step.ln() if multiplies else (stop - start) / step
    count = math.floor(span + Decimal("1e-9")) + 1
    if span < 0:
        raise InputError(f"steps of {by} lead away from {last}; the order is START:STOP:STEP")
    if count == 1 and start != stop:
        hint = f"the order is START:STOP:STEP, and a factor is written as in {first}:{last}:x10"
        raise InputError(f"one step of {by} from {first} is already past {last}; {hint}")
    if count > _MOST_VALUES:
        raise InputError(f"that is {span:.1e} values, more than any memory holds")
    return Steps(start, step, count, multiplies)


def _whole(axis: Sequence[Any]) -> list[int]:
    _refuse_beyond(axis, "a link can be made for")
    return [values.whole(value) for value in axis]


def _refuse_beyond(axis: Sequence[Any], what: str) -> None:
    if len(axis) > _MOST_WRITTEN_OUT:
        raise InputError(f"that is {len(axis):,} values, more than the {_MOST_WRITTEN_OUT:,} that {what}")
