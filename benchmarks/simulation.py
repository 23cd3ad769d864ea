"""The simulator: its speed beside a batched QR script, the width and coverage of its intervals, and its memory.

Speed is the least CPU time of 15 runs, taken in turns with the script, and includes drawing the matrices. The script
works in double precision. `simulate` draws seven digits, and nulls up to 11 streams in single precision.

Coverage is the part of many seeded runs whose interval holds the exact outage. On an MMSE link only the streams'
outages are exact, so there the first stream alone carries a rate, and the others interfere.
"""

import math
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special
from timing import duration, print_table, side_by_side

import vblast_opt as vb

simulate = partial(vb.simulate, progress=False)
COVERAGE_SEEDS = 1000


def qr_script(tx: int, rx: int, threshold: float, trials: int) -> float:
    """The script a careful user would write: the simulator's generator, no Q, no copies, and batches that fit."""
    generator, failed = np.random.Generator(np.random.SFC64(0)), 0
    batch = 2**17 // (tx * rx)
    for start in range(0, trials, batch):
        h = generator.standard_normal((min(batch, trials - start), rx, 2 * tx)).view(complex)
        diagonal = np.linalg.qr(h, mode="r").diagonal(axis1=1, axis2=2).real
        failed += np.count_nonzero((diagonal**2 < 2 * threshold).any(axis=1))
    return failed / trials


def speed_rows() -> Iterator[list[str]]:
    for size, trials in ((2, 300_000), (4, 150_000), (8, 50_000), (16, 12_000)):
        link, threshold = vb.Link(size, size, 20), math.expm1(2) / 100
        script = partial(qr_script, size, size, threshold, trials)
        ours = partial(simulate, link, 1, 2, trials, 0, method="plain")
        theirs, mine = side_by_side([script, ours], 15, warm_up=False)
        outages = [f"{outage:.4f}" for outage in (vb.outage(link, 1, 2), script(), ours().outage)]
        yield [
            f"{size} × {size}",
            *outages,
            duration(theirs / trials),
            duration(mine / trials),
            f"{theirs / mine:.2f}×",
        ]


def even_outages(link: vb.Link, outage: float) -> np.ndarray:
    """Rates at unit power with which every zero-forcing stream has an equal part of about that outage."""
    return np.log1p(10 ** (link.stream_snr_db / 10) * special.gammaincinv(link.shapes, outage / link.tx))


def width_row(name: str, link: vb.Link, power: object, rate: object, trials: int, predicts: bool = True) -> list[str]:
    began = time.process_time()
    result = simulate(link, power, rate, trials, 0)
    seconds = time.process_time() - began
    low, high = 100 * np.expm1(np.subtract(result.log_interval, result.log_outage))
    predicted = f"{vb.outage(link, power, rate):.3e}" if predicts else ""
    return [
        name,
        f"{trials:,}",
        predicted,
        f"{result.outage:.3e}",
        f"−{-low:.2f} % to +{high:.2f} %" if high < 1000 else "not settled, as its note says",
        duration(seconds),
    ]


def zero_forcing_rows() -> Iterator[list[str]]:
    yield width_row("4 × 4, equal rates", vb.Link(4, 4, 122.35), 1, 1, 10**6)
    for tx, rx, outage, trials in (
        (4, 4, 1e-12, 10**6),
        (4, 4, 1e-300, 10**6),
        (16, 16, 1e-12, 10**5),
        (64, 128, 1e-12, 5000),
    ):
        link = vb.Link(tx, rx, 30)
        yield width_row(f"{tx} × {rx}, equal stream outages", link, 1, even_outages(link, outage), trials)
    for name, link, trials in (
        ("4 × 4, Rician K = 3", vb.Link(4, 4, 125, rician_k=3), 10**5),
        ("4 × 4, rx correlation 0.7", vb.Link(4, 4, 125, rx_correlation=0.7), 10**5),
        ("ZF-DFE, 3 taps, block of 16", vb.Link.equalizer([0.6, 0.3, 0.1], 16, 48), 10**5),
        ("ZF-DFE, 8 taps, block of 32", vb.Link.equalizer([1] * 8, 32, 23.5), 200_000),
    ):
        yield width_row(name, link, 1, 1, trials, predicts=False)


