"""What numbers are called and in which unit, for tables, axes and sentences alike."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration
from .._errors import InputError
from .._link.parts import parts_of
from .._solvers.conic.describing import shown
from .._solvers.conic.expressions import argument_of
from .._validation import Floats
from .own_units import allocated_variable, unit_of

RELATIVE = "1 = nominal"
"""The unit of power on a link with no budget: 1 is the power at which a stream has the link's SNR."""
_LONGEST_NAME = 70
_OF_ALL_STREAMS = {cp.sum: "total", cp.max: "peak", cp.min: "least"}


class Measure(NamedTuple):
    name: str
    unit: str = ""
    is_users: bool = False
    """Whether the name is the user's own, and so keeps its letter case."""

    @classmethod
    def of_power(cls, name: str, unit: str) -> Self:
        return cls(name, unit or RELATIVE)

    @classmethod
    def shared(cls, quantities: Sequence[Self], what: str) -> Self:
        """The one under which several can be drawn together."""
        if len({quantity.unit for quantity in quantities}) > 1:
            found = " and ".join(dict.fromkeys(quantity.label() for quantity in quantities))
            raise InputError(f"{what} must have one unit to share an axis, but is {found}")
        return quantities[0]._replace(name=" or ".join(dict.fromkeys(quantity.name for quantity in quantities)))

    def shown(self) -> Self:
        """Watts are shown in dBm, and hertz in MHz."""
        return self._replace(unit={"W": "dBm", "Hz": "MHz"}.get(self.unit, self.unit))

    def converted(self, values: Floats) -> Floats:
        """To the unit that is `shown`."""
        return in_dbm(values) if self.unit == "W" else values / 1e6 if self.unit == "Hz" else values

    def label(self) -> str:
        """For an axis."""
        is_word = re.match(r"[a-z]+(?![\w(\[])", self.name) and not self.is_users
        name = self.name[0].upper() + self.name[1:] if is_word else self.name
        return f"{name} ({self.unit})" if self.unit else name

    def text(self, value: float, digits: int) -> str:
        """A value with its unit."""
        number = f"{value:.{digits}g}"
        if self.unit == "W" and value > 0:
            return f"{in_dbm(value):.{2 if digits < 6 else 3}f} dBm ({number} W)"
        return number if self.unit in ("", RELATIVE) else f"{number} {self.unit}"


def in_dbm(watts: Floats | float) -> Floats:
    """NaN where there is no power."""
    return 10 * np.log10(np.where(np.greater(watts, 0), watts, np.nan)) + 30


def objective_quantity(declaration: Declaration) -> Measure:
    """An objective that has no usual name is called by its own expression."""
    objective, units = declaration.objective, parts_of(declaration.link).units
    assert objective is not None
    if declaration.is_throughput:
        return Measure("throughput", units.rate_unit)
    if objective is declaration.outage:
        return Measure("outage probability")
    if declaration.stream_outage is objective or declaration.stream_outage is argument_of(objective, cp.max):
        return Measure("worst stream's outage")
    for atom, word in _OF_ALL_STREAMS.items():
        if argument_of(objective, atom) is declaration.power:
            return Measure.of_power(f"{word} power", units.power_unit)
        if argument_of(objective, atom) is declaration.rate:
            return Measure(f"{word} rate", units.rate_unit)
    written = f"total {variable}" if (variable := allocated_variable(declaration)) else shown(objective)
    name = textwrap.shorten(written, _LONGEST_NAME, placeholder=" …")
    return Measure(name, unit_of(declaration, objective), is_users=True)
