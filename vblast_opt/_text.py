"""Numbers and users' words as text."""

import math
import unicodedata
from collections.abc import Iterable


def printable_line(text: str) -> str:
    """The text with its control characters, line breaks included, spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(map(_printable_letter, text))


def _printable_letter(letter: str) -> str:
    if unicodedata.category(letter) == "Zs":  # a no-break or a thin space
        return " "
    return letter if letter.isprintable() else ascii(letter)[1:-1]


def probability_text(log_value: float, digits: int = 4) -> str:
    """A probability, from its logarithm, however small it is."""
    if log_value == -math.inf:
        return "0"
    if abs(log_value) > 10.0 ** (15 - digits):  # the logarithm no longer holds the digits of the value
        return f"exp({log_value:.4g})"
    exponent = math.floor(log_value / math.log(10))
    mantissa, carry = f"{math.exp(log_value - exponent * math.log(10)):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"


def in_words(items: Iterable[object]) -> str:
    """As in "a, b and c"."""
    *leading, last = map(str, items)
    return f"{', '.join(leading)} and {last}" if leading else last
