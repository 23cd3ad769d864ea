"""What a simulation found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._link.link import Link
from .._link.parts import parts_of
from .._tables import Sheet, Table
from .._text import probability_text
from .._validation import Floats, read_only
from .intervals import Estimate

_CLEARLY = 1 - 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """The simulated outage of an allocation, for the system and for each stream. `simulate` makes one.

    It is immutable, prints as a table and renders in a notebook. Every interval is a 95 % confidence interval.

    Examples:
        >>> from vblast_opt import simulate
        >>> result = simulate(Link(tx=2, rx=2, snr_db=10), power=1, rate=1, trials=100_000, seed=1)
        >>> round(result.outage, 2), result.method
        (0.17, 'plain')
    """

    link: Link
    """The link that was simulated."""
    power: Floats
    """Each stream's power, in the link's unit: 1 is nominal, or watts on a link with a budget."""
    rate: Floats
    """Each stream's rate, in the link's unit."""
    method: str
    """One of "plain", "importance" and, on a measured link, "samples"."""
    receiver: str
    """The filter that was simulated: "zf" or "mmse"."""
    ordering: str
    """Either "fixed" or "optimal"."""
    allocation: str
    """Either "average" or "instantaneous"."""
    trials: int
    """How many channels were drawn; on a measured link, its number of samples."""
    events: int | None
    """How many of them were in outage. None with importance sampling, which does not count."""
    seed: int | None
    """The seed that repeats this result. None on a measured link where nothing is drawn."""
    notes: tuple[str, ...]
    """What a reader should know before quoting the numbers."""
    _system: Estimate
    _streams: tuple[Estimate, ...]

    @property
    def outage(self) -> float:
        """The probability that some stream fails."""
        return self._system.value

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and upper limit of `outage`."""
        low, high = self.log_interval
        return min(math.exp(low), self.outage), max(math.exp(high), self.outage)

    @property
    def log_outage(self) -> float:
        """The natural logarithm of `outage`, right even where that underflows."""
        return self._system.log_value

    @property
    def log_interval(self) -> tuple[float, float]:
        """The natural logarithms of `interval`."""
        return self._system.log_interval()

    @property
    def stream_outage(self) -> Floats:
        """Each stream's outage, with the earlier streams cancelled without error."""
        return read_only([stream.value for stream in self._streams])

    @property
    def stream_interval(self) -> Floats:
        """The limits of `stream_outage`, shaped (tx, 2)."""
        return read_only(np.exp(self.stream_log_interval))

    @property
    def stream_log_outage(self) -> Floats:
        """The natural logarithms of `stream_outage`."""
        return read_only([stream.log_value for stream in self._streams])

    @property
    def stream_log_interval(self) -> Floats:
        """The natural logarithms of `stream_interval`."""
        return read_only([stream.log_interval() for stream in self._streams])

    def contradicts(self, log_outage: float, stream: int | None = None) -> bool:
        """Whether a prediction, for the system or one stream, is outside even the 99.9999 % interval.

        A right prediction misses the 95 % interval one time in twenty, so use this in checks that must not flake.

        Args:
            log_outage: The natural logarithm of the predicted outage.
            stream: The stream's number, or None for the system.

        Returns:
            True if the simulation rules the prediction out.

        Raises:
            InputError: If `log_outage` is above 0, or there is no such stream.

        Examples:
            >>> from vblast_opt import log_outage, simulate
            >>> link = Link(tx=2, rx=2, snr_db=60)
            >>> result = simulate(link, power=1, rate=1, trials=20_000, seed=1)
            >>> result.contradicts(log_outage(link, 1, 1)), result.contradicts(log_outage(link, 1, 1.1))
            (False, True)
        """
        claimed = -math.inf if log_outage == -math.inf else validation.real("log_outage", log_outage)
        if claimed > 0:
            raise InputError(f"log_outage must be the natural logarithm of a probability, but is {claimed:g}")
        last = self.link.tx - 1
        estimate = self._system if stream is None else self._streams[validation.whole("stream", stream, 0, last)]
        low, high = estimate.log_interval(_CLEARLY)
        return not low <= claimed <= high

    def __str__(self) -> str:
        return self._sheet().text()

    def __repr__(self) -> str:
        low, high = map(probability_text, self.log_interval)
        return f"<Simulation: outage {probability_text(self.log_outage)}, 95 % interval {low} to {high}>"

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        return Sheet(simulation_heading(self), [simulation_table(self)], self.notes)


def is_comparison(result: Simulation) -> bool:
    """Whether another receiver was simulated than the link's own, which the solvers assume."""
    return (result.receiver, result.ordering, result.allocation) != (result.link.receiver, "fixed", "average")


def simulation_heading(result: Simulation) -> list[str]:
    link = result.link
    receiver = [f"{result.receiver.upper()}-SIC" if link.cancel else f"linear {result.receiver.upper()}"]
    receiver += ["optimal ordering"] * (result.ordering == "optimal")
    receiver += ["instantaneous power allocation"] * (result.allocation == "instantaneous")
    work = f"{result.trials:,} {'samples' if result.method == 'samples' else 'trials'}"
    if result.events is not None:
        work += f", {result.events:,} in outage"
    if result.method != "samples":
        work = f"{result.method.capitalize()} sampling, seed {result.seed}: {work}"
    parts = parts_of(link)
    # The filter is named after the semicolon, since it need not be the link's own.
    setting = replace(parts, receiver=parts.receiver._replace(mmse=False, cancel=True))
    return [f"{setting.description}, {round(link.snr_db, 2):g} dB; {', '.join(receiver)}", work]


def simulation_table(result: Simulation, predicted: Sequence[float] | None = None, header: str = "predicted") -> Table:
    """A row for each stream and one for the system. `predicted` holds ln of an outage for each row."""
    units = parts_of(result.link).units
    powers, rates = ([*values.tolist(), sum(values.tolist())] for values in (result.power, result.rate))
    limits = [" to ".join(map(probability_text, pair)) for pair in (*result.stream_log_interval, result.log_interval)]
    columns = {
        "stream": [*map(str, range(result.link.tx)), "system"],
        "power" + f" ({units.power_unit})" * units.has_budget: [f"{power:.4g}" for power in powers],
        f"rate ({units.rate_unit})": [f"{rate:.4g}" for rate in rates],
        **({} if predicted is None else {header: list(map(probability_text, predicted))}),
        "simulated": list(map(probability_text, (*result.stream_log_outage, result.log_outage))),
        "95 % interval": [text if rate else "silent" for text, rate in zip(limits, rates, strict=True)],
    }
    return Table.of_columns(columns)
