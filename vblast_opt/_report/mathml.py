"""Expression trees in MathML, which browsers typeset with no script and no download."""

from collections.abc import Mapping
from html import escape

import numpy as np

from .._files.expressions.tree import ATOM, POWER, PRODUCT, SIGN, Node, number_text
from .._validation import Floats

_SYMBOLS = {"power": "α", "rate": "R", "stream_outage": "P"}
_SIGNS = {"<=": "≤", ">=": "≥", "==": "="}
_ON_EACH_ENTRY = {"abs", "exp", "inv_pos", "ln", "log", "log2", "log10", "sqrt", "square", "pos", "maximum", "minimum"}
_OVER_ENTRIES = {"sum": "∑", "max": "max", "min": "min"}
_LONGEST_LIST = 10


def tag(name: str, *parts: str) -> str:
    return f"<{name}>{''.join(parts)}</{name}>"


def row(*parts: str) -> str:
    return tag("mrow", *parts)


def sign(text: str) -> str:
    return f'<mo form="infix">{text}</mo>'


def letter(text: str) -> str:
    return tag("mi", escape(text))


def bold(text: str) -> str:
    """A vector or a matrix."""
    return f'<mi class="list" mathvariant="normal">{escape(text)}</mi>'


def of_stream(symbol: str, index: str = "i") -> str:
    return tag("msub", letter(symbol), letter(index))


def over_streams(operator: str, body: str) -> str:
    return row(tag("munder", f'<mo lspace="0" rspace="0.2em">{operator}</mo>', letter("i")), body)


def fenced(body: str, opening: str = "(", closing: str = ")") -> str:
    return row(f'<mo stretchy="false">{opening}</mo>', body, f'<mo stretchy="false">{closing}</mo>')


def numeral(value: float) -> str:
    digits, _, exponent = number_text(float(f"{value:.10g}")).replace("-", "−").partition("e")
    if not exponent:
        return tag("mn", digits)
    power_of_ten = tag("msup", tag("mn", "10"), tag("mn", exponent))
    return power_of_ten if digits == "1" else row(tag("mn", digits), sign("×"), power_of_ten)


def formula(*pieces: str) -> str:
    """Browsers break no line inside a formula, so each piece is one of its own."""
    return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces)


def equation(left: str, *right: str) -> str:
    return formula(left + sign("="), *right)


def listed_values(values: object) -> list[str]:
    array = np.asarray(values, float)
    if array.ndim == 2:
        return [tag("mtext", "a {} × {} matrix, given in the problem file".format(*array.shape))]
    *leading, last = _shortened([numeral(float(f"{value:.6g}")) for value in array.ravel()])
    return [*(part + sign(",") for part in leading), last]


def _shortened(parts: list[str]) -> list[str]:
    return parts if len(parts) <= _LONGEST_LIST else [*parts[:4], letter("…"), parts[-1]]


def stream_values(values: Floats) -> list[str]:
    return listed_values(values if np.ptp(values) else values[0])


OUTAGE = tag("msub", letter("P"), tag("mtext", "out"))
SUCCESS = fenced(row(numeral(1), sign("−"), OUTAGE))


