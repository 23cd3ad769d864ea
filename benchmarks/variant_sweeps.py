"""Sweeps of variants and of MMSE links, and sweeps that prove every point, against a loop of SLSQP.

The grids and the peer are those of `sweeps.py`; SLSQP proves nothing. The second table sends a standard problem through
the engine for variants, by adding a power cap that never binds.
"""

import functools
import math
from collections.abc import Callable, Iterator

import cvxpy as cp
from sweep_peer import HEADER, Case, against_slsqp
from timing import duration, print_table, side_by_side

import vblast_opt as vb

LINK, MMSE = vb.Link(tx=4, rx=4, snr_db=20), vb.Link(tx=4, rx=4, snr_db=20, receiver="mmse")
FREE = (0, math.inf)


def cases() -> Iterator[tuple[Case, dict[str, object]]]:
    problem = vb.apa(LINK, 8)
    yield Case("APA, power ≤ 1.5", problem.subject_to(amplifier=problem.power <= 1.5), power=(0, 1.5)), {}
    problem = vb.ara(LINK, 8)
    problem.subject_to(modulation=problem.rate <= 3.5, control=problem.rate[1] >= 0.3)
    yield Case("ARA, rate ≤ 3.5, rate[1] ≥ 0.3", problem, rate=([0, 0.3, 0, 0], 3.5)), {}
    proving = {"prove": True, "repeats": 1}
    yield Case("APRA, `prove=True`", vb.apra(LINK, 8), power=FREE, rate=FREE), proving
    problem = vb.apra(LINK, 8)
    problem.subject_to(amplifier=problem.power <= 1.5, control=problem.rate[0] >= 0.5)
    limits = {"power": (0, 1.5), "rate": ([0.5, 0, 0, 0], math.inf)}
    yield Case("APRA, power ≤ 1.5, rate[0] ≥ 0.5, `prove=True`", problem, **limits), proving
    problem = vb.apra(LINK, 8)
    problem.subject_to(amplifier=problem.power <= 1.5)
    yield Case("APRA, power ≤ 1.5, `prove=True`", problem, power=(0, 1.5), rate=FREE), proving
    problem = vb.apa(LINK, 8)
    problem.subject_to(heat=cp.sum_squares(problem.power) <= 5)
    yield Case("APA, Σ power² ≤ 5", problem, power=FREE, sum_of_squares=5), {"points": 10**4}
    problem = vb.max_rate(LINK, 1e-3)
    yield (
        Case("Greatest Σ ln rate", problem.maximize(cp.sum(cp.log(problem.rate))), "fairness", rate=FREE),
        {"points": 10**4},
    )
    yield Case("MMSE APA", vb.apa(MMSE, 8), power=FREE), {"repeats": 1}
    yield Case("MMSE APRA", vb.apra(MMSE, 8), power=FREE, rate=FREE), {"repeats": 1}


def both_engines(declare: Callable[..., vb.Problem], points: int = 10**5) -> tuple[str, ...]:
    plain, capped = declare(LINK, 8), declare(LINK, 8)
    capped.subject_to(loose=capped.power <= 100)
    axes = Case("", plain).grid(points)
    works = [functools.partial(vb.sweep, problem, progress=False, **axes) for problem in (plain, capped)]
    own, general = side_by_side(works, 2, warm_up=False)
    return declare.__name__.upper(), duration(own / points), duration(general / points), f"{general / own:.1f}×"


def main() -> None:
    print_table(HEADER, (against_slsqp(case, **options) for case, options in cases()))
    header = ("4 × 4 sweep", "A point, standard engine", "Engine for variants", "Ratio")
    print_table(header, map(both_engines, (vb.apa, vb.apra)))


if __name__ == "__main__":
    main()
