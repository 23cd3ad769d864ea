"""A range of allocations."""

from typing import NamedTuple

import numpy as np

from .._validation import Floats
from .logarithms import needed_power, reachable_nats


class Box(NamedTuple):
    """The range of each stream's power and rate."""

    min_power: Floats
    max_power: Floats
    min_nats: Floats
    max_nats: Floats
    max_log_gain: Floats | None = None
    """A limit on ln γx = ln((e^R − 1)/α), which cuts a corner off the box and leaves it convex."""

    def fastest(self, power: Floats) -> Floats:
        """The greatest rate at that power."""
        if self.max_log_gain is None:
            return self.max_nats
        return np.clip(reachable_nats(power, self.max_log_gain), self.min_nats, self.max_nats)

    def weakest(self, nats: Floats) -> Floats:
        """The least power at that rate."""
        if self.max_log_gain is None:
            return self.min_power
        return np.clip(needed_power(nats, self.max_log_gain), self.min_power, self.max_power)

    def nearby(self, power: Floats, nats: Floats) -> tuple[Floats, Floats]:
        """A point of the box, its cut corner respected."""
        power, nats = self.clip(power, nats)
        return np.maximum(power, self.weakest(nats)), nats

    def clip(self, power: Floats, nats: Floats) -> tuple[Floats, Floats]:
        return np.clip(power, self.min_power, self.max_power), np.clip(nats, self.min_nats, self.max_nats)