class Typesetter:
    """`shapes` gives the shape of every name. Where it can, a list is written by its entry i; otherwise in bold."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = shapes
        self._by_entry = False

    def formula(self, node: Node) -> str:
        self._by_entry = self._suits_entries(node)
        every = '<mspace width="1em"></mspace>' + tag("mtext", "for all&nbsp;") + letter("i")
        return formula(*self._pieces(node), *([every] if self._by_entry and self._has_free_entry(node) else []))

    def _pieces(self, node: Node) -> list[str]:
        """The node, cut before each sign of a comparison or of a sum."""
        if node.op == "compare":
            pieces = self._pieces(node.args[0])
            for between, side in zip(node.value, node.args[1:], strict=True):
                first, *rest = self._pieces(side)
                pieces += [sign(_SIGNS[between]) + first, *rest]
            return pieces
        if node.op != "+":
            return [self._typeset(node)]
        terms = [("−", term.args[0]) if term.op == "-" else ("+", term) for term in node.args[1:]]
        return [
            self._bracketed(node.args[0], PRODUCT),
            *(sign(s) + self._bracketed(term, PRODUCT) for s, term in terms),
        ]

    def _name(self, node: Node) -> str:
        """As it was declared, in whichever letter case it is typed. Empty for inf, which needs no declaring."""
        if node.value in self._shapes:
            return str(node.value)
        return next((name for name in self._shapes if name.lower() == node.value.lower()), "")

    def _shape(self, node: Node) -> tuple[int, ...]:
        return self._shapes.get(self._name(node), ())

    def _suits_entries(self, node: Node, inside_sum: bool = False) -> bool:
        if node.op == "name":
            return len(self._shape(node)) < 2
        if node.op == "index":
            return len(node.args) == 2 and node.args[0].op == "name" and node.args[1].op == "number"
        if node.op == "call" and _is_over_entries(node):
            return not inside_sum and self._has_free_entry(node.args[0]) and self._suits_entries(node.args[0], True)
        if node.op in ("list", "@") or (node.op == "call" and node.value.lower() not in _ON_EACH_ENTRY):
            return False
        return all(self._suits_entries(arg, inside_sum) for arg in node.args)

    def _has_free_entry(self, node: Node) -> bool:
        if node.op == "index" or _is_over_entries(node):
            return False
        return bool(self._shape(node)) if node.op == "name" else any(map(self._has_free_entry, node.args))

    def _typeset(self, node: Node) -> str:
        args = node.args
        match node.op:
            case "number":
                return numeral(node.value)
            case "unit":
                return row(self._typeset(args[0]), tag("mtext", "&nbsp;" + escape(node.value)))
            case "name":
                return self._symbol(node)
            case "+":
                return row(*self._pieces(node))
            case "-":
                return row(tag("mo", "−"), self._bracketed(args[0], POWER))
            case "*" | "@":
                # Between two lists, a dot would be read as their inner product.
                between = "⊙" if node.op == "*" and not self._by_entry and all(map(self._is_list, args)) else "⋅"
                return row(
                    self._bracketed(args[0], POWER if _is_over_entries(args[0]) else PRODUCT),
                    sign(between),
                    self._bracketed(args[1], POWER),
                )
            case "/":
                return tag("mfrac", *map(self._typeset, args))
            case "^":
                return tag("msup", self._bracketed(args[0], ATOM), self._typeset(args[1]))
            case "list":
                return fenced(self._listed(args), "[", "]")
            case "call":
                return self._call(node)
            case "index":
                return self._index(node)
        return tag("mtext", escape(str(node)))

    def _is_list(self, node: Node) -> bool:
        if node.op == "index":
            return any(key.op in ("slice", "list") for key in node.args[1:])
        if node.op == "@" or (node.op == "call" and node.value.lower() not in _ON_EACH_ENTRY):
            return False
        return node.op == "list" or bool(node.op == "name" and self._shape(node)) or any(map(self._is_list, node.args))

    def _bracketed(self, node: Node, precedence: int) -> str:
        is_loose = node.precedence < precedence or (precedence > SIGN and self._by_entry and _is_over_entries(node))
        is_stacked = node.op == "/" and precedence < ATOM
        is_compound = precedence == ATOM and node.op == "number" and "e" in number_text(node.value)
        return fenced(self._typeset(node)) if (is_loose and not is_stacked) or is_compound else self._typeset(node)

    def _listed(self, nodes: tuple[Node, ...]) -> str:
        return row(sign(",").join(_shortened([self._typeset(node) for node in nodes])))

    def _symbol(self, node: Node) -> str:
        if not (name := self._name(node)):
            return letter("∞")
        if not self._shapes[name]:
            return {"outage": OUTAGE, "log_success": row(letter("ln"), SUCCESS)}.get(name) or letter(name)
        symbol = _SYMBOLS.get(name, name)
        return of_stream(symbol) if self._by_entry else bold(symbol)

    def _call(self, node: Node) -> str:
        name, first = node.value.lower(), node.args[0]
        if _is_over_entries(node) and self._by_entry:
            return over_streams(_OVER_ENTRIES[name], self._bracketed(first, PRODUCT))
        match name, len(node.args):
            case "sqrt", 1:
                return tag("msqrt", self._typeset(first))
            case "square", 1:
                return tag("msup", self._bracketed(first, ATOM), tag("mn", "2"))
            case "inv_pos", 1:
                return tag("mfrac", tag("mn", "1"), self._typeset(first))
            case "abs", 1:
                return fenced(self._typeset(first), "|", "|")
            case "norm", 1 | 2 if node.args[-1].op != "axis":
                order = self._typeset(node.args[1]) if len(node.args) == 2 else tag("mn", "2")
                return tag("msub", fenced(self._typeset(first), "‖", "‖"), order)
        return row(letter("ln" if name == "log" else name), fenced(self._listed(node.args)))

    def _index(self, node: Node) -> str:
        indexed, *keys = node.args
        if indexed.op != "name":
            return row(self._bracketed(indexed, ATOM), tag("mtext", escape(f"[{', '.join(map(str, keys))}]")))
        name = self._name(indexed)
        places = [_places(key, length) for key, length in zip(keys, self._shapes[name], strict=False)]
        return tag("msub", letter(_SYMBOLS.get(name, name)), tag("mtext", escape("; ".join(places))))


def _is_over_entries(node: Node) -> bool:
    return node.op == "call" and node.value.lower() in _OVER_ENTRIES and len(node.args) == 1


def _places(key: Node, length: int) -> str:
    """The entries that a key picks, with no need to know Python's ranges; the key itself if it is not plain."""
    try:
        parts = [int(str(part)) if str(part) else None for part in (key.args if key.op == "slice" else [key])]
    except ValueError:
        return str(key)
    if key.op != "slice":
        return str(range(length)[parts[0] or 0])
    picked = range(length)[slice(*parts)]
    return ",".join(map(str, picked if len(picked) <= 4 else (*picked[:2], "…", picked[-1])))
