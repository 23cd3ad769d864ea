"""TOML, forgiving the slips that have only one meaning."""

import re
import tomllib
from typing import Any

from ..._errors import InputError
from ..._reading import UNDECODED
from ..expressions.tokens import excerpt

_MAX_NESTING = 6
_REPAIR_BUDGET = 2_000_000  # characters parsed again, which keeps a file full of slips from taking long
# tomllib takes time quadratic in the length of a dotted key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
_FLAT_LIST = re.compile(r"^[ \t]*+([\w-]++)[ \t]*+=[ \t]*+\[([-+\d,\s]++)\]", re.MULTILINE)
_ASSIGNMENT = re.compile(r"""\s*+(?P<key>[\w -]++|"[^"]*+")\s*+=(?P<value>[^#]*+)(?:#.*)?""")
_QUOTES = "\"'“”„‘’«»"


def parse_toml(text: str) -> dict[str, Any]:
    """The file's tables. A value that is not TOML, such as `−5`, `20 dB` or `“apra”`, is read as if it were quoted."""
    if _LONG_KEY.search(text):
        raise InputError("the file is nested too deeply")
    _refuse_decimal_commas(text)
    lines = text.split("\n")
    repairs_left = _REPAIR_BUDGET // (len(text) + 1)
    while True:
        try:
            document = tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"line (\d+)", str(error))
            place = int(found[1]) - 1 if found else len(lines) - 1
            repaired = _repaired(lines[place])
            if repaired == lines[place] or not repairs_left:
                raise InputError(_syntax_message(str(error), place, text.split("\n")[place])) from None
            lines[place] = repaired
            repairs_left -= 1
        except RecursionError:
            raise InputError("the file is nested too deeply") from None
        except ValueError:
            raise InputError("the file holds a number with thousands of digits") from None
        else:
            check_plain(document)
            return document


def check_plain(value: Any, where: str = "", depth: int = 0) -> None:
    """Refuse deep nesting, and text that came from an unknown code page."""
    if depth > _MAX_NESTING:
        raise InputError(f"{excerpt(where)} is nested too deeply")
    if isinstance(value, dict):
        for key, inner in value.items():
            place = f"{where}.{key}" if where else key
            check_plain(key, place)
            check_plain(inner, place, depth + 1)
    elif isinstance(value, list):
        for inner in value:
            check_plain(inner, where, depth + 1)
    elif isinstance(value, str) and UNDECODED.search(value):
        raise InputError(f"{_shown(where)} holds characters of an unknown code page; save the file as UTF-8")


def _repaired(line: str) -> str:
    if line.lstrip().startswith("```"):  # copied from a page with its code fence
        return ""
    spaced = re.sub(r"[^\S\t]", " ", line.replace("\u200b", "").replace("\ufeff", ""))
    match = _ASSIGNMENT.fullmatch(line)
    if spaced != line or not match:
        return spaced
    key, value = match["key"].strip().strip('"'), match["value"].strip()
    if len(value) > 1 and value[0] in _QUOTES and value[-1] in _QUOTES:
        # A backslash that TOML refuses is part of a Windows path.
        value = value[1:-1]
    if not value or set(value) & set(_QUOTES + "{") or value.count("[") != value.count("]"):
        return f'"{key}" ={line[match.start("value") :]}'
    return f"\"{key}\" = '{value}'"


def _refuse_decimal_commas(text: str) -> None:
    """[0,5, 1,5] is valid TOML for four numbers, but is likelier to mean two."""
    for match in _FLAT_LIST.finditer(text):
        if re.search(r"\d,\d", match[2]) and re.search(r"\d, +[-+\d]", match[2]):
            raise InputError(
                f"{match[1]}: [{excerpt(match[2])}] may hold a decimal comma: write decimals with a point, and put "
                "a space after every comma that separates"
            )


def _syntax_message(reason: str, place: int, line: str) -> str:
    reason = re.sub(r" \(at .*", "", reason)
    if UNDECODED.search(line.partition("#")[0]):
        reason = "it holds characters of an unknown code page; save the file as UTF-8"
    elif "overwrite" in reason or "twice" in reason:
        reason = "this name is given twice"
    else:
        reason = f"this is not valid TOML ({excerpt(reason)})"
    return f"line {place + 1}, `{_shown(line.strip())}`: {reason}"


def _shown(text: str) -> str:
    return UNDECODED.sub("?", excerpt(text))
