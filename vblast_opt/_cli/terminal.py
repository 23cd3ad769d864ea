"""Text that is safe to print on any terminal."""

import codecs
import io
import sys
import unicodedata

from .._text import printable_line

_SPELLED = {"≤": "<=", "≥": ">=", "≈": "~", "×": "x", "−": "-", "–": "-", "—": "--", "·": "*", "…": "...", "∞": "inf"}
_SPELLED |= {"±": "+/-", "→": "->", "─": "-", "━": "=", "│": "|", "✓": "ok", "✗": "x", "²": "^2"}
_SPELLED["δ"] = "d"  # it heads a table's columns, which a longer spelling would shift


def _spell(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and character not in _SPELLED:
        return name.split()[-1].lower().replace("lamda", "lambda")
    plain = _SPELLED.get(character) or unicodedata.normalize("NFKC", character)
    return plain.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


def spell_out_unprintable_signs() -> None:
    """Where the terminal's encoding lacks a sign such as ≤ or γ, print <= or gamma instead of failing."""
    codecs.register_error("vblast_opt.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="vblast_opt.spell")


def printable(text: str) -> str:
    """The text with control characters escaped, so that a name from a file cannot steer the terminal."""
    return "\n".join(map(printable_line, text.split("\n")))


def tell(message: str) -> None:
    """Print a message on standard error, which keeps standard output for results."""
    print(printable(message), file=sys.stderr)
