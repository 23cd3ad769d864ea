"""The numbers that answer a problem."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._declaration.declaration import Declaration, declaration_of, distinct_names, with_parameters
from .._link.link import Link
from .._notes import Note, Status
from .._validation import Floats, read_only

LARGEST_EXPONENT = 700.0
"""Two objectives are compared in logarithms, whose difference may overflow `math.expm1` beyond this."""


class Labelled(Mapping[str, Any]):
    """Numbers and arrays by name, none of which can be changed."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        arrays = ((name, np.asarray(value)) for name, value in values.items())
        self._values = {name: read_only(array, None) if array.ndim else array.item() for name, array in arrays}

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The fields of a `Solution`, for the code below `Problem`. Powers and rates are in the link's units."""

    link: Link
    """The link that was solved. A fitted link may have been fitted again, near the answer's outage."""
    model: str
    """The outage model that was solved: "exact" or "approx"."""
    power: Floats
    """Each stream's power: in watts on a budget link, and otherwise relative to the power that gives `snr_db`."""
    rate: Floats
    """Each stream's rate, in the link's unit."""
    stream_outage: Floats
    """Each stream's outage probability, given that the streams before it were decoded."""
    outage: float
    """The probability that some stream is in outage."""
    log_outage: float
    """The natural logarithm of `outage`, right even where that underflows."""
    exact_outage: float
    """The allocation's outage on the exact model, whichever model was solved."""
    objective: float
    """The objective's value, in its own unit."""
    multipliers: Mapping[str, Any]
    """How much the objective improves per unit that each constraint is loosened."""
    effects: Mapping[str, Any]
    """The same in relative terms: the percentage by which the objective improves per 1 % of loosening."""
    power_sensitivity: Floats
    """δ: the size of the outage's relative change per relative change of one stream's power, the others held."""
    rate_sensitivity: Floats
    """The same for one stream's rate."""
    status: Status
    """A string: "optimal" (`gap` ≤ 1e-4), "locally_optimal" (a verified KKT point) or "feasible" (no more is known)."""
    gap: float
    """The optimality gap: a proven bound on the relative distance from `objective` to the global optimum."""
    residuals: Mapping[str, float]
    """The relative KKT residuals on the true outage: feasibility, stationarity and complementarity."""
    variables: Mapping[str, Any] = field(default_factory=dict)
    """The values of your own variables, by name."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The values that your parameters had, by name."""
    mcs: tuple[int | None, ...] | None = None
    """With restricted rates, each stream's index in the table; None for a silent stream."""
    continuous_objective: float | None = None
    """With restricted rates and no BLER curves, the objective that continuous rates reach."""
    counted_outage: float | None = None
    """Where `outage` is not exact: the outage in a simulation, or on the measured channels."""
    counted_interval: tuple[float, float] | None = None
    """The 95 % interval of `counted_outage`."""
    notes: tuple[Note, ...] = ()
    """Sentences to read before quoting the numbers."""
    _declaration: Declaration

    def __post_init__(self) -> None:
        state = vars(self)
        for name in ("power", "rate", "stream_outage", "power_sensitivity", "rate_sensitivity"):
            state[name] = read_only(state[name])
        for name in ("multipliers", "effects", "residuals", "variables", "parameters"):
            state[name] = state[name] if isinstance(state[name], Labelled) else Labelled(state[name])
        state["status"] = Status(self.status)
        state["notes"] = tuple(note if isinstance(note, Note) else Note(note) for note in self.notes)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: dict(v) if isinstance(v, Labelled) else v for name, v in state.items()})
        self.__post_init__()  # copied arrays can be written to

    @property
    def active(self) -> NDArray[np.bool_]:
        """Which streams carry a rate."""
        return read_only(self.rate > 0, bool)

    @property
    def ber(self) -> float:
        """The bit error rate, about half the outage: half the bits are wrong during one."""
        return self.outage / 2

    @property
    def throughput(self) -> float:
        """The total rate times 1 − `outage`, in the link's unit of rate."""
        return float(self.rate.sum()) * max(-math.expm1(min(self.log_outage, 0.0)), 0.0)


def as_solved(result: Result) -> Declaration:
    """A private copy of the declaration, whose parameters have the values that gave this result."""
    declaration = declaration_of(result)
    named = zip(distinct_names(declaration.parameters), declaration.parameters, strict=True)
    values = {parameter: result.parameters[name] for name, parameter in named if name in result.parameters}
    return with_parameters(declaration, values)
