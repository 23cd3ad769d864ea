"""Real codes: the block error rate against the SNR, for each level of a rate table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as validation
from .._errors import InputError
from .._validation import Floats
from .._warnings import warn

MAX_POINTS = 100_000
_SAME_RATE = 1e-9  # a rate that has been through a change of unit
_NOISE_DEVIATIONS = 4
_FEWEST_BLOCKS, _MOST_BLOCKS = 100, 10_000  # behind one simulated point
_COLUMNS = {"rate": (0.0, np.inf), "snr_db": (-300.0, 300.0), "bler": (0.0, 1.0)}


@dataclass(frozen=True, repr=False)
class BlerCurves:
    """A curve is linear in the BLER against dB between its points, 1 below the first and level beyond the last."""

    rates: tuple[float, ...]
    """In nat/s/Hz, rising."""
    points: tuple[tuple[tuple[float, float], ...], ...]
    """For each rate, its (snr_db, bler): the SNR rises and the BLER never does."""

    @classmethod
    def from_arrays(cls, rate: ArrayLike, snr_db: ArrayLike, bler: ArrayLike) -> Self:
        """From one row for each point, in any order. `rate` is in nat/s/Hz."""
        columns = [_column(name, values) for name, values in zip(_COLUMNS, (rate, snr_db, bler), strict=True)]
        if len(set(lengths := [len(column) for column in columns])) > 1:
            raise InputError(f"rate, snr_db and bler must be equally long, but have the lengths {lengths}")
        rows = np.unique(np.column_stack(columns), axis=0)
        if rows[0, 0] == 0:
            raise InputError("a BLER curve needs a rate above 0")
        rates, starts = np.unique(rows[:, 0], return_index=True)
        curves = np.split(rows[:, 1:], starts[1:])
        return cls(tuple(rates.tolist()), tuple(map(_never_rising, rates, curves)))

    @property
    def snr_db(self) -> list[Floats]:
        return [np.array(curve)[:, 0] for curve in self.points]

    @property
    def bler(self) -> list[Floats]:
        return [np.array(curve)[:, 1] for curve in self.points]

    def index(self, rate: float) -> int:
        """Which curve belongs to a rate in nat/s/Hz."""
        nearest = int(np.abs(np.subtract(self.rates, rate)).argmin())
        if abs(self.rates[nearest] - rate) > _SAME_RATE * rate:
            raise InputError(f"no BLER curve is given for the rate of {_in_bits(rate)}")
        return nearest

    @property
    def resolution(self) -> float:
        """The least BLER that was seen, if some curve falls to 0, which means only that no error was; else 0."""
        values = np.concatenate(self.bler)
        return 0.0 if values.all() else float(values[values > 0].min(initial=1.0))

    def to_data(self) -> dict[str, Any]:
        rows = [(rate, *point) for rate, curve in zip(self.rates, self.points, strict=True) for point in curve]
        return dict(zip(_COLUMNS, map(list, zip(*rows, strict=True)), strict=True))

    @classmethod
    def from_data(cls, data: Any) -> Self:
        if not isinstance(data, Mapping) or set(data) != set(_COLUMNS):
            raise InputError("the BLER curves must be a table of the lists rate, snr_db and bler")
        return cls.from_arrays(**data)

    def __repr__(self) -> str:
        return f"<BLER curves for {len(self.rates)} rates>"


def _column(name: str, values: Any) -> Floats:
    if not (isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1):
        raise InputError(f"{name} must be a list with one number for each point of the BLER curves")
    if not 1 <= len(values) <= MAX_POINTS:
        raise InputError(f"{name} must hold between 1 and {MAX_POINTS:,} points of BLER curves, not {len(values):,}")
    return validation.per_stream(name, values, len(values), *_COLUMNS[name])


def _never_rising(rate: float, curve: Floats) -> tuple[tuple[float, float], ...]:
    snr_db, bler = curve.T
    if len(repeated := snr_db[1:][np.diff(snr_db) == 0]):
        raise InputError(f"the BLER curve for {_in_bits(rate)} has two values at {repeated[0]:g} dB")
    lowest = np.minimum.accumulate(bler)
    # The least BLER above 0 hints at how many blocks were simulated for each point.
    blocks = np.clip(1 / bler[bler > 0].min(initial=1.0), _FEWEST_BLOCKS, _MOST_BLOCKS)
    mean = (bler + lowest) / 2
    excess = bler - lowest - _NOISE_DEVIATIONS * np.sqrt(2 * mean * (1 - mean) / blocks)
    if excess[worst := excess.argmax()] > 0:
        warn(
            f"The BLER curve for {_in_bits(rate)} rises from {lowest[worst]:.3g} to {bler[worst]:.3g} at"
            f" {snr_db[worst]:g} dB, by more than noise. Its running minimum is used."
        )
    return tuple(zip(snr_db.tolist(), lowest.tolist(), strict=True))


def _in_bits(rate: float) -> str:
    return f"{rate / np.log(2):.5g} bit/s/Hz"
