"""What messages say of cvxpy's expression trees."""

import re
from typing import Any

import cvxpy as cp

from .expressions import nodes, unspread

_ADDED_TEXT = re.compile(r", None, False|Approx(?=\()|, \((?:1/\d+(?:, )?)+\)|(?<=\d)\.0\b")
_USUAL_TEXT = {"Sum(": "sum(", "GeoMean(": "geo_mean(", "Pnorm(": "norm(", "Power(": "pow(", "+ -": "- "}


def shown(item: Any) -> str:
    """cvxpy's text for a tree on one line, without the atoms, the arguments and the spellings that it adds."""

    def plain(node: Any) -> Any:
        node = unspread(node)
        if not node.args:
            return node
        twin = object.__new__(type(node))  # a constructor would broadcast again
        vars(twin).update(vars(node), args=[plain(part) for part in node.args])
        return twin

    text = _ADDED_TEXT.sub("", " ".join(str(plain(item)).split()))
    for cvxpy_text, usual in _USUAL_TEXT.items():
        text = text.replace(cvxpy_text, usual)
    return text


def smallest_term_beyond_dcp(item: Any) -> cp.Expression | None:
    """The smallest term whose curvature cvxpy cannot tell, if there is one."""
    for part in item.args:
        if not part.is_dcp():
            return smallest_term_beyond_dcp(part)
    return item if isinstance(item, cp.Expression) and not item.is_dcp() else None


def operations(item: Any) -> set[str]:
    """Which of "logarithm", "root", "ratio" and "product" are applied to variables in the tree."""
    found = set()
    for node in nodes([item]):
        varying, kind = [not part.is_constant() for part in node.args if isinstance(part, cp.Expression)], type(node)
        if kind in (cp.log, cp.log1p) and any(varying):
            found.add("logarithm")
        elif isinstance(node, cp.Power) and any(varying) and node.is_atom_concave() and not node.is_atom_convex():
            found.add("root")
        elif kind.__name__ == "DivExpression" and varying[1]:
            found.add("ratio")
        elif kind.__name__ in ("MulExpression", "multiply") and all(varying):
            found.add("product")
    return found