def mmse_rows() -> Iterator[list[str]]:
    for name, declare, size, keywords, total_rate, trials in (
        ("4 × 4, APA", vb.apa, (4, 4), {}, 8, 10**6),
        ("4 × 6, linear, two interferers", vb.uniform, (4, 6), {"cancel": False, "interferers_db": [10, 0]}, 4, 10**5),
        ("8 × 8, ARA", vb.ara, (8, 8), {}, 10, 10**5),
        ("16 × 16, ARA", vb.ara, (16, 16), {}, 20, 20_000),
        ("16 × 16, uniform", vb.uniform, (16, 16), {}, 8, 50_000),
    ):
        link = partial(vb.Link, *size, receiver="mmse", **keywords)
        solution = declare(link(vb.required_snr(declare(link(20), total_rate), 1e-9)), total_rate).solve()
        yield width_row(f"{name}, {total_rate} nats", solution.link, solution.power, solution.rate, trials)


def coverage(link: vb.Link, rate: object, truth: float, trials: int, method: str) -> str:
    runs = (simulate(link, 1, rate, trials, seed, method=method) for seed in range(COVERAGE_SEEDS))
    limits = np.array([run.log_interval for run in runs])
    return f"{100 * np.mean((limits[:, 0] <= truth) & (truth <= limits[:, 1])):.1f} %"


def coverage_rows() -> Iterator[list[str]]:
    for method, size, outage, trials in (
        ("plain", 4, 0.1, 1000),
        ("plain", 4, 1e-3, 1000),
        ("importance", 4, 1e-12, 1000),
        ("importance", 4, 1e-12, 20),
        ("importance", 16, 1e-100, 200),
    ):
        link = vb.Link(size, size, 30)
        rate = even_outages(link, outage)
        covered = coverage(link, rate, vb.log_outage(link, 1, rate), trials, method)
        yield [method, f"{size} × {size}", f"{outage:g}", f"{trials:,}", covered]
    for size, snr_db, rate, trials in ((4, 30, 0.01, 1000), (4, 30, 0.01, 20), (8, 20, 0.12, 300)):
        link = vb.Link(size, size, snr_db, receiver="mmse")
        rates = np.eye(size)[0] * rate
        truth = vb.log_outage(link, 1, rates)
        covered = coverage(link, rates, truth, trials, "importance")
        yield ["importance", f"{size} × {size}, MMSE", f"{math.exp(truth):.0e}", f"{trials:,}", covered]


def peak_memory(trials: int, method: str) -> str:
    tracemalloc.start()
    simulate(vb.Link(4, 4, 20), 1, 2, trials, 0, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.1f} MB"


def main() -> None:
    print("Plain sampling at 20 dB and 2 nats a stream: CPU time per trial, drawing included.\n")
    outages = ["Exact outage", "QR script's", "`simulate`'s"]
    print_table(["Link", *outages, "QR script", "`simulate`", "Speed-up"], speed_rows())
    with warnings.catch_warnings(action="ignore", category=vb.VBlastWarning):
        header = ["Link", "Trials", "Predicted", "Simulated", "95 % interval", "CPU time"]
        print("Importance sampling with zero-forcing.\n")
        print_table(header, zero_forcing_rows())
        print("Importance sampling with MMSE, at the SNR where the predicted outage is 1e-9.\n")
        print_table(header, mmse_rows())
        print(
            f"How often the 95 % interval holds the exact outage, over {COVERAGE_SEEDS:,} seeds (±1.4 % by chance).\n"
        )
        print_table(["Method", "Link", "Outage", "Trials", "Coverage"], coverage_rows())
    print("Peak memory of a 4 × 4 simulation, by `tracemalloc`.\n")
    print_table(
        ["Trials", "Plain", "Importance"],
        ([f"{n:,}", peak_memory(n, "plain"), peak_memory(n, "importance")] for n in (10**5, 10**6, 5 * 10**6)),
    )


if __name__ == "__main__":
    main()
