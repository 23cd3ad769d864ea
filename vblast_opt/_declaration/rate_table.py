"""The rates that a transmitter can pick from: the user's own, or a 5G NR table."""

import itertools
import re
import reprlib
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._link.link import NATS_PER_UNIT
from .._solvers.task import MAX_NATS

MAX_RATES = 256

# 3GPP TS 38.214, tables 5.1.3.1-1 to -3: for each modulation order, the code rates × 1024 in MCS order.
_NR_TABLES: dict[str, dict[int, tuple[float, ...]]] = {
    "nr1": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "nr2": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    "nr3": {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}


@dataclass(frozen=True)
class RateTable:
    """`values` are in the link's unit and in MCS order. `name` is None for the user's own list."""

    values: tuple[float, ...]
    name: str | None = None

    @classmethod
    def of(cls, values: Any, unit: str) -> "RateTable":
        if isinstance(values, str):
            plain = re.sub(r"5g|table|[\s_-]", "", values[:100].lower())
            name = validation.one_of("the rate table", plain if plain in _NR_TABLES else values, _NR_TABLES)
            per_bit = NATS_PER_UNIT["bit"] / NATS_PER_UNIT[unit]
            table = _NR_TABLES[name]
            return cls(tuple(order * code / 1024 * per_bit for order in table for code in table[order]), name)
        if isinstance(values, Mapping | bytes) or not np.iterable(values):
            raise InputError(f"values must be a list of rates or a table's name, not {reprlib.repr(values)}")
        listed = list(itertools.islice(values, MAX_RATES + 1))
        if not 1 <= len(listed) <= MAX_RATES:
            raise InputError(f"values must hold between 1 and {MAX_RATES} rates")
        rates = [validation.real(f"values[{index}]", value, 0, MAX_NATS) for index, value in enumerate(listed)]
        return cls(tuple(sorted(rates) if isinstance(values, Set) else rates))

    @property
    def levels(self) -> validation.Floats:
        """The distinct rates in rising order, silence first."""
        return np.unique([0.0, *self.values])

    def indices(self, rate: validation.Floats) -> tuple[int | None, ...]:
        """The place in the table of each stream's rate; None for silence."""
        return tuple(int(np.abs(np.subtract(self.values, value)).argmin()) if value else None for value in rate)
