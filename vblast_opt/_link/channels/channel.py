"""What every kind of channel tells a link: a gamma law for each stream's gain."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from ... import _validation as validation
from ..._errors import InputError
from ..._validation import Floats

MAX_TX = 512
MAX_RX = 2048
MAX_SHAPE = float(MAX_RX)

Order = tuple[int, ...]
Accuracy = Literal["exact", "bound", "fit"]


class Laws(NamedTuple):
    """Stream i's gain is taken as exp(log_scales[i]) × Gamma(shapes[i]). Every shape is at least 1."""

    shapes: Floats
    log_scales: Floats


class Channel(ABC):
    """An immutable, hashable description of a channel, which fixes a link's size."""

    kind: ClassVar[str]
    """Its name in saved data."""
    accuracy: ClassVar[Accuracy]
    """Whether its laws are exact and independent, upper bounds on dependent gains, or fitted."""

    @property
    @abstractmethod
    def size(self) -> tuple[int, int]:
        """tx and rx."""

    @property
    @abstractmethod
    def description(self) -> str:
        """A few words for the heading of a solution."""

    @abstractmethod
    def laws(self, order: Order | None) -> Laws:
        """The laws by stream, when the streams are decoded in `order` (None: by number)."""

    def reordered(self, order: Order) -> Self:
        """The same channel with its streams renumbered in decoding order."""
        raise InputError(f"the decoding order of this link ({self.description}) cannot be changed")

    @property
    def can_reorder(self) -> bool:
        return type(self).reordered is not Channel.reordered

    @abstractmethod
    def to_data(self) -> dict[str, Any]:
        """Plain data from which `from_data` builds an equal channel."""

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        return cls(**data)


@dataclass(frozen=True)
class Stages(Channel):
    """Independent stages whose gains are Gamma(shape) with unit scale. There is no channel matrix."""

    shapes: tuple[float, ...]
    kind = "stages"
    accuracy = "exact"

    def __post_init__(self) -> None:
        object.__setattr__(self, "shapes", checked_numbers("shapes", self.shapes, MAX_TX, 1.0, MAX_SHAPE))

    @property
    def size(self) -> tuple[int, int]:
        return len(self.shapes), len(self.shapes)

    @property
    def description(self) -> str:
        return f"{len(self.shapes)} Nakagami stage{'s' * (len(self.shapes) > 1)}"

    def laws(self, order: Order | None) -> Laws:
        return Laws(np.array(self.shapes), np.zeros(len(self.shapes)))

    def to_data(self) -> dict[str, Any]:
        return {"shapes": list(self.shapes)}


def size_in_words(tx: int, rx: int) -> str:
    return f"{tx} × {rx}" if tx == rx else f"{tx} tx × {rx} rx"


def checked_numbers(name: str, values: Any, most: int, low: float, high: float) -> tuple[float, ...]:
    """A list of 1 to `most` numbers in [low, high]."""
    if not (isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1):
        raise InputError(f"{name} must be a list of numbers, not {type(values).__name__}")
    if not 1 <= len(values) <= most:
        raise InputError(f"{name} must hold between 1 and {most} numbers, not {len(values)}")
    return tuple(validation.real(f"{name}[{index}]", value, low, high) for index, value in enumerate(values))


def checked_order(value: Any, streams: int) -> Order | None:
    """A permutation of the streams; None if it leaves them as they are."""
    if value is None:
        return None
    if isinstance(value, str):
        raise InputError("order must list the streams as they are decoded; best_order(problem) searches for the best")
    order = checked_numbers("order", value, MAX_TX, 0, MAX_TX)
    if sorted(order) != list(range(streams)):
        listed = ", ".join(f"{stream:g}" for stream in order)
        raise InputError(f"order must name each of the streams 0 to {streams - 1} once, but is [{listed}]")
    return None if list(order) == sorted(order) else tuple(map(int, order))
