"""When two sets of cvxpy trees compile to the same program."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from .atoms import attributes_of
from .expressions import dense, settings

_SIGNS = ("nonneg", "nonpos", "pos", "neg", "bounds")


class Structure:
    """Reads trees into keys that are equal only if the trees are, but for the names and values of their leaves."""

    def __init__(self, known: Iterable[cp.Expression]) -> None:
        self._places = {id(variable): place for place, variable in enumerate(known)}
        self.variables: list[cp.Variable] = []
        """Those that were not `known`, in the order in which they first appear. `parameters` likewise."""
        self.parameters: list[cp.Parameter] = []
        self.is_understood = True
        """False if an atom holds something that cannot be compared, and so may change unseen."""
        self.has_plain_parameters = True
        """False if one is a special matrix or the setting of an atom, which cvxpy turns into numbers as it compiles."""

    def key(self, node: Any, is_setting: bool = False) -> Any:
        if node is None or isinstance(node, str | numbers.Number | np.generic):
            return node
        if isinstance(node, cp.Variable | cp.Parameter):
            return self._leaf(node, is_setting)
        if isinstance(node, cp.Constant):
            return self.key(dense(node.value))
        if isinstance(node, cp.Expression | cp.Constraint):
            return type(node), self.key(settings(node), True), *(self.key(part, is_setting) for part in node.args)
        if isinstance(node, list | tuple):
            return tuple(self.key(part, is_setting) for part in node)
        if isinstance(node, dict):
            return self.key(list(node.items()), is_setting)
        if isinstance(node, slice):
            return slice, node.start, node.stop, node.step
        if (isinstance(node, np.ndarray) and node.dtype != object) or hasattr(node, "toarray"):
            array = dense(node)
            return array.shape, array.dtype.str, array.tobytes()
        self.is_understood = False
        return None

    def _leaf(self, leaf: Any, is_setting: bool) -> Hashable:
        is_parameter = isinstance(leaf, cp.Parameter)
        self.has_plain_parameters &= not (is_parameter and is_setting)
        if id(leaf) in self._places:
            return "leaf", self._places[id(leaf)]
        self._places[id(leaf)] = len(self._places)
        (self.parameters if is_parameter else self.variables).append(leaf)
        attributes = {key: leaf.attributes[key] for key in attributes_of(leaf)}
        self.has_plain_parameters &= not is_parameter or attributes.keys() <= set(_SIGNS)
        return is_parameter, leaf.shape, self.key(attributes, True)
