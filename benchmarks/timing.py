"""CPU timing and Markdown tables, shared by the benchmarks."""

import gc
import time
from collections.abc import Callable, Iterable, Sequence


def cpu_seconds(work: Callable[[], object], repeats: int = 3, *, warm_up: bool = True) -> float:
    """The least CPU time of `repeats` calls. An untimed call comes first, to pay for imports and caches."""
    return side_by_side([work], repeats, warm_up=warm_up)[0]


def side_by_side(works: Sequence[Callable[[], object]], repeats: int = 3, *, warm_up: bool = True) -> list[float]:
    """`cpu_seconds` of each, taken in turns, so that a change in the machine's load does not bend their ratio."""
    if warm_up:
        for work in works:
            work()
    rounds = [[_once(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def _once(work: Callable[[], object]) -> float:
    gc.collect()
    began = time.process_time()
    work()
    return time.process_time() - began


def duration(seconds: float) -> str:
    """Three digits and a unit, such as "1.25 ms"."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.0f} {unit}" if seconds >= 100 * size else f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.0f} ns"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready, and a blank line."""
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
