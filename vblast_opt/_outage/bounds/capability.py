"""What a coupled model must give for its optimum to be proven: lower bounds on each hazard over a box."""

from abc import abstractmethod
from typing import NamedTuple, Protocol

from ..._validation import Floats
from ..box import Box
from ..model import OutageModel


class LogAffineBound(NamedTuple):
    """ln Hᵢ ≥ `constant`ᵢ + Σⱼ `by_power`ᵢⱼ·ln αⱼ + `by_rate`ᵢ·ln(e^Rᵢ − 1) on a box.

    A quantity whose interval starts at 0 has the slope 0. Where there is no bound, the constant is −∞.
    """

    constant: Floats
    by_power: Floats
    by_rate: Floats
    power_looseness: Floats
    """(..., n, n): roughly how much of stream i's error is due to the width of αⱼ's interval. It guides the search."""
    rate_looseness: Floats


class HazardBounds(Protocol):
    """Bounds on batches of boxes. A stream's bound need only hold where its hazard is within its allowance."""

    @property
    def max_log_gain(self) -> Floats:
        """A limit on each stream's ln((e^R − 1)/α)."""

    def least(self, box: Box) -> Floats:
        """A constant under each ln H. It prunes boxes that are far from the optimum."""

    def log_affine(self, box: Box) -> LogAffineBound:
        """Its error must shrink as the square of the box's width, or the search will not end."""


class BoundedModel(OutageModel):
    """A model that can be bounded on a box, and in which raising all powers by one factor raises no hazard."""

    @abstractmethod
    def bounds(self, log_allowances: Floats) -> HazardBounds:
        """`log_allowances` is the largest ln H of interest for each stream, which may be infinite."""
