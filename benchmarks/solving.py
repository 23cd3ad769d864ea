"""One solve: the first, against equation 6 by hand in cvxpy; the next, against SLSQP; and on larger links.

A first solve includes declaring the problem. A later one follows a change of 3 % in a parameter, and SLSQP solves the
same problem on the log outage with exact derivatives. Every time is the least CPU time of five, taken in turns with
its peer, and every solve includes its proof and its checks.
"""

import itertools
import math
import statistics
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import cvxpy as cp
from peers import cvxpy_equation_6
from sweep_peer import Case, slsqp
from timing import cpu_seconds, duration, print_table, side_by_side

import vblast_opt as vb

SETTINGS = [(snr_db, gain) for snr_db in (10, 20, 30, 40) for gain in (0.5, 1.0, 1.5, 2.0, 3.0)]
# Steps this fine land beside each threshold at which a stream switches on, where the proof has to branch.
THRESHOLDS = [(20, step / 20) for step in range(10, 71)]
POWER_CAP, LEAST_RATE = 1.5, 0.25

Work = Callable[[], object]
Declare = Callable[[vb.Link, float], vb.Problem]


def total_rate(snr_db: float, multiplexing_gain: float) -> float:
    return multiplexing_gain * math.log1p(10 ** (snr_db / 10))


def capped_apa(link: vb.Link, total: float, cap: object = POWER_CAP) -> vb.Problem:
    problem = vb.apa(link, total)
    return problem.subject_to(amplifier=problem.power <= cap)


def constrained_apra(link: vb.Link, total: float, cap: object = POWER_CAP) -> vb.Problem:
    problem = vb.apra(link, total)
    return problem.subject_to(amplifier=problem.power <= cap, control=problem.rate[0] >= LEAST_RATE)


def solved(declare: Declare, link: vb.Link, total: float) -> None:
    assert declare(link, total).solve().status == "optimal"


def solving_again(declare: Callable[..., vb.Problem], link: vb.Link, total: float) -> Work:
    cap, values = cp.Parameter(), itertools.cycle([POWER_CAP, 1.03 * POWER_CAP])
    problem = declare(link, total, cap)

    def work() -> None:
        cap.value = next(values)
        assert problem.solve().status == "optimal"

    return work


def row(name: str, peer: str, pairs: Iterable[tuple[Work, Work]]) -> tuple[str, ...]:
    times = [side_by_side(pair, repeats=5) for pair in pairs]
    own, theirs = (duration(statistics.median(column)) for column in zip(*times, strict=True))
    ratios = [own / theirs for own, theirs in times]
    return name, own, peer, theirs, f"{statistics.median(ratios):.2f}×", f"{max(ratios):.2f}×"


def small_rows() -> Iterator[tuple[str, ...]]:
    cases, thresholds = (
        [(vb.Link(4, 4, snr_db), total_rate(snr_db, gain)) for snr_db, gain in settings]
        for settings in (SETTINGS, THRESHOLDS)
    )
    for name, declare, by_hand, where in (
        ("APA", vb.apa, "apa", cases),
        ("ARA", vb.ara, "ara", cases),
        ("`min_power` at 1e-9", lambda link, total: vb.min_power(link, total, 1e-9), "apa", cases),
        ("APRA", vb.apra, "apa", cases),
        ("APRA through its thresholds", vb.apra, "apa", thresholds),
        ("APRA with two constraints", constrained_apra, "apa", cases),
    ):
        pairs = ((partial(solved, declare, *case), partial(cvxpy_equation_6, by_hand, *case)) for case in where)
        yield row(name, f"{by_hand.upper()} in cvxpy", pairs)
    for name, joint in (("`max_throughput`", False), ("`max_throughput`, joint", True)):
        greatest = partial(solved, lambda link, _, joint=joint: vb.max_throughput(link, joint))
        yield row(name, "APRA", ((partial(greatest, *case), partial(solved, vb.apra, *case)) for case in cases))
    for name, declare, rate in (
        ("APA with a power cap, again", capped_apa, None),
        ("APRA with two constraints, again", constrained_apra, ([LEAST_RATE, 0, 0, 0], math.inf)),
    ):
        peer = partial(slsqp, Case(name, declare(*cases[0]), power=(0, POWER_CAP), rate=rate))
        yield row(name, "SLSQP", ((solving_again(declare, *case), partial(peer, *case)) for case in cases))


def large_rows() -> Iterator[tuple[str, ...]]:
    for size, table in ((8, None), (16, None), (64, None), (8, "nr2")):
        times, gaps = [], []
        for snr_db, load in itertools.product((10, 20, 30), (0.25, 0.5, 0.7)):
            link, total = vb.Link(size, size, snr_db), total_rate(snr_db, load * size)

            def solve(link=link, total=total, table=table, gaps=gaps):
                problem = vb.apra(link, total)
                gaps.append((problem.restrict_rates(table) if table else problem).solve().gap)

            times.append(cpu_seconds(solve, repeats=1, warm_up=False))
        name = f"{size} × {size}" + (", NR table 2" if table else "")
        yield name, duration(statistics.median(times)), duration(max(times)), f"{max(gaps):.0e}"


def main() -> None:
    warnings.simplefilter("ignore", vb.VBlastWarning)
    print(
        "4 × 4 at 10 to 40 dB and multiplexing gains of 0.5 to 3, 20 settings; through the thresholds, 61 at 20 dB:\n"
    )
    print_table(("Problem, proven", "Median time", "Peer", "Its time", "Median ratio", "Worst ratio"), small_rows())
    print("APRA at 10 to 30 dB, with 25 to 70 % of the full multiplexing gain, 9 settings, solved once:\n")
    print_table(("Link", "Median time", "Slowest", "Largest gap"), large_rows())


if __name__ == "__main__":
    main()
