"""Which sets of streams can be the active ones at a joint optimum."""

from functools import lru_cache

import numpy as np

from ..._validation import Floats

MOST_PATTERNS = 512
_SAME_GAIN = 1e-12

Patterns = tuple[tuple[int, ...], ...]


def promising_patterns(shapes: Floats, log_gains: Floats) -> Patterns | None:
    """The sets that leave out no stream that is at least as good as one they hold; None if there are too many.

    A stream with no smaller shape and no smaller gain carries the same rate on the same power at no larger outage.
    On a plain link that leaves the last stream, the last two, and so on.
    """
    return _closed_sets(tuple(shapes), tuple(log_gains))


def all_patterns(streams: int) -> Patterns | None:
    """Every set of streams but the empty one; None if there are too many."""
    if 2**streams > MOST_PATTERNS:
        return None
    return tuple(tuple(i for i in range(streams) if bits >> i & 1) for bits in range(1, 2**streams))


@lru_cache(maxsize=64)
def _closed_sets(shapes: tuple[float, ...], log_gains: tuple[float, ...]) -> Patterns | None:
    best_first = [int(stream) for stream in np.lexsort((log_gains, shapes))[::-1]]
    found: list[frozenset[int]] = [frozenset()]
    for place, stream in enumerate(best_first):
        better = {other for other in best_first[:place] if log_gains[other] >= log_gains[stream] - _SAME_GAIN}
        found += [pattern | {stream} for pattern in found if better <= pattern]
        if len(found) > MOST_PATTERNS + 1:
            return None
    return tuple(tuple(sorted(pattern)) for pattern in found[1:])
