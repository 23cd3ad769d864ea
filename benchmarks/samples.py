"""A joint MMSE solve on wideband samples, against one pass of NumPy's Cholesky factorisation over them."""

import tracemalloc
from functools import partial

import numpy as np
from timing import cpu_seconds, duration, print_table

import vblast_opt as vb

SUBCARRIERS, SNR_DB, TOTAL_RATE = 16, 10, 9


def wideband_samples(count: int, seed: int) -> np.ndarray:
    """4 × 4 channels of four equal Rayleigh taps."""
    taps = np.random.default_rng(seed).standard_normal((count, 4, 4, 8)).view(complex) / np.sqrt(8)
    return np.fft.fft(taps, SUBCARRIERS, axis=1)


def solve(h: np.ndarray) -> vb.Solution:
    link = vb.Link.from_channels(h, SNR_DB, wideband=True, receiver="mmse")
    return vb.apra(link, TOTAL_RATE).solve()


def row(count: int) -> list[str]:
    h = wideband_samples(count, seed=count)
    gram = h.conj().mT @ h + np.eye(4)
    alone = cpu_seconds(partial(np.linalg.cholesky, gram), 2)
    del gram
    factorising = cpu_seconds(lambda: np.linalg.cholesky(h.conj().mT @ h + np.eye(4)), 2)
    solutions = []
    solving = cpu_seconds(lambda: solutions.append(solve(h)), 1, warm_up=False)
    outage = solutions.pop().outage
    h = h[::-1]  # so that nothing is found in a cache
    tracemalloc.start()
    solve(h)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = [duration(factorising), duration(solving), f"{solving / factorising:.0f}×", f"{solving / alone:.0f}×"]
    return [f"{count:,}", f"{outage:.2e}", *times, f"{peak / h.nbytes:.1f}×"]


def main() -> None:
    solve(wideband_samples(5000, seed=0))
    print("A pass forms and factorises I + HᴴH. The solve includes making the link and the check on held-out samples.")
    print("Memory is the peak that it allocates, over the size of the array.\n")
    header = ["Samples × 16", "Outage", "Cholesky pass", "Solve", "Ratio", "To the factorisation alone", "Memory ratio"]
    print_table(header, map(row, (20_000, 200_000)))


if __name__ == "__main__":
    main()
