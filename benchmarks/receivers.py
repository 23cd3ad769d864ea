"""Solving and proving on MMSE links, against zero-forcing and by the number of streams.

Each time is the CPU time of declaring and solving one problem on a square link. The total rate is a part of the full
multiplexing gain, streams × ln(1 + SNR). The first table takes MMSE and zero-forcing in turns, best of three. The
second solves each setting once, with a time limit of 10 s.
"""

import math
import statistics
from collections.abc import Callable, Iterator
from functools import partial

from timing import cpu_seconds, duration, print_table, side_by_side

import vblast_opt as vb

SETTINGS = [(snr_db, load) for snr_db in (10, 20, 30) for load in (0.3, 0.5, 0.7)]
SIZES = {vb.ara: (4, 16, 64), vb.apa: (2, 4, 5, 6), vb.apra: (2, 3, 4)}
Strategy = Callable[[vb.Link, float], vb.Problem]


def solve(strategy: Strategy, streams: int, snr_db: float, load: float, receiver: str = "mmse") -> vb.Solution:
    link = vb.Link(streams, streams, snr_db, receiver=receiver)
    return strategy(link, load * streams * math.log1p(10 ** (snr_db / 10))).solve(time_limit=10)


def against_zero_forcing(strategy: Strategy, streams: int) -> tuple[object, ...]:
    proven, times = 0, []
    for setting in SETTINGS:
        mmse, zero_forcing = (partial(solve, strategy, streams, *setting, receiver) for receiver in ("mmse", "zf"))
        proven += mmse().status == "optimal"
        times.append(side_by_side([mmse, zero_forcing], warm_up=False))
    ratios = [mmse / zero_forcing for mmse, zero_forcing in times]
    return (
        f"{streams} × {streams} {strategy.__name__.upper()}",
        f"{proven} of {len(SETTINGS)}",
        *(duration(statistics.median(column)) for column in zip(*times, strict=True)),
        f"{statistics.median(ratios):.1f}×",
        f"{max(ratios):.1f}×",
    )


def by_streams() -> Iterator[tuple[object, ...]]:
    for strategy, streams in ((strategy, streams) for strategy, sizes in SIZES.items() for streams in sizes):
        found: list[vb.Solution] = []
        works = (partial(solve, strategy, streams, *setting) for setting in SETTINGS)
        times = [cpu_seconds(lambda work=work, found=found: found.append(work()), 1, warm_up=False) for work in works]
        proven = sum(solution.status == "optimal" for solution in found)
        gap = max(solution.gap for solution in found)
        spent = duration(statistics.median(times)), duration(max(times))
        yield strategy.__name__.upper(), streams, f"{proven} of {len(found)}", *spent, f"{gap:.0e}"


def main() -> None:
    print(f"At 10 to 30 dB, with 30 to 70 % of the full multiplexing gain, {len(SETTINGS)} settings:\n")
    header = ("Problem", "MMSE proven", "MMSE, median", "Zero-forcing, median", "Median ratio", "Worst ratio")
    print_table(header, (against_zero_forcing(*case) for case in ((vb.apa, 4), (vb.apra, 16))))
    print_table(("MMSE problem", "Streams", "Proven", "Median time", "Slowest", "Largest gap"), by_streams())


if __name__ == "__main__":
    main()
