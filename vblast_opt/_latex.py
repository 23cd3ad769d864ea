"""Any text as LaTeX."""

import re
import unicodedata

from ._text import printable_line

_GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστφχψω"}
_COMMANDS = _GREEK | {"λ": "lambda", "Γ": "Gamma", "Δ": "Delta", "Σ": "Sigma", "Ω": "Omega"}
_COMMANDS |= {"×": "times", "≤": "le", "≥": "ge", "≈": "approx", "±": "pm", "∞": "infty"}
_LATEX_ESCAPES = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "²": "$^2$",
    **{sign: f"$\\{name}$" for sign, name in _COMMANDS.items()},
}
# With no package, pdflatex stops at any other letter beyond ASCII.
_ACCENTED = (chr(code) for code in range(0xC0, 0x17F) if len(unicodedata.normalize("NFD", chr(code))) == 2)
_LATEX_KNOWS = {*_ACCENTED, *"ßæÆøØłŁœŒ°µ“”‘’–—…"} - {*"ĄąĘęĮįŲų"}
_NUMBER = re.compile(r"(?<![\w.-])(-?\d+(?:\.\d+)?)(?:e([+-]\d+))?(?!\w)")


def latex_text(text: str) -> str:
    """The text for pdflatex with no package: nothing in it is a command, and 1.2e-03 becomes a power of ten."""

    def escaped(letter: str) -> str:
        if letter in _LATEX_ESCAPES:
            return _LATEX_ESCAPES[letter]
        return letter if letter.isascii() or letter in _LATEX_KNOWS else f"U+{ord(letter):04X}"

    def typeset(number: re.Match[str]) -> str:
        digits, exponent = number.groups()
        if exponent is None:
            return f"${digits}$" if digits.startswith("-") else digits
        factor = "" if digits == "1" else rf"{digits} \times "
        return f"${factor}10^{{{int(exponent)}}}$"

    return _NUMBER.sub(typeset, "".join(map(escaped, printable_line(text))))
