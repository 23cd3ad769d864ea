"""Sweeps on 5G NR's rate tables, each point proven, against exhaustive search and against continuous rates.

The link is 4 × 4 zero-forcing from 10 to 40 dB, and each time is CPU time a point, declaring included. With the power
fixed, the peer lists every choice of four levels in NumPy; what does not depend on the SNR it computes once. With the
power free, the peer is `solve` with continuous rates. The peers take every 50th point of the sweep.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special
from timing import duration, print_table, side_by_side

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of

SNR_DB = np.linspace(10, 40, 1001)
STRIDE = 50
LINK = vb.Link(tx=4, rx=4, snr_db=20, unit="bit")
TOTAL_RATE, MAX_OUTAGE = 12.0, 1e-2


def outer_sum(columns: np.ndarray) -> np.ndarray:
    return functools.reduce(np.add.outer, columns).ravel()


def exhaustive(levels: np.ndarray, least_outage: bool) -> np.ndarray:
    """The least outage at the total rate, or else the greatest total rate within the outage bound."""
    totals, found = outer_sum([levels] * LINK.tx), []
    barred = np.where(totals >= TOTAL_RATE, 0.0, np.inf)
    for snr in 10 ** (SNR_DB[::STRIDE] / 10):
        x = (2**levels - 1) / snr
        hazards = outer_sum(-np.log1p(-np.minimum(special.gammainc(LINK.shapes[:, None], x), 1 - 1e-16)))
        if least_outage:
            found.append(-math.expm1(-np.add(hazards, barred, out=hazards).min()))
        else:
            found.append(totals[hazards <= -math.log1p(-MAX_OUTAGE)].max())
    return np.array(found)


def continuous(declare: Callable[[vb.Link], vb.Problem]) -> list[vb.Solution]:
    return [declare(vb.Link(LINK.tx, LINK.rx, snr_db, unit="bit")).solve() for snr_db in SNR_DB[::STRIDE]]


def compare(declare: Callable[[vb.Link], vb.Problem], table: str, peer: Callable[[], object]) -> tuple:
    """The sweep, and the cells that the two tables share."""

    def sweep():
        return vb.sweep(declare(LINK).restrict_rates(table), snr_db=SNR_DB)

    result = sweep()
    own, theirs = side_by_side([sweep, peer], warm_up=False)
    own, theirs = own / len(SNR_DB), theirs / len(SNR_DB[::STRIDE])
    proven = f"{int((result.status == 'optimal').sum())} of {len(SNR_DB)}"
    return result, (table, proven, duration(own), duration(theirs), f"{theirs / own:.1f}×")


def fixed_power() -> Iterator[tuple[str, ...]]:
    problems = {"ARA": lambda link: vb.ara(link, TOTAL_RATE), "`max_rate`": lambda link: vb.max_rate(link, MAX_OUTAGE)}
    for name, table in ((name, table) for name in problems for table in ("nr1", "nr2")):
        levels = declaration_of(problems[name](LINK).restrict_rates(table)).rate_table.levels
        peer = functools.partial(exhaustive, levels, name == "ARA")
        result, cells = compare(problems[name], table, peer)
        yield name, *cells, f"{np.abs(result.objective.values[::STRIDE] / peer() - 1).max():.0e}"


def free_power() -> Iterator[tuple[str, ...]]:
    problems = {
        "APRA": lambda link: vb.apra(link, TOTAL_RATE),
        "`max_rate`, joint": lambda link: vb.max_rate(link, MAX_OUTAGE, joint=True),
    }
    for name, table in ((name, table) for name in problems for table in ("nr1", "nr2")):
        yield name, *compare(problems[name], table, functools.partial(continuous, problems[name]))[1]


def main() -> None:
    header = ("Table", "Proven", "Sweep, a point")
    print_table(("Power fixed", *header, "Exhaustive search", "Speed-up", "Largest difference"), fixed_power())
    print_table(("Power free", *header, "Continuous `solve`", "Speed-up"), free_power())


if __name__ == "__main__":
    main()
