"""Running trials in batches of constant size, each with a seed of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from .._link.channels.stage_gains import chunks
from .._parallel import ordered_map
from .decoder import Decoder
from .intervals import Estimate, Tally
from .sources import MatrixSource, Source

_BATCH_ENTRIES = 1 << 19

# Independent random streams from one seed: nothing that chooses how to sample is used again in the estimate.
CHOOSING, TUNING, ESTIMATING = range(3)


def generator_for(seed: int, purpose: int, batch: int = 0) -> Generator:
    return Generator(SFC64(SeedSequence(seed, spawn_key=(purpose, batch))))


class Sampler(ABC):
    entries: int
    """The numbers held for one trial."""
    cost: float
    """Roughly the microseconds that one trial takes."""

    @abstractmethod
    def tally(self, generator: Generator, count: int) -> Tally: ...

    @abstractmethod
    def estimates(self, tally: Tally) -> list[Estimate]: ...

    def run(
        self, trials: int, seed: int, purpose: int, n_jobs: int | None, advance: Callable[[int], None] | None = None
    ) -> Tally:
        """The batches, their seeds and the order in which they are summed do not depend on `n_jobs`."""
        size = max(1, _BATCH_ENTRIES // self.entries)
        batches = ((index, min(size, trials - start)) for index, start in enumerate(range(0, trials, size)))
        whole = None
        for tally in ordered_map(partial(self._run_batch, seed, purpose), batches, n_jobs):
            whole = tally if whole is None else whole.joined(tally)
            if advance is not None:
                advance(tally.trials)
        assert whole is not None
        return whole

    def _run_batch(self, seed: int, purpose: int, batch: tuple[int, int]) -> Tally:
        index, count = batch
        return self.tally(generator_for(seed, purpose, index), count)


class PlainSampler(Sampler):
    """Draw channels as they come, and count the outages."""

    def __init__(self, source: Source, decoder: Decoder) -> None:
        self._source, self._decoder = source, decoder
        self.entries, self.cost = source.entries, source.cost
        if isinstance(source, MatrixSource) and not decoder.only_nulls:
            passes = 1 + 2 * (not decoder.cancel) + source.tx * decoder.best_first / 4
            self.entries, self.cost = source.matrix_entries, source.matrix_cost * passes

    def tally(self, generator: Generator, count: int) -> Tally:
        source, decoder = self._source, self._decoder
        if isinstance(source, MatrixSource) and not decoder.only_nulls:
            drawn = (source.matrices(generator, part.stop - part.start) for part in chunks(count, 2 * self.entries))
            gains = np.hstack([decoder.gains(h) for h in drawn])
        else:
            gains = source.gains(generator, count)
        return Tally.of_failures(decoder.margins(gains, generator) < 1)

    def estimates(self, tally: Tally) -> list[Estimate]:
        return tally.counted()
