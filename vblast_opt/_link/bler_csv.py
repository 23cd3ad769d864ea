"""The columns of a table of block error rates, as people head them and as spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._reading import UNDECODED
from .._validation import Floats

_HEADINGS = {
    "mcs": r"i?mcs(?:index|idx|level|no|nr|number)?",
    "rate": r"(?:rate|se|spectralefficiency|efficiency)(?:in)?(?P<unit>bit|bps|bpcu|bs|nat|mbit|mbps|mbs)?"
    r"(?:s|per|hz|symbol|channeluse)*",
    "snr_db": r"(?:si?nr|esn[0o])(?:in)?(?P<unit>db|lin|linear)?",
    "bler": r"(?:bler|fer|per|(?:block|frame|packet)error(?:rate|ratio|probability))(?:in)?(?P<unit>%|percent|pct)?",
    "block_size": r"(?:cbs|(?:code)?blocksize)(?:in)?(?:bits?)?",
}
_UNITS = {"db": None, "lin": "linear", "linear": "linear", "percent": "%", "pct": "%", "%": "%", "nat": "nat"}
_UNITS |= dict.fromkeys(("bit", "bps", "bpcu", "bs"), "bit") | dict.fromkeys(("mbit", "mbps", "mbs"), "Mbit/s")
_SEPARATORS = ",;\t| "
_COMMENT_MARKS = ("#", "%", "//", "```")
_MOST_TITLE_LINES = 100
_NUMBER = r"[-+]?(?:\d++[.,]?+\d*+|[.,]\d++)(?:e[-+]?\d++)?"
_CELLS = {"mcs": rf"(?:mcs)?({_NUMBER})()", "snr_db": rf"({_NUMBER})(db)?", "bler": rf"({_NUMBER})(%)?"}
_DASHES = str.maketrans("−–—‐‑", "-----")


class Column(NamedTuple):
    values: Floats
    unit: str | None = None


class Columns(NamedTuple):
    """Columns of one length, by what they hold. The level comes first."""

    columns: dict[str, Column]
    places: Sequence[str]
    """Where each row stands in its source, as in "line 7"."""
    table: str | None = None

    def require(self, role: str, holds: Any, rule: str) -> None:
        if not holds.all():
            row = int(holds.argmin())
            raise InputError(f"{self.places[row]}: {role} {rule}, but is {self.columns[role].values[row]:g}")


def named_columns(headings: Sequence[str]) -> dict[str, tuple[int, str | None]]:
    """The place and the unit of each column that is needed. Others are passed over."""
    found: dict[str, tuple[int, str | None]] = {}
    words = [_word(heading) for heading in headings]
    for role, pattern in _HEADINGS.items():
        matches = [(place, match) for place, word in enumerate(words) if (match := re.fullmatch(pattern, word))]
        if role == "rate" and "mcs" in found:
            continue
        if len(matches) > 1:
            first, second = (_shown(headings[place]) for place, _ in matches[:2])
            raise InputError(f"the columns {first} and {second} could both be {role}: keep one")
        for place, match in matches:
            unit = match.groupdict().get("unit")
            default = "unstated" if role == "snr_db" else None
            found[role] = place, _UNITS[unit] if unit else default
    lacking = [role for role in ("snr_db", "bler") if role not in found]
    if not found.keys() & {"mcs", "rate"}:
        lacking.append("mcs or rate")
    if lacking:
        hint = " Convert Eb/N0 to the SNR of a symbol." if any(word.startswith("ebn") for word in words) else ""
        listed = ", ".join(map(_shown, headings[:12]))
        raise InputError(f"no column is named {lacking[0]}, among {listed}.{hint}")
    return found


def read_csv(text: str) -> Columns:
    lines = text.split("\n")
    start, separator, headings = _header(lines)
    roles = named_columns(headings)
    cells: dict[str, list[tuple[float, str]]] = {role: [] for role in roles}
    places: list[str] = []
    for number, row in _split(lines[start + 1 :], separator, start + 1):
        if _is_decoration(row) or row == headings:
            continue
        place = f"line {number}"
        if not places and _is_row_of_units(row):
            roles = named_columns([_with_unit(*pair) for pair in zip_longest(headings, row, fillvalue="")])
            continue
        if any(row[len(headings) :]) or (separator == " " and len(row) != len(headings)):
            hint = " With decimal commas, separate the columns with semicolons." * (separator == ",")
            raise InputError(f"{place} has {len(row)} cells under {len(headings)} headings.{hint}")
        places.append(place)
        for role, (column, _) in roles.items():
            cells[role].append(_cell(role, row[column] if column < len(row) else "", place))
    return Columns({role: _column(role, cells[role], unit, places) for role, (_, unit) in roles.items()}, places)


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The line of the headings, below any titles, the separator that it uses, and the headings."""
    most_known, complaint = 0, "no line names the columns mcs (or rate), snr_db and bler"
    for start, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS:
            # Where spaces separate, a bracketed unit still belongs to the heading before it.
            typed = re.sub(r" ++(?=[(\[])", "", line.lstrip("#% ")) if separator == " " else line
            headings = next((row for _, row in _split([typed], separator, start)), [])
            try:
                named_columns(headings)
                return start, separator, headings
            except InputError as error:
                known = sum(any(re.fullmatch(p, _word(h)) for p in _HEADINGS.values()) for h in headings)
                if known > most_known:
                    most_known, complaint = known, f"line {start + 1}: {error}"
    raise InputError(complaint)


