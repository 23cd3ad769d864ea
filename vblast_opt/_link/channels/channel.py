"""What a channel tells a link: a gamma distribution for each stage gain, or samples of its matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ... import _validation as validation
from ..._errors import InputError
from ..._validation import Floats
from .stage_gains import chunks

MAX_TX = 512
MAX_RX = 2048
MAX_SHAPE = float(MAX_RX)
FEWEST_OUTAGES = 10  # among the samples, for them to vouch for an outage
_WANTED_OUTAGES = 280  # among the draws: the count then has a standard error of 6 %
# Saved solutions rely on these numbers.
_DRAWS = (20_000, 30_000, 50_000, 100_000, 200_000, 300_000, 500_000, 1_000_000, 2_000_000)
_MOST_ENTRIES = 1 << 26  # 512 MiB of draws, unless the user sets their number
_ENTRIES_ALLOWED = 1 << 29
_DESIGN_SEED = 0x5EED_D351_6E  # far from the seeds that people give to simulations, whose draws must be fresh

Order = tuple[int, ...]
Accuracy = Literal["exact", "bound", "fit", "sampled"]
Matrices = NDArray[np.complexfloating[Any, Any]]
"""Shaped (samples, subcarriers or 1, rx, tx), by stream number and without path gains."""


class Laws(NamedTuple):
    """Stream i's gain is taken as exp(log_scales[i]) × Gamma(shapes[i]). Every shape is at least 1."""

    shapes: Floats
    log_scales: Floats


class Channel(ABC):
    """An immutable, hashable description of a channel, which fixes a link's size."""

    kind: ClassVar[str]
    """Its name in saved data."""
    has_matrix: ClassVar[bool] = True
    """Whether a receiver and a decoding order can be chosen. If not, only the stage gains are given."""

    @property
    @abstractmethod
    def accuracy(self) -> Accuracy:
        """What the outage is worth with the paper's receiver."""

    @property
    @abstractmethod
    def size(self) -> tuple[int, int]:
        """tx and rx."""

    @property
    @abstractmethod
    def description(self) -> str:
        """A few words for the heading of a solution."""

    @property
    def width(self) -> int:
        """How many subcarriers a codeword spans."""
        return 1

    def laws(self, order: Order | None) -> Laws:
        """The distributions by stream, when the streams are decoded in `order` (None: by number)."""
        raise InputError(f"the gains of this link ({self.description}) have no gamma distribution")

    def linear_laws(self) -> Laws:
        """The distributions when every other stream is nulled."""
        raise InputError(
            f"without cancellation, the gains of this link ({self.description}) have no gamma distribution"
        )

    def beyond_fit(self, outage: float) -> str | None:
        """A caution, if this outage lies outside the range that the distributions were fitted to."""
        return None

    def reordered(self, order: Order) -> Self:
        """The same channel with its streams renumbered in decoding order."""
        raise InputError(f"the decoding order of this link ({self.description}) cannot be changed")

    @property
    def sample_count(self) -> int:
        """How many design samples there are."""
        return 0

    def design_samples(self) -> Matrices:
        """The fixed, read-only samples on which an outage is optimised where no formula gives it."""
        raise InputError(f"this link ({self.description}) has no channel matrix")

    def draw_interferers(self, rng: np.random.Generator, count: int, interferers: int) -> Matrices:
        """The channels of outside interferers, at unit power. They are flat unless the channel says otherwise."""
        return white(rng, count, 1, self.size[1], interferers)

    def to_data(self) -> dict[str, Any]:
        """Plain data from which `from_data` builds an equal channel; none where a link's own fields give it."""
        return {}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        return cls(**data)


@dataclass(frozen=True)
class Drawn(Channel):
    """A distribution of matrices. Its design samples are the first `draws` of one fixed sequence."""

    draws: int | None = field(default=None, kw_only=True, repr=False)

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Matrices:
        """Fresh samples."""

    @property
    def sample_count(self) -> int:
        return self.draws or self.draws_for(1.0)

    @property
    def most_draws(self) -> int:
        return _ENTRIES_ALLOWED // (self.width * math.prod(self.size))

    def draws_for(self, outage: float) -> int:
        """Enough draws to see this outage well, as far as memory allows."""
        wanted = next((count for count in _DRAWS if count * outage >= _WANTED_OUTAGES), _DRAWS[-1])
        return max(1, min(wanted, _MOST_ENTRIES // (self.width * math.prod(self.size))))

    def design_samples(self) -> Matrices:
        return _design_samples(self)


@lru_cache(maxsize=1)
def _design_samples(channel: Drawn) -> Matrices:
    (tx, rx), count = channel.size, channel.sample_count
    entries = channel.width * rx * tx
    if count > channel.most_draws:
        raise InputError(
            f"draws = {count:,} would take {count * entries / 2**27:.3g} GiB on this link ({channel.description}):"
            f" it may be at most {channel.most_draws:,}"
        )
    rng, samples = np.random.default_rng(_DESIGN_SEED), np.empty((count, channel.width, rx, tx), np.complex64)
    for part in chunks(count, entries):
        samples[part] = channel.draw(rng, part.stop - part.start)
    samples.flags.writeable = False
    return samples


def white(rng: np.random.Generator, *shape: int) -> Matrices:
    """Independent CN(0, 1) entries."""
    return (rng.standard_normal((*shape[:-1], 2 * shape[-1])) * math.sqrt(0.5)).view(complex)


@dataclass(frozen=True)
class Stages(Channel):
    """Independent stages whose gains are Gamma(shape) with unit scale. There is no channel matrix."""

    shapes: tuple[float, ...]
    kind = "stages"
    accuracy = "exact"
    has_matrix = False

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
