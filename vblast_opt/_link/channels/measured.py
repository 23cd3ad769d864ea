"""A channel given by samples of its matrix."""

import base64
import hashlib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ... import _validation as validation
from ..._errors import InputError
from ..._validation import Floats
from .arrays import arranged
from .channel import FEWEST_OUTAGES, Accuracy, Channel, Laws, Matrices, Order, size_in_words
from .screening import FEWEST_SAMPLES, Screening, screen
from .stage_gains import stage_gains
from .tail_fit import TailFit, fit_tail, laws_of

_SAVED_TYPES = {"complex64": "<c8", "complex128": "<c16"}


@dataclass(frozen=True, eq=False, repr=False)
class Measured(Channel):
    """Matrices (samples, rx, tx), or (samples, subcarriers, rx, tx): finite, read-only, and normalised if asked for."""

    samples: NDArray[Any]
    tail: float
    screening: Screening
    # A stream's gain depends only on which streams come after it, so decoding orders have these fits in common.
    _fits: dict[tuple[int, frozenset[int]], TailFit] = field(default_factory=dict, init=False)
    kind = "measured"

    def __post_init__(self) -> None:
        self.samples.flags.writeable = False

    @classmethod
    def of(cls, h: Any, axes: Any, wideband: bool, normalize: bool, tail: float) -> Self:
        tail, wideband = _checked_tail(tail), validation.flag("wideband", wideband)
        samples, screening = screen(arranged(h, axes, wideband), validation.flag("normalize", normalize), wideband)
        return cls(samples, tail, screening)

    @property
    def is_wideband(self) -> bool:
        return self.samples.ndim == 4

    @property
    def accuracy(self) -> Accuracy:
        return "sampled" if self.is_wideband else "fit"

    @property
    def size(self) -> tuple[int, int]:
        return self.samples.shape[-1], self.samples.shape[-2]

    @property
    def width(self) -> int:
        return self.samples.shape[1] if self.is_wideband else 1

    @property
    def sample_count(self) -> int:
        return len(self.samples)

    @property
    def description(self) -> str:
        band = f" of {self.width:,} subcarrier{'s' * (self.width > 1)}" if self.is_wideband else ""
        return f"{size_in_words(*self.size)} measured, {len(self.samples):,} samples{band}"

    def gains(self, order: Order | None = None) -> Floats:
        """The stage gains (samples, tx), by stream."""
        return self._gains if order is None else stage_gains(self.samples, order)[:, np.argsort(order)]

    def fits(self, order: Order | None = None) -> list[TailFit]:
        """Each stream's fit."""
        if not self._has_stage_gains:
            raise InputError(
                f"this link ({self.description}) has no zero-forcing gains to fit: it needs a flat channel with rx ≥ tx"
            )
        sequence = order or range(self.size[0])
        keys = {stream: (stream, frozenset(sequence[place + 1 :])) for place, stream in enumerate(sequence)}
        pending = list(itertools.dropwhile(lambda stream: keys[stream] in self._fits, sequence))
        if pending:
            gains = self._gains[:, pending[0] :] if order is None else stage_gains(self.samples, pending)
            for stream, column in zip(pending, gains.T, strict=True):
                if keys[stream] not in self._fits:
                    self._fits[keys[stream]] = self._fit(stream, column)
        return [self._fits[keys[stream]] for stream in sorted(keys)]

    def laws(self, order: Order | None) -> Laws:
        return laws_of(self.fits(order))

    def reordered(self, order: Order) -> Self:
        return replace(self, samples=np.take(self.samples, order, axis=-1))

    def design_samples(self) -> Matrices:
        return self.samples if self.is_wideband else self.samples[:, None]

    def earliest(self, count: int) -> Self:
        return replace(self, samples=self.samples[:count])

    @cached_property
    def rank_deficient(self) -> int:
        """How many samples leave some stream no gain at all."""
        return int((self._gains == 0).any(axis=1).sum())

    @property
    def cautions(self) -> tuple[str, ...]:
        """What was amiss in the samples, and what was done about it."""
        found = self.screening.cautions(len(self.samples))
        if self.rank_deficient:
            found += (
                f"{self.rank_deficient:,} of the {len(self.samples):,} samples are rank-deficient. They are counted"
                " as outages of the streams that they leave no gain, but are left out of those streams' fits: the"
                f" prediction lacks this floor of up to {self.rank_deficient / len(self.samples):.2g}.",
            )
        return found

    def shape_cautions(self, order: Order | None) -> list[str]:
        return [
            f"Stream {stream} has a fitted diversity order of {fit.free_shape:.2f}, below 1: its fades are deeper than"
            " Rayleigh's. It was raised to 1, as convexity needs, so rare outages are predicted too low."
            for stream, fit in enumerate(self.fits(order) if self._has_stage_gains else ())
            if fit.clearly_below_one
        ]

    def notes(self, order: Order | None) -> list[str]:
        """What was done as a matter of course."""
        fits = self.fits(order)
        percent = 100 * max(fit.used for fit in fits) / len(self.samples)
        notes = [
            self.screening.scaling,
            f"Gamma distributions are fitted to the lowest {percent:.3g} % of each stream's gains.",
        ]
        return notes + [
            f"Stream {stream} has a fitted diversity order below 1 by no more than chance. It was raised to 1."
            for stream, fit in enumerate(fits)
            if fit.free_shape < 1 and not fit.clearly_below_one
        ]

    def beyond_fit(self, outage: float) -> str | None:
        """A caution, if so rare an outage would hardly show among the samples."""
        if outage * len(self.samples) >= FEWEST_OUTAGES:
            return None
        return (
            f"An outage of {outage:.2g} is below what {len(self.samples):,} samples can confirm (about"
            f" {FEWEST_OUTAGES / len(self.samples):.1g}), so it rests on extrapolating the fit."
        )

    def summary(self) -> dict[str, Any]:
        """All of `to_data` but the samples themselves."""
        layout = {"shape": list(self.samples.shape), "dtype": self.samples.dtype.name}
        return layout | {"tail": self.tail, "screening": self.screening._asdict()}

    def to_data(self) -> dict[str, Any]:
        little_endian = np.ascontiguousarray(self.samples, _SAVED_TYPES[self.samples.dtype.name])
        return self.summary() | {"samples": base64.b64encode(little_endian.data).decode("ascii")}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        dtype = _SAVED_TYPES[validation.one_of("dtype", data["dtype"], _SAVED_TYPES)]
        h = np.frombuffer(base64.b64decode(data["samples"], validate=True), dtype).reshape(data["shape"])
        if h.ndim not in (3, 4):
            raise InputError(f"the saved samples must have 3 or 4 axes, not {h.ndim}")
        samples, _ = screen(h, normalize=False, wideband=h.ndim == 4)
        return cls(samples, _checked_tail(data["tail"]), Screening.checked(**data["screening"]))

    @property
    def _has_stage_gains(self) -> bool:
        return not self.is_wideband and self.size[0] <= self.size[1]

    def _fit(self, stream: int, gains: Floats) -> TailFit:
        usable = np.count_nonzero(gains)
        if usable < max(FEWEST_SAMPLES, len(gains) / 2):
            raise InputError(
                f"h leaves stream {stream} no gain in {len(gains) - usable:,} of its {len(gains):,} samples, which are"
                " rank-deficient: too many to fit a distribution. Leave out a transmit antenna, or check the axes"
            )
        return fit_tail(gains, self.tail)

    @cached_property
    def _gains(self) -> Floats:
        gains = stage_gains(self.samples)
        gains.flags.writeable = False
        return gains

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        return self.samples.shape, self.tail, self.screening, hashlib.sha256(self.samples.data).digest()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Measured) and self._identity == other._identity)

    def __hash__(self) -> int:
        return hash((self.samples.shape, self.tail, self.samples[0].tobytes()))

    def __repr__(self) -> str:
        return f"<{self.description}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_gains"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def _checked_tail(tail: object) -> float:
    fraction = validation.real("tail", tail)
    if not 0 < fraction <= 1:
        raise InputError(
            f"tail must be a fraction of the samples above 0 and at most 1, such as 0.05, but is {fraction:g}"
        )
    return fraction
