"""The answer to a problem."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._declaration.declaration import Declaration
from .._link.link import Link
from .._simulation.text import probability_text
from .._validation import Floats, read_only
from .rendering import as_html, as_latex, as_text
from .summary import summarize


class Labelled(Mapping[str, Any]):
    """Numbers and arrays by name, none of which can be changed."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = {name: read_only(v, None) if np.ndim(v) else np.asarray(v).item() for name, v in values.items()}

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """An allocation, what it achieves, and how far it is proven. Rates are in the link's unit."""

    link: Link
    model: str
    power: Floats
    rate: Floats
    stream_outage: Floats
    outage: float
    log_outage: float
    """The natural logarithm of `outage`, right even where that underflows."""
    exact_outage: float
    """The allocation's outage on the exact model, whichever model was solved."""
    objective: float
    multipliers: Mapping[str, Any]
    """How much the objective improves per unit that each constraint is loosened."""
    effects: Mapping[str, Any]
    """The same in relative terms: the percentage by which the objective improves per 1 % of loosening."""
    power_sensitivity: Floats
    """δ of equation 37: the relative change of the outage per relative change of one stream's power."""
    rate_sensitivity: Floats
    status: str
    """One of "optimal" (`gap` ≤ 1e-4), "locally_optimal" (a verified KKT point) and "feasible" (no more is known)."""
    gap: float
    """A proven bound on the relative distance from `objective` to the global optimum."""
    residuals: Mapping[str, float]
    """The relative KKT residuals on the true outage: feasibility, stationarity and complementarity."""
    variables: Mapping[str, Any] = field(default_factory=dict)
    """The values of the user's own variables, by name."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The values that the user's parameters had, by name."""
    mcs: tuple[int | None, ...] | None = None
    """With restricted rates, each stream's index in the table; None for a silent stream."""
    continuous_objective: float | None = None
    """With restricted rates, the objective that continuous rates reach."""
    counted_outage: float | None = None
    """Where the gain laws are fitted or bounded: the outage counted on the samples, or in a simulation."""
    counted_interval: tuple[float, float] | None = None
    """The 95 % interval of `counted_outage`."""
    notes: tuple[str, ...] = ()
    """What a reader should know before quoting the numbers."""
    _declaration: Declaration

    def __post_init__(self) -> None:
        for name in ("power", "rate", "stream_outage", "power_sensitivity", "rate_sensitivity"):
            object.__setattr__(self, name, read_only(getattr(self, name)))
        for name in ("multipliers", "effects", "residuals", "variables", "parameters"):
            object.__setattr__(self, name, Labelled(getattr(self, name)))

    @property
    def active(self) -> NDArray[np.bool_]:
        """Which streams carry a rate."""
        return read_only(self.rate > 0, bool)

    @property
    def ber(self) -> float:
        """The bit error rate, about half the outage: half the bits are wrong during one."""
        return self.outage / 2

    @property
    def problem(self) -> Any:
        """The `Problem` that was solved, to extend or solve again. It shares its Parameters with the original."""
        assert self._declaration.reopen is not None
        return self._declaration.reopen(self._declaration)

    def to_latex(self) -> str:
        """The printed tables as a LaTeX `table`, which needs no package."""
        return as_latex(summarize(self))

    def __str__(self) -> str:
        return as_text(summarize(self))

    def __repr__(self) -> str:
        outage = probability_text(self.log_outage, digits=7)
        return f"<Solution: {self.status}, objective {self.objective:.7g}, outage {outage}>"

    def _repr_html_(self) -> str:
        return as_html(summarize(self))