def _split(lines: list[str], separator: str, before: int) -> list[tuple[int, list[str]]]:
    """Each row's cells, with its line's number."""
    text = "\n".join(line.strip() if separator == " " else line for line in lines)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(before + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {before + reader.line_num}: {error}") from None


def _is_decoration(row: list[str]) -> bool:
    """A blank line, a comment, or a rule such as Markdown puts under the headings."""
    return not any(row) or row[0].startswith(_COMMENT_MARKS) or bool(re.fullmatch("[-:=]+", "".join(row)))


def _is_row_of_units(row: list[str]) -> bool:
    words = set(map(_word, row))
    return not re.search(r"\d", "".join(row)) and bool("" in words or words & _UNITS.keys())


def _with_unit(heading: str, unit: str) -> str:
    return heading if _word(heading).endswith(_word(unit) or unit) else f"{heading} {unit}"


def _cell(role: str, typed: str, place: str) -> tuple[float, str]:
    """The number, and the unit written after it."""
    plain = unicodedata.normalize("NFKC", typed).translate(_DASHES).lower().strip("'=\" \u200b\ufeff")
    plain = re.sub(r"(?<![\d.,]) ++| ++(?![\d.,])", "", plain)
    match = re.fullmatch(_CELLS.get(role, rf"({_NUMBER})()"), plain)
    if not match:
        raise InputError(f"{place}: {role} " + (f"must be a number, not {_shown(typed)}" if typed else "is empty"))
    if role == "block_size" and re.fullmatch(r"\d+[.,]\d{3}", match[1]):
        raise InputError(f"{place}: write the block size {_shown(typed)} with no separator")
    return float(match[1].replace(",", ".")), match[2] or ""


def _column(role: str, cells: list[tuple[float, str]], unit: str | None, places: list[str]) -> Column:
    marks = {mark for _, mark in cells if mark}
    if marks == {"%"} and unit != "%":
        for (value, mark), place in zip(cells, places, strict=True):
            if value and not mark:
                raise InputError(f"{place}: {role} is {value:g} with no %, while other lines have one")
    return Column(np.array([value for value, _ in cells]), _UNITS[marks.pop()] if marks else unit)


def _word(heading: str) -> str:
    """A heading's letters, digits and per-cent sign, in lower case."""
    return re.sub("[^a-z0-9%]", "", unicodedata.normalize("NFKC", heading[:100]).lower()).lstrip("%")


def _shown(text: str) -> str:
    return repr(UNDECODED.sub("?", text[:40]))
