"""Links with no exact outage: how well it is predicted, and what a million samples cost.

Each optimum is tried on fresh channels that are drawn and detected here with NumPy alone. There are enough of them for
400 outages, so a ratio has a standard error of about 5 %. Each load is measured in a process of its own, so that its
peak memory can be read from the operating system.
"""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.optimize  # loaded here so that its memory is not charged to the fit
from timing import cpu_seconds, duration, print_table

import vblast_opt as vb

FITTED, LOADED = 200_000, 1_000_000
OUTAGES = (1e-1, 1e-2, 1e-3)
FRESH_OUTAGES, BATCH = 400, 4_000
PROFILE_DB, SUBCARRIERS = (0, -3, -6, -9), 8
CHANNELS = {
    "4 × 4 Rician, K = 3": (4, 4, 3, 0, 0),
    "2 × 2 Rician, K = 10": (2, 2, 10, 0, 0),
    "4 × 4, correlation 0.7 at both ends": (4, 4, 0, 0.7, 0.7),
    "2 tx × 8 rx, rx correlation 0.9": (2, 8, 0, 0.9, 0),
}


def draw(seed: int, count: int, tx: int, rx: int, k: float, rx_rho: float, tx_rho: float) -> np.ndarray:
    left, right = (
        np.linalg.cholesky(rho ** np.abs(np.subtract.outer(range(size), range(size))))
        for size, rho in ((rx, rx_rho), (tx, tx_rho))
    )
    white = np.random.default_rng(seed).standard_normal((count, rx, 2 * tx)).view(complex) / np.sqrt(2)
    return (np.sqrt(k) + left @ white @ right.T) / np.sqrt(k + 1)


def draw_ofdm(seed: int, count: int) -> np.ndarray:
    powers = 10 ** (np.array(PROFILE_DB) / 10)
    taps = np.random.default_rng(seed).standard_normal((count, len(powers), 4, 8)).view(complex)
    return np.fft.fft(taps * np.sqrt(powers / powers.sum() / 2)[:, None, None], SUBCARRIERS, axis=1)


def sinr(h: np.ndarray, link: vb.Link, power: np.ndarray) -> np.ndarray:
    """(..., tx), from the Gram matrix: its Cholesky factor with cancellation, and its inverse without."""
    snr, is_mmse = power * 10 ** (link.snr_db / 10), link.receiver == "mmse"
    gram = h.conj().mT @ h
    if is_mmse:
        gram = gram * np.sqrt(np.outer(snr, snr)) + np.eye(link.tx)
    if link.cancel:
        gains = np.linalg.cholesky(gram[..., ::-1, ::-1]).diagonal(axis1=-2, axis2=-1).real[..., ::-1] ** 2
    else:
        gains = 1 / np.linalg.inv(gram).diagonal(axis1=-2, axis2=-1).real
    return np.maximum(gains - 1, 0) if is_mmse else gains * snr


def fresh_over_predicted(solution: vb.Solution, fresh: Callable[[int, int], np.ndarray]) -> float:
    link, batches, failed = solution.link, round(FRESH_OUTAGES / solution.outage / BATCH), 0
    for seed in range(1, batches + 1):
        h = fresh(seed, BATCH).reshape(BATCH, -1, link.rx, link.tx)
        failed += (np.log1p(sinr(h, link, solution.power)).mean(axis=1) < solution.rate).any(axis=1).sum()
    return failed / (batches * BATCH) / solution.outage


def sampled_rows() -> Iterator[list[str]]:
    ofdm = partial(vb.Link.ofdm, 4, 4, 15, profile_db=PROFILE_DB, subcarriers=SUBCARRIERS)
    links = [(ofdm(receiver=receiver), draw_ofdm) for receiver in ("zf", "mmse")]
    for k, rho, cancel in ((3, 0, True), (10, 0, True), (0, 0.7, True), (3, 0, False), (0, 0.7, False)):
        link = vb.Link(4, 4, 15, rician_k=k, rx_correlation=rho, tx_correlation=rho, receiver="mmse", cancel=cancel)
        links.append((link, partial(draw, tx=4, rx=4, k=k, rx_rho=rho, tx_rho=rho)))
    for link, fresh in links:
        solutions = [vb.max_rate(link, outage, joint=True).solve() for outage in OUTAGES]
        name = re.split(", SNR| at ", solutions[0].to_text())[0]
        yield [name, *(f"{fresh_over_predicted(solution, fresh):.2f}" for solution in solutions)]


