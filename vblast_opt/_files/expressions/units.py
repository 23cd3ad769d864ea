"""The units that files and flags may write. Each is a multiple of the unit that a link counts in."""

import re
from decimal import Decimal
from typing import NamedTuple

from ..._errors import InputError

WATT, MEGABIT, MEGAHERTZ, BIT, NAT = "W", "Mbit/s", "MHz", "bit/s/Hz", "nat/s/Hz"
QUANTITIES = {WATT: "a power", MEGABIT: "a data rate", MEGAHERTZ: "a bandwidth"}
QUANTITIES |= dict.fromkeys((BIT, NAT), "a spectral efficiency")
BUDGET_ADVICE = (
    "needs a link with a budget: give power_dbm, path_loss_db and bandwidth_hz in place of snr_db"
    " (as flags: --power-dbm, --path-loss-db and --bandwidth-hz)"
)
EVERY_ENTRY = "Give every entry a unit, or put one after the list, as in [20, 23] dBm."
_MAX_DECIBELS = 3000


class Unit(NamedTuple):
    name: str
    base: str
    exponent: int
    """The unit is 10^exponent of its base."""
    spellings: str
    is_decibel: bool = False

    def in_base(self, value: float) -> float:
        if not self.is_decibel:
            return float(Decimal(repr(float(value))).scaleb(self.exponent))  # so that 200 mW is the very number 0.2
        if value > _MAX_DECIBELS:
            raise InputError(f"{value:g} {self.name} is too large")
        return 10 ** ((value + 10 * self.exponent) / 10)


_PER = r"\s*(?:/|per\s)\s*"
_PER_HERTZ = rf"{_PER}(?:s(?:ec(?:ond)?)?{_PER}(?:hz|hertz)|symbol|channel\s+use)"
# A capital B alone is a byte, and MW is a megawatt: neither is taken for its smaller namesake.
_BITS_A_SECOND = rf"(?:(?:bits?|(?-i:b)){_PER}s(?:ec(?:ond)?)?|(?-i:b)ps|bitps)(?!{_PER}h)"
_MULTIPLES = {"": ("", -6), "k": ("(?:k|kilo)", -3), "M": ("(?:m|mega)", 0), "G": ("(?:g|giga)", 3)}
_FRACTIONS = {"k": ("(?:k|kilo)", 3), "": ("", 0), "m": ("(?:(?-i:m)|milli)", -3), "µ": ("(?:[uµμ]|micro)", -6)}
_FRACTIONS |= {"n": ("(?:n|nano)", -9), "p": ("(?:p|pico)", -12)}
_LISTED = [
    *(Unit(f"{p}bit/s", MEGABIT, power, typed + _BITS_A_SECOND) for p, (typed, power) in _MULTIPLES.items()),
    *(Unit(f"{p}Hz", MEGAHERTZ, power, f"{typed}(?:hz|hertz)") for p, (typed, power) in _MULTIPLES.items()),
    *(Unit(f"{p}W", WATT, power, f"{typed}(?:watts?|w)") for p, (typed, power) in _FRACTIONS.items()),
    Unit("dBm", WATT, -3, "dbmw?", True),
    Unit("dBW", WATT, 0, "dbw", True),
    Unit(BIT, BIT, 0, rf"(?:bits?|b){_PER_HERTZ}|bps\s*/\s*hz|bpcu|bits?(?!{_PER}s\b)"),
    Unit(NAT, NAT, 0, rf"nats?{_PER_HERTZ}|nats?(?!{_PER}s\b)"),
]
UNITS = {unit.name: unit for unit in _LISTED}
SPELLING = rf"(?i:{'|'.join(unit.spellings for unit in _LISTED)})\b"


def unit_spelled(typed: str) -> Unit | None:
    return next((unit for unit in _LISTED if re.fullmatch(unit.spellings, typed, re.IGNORECASE)), None)
