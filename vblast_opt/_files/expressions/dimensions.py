"""Catching a unit in the wrong place, such as `power <= 20 MHz` or `23 dBm - 3`.

A bare number can have any unit, so only what is plainly wrong is refused.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..._errors import InputError
from ..._link.link import Link
from ..._link.parts import parts_of
from ..._link.units import dbm
from ..._warnings import warn
from .tokens import excerpt
from .tree import Node
from .units import BIT, BUDGET_ADVICE, EVERY_ENTRY, MEGABIT, MEGAHERTZ, NAT, QUANTITIES, UNITS, WATT, Unit

# A bare number beyond these was likelier meant in dBm or mW, or in bit/s or kbit/s.
_MOST_BUDGETS, _MOST_BITS_PER_HERTZ = 10, 1000
_KEEPING_THE_UNIT = (
    *("+", "-", "list", "index"),
    *("sum", "mean", "max", "min", "maximum", "minimum", "abs", "hstack", "cumsum", "sum_largest"),
)


@dataclass(frozen=True)
class Dimensions:
    link: Link
    declared: Mapping[str, Unit | None]
    """The file's constants and parameters, each with the unit that it was written in."""

    @property
    def rate_unit(self) -> str:
        """The link's. It is Mbit/s on a link with a budget."""
        return parts_of(self.link).units.rate_unit

    def check(self, node: Node, quantity: str | None = None) -> None:
        """`quantity` is "power", "rate" or "outage", if the expression must be one."""
        written = [(part, unit) for part in node.walk() if (unit := self._written(part))]
        has_bandwidth = any(unit.base == MEGAHERTZ for _, unit in written)
        for part, unit in written:
            self._check_link(excerpt(str(part)), unit, has_bandwidth)
        if written:
            for part in node.walk():
                self._check_operation(part)
        if quantity == "outage" and self._unit_of(node):
            raise InputError(f"must be a probability, but {excerpt(str(node))} has a unit")
        if quantity:
            sides = (Node("name", value=quantity), node)
            self._check_alike(sides)
            self._warn_of_bare_numbers(sides)
        elif node.op == "compare":
            self._warn_of_bare_numbers(node.args)

    def _check_operation(self, node: Node) -> None:
        if node.op in ("+", "compare", "list"):
            self._check_alike(node.args)
        bare = next(filter(self._is_bare, node.args), None)
        if bare and node.op == "+" and any((unit := self._unit_of(term)) and unit.is_decibel for term in node.args):
            raise InputError(
                f"in {excerpt(str(node))}: {excerpt(str(bare))} could be in watts or in decibels; give it a"
                " unit such as mW, or add decibels as in dbm(23 - 3)"
            )
        if bare and node.op == "list" and any(entry.op == "unit" for entry in node.args):
            raise InputError(f"in {excerpt(str(node))}: {bare} has no unit. {EVERY_ENTRY}")
        if node.op == "call" and node.value.lower() in ("dbm", "from_db") and self._unit_of(node.args[0]):
            raise InputError(f"in {excerpt(str(node))}: the argument already has a unit, so leave out {node.value}")

    def _warn_of_bare_numbers(self, sides: tuple[Node, ...]) -> None:
        """Warn of `power <= 21` on a budget of 23 dBm, which would bind nothing and raise no error."""
        if self.link.power_dbm is None or self.link.bandwidth_hz is None:
            return
        bases = {unit.base for side in sides if (unit := self._unit_of(side, built_in=True))}
        entries = (entry for side in sides for entry in (side.args if side.op == "list" else (side,)))
        largest = max((entry.value for entry in entries if entry.op == "number" and entry.value < math.inf), default=0)
        if bases == {WATT} and largest > _MOST_BUDGETS * dbm(self.link.power_dbm):
            warn(
                f"the power {largest:g} has no unit, so it is in watts, far above the budget of"
                f' {self.link.power_dbm:g} dBm. Write "{largest:g} dBm", "{largest:g} mW" or "{largest:g} W"'
            )
        if bases == {MEGABIT} and largest > _MOST_BITS_PER_HERTZ * self.link.bandwidth_hz / 1e6:
            warn(
                f"the rate {largest:g} has no unit, so it is in Mbit/s, far more than {self.link.bandwidth_hz:g} Hz"
                f' can carry. Write its unit, as in "{largest:g} bit/s"'
            )

    def _check_link(self, typed: str, unit: Unit, has_bandwidth: bool) -> None:
        if self.rate_unit != MEGABIT and unit.base not in (BIT, NAT):
            raise InputError(f"{typed} is {QUANTITIES[unit.base]} in {unit.name}, which {BUDGET_ADVICE}")
        if self.rate_unit != MEGABIT and unit.base != self.rate_unit:
            raise InputError(f"{typed} disagrees with the link's unit, which is {self.rate_unit[:3]}")
        if self.rate_unit == MEGABIT and (unit.base == NAT or (unit.base == BIT and not has_bandwidth)):
            example = "write Mbit/s, or a product such as 2 bit/s/Hz * 20 MHz"
            raise InputError(f"{typed} is in {unit.name}, but a link with a budget counts rates in Mbit/s: {example}")

    def _check_alike(self, nodes: tuple[Node, ...]) -> None:
        bases = {unit.base: excerpt(str(node)) for node in nodes if (unit := self._unit_of(node, built_in=True))}
        if len(bases) > 1 and any(map(self._unit_of, nodes)):
            raise InputError(", but ".join(f"{text} is {QUANTITIES[base]}" for base, text in list(bases.items())[:2]))

    def _written(self, node: Node) -> Unit | None:
        if node.op == "name":
            alike = (unit for name, unit in self.declared.items() if name.lower() == node.value.lower())
            return self.declared[node.value] if node.value in self.declared else next(alike, None)
        if node.op == "call" and node.value.lower() == "dbm":
            return UNITS["dBm"]
        return UNITS[node.value] if node.op == "unit" else None

    def _unit_of(self, node: Node, built_in: bool = False) -> Unit | None:
        """The unit that the expression is known to have."""
        if unit := self._written(node):
            return unit
        if node.op == "name" and built_in and node.value not in self.declared:
            own = {"rate": self.rate_unit, "power": WATT if self.rate_unit == MEGABIT else ""}
            return UNITS.get(own.get(node.value.lower(), ""))
        units = [unit for arg in node.args if (unit := self._unit_of(arg, built_in))]
        bases = [unit.base for unit in units]
        if node.op == "*" and set(bases) == {BIT, MEGAHERTZ}:
            return UNITS[MEGABIT]
        if node.op == "/" and bases == [MEGABIT, MEGAHERTZ]:
            return UNITS[BIT]
        operation = node.value.lower() if node.op == "call" else node.op
        return units[0] if units and operation in _KEEPING_THE_UNIT else None

    def _is_bare(self, node: Node) -> bool:
        if node.op in ("-", "list", "index"):
            return self._is_bare(node.args[0])
        return node.op == "number" or (node.op == "name" and self.declared.get(node.value, True) is None)
