"""Running trials in batches of constant size, each with a seed of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

from numpy.random import SFC64, Generator, SeedSequence

from .._link.link import Link
from .._parallel import ordered_map
from .intervals import Estimate, Tally
from .receivers import Receiver
from .sources import MatrixSource, Source, nulling_cost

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

    def __init__(self, link: Link, source: Source, receiver: Receiver) -> None:
        self._source, self._receiver = source, receiver
        self.entries, self.cost = source.entries, source.cost
        if receiver.needs_matrices:
            self.entries, self.cost = link.tx * link.rx, nulling_cost(link.tx, link.rx) + 0.01 * link.tx**3

    def tally(self, generator: Generator, count: int) -> Tally:
        if self._receiver.needs_matrices:
            assert isinstance(self._source, MatrixSource)
            margins = self._receiver.margins_of_matrices(self._source.matrices(generator, count))
        else:
            margins = self._receiver.margins_of_gains(self._source.gains(generator, count))
        return Tally.of_failures(margins < 1)

    def estimates(self, tally: Tally) -> list[Estimate]:
        return tally.counted()
