"""The rates that a transmitter can pick from: the user's own, or a 5G NR table."""

import itertools
import math
import re
import reprlib
from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._link.bler_files import BlerRows, read_bler
from .._link.curves import BlerCurves
from .._link.units import Units
from .._solvers.task import MAX_NATS
from .._validation import Floats
from .._warnings import warn
from .nr_tables import NR_TABLES, nr_rates

MAX_RATES = 256
_PRINTED_RATE = 1e-3  # a file's rates may be rounded, as the standard prints them; its closest two differ by 1.5e-3


@dataclass(frozen=True)
class RateTable:
    values: tuple[float, ...]
    """In the link's unit and in MCS order."""
    nats_per_rate: float
    name: str | None = None
    """None for the user's own list."""
    curves: BlerCurves | None = None
    """With them, only the rates that have one may be chosen."""

    @classmethod
    def of(cls, values: Any, units: Units, bler: Any = None, block_size: Any = None) -> Self:
        if isinstance(values, str):
            plain = re.sub(r"5g|table|[\s_-]", "", values[:100].lower())
            name = validation.one_of("the rate table", plain if plain in NR_TABLES else values, NR_TABLES)
            table = cls(nr_rates(name, units), units.nats_per_rate, name)
        else:
            table = cls(_listed_rates(values, units), units.nats_per_rate)
        if bler is not None:
            curves = bler if isinstance(bler, BlerCurves) else table._curves(read_bler(bler, block_size), units)
            for rate in curves.rates:
                table._nearest(rate / units.nats_per_rate)  # refuses a curve whose rate is not in the table
            table = replace(table, curves=curves)
        elif block_size is not None:
            raise InputError("block_size chooses among BLER curves, so give bler too")
        if table.name and not units.is_stated:
            warn(
                "The NR tables are in bit/s/Hz, but this link states no unit, so its rates and yours are in nat/s/Hz."
                ' Give the link unit="bit", or unit="nat" if nats are meant.'
            )
        return table

    def in_units(self, units: Units) -> Self:
        """For another link. Real codes keep their spectral efficiencies, and the user's own list its numbers."""
        if units.nats_per_rate == self.nats_per_rate:
            return self
        factor = 1.0 if self.curves is None else self.nats_per_rate / units.nats_per_rate
        values = nr_rates(self.name, units) if self.name else tuple(value * factor for value in self.values)
        return replace(self, values=values, nats_per_rate=units.nats_per_rate)

    @property
    def levels(self) -> Floats:
        """The distinct rates that may be chosen, in rising order, silence first."""
        if self.curves is None:
            return np.unique([0.0, *self.values])
        return np.unique([0.0, *(self._nearest(rate / self.nats_per_rate) for rate in self.curves.rates)])

    def indices(self, rate: Floats) -> tuple[int | None, ...]:
        """The place in the table of each stream's rate; None for silence."""
        return tuple(int(np.abs(np.subtract(self.values, value)).argmin()) if value else None for value in rate)

    def _nearest(self, rate: float) -> float:
        nearest = min(self.values, key=lambda value: abs(value - rate))
        if abs(nearest - rate) > _PRINTED_RATE * rate:
            raise InputError(f"bler has a curve for the rate {rate:.6g}, but the nearest in the table is {nearest:.6g}")
        return nearest

    def _curves(self, rows: BlerRows, units: Units) -> BlerCurves:
        if rows.table and rows.table != self.name:
            raise InputError(
                f"bler holds the curves of the table {rows.table}: use restrict_rates({rows.table!r}, ...)"
            )
        values, listed = np.array(self.values), np.unique(rows.levels)
        are_rates = rows.key == "rate" or (rows.key is None and self.name is None and np.isin(listed, values).all())
        if are_rates and rows.key is None and listed[-1] < len(values) and (values[listed.astype(int)] != listed).any():
            raise InputError(
                "bler's first column could be indices or rates: name it, as in {'mcs': ...} or {'rate': ...}"
            )
        if are_rates:
            if rows.rate_unit == "Mbit/s" and not units.has_budget:
                raise InputError(
                    "bler gives rates in Mbit/s, which needs a link with a bandwidth: use Link.from_budget"
                )
            nats = {"bit": math.log(2), "nat": 1.0}.get(rows.rate_unit or "", self.nats_per_rate)
            rates = np.array([self._nearest(level * nats / self.nats_per_rate) for level in listed])
        elif listed[-1] >= len(values):
            raise InputError(f"bler has a curve for MCS {listed[-1]:g}, but the table ends at {len(values) - 1}")
        else:
            rates = values[listed.astype(int)]
        if len(set(rates)) < len(rates):
            raise InputError("bler has two curves for one rate of the table: keep the one that you would use")
        nats_of_rows = rates[np.searchsorted(listed, rows.levels)] * self.nats_per_rate
        return BlerCurves.from_arrays(nats_of_rows, rows.snr_db, rows.bler)


def _listed_rates(values: Any, units: Units) -> tuple[float, ...]:
    if isinstance(values, Mapping | bytes) or not np.iterable(values):
        raise InputError(f"values must be a list of rates or a table's name, not {reprlib.repr(values)}")
    listed = list(itertools.islice(values, MAX_RATES + 1))
    if not 1 <= len(listed) <= MAX_RATES:
        raise InputError(f"values must hold between 1 and {MAX_RATES} rates")
    most = MAX_NATS / units.nats_per_rate
    rates = [validation.real(f"values[{index}]", value, 0, most) for index, value in enumerate(listed)]
    return tuple(sorted(rates) if isinstance(values, Set) else rates)
