"""A wideband channel of independent Rayleigh taps, seen on the subcarriers of an OFDM symbol."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ... import _validation as validation
from ..._errors import InputError
from .channel import MAX_RX, MAX_TX, Drawn, Matrices, Order, checked_numbers, size_in_words, white
from .multipath import MAX_DELAY

MAX_SUBCARRIERS = 8192


@dataclass(frozen=True)
class Ofdm(Drawn):
    """Subcarrier k of K sees Σₗ √pₗ Wₗ exp(−2πi kl/K), with each Wₗ white and the powers p summing to 1."""

    tx: int
    rx: int
    profile_db: tuple[float, ...]
    subcarriers: int
    kind = "ofdm"
    accuracy = "sampled"

    def __post_init__(self) -> None:
        vars(self).update(
            tx=validation.whole("tx", self.tx, 1, MAX_TX),
            rx=validation.whole("rx", self.rx, 1, MAX_RX),
            profile_db=checked_numbers("profile_db", self.profile_db, MAX_DELAY, -300, 300),
            subcarriers=validation.whole("subcarriers", self.subcarriers, 1, MAX_SUBCARRIERS),
        )
        if self.subcarriers < len(self.profile_db):
            raise InputError(
                f"subcarriers must be at least the {len(self.profile_db)} taps of profile_db, or the echoes outlast the"
                f" symbol, but is {self.subcarriers}"
            )

    @property
    def size(self) -> tuple[int, int]:
        return self.tx, self.rx

    @property
    def width(self) -> int:
        return self.subcarriers

    @property
    def description(self) -> str:
        taps = len(self.profile_db)
        band = f"{self.subcarriers:,} subcarrier{'s' * (self.subcarriers > 1)}"
        return f"{size_in_words(self.tx, self.rx)} OFDM, {taps} Rayleigh tap{'s' * (taps > 1)}, {band}"

    def reordered(self, order: Order) -> Self:
        return self

    def draw(self, rng: np.random.Generator, count: int) -> Matrices:
        return self.draw_interferers(rng, count, self.tx)

    def draw_interferers(self, rng: np.random.Generator, count: int, interferers: int) -> Matrices:
        powers = 10 ** (np.array(self.profile_db) / 10)
        phases = np.outer(np.arange(self.subcarriers), np.arange(len(powers))) / self.subcarriers
        response = np.sqrt(powers / powers.sum()) * np.exp(-2j * np.pi * phases)
        taps = white(rng, count, len(powers), self.rx * interferers)
        return (response @ taps).reshape(count, self.subcarriers, self.rx, interferers)

    def to_data(self) -> dict[str, Any]:
        return {"tx": self.tx, "rx": self.rx, "profile_db": list(self.profile_db), "subcarriers": self.subcarriers}
