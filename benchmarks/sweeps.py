"""Sweeps of the standard problems against a loop of SLSQP, and how time and memory grow with a sweep's size.

A sweep covers 10 to 40 dB and a hundred totals or outage bounds, and its time includes building the dataset. SLSQP has
the log outage, exact derivatives and an even start, and is timed on 100 of the same points, drawn at random. An answer
within 10⁻⁶ of the sweep's is "same". Peak memory is that of a fresh process, imports included.
"""

import math
import multiprocessing
import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from sweep_peer import HEADER, Case, against_slsqp
from timing import cpu_seconds, duration, print_table, side_by_side

import vblast_opt as vb

FREE = (0, math.inf)


def standard(streams: int = 4) -> Iterator[Case]:
    link = vb.Link(tx=streams, rx=streams, snr_db=20)
    yield Case("APA", vb.apa(link, 8), power=FREE)
    yield Case("ARA", vb.ara(link, 8), rate=FREE)
    yield Case("APRA", vb.apra(link, 8), power=FREE, rate=FREE)
    yield Case("`min_power`", vb.min_power(link, 8, 1e-3), "power", power=FREE)
    yield Case("`max_rate`", vb.max_rate(link, 1e-3), "rate", rate=FREE)
    yield Case("`max_throughput`", vb.max_throughput(link), "throughput", rate=FREE)
    yield Case("`max_throughput`, joint", vb.max_throughput(link, joint=True), "throughput", FREE, FREE)


def swept(case: Case, points: int) -> None:
    assert vb.sweep(case.problem, progress=False, **case.grid(points)).outage.notnull().all()


def growth_with_points(case: Case) -> tuple[str, ...]:
    """Run in a fresh process, whose peak memory is then the sweep's."""
    small = cpu_seconds(lambda: swept(case, 10**5), 2)
    large = cpu_seconds(lambda: swept(case, 10**6), 1, warm_up=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    times = f"{duration(large)} against {duration(small)}"
    return f"{case.name}, 10⁶ points against 10⁵", times, f"{large / small:.1f}×", f"{peak / 1e9:.2f} GB"


def growth() -> Iterator[tuple[str, ...]]:
    problem = vb.apa(vb.Link(tx=4, rx=4, snr_db=20), 8)
    capped = Case("APA, power ≤ 1.5", problem.subject_to(amplifier=problem.power <= 1.5))
    for case in (*list(standard())[:3], capped):
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh_process:
            yield fresh_process.submit(growth_with_points, case).result()
    points = 20_000
    for pair in list(zip(standard(8), standard(64), strict=True))[:2]:
        small, large = side_by_side([lambda case=case: swept(case, points) for case in pair], 3)
        times = f"{duration(large / points)} against {duration(small / points)} a point"
        yield f"{pair[0].name}, 64 × 64 against 8 × 8", times, f"{large / small:.1f}×", ""


def main() -> None:
    print_table(HEADER, (against_slsqp(case, repeats=4) for case in standard()))
    print_table(("Sweep", "CPU time", "Ratio", "Peak memory"), growth())


if __name__ == "__main__":
    main()