def fitted_rows() -> Iterator[list[str]]:
    for name, model in CHANNELS.items():
        tx, rx, k, rx_rho, tx_rho = model
        h, fresh = draw(0, FITTED, *model), partial(draw, tx=tx, rx=rx, k=k, rx_rho=rx_rho, tx_rho=tx_rho)
        row = [name]
        for link in (
            vb.Link.from_channels(h, 20),
            vb.Link(tx, rx, 20, rician_k=k, rx_correlation=rx_rho, tx_correlation=tx_rho),
        ):
            solutions = [vb.max_rate(link, outage, joint=True).solve() for outage in OUTAGES]
            found = [fresh_over_predicted(solution, fresh) for solution in solutions]
            row.append(f"{min(found):.2f} to {max(found):.2f}")
        yield row


def write(path: Path, h: np.ndarray) -> None:
    if path.stem == "v5":
        scipy.io.savemat(path, {"H": h})
    elif path.suffix in (".mat", ".h5"):
        with h5py.File(path, "w") as file:
            if path.suffix == ".h5":
                file["H"] = h
            else:
                file["H"] = np.ascontiguousarray(h.T).view([("real", float), ("imag", float)])
                file["H"].attrs["MATLAB_class"] = np.bytes_("double")
    else:
        (np.save if path.suffix == ".npy" else np.savez)(path, h)


def load_and_fit(path: str) -> None:
    """Prints the CPU seconds, those outside the kernel, and the bytes that the peak grew by."""
    load, link = vb.load_channels, vb.Link
    before, began, own = peak_bytes(), time.process_time(), os.times().user
    link.from_channels(load(path, axes="...,rx,tx"), 20)
    print(time.process_time() - began, os.times().user - own, peak_bytes() - before)


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux ru_maxrss starts from the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def cost_rows() -> Iterator[list[str]]:
    h = np.random.default_rng(0).standard_normal((LOADED, 4, 8)).view(complex)
    files = {".npy": "h.npy", ".npz": "h.npz", "MATLAB v5": "v5.mat", "MATLAB v7.3": "v73.mat", "HDF5": "h.h5"}
    for name, file in files.items():
        costs = []
        for samples in (h[: LOADED // 4], h):
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder, file), samples)
                command = [sys.executable, __file__, str(Path(folder, file))]
                runs = np.array([subprocess.check_output(command).split() for _ in range(2)], float)
                costs.append((*runs[:, :2].min(axis=0), runs[:, 2].max()))
        # The kernel's time to hand out fresh pages varies severalfold between runs, so scaling is measured without it.
        (_, own_quarter, _), (seconds, own, grown) = costs
        scaling, memory = own / own_quarter, grown / h.nbytes
        yield [name, duration(seconds), f"{scaling:.1f}×", f"{memory:.2f}×"]


def order_rows() -> Iterator[list[str]]:
    link = vb.Link(5, 5, 20, gains_db=[0, -3, -9, 2, -6])
    for name, problem in {"APA": vb.apa(link, 6), "APRA": vb.apra(link, 8)}.items():
        row, objectives = [name], []
        for limit in (5, 1):

            def search(problem: vb.Problem = problem, limit: int = limit, found: list[float] = objectives) -> None:
                found.append(vb.best_order(problem, exact_up_to=limit, progress=False).objective)

            row.append(duration(cpu_seconds(search, 1, warm_up=False)))
        yield [*row, f"{objectives[1] / objectives[0]:.4f}"]


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vb.VBlastWarning)
        print(
            "Outage on fresh draws over the predicted one, at the greatest total rate, on links that rest on samples.\n"
        )
        print_table(["Link, at 15 dB", *(f"Outage {outage:g}" for outage in OUTAGES)], sampled_rows())
        print("The same for zero-forcing with fitted gains, at 20 dB and over the same outages.\n")
        print_table(["Channel", f"Fitted to {FITTED:,} samples", "Given by K and ρ"], fitted_rows())
    print("Loading and fitting a million 4 × 4 samples.\n")
    print_table(["Format", "CPU time", "User time over a quarter million's", "Peak over the array"], cost_rows())
    print("The best decoding order of 5 users.\n")
    print_table(["Problem", "All 120 orders", "Heuristic", "Heuristic's outage over the best"], order_rows())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        load_and_fit(sys.argv[1])
    else:
        main()
