"""What a simulation found."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._link.link import Link
from .._validation import Floats, read_only
from .intervals import Estimate
from .text import as_html, as_text, probability_text

_CLEARLY = 1 - 1e-6
_RECEIVERS = {"zf": "ZF-SIC", "mmse": "MMSE-SIC"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """The simulated outage of an allocation, for the system and for each stream. Every interval is 95 %."""

    link: Link
    power: Floats
    rate: Floats
    method: str
    """One of "plain", "importance" and, on a measured link, "samples"."""
    receiver: str
    ordering: str
    allocation: str
    trials: int
    """How many channels were drawn; on a measured link, its number of samples."""
    events: int | None
    """How many of them were in outage. None with importance sampling, which does not count."""
    seed: int | None
    """The seed that repeats this result. None on a measured link, where nothing is drawn."""
    notes: tuple[str, ...]
    """What a reader should know before quoting the numbers."""
    _system: Estimate
    _streams: tuple[Estimate, ...]

    @property
    def outage(self) -> float:
        return self._system.value

    @property
    def interval(self) -> tuple[float, float]:
        low, high = self.log_interval
        return min(math.exp(low), self.outage), max(math.exp(high), self.outage)

    @property
    def log_outage(self) -> float:
        """The natural logarithm of `outage`, right even where that underflows."""
        return self._system.log_value

    @property
    def log_interval(self) -> tuple[float, float]:
        return self._system.log_interval()

    @property
    def stream_outage(self) -> Floats:
        return read_only([stream.value for stream in self._streams])

    @property
    def stream_interval(self) -> Floats:
        """Shaped (tx, 2)."""
        return read_only(np.exp(self.stream_log_interval))

    @property
    def stream_log_outage(self) -> Floats:
        return read_only([stream.log_value for stream in self._streams])

    @property
    def stream_log_interval(self) -> Floats:
        return read_only([stream.log_interval() for stream in self._streams])

    def contradicts(self, log_outage: float, stream: int | None = None) -> bool:
        """Whether a prediction, for the system or one stream, is outside even the 99.9999 % interval.

        A right prediction misses the 95 % interval one time in twenty, so use this in checks that must not flake.
        """
        claimed = -math.inf if log_outage == -math.inf else validation.real("log_outage", log_outage)
        if claimed > 0:
            raise InputError(f"log_outage must be the natural logarithm of a probability, but is {claimed:g}")
        last = self.link.tx - 1
        estimate = self._system if stream is None else self._streams[validation.whole("stream", stream, 0, last)]
        low, high = estimate.log_interval(_CLEARLY)
        return not low <= claimed <= high

    @property
    def _is_comparison(self) -> bool:
        """Whether this is another receiver than the one that the solvers assume."""
        return (self.receiver, self.ordering, self.allocation) != ("zf", "fixed", "average")

    def _heading(self) -> list[str]:
        receiver = [_RECEIVERS[self.receiver]]
        receiver += ["optimal ordering"] * (self.ordering == "optimal")
        receiver += ["instantaneous power allocation"] * (self.allocation == "instantaneous")
        work = f"{self.trials:,} samples" if self.method == "samples" else f"{self.trials:,} trials"
        if self.events is not None:
            work += f", {self.events:,} in outage"
        if self.method != "samples":
            work = f"{self.method.capitalize()} sampling, seed {self.seed}: {work}"
        return [f"{self.link._description}, {self.link.snr_db:g} dB; {', '.join(receiver)}", work]

    def _rows(self) -> list[list[str]]:
        """The table's cells: a header, each stream, and the system."""
        rows = [["stream", "power", f"rate ({self.link.unit}/s/Hz)", "simulated", "95 % interval"]]
        names = [*map(str, range(self.link.tx)), "system"]
        powers, rates = ([*values.tolist(), sum(values.tolist())] for values in (self.power, self.rate))
        for name, power, rate, estimate in zip(names, powers, rates, (*self._streams, self._system), strict=True):
            interval = " to ".join(map(probability_text, estimate.log_interval())) if rate else "silent"
            rows.append([name, f"{power:.4g}", f"{rate:.4g}", probability_text(estimate.log_value), interval])
        return rows

    def __str__(self) -> str:
        return as_text(self._heading(), self._rows(), self.notes)

    def __repr__(self) -> str:
        low, high = map(probability_text, self.log_interval)
        return f"<Simulation: outage {probability_text(self.log_outage)}, 95 % interval {low} to {high}>"

    def _repr_html_(self) -> str:
        return as_html(self._heading(), self._rows(), self.notes)
